// signal = features · weightsᵀ, and its gradients.
//
// A BLAS first copies both matrices into a layout of its own. For a few dozen channels that takes
// longer than the product does.
#pragma once

#include "lanes.h"

namespace glct {
namespace {

// A tile of the product stays in registers. Eight sums keep a core's multipliers busy, and fit
// into the sixteen registers that the narrower instruction sets have.
constexpr Index kTileRows = 4, kTileBlocks = 2;

// out = left · right, or with `adds` out += left · right. The left matrix may be a transposed one.
struct Product {
  const float* left;
  Index row_stride, inner_stride;
  const float* right;  // [inner, columns]
  Index inner, columns;
  float* out;  // [rows, columns]
  bool adds;

  void make_rows(Index begin, Index end) const {
    Index row = begin;
    for (; row + kTileRows <= end; row += kTileRows) make_tiles<kTileRows>(row);
    for (; row < end; ++row) make_tiles<1>(row);
  }

 private:
  template <Index rows>
  void make_tiles(Index row) const {
    Index block = 0;
    for (; (block + kTileBlocks) * kLanes <= columns; block += kTileBlocks) {
      // With this size as a constant, the loads need not look for the end of the row.
      make_tile<rows, kTileBlocks>(row, block * kLanes, kTileBlocks * kLanes);
    }
    for (; block * kLanes < columns; ++block) {
      make_tile<rows, 1>(row, block * kLanes, columns - block * kLanes);
    }
  }

  template <Index rows, Index blocks>
  __attribute__((always_inline)) void make_tile(Index row, Index column, Index size) const {
    Lanes sums[rows][blocks] = {};
    for (Index k = 0; k < inner; ++k) {
      for (Index block = 0; block < blocks; ++block) {
        const Lanes factors = load(right + k * columns + column, size, block);
        for (Index i = 0; i < rows; ++i) {
          sums[i][block] += left[(row + i) * row_stride + k * inner_stride] * factors;
        }
      }
    }
    for (Index i = 0; i < rows; ++i) {
      float* to = out + (row + i) * columns + column;
      for (Index block = 0; block < blocks; ++block) {
        store(to, size, block, sums[i][block] + (adds ? load(to, size, block) : Lanes{}));
      }
    }
  }
};

inline Buffer<float> transposed(const float* matrix, Index rows, Index columns) {
  Buffer<float> turned(rows * columns);
  for (Index row = 0; row < rows; ++row) {
    for (Index i = 0; i < columns; ++i) turned[i * rows + row] = matrix[row * columns + i];
  }
  return turned;
}

inline void mix(const Layer& layer, const Plan& plan, float* signal) {
  const Index width = layer.width, outputs = layer.outputs();
  const Buffer<float> weights = transposed(layer.mixing, outputs, width);
  const Product product{layer.features, width, 1, weights.data(), width, outputs, signal, false};
  in_parts(plan.threads(), 0, layer.samples(),
           [&](int, Index begin, Index end) { product.make_rows(begin, end); });
}

// Writes the gradient of the weights. That of the features is added to the profile's, if any.
inline void mixing_gradients(const Layer& layer, const Plan& plan, const Gradients& gradients) {
  const Index width = layer.width, outputs = layer.outputs();
  const Totals by_weight(plan.threads(), outputs * width);
  const Product to_features{gradients.signal,   outputs,           1, layer.mixing, outputs, width,
                            gradients.features, layer.has_chirps()};
  in_parts(plan.threads(), 0, layer.samples(), [&](int part, Index begin, Index end) {
    for (Index first = begin; first < end; first += kSamplesPerSum) {
      const Index count = std::min(kSamplesPerSum, end - first);
      const float* by_signal = gradients.signal + first * outputs;
      const float* features = layer.features + first * width;
      Product{by_signal, 1, outputs, features, count, width, by_weight.running(part), false}
          .make_rows(0, outputs);
      by_weight.settle(part);
      if (gradients.features) to_features.make_rows(first, first + count);
    }
  });
  for (Index i = 0; i < outputs * width; ++i) gradients.mixing[i] = by_weight[i];
}

}  // namespace
}  // namespace glct
