"""Chebyshev interpolation, in operations that every device and exporter has."""

import math

import torch
from torch import Tensor

from pyg_glct.graph.tracing import constant


@constant
def chebyshev_points(count: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    """The roots of T_count, ascending, as [P, 1]."""
    return _angles(count, dtype, device).cos().unsqueeze(1)


@constant
def interpolation(count: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    """The [P, P] matrix that turns values at the Chebyshev points into coefficients."""
    degrees = torch.arange(count, dtype=dtype, device=device).unsqueeze(1)
    return (degrees * _angles(count, dtype, device)).cos() * ((degrees.clamp(max=1) + 1) / count)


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
