// Real and complex arithmetic on one vector of channels. The filter is written once for a `Number`,
// which is `Complex` if the layer has chirps and `Lanes` if not.
#pragma once

namespace glct {
namespace {

constexpr Index kLanes = sizeof(Lanes) / sizeof(float);

struct Complex {
  Lanes real, imag;
};

template <class Number>
constexpr bool kIsComplex = std::is_same_v<Number, Complex>;

inline Complex operator*(Complex x, Lanes y) { return {x.real * y, x.imag * y}; }

inline Complex operator*(Complex x, Complex y) {
  return {x.real * y.real - x.imag * y.imag, x.real * y.imag + x.imag * y.real};
}

inline void add_product(Lanes& total, Lanes x, Lanes y) { total += x * y; }

inline void add_product(Complex& total, Complex x, Complex y) {
  total.real = total.real + x.real * y.real - x.imag * y.imag;
  total.imag = total.imag + x.real * y.imag + x.imag * y.real;
}

inline Lanes real_part(Lanes x) { return x; }
inline Lanes real_part(Complex x) { return x.real; }

inline Lanes broadcast(float value) { return value - Lanes{}; }

// Adds the upper half to the lower until four lanes are left.
template <Index count = kLanes, class Vector>
float sum_lanes(Vector values) {
  if constexpr (count == 4) {
    return (values[0] + values[2]) + (values[1] + values[3]);
  } else {
    typedef float Half __attribute__((vector_size(count / 2 * sizeof(float))));
    Half halves[2];
    std::memcpy(halves, &values, sizeof values);
    return sum_lanes<count / 2>(halves[0] + halves[1]);
  }
}

// Adding this and taking it away again leaves a float with no digits after the point.
constexpr float kRounder = 1.5f * (1 << 23);

inline Lanes rounded(Lanes x) { return (x + kRounder) - kRounder; }

// e^{i·phase}. The standard library would take one lane at a time.
inline Complex chirp_of(Lanes phase) {
  // π is split in two, so that the whole turns are taken off without rounding.
  constexpr float kPiHead = 3.140625f, kPiTail = 9.67653589793e-4f;
  const Lanes half_turns = rounded(phase * (1 / (kPiHead + kPiTail)));
  const Lanes rest = (phase - half_turns * kPiHead) - half_turns * kPiTail;
  const Lanes odd = half_turns - 2 * rounded(half_turns / 2), square = rest * rest;
  // Within a quarter turn, so many terms of Taylor's series reach the precision of a float.
  constexpr int kTerms = 6;
  Lanes cos = broadcast(1), sin = broadcast(1);
#pragma GCC unroll 6
  for (int term = kTerms; term > 0; --term) {
    cos = 1 - cos * (square * (1 / static_cast<float>((2 * term - 1) * 2 * term)));
    sin = 1 - sin * (square * (1 / static_cast<float>(2 * term * (2 * term + 1))));
  }
  return Complex{cos, sin * rest} * (1 - 2 * odd * odd);
}

// The caller's rows may start anywhere.
typedef Lanes UnalignedLanes __attribute__((aligned(alignof(float))));

// One block of a row of `size` floats. Lanes beyond the end of the row are 0.
inline Lanes load(const float* row, Index size, Index block) {
  const Index first = block * kLanes;
  if (size - first < kLanes) return load_first(row + first, size - first);
  return *reinterpret_cast<const UnalignedLanes*>(row + first);
}

inline void store(float* row, Index size, Index block, Lanes values) {
  const Index first = block * kLanes;
  if (size - first < kLanes) return store_first(row + first, size - first, values);
  *reinterpret_cast<UnalignedLanes*>(row + first) = values;
}

}  // namespace
}  // namespace glct
