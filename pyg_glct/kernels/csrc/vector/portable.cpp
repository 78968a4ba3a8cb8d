// Four floats at a time, which the compiler maps to SSE2, NEON or whatever the processor has.
#include "target.h"

namespace glct {
namespace {

using Lanes = float __attribute__((vector_size(16)));

Lanes load_first(const float* from, Index count) {
  return Lanes{from[0], count > 1 ? from[1] : 0, count > 2 ? from[2] : 0, 0};
}

void store_first(float* to, Index count, Lanes values) {
  to[0] = values[0];
  if (count > 1) to[1] = values[1];
  if (count > 2) to[2] = values[2];
}

}  // namespace
}  // namespace glct

#include "passes.h"

const glct::InstructionSet glct::kPortable = passes_named("portable");
