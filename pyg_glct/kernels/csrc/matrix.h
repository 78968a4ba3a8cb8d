// From a list of edges to the symmetric matrix (W + Wᵀ)/2, in compressed rows.
#pragma once

#include "buffer.h"

namespace glct {

struct Edges {
  Index nodes, count;
  const std::int64_t* ends;   // [2, count]
  const float* weights;       // [count], or null for weights of 1
  const std::int64_t* batch;  // [nodes], the graph of each node, or null
};

// Room for the result, which has at most 2 · count + nodes entries.
struct CompressedRows {
  std::int32_t* starts;  // [nodes + 1]
  std::int32_t* columns;
  float* values;
  float* root_degrees;  // [nodes], the roots of the rows' absolute sums, and 1 where those are 0
  std::int64_t* slots;  // [2, count], where each edge and its reverse are stored, or null
};

struct MatrixFacts {
  Index entries = 0;
  Index bandwidth = 0;    // the greatest distance of an entry from the diagonal
  bool directed = false;  // whether W and Wᵀ differ
};

// Sorts the entries and sums repeated edges. With `diagonal`, each diagonal position is stored, if
// only as a zero. Throws std::invalid_argument if the edges are not those of a batch of graphs.
MatrixFacts symmetrize(const Edges& edges, bool diagonal, const CompressedRows& rows);

// Turns W into −D^-½ W D^-½, the normalised shift with its spectrum in [−1, 1].
void normalize(Index nodes, const CompressedRows& rows);

}  // namespace glct
