#include "call.h"

#include <sys/mman.h>

#include <algorithm>

namespace glct {
namespace {

// Sixteen lanes would be half empty for so few channels, and only take more memory.
constexpr Index kNarrow = 8;
constexpr Index kWidest = kCacheLine / Index{sizeof(float)};

// These two loops have no early exit, so that the compiler can vectorise them.
template <class T>
bool all_below(const T* indices, Index count, Index limit) {
  const T last = static_cast<T>(limit - 1);
  T signs = 0;
  for (Index i = 0; i < count; ++i) signs |= indices[i] | (last - std::max<T>(indices[i], 0));
  return signs >= 0;
}

bool ascends(const std::int32_t* starts, Index rows) {
  int descents = 0;
  for (Index row = 0; row < rows; ++row) descents |= starts[row] > starts[row + 1];
  return !descents;
}

Inputs read_inputs(Arguments& arguments) {
  return {arguments.array("signal"),
          arguments.array("curves"),
          arguments.array("a"),
          arguments.array("b"),
          arguments.array("d"),
          arguments.array("features"),
          arguments.array("profile_weights"),
          arguments.array("bias"),
          arguments.array("values"),
          arguments.array("scale"),
          arguments.array("mixing")};
}

// A wrong bandwidth or a repeated node in the order gives a wrong result, but stays within bounds.
Matrix read_shift(Arguments& arguments, const Array<float>& values) {
  Matrix shift = read_matrix(arguments, values);
  shift.order = arguments.array<std::int64_t>("order").sized_or_null({shift.size});
  shift.bandwidth = std::min(arguments.size("bandwidth", 0), shift.size);
  if (shift.order && !all_below(shift.order, shift.size, shift.size)) {
    refuse("order", "is out of range");
  }
  return shift;
}

Layer read_layer(Arguments& arguments, const Inputs& inputs) {
  Layer layer{};
  layer.shift = read_shift(arguments, inputs.values);
  layer.doubled = arguments.flag("doubled");
  layer.learns_edges = arguments.flag("learns_edges");
  if (layer.doubled && layer.shift.size % 2) refuse("doubled", "needs an even number of rows");

  if (inputs.curves.count == 0) refuse("curves", "is empty");
  const Array<float>& source = inputs.source();
  if (source.count == 0) refuse(source.name, "is empty");
  const Index heads = arguments.extent(inputs.curves, 0);
  const Index points = arguments.extent(inputs.curves, 1);
  layer.channels = arguments.extent(inputs.curves, 2);
  const bool mixes = !inputs.mixing.is_none(), has_profile = !inputs.profile_weights.is_none();
  if (mixes || has_profile) layer.width = std::max<Index>(1, arguments.extent(inputs.features, -1));
  const Index nodes = layer.shift.size >> layer.doubled;
  layer.snapshots = source.count / count_of({nodes, mixes ? layer.width : layer.outputs()});
  if (mixes || has_profile) layer.features = inputs.features.sized({layer.samples(), layer.width});
  if (mixes) {
    layer.mixing = inputs.mixing.sized({layer.outputs(), layer.width});
  } else {
    layer.signal = inputs.signal.sized({layer.positions(), layer.channels});
  }
  layer.scale = inputs.scale.sized_or_null({layer.shift.size});
  layer.bias = inputs.bias.sized_or_null({layer.channels});
  layer.a = inputs.a.sized({heads});
  layer.b = inputs.b.sized({heads});
  layer.d = inputs.d.sized({heads});
  layer.curves = {heads, points, inputs.curves.sized({heads, points, layer.channels, 2}),
                  arguments.array("to_factors").sized({points, points}),
                  arguments.array("chirp_rates").sized({points})};

  Profile& profile = layer.profile;
  profile.damping_rate = arguments.number("damping_rate");
  profile.min_divisor = arguments.number("min_divisor");
  profile.weights = inputs.profile_weights.sized_or_null({heads, layer.width});
  // This bounds every size that the plan derives.
  count_of({layer.positions() + 1, points, heads, layer.channels + kWidest, 2});
  return layer;
}

const InstructionSet& choose_instructions(const Layer& layer, Index max_lanes) {
  return widest_instructions(layer.channels > kNarrow ? max_lanes : std::min(max_lanes, kNarrow));
}

float* vector_aligned(const Array<float>& array) {
  if (reinterpret_cast<std::uintptr_t>(array.data) % kCacheLine) {
    refuse(array.name, "does not start at a cache line");
  }
  return array.data;
}

// Long edges need whole terms, and learned edges their partial sums, in memory that is often fresh
// from the system. Faulting that in by small pages would take longer than the hops do.
void ask_for_huge_pages([[maybe_unused]] const Array<float>& array) {
#ifdef MADV_HUGEPAGE
  constexpr Index kHugePage = Index{1} << 21, kHoldsWholePage = 2 * kHugePage;
  const Index start = reinterpret_cast<Index>(array.data);
  const Index bytes = array.count * Index{sizeof(float)};
  if (bytes < kHoldsWholePage) return;
  const Index first = round_up(start, kHugePage), last = (start + bytes) / kHugePage * kHugePage;
  madvise(reinterpret_cast<void*>(first), static_cast<std::size_t>(last - first), MADV_HUGEPAGE);
#endif
}

}  // namespace

Matrix read_matrix(Arguments& arguments, const Array<float>& values) {
  const auto starts = arguments.array<std::int32_t>("starts");
  if (starts.count < 2 || starts.count > INT32_MAX) refuse("starts", "is too short or too long");
  Matrix matrix{};
  matrix.size = starts.count - 1;
  matrix.entries = values.count;
  matrix.starts = starts.data;
  matrix.values = values.data;
  matrix.columns = arguments.array<std::int32_t>("columns").sized({matrix.entries});

  const bool spans_entries = matrix.starts[0] == 0 && matrix.starts[matrix.size] == matrix.entries;
  if (!spans_entries || !ascends(matrix.starts, matrix.size)) {
    refuse("starts", "does not divide the entries into rows");
  }
  if (!all_below(matrix.columns, matrix.entries, matrix.size)) refuse("columns", "is out of range");
  return matrix;
}

Call::Call(Arguments& arguments)
    : inputs(read_inputs(arguments)),
      layer(read_layer(arguments, inputs)),
      instructions(choose_instructions(layer, arguments.size("max_lanes", 1))),
      plan(layer, instructions.lanes, arguments.size("threads", 1)) {}

KeptSizes Call::kept_sizes(bool for_backward) const {
  KeptSizes sizes;
  if (for_backward && layer.learns_edges) {
    sizes.partial_sums = layer.positions() * layer.curves.points * plan.width;
  }
  if (layer.mixing) sizes.mixed = layer.positions() * layer.channels;
  if (layer.has_chirps()) {
    if (for_backward) sizes.quadrature = layer.positions() * layer.curves.heads * layer.channels;
    sizes.chirps = layer.samples() * layer.curves.heads * kChirpFloats;
  }
  return sizes;
}

Kept KeptSizes::in(const Array<float>& array) const {
  float* data = array.sized({floats()});
  float* signal = data + partial_sums + quadrature;
  return {signal, reinterpret_cast<Chirp*>(signal + mixed),
          quadrature ? data + partial_sums : nullptr,
          partial_sums ? vector_aligned(array) : nullptr};
}

Array<float> Call::new_floats(Arguments& arguments, Index count) const {
  const Array<float> array = arguments.empty(inputs.source(), count);
  ask_for_huge_pages(array);
  return array;
}

float* Call::new_scratch(Arguments& arguments) const {
  return vector_aligned(new_floats(arguments, plan.scratch_floats()));
}

}  // namespace glct
