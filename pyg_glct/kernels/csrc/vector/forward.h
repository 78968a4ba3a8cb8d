// The layer's output.
#pragma once

#include "edges.h"
#include "mixing.h"
#include "profile.h"
#include "sweep.h"

namespace glct {
namespace {

template <class Number>
void filter(const Layer& layer, const Plan& plan, float* scratch, const Kept& kept, float* out) {
  const Factors<Number> factors(layer, plan);
  const Index size = layer.channels, heads = layer.distinct_heads();
  const float bias_share = layer.doubled ? 0.5f : 1;  // the caller sums a node's two rows

  auto finish = [&](int, Place place, const auto& here) {
    prefetch_ahead(layer, kept, place, Rows{out, size, 0});
    float* row = out + place.item(layer.shift) * size;
    for (Index block = 0; block < plan.blocks; ++block) {
      Lanes total = layer.bias ? bias_share * load(layer.bias, size, block) : Lanes{};
      for (Index head = 0; head < heads; ++head) {
        const Number chirp = chirp_at<Number, Side::kLeave>(layer, kept, place, head);
        const Number result = chirp * factors.combine(here, head * plan.blocks + block);
        total += real_part(result);
        if constexpr (kIsComplex<Number>) {
          if (!kept.quadrature) continue;
          store(kept.quadrature + (place.position() * heads + head) * size, size, block,
                result.imag);
        }
      }
      store(row, size, block, total);
    }
    if (kept.partial_sums) {
      keep_partial_sums(layer, factors, here, partial_sums_at<Number>(layer, plan, kept, place));
    }
  };
  sweep<Number, Side::kEnter>(layer, plan, scratch, kept, signal_rows(layer, kept), finish,
                              [](int) {});
}

void forward(const Layer& layer, const Plan& plan, float* scratch, const Kept& kept, float* out) {
  if (layer.mixing) mix(layer, plan, kept.mixed);
  if (layer.has_chirps()) {
    find_chirps(layer, plan, kept.chirps);
    filter<Complex>(layer, plan, scratch, kept, out);
  } else {
    filter<Lanes>(layer, plan, scratch, kept, out);
  }
}

}  // namespace
}  // namespace glct
