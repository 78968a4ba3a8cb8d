// From the curves that the layer learns to the factors cₖ of its polynomial, and back.
#pragma once

#include "plan.h"
#include "threads.h"

namespace glct {

// Adds to `factors`, which has a row like a term's for each k: [points, plan.width].
void find_factors(const Layer& layer, const Plan& plan, float* factors);

// Writes the gradients of the curves and, through the spectral chirp, of b. `by_factor` is laid out
// like the factors, and is such that the loss changes by Re(by_factor · change of factor).
void curve_gradients(const Layer& layer, const Plan& plan, const Totals& by_factor,
                     const Gradients& gradients);

}  // namespace glct
