"""How readings come from a signal, y = Gx + n, and the kinds of noise n.

Signals are [S, N, C] and readings are [S, M, C], or a PyG Batch of those, end to end.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Self

import numpy as np
import torch
from torch import Tensor

from pyg_glct.graph.averaging import diffused, neighbour_mean
from pyg_glct.graph.checks import check_choice
from pyg_glct.graph.devices import HOST
from pyg_glct.graph.graph import Graph, PerGraph
from pyg_glct.observation.degradation import Degradation
from pyg_glct.observation.draws import Draws
from pyg_glct.spectral.recognition import graph_on

# Where no count is seen nearby, the rate is still taken to be this much, and not exactly 0.
MIN_RATE = 0.1
# The rounds of averaging behind a rough rate. With fewer, a count that is high by chance is also
# taken for a noisy one, and results come out too low.
RATE_ROUNDS = 3


@dataclass(frozen=True)
class GaussianNoise:
    """Independent noise whose level does not depend on the signal."""

    name: ClassVar[str] = "gaussian"
    std: Tensor  # [1 or M, 1 or C], or with an axis for the snapshots before those

    def add(self, exact: Tensor, draws: Draws) -> Tensor:
        return exact + per_node(self.std, exact) * draws.normal(exact)

    def scaled(self, factor: float) -> Self:
        """The same kind of noise, with this many times the deviation."""
        return replace(self, std=factor * self.std)


@dataclass(frozen=True)
class PoissonNoise:
    """Each reading is a count, whose variance equals its mean."""

    name: ClassVar[str] = "poisson"
    std: Tensor  # the deviation at the mean rate, which is all that a linear filter can use
    count: float = 1.0  # what one event adds to a reading

    def add(self, exact: Tensor, draws: Draws) -> Tensor:
        if (exact < 0).any():
            raise ValueError(
                "With noise='poisson' the clean signals are mean counts, but some are negative. "
                "Pass rates of 0 or more, or use noise='gaussian'."
            )
        counts = draws(lambda rng, rate: rng.poisson(np.nan_to_num(rate)), exact / self.count)
        return torch.where(exact.isnan(), exact, self.count * counts)

    def scaled(self, factor: float) -> Self:
        return replace(self, std=factor * self.std, count=factor**2 * self.count)


Noise = GaussianNoise | PoissonNoise
NOISES: dict[str, type[Noise]] = {"gaussian": GaussianNoise, "poisson": PoissonNoise}
# Where the noise is known from: the caller, the pairs, or noisy readings that came with no targets.
NoiseOrigin = Literal["stated", "pairs", "readings"]


@dataclass(frozen=True)
class Observation:
    """A gap is a reading that G dropped. It differs by snapshot, so it is a NaN in the readings."""

    noise: Noise | None = None  # None while it is not known
    degradation: Degradation | None = None  # None stands for the identity
    levels: Tensor | None = None  # each reading's deviation, once `with_levels` has fixed it

    @property
    def is_direct(self) -> bool:
        """Whether each reading is that of one node."""
        return self.degradation is None

    @property
    def is_counted(self) -> bool:
        return isinstance(self.noise, PoissonNoise)

    @property
    def has_exact_readings(self) -> bool:
        return self.noise is not None and bool((self.noise.std == 0).any())

    @property
    def known_noise(self) -> Noise:
        if self.noise is None:
            raise ValueError(
                "Without clean targets the denoiser needs the noise level. Pass noise_std to "
                "GLCTDenoiser, or fit it first, which estimates the level."
            )
        return self.noise

    @property
    def std(self) -> Tensor:
        return self.known_noise.std

    def count_readings(self, num_nodes: int | None) -> int | None:
        """In a snapshot of so many nodes."""
        return num_nodes if self.degradation is None else self.degradation.shape[0]

    def degrade(self, signals: Tensor) -> Tensor:
        """Gx."""
        return signals if self.degradation is None else self.degradation(signals)

    def adjoint(self, readings: Tensor) -> Tensor:
        """Gᵀy."""
        return readings if self.degradation is None else self.degradation.adjoint(readings)

    def gram_diagonal(self, weight: Tensor) -> Tensor:
        """The diagonal of GᵀWG, where W holds a weight for each reading."""
        return weight if self.degradation is None else self.degradation.gram_diagonal(weight)

    def gain(self, readings: Tensor, graph: Graph) -> Tensor:
        """How much larger than the signal each reading is, as [1 or M, 1].

        For a mean of nodes that is the sum of its row. Entries of both signs cancel, and the row's
        length is then the guide.
        """
        if self.degradation is None:
            return readings.new_ones(1, 1)
        constant = self.degradation(readings.new_ones(graph.num_nodes, 1))
        return constant.abs().maximum(per_node(self.degradation.row_power, readings).sqrt())

    def per_reading(self, per_graph: PerGraph) -> PerGraph:
        """The graph of each reading, from that of each node."""
        if self.degradation is None or per_graph.batch is None:
            return per_graph
        return PerGraph(self.degradation.reading_batch(per_graph.batch), per_graph.count)

    def level(self, readings: Tensor, graph: Graph) -> Tensor:
        """The noise's deviation, in a shape that broadcasts to the readings."""
        if self.levels is not None:
            return like(self.levels, readings)
        if isinstance(self.noise, PoissonNoise):
            return (self.noise.count * self._rough_rates(readings, graph)).sqrt()
        return per_node(self.std, readings)

    def level_on_nodes(self, std: Tensor) -> Tensor:
        """From the readings' levels, that of a direct reading of the best-read node."""
        if self.degradation is None:
            return std
        weight = std.tile(1 if std.size(-2) > 1 else self.degradation.shape[0], 1) ** -2
        size = self.degradation.shape[1]  # a Batch may have levels for each of its snapshots
        level = self.gram_diagonal(weight).unflatten(-2, (-1, size)).amax(dim=-2).rsqrt()
        return level if level.size(-2) == 1 else level.repeat_interleave(size, dim=-2)

    def with_levels(self, readings: Tensor, graph: Graph) -> "Observation":
        """A count's level follows from the readings, so it is fixed before those are changed."""
        return replace(self, levels=self.level(readings, graph))

    def map_levels(self, change: Callable[[Tensor], Tensor]) -> "Observation":
        """Follows a change of the readings' units or layout."""
        noise = self.noise and replace(self.noise, std=change(self.noise.std))
        levels = None if self.levels is None else change(self.levels)
        return Observation(noise, self.degradation, levels)

    def of_snapshots(self, rows: slice | Tensor) -> "Observation":
        return self.map_levels(lambda std: std[rows] if std.dim() > 2 and len(std) > 1 else std)

    def _rough_rates(self, counts: Tensor, graph: Graph) -> Tensor:
        """The mean of the counts nearby. It assumes that G has no negative entry."""
        present = counts.isfinite().to(counts.dtype)
        gain = self.degrade(torch.ones_like(self.adjoint(present)))
        sums = self.adjoint(torch.cat([counts.nan_to_num(), present * gain], dim=-1))
        average = neighbour_mean(graph_on(graph, sums.device), sums)
        total, weight = diffused(sums, average, RATE_ROUNDS).chunk(2, dim=-1)
        return self.degrade(total / weight.where(weight > 0, 1)).clamp(min=MIN_RATE)


def read_noise(name: str, std: Tensor | None, has_level: bool) -> Noise | None:
    """The noise that the arguments state. `has_level` is whether they give any level."""
    if name == "gaussian":
        return None if std is None else GaussianNoise(std)
    check_choice("noise", name, NOISES)
    if has_level:
        raise ValueError("Poisson counts set their own level. Drop 'noise_std' and 'noise_range'.")
    return PoissonNoise(torch.ones(1, 1, dtype=torch.float64, device=HOST))


def holds_counts(readings: Tensor) -> bool:
    present = readings.nan_to_num()
    return bool(((present >= 0) & (present == present.round())).all())


def check_counts(readings: Tensor) -> None:
    if not holds_counts(readings):
        raise ValueError(
            "With noise='poisson' the readings must be counts: whole numbers of 0 or more, with "
            "NaN for a gap. Undo any scaling, or use noise='gaussian' with a 'noise_std'."
        )


def like(values: Tensor, signals: Tensor) -> Tensor:
    """The cast takes place on the host, because not every device has float64."""
    if signals.is_cpu:
        return values.cpu().to(signals.dtype)
    return values.to(signals.dtype).to(signals.device)


def per_node(table: Tensor, signals: Tensor) -> Tensor:
    """A table with one row, or a row for each node, beside signals or a Batch of them."""
    table, rows = like(table, signals), table.size(-2)
    return table if rows in (1, signals.size(-2)) else table.tile(signals.size(-2) // rows, 1)
