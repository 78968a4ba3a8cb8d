"""Wiener estimates: what the readings say of the signal, joined with a prior on its smoothness."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from pyg_glct.denoising.any_graph.neighbours import Edges, Neighbours
from pyg_glct.graph.devices import precise
from pyg_glct.graph.graph import Graph, PerGraph
from pyg_glct.observation.observation import Observation, per_node
from pyg_glct.spectral.recognition import graph_on
from pyg_glct.wiener.solve import solve

# Noise counts as lying within these shares of the readings' spread, which single precision can tell
# apart. Under gaps or a G it must also have digits left for what the readings do not settle.
MIN_NOISE, MIN_NOISE_IN_SOLVE, MAX_NOISE = 1e-6, 1e-4, 1e6
# A reading with more than this many times the usual noise counts less toward the offset and scale.
USUAL_NOISE_RANGE = 3.0
# G is blind to a constant, as differences are, if it keeps less than this share of its power.
# Rounding G's entries to single precision leaves about a hundredth of that.
BLIND_TO_OFFSET = 1e-12
# Tikhonov's estimate expects neighbours to differ by about half of the signal's deviation.
PILOT_STIFFNESS = 4.0
# Each node is also drawn to the signal's mean, with this share of the stiffness. That settles the
# nodes which no reading reaches.
RIDGE = 1e-3
PILOT_TOLERANCE, PILOT_STEPS = 1e-4, 200
ROUNDING = 1e-5  # two sums count as equal if they differ by less than this share


@dataclass(frozen=True)
class Likelihood:
    """The signal is `offset + scale * x`, for an x of about zero mean and unit deviation.

    The offset and the scale are those of each snapshot, graph and channel. They are found in double
    precision, so that a large offset costs no digits.
    """

    observation: Observation  # for its G
    per_graph: PerGraph  # over the nodes
    per_reading: PerGraph
    readings: Tensor  # [*, M, C], as they would be of x, with 0 at the gaps
    weight: Tensor  # [*, M, C], one over the noise's power, and 0 at the gaps
    noise_share: Tensor  # [*, M, C], below 1 where the noise is less than `weight` takes it for
    is_direct: Tensor  # [*, graphs, C], whether every node has a reading of its own
    is_read: Tensor  # [*, graphs, C], whether there is any reading
    offset: Tensor  # [*, graphs, C]
    scale: Tensor  # [*, graphs, C]

    @classmethod
    def of(
        cls, readings: Tensor, graph: Graph, observation: Observation, dtype: torch.dtype
    ) -> "Likelihood":
        readings, per_graph = precise(readings), PerGraph.of(graph.batch)
        per_reading, is_present = observation.per_reading(per_graph), ~readings.isnan()
        constant = row_power = readings.new_ones(1, 1)  # what G makes of a signal of ones
        if observation.degradation is not None:
            constant = observation.degrade(readings.new_ones(graph.num_nodes, 1))
            row_power = per_node(observation.degradation.row_power, readings)
            is_present = is_present & (row_power > 0)
        present, spread = is_present.to(readings.dtype), per_reading.spread
        noise = torch.where(is_present, observation.level(readings, graph), 1)
        readings = torch.where(is_present, readings, 0)

        usual_noise = spread(per_reading.mean(noise.log(), present).exp())
        trust = present * (USUAL_NOISE_RANGE * usual_noise / noise).clamp(max=1).square()
        power = per_reading.sum(trust * constant.square())
        sees_offset = power > BLIND_TO_OFFSET * per_reading.sum(trust * row_power)
        offset = per_reading.sum(trust * constant * readings) / power.where(sees_offset, torch.inf)
        readings = present * (readings - constant * spread(offset))

        # The readings are larger than the signal by the gain of G. For a mean of nodes that is the
        # sum of its row. Entries of both signs cancel, and the row's length is then the guide.
        is_read = per_reading.sum(present) > 0
        gain = per_reading.mean(constant.square().maximum(row_power), present)
        gain = torch.where(is_read, gain, 1).sqrt()
        scale = torch.where(is_read, per_reading.mean(readings.abs() + noise, trust), 1) / gain

        is_direct = (per_reading.sum(1 - present) == 0) & observation.is_direct
        least = gain * torch.where(is_direct, MIN_NOISE, MIN_NOISE_IN_SOLVE)
        readings, noise = readings / spread(scale), noise / spread(scale)
        counted = noise.maximum(spread(least)).minimum(spread(gain * MAX_NOISE))
        weight, noise_share = present / counted.square(), (noise / counted).clamp(max=1)
        by_reading = readings.to(dtype), weight.to(dtype), noise_share.to(dtype)
        by_graph = is_direct, is_read, offset, scale
        return cls(observation, per_graph, per_reading, *by_reading, *by_graph)

    @cached_property
    def is_all_direct(self) -> bool:
        return bool(self.is_direct.all())

    def gradient(self, x: Tensor) -> Tensor:
        """GᵀW(y − Gx): how strongly the readings draw each node away from this estimate."""
        return self.observation.adjoint(self.weight * (self.readings - self.observation.degrade(x)))

    def gram(self, x: Tensor) -> Tensor:
        """GᵀWGx."""
        return self.observation.adjoint(self.weight * self.observation.degrade(x))

    def misfit(self, x: Tensor) -> Tensor:
        """The mean square of y − Gx in each graph, over the noise's."""
        squares = self.weight * (self.readings - self.observation.degrade(x)).square()
        return self.per_reading.mean(squares, self.weight.sign().detach())

    @cached_property
    def precision(self) -> Tensor:
        """The diagonal of GᵀWG: how well the readings would fix a node if the rest were known."""
        return self.observation.gram_diagonal(self.weight)

    @cached_property
    def gram_of_ones(self) -> Tensor:
        """The sums of the rows of GᵀWG. They exceed its diagonal where G averages nodes."""
        return self.gram(torch.ones_like(self.precision))

    def in_original_units(self, x: Tensor, readings: Tensor) -> Tensor:
        """Undoes the offset and the scale. `readings` are those that the caller gave."""
        spread, dtype = self.per_graph.spread, self.scale.dtype
        restored = spread(self.offset) + spread(self.scale) * x.to(dtype)
        if self.observation.is_direct:  # a reading that is left alone then keeps all its digits
            move = self.noise_share * (x - self.readings)
            moved = readings.nan_to_num() + spread(self.scale) * move.to(dtype)
            restored = torch.where(readings.isnan(), restored, moved)
        return restored.to(readings.dtype)


@dataclass(frozen=True)
class SmoothnessPrior:
    """The penalty Σ stiffness·(xᵢ − xⱼ)² over the edges, plus Σ precision·(xᵢ − mean)²."""

    edges: Edges
    stiffness: Tensor  # [*, E, C]
    precision: Tensor  # [*, N, C]
    mean: Tensor  # [*, N, C]

    def estimate(self, data: Likelihood, start: Tensor, tolerance: float, steps: int) -> Tensor:
        def penalty(x: Tensor) -> Tensor:
            return self.edges.laplacian(x, self.stiffness) + self.precision * x

        def system(x: Tensor) -> Tensor:
            return data.gram(x) + penalty(x)

        target = data.gradient(start) + self.precision * self.mean - penalty(start)
        diagonal = data.precision + self.edges.total.transposed(self.stiffness) + self.precision
        return start + solve(system, target, diagonal, data.per_graph, tolerance, steps)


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
    smooth, precision = tikhonov(data, edges), data.precision
    if data.observation.is_direct:
        return torch.where(precision > 0, data.readings, smooth)
    is_read_alone = (data.gram_of_ones - precision).abs() < ROUNDING * precision
    return smooth + data.gradient(smooth) / torch.where(is_read_alone, precision, torch.inf)


def smooth_estimate(readings: Tensor, graph: Graph, observation: Observation) -> Tensor:
    """Tikhonov's estimate as a model, which needs no training."""
    graph = graph_on(graph, readings.device)
    dtype = torch.promote_types(readings.dtype, torch.float32)
    data = Likelihood.of(readings, graph, observation, dtype)
    edges = Neighbours.find(graph, data.readings, with_edges=True).edges
    assert edges is not None
    return data.in_original_units(tikhonov(data, edges), readings)
