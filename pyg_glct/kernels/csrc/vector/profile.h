// The chirp profile of each sample, the two chirps that it gives, and their gradients.
#pragma once

#include "lanes.h"

namespace glct {
namespace {

// The gradient of the loss in the two phases of one position and head.
struct ByPhase {
  float enter, leave;
};

// φ = enter · v and ψ = leave · v.
struct Rates {
  float enter, leave, divisor;
};

inline void find_rates(const Layer& layer, Rates* rates) {
  for (Index head = 0; head < layer.curves.heads; ++head) {
    const float b = layer.b[head], least = layer.profile.min_divisor;
    const float divisor = b < 0 ? std::min(b, -least) : std::max(b, least);
    rates[head] = {(layer.a[head] - 1) / divisor, (layer.d[head] - 1) / divisor, divisor};
  }
}

inline float dot(const float* x, const float* y, Index size) {
  Lanes total{};
  for (Index block = 0; block * kLanes < size; ++block) {
    total += load(x, size, block) * load(y, size, block);
  }
  return sum_lanes(total);
}

inline void find_chirps(const Layer& layer, const Plan& plan, Chirp* chirps) {
  const Profile& profile = layer.profile;
  const Index heads = layer.curves.heads, width = layer.width;
  const Buffer<Rates> rates(heads);
  find_rates(layer, rates.data());
  in_parts(plan.threads(), 0, layer.samples(), [&](int, Index begin, Index end) {
    for (Index sample = begin; sample < end; ++sample) {
      const float* x = layer.features + sample * width;
      const float squares = profile.damping_rate > 0 ? dot(x, x, width) : 0;
      const float damping = 1 / std::sqrt(1 + profile.damping_rate * squares);
      for (Index head = 0; head < heads; ++head) {
        Chirp& chirp = chirps[sample * heads + head];
        chirp.profile = damping * dot(x, profile.weights + head * width, width);
        chirp.damping = damping;
      }
    }
    // The chirps of neighbouring samples and heads share a vector.
    for (Index first = begin * heads; first < end * heads; first += kLanes) {
      const Index count = std::min(kLanes, end * heads - first);
      Lanes enter{}, leave{};
      for (Index lane = 0, head = first % heads; lane < count; ++lane) {
        enter[lane] = rates[head].enter * chirps[first + lane].profile;
        leave[lane] = rates[head].leave * chirps[first + lane].profile;
        if (++head == heads) head = 0;
      }
      const Complex entering = chirp_of(enter), leaving = chirp_of(leave);
      for (Index lane = 0; lane < count; ++lane) {
        Chirp& chirp = chirps[first + lane];
        chirp.enter[0] = entering.real[lane], chirp.enter[1] = entering.imag[lane];
        chirp.leave[0] = leaving.real[lane], chirp.leave[1] = leaving.imag[lane];
      }
    }
  });
}

// Writes the gradients of the features, of the profile's weights and of a and d, and adds to b's.
inline void profile_gradients(const Layer& layer, const Plan& plan, const Chirp* chirps,
                              const ByPhase* by_phase, const Gradients& gradients) {
  const Profile& profile = layer.profile;
  const Index heads = layer.curves.heads, width = layer.width;
  const Index padded = round_up(width, kLanes), blocks = padded / kLanes;
  const Buffer<Rates> rates(heads);
  find_rates(layer, rates.data());
  const Totals by_weight(plan.threads(), heads * padded), by_rate(plan.threads(), heads * 2);

  auto add_sample = [&](int part, Index sample, Index head) {
    const Chirp& chirp = chirps[sample * heads + head];
    ByPhase by = by_phase[(sample << layer.doubled) * heads + head];
    if (layer.doubled) {
      const ByPhase& receiver = by_phase[(2 * sample + 1) * heads + head];
      by = {by.enter + receiver.enter, by.leave + receiver.leave};
    }
    by_rate.running(part)[2 * head] += by.enter * chirp.profile;
    by_rate.running(part)[2 * head + 1] += by.leave * chirp.profile;

    const float by_profile = by.enter * rates[head].enter + by.leave * rates[head].leave;
    const float along_weights = by_profile * chirp.damping;
    const float along_x = -profile.damping_rate * along_weights * chirp.damping * chirp.profile;
    Lanes* sums = reinterpret_cast<Lanes*>(by_weight.running(part)) + head * blocks;
    for (Index block = 0; block < blocks; ++block) {
      const Lanes x = load(layer.features + sample * width, width, block);
      sums[block] += along_weights * x;
      if (!gradients.features) continue;
      float* row = gradients.features + sample * width;
      Lanes found = along_weights * load(profile.weights + head * width, width, block);
      if (head > 0) found += load(row, width, block);
      store(row, width, block, found + along_x * x);
    }
  };
  in_parts(plan.threads(), 0, layer.samples(), [&](int part, Index begin, Index end) {
    for (Index sample = begin; sample < end; ++sample) {
      for (Index head = 0; head < heads; ++head) add_sample(part, sample, head);
      if (sample % kSamplesPerSum == 0 || sample + 1 == end) {
        by_weight.settle(part);
        by_rate.settle(part);
      }
    }
  });

  for (Index head = 0; head < heads; ++head) {
    for (Index i = 0; i < width; ++i) {
      gradients.profile_weights[head * width + i] = by_weight[head * padded + i];
    }
    const Rates& own = rates[head];
    gradients.a[head] = by_rate[2 * head] / own.divisor;
    gradients.d[head] = by_rate[2 * head + 1] / own.divisor;
    // Where b is held away from 0, the divisor does not follow it.
    if (own.divisor == layer.b[head]) {
      gradients.b[head] -= gradients.a[head] * own.enter + gradients.d[head] * own.leave;
    }
  }
}

}  // namespace
}  // namespace glct
