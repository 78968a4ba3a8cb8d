// The layer's gradients. With g the gradient of the output, the loss changes as
//
//     Re Σₖ cₖ · Uₖ(shift) (e^{iψ} / s ⊙ g) · (e^{iφ} s ⊙ signal)
//
// does, so one sweep on g gives them all, and no term of the forward pass is needed.
#pragma once

#include "edges.h"
#include "mixing.h"
#include "profile.h"
#include "sweep.h"

namespace glct {
namespace {

// Writes all gradients but the profile's, and those of the phases if there are any.
template <class Number>
void filter_gradients(const Layer& layer, const Plan& plan, float* scratch, const Kept& kept,
                      const float* grad_out, const Gradients& gradients, ByPhase* by_phase) {
  const Factors<Number> factors(layer, plan);
  const Index size = layer.channels, heads = layer.distinct_heads();
  const Rows signals = signal_rows(layer, kept), grads{grad_out, size, layer.doubled};
  const Rows quadratures{kept.quadrature, heads * size, 0};
  const Totals by_factor(plan.threads(), layer.curves.points * plan.width);
  const Totals by_bias(plan.threads(), plan.blocks * kLanes);

  auto finish = [&](int part, Place place, const auto& here) {
    prefetch_ahead(layer, kept, place, signals, grads, Rows{gradients.signal, size, 0});
    quadratures.prefetch(std::min(place.position() + kPrefetchRows, layer.positions() - 1));
    const Index item = place.item(layer.shift);
    float* row = gradients.signal + item * size;
    Number* factor_sums = reinterpret_cast<Number*>(by_factor.running(part));
    Lanes* bias_sums = reinterpret_cast<Lanes*>(by_bias.running(part));

    for (Index head = 0; head < heads; ++head) {
      const Number chirp = chirp_at<Number, Side::kEnter>(layer, kept, place, head);
      [[maybe_unused]] Lanes by_enter{}, by_leave{};
      for (Index block = 0; block < plan.blocks; ++block) {
        const Index i = head * plan.blocks + block;
        const Lanes signal = load(signals[item], size, block);
        const Lanes grad = load(grads[item], size, block);
        const Number entered = chirp * signal, result = chirp * factors.combine(here, i);
        for (Index k = 0; k <= here.last_k; ++k) {
          add_product(factor_sums[k * factors.count() + i], here[k][i], entered);
        }
        if (head == 0) bias_sums[block] += grad;
        store(row, size, block, real_part(result) + (head ? load(row, size, block) : Lanes{}));
        if constexpr (kIsComplex<Number>) {
          const float* quadrature = quadratures[place.position()] + head * size;
          by_enter -= signal * result.imag;
          by_leave -= grad * load(quadrature, size, block);
        }
      }
      if constexpr (kIsComplex<Number>) {
        by_phase[item * heads + head] = {sum_lanes(by_enter), sum_lanes(by_leave)};
      }
    }
    if (layer.learns_edges) edge_gradients(layer, plan, kept, place, here, gradients);
  };
  sweep<Number, Side::kLeave>(layer, plan, scratch, kept, grads, finish, [&](int part) {
    by_factor.settle(part);
    by_bias.settle(part);
  });

  curve_gradients(layer, plan, by_factor, gradients);
  for (Index i = 0; gradients.bias && i < size; ++i) {
    gradients.bias[i] = layer.doubled ? by_bias[i] / 2 : by_bias[i];
  }
}

void backward(const Layer& layer, const Plan& plan, float* scratch, const Kept& kept,
              const float* grad_out, const Gradients& gradients) {
  if (layer.has_chirps()) {
    const Buffer<ByPhase> by_phase(layer.positions() * layer.curves.heads);
    filter_gradients<Complex>(layer, plan, scratch, kept, grad_out, gradients, by_phase.data());
    profile_gradients(layer, plan, kept.chirps, by_phase.data(), gradients);
  } else {
    filter_gradients<Lanes>(layer, plan, scratch, kept, grad_out, gradients, nullptr);
    // These have no effect here, but DDP waits for a gradient from every parameter.
    std::fill_n(gradients.a, layer.curves.heads, 0.0f);
    std::fill_n(gradients.d, layer.curves.heads, 0.0f);
  }
  if (layer.mixing) mixing_gradients(layer, plan, gradients);
}

}  // namespace
}  // namespace glct
