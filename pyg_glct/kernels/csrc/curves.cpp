#include "curves.h"

#include <cmath>

namespace glct {
namespace {

struct Turn {
  float cos, sin;
};

Turn spectral_chirp(const Layer& layer, Index head, Index point) {
  const float angle = layer.has_chirps() ? layer.b[head] * layer.curves.chirp_rates[point] : 0;
  return {std::cos(angle), std::sin(angle)};
}

// Calls visit(channel, place), where `place` is that of the channel's real part in a row.
template <class Visit>
void for_channels(const Layer& layer, const Plan& plan, Index head, const Visit& visit) {
  const Index block_floats = plan.parts * plan.lanes;
  Index start = layer.has_chirps() ? head * plan.blocks * block_floats : 0;
  for (Index first = 0; first < layer.channels; first += plan.lanes, start += block_floats) {
    const Index count = std::min(plan.lanes, layer.channels - first);
    for (Index lane = 0; lane < count; ++lane) visit(first + lane, start + lane);
  }
}

void add_multiple(float factor, const float* row, Index width, float* total) {
  for (Index i = 0; i < width; ++i) total[i] += factor * row[i];
}

}  // namespace

void find_factors(const Layer& layer, const Plan& plan, float* factors) {
  const Curves& curves = layer.curves;
  const Buffer<float> row(plan.width);
  for (Index point = 0; point < curves.points; ++point) {
    std::fill_n(row.data(), plan.width, 0.0f);
    for (Index head = 0; head < curves.heads; ++head) {
      const Turn turn = spectral_chirp(layer, head, point);
      const float* values = curves.values + (head * curves.points + point) * layer.channels * 2;
      for_channels(layer, plan, head, [&](Index channel, Index place) {
        const float real = values[2 * channel], imag = values[2 * channel + 1];
        row[place] += turn.cos * real - turn.sin * imag;
        if (layer.has_chirps()) row[place + plan.lanes] = turn.sin * real + turn.cos * imag;
      });
    }
    for (Index k = 0; k < curves.points; ++k) {
      const float share = curves.to_factors[k * curves.points + point];
      add_multiple(share, row.data(), plan.width, factors + k * plan.width);
    }
  }
}

void curve_gradients(const Layer& layer, const Plan& plan, const Totals& by_factor,
                     const Gradients& gradients) {
  const Curves& curves = layer.curves;
  const Buffer<float> totals(curves.points * plan.width), row(plan.width);
  for (Index i = 0; i < curves.points * plan.width; ++i) totals[i] = by_factor[i];
  std::fill_n(gradients.b, curves.heads, 0.0f);

  for (Index point = 0; point < curves.points; ++point) {
    std::fill_n(row.data(), plan.width, 0.0f);
    for (Index k = 0; k < curves.points; ++k) {
      const float share = curves.to_factors[k * curves.points + point];
      add_multiple(share, &totals[k * plan.width], plan.width, row.data());
    }
    for (Index head = 0; head < curves.heads; ++head) {
      const Turn turn = spectral_chirp(layer, head, point);
      const Index start = (head * curves.points + point) * layer.channels * 2;
      const float* values = curves.values + start;
      float* found = gradients.curves + start;
      float by_angle = 0;
      for_channels(layer, plan, head, [&](Index channel, Index place) {
        const float real = row[place], imag = layer.has_chirps() ? row[place + plan.lanes] : 0;
        const float by_real = turn.cos * real - turn.sin * imag;
        const float by_imag = -(turn.sin * real + turn.cos * imag);
        found[2 * channel] = by_real;
        found[2 * channel + 1] = by_imag;
        by_angle += by_imag * values[2 * channel] - by_real * values[2 * channel + 1];
      });
      if (layer.has_chirps()) gradients.b[head] += by_angle * curves.chirp_rates[point];
    }
  }
}

}  // namespace glct
