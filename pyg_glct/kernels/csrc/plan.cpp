#include "plan.h"

#include <algorithm>

namespace glct {
namespace {

// A thread alone makes this many floats of a term at a time, which stay in its nearest cache.
constexpr Index kStepFloats = 1 << 12;
// A team waits for its slowest member after each step, so each member takes a longer one.
constexpr Index kTeamStepFloats = 1 << 19;
// A strip is at least this many times as long as the filter's reach beyond one of its ends.
constexpr Index kStripOverReach = 4;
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

int threads_for(Index work, Index max_threads) {
  return static_cast<int>(std::clamp<Index>(work / kWorkPerThread, 1, max_threads));
}

Plan::Plan(const Layer& layer, Index vector_lanes, Index max_threads) : lanes(vector_lanes) {
  blocks = round_up(layer.channels, lanes) / lanes;
  parts = layer.has_chirps() ? 2 : 1;
  width = layer.distinct_heads() * blocks * parts * lanes;

  const Index row_cost = std::max(width, kLeastRowCost);
  const Index work = (layer.positions() + layer.snapshots * layer.shift.entries) * row_cost;
  const int wanted = threads_for(work, max_threads);
  const Index hops = layer.curves.points - 1, reach = hops * layer.shift.bandwidth;
  strips = layer.positions() / wanted >= kStripOverReach * reach ? wanted : 1;
  team = wanted / strips;
  step = std::max<Index>(1, (team > 1 ? team * kTeamStepFloats : kStepFloats) / row_cost);

  // The first term runs ahead of the last by the reach, and the edges' gradient looks one hop back.
  const Index ring = next_power_of_two(step + reach + layer.shift.bandwidth);
  slot_mask = ring - 1;
  // The spare row keeps one slot of different terms from competing for one place in the cache.
  term_floats = (std::min(ring, layer.positions()) + 1) * width;
  strip_floats = hops * term_floats;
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
