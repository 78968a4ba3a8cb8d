"""Wiener estimates under a prior on the differences across edges, which is fixed or learned."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from pyg_glct.denoising.any_graph.features import PilotError
from pyg_glct.denoising.any_graph.likelihood import Likelihood
from pyg_glct.denoising.any_graph.neighbours import Edges
from pyg_glct.wiener.solve import solve

# The pilot expects neighbours to differ by about half of the signal's deviation.
PILOT_STIFFNESS = 4.0
# Each node is also drawn to the signal's mean, with this share of the stiffness. That settles the
# nodes which no reading reaches.
RIDGE = 1e-3
PILOT_TOLERANCE, PILOT_STEPS = 1e-4, 200
# A learned step starts from the last estimate, so a rough solve is enough.
STEP_TOLERANCE, STEP_STEPS = 2e-2, 14
EDGE_FEATURES = 4  # of each node; an edge's stiffness depends on how they differ across it
ROUNDING = 1e-5  # two sums count as equal if they differ by less than this share
# A step starts shut, so that an untrained network returns its pilot. Its gain counts this many
# times over, which opens it within some tens of updates.
OPENING_RATE = 10.0
MAX_LOG_CHANGE = 8.0  # a learned precision stays within e to this power of where it starts


@dataclass(frozen=True)
class SmoothnessPrior:
    """The penalty Σ stiffness·(xᵢ − xⱼ)² over the edges, plus Σ precision·(xᵢ − mean)²."""

    edges: Edges
    stiffness: Tensor  # [*, E, C]
    precision: Tensor  # [*, N, C]
    mean: Tensor  # [*, N, C]

    def estimate(
        self, likelihood: Likelihood, start: Tensor, tolerance: float, steps: int
    ) -> Tensor:
        def penalty(x: Tensor) -> Tensor:
            return self.edges.laplacian(x, self.stiffness) + self.precision * x

        def system(x: Tensor) -> Tensor:
            return likelihood.gram(x) + penalty(x)

        target = likelihood.gradient(start) + self.precision * self.mean - penalty(start)
        diagonal = (
            likelihood.precision + self.edges.total.transposed(self.stiffness) + self.precision
        )
        return start + solve(system, target, diagonal, likelihood.per_graph, tolerance, steps)


def tikhonov(likelihood: Likelihood, edges: Edges) -> Tensor:
    """The smooth signal that fits the readings."""
    zeros = torch.zeros_like(likelihood.precision)
    prior = SmoothnessPrior(
        edges, PILOT_STIFFNESS * edges.weight, zeros + PILOT_STIFFNESS * RIDGE, zeros
    )
    # Very precise readings would dwarf the rest of the residual, and end the solve too soon. So it
    # starts from each node's own evidence, which settles those that are read directly.
    gain = likelihood.gram_of_ones.abs().maximum(likelihood.precision) + PILOT_STIFFNESS
    return prior.estimate(
        likelihood, likelihood.gradient(zeros) / gain, PILOT_TOLERANCE, PILOT_STEPS
    )


def find_pilot(likelihood: Likelihood, edges: Edges) -> Tensor:
    """A node's own reading, where it has one, and the Tikhonov solution elsewhere.

    A few gaps then change little, even for a network that was trained without any.
    """
    if likelihood.is_all_direct:
        return likelihood.readings
    smooth, precision = tikhonov(likelihood, edges), likelihood.precision
    if likelihood.degradation is None:
        return torch.where(precision > 0, likelihood.readings, smooth)
    is_read_alone = (likelihood.gram_of_ones - precision).abs() < ROUNDING * precision
    return smooth + likelihood.gradient(smooth) / torch.where(is_read_alone, precision, torch.inf)


class WienerStep(nn.Module):
    """Reads a prior from the hidden features, and finds the estimate that the readings then give.

    The prior can loosen an edge that crosses a cliff, as total variation does, and can draw each
    node toward a value of its own.
    """

    def __init__(self, width: int, channels: int) -> None:
        super().__init__()
        self.prior = nn.Linear(width, 3 * channels)
        self.features = nn.Linear(width, EDGE_FEATURES, bias=False)
        self.loosening = nn.Linear(EDGE_FEATURES + channels, channels, bias=False)
        self.gain = nn.Parameter(torch.zeros(channels))
        nn.init.zeros_(self.prior.weight)
        nn.init.zeros_(self.prior.bias)
        nn.init.constant_(self.loosening.weight, 0.2)

    def forward(
        self, hidden: Tensor, x: Tensor, error: PilotError, likelihood: Likelihood, edges: Edges
    ) -> Tensor:
        shift, firmness, tightness = self.prior(hidden).to(x.dtype).chunk(3, dim=-1)
        in_units = x / likelihood.per_graph.spread(error.by_graph)
        features = torch.cat([self.features(hidden).to(x.dtype), in_units], dim=-1)
        loosening = 2 * self.loosening(edges.difference(features).abs().log1p()).to(x.dtype)
        usual = edges.weight * (-edges.total(error.local.log())).exp()
        stiffness = usual * _bounded_exp(edges.total(tightness) - loosening)
        precision = _bounded_exp(firmness - 1) / error.local.square()
        prior = SmoothnessPrior(
            edges, stiffness, precision, x + error.local.maximum(error.own) * shift
        )
        found = prior.estimate(likelihood, x, STEP_TOLERANCE, STEP_STEPS)
        return x.lerp(found, (OPENING_RATE * self.gain).tanh().to(x.dtype))


def _bounded_exp(values: Tensor) -> Tensor:
    return values.clamp(-MAX_LOG_CHANGE, MAX_LOG_CHANGE).exp()
