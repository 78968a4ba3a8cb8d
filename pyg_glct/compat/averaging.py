"""How the denoisers of formats 1 to 3 fill a gap on any graph. They keep their results by it."""

from torch import Tensor

from pyg_glct.denoising.assembly import Assembly
from pyg_glct.denoising.completion import Completed, Completion, complete_by_smoothness
from pyg_glct.graph.averaging import neighbour_mean
from pyg_glct.graph.graph import Graph
from pyg_glct.observation.observation import Observation
from pyg_glct.spectral.recognition import graph_on

SWEEPS = 12  # of averaging, and so the most hops over which a reading reaches into a gap


class AveragingAssembly(Assembly):
    def _completion(self) -> Completion:
        own = super()._completion()
        return (
            _by_averaging if own is complete_by_smoothness and self.observation.is_direct else own
        )


def _by_averaging(readings: Tensor, graph: Graph, observation: Observation) -> Completed:
    average = neighbour_mean(graph_on(graph, readings.device), readings)
    gaps, filled = readings.isnan(), readings.nan_to_num()
    for _ in range(SWEEPS if gaps.any() else 0):
        filled = average(filled).where(gaps, filled)
    return Completed(filled, observation.level(readings, graph))
