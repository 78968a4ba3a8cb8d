// The functions that Python calls. Each takes one dict, checks it, and works without Python's lock.
#include "arguments.h"
// Python.h has to come first.
#include <algorithm>
#include <limits>
#include <stdexcept>

#include "matrix.h"
#include "plan.h"

namespace glct {
namespace {

constexpr Index kLineFloats = kCacheLine / Index{sizeof(float)};
// Sixteen lanes would be half empty for so few channels, and only take more memory.
constexpr Index kNarrow = 8;

class WithoutPythonLock {
 public:
  ~WithoutPythonLock() { PyEval_RestoreThread(state_); }

 private:
  PyThreadState* state_ = PyEval_SaveThread();
};

// These loops have no early exit, so that the compiler can vectorise them.
template <class T>
bool all_below(const T* indices, Index count, Index limit) {
  const T last = static_cast<T>(limit - 1);
  T signs = 0;
  for (Index i = 0; i < count; ++i) signs |= indices[i] | (last - std::max<T>(indices[i], 0));
  return signs >= 0;
}

bool ascends(const std::int32_t* starts, Index rows) {
  int descents = 0;
  for (Index row = 0; row < rows; ++row) descents |= starts[row] > starts[row + 1];
  return !descents;
}

Matrix read_matrix(const Arguments& arguments) {
  Matrix shift;
  shift.size = arguments.size("nodes");
  shift.entries = arguments.size("entries", 0);
  shift.bandwidth = std::min(arguments.size("bandwidth", 0), shift.size);
  shift.starts = arguments.array<std::int32_t>("starts", {shift.size + 1});
  shift.columns = arguments.array<std::int32_t>("columns", {shift.entries});
  shift.values = arguments.array("values", {shift.entries});
  shift.order = arguments.optional<std::int64_t>("order", {shift.size});
  const bool spans_entries = shift.starts[0] == 0 && shift.starts[shift.size] == shift.entries;
  if (!spans_entries || !ascends(shift.starts, shift.size)) {
    refuse("starts", "does not divide the entries into rows");
  }
  if (!all_below(shift.columns, shift.entries, shift.size)) refuse("columns", "is out of range");
  if (shift.order && !all_below(shift.order, shift.size, shift.size)) {
    refuse("order", "is out of range");
  }
  return shift;
}

Layer read_layer(const Arguments& arguments) {
  Layer layer{};
  layer.snapshots = arguments.size("snapshots");
  layer.channels = arguments.size("channels");
  layer.doubled = arguments.flag("doubled");
  layer.learns_edges = arguments.flag("learns_edges");
  layer.shift = read_matrix(arguments);
  if (layer.doubled && layer.shift.size % 2) refuse("nodes", "is odd, but each node is doubled");
  layer.signal = arguments.array("signal", {layer.snapshots, layer.shift.size, layer.channels});
  layer.scale = arguments.optional("scale", {layer.shift.size});

  const Index heads = arguments.size("heads"), points = arguments.size("points");
  layer.curves = {heads, points, arguments.array("curves", {heads, points, layer.channels, 2}),
                  arguments.array("to_factors", {points, points}),
                  arguments.array("chirp_rates", {points})};
  layer.a = arguments.array("a", {heads});
  layer.b = arguments.array("b", {heads});
  layer.d = arguments.array("d", {heads});
  if (arguments.has("features")) {
    const Index width = arguments.size("feature_width");
    layer.profile = {width, arguments.array("features", {layer.samples(), width}),
                     arguments.array("profile_weights", {heads, width}),
                     arguments.number("damping_rate"), arguments.number("min_divisor")};
  }
  // This bounds every size that the plan derives.
  count_of({layer.positions() + 1, points, heads, layer.channels + kLineFloats, 2});
  return layer;
}

// What the forward and the backward pass both start from.
struct Call {
  explicit Call(const Arguments& given)
      : arguments(given),
        layer(read_layer(given)),
        instructions(widest_instructions(
            std::min(given.size("max_lanes"), std::max(layer.channels, kNarrow) * 2 - 1))),
        plan(layer, instructions.lanes, given.size("threads")) {}

  // Large arrays come from torch, so that its profiler counts them.
  Object new_floats(Index count) const {
    const auto size = static_cast<long long>(count);
    return Object(PyObject_CallMethod(arguments.object("signal"), "new_empty", "L", size));
  }

  const Arguments& arguments;
  const Layer layer;
  const InstructionSet& instructions;
  const Plan plan;
};

float* aligned_floats(PyObject* tensor, const char* name, Index count) {
  float* data = checked_data<float>(tensor, name, {count});
  if (reinterpret_cast<std::uintptr_t>(data) % kCacheLine) refuse(name, "is not aligned");
  return data;
}

// The parts of `Kept`, end to end in one tensor.
class KeptLayout {
 public:
  KeptLayout(const Call& call, bool for_backward) {
    const Layer& layer = call.layer;
    if (for_backward && layer.learns_edges) {
      partial_sums_ = layer.positions() * layer.curves.points * call.plan.width;
    }
    if (!layer.has_chirps()) return;
    if (for_backward) quadrature_ = layer.positions() * layer.curves.heads * layer.channels;
    chirps_ = layer.samples() * layer.curves.heads * Index{sizeof(Chirp) / sizeof(float)};
  }

  Index floats() const { return partial_sums_ + quadrature_ + chirps_; }

  Kept in(PyObject* tensor) const {
    float* data = aligned_floats(tensor, "kept", floats());
    return {reinterpret_cast<Chirp*>(data + partial_sums_ + quadrature_),
            quadrature_ ? data + partial_sums_ : nullptr, partial_sums_ ? data : nullptr};
  }

 private:
  Index partial_sums_ = 0, quadrature_ = 0, chirps_ = 0;
};

// Fills "out", and returns the tensor that `backward` takes as "kept".
PyObject* forward(const Arguments& arguments) {
  const Call call(arguments);
  const Layer& layer = call.layer;
  const float* bias = arguments.optional("bias", {layer.channels});
  float* out = arguments.array("out", {layer.positions(), layer.channels});
  const KeptLayout layout(call, arguments.flag("needs_grad"));
  const Object keeper = call.new_floats(layout.floats());
  const Object room = call.new_floats(call.plan.scratch_floats);
  const Kept kept = layout.in(keeper.get());
  float* scratch = aligned_floats(room.get(), "scratch", call.plan.scratch_floats);
  {
    const WithoutPythonLock unlocked;
    call.instructions.forward(layer, call.plan, scratch, kept, bias, out);
  }
  return Py_NewRef(keeper.get());
}

Gradients read_gradients(const Arguments& arguments, const Layer& layer) {
  const Index heads = layer.curves.heads;
  Gradients found{};
  found.signal = arguments.array("grad_signal", {layer.positions(), layer.channels});
  found.curves = arguments.array("grad_curves", {heads, layer.curves.points, layer.channels, 2});
  found.a = arguments.array("grad_a", {heads});
  found.b = arguments.array("grad_b", {heads});
  found.d = arguments.array("grad_d", {heads});
  found.features = arguments.optional("grad_features", {layer.samples(), layer.profile.width});
  found.profile_weights = arguments.optional("grad_profile_weights", {heads, layer.profile.width});
  found.bias = arguments.optional("grad_bias", {layer.channels});
  if (layer.learns_edges) {
    found.shift_values = arguments.array("grad_values", {layer.snapshots, layer.shift.entries});
    found.log_scale = arguments.array("grad_log_scale", {layer.positions()});
  }
  return found;
}

// Fills the arguments that start with "grad_", from "grad_out".
PyObject* backward(const Arguments& arguments) {
  const Call call(arguments);
  const Layer& layer = call.layer;
  const float* grad_out = arguments.array("grad_out", {layer.samples(), layer.channels});
  const Gradients gradients = read_gradients(arguments, layer);
  const Kept kept = KeptLayout(call, true).in(arguments.object("kept"));
  const Object room = call.new_floats(call.plan.scratch_floats);
  float* scratch = aligned_floats(room.get(), "scratch", call.plan.scratch_floats);
  {
    const WithoutPythonLock unlocked;
    call.instructions.backward(layer, call.plan, scratch, kept, grad_out, gradients);
  }
  Py_RETURN_NONE;
}

// Fills the compressed rows, and returns the `MatrixFacts`.
PyObject* build_matrix(const Arguments& arguments) {
  const Index nodes = arguments.size("nodes", 0), count = arguments.size("edges", 0);
  const Index room = 2 * count + nodes;
  if (room > std::numeric_limits<std::int32_t>::max()) refuse("edges", "is out of range");
  const Edges edges{nodes, count, arguments.array<std::int64_t>("ends", {2, count}),
                    arguments.optional("weights", {count}),
                    arguments.optional<std::int64_t>("batch", {nodes})};
  const CompressedRows rows{arguments.array<std::int32_t>("starts", {nodes + 1}),
                            arguments.array<std::int32_t>("columns", {room}),
                            arguments.array("values", {room}),
                            arguments.array("root_degrees", {nodes})};
  const bool diagonal = arguments.flag("diagonal"), normalized = arguments.flag("normalized");
  MatrixFacts facts;
  {
    const WithoutPythonLock unlocked;
    facts = symmetrize(edges, diagonal, rows);
    if (normalized) normalize(nodes, rows);
  }
  return Py_BuildValue("LLO", static_cast<long long>(facts.entries),
                       static_cast<long long>(facts.bandwidth),
                       facts.directed ? Py_True : Py_False);
}

PyObject* instruction_set(const Arguments& arguments) {
  return PyUnicode_FromString(widest_instructions(arguments.size("max_lanes")).name);
}

template <PyObject* (*function)(const Arguments&)>
PyObject* for_python(PyObject*, PyObject* dictionary) {
  try {
    return function(Arguments(dictionary));
  } catch (const PythonError&) {
    return nullptr;
  } catch (const std::invalid_argument& error) {
    return PyErr_Format(PyExc_ValueError, "%s", error.what());
  } catch (const std::bad_alloc&) {
    return PyErr_NoMemory();
  }
}

PyMethodDef methods[] = {
    {"forward", for_python<forward>, METH_O, nullptr},
    {"backward", for_python<backward>, METH_O, nullptr},
    {"build_matrix", for_python<build_matrix>, METH_O, nullptr},
    {"instruction_set", for_python<instruction_set>, METH_O, nullptr},
    {nullptr, nullptr, 0, nullptr},
};

PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, "_native", nullptr, -1, methods, nullptr, nullptr, nullptr, nullptr,
};

}  // namespace
}  // namespace glct

PyMODINIT_FUNC PyInit__native() {
  PyObject* module = PyModule_Create(&glct::definition);
  if (module && PyModule_AddIntConstant(module, "source_digest", GLCT_SOURCE_DIGEST) < 0) {
    Py_CLEAR(module);
  }
  return module;
}
