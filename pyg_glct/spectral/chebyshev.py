"""Chebyshev polynomials: interpolation, and their action on a graph without its eigenbasis."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from pyg_glct.spectral.operators import Operator, real_matmul
from pyg_glct.spectral.precision import without_autocast
from pyg_glct.spectral.sparse_shift import SparseShift


def chebyshev_points(count: int, like: Tensor) -> Tensor:
    """The roots of T_count, ascending, as [1, count, 1, 1, 1]."""
    steps = torch.arange(count, dtype=like.dtype.to_real(), device=like.device)
    return -torch.cos(math.pi * (steps + 0.5) / count).view(1, count, 1, 1, 1)


def interpolate(values: Tensor) -> Tensor:
    """Turns values at the Chebyshev points, [1, P, K, 1, C], into coefficients of that shape."""
    count = values.size(1)
    weights = _terms(chebyshev_points(count, values), count).mT * (2 / count)
    weights[:, 0] /= 2
    return real_matmul(weights, values)


def evaluate(coefficients: Tensor, position: Tensor) -> Tensor:
    """The polynomial at positions [G, n, 1, 1, 1] in [−1, 1], as [G, n, K, 1, C]."""
    terms = _terms(position, coefficients.size(1)).flatten(0, 1)
    return real_matmul(terms[None], coefficients).squeeze(0).unflatten(0, position.shape[:2])


def _terms(position: Tensor, count: int) -> Tensor:
    degrees = torch.arange(count, dtype=position.dtype, device=position.device)
    return torch.special.chebyshev_polynomial_t(position.flatten(2), degrees)  # [G, n, P]


@dataclass(frozen=True)
class Polynomial(Operator):
    """Σₖ cₖ Tₖ(shift), by the three-term recurrence."""

    shift: SparseShift
    coefficients: Tensor  # [1, P, K, 1, C]

    def __call__(self, x: Tensor) -> Tensor:
        if self.shift.entries is None:
            return _Series.apply(x, self.coefficients, self.shift)
        return _series(x, self.coefficients, self.shift)

    def real(self, x: Tensor) -> Tensor:
        return self(x).real if x.is_complex() else Polynomial(self.shift, self.coefficients.real)(x)


def _recurrence(x: Tensor, count: int, shift: SparseShift) -> Iterator[Tensor]:
    """Yields T₀(shift) x, T₁(shift) x, and so on."""
    x = x.resolve_conj().contiguous()
    yield x
    parts = torch.view_as_real(x) if x.is_complex() else x
    previous = current = parts.view(x.size(1), -1)
    for degree in range(1, count):
        if degree == 1:
            following = shift @ current
        elif torch.is_grad_enabled():
            following = 2 * (shift @ current) - previous
        else:
            with without_autocast(x):
                following = torch.addmm(previous, shift.matrix, current, beta=-1, alpha=2)
        previous, current = current, following
        term = current.view(parts.shape)
        yield torch.view_as_complex(term) if x.is_complex() else term


def _series(x: Tensor, coefficients: Tensor, shift: SparseShift) -> Tensor:
    first, *rest = coefficients.split(1, dim=1)
    terms = _recurrence(x, len(rest) + 1, shift)
    out = first * next(terms)
    for coefficient, term in zip(rest, terms, strict=True):
        out.addcmul_(coefficient, term)
    return out


class _Series(torch.autograd.Function):
    """Saves only its input: the shift is symmetric, so one recurrence gives both gradients."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, coefficients: Tensor, shift: SparseShift) -> Tensor:
        ctx.shift = shift
        ctx.save_for_backward(x, coefficients)
        return _series(x, coefficients, shift)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, Tensor, None]:
        x, coefficients = ctx.saved_tensors
        conjugate = x.conj_physical()
        grad_x, grad_coefficients = torch.zeros_like(grad), []
        terms = _recurrence(grad, coefficients.size(1), ctx.shift)
        for coefficient, term in zip(coefficients.conj_physical().split(1, 1), terms, strict=True):
            grad_x.addcmul_(coefficient, term)
            grad_coefficients.append((conjugate * term).sum_to_size(coefficient.shape))
        grad_x = grad_x.sum_to_size(x.shape)
        return grad_x if x.is_complex() else grad_x.real, torch.cat(grad_coefficients, dim=1), None
