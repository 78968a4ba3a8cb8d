"""The Wiener filter and the network as one model of one channel."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from pyg_glct.denoising.any_graph.neighbours import Neighbours
from pyg_glct.denoising.any_graph.wiener import Likelihood
from pyg_glct.denoising.estimate import Estimate
from pyg_glct.denoising.wiener_first.consistency import meet_readings
from pyg_glct.denoising.wiener_first.coverage import (
    is_piece_read,
    mixes_far_nodes,
    network_share,
    readings_per_node,
)
from pyg_glct.denoising.wiener_first.screening import spikes_in, without_misleading
from pyg_glct.denoising.wrappers import Estimator
from pyg_glct.estimation.evidence import Variances
from pyg_glct.estimation.trend import Trend
from pyg_glct.graph.graph import Graph, PerGraph
from pyg_glct.observation.batch import SignalBatch
from pyg_glct.observation.observation import GaussianNoise, Observation, like
from pyg_glct.spectral.recognition import graph_on

# Where readings mix nodes, the network's short solves in single precision fail below this share of
# the readings' spread. It is told of that much noise, and a last solve makes up the difference.
# Sums of far-flung nodes are much harder to solve for than a blur.
MIN_NOISE_IF_FAR, MIN_NOISE_IF_LOCAL = 0.03, 0.001
# In a graph of more nodes than this, holes are filled from the nodes within so many hops of them.
# If those make up more than this share, the whole graph's eigenvectors are fine enough.
MAX_WHOLE_NODES, HALO_HOPS, MAX_HOLE_SHARE = 2_000, 16, 0.1
HELD_OUT = 5  # one reading in this many judges between the two estimates
MIN_JUDGES = 8
MAX_OWN_ERROR = 1.2  # times a reading's level; smoothing can do a lone outlier some harm


@dataclass(frozen=True)
class WienerFirst(Estimator):
    """The Wiener filter gives a trend, and the network restores what that leaves of the readings.

    Among dense readings the network does better on the signal itself, whose edges and floors it can
    then see. There the trend is only what the covariates explain, and needs no eigenvectors if
    there are none. Between the two cases, the two estimates are blended.
    """

    network: Estimator
    covariates: Tensor | None = None  # [N, P]

    def estimate(self, readings: Tensor, graph: Graph, observation: Observation) -> Estimate:
        observation = observation.with_levels(readings, graph)
        spikes = spikes_in(readings, graph, observation)
        usual = readings if spikes is None else readings - spikes
        values, error = self._estimate(
            SignalBatch(usual, graph, observation, covariates=self.covariates)
        )
        values = meet_readings(values, readings, graph, observation)
        error = None if error is None else _within_reason(error, values, usual, graph, observation)
        return Estimate(values if spikes is None else values + spikes, error)

    def _estimate(self, batch: SignalBatch) -> Estimate:
        share = network_share(without_misleading(*batch.inputs), batch.graph, batch.observation)
        graphs = () if batch.observation.is_direct else batch.by_graph()
        is_mixed = any(mixes_far_nodes(part.graph, part.observation) for _, part in graphs)
        if share is None and self.covariates is None and not is_mixed:
            return self._corrected(batch, None)
        values = batch.signals.new_zeros(len(batch.signals), batch.graph.num_nodes, 1)
        errors = torch.zeros_like(values)
        share = torch.ones_like(values) if share is None else like(share, values)
        for place, snapshot in batch.one_by_one():
            values[place], error = self._of_snapshot(snapshot, share[place])
            if error is not None:
                errors[place] = error
        return Estimate(values, None if error is None else errors)

    def _of_snapshot(self, snapshot: SignalBatch, share: Tensor) -> Estimate:
        if not snapshot.signals.isfinite().any():
            return self._corrected(snapshot, None)
        prior, is_mixed = None, mixes_far_nodes(snapshot.graph, snapshot.observation)
        if share.any() and is_mixed:
            weight, prior = self._validate(snapshot)
            share = weight * share
        if not share.any():
            return self._wiener_first(snapshot, Trend.fit(snapshot, prior))
        trend = None if snapshot.covariates is None else Trend.fit(snapshot, prior)
        alone = self._corrected(snapshot, None if trend is None else trend.explained(snapshot))
        if (share == 1).all() and (alone.error is None or not is_mixed):
            return alone
        if (nodes := _around_holes(snapshot, share)) is None:
            first = self._wiener_first(snapshot, trend or Trend.fit(snapshot, prior))
        else:
            hole = snapshot.among(nodes)
            filled = self._wiener_first(hole, Trend.fit(hole))
            first = alone.merge(filled, lambda whole, part: whole.index_copy(1, nodes, part))
        values, error = first.merge(
            alone, lambda far, near: near.where(share == 1, (1 - share) * far + share * near)
        )
        # The network does not know what rays fail to see, so its own error is too small there.
        return Estimate(values, first.error if is_mixed else error)

    def _wiener_first(self, snapshot: SignalBatch, trend: Trend) -> Estimate:
        values, error = self._corrected(snapshot, trend.mean)
        if error is None:
            return Estimate(values)
        # The prior is itself estimated, which widens the band as Student's t does.
        count = int(snapshot.signals.isfinite().sum())
        if count <= 2:
            return Estimate(values, error + torch.inf)
        power = error.square() + like(trend.variance, error)[:, None]
        return Estimate(values, (power * count / (count - 2)).sqrt())

    def _corrected(self, batch: SignalBatch, trend: Tensor | None) -> Estimate:
        """The trend [N], plus the network's estimate from what it leaves of the readings."""
        readings, graph, observation = without_misleading(*batch.inputs), *batch.inputs[1:]
        if trend is not None:
            trend = like(trend, readings)[:, None]
            readings = readings - observation.degrade(trend)
        values, error = self.network.estimate(
            readings, graph, _solvable(readings, graph, observation)
        )
        return Estimate(values if trend is None else values + trend, error)

    @torch.no_grad()
    def _validate(self, snapshot: SignalBatch) -> tuple[float, Variances | None]:
        """The network's share, and the prior that was fitted on the way.

        Under rays, the network wins on sharp shapes and the filter on smooth fields. So readings
        that are held out weigh the two. Where they cannot tell, the share is a half.
        """
        readings, observation = snapshot.signals, snapshot.observation
        place = torch.arange(readings.size(1), device=readings.device)[:, None]
        is_held = (place % HELD_OUT == 0) & readings.isfinite()
        if is_held.sum() < MIN_JUDGES or is_held.sum() == readings.isfinite().sum():
            return 0.0, None
        rest = replace(snapshot, signals=readings.masked_fill(is_held, torch.nan))
        trend = Trend.fit(rest)
        trends = trend.mean, None if rest.covariates is None else trend.explained(rest)
        first, alone = (observation.degrade(self._corrected(rest, own).values) for own in trends)
        miss, change = (readings - first)[is_held], (alone - first)[is_held]
        weight = 1 / (snapshot.level.expand_as(readings)[is_held].square() + miss.square().median())
        power = (weight * change.square()).sum()
        best = (weight * change * miss).sum() / power
        variance = (weight * change * (miss - best * change)).square().sum() / power**2
        share = 0.5 + (best - 0.5) / (1 + 4 * variance)
        return float(share.nan_to_num(0.5).clamp(0, 1)), trend.prior


def _within_reason(
    error: Tensor, values: Tensor, readings: Tensor, graph: Graph, observation: Observation
) -> Tensor:
    """A node's own reading bounds its error. One that no reading reaches may be like any other."""
    if not observation.is_direct or readings.isnan().any():
        graph = graph_on(graph, values.device)
        is_reached = is_piece_read(readings_per_node(readings, observation), graph)
        per_graph, weight = PerGraph.of(graph.batch), is_reached.to(values.dtype)
        centred = values - per_graph.spread(per_graph.mean(values, weight))
        spread = per_graph.spread(per_graph.mean(centred.square(), weight)).sqrt()
        error = error.where(is_reached, error.maximum(spread))
    if not observation.is_direct:
        return error
    own = MAX_OWN_ERROR * observation.level(readings, graph)
    return error.where(readings.isnan(), error.minimum(own))


def _solvable(readings: Tensor, graph: Graph, observation: Observation) -> Observation:
    if (degradation := observation.degradation) is None or not degradation.mixes_nodes:
        return observation
    # A Batch comes here whole only if all its graphs are read locally.
    is_far = graph.batch is None and mixes_far_nodes(graph, observation)
    inputs = readings.detach(), graph_on(graph, readings.device), observation
    data = Likelihood.of(*inputs, readings.dtype, finds_weak=True)
    spread = like(data.per_reading.spread(data.scale), readings) * observation.gain(readings, graph)
    least = (MIN_NOISE_IF_FAR if is_far else MIN_NOISE_IF_LOCAL) * spread
    level = observation.level(readings, graph).maximum(least)
    return Observation(GaussianNoise(level), degradation)


def _around_holes(snapshot: SignalBatch, share: Tensor) -> Tensor | None:
    """The nodes near those that need the filter, if they are a small part of a large graph."""
    if not snapshot.observation.is_direct or snapshot.graph.num_nodes <= MAX_WHOLE_NODES:
        return None
    is_near = (share < 1).float()
    average = Neighbours.find(graph_on(snapshot.graph, share.device), is_near, True).average
    for _ in range(HALO_HOPS):
        is_near = (is_near + average(is_near) > 0).float()
    nodes = is_near.flatten().nonzero()[:, 0]
    is_small = is_near.mean() < MAX_HOLE_SHARE
    return nodes if is_small and snapshot.signals[:, nodes].isfinite().any() else None
