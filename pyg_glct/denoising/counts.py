"""Lets a model of Gaussian noise restore the rates behind counts."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from pyg_glct.denoising.estimate import Estimate
from pyg_glct.denoising.wrappers import Estimator
from pyg_glct.graph.graph import Graph, PerGraph
from pyg_glct.observation.observation import GaussianNoise, Observation
from pyg_glct.spectral.recognition import graph_on

# The root of a count has a deviation of a half. So the root of its rate lies within this much.
ROOT_MARGIN = 1.0
SHIFT = 3 / 8
# From the transform of 0 to that of 1. At low rates, the transform is the count times this.
FIRST_STEP = 2 * ((1 + SHIFT) ** 0.5 - SHIFT**0.5)


@dataclass(frozen=True)
class CountPreserving(Estimator):
    """Trained on Gaussian noise, a model takes rare counts for outliers. This keeps their total."""

    model: Estimator

    def estimate(self, readings: Tensor, graph: Graph, observation: Observation) -> Estimate:
        rates, error = self.model.estimate(readings, graph, observation)
        rates = rates.clamp(min=0)
        per_graph = PerGraph.of(graph_on(graph, rates.device).batch)
        total = observation.per_reading(per_graph).sum
        expected = total(observation.degrade(rates).where(readings.isfinite(), 0))
        lacking = total(readings.nan_to_num()) - expected
        factor = per_graph.spread(1 + lacking / expected.where(expected > 0, torch.inf))
        return Estimate(rates * factor, error)


@dataclass(frozen=True)
class OwnLevels(Estimator):
    """A count's level comes from its neighbours. Where rates are rough, the count bounds it.

    This serves where roots cannot: under a G, and for weights that were trained on counts.
    """

    model: Estimator

    def estimate(self, readings: Tensor, graph: Graph, observation: Observation) -> Estimate:
        root = readings.detach().nan_to_num().sqrt()
        level = observation.level(readings, graph).clamp(root - ROOT_MARGIN, root + ROOT_MARGIN)
        return self.model.estimate(readings, graph, replace(observation, levels=level))


@dataclass(frozen=True)
class InRoots(Estimator):
    """Restores 2√(y + ⅜), whose noise is about 1 at any rate that is not low (Anscombe, 1948)."""

    model: Estimator

    def estimate(self, readings: Tensor, graph: Graph, observation: Observation) -> Estimate:
        rough_rates = observation.level(readings, graph).square()
        noise = GaussianNoise((1 - (-(FIRST_STEP**2) * rough_rates).exp()).sqrt())
        roots, error = self.model.estimate(2 * (readings + SHIFT).sqrt(), graph, Observation(noise))
        rates = _rate_of(roots)
        return Estimate(rates, None if error is None else _rate_of(roots + error) - rates)


def _rate_of(mean_root: Tensor) -> Tensor:
    """The rate whose counts have this mean root, by the formula of Mäkitalo and Foi (2011)."""
    root, factor = mean_root.clamp(min=2 * SHIFT**0.5), 1.5**0.5
    rate = root**2 / 4 - 1 / 8 + factor / 4 / root - 11 / 8 / root**2 + 5 / 8 * factor / root**3
    return rate.clamp(min=0)
