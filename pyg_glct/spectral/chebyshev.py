"""Chebyshev interpolation, in operations that every device and exporter has."""

import math

import torch
from torch import Tensor

from pyg_glct.graph.tracing import constant

# Plain powers spare a pass over memory at each hop, but their coefficients double with each degree.
# With more terms than this they would cost a digit.
MAX_POWERS = 4


@constant
def chebyshev_points(count: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    """The roots of T_count, ascending, as [P, 1]."""
    return _angles(count, dtype, device).cos().unsqueeze(1)


@constant
def interpolation(count: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    """The [P, P] matrix that turns values at the Chebyshev points into coefficients."""
    degrees = torch.arange(count, dtype=dtype, device=device).unsqueeze(1)
    return (degrees * _angles(count, dtype, device)).cos() * ((degrees.clamp(max=1) + 1) / count)


def to_powers(coefficients: Tensor) -> Tensor:
    """From the coefficients [P, C] of T₀ to T₃ at most, to those of 1, x, x² and x³."""
    count = len(coefficients)
    return _powers_of_terms(coefficients)[:count, :count] @ coefficients


@constant
def _powers_of_terms(dtype: torch.dtype, device: torch.device) -> Tensor:
    rows = [[1, 0, -1, 0], [0, 1, 0, -3], [0, 0, 2, 0], [0, 0, 0, 4]]
    return torch.tensor(rows, dtype=dtype, device=device)


def to_second_kind(coefficients: Tensor) -> Tensor:
    """The coefficients [P, C] of the Uₖ. T₀ = U₀, T₁ = U₁/2, and then Tₖ = (Uₖ − Uₖ₋₂)/2."""
    two_higher = torch.cat([coefficients[2:], torch.zeros_like(coefficients[:2])])
    return (torch.cat([2 * coefficients[:1], coefficients[1:]]) - two_higher) / 2


def second_kind(points: Tensor) -> Tensor:
    """The [P, P] values of U₀, U₁ and so on at the points [P, 1]."""
    angles = points.acos()
    return (angles * torch.arange(1, len(points) + 1, device=points.device)).sin() / angles.sin()


def with_even_gain(matrix: Tensor, gain: float) -> Tensor:
    """Scales the rows that give the terms of even degree."""
    is_odd = torch.arange(matrix.size(0), device=matrix.device).unsqueeze(1) % 2 == 1
    return torch.where(is_odd, matrix, gain * matrix)


def evaluate(coefficients: Tensor, position: Tensor) -> Tensor:
    """The polynomials [J, P, F] at positions [G, n] in [−1, 1], as [G, n, J, F]."""
    heads, count, _ = coefficients.shape
    terms = [torch.ones_like(position), position]
    while len(terms) < count:
        terms.append(2 * position * terms[-1] - terms[-2])
    values = torch.stack(terms[:count], dim=-1) @ coefficients.transpose(0, 1).flatten(1)
    return values.unflatten(-1, (heads, -1))


def _angles(count: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    return torch.arange(count - 0.5, 0, -1, dtype=dtype, device=device) * (math.pi / count)
