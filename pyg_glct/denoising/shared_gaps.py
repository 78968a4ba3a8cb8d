"""Lets channels that move together fill each other's gaps."""

from dataclasses import dataclass

import torch
from torch import Tensor

from pyg_glct.denoising.any_graph.pilot import smooth_estimate
from pyg_glct.denoising.components import MAX_BLOCK, PrincipalComponents
from pyg_glct.denoising.estimate import Estimate
from pyg_glct.denoising.wrappers import Estimator
from pyg_glct.estimation.gaps import fill_from_precision
from pyg_glct.graph.averaging import neighbour_mean
from pyg_glct.graph.graph import Graph
from pyg_glct.observation.batch import SignalBatch
from pyg_glct.observation.observation import GaussianNoise, Observation, like
from pyg_glct.spectral.recognition import graph_on

# A correlation's square is shrunk by this many times what chance gives, so that unrelated channels
# stay apart. One from only a few nodes may be near 1 by chance, and is not used.
CHANCE_POWER, MIN_PAIRS = 4.0, 10
MIN_EIGENVALUE = 1e-3  # of the correlations; no channel is taken to follow the others more closely


@dataclass(frozen=True)
class FilledFromOtherChannels(Estimator):
    """Completes the nodes that have only some of their channels, so that they can be mixed too.

    A gap gets what the node's other channels predict. The rest, which they do not explain, is
    restored from the channel's own readings nearby.
    """

    components: PrincipalComponents

    @property
    def each_channel(self) -> Estimator:
        return self.components.model

    def estimate(self, readings: Tensor, graph: Graph, observation: Observation) -> Estimate:
        is_gap = readings.isnan()
        is_partial = is_gap & ~is_gap.all(dim=-1, keepdim=True)
        if not is_partial.any():
            return self.components.estimate(readings, graph, observation)
        observation = observation.with_levels(readings, graph)
        if observation.is_direct:
            fill = self._fill(SignalBatch(readings, graph, observation))
        else:  # the readings have no neighbours, so a gap gets what its own channel predicts
            fill = Estimate(observation.degrade(self.each_channel(readings, graph, observation)))
        fill = fill.map(lambda part: like(part, readings))
        filled = fill.values.where(is_partial, readings)
        values, error = self.components.estimate(readings, graph, observation, filled)
        if error is not None and fill.error is not None:
            error = fill.error.where(is_partial, error)
        return Estimate(values, error)

    def _fill(self, batch: SignalBatch) -> Estimate:
        readings, graph = batch.signals, batch.graph
        smooth = readings.where(readings.isfinite(), smooth_estimate(*batch.inputs)).detach()
        nearby = neighbour_mean(graph_on(graph, smooth.device), smooth)(smooth)
        predicted, level = torch.zeros_like(smooth), batch.level.expand_as(smooth).clone()
        for (row, nodes), _ in batch.one_by_one():
            for start in range(0, batch.channels, MAX_BLOCK):
                place = row.start, nodes, slice(start, start + MAX_BLOCK)
                details = (readings.detach()[place] - nearby[place]).cpu().double()
                slopes, details = (like(part, smooth) for part in _regress(details))
                predicted[place] = (nearby[place] + details) @ slopes
                power = level[place].square()
                level[place] = (power + power @ slopes.square()).sqrt()
        rest = self.each_channel.estimate(
            readings - predicted, graph, Observation(GaussianNoise(level))
        )
        return Estimate(predicted + rest.values, rest.error)


def _regress(details: Tensor) -> tuple[Tensor, Tensor]:
    """The slopes [c, c] of each channel on the others, and the details [N, c] without gaps.

    A detail is a reading less its neighbours' mean. Smooth signals correlate by chance, and their
    details do not.
    """
    is_read, known = details.isfinite().double(), details.nan_to_num()
    count, power = is_read.T @ is_read, known.square().T @ is_read
    correlation = (count >= MIN_PAIRS) * (known.T @ known / (power * power.T).sqrt()).nan_to_num()
    by_chance = CHANCE_POWER * (1 - correlation.square()).square()
    correlation = (
        correlation * (1 - by_chance / (count * correlation.square())).clamp(min=0).nan_to_num()
    )
    values, axes = torch.linalg.eigh(correlation.fill_diagonal_(1))
    # Each pair is read at other nodes, so the eigenvalues are off. A negative one shows how far.
    precision = axes / values.clamp(min=max(MIN_EIGENVALUE, -2 * float(values[0]))) @ axes.T
    scale = (power.diagonal() / count.diagonal()).nan_to_num().sqrt()
    scale = scale.where(scale > 0, 1)
    filled = scale * fill_from_precision(precision, details / scale)
    slopes = (-precision / precision.diagonal()).fill_diagonal_(0)
    return slopes * scale / scale[:, None], filled
