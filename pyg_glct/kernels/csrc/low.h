// The work of the layer's low part, on a truncated eigenbasis, as plain arrays.
#pragma once

#include "buffer.h"

namespace glct {

// signal = features · mixingᵀ, and phases = features · profileᵀ / √(1 + damping_rate ·
// |features|²).
struct Projection {
  Index samples, width, outputs, angles;
  const float* features;  // [samples, width]
  const float* mixing;    // [outputs, width]
  const float* profile;   // [angles, width]
  float damping_rate;
  int threads;
};

// Each has the shape of what it is the gradient of. The first two are given, and the rest written.
struct ProjectionGradients {
  const float *signal, *phases;
  float *features, *mixing, *profile;
};

// One graph's eigenvectors U under a chirp e^{iv}, whose phase differs from column to column.
struct ChirpedBasis {
  Index nodes, count, columns;
  const float* vectors;  // [nodes, count]
  const float* phases;   // [nodes, columns]
  int threads;

  // A spectrum is [count, 2, columns]: for each eigenvector the real parts, then the imaginary.
  Index spectrum_floats() const { return count * 2 * columns; }
};

}  // namespace glct
