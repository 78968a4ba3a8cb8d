// All that is compiled once for each instruction set.
#pragma once

#include "backward.h"
#include "chirped.h"
#include "forward.h"
#include "projection.h"
#include "recurrence.h"

namespace glct {
namespace {

constexpr InstructionSet passes_named(const char* name) {
  return {name, kLanes, forward, backward, project, project_back, analyse, synthesise, recur};
}

}  // namespace
}  // namespace glct
