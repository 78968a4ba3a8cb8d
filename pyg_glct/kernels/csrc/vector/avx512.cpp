// Sixteen floats at a time.
#ifdef __x86_64__
#include <immintrin.h>

#include "target.h"

GLCT_BEGIN_TARGET("avx512f,fma")

namespace glct {
namespace {

using Lanes = float __attribute__((vector_size(64)));

__mmask16 first_lanes(Index count) { return static_cast<__mmask16>((1 << count) - 1); }

Lanes load_first(const float* from, Index count) {
  return _mm512_maskz_loadu_ps(first_lanes(count), from);
}

void store_first(float* to, Index count, Lanes values) {
  _mm512_mask_storeu_ps(to, first_lanes(count), values);
}

}  // namespace
}  // namespace glct

#include "passes.h"

GLCT_END_TARGET

const glct::InstructionSet glct::kAvx512 = passes_named("avx512");
#endif
