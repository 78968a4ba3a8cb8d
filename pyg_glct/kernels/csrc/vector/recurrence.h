// One step of Chebyshev's recurrence on a block of vectors, for the eigensolver.
#pragma once

#include "lanes.h"

namespace glct {
namespace {

// `size` floats of one row, in `blocks` vectors. Their sums stay in registers.
template <Index blocks>
__attribute__((always_inline)) inline void recur_tile(const Matrix& matrix, Index row, Index stride,
                                                      Index size, const float* term, float* out) {
  Lanes sums[blocks] = {};
  for (Index entry = matrix.starts[row]; entry < matrix.starts[row + 1]; ++entry) {
    const float* neighbour = term + matrix.columns[entry] * stride;
    for (Index i = 0; i < blocks; ++i) sums[i] += matrix.values[entry] * load(neighbour, size, i);
  }
  for (Index i = 0; i < blocks; ++i) store(out, size, i, sums[i] - load(out, size, i));
}

// before = matrix · term − before, where both are [matrix.size, columns].
void recur(const Matrix& matrix, Index columns, const float* term, float* before, int threads) {
  constexpr Index kTile = 32;  // the width of the eigensolver's strips
  in_parts(threads, 0, matrix.size, [=](int, Index begin, Index end) {
    for (Index row = begin; row < end; ++row) {
      float* out = before + row * columns;
      Index at = 0;
      for (; at + kTile <= columns; at += kTile) {
        recur_tile<kTile / kLanes>(matrix, row, columns, kTile, term + at, out + at);
      }
      for (; at < columns; at += kLanes) {
        recur_tile<1>(matrix, row, columns, columns - at, term + at, out + at);
      }
    }
  });
}

}  // namespace
}  // namespace glct
