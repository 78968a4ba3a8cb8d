#include "low_calls.h"
// That header brings in Python.h, which has to come first.
#include <algorithm>

#include "call.h"

namespace glct {
namespace {

// The arguments that `project` and `project_back` share.
struct ProjectionCall {
  explicit ProjectionCall(Arguments& arguments)
      : features(arguments.array("features")),
        mixing(arguments.array("mixing")),
        profile(arguments.array("profile")),
        instructions(widest_instructions(arguments.size("max_lanes", 1))) {
    map.width = arguments.extent(features, -1);
    map.outputs = arguments.extent(mixing, 0);
    map.angles = arguments.extent(profile, 0);
    if (features.count == 0) refuse("features", "is empty");
    if (mixing.count == 0 || profile.count == 0) refuse("mixing", "or 'profile' is empty");
    map.samples = features.count / map.width;
    map.features = features.data;
    map.mixing = mixing.sized({map.outputs, map.width});
    map.profile = profile.sized({map.angles, map.width});
    const Index work = count_of({features.count, map.outputs + map.angles});
    map.threads = threads_for(work, std::min(map.samples, arguments.size("threads", 1)));
    map.damping_rate = arguments.number("damping_rate");
  }

  const Array<float> features, mixing, profile;
  const InstructionSet& instructions;
  Projection map{};
};

// The arguments that `analyse` and `synthesise` share: the bases of several graphs of one size.
struct ChirpedBases {
  explicit ChirpedBases(Arguments& arguments)
      : vectors(arguments.array("vectors")),
        phases(arguments.array("phases")),
        instructions(widest_instructions(arguments.size("max_lanes", 1))),
        graphs(arguments.extent(vectors, 0)) {
    first.nodes = arguments.extent(vectors, 1);
    first.count = arguments.extent(vectors, 2);
    first.columns = arguments.extent(phases, 2);
    if (vectors.count == 0 || phases.count == 0) refuse("vectors", "or 'phases' is empty");
    first.vectors = vectors.sized({graphs, first.nodes, first.count});
    first.phases = phases.sized({graphs, first.nodes, first.columns});
    const Index work = count_of({first.nodes, first.count, 2, first.columns});
    first.threads = threads_for(work, std::min(first.nodes, arguments.size("threads", 1)));
  }

  ChirpedBasis operator[](Index graph) const {
    ChirpedBasis basis = first;
    basis.vectors += graph * first.nodes * first.count;
    basis.phases += graph * signal_floats();
    return basis;
  }

  Index signal_floats() const { return first.nodes * first.columns; }

  const Array<float> vectors, phases;
  const InstructionSet& instructions;
  const Index graphs;
  ChirpedBasis first{};
};

}  // namespace

PyObject* project(Arguments& arguments) {
  const ProjectionCall call(arguments);
  const Array<float> signal = arguments.empty_like(call.features, call.map.outputs);
  const Array<float> phases = arguments.empty_like(call.features, call.map.angles);
  {
    const WithoutPythonLock unlocked;
    call.instructions.project(call.map, signal.data, phases.data);
  }
  return PyTuple_Pack(2, signal.tensor, phases.tensor);
}

PyObject* project_back(Arguments& arguments) {
  const ProjectionCall call(arguments);
  const Projection& map = call.map;
  const float* phases = arguments.array("phases").sized({map.samples, map.angles});
  const float* by_signal = arguments.array("grad_signal").sized({map.samples, map.outputs});
  const float* by_phases = arguments.array("grad_phases").sized({map.samples, map.angles});
  const auto features = arguments.empty_like(call.features);
  const auto mixing = arguments.empty_like(call.mixing),
             profile = arguments.empty_like(call.profile);
  {
    const WithoutPythonLock unlocked;
    call.instructions.project_back(
        map, phases, {by_signal, by_phases, features.data, mixing.data, profile.data});
  }
  return PyTuple_Pack(3, features.tensor, mixing.tensor, profile.tensor);
}

PyObject* analyse(Arguments& arguments) {
  const ChirpedBases bases(arguments);
  const Index floats = bases.first.spectrum_floats();
  const float* signal = arguments.array("signal").sized({bases.graphs, bases.signal_floats()});
  const Array<float> spectra = arguments.empty(bases.phases, count_of({bases.graphs, floats}));
  {
    const WithoutPythonLock unlocked;
    for (Index graph = 0; graph < bases.graphs; ++graph) {
      bases.instructions.analyse(bases[graph], signal + graph * bases.signal_floats(),
                                 spectra.data + graph * floats);
    }
  }
  return Py_NewRef(spectra.tensor);
}

PyObject* synthesise(Arguments& arguments) {
  const ChirpedBases bases(arguments);
  const Index floats = bases.first.spectrum_floats();
  const float* spectra = arguments.array("spectra").sized({bases.graphs, floats});
  const auto real = arguments.empty_like(bases.phases), imag = arguments.empty_like(bases.phases);
  {
    const WithoutPythonLock unlocked;
    for (Index graph = 0; graph < bases.graphs; ++graph) {
      const Index at = graph * bases.signal_floats();
      bases.instructions.synthesise(bases[graph], spectra + graph * floats, real.data + at,
                                    imag.data + at);
    }
  }
  return PyTuple_Pack(2, real.tensor, imag.tensor);
}

PyObject* recur(Arguments& arguments) {
  const Array<float> values = arguments.array("values");
  const Matrix matrix = read_matrix(arguments, values);
  const Array<float> term = arguments.array("term"), before = arguments.array("before");
  const Index columns = arguments.extent(term, 1);
  const float* last = term.sized({matrix.size, columns});
  float* next = before.sized({matrix.size, columns});
  const InstructionSet& instructions = widest_instructions(arguments.size("max_lanes", 1));
  const Index work = count_of({matrix.entries, columns});
  const int threads = threads_for(work, arguments.size("threads", 1));
  {
    const WithoutPythonLock unlocked;
    instructions.recur(matrix, columns, last, next, threads);
  }
  return Py_NewRef(before.tensor);
}

}  // namespace glct
