#include "gates.h"
// That header brings in Python.h, which has to come first.
#include <algorithm>
#include <cmath>

namespace glct {
namespace {

// The arguments that both directions share.
struct GatedEdges {
  explicit GatedEdges(Arguments& arguments)
      : features(arguments.array("features")),
        weights(arguments.array("weights")),
        shares(arguments.array("shares")),
        slots(arguments.array<std::int64_t>("slots").sized({2, shares.count})),
        damping_rate(arguments.number("damping_rate")),
        start_angle(arguments.number("start_angle")),
        stored(arguments.array("stored")) {
    features.sized({shares.count, weights.count});
    stored.sized({arguments.size("entries", 1)});
    const auto is_outside = [&](Index slot) { return slot < 0 || slot >= stored.count; };
    if (std::any_of(slots, slots + 2 * shares.count, is_outside))
      refuse("slots", "is out of range");
  }

  struct Turn {
    float angle, damping;  // the angle is without its start
  };

  Turn turn_of(Index edge) const {
    const float* row = features.data + edge * weights.count;
    float projection = 0, squares = 0;
    for (Index i = 0; i < weights.count; ++i) {
      projection += row[i] * weights.data[i];
      squares += row[i] * row[i];
    }
    const float damping = 1 / std::sqrt(1 + damping_rate * squares);
    return {projection * damping, damping};
  }

  const Array<float> features;  // [edges, width]
  const Array<float> weights;   // [width]
  const Array<float> shares;    // [edges], what each adds to its two entries before its gate
  const std::int64_t* slots;    // [2, edges], the places of those entries
  const float damping_rate, start_angle;
  const Array<float> stored;  // the values that no gate changes, or the gradient of all values
};

}  // namespace

PyObject* apply_gates(Arguments& arguments) {
  const GatedEdges edges(arguments);
  const Index count = edges.shares.count;
  const Array<float> values = arguments.empty_like(edges.stored);
  {
    const WithoutPythonLock unlocked;
    std::copy_n(edges.stored.data, values.count, values.data);
    for (Index edge = 0; edge < count; ++edge) {
      const float gate = std::cos(edges.start_angle + edges.turn_of(edge).angle);
      values.data[edges.slots[edge]] += gate * edges.shares.data[edge];
      values.data[edges.slots[count + edge]] += gate * edges.shares.data[edge];
    }
  }
  return Py_NewRef(values.tensor);
}

PyObject* apply_gates_back(Arguments& arguments) {
  const GatedEdges edges(arguments);
  const Index count = edges.shares.count, width = edges.weights.count;
  const bool wants_features = arguments.flag("wants_features");
  const auto by_features = wants_features ? arguments.empty_like(edges.features) : Array<float>{};
  const auto by_weights = arguments.empty_like(edges.weights);
  {
    const WithoutPythonLock unlocked;
    const Buffer<double> totals(width);  // a sum over millions of edges would lose digits in floats
    for (Index edge = 0; edge < count; ++edge) {
      const auto [angle, damping] = edges.turn_of(edge);
      const float* by_values = edges.stored.data;
      const float by_share = by_values[edges.slots[edge]] + by_values[edges.slots[count + edge]];
      const float by_projection =
          -std::sin(edges.start_angle + angle) * by_share * edges.shares.data[edge] * damping;
      const float* row = edges.features.data + edge * width;
      for (Index i = 0; i < width; ++i) totals[i] += by_projection * row[i];
      for (Index i = 0; by_features.data && i < width; ++i) {
        const float slope = edges.weights.data[i] - edges.damping_rate * damping * angle * row[i];
        by_features.data[edge * width + i] = by_projection * slope;
      }
    }
    for (Index i = 0; i < width; ++i) by_weights.data[i] = static_cast<float>(totals[i]);
  }
  return PyTuple_Pack(2, by_features.tensor, by_weights.tensor);
}

}  // namespace glct
