// Memory that the kernel needs during one call.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>

namespace glct {

using Index = std::int64_t;

constexpr Index kCacheLine = 64;  // in bytes, which is also the size of the widest vector

constexpr Index round_up(Index count, Index step) { return (count + step - 1) / step * step; }

// An array of zeros that starts at a cache line, so that it can be read as vectors.
template <class T>
class Buffer {
 public:
  // Asking the allocator for aligned memory would take several times as long.
  explicit Buffer(Index count)
      : memory_(new std::byte[static_cast<std::size_t>(count * Index{sizeof(T)} + kCacheLine)]()) {
    const auto start =
        static_cast<Index>(reinterpret_cast<std::uintptr_t>(memory_.get()) % kCacheLine);
    data_ = reinterpret_cast<T*>(memory_.get() + (kCacheLine - start));
  }

  T* data() const { return data_; }
  T& operator[](Index i) const { return data_[i]; }

 private:
  std::unique_ptr<std::byte[]> memory_;
  T* data_;
};

}  // namespace glct
