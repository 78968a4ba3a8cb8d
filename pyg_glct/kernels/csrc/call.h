// From the arguments that `forward` and `backward` share to a `Layer` that is safe to run.
#pragma once

#include "arguments.h"
#include "plan.h"

namespace glct {

// The tensors that have gradients, as `Inputs` in calls.py lists them.
struct Inputs {
  Array<float> signal, curves, a, b, d, features, profile_weights, bias, values, scale, mixing;

  // The tensor whose rows the output follows.
  const Array<float>& source() const { return mixing.is_none() ? signal : features; }
};

// The arrays of `Kept`, end to end in one tensor.
struct KeptSizes {
  Index partial_sums = 0, quadrature = 0, mixed = 0, chirps = 0;

  Index floats() const { return partial_sums + quadrature + mixed + chirps; }
  Kept in(const Array<float>& array) const;
};

// Reads the starts of the rows and the columns, and checks every index.
Matrix read_matrix(Arguments& arguments, const Array<float>& values);

struct Call {
  // Reads `Inputs`, then `Settings` of calls.py, then the most lanes and threads to use.
  explicit Call(Arguments& arguments);

  KeptSizes kept_sizes(bool for_backward) const;
  Array<float> new_floats(Arguments& arguments, Index count) const;
  float* new_scratch(Arguments& arguments) const;

  const Inputs inputs;
  const Layer layer;
  const InstructionSet& instructions;
  const Plan plan;
};

}  // namespace glct
