"""The first estimate, from which the network starts: the readings, or Tikhonov's estimate."""

from dataclasses import replace

import torch
from torch import Tensor

from pyg_glct.denoising.any_graph.neighbours import Edges, Neighbours
from pyg_glct.denoising.any_graph.wiener import Likelihood, SmoothnessPrior
from pyg_glct.graph.graph import Graph
from pyg_glct.observation.observation import Observation
from pyg_glct.spectral.recognition import graph_on

# Tikhonov's estimate expects neighbours to differ by about half of the signal's deviation.
PILOT_STIFFNESS = 4.0
# Each node is also drawn to the signal's mean, with this share of the stiffness. That settles the
# nodes which no reading reaches.
RIDGE = 1e-3
PILOT_TOLERANCE, PILOT_STEPS = 1e-4, 200
VARIOGRAM_ROUNDS = 3  # of reweighting; each brings the estimate an order of magnitude nearer
# A weak reading that lies this many of its deviations from the pilot is no accident.
TELLING_DEVIATIONS = 5.0


def tikhonov(data: Likelihood, edges: Edges) -> Tensor:
    """The smooth signal that fits the readings."""
    zeros, stiffness = torch.zeros_like(data.precision), PILOT_STIFFNESS * edges.weight
    prior = SmoothnessPrior(edges, stiffness, zeros + PILOT_STIFFNESS * RIDGE, zeros)
    # Very precise readings would dwarf the rest of the residual, and end the solve too soon. So it
    # starts from each node's own evidence, which settles those that are read directly.
    gain = data.gram_of_ones.abs().maximum(data.precision) + PILOT_STIFFNESS
    return prior.estimate(data, data.gradient(zeros) / gain, PILOT_TOLERANCE, PILOT_STEPS)


def find_pilot(data: Likelihood, edges: Edges) -> Tensor:
    """A node's own reading, where it has one, and Tikhonov's estimate elsewhere.

    A few gaps then change little, even for a network that was trained without any.
    """
    if data.is_all_direct:
        return data.readings
    if data.trust is not None:
        return _pilot_among_weak_readings(data, data.trust, edges)
    smooth = tikhonov(data, edges)
    if data.observation.is_direct:
        return torch.where(data.precision > 0, data.readings, smooth)
    return smooth + data.own_residual(smooth)


def _pilot_among_weak_readings(data: Likelihood, trust: Tensor, edges: Edges) -> Tensor:
    """A weak reading counts only as far as its neighbours leave room, and a useless one is a gap.

    Where neighbours differ less than Tikhonov's stiffness expects, a weak reading weighs that much
    less against them.
    """
    room = (PILOT_STIFFNESS * _variogram(data, edges)).clamp(max=1)
    weight = data.weight * trust.maximum(data.per_reading.spread(room))
    smooth = tikhonov(replace(data, weight=weight), edges)
    residual, precision = data.own_residual(smooth), data.precision
    trusted = data.observation.gram_diagonal(trust * data.weight)
    share = trusted / precision.where(precision > 0, 1)
    surprise = (residual.square() * precision / TELLING_DEVIATIONS**2).clamp(min=1)
    return smooth + share.maximum(1 - 1 / surprise) * residual


@torch.no_grad()
def _variogram(data: Likelihood, edges: Edges) -> Tensor:
    """[*, graphs, C]: half the mean square of the signal's differences across the edges.

    Each edge between two readings counts by its precision. The estimate is kept above its own
    standard error, so it is large where there are few such edges.
    """
    per_graph, is_read = data.per_graph, data.is_read_alone
    readings = data.own_residual(torch.zeros_like(data.precision))
    noise = edges.total(1 / data.precision.where(is_read, torch.inf)) / 2
    excess = edges.difference(readings).square() / 2 - noise
    counts = edges.total(is_read.to(noise.dtype)) == 2
    variogram = torch.ones_like(per_graph.sum(readings))
    for _ in range(VARIOGRAM_ROUNDS):
        expected = noise + edges.total(per_graph.spread(variogram).expand_as(readings)) / 2
        weight = counts * edges.weight / expected.square()
        total, found = (per_graph.sum(edges.total.transposed(v)) for v in (weight, weight * excess))
        total = total.clamp(min=1)
        variogram = (found / total).maximum(total.rsqrt())
    return variogram


def smooth_estimate(readings: Tensor, graph: Graph, observation: Observation) -> Tensor:
    """Tikhonov's estimate as a model, which needs no training."""
    graph = graph_on(graph, readings.device)
    dtype = torch.promote_types(readings.dtype, torch.float32)
    data = Likelihood.of(readings, graph, observation, dtype)
    edges = Neighbours.find(graph, data.readings, with_edges=True).edges
    assert edges is not None
    return data.in_original_units(tikhonov(data, edges), readings)
