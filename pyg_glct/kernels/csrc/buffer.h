// Memory that the kernel needs during one call.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <new>

namespace glct {

using Index = std::int64_t;

constexpr Index kCacheLine = 64;  // in bytes, which is also the size of the widest vector

constexpr Index round_up(Index count, Index step) { return (count + step - 1) / step * step; }

// An array of zeros that starts at a cache line, so that it can be read as vectors.
template <class T>
class Buffer {
 public:
  explicit Buffer(Index count) {
    const std::size_t bytes = static_cast<std::size_t>(count) * sizeof(T);
    data_ = static_cast<T*>(std::memset(::operator new(bytes, kAlignment), 0, bytes));
  }
  Buffer(const Buffer&) = delete;
  Buffer& operator=(const Buffer&) = delete;
  ~Buffer() { ::operator delete(data_, kAlignment); }

  T* data() const { return data_; }
  T& operator[](Index i) const { return data_[i]; }

 private:
  static constexpr std::align_val_t kAlignment{kCacheLine};
  T* data_;
};

}  // namespace glct
