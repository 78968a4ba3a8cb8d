// The gradients of the shift's entries and of the scale, for a layer that learns its edges.
//
// A change dS of the shift changes Uₖ(S) by 2 Σₘ Uₘ(S) dS Uₖ₋₁₋ₘ(S). So each term m of the backward
// sweep meets one partial sum Σₖ cₖ₊ₘ₊₁ tₖ of the forward sweep, across every edge.
#pragma once

#include "sweep.h"

namespace glct {
namespace {

template <class Number>
Number* partial_sums_at(const Layer& layer, const Plan& plan, const Kept& kept, Place place) {
  const Index start = place.position() * layer.curves.points * plan.width;
  return reinterpret_cast<Number*>(kept.partial_sums + start);
}

template <class Number, class Order>
void keep_partial_sums(const Layer& layer, const Factors<Number>& factors,
                       const TermsAt<Number, Order>& terms, Number* sums) {
  // Only the gradient of a scale needs the whole sum.
  for (Index m = layer.scale ? 0 : 1; m <= terms.last_k; ++m) {
    for (Index i = 0; i < factors.count(); ++i)
      sums[m * factors.count() + i] = factors.combine(terms, i, m);
  }
}

template <class Number>
void add_real_products(Lanes& total, const Number* x, const Number* y, Index count) {
  for (Index i = 0; i < count; ++i) total += real_part(x[i] * y[i]);
}

// The gradient of this place's signal must have been written.
template <class Number, class Order>
void edge_gradients(const Layer& layer, const Plan& plan, const Kept& kept, Place place,
                    const TermsAt<Number, Order>& here, const Gradients& gradients) {
  const Matrix& shift = layer.shift;
  const Index count = layer.distinct_heads() * plan.blocks;
  const Number* sums = partial_sums_at<Number>(layer, plan, kept, place);
  float* by_value = gradients.shift_values + place.origin / shift.size * shift.entries;
  for (Index entry = shift.starts[place.row]; entry < shift.starts[place.row + 1]; ++entry) {
    Lanes total{};
    for (Index m = 0; m < here.last_k; ++m) {
      const Number* neighbour =
          here.stored.template at<Number>(m, place.origin + shift.columns[entry]);
      add_real_products(total, neighbour, sums + (m + 1) * count, count);
    }
    by_value[entry] = 2 * sum_lanes(total);
  }

  if (!layer.scale) return;
  // The scale multiplies the signal and divides the output.
  const Index item = place.item(shift), size = layer.channels;
  Lanes entering{}, leaving{};
  for (Index block = 0; block < plan.blocks; ++block) {
    const Lanes signal = load(signal_rows(layer, kept)[item], size, block);
    entering += signal * load(gradients.signal + item * size, size, block);
  }
  add_real_products(leaving, here[0], sums, count);
  gradients.log_scale[item] = sum_lanes(entering - leaving);
}

}  // namespace
}  // namespace glct
