"""The last step under a G, which makes an estimate meet precise readings."""

import torch
from torch import Tensor

from pyg_glct.graph.devices import HOST, has_float64
from pyg_glct.graph.graph import Graph, PerGraph
from pyg_glct.observation.observation import Observation, like, per_node
from pyg_glct.spectral.recognition import graph_on
from pyg_glct.wiener.solve import solve

TOLERANCE, MAX_STEPS = 1e-8, 1000
# The error is larger where G sees little, so one solve may leave too much. Another then follows,
# which allows this many times the variance.
ROUNDS, GROWTH = 5, 5.0
CHANCE_DEVIATIONS = 2.0  # even the true signal misses its readings by this much more than usual


def meet_readings(
    x: Tensor,
    readings: Tensor,
    graph: Graph,
    observation: Observation,
    is_free: Tensor | None = None,
) -> Tensor:
    """Adds the Wiener estimate of x's error, if x misses the readings by more than their noise.

    That error is taken to be white, and as large as the misses show. Only the free nodes move.
    """
    if (degradation := observation.degradation) is None:
        return x
    given, device = x, x.device if has_float64(x.device) else HOST  # precise readings need float64
    x, readings = x.to(device).double(), readings.to(device).double()
    per_graph = PerGraph.of(graph_on(graph, x.device).batch)
    per_reading, is_read = observation.per_reading(per_graph), readings.isfinite()
    level = observation.level(readings, graph)
    weight, row_power = (level**-2).where(is_read, 0), per_node(degradation.row_power, readings)
    free = torch.ones_like(x) if is_free is None else like(is_free, x)
    count = per_reading.sum(is_read.to(x.dtype))
    by_chance = count + CHANCE_DEVIATIONS * (2 * count).sqrt()
    for done in range(ROUNDS):
        residual = (readings - degradation(x)).nan_to_num()
        excess = per_reading.sum(weight * residual.detach().square()) - by_chance
        if not (excess > 0).any():
            break
        variance = (excess / per_reading.sum(weight * row_power)).nan_to_num().clamp(min=0)
        relative = weight * per_reading.spread(GROWTH**done * variance)

        def system(change: Tensor, relative: Tensor = relative) -> Tensor:
            return free * degradation.adjoint(relative * degradation(free * change)) + change

        target = free * degradation.adjoint(relative * residual)
        x = x + solve(system, target, torch.ones_like(x), per_graph, TOLERANCE, MAX_STEPS)
    return like(x, given)
