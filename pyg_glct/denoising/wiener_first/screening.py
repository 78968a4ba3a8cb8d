"""Readings that would mislead a model of the whole graph: very noisy ones, and lone spikes."""

import torch
from torch import Tensor

from pyg_glct.denoising.any_graph.neighbours import Neighbours
from pyg_glct.denoising.any_graph.pilot import TELLING_DEVIATIONS
from pyg_glct.denoising.any_graph.wiener import BEST_SHARE, WEAK_NOISE_RANGE
from pyg_glct.graph.graph import Graph, PerGraph
from pyg_glct.observation.observation import Observation
from pyg_glct.spectral.recognition import graph_on

USELESS_NOISE = 1e3  # times the signal's deviation; such readings would only cost digits
SPREAD_ROUNDS = 3  # of reweighting the readings by their variance
# All but this share of the readings make up the bulk. A spike lies this many times as far out as
# the bulk does, and as its neighbours do.
OUTER_SHARE, SPIKE_FACTOR = 0.02, 4.0


def without_misleading(readings: Tensor, graph: Graph, observation: Observation) -> Tensor:
    """With gaps for useless readings, and for weak ones that are so many as to pass for usual.

    Here the usual level is that of the readings that tell most, given the signal's own variance.
    """
    if (level := observation.level(readings, graph)).size(-2) == 1:
        return readings
    per_reading = observation.per_reading(PerGraph.of(graph_on(graph, readings.device).batch))
    spread, gain = per_reading.spread, observation.gain(readings, graph)
    is_read = readings.isfinite() & (gain > 0)
    given = (readings.detach() / gain).where(is_read, 0)
    noise = (level.detach() / gain).where(is_read, torch.nan)
    variance = spread(per_reading.quantile(noise, OUTER_SHARE)).square()
    for _ in range(SPREAD_ROUNDS):
        told = (variance / (variance + noise.square())).nan_to_num().square()
        centred = given - spread(per_reading.mean(given, told))
        variance = variance.maximum(spread(per_reading.mean(centred.square(), told)))
    limit = WEAK_NOISE_RANGE * per_reading.mean(noise.nan_to_num(1).log(), told).exp()
    are_many = per_reading.quantile(noise, BEST_SHARE) > limit
    is_weak = noise > spread(limit).maximum(variance.sqrt())
    is_useless = noise > USELESS_NOISE * variance.sqrt()
    return readings.masked_fill(is_useless | (is_weak & spread(are_many)), torch.nan)


def spikes_in(readings: Tensor, graph: Graph, observation: Observation) -> Tensor | None:
    """By how much lone readings stand out, or None if none does. That part is each node's own.

    It would otherwise set the scale of all the gaps, however far away.
    """
    if not observation.is_direct or not (is_gap := readings.isnan()).any():
        return None
    graph = graph_on(graph, readings.device)
    per_graph, given = PerGraph.of(graph.batch), readings.detach()
    spread = per_graph.spread
    centred = given - spread(per_graph.quantile(given, 0.5))
    bulk = spread(per_graph.quantile(size := centred.abs(), 1 - OUTER_SHARE))
    noise = TELLING_DEVIATIONS * observation.level(readings, graph)
    is_far = size > (SPIKE_FACTOR * bulk).maximum(noise)
    if not (is_far := is_far & spread(per_graph.sum(is_gap.float()) > 0)).any():
        return None
    average = Neighbours.find(graph, is_gap.float(), with_edges=True).average
    nearby = (average(size.nan_to_num().float()) / average((~is_gap).float())).nan_to_num()
    return (centred - bulk * centred.sign()).where(is_far & (size > SPIKE_FACTOR * nearby), 0)
