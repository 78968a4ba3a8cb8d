// Eight floats at a time.
#ifdef __x86_64__
#include <immintrin.h>

#include "target.h"

GLCT_BEGIN_TARGET("avx2,fma")

namespace glct {
namespace {

using Lanes = float __attribute__((vector_size(32)));

__m256i first_lanes(Index count) {
  const __m256i lanes = _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7);
  return _mm256_cmpgt_epi32(_mm256_set1_epi32(static_cast<int>(count)), lanes);
}

Lanes load_first(const float* from, Index count) {
  return _mm256_maskload_ps(from, first_lanes(count));
}

void store_first(float* to, Index count, Lanes values) {
  _mm256_maskstore_ps(to, first_lanes(count), values);
}

}  // namespace
}  // namespace glct

#include "passes.h"

GLCT_END_TARGET

const glct::InstructionSet glct::kAvx2 = passes_named("avx2");
#endif
