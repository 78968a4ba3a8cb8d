"""Wiener estimates: what the readings say of the signal, joined with a prior on its smoothness."""

from dataclasses import dataclass, fields
from functools import cached_property

import torch
from torch import Tensor

from pyg_glct.denoising.any_graph.neighbours import Edges
from pyg_glct.graph.devices import precise
from pyg_glct.graph.graph import Graph, PerGraph
from pyg_glct.observation.observation import Observation, per_node
from pyg_glct.wiener.solve import solve

# Noise counts as lying within these shares of the readings' spread, which single precision can tell
# apart. Under gaps or a G it must also have digits left for what the readings do not settle.
MIN_NOISE, MIN_NOISE_IN_SOLVE, MAX_NOISE = 1e-6, 1e-4, 1e6
# A reading with more than this many times the usual noise counts less toward the offset and scale.
USUAL_NOISE_RANGE = 3.0
# A reading is weak if it has more than this many times the noise of the best tenth of the readings.
# A few exact readings then do not make all the others weak, and many useless ones hide no good one.
WEAK_NOISE_RANGE, BEST_SHARE = 4.0, 0.1
# G is blind to a constant, as differences are, if it keeps less than this share of its power.
# Rounding G's entries to single precision leaves about a hundredth of that.
BLIND_TO_OFFSET = 1e-12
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
    trust: Tensor | None  # [*, M, C], below 1 for a weak reading; None if none is taken for weak
    is_direct: Tensor  # [*, graphs, C], whether every node has its own reading, and none is weak
    is_read: Tensor  # [*, graphs, C], whether there is any reading
    offset: Tensor  # [*, graphs, C]
    scale: Tensor  # [*, graphs, C]

    @classmethod
    def of(
        cls,
        readings: Tensor,
        graph: Graph,
        observation: Observation,
        dtype: torch.dtype,
        finds_weak: bool = False,
    ) -> "Likelihood":
        readings, per_graph = precise(readings), PerGraph.of(graph.batch)
        per_reading, is_present = observation.per_reading(per_graph), ~readings.isnan()
        constant = row_power = readings.new_ones(1, 1)  # what G makes of a signal of ones
        if observation.degradation is not None:
            constant = observation.degrade(readings.new_ones(graph.num_nodes, 1))
            row_power = per_node(observation.degradation.row_power, readings)
            is_present = is_present & (row_power > 0)
        present, spread = is_present.to(readings.dtype), per_reading.spread
        level = observation.level(readings, graph)
        noise, readings = torch.where(is_present, level, 1), torch.where(is_present, readings, 0)

        row_gain = constant.square().maximum(row_power)
        finds_weak = finds_weak and max(level.size(-2), len(row_gain)) > 1
        if finds_weak:
            trust = trust_in((noise / row_gain.sqrt()).where(is_present, torch.nan), per_reading)
        else:
            usual_noise = spread(per_reading.mean(noise.log(), present).exp())
            trust = present * (USUAL_NOISE_RANGE * usual_noise / noise).clamp(max=1).square()
        power = per_reading.sum(trust * constant.square())
        sees_offset = power > BLIND_TO_OFFSET * per_reading.sum(trust * row_power)
        offset = per_reading.sum(trust * constant * readings) / power.where(sees_offset, torch.inf)
        readings = present * (readings - constant * spread(offset))

        # The readings are larger than the signal by the gain of G. For a mean of nodes that is the
        # sum of its row. Entries of both signs cancel, and the row's length is then the guide.
        is_read = per_reading.sum(present) > 0
        gain = per_reading.mean(row_gain, trust if finds_weak else present)
        gain = torch.where(is_read, gain, 1).sqrt()
        scale = torch.where(is_read, per_reading.mean(readings.abs() + noise, trust), 1) / gain

        is_whole = per_reading.sum(1 - (trust if finds_weak else present)) == 0
        is_direct = is_whole & observation.is_direct
        least = gain * torch.where(is_direct, MIN_NOISE, MIN_NOISE_IN_SOLVE)
        readings, noise = readings / spread(scale), noise / spread(scale)
        counted = noise.maximum(spread(least)).minimum(spread(gain * MAX_NOISE))
        weight, noise_share = present / counted.square(), (noise / counted).clamp(max=1)
        by_reading = readings.to(dtype), weight.to(dtype), noise_share.to(dtype)
        has_weak = finds_weak and bool((trust < present).any())
        by_graph = is_direct, is_read, offset, scale
        kept = trust.to(dtype) if has_weak else None
        return cls(observation, per_graph, per_reading, *by_reading, kept, *by_graph)

    def on(self, device: torch.device) -> "Likelihood":
        """On another device, which need not have the precision of the offset and the scale."""
        if device == self.readings.device:
            return self
        parts = {field.name: getattr(self, field.name) for field in fields(self)}
        parts |= {name: parts[name].to(self.readings.dtype) for name in ("offset", "scale")}
        for name, part in parts.items():
            parts[name] = part.to(device) if isinstance(part, Tensor | PerGraph) else part
        return Likelihood(**parts)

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

    @cached_property
    def is_read_alone(self) -> Tensor:
        """[*, N, C], whether a node has readings that no other node enters."""
        return (self.gram_of_ones - self.precision).abs() < ROUNDING * self.precision

    def own_residual(self, x: Tensor) -> Tensor:
        """Each node's own reading less x, and 0 where it has none."""
        return self.gradient(x) / torch.where(self.is_read_alone, self.precision, torch.inf)

    def in_original_units(self, x: Tensor, readings: Tensor) -> Tensor:
        """Undoes the offset and the scale. `readings` are those that the caller gave."""
        spread, dtype = self.per_graph.spread, self.scale.dtype
        restored = spread(self.offset) + spread(self.scale) * x.to(dtype)
        if self.observation.is_direct:  # a reading that is left alone then keeps all its digits
            move = self.noise_share * (x - self.readings)
            moved = readings.nan_to_num() + spread(self.scale) * move.to(dtype)
            restored = torch.where(readings.isnan(), restored, moved)
        return restored.to(readings.dtype)

    def error_in_original_units(self, error: Tensor) -> Tensor:
        """It is infinite in a graph that has no reading."""
        if self.observation.is_direct:
            error = error * self.noise_share.where(self.weight > 0, 1)
        return error * self.per_graph.spread(self.scale.where(self.is_read, torch.inf))


def trust_in(noise: Tensor, per_reading: PerGraph) -> Tensor:
    """1 for most readings, less for weak ones, and 0 where the level [*, M, C] is NaN."""
    best = per_reading.spread(per_reading.quantile(noise.detach(), BEST_SHARE))
    return (WEAK_NOISE_RANGE * best / noise.detach()).clamp(max=1).square().nan_to_num()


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
