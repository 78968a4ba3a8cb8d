"""How readings come from a signal: y = Gx + n."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import torch
from torch import Tensor

from pyg_glct.graph.averaging import neighbour_mean
from pyg_glct.graph.graph import Graph
from pyg_glct.observation.degradation import Degradation
from pyg_glct.observation.noise import Noise

# The rounds of averaging behind a rough estimate. With fewer, a count that is high by chance is
# also taken for a noisy one, and results come out too low.
ROUGH_ROUNDS = 3


@dataclass(frozen=True)
class Observation:
    """Signals are [S, N, C] and readings are [S, M, C], or a PyG Batch of those, end to end.

    A gap is a reading that G dropped. It differs by snapshot, so it is a NaN in the readings.
    """

    noise: Noise | None = None  # None while it is not known
    degradation: Degradation | None = None  # None stands for the identity

    @property
    def known_noise(self) -> Noise:
        if self.noise is None:
            raise ValueError(
                "Without clean targets the denoiser needs the noise level. Pass noise_std to "
                "GLCTDenoiser, or fit it first, which estimates the level."
            )
        return self.noise

    def scaled(self, factor: float) -> "Observation":
        return replace(self, noise=self.known_noise.scaled(factor))

    def degrade(self, signals: Tensor) -> Tensor:
        """Gx."""
        if self.degradation is None:
            return signals
        return _by_snapshot(self.degradation, signals, self.degradation.shape[1])

    def adjoint(self, readings: Tensor) -> Tensor:
        """Gᵀy."""
        if self.degradation is None:
            return readings
        return _by_snapshot(self.degradation.adjoint, readings, self.degradation.shape[0])

    def degradation_on(self, graph: Graph) -> Degradation | None:
        """G for all the snapshots that this graph holds."""
        own = self.degradation
        return own and own.repeat(graph.num_nodes // own.shape[1])

    def level(self, readings: Tensor, graph: Graph) -> Tensor:
        """The noise's deviation, in a shape that broadcasts to the readings."""
        return self.known_noise.level(readings, partial(self._expected, readings, graph))

    def level_on_nodes(self, std: Tensor) -> Tensor:
        """From the readings' levels [1 or M, C], that of a direct reading of the best-read node."""
        if self.degradation is None:
            return std
        weight = std.expand(self.degradation.shape[0], -1) ** -2
        return self.degradation.gram_diagonal(weight).amax(dim=0, keepdim=True).rsqrt()

    def _expected(self, readings: Tensor, graph: Graph) -> Tensor:
        """A rough Gx: the mean of the readings nearby. It assumes that G has no negative entry."""
        present = readings.isfinite().to(readings.dtype)
        gain = self.degrade(torch.ones_like(self.adjoint(present)))
        sums = self.adjoint(torch.cat([readings.nan_to_num(), present * gain], dim=-1))
        average = neighbour_mean(graph, sums)
        for _ in range(ROUGH_ROUNDS):
            sums = (sums + average(sums)) / 2
        total, weight = sums.chunk(2, dim=-1)
        return self.degrade(total / weight.where(weight > 0, 1))


def _by_snapshot(product: Callable[[Tensor], Tensor], values: Tensor, size: int) -> Tensor:
    return product(values.unflatten(-2, (-1, size))).flatten(-3, -2)
