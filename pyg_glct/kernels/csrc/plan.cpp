#include "plan.h"

#include <algorithm>

namespace glct {
namespace {

// Each thread makes this many floats of a term at a time, which then stay in its cache.
constexpr Index kStepFloats = 1 << 15;
// A thread is woken only for at least this many multiplications in each hop.
constexpr Index kWorkPerThread = 1 << 18;
// Narrow rows take time for their bookkeeping, as if they had this many floats.
constexpr Index kLeastRowCost = 32;

Index next_power_of_two(Index count) {
  Index power = 1;
  while (power < count) power *= 2;
  return power;
}

}  // namespace

Plan::Plan(const Layer& layer, Index vector_lanes, Index max_threads) : lanes(vector_lanes) {
  blocks = round_up(layer.channels, lanes) / lanes;
  parts = layer.has_chirps() ? 2 : 1;
  width = layer.distinct_heads() * blocks * parts * lanes;

  const Index row_cost = std::max(width, kLeastRowCost);
  const Index work = (layer.positions() + layer.snapshots * layer.shift.entries) * row_cost;
  threads = static_cast<int>(std::clamp<Index>(work / kWorkPerThread, 1, max_threads));

  // The first term runs ahead of the last by a bandwidth for each hop, and the gradient of the
  // edges looks one more back.
  step = threads * std::max<Index>(1, kStepFloats / row_cost);
  const Index ring = next_power_of_two(step + layer.curves.points * layer.shift.bandwidth);
  slots = std::min(ring, layer.positions());
  slot_mask = ring - 1;
  // The spare row keeps the same slot of different terms from competing for one place in the cache.
  term_stride = (slots + 1) * width;
  scratch_floats = (layer.curves.points - 1) * term_stride;
}

const InstructionSet& widest_instructions([[maybe_unused]] Index max_lanes) {
#ifdef __x86_64__
  if (max_lanes >= kAvx512.lanes && __builtin_cpu_supports("avx512f")) return kAvx512;
  const bool has_avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
  if (max_lanes >= kAvx2.lanes && has_avx2) return kAvx2;
#endif
  return kPortable;
}

}  // namespace glct
