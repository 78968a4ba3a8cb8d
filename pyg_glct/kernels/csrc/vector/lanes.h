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
