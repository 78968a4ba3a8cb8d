// Work on torch's own threads. A second pool would fight with torch's for the cores.
#pragma once

#include <algorithm>
#include <atomic>

#include "buffer.h"

namespace glct {

// Runs task(data) on each of up to `threads` threads, and waits for them all.
void run_on_threads(int threads, void (*task)(void*), void* data);

// Cuts [first, last) into `parts` equal ranges, and calls body(part, begin, end) for each.
// The ranges do not depend on which threads are free, so sums come out the same in every run.
template <class Body>
void in_parts(int parts, Index first, Index last, const Body& body) {
  if (first >= last) return;
  if (parts == 1) return body(0, first, last);
  std::atomic<int> next{0};
  auto work = [&] {
    const Index size = (last - first + parts - 1) / parts;
    for (int part = next++; part < parts; part = next++) {
      body(part, std::min(last, first + part * size), std::min(last, first + (part + 1) * size));
    }
  };
  run_on_threads(parts, [](void* data) { (*static_cast<decltype(work)*>(data))(); }, &work);
}

constexpr Index kSamplesPerSum = 256;  // so many are summed in floats, and the sums in doubles

// Sums over many rows. Each part adds to floats of its own, and moves them to doubles now and then,
// so that a million rows lose no more digits than a thousand.
class Totals {
 public:
  Totals(int parts, Index count)
      : parts_(parts),
        stride_(round_up(count, kCacheLine / Index{sizeof(float)})),
        running_(parts * stride_),
        settled_(parts * stride_) {}

  float* running(int part) const { return &running_[part * stride_]; }

  void settle(int part) const {
    for (Index i = part * stride_; i < (part + 1) * stride_; ++i) {
      settled_[i] += running_[i];
      running_[i] = 0;
    }
  }

  float operator[](Index i) const {
    double total = 0;
    for (int part = 0; part < parts_; ++part) total += settled_[part * stride_ + i];
    return static_cast<float>(total);
  }

 private:
  int parts_;
  Index stride_;
  Buffer<float> running_;
  Buffer<double> settled_;
};

}  // namespace glct
