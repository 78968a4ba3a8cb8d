// The values of a shift whose couplings are scaled by gates, which come from the edges' features:
//
//     gate = cos(start_angle + features · weights / √(1 + damping_rate · |features|²)).
#pragma once

#include "arguments.h"

namespace glct {

// Returns the stored values of the shift.
PyObject* apply_gates(Arguments& arguments);

// Returns the gradients of the features and of the weights, from that of the stored values.
PyObject* apply_gates_back(Arguments& arguments);

}  // namespace glct
