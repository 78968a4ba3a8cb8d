// Between a signal and its spectrum in a chirped eigenbasis. Each is the other's transpose.
//
// The rows go through in short runs, so that the chirped signal never leaves the cache.
#pragma once

#include "mixing.h"

namespace glct {
namespace {

// spectrum = Uᵀ (e^{iv} ⊙ signal)
void analyse(const ChirpedBasis& basis, const float* signal, float* spectrum) {
  const Index size = basis.columns, run = std::min(kSamplesPerSum, basis.nodes);
  const Totals totals(basis.threads, basis.spectrum_floats());
  const Buffer<float> scratch(basis.threads * run * 2 * size);
  in_parts(basis.threads, 0, basis.nodes, [&](int part, Index begin, Index end) {
    float* chirped = &scratch[part * run * 2 * size];
    for (Index first = begin; first < end; first += run) {
      const Index rows = std::min(run, end - first);
      for (Index row = 0; row < rows; ++row) {
        const Index at = (first + row) * size;
        for (Index block = 0; block * kLanes < size; ++block) {
          const Complex x =
              chirp_of(load(basis.phases + at, size, block)) * load(signal + at, size, block);
          store(chirped + 2 * row * size, size, block, x.real);
          store(chirped + (2 * row + 1) * size, size, block, x.imag);
        }
      }
      const float* vectors = basis.vectors + first * basis.count;
      Product{vectors, 1, basis.count, chirped, rows, 2 * size, totals.running(part), false}
          .make_rows(0, basis.count);
      totals.settle(part);
    }
  });
  for (Index i = 0; i < basis.spectrum_floats(); ++i) spectrum[i] = totals[i];
}

// real + i · imag = e^{−iv} ⊙ U spectrum
void synthesise(const ChirpedBasis& basis, const float* spectrum, float* real, float* imag) {
  // Many copies of a tiny piece, such as isolated nodes, come as a few very long rows.
  const Index size = basis.columns, run = std::min<Index>(8 * kTileRows, basis.nodes);
  const Buffer<float> scratch(basis.threads * run * 2 * size);
  in_parts(basis.threads, 0, basis.nodes, [&](int part, Index begin, Index end) {
    float* chirped = &scratch[part * run * 2 * size];
    for (Index first = begin; first < end; first += run) {
      const Index rows = std::min(run, end - first);
      const float* vectors = basis.vectors + first * basis.count;
      Product{vectors, basis.count, 1, spectrum, basis.count, 2 * size, chirped, false}.make_rows(
          0, rows);
      for (Index row = 0; row < rows; ++row) {
        const Index at = (first + row) * size;
        for (Index block = 0; block * kLanes < size; ++block) {
          const Complex y = chirp_of(-load(basis.phases + at, size, block)) *
                            Complex{load(chirped + 2 * row * size, size, block),
                                    load(chirped + (2 * row + 1) * size, size, block)};
          store(real + at, size, block, y.real);
          store(imag + at, size, block, y.imag);
        }
      }
    }
  });
}

}  // namespace
}  // namespace glct
