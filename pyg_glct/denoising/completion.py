"""Turns readings with gaps, or under a G, into one reading on each node, for a filter to denoise.

If x̂ is the Wiener estimate, then x̂ + σ² GᵀΣ⁻¹(y − Gx̂) are the direct readings from which the
Wiener filter for noise σ would reach that same estimate. Without a G, and at the readings' own
level, these are the readings themselves, with x̂ in the gaps. All is in standard units.
"""

from collections.abc import Callable
from typing import NamedTuple

from torch import Tensor

from pyg_glct.denoising.any_graph.pilot import smooth_estimate
from pyg_glct.estimation.prior import DensePrior
from pyg_glct.graph.graph import Graph
from pyg_glct.observation.observation import Observation, per_node


class Completed(NamedTuple):
    readings: Tensor  # [S, N, C]
    error: Tensor  # about how far off they are, in a shape that broadcasts to them
    estimate: Tensor | None = None  # x̂, if they were made from one


Completion = Callable[[Tensor, Graph, Observation], Completed]


def direct_readings(
    estimate: Tensor, readings: Tensor, observation: Observation, std: Tensor
) -> Tensor:
    """σ is the level that a direct reading has, where the readings have the levels `std`."""
    residual = (readings - observation.degrade(estimate)).nan_to_num()
    gradient = observation.adjoint(residual / per_node(observation.std, residual).square())
    return estimate + per_node(observation.level_on_nodes(std), estimate).square() * gradient


def complete_by_prior(
    prior: DensePrior, readings: Tensor, graph: Graph, observation: Observation
) -> Completed:
    """On fixed nodes, whose covariance the training data have shown."""
    estimate, error = prior.estimate(readings, observation)
    if observation.is_direct:
        error = observation.level(readings, graph).where(readings.isfinite(), error)
    direct = direct_readings(estimate, readings, observation, observation.std)
    return Completed(direct, error, estimate)


def complete_by_smoothness(readings: Tensor, graph: Graph, observation: Observation) -> Completed:
    """On any graph, of which nothing is known but that neighbours are alike."""
    if observation.is_direct and not readings.isnan().any():
        return Completed(readings, observation.level(readings, graph))
    estimate = smooth_estimate(readings, graph, observation)
    if observation.is_direct:
        filled = readings.where(readings.isfinite(), estimate)
        return Completed(filled, observation.level(readings, graph))
    direct = direct_readings(estimate, readings, observation, observation.std)
    error = per_node(observation.level_on_nodes(observation.std), direct)
    return Completed(direct, error, estimate)
