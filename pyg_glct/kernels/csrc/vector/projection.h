// The low part's signal and phases from the features, and the gradients of both.
#pragma once

#include "mixing.h"
#include "profile.h"

namespace glct {
namespace {

inline float damping_of(const Projection& map, Index sample) {
  const float* x = map.features + sample * map.width;
  return 1 / std::sqrt(1 + map.damping_rate * dot(x, x, map.width));
}

inline void scale_row(const float* from, float factor, Index size, float* to) {
  for (Index block = 0; block * kLanes < size; ++block) {
    store(to, size, block, factor * load(from, size, block));
  }
}

void project(const Projection& map, float* signal, float* phases) {
  const Buffer<float> mixing = transposed(map.mixing, map.outputs, map.width);
  const Buffer<float> profile = transposed(map.profile, map.angles, map.width);
  const Index width = map.width, angles = map.angles;
  const Product to_signal{map.features, width, 1, mixing.data(), width, map.outputs, signal, false};
  const Product to_phases{map.features, width, 1, profile.data(), width, angles, phases, false};
  in_parts(map.threads, 0, map.samples, [&](int, Index begin, Index end) {
    for (Index first = begin; first < end; first += kSamplesPerSum) {
      const Index last = std::min(first + kSamplesPerSum, end);
      to_signal.make_rows(first, last);
      to_phases.make_rows(first, last);
      for (Index sample = first; sample < last; ++sample) {
        float* row = phases + sample * angles;
        scale_row(row, damping_of(map, sample), angles, row);
      }
    }
  });
}

void project_back(const Projection& map, const float* phases, const ProjectionGradients& by) {
  const Index width = map.width, outputs = map.outputs, angles = map.angles;
  const Totals mixing(map.threads, outputs * width), profile(map.threads, angles * width);
  const Buffer<float> scratch(map.threads * kSamplesPerSum * angles);
  in_parts(map.threads, 0, map.samples, [&](int part, Index begin, Index end) {
    float* undamped = &scratch[part * kSamplesPerSum * angles];  // the gradient before the damping
    for (Index first = begin; first < end; first += kSamplesPerSum) {
      const Index rows = std::min(kSamplesPerSum, end - first);
      const float *x = map.features + first * width, *by_signal = by.signal + first * outputs;
      float* by_x = by.features + first * width;
      for (Index row = 0; row < rows; ++row) {
        const Index at = (first + row) * angles;
        const float damping = damping_of(map, first + row);
        scale_row(by.phases + at, damping, angles, undamped + row * angles);
        // A longer row of features damps all its phases.
        const float along_x = -map.damping_rate * damping * damping;
        scale_row(x + row * width, along_x * dot(by.phases + at, phases + at, angles), width,
                  by_x + row * width);
      }
      Product{by_signal, outputs, 1, map.mixing, outputs, width, by_x, true}.make_rows(0, rows);
      Product{undamped, angles, 1, map.profile, angles, width, by_x, true}.make_rows(0, rows);
      Product{by_signal, 1, outputs, x, rows, width, mixing.running(part), false}.make_rows(
          0, outputs);
      Product{undamped, 1, angles, x, rows, width, profile.running(part), false}.make_rows(0,
                                                                                           angles);
      mixing.settle(part);
      profile.settle(part);
    }
  });
  for (Index i = 0; i < outputs * width; ++i) by.mixing[i] = mixing[i];
  for (Index i = 0; i < angles * width; ++i) by.profile[i] = profile[i];
}

}  // namespace
}  // namespace glct
