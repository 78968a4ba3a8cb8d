// One call of the layer, as plain arrays. For each channel, and summed over the heads,
//
//     out = Re( e^{iψ} / s ⊙ Σₖ cₖ Uₖ(shift) (e^{iφ} s ⊙ signal) ) + bias,
//
// where Uₖ are Chebyshev's polynomials of the second kind and s is a scale for each node. The
// phases φ and ψ are multiples of the chirp profile. Without a profile they are 0, and all is real.
#pragma once

#include "buffer.h"

namespace glct {

// A symmetric matrix in compressed rows.
struct Matrix {
  Index size, entries;
  Index bandwidth;              // the greatest distance of an entry from the diagonal
  const std::int32_t* starts;   // [size + 1]
  const std::int32_t* columns;  // [entries]
  const float* values;          // [entries]
  const std::int64_t* order;    // [size], the node in each row, or null if they are in order
};

// The response of each head and channel, by its values at the Chebyshev points.
struct Curves {
  Index heads, points;
  const float* values;       // [heads, points, channels, 2], complex
  const float* to_factors;   // [points, points], from such values to the cₖ
  const float* chirp_rates;  // [points]; the spectral chirp turns a value by b times this
};

// The profile v = features · weights / √(1 + damping_rate · |features|²).
struct Profile {
  const float* weights;  // [heads, width], or null if the layer has no profile
  float damping_rate;
  float min_divisor;  // b is held this far from 0 where it divides
};

// What the profile gives for one sample and head.
struct Chirp {
  float enter[2], leave[2];  // e^{iφ} and e^{iψ}
  float profile, damping;
};
constexpr Index kChirpFloats = sizeof(Chirp) / sizeof(float);

struct Layer {
  Index snapshots, channels;
  Index width;  // of the features
  // 1 if each of the caller's nodes has two rows in the matrix, as sender and receiver, or else 0.
  int doubled;
  Matrix shift;
  Curves curves;
  Profile profile;
  const float *a, *b, *d;  // [heads]
  const float* features;   // [samples, width], if the profile or the mixing needs them
  const float* mixing;     // [outputs, width], which gives the signal from the features, or null
  const float* signal;     // [positions, channels], or null if there is a mixing
  const float* scale;      // [shift.size], by node, or null for 1
  const float* bias;       // [channels], or null
  bool learns_edges;

  bool has_chirps() const { return profile.weights != nullptr; }
  // Without chirps the heads differ only in their curves, which are then summed into one.
  Index distinct_heads() const { return has_chirps() ? curves.heads : 1; }
  // The snapshots lie end to end, as if they were the graphs of a batch.
  Index positions() const { return snapshots * shift.size; }
  // A sample is one of the caller's nodes in one snapshot.
  Index samples() const { return positions() >> doubled; }
  Index outputs() const { return channels << doubled; }  // the floats of the signal in a sample
};

// What the forward pass leaves for the backward pass. A part that is not needed is null.
struct Kept {
  float* mixed;         // [positions, channels], the signal that the mixing gives
  Chirp* chirps;        // [samples, heads]
  float* quadrature;    // [positions, heads, channels], the imaginary part that `out` drops
  float* partial_sums;  // [positions, points, width], for the gradient of the edges
};

// Where the backward pass writes. Each has the shape of what it is the gradient of.
struct Gradients {
  float *signal, *curves, *a, *b, *d;
  float *features, *profile_weights, *bias, *mixing;  // null if there is none, or none is wanted
  float* shift_values;  // [snapshots, entries], if the layer learns its edges
  float* log_scale;     // [positions], the same, if it has a scale
};

}  // namespace glct
