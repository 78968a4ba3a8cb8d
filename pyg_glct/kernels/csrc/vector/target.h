// The headers of this folder are compiled once for each instruction set. A .cpp file includes this
// one, defines `Lanes`, `load_first` and `store_first`, and then includes the passes.
//
// All that those share with the rest of the kernel is included here, before any instructions are
// switched on. Otherwise the linker might pick a copy of it that the processor cannot run.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstring>
#include <type_traits>

#include "../curves.h"
#include "../plan.h"
#include "../threads.h"

#define GLCT_PRAGMA(words) _Pragma(#words)

#ifdef __clang__
#define GLCT_BEGIN_TARGET(features) \
  GLCT_PRAGMA(clang attribute push(__attribute__((target(features))), apply_to = function))
#define GLCT_END_TARGET GLCT_PRAGMA(clang attribute pop)
#else
// GCC instantiates templates at the end of the file, so the target stays on until there.
#define GLCT_BEGIN_TARGET(features) GLCT_PRAGMA(GCC target(features))
#define GLCT_END_TARGET
#endif
