#include "matrix.h"

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace glct {
namespace {

// W and Wᵀ count as equal within this share of an entry, as they do for torch.allclose.
constexpr float kSymmetryTolerance = 1e-5f;

struct Entry {
  std::int32_t row, column;
  std::int32_t source;  // the edges come first, then their reverses, and then the diagonal
};

// Lists each edge in both directions. Every index is read once, and checked before it is used.
void list_entries(const Edges& edges, bool diagonal, Entry* entries) {
  for (Index node = 0; edges.batch && node < edges.nodes; ++node) {
    if (edges.batch[node] < 0) throw std::invalid_argument("'batch' has a negative entry.");
  }
  for (Index edge = 0; edge < edges.count; ++edge) {
    const Index source = edges.ends[edge], target = edges.ends[edges.count + edge];
    const float half = edges.weights ? edges.weights[edge] / 2 : 0.5f;
    if (std::min(source, target) < 0 || std::max(source, target) >= edges.nodes) {
      throw std::invalid_argument("An edge has a node index that is out of range.");
    }
    if (edges.batch && edges.batch[source] != edges.batch[target]) {
      throw std::invalid_argument("An edge joins two graphs of the batch.");
    }
    if (!std::isfinite(half)) {
      throw std::invalid_argument("A weight is not finite in float32. Scale the weights down.");
    }
    const auto from = static_cast<std::int32_t>(source), to = static_cast<std::int32_t>(target);
    *entries++ = {from, to, static_cast<std::int32_t>(edge)};
    *entries++ = {to, from, static_cast<std::int32_t>(edges.count + edge)};
  }
  for (std::int32_t node = 0; diagonal && node < edges.nodes; ++node) {
    *entries++ = {node, node, static_cast<std::int32_t>(2 * edges.count)};
  }
}

// A counting sort. It is stable, so a sort by column and then one by row sort by both.
void sort_by(std::int32_t Entry::* key, Index nodes, Index count, const Entry* from, Entry* to) {
  const Buffer<std::int32_t> next(nodes + 1);
  for (Index i = 0; i < count; ++i) ++next[from[i].*key + 1];
  for (Index node = 0; node < nodes; ++node) next[node + 1] += next[node];
  for (Index i = 0; i < count; ++i) to[next[from[i].*key]++] = from[i];
}

}  // namespace

MatrixFacts symmetrize(const Edges& edges, bool diagonal, const CompressedRows& rows) {
  const Index count = 2 * edges.count + (diagonal ? edges.nodes : 0);
  const Buffer<Entry> entries(count), by_column(count);
  list_entries(edges, diagonal, entries.data());
  sort_by(&Entry::column, edges.nodes, count, entries.data(), by_column.data());
  sort_by(&Entry::row, edges.nodes, count, by_column.data(), entries.data());

  MatrixFacts facts;
  const Entry *next = entries.data(), *end = next + count;
  rows.starts[0] = 0;
  for (Index row = 0; row < edges.nodes; ++row) {
    float degree = 0;
    while (next < end && next->row == row) {
      const std::int32_t column = next->column;
      float forward = 0, backward = 0;
      for (; next < end && next->row == row && next->column == column; ++next) {
        if (next->source == 2 * edges.count) continue;
        const bool is_reverse = next->source >= edges.count;
        const Index edge = next->source - is_reverse * edges.count;
        const float half = edges.weights ? edges.weights[edge] / 2 : 0.5f;
        forward += static_cast<float>(!is_reverse) * half;  // a branch could not be predicted
        backward += static_cast<float>(is_reverse) * half;
        if (rows.slots) rows.slots[next->source] = facts.entries;
      }
      rows.columns[facts.entries] = column;
      rows.values[facts.entries++] = forward + backward;
      degree += std::abs(forward + backward);
      facts.bandwidth = std::max(facts.bandwidth, column - row);
      facts.directed |= std::abs(forward - backward) > kSymmetryTolerance * std::abs(backward);
    }
    rows.starts[row + 1] = static_cast<std::int32_t>(facts.entries);
    rows.root_degrees[row] = degree > 0 ? std::sqrt(degree) : 1;
  }
  return facts;
}

void normalize(Index nodes, const CompressedRows& rows) {
  for (Index row = 0; row < nodes; ++row) {
    for (Index entry = rows.starts[row]; entry < rows.starts[row + 1]; ++entry) {
      rows.values[entry] /= -rows.root_degrees[row] * rows.root_degrees[rows.columns[entry]];
    }
  }
}

}  // namespace glct
