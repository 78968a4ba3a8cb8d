// The functions that Python calls. Each checks its arguments, and then works without Python's lock.
#include "call.h"
// That header brings in Python.h, which has to come first.
#include <algorithm>
#include <stdexcept>

#include "gates.h"
#include "low_calls.h"
#include "matrix.h"

namespace glct {
namespace {

// Returns the output, in the shape of the signal, and the tensor that `backward` takes as "kept".
PyObject* forward(Arguments& arguments) {
  const Call call(arguments);
  const KeptSizes sizes = call.kept_sizes(arguments.flag("needs_grad"));
  const Array<float> out = arguments.empty_like(call.inputs.source(), call.layer.outputs());
  float* rows = out.sized({call.layer.samples(), call.layer.outputs()});
  const Array<float> keeper = call.new_floats(arguments, sizes.floats());
  const Kept kept = sizes.in(keeper);
  float* scratch = call.new_scratch(arguments);
  {
    const WithoutPythonLock unlocked;
    call.instructions.forward(call.layer, call.plan, scratch, kept, rows);
  }
  return PyTuple_Pack(2, out.tensor, keeper.tensor);
}

// Returns the gradients of the inputs. Those of the values and the scale have a part for each
// snapshot.
PyObject* backward(Arguments& arguments) {
  const Call call(arguments);
  const Layer& layer = call.layer;
  const Inputs& inputs = call.inputs;
  const Kept kept = call.kept_sizes(true).in(arguments.array("kept", kCacheLine));
  const float* grad_out = arguments.array("grad_out").sized({layer.samples(), layer.channels});
  const bool wants_features = arguments.flag("wants_features") && layer.features;

  auto like = [&](const Array<float>& input) { return arguments.empty_like(input); };
  auto by_snapshot = [&](Index count) {
    if (!layer.learns_edges) return Array<float>{};
    return arguments.empty(inputs.source(), count_of({layer.snapshots, count}));
  };
  const auto signal = layer.mixing ? call.new_floats(arguments, layer.positions() * layer.channels)
                                   : like(inputs.signal);
  const auto curves = like(inputs.curves), mixing = like(inputs.mixing);
  const auto a = like(inputs.a), b = like(inputs.b), d = like(inputs.d);
  const auto features = wants_features ? like(inputs.features) : Array<float>{};
  const auto weights = like(inputs.profile_weights), bias = like(inputs.bias);
  const auto values = by_snapshot(layer.shift.entries);
  const auto log_scale = layer.scale ? by_snapshot(layer.shift.size) : Array<float>{};
  const Gradients gradients{signal.data, curves.data,   a.data,        b.data,
                            d.data,      features.data, weights.data,  bias.data,
                            mixing.data, values.data,   log_scale.data};
  float* scratch = call.new_scratch(arguments);
  {
    const WithoutPythonLock unlocked;
    call.instructions.backward(layer, call.plan, scratch, kept, grad_out, gradients);
  }
  return PyTuple_Pack(11, layer.mixing ? Py_None : signal.tensor, curves.tensor, a.tensor, b.tensor,
                      d.tensor, features.tensor, weights.tensor, bias.tensor, values.tensor,
                      log_scale.tensor, mixing.tensor);
}

// Returns the fields of `BuiltMatrix` in calls.py.
PyObject* build_matrix(Arguments& arguments) {
  const Index nodes = arguments.size("nodes", 0), count = arguments.size("edges", 0);
  const Index room = 2 * count + nodes;
  if (room > INT32_MAX) refuse("edges", "is out of range");
  const auto ends = arguments.array<std::int64_t>("ends");
  const Edges edges{nodes, count, ends.sized({2, count}),
                    arguments.array("weights").sized_or_null({count}),
                    arguments.array<std::int64_t>("batch").sized_or_null({nodes})};
  const bool diagonal = arguments.flag("diagonal"), normalized = arguments.flag("normalized");
  const bool wants_slots = arguments.flag("wants_slots");
  const auto slots =
      wants_slots ? arguments.empty<std::int64_t>(ends, 2 * count) : decltype(ends){};
  const auto starts = arguments.empty<std::int32_t>(ends, nodes + 1);
  const auto root_degrees = arguments.empty<float>(ends, nodes);
  // Only the sort will tell how many entries there are: half of the room, for an undirected graph.
  const Buffer<std::int32_t> roomy_columns(room);
  const Buffer<float> roomy_values(room);
  const CompressedRows rows{starts.data, roomy_columns.data(), roomy_values.data(),
                            root_degrees.data, slots.data};
  MatrixFacts facts;
  {
    const WithoutPythonLock unlocked;
    facts = symmetrize(edges, diagonal, rows);
    if (normalized) normalize(nodes, rows);
  }
  const auto columns = arguments.empty<std::int32_t>(ends, facts.entries);
  const auto values = arguments.empty<float>(ends, facts.entries);
  std::copy_n(rows.columns, facts.entries, columns.data);
  std::copy_n(rows.values, facts.entries, values.data);
  return Py_BuildValue("OOOOLOO", starts.tensor, columns.tensor, values.tensor, root_degrees.tensor,
                       static_cast<long long>(facts.bandwidth), facts.directed ? Py_True : Py_False,
                       slots.tensor);
}

PyObject* instruction_set(Arguments& arguments) {
  return PyUnicode_FromString(widest_instructions(arguments.size("max_lanes", 1)).name);
}

template <PyObject* (*function)(Arguments&)>
PyObject* for_python(PyObject*, PyObject* tuple) {
  try {
    Arguments arguments(tuple);
    return function(arguments);
  } catch (const PythonError&) {
    return nullptr;
  } catch (const std::invalid_argument& error) {
    return PyErr_Format(PyExc_ValueError, "%s", error.what());
  } catch (const std::bad_alloc&) {
    return PyErr_NoMemory();
  }
}

PyMethodDef methods[] = {
    {"forward", for_python<forward>, METH_VARARGS, nullptr},
    {"backward", for_python<backward>, METH_VARARGS, nullptr},
    {"build_matrix", for_python<build_matrix>, METH_VARARGS, nullptr},
    {"apply_gates", for_python<apply_gates>, METH_VARARGS, nullptr},
    {"apply_gates_back", for_python<apply_gates_back>, METH_VARARGS, nullptr},
    {"project", for_python<project>, METH_VARARGS, nullptr},
    {"project_back", for_python<project_back>, METH_VARARGS, nullptr},
    {"analyse", for_python<analyse>, METH_VARARGS, nullptr},
    {"synthesise", for_python<synthesise>, METH_VARARGS, nullptr},
    {"recur", for_python<recur>, METH_VARARGS, nullptr},
    {"instruction_set", for_python<instruction_set>, METH_VARARGS, nullptr},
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
#ifdef Py_GIL_DISABLED
  // No call shares memory with another, so a free-threaded Python need not turn its lock back on.
  if (module) PyUnstable_Module_SetGIL(module, Py_MOD_GIL_NOT_USED);
#endif
  return module;
}
