#include "threads.h"

#include <dlfcn.h>
#include <pthread.h>

namespace glct {
namespace {

// The entry point of `#pragma omp parallel` in GNU's OpenMP, which LLVM's and Intel's offer too.
using Parallel = void (*)(void (*task)(void*), void* data, unsigned threads, unsigned flags);

// A forked child inherits OpenMP's record of the threads but not the threads, and would wait for
// them for ever.
bool is_forked = false;
[[maybe_unused]] const int watches_forks =
    pthread_atfork(nullptr, nullptr, [] { is_forked = true; });

}  // namespace

void run_on_threads(int threads, void (*task)(void*), void* data) {
  // The kernel links against no OpenMP, and finds the one that torch has loaded, if it has one.
  static const auto parallel = reinterpret_cast<Parallel>(dlsym(RTLD_DEFAULT, "GOMP_parallel"));
  if (parallel && !is_forked) {
    parallel(task, data, static_cast<unsigned>(threads), 0);
  } else {
    task(data);
  }
}

}  // namespace glct
