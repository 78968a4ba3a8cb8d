// The functions that Python calls for the low part and its eigensolver. calls.py has their
// arguments.
#pragma once

#include "arguments.h"

namespace glct {

// Returns the signal and the phases, each with the leading axes of the features.
PyObject* project(Arguments& arguments);
// Returns the gradients of the features, the mixing and the profile.
PyObject* project_back(Arguments& arguments);
// Returns the spectra of all graphs, end to end.
PyObject* analyse(Arguments& arguments);
// Returns the real and the imaginary part, each in the shape of the phases.
PyObject* synthesise(Arguments& arguments);
// Returns the next term of Chebyshev's recurrence, which it writes over the term before the last.
PyObject* recur(Arguments& arguments);

}  // namespace glct
