"""The diagonal H. Complex weights are stored as real pairs, which every dtype cast handles."""

import math

import torch
from torch import Tensor

from pyg_glct.graph.tracing import constant
from pyg_glct.nn.lazy import LazyWeight, RevisedWeight
from pyg_glct.spectral import chebyshev
from pyg_glct.spectral.basis import Basis
from pyg_glct.spectral.precision import cast
from pyg_glct.transforms.base import Transform
from pyg_glct.transforms.gft import GFT
from pyg_glct.transforms.parameters import ParameterMatrix

# A narrower layer is often the last, and its outputs, such as classes, should start alike.
WIDE = 32
# A directed layer's even terms, which hold a node's own value, are scaled by this and so learn more
# slowly. At full speed a classifier memorised its training nodes before it had used their edges.
# On the validation nodes of chameleon, all values up to 0.3 did equally well.
DIRECTED_EVEN_GAIN = 0.25
UNPACED_POINTS = 4  # the default order has so many, and learns well at the usual rates


class FreeResponse(LazyWeight):
    """N complex weights per head, shared by the channels: [J, N, 2]."""

    def __init__(self, transform: Transform, heads: int, num_nodes: int, random: bool) -> None:
        super().__init__(heads, num_nodes, 2)
        self.transform, self.random = transform, random

    def start_value(self) -> Tensor:
        if self.random:
            return torch.randn_like(self.weight)
        heads, size, _ = self.weight.shape
        # Only a graph frequency says which coefficients are the smooth ones.
        last = 0 if isinstance(self.transform, GFT) else 1
        gain = torch.linspace(1, last, size, device=self.weight.device) ** 2 / heads
        return torch.stack([gain, torch.zeros_like(gain)], dim=-1)

    def forward(self, dtype: torch.dtype) -> Tensor:
        return cast(self.weight, dtype)

    def gains(self, weight: Tensor, basis: Basis, m: ParameterMatrix) -> Tensor:
        """[G, N, J, 1, 1]."""
        weights = torch.view_as_complex(_tied(weight, m)).T[None, :, :, None, None]
        return self.transform.shape_response(weights, m, basis.relative_frequency)


class CurveResponse(LazyWeight):
    """A curve per head and channel, by its values at P Chebyshev points: [J, P, C, 2]."""

    one_hop, even_gain, start_gain = False, 1.0, 1.0  # for released pickles, which may lack them

    def __init__(
        self,
        transform: Transform,
        heads: int,
        order: int,
        channels: int,
        random: bool,
        mixed: bool,
        directed: bool,
        start_b: float,
        start_gain: float,
    ) -> None:
        super().__init__(heads, order + 1, channels, 2)
        self.transform, self.random, self.start_b = transform, random, start_b
        self.start_gain = start_gain
        # Low-pass channels alone are slow to learn how a node differs from its neighbours.
        self.rising = channels // 4 if mixed and channels >= WIDE else 0
        # On directed graphs, a start with a share of the node's own value classified far worse.
        self.one_hop = directed and mixed and order > 0 and isinstance(transform, GFT)
        self.even_gain = DIRECTED_EVEN_GAIN if self.one_hop else 1.0

    def start_value(self) -> Tensor:
        if self.random:
            return torch.randn_like(self.weight)
        return self.start_gain * self._default_start()

    def _default_start(self) -> Tensor:
        heads, points, channels, _ = self.weight.shape
        gain = torch.ones(points, channels, device=self.weight.device)
        if isinstance(self.transform, GFT):
            position = chebyshev.chebyshev_points(points, gain)
            gain = gain * ((1 - position) / 2) ** 2
            gain[:, channels - self.rising :] = 1 + position
            if self.one_hop:
                return self._without_chirp(-position.expand_as(gain), position) / heads
        return torch.stack([gain, torch.zeros_like(gain)], dim=-1) / heads

    def _without_chirp(self, gain: Tensor, position: Tensor) -> Tensor:
        """The pairs that the spectral chirp, at its start, turns into this real gain."""
        m = ParameterMatrix.of(*[torch.full_like(gain[0, 0], self.start_b)] * 3)
        phase = self.transform.response_phase(m, self.transform.shift.relative_frequency(position))
        phase = torch.zeros_like(position) if phase is None else phase.view(-1, 1)
        return torch.stack([gain * phase.cos(), -gain * phase.sin()], dim=-1)

    def forward(self, dtype: torch.dtype) -> Tensor:
        return cast(self.weight, dtype)

    def coefficients(self, weight: Tensor, m: ParameterMatrix) -> Tensor:
        """Chebyshev coefficients [J, P, C, 2], with the spectral chirp folded in, all in reals."""
        heads, count = self.shape[:2]
        frequency = self.transform.shift.relative_frequency(chebyshev.chebyshev_points(count, m.a))
        phase = self.transform.response_phase(m, frequency)
        if phase is None:
            pairs = _tied(weight, m)
        else:
            rotations = (phase.view(-1, 1, 1) + _quarter_turns(m.a)).cos()
            pairs = weight.to(m.a.dtype).flatten(0, 1).bmm(rotations)
        matrix = chebyshev.interpolation(count, m.a)
        if self.even_gain != 1:
            matrix = chebyshev.with_even_gain(matrix, self.even_gain)
        return (
            matrix.expand(heads, count, count).bmm(pairs.view(heads, count, -1)).view(weight.shape)
        )

    def gains(self, weight: Tensor, basis: Basis, m: ParameterMatrix) -> Tensor:
        """[G, n, J, 1, C]."""
        position = self.transform.curve_position(basis).flatten(1)
        coefficients = self.coefficients(weight, m)
        pairs = chebyshev.evaluate(coefficients.flatten(2), position)
        return torch.view_as_complex(pairs.unflatten(-1, (1, -1, 2)))


class PacedCurveResponse(CurveResponse, RevisedWeight):
    """A curve of a high order. Its values are its weights times a pace that grows with the order.

    Adam moves each weight by about the learning rate. The coefficients of a layer such as ChebConv
    all add to the gain at one frequency, so a sharp peak grows P times as fast as one value would.
    """

    OLD_READING = 1.0
    pace = OLD_READING

    def reset_parameters(self) -> None:
        self.pace = self.shape[1] / UNPACED_POINTS
        super().reset_parameters()

    def start_value(self) -> Tensor:
        return super().start_value() / self.pace

    def forward(self, dtype: torch.dtype) -> Tensor:
        return self.pace * super().forward(dtype)

    @property
    def reading(self) -> float:
        return self.pace

    def read_as(self, reading: float) -> None:
        self.pace = reading


@constant
def _quarter_turns(dtype: torch.dtype, device: torch.device) -> Tensor:
    """Added to θ, their cosines are (cos θ, sin θ; −sin θ, cos θ), which turns a pair by θ."""
    steps = torch.arange(2, dtype=dtype, device=device) * (math.pi / 2)
    return steps.unsqueeze(1) - steps


def _tied(pairs: Tensor, m: ParameterMatrix) -> Tensor:
    # Some transforms ignore a, b or d. DDP waits for a gradient from each, so give them zeros.
    return (pairs.to(m.a.dtype) + 0 * (m.a + m.b + m.d).sum()).contiguous()
