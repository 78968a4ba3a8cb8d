// How a call is laid out in memory and shared among threads.
#pragma once

#include "layer.h"
#include "low.h"

namespace glct {

// A term Uₖ(shift) x has a row for each position. In a row the channels are cut into blocks of one
// vector each, and a block's imaginary parts follow its real parts: [heads, blocks, parts, lanes].
struct Plan {
  Plan(const Layer& layer, Index lanes, Index max_threads);

  Index lanes, blocks, parts;
  Index width;  // the floats in a row

  // The positions are cut into strips that need nothing of each other, one for each thread. Each
  // makes again the rows beyond its ends that it needs. Where long edges would make those too many,
  // there is one strip, and a team of threads shares each of its steps.
  int strips, team;
  int threads() const { return strips * team; }

  // The terms advance together, `step` positions at a time, each a bandwidth behind the one before.
  // So only the latest rows of a term are needed, and position p is stored in slot p & slot_mask.
  Index step, slot_mask;
  Index term_floats;
  Index strip_floats;  // every term but the last, whose rows are used as soon as they are made
  Index scratch_floats() const { return strips * strip_floats; }
};

// How many threads are worth waking for so many multiplications.
int threads_for(Index work, Index max_threads);

// The layer's code, compiled for one kind of vector instructions.
struct InstructionSet {
  const char* name;
  Index lanes;
  void (*forward)(const Layer&, const Plan&, float* scratch, const Kept&, float* out);
  void (*backward)(const Layer&, const Plan&, float* scratch, const Kept&, const float* grad_out,
                   const Gradients&);
  void (*project)(const Projection&, float* signal, float* phases);
  void (*project_back)(const Projection&, const float* phases, const ProjectionGradients&);
  void (*analyse)(const ChirpedBasis&, const float* signal, float* spectrum);
  void (*synthesise)(const ChirpedBasis&, const float* spectrum, float* real, float* imag);
  void (*recur)(const Matrix&, Index columns, const float* term, float* before, int threads);
};

extern const InstructionSet kPortable;
#ifdef __x86_64__
extern const InstructionSet kAvx2, kAvx512;
#endif

// The widest that this processor has, among those of at most `max_lanes`.
const InstructionSet& widest_instructions(Index max_lanes);

}  // namespace glct
