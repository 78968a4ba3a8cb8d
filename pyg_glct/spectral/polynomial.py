"""A polynomial of the shift between two chirps, in plain real operations that any tool can follow.

It needs no eigenbasis, and of the graph only a function that takes a signal one hop.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import torch
from torch import Tensor

Hop = Callable[[Tensor], Tensor]  # the rescaled shift times a real signal [..., N, C]


class Polynomial(NamedTuple):
    """The sum over heads of e^{iψ} ⊙ Σₖ cₖ Tₖ(shift) (e^{iφ} ⊙ x), real if x is."""

    coefficients: Tensor  # [J, P, C, 2], c as real pairs
    phases: Tensor | None  # [2, J, ..., N, 1], φ and ψ

    def apply(self, x: Tensor, hop: Hop) -> Tensor:
        """A complex signal hops as its real and imaginary parts side by side, [..., N, 2C].

        With a scatter for each part, torch 2.13's Inductor reads one of them before it has run.
        """
        if self.phases is None and not x.is_complex():
            factors = self.coefficients.sum(dim=0)[..., 0].unbind()
            return _weighted_sum(_terms(x, len(factors), hop), factors)
        if self.phases is None:  # the heads then differ only in their coefficients
            products = _as_products(self.coefficients.sum(dim=0))
            terms = _terms(torch.cat([x.real, x.imag], dim=-1), len(products), hop)
            parts = [_weighted_sum(terms, factors.unbind()) for factors in products.unbind(1)]
        else:
            heads = zip(self.coefficients.unbind(), self.phases.unbind(1), strict=True)
            found = [
                _head(x, coefficients, *phases.unbind(), hop) for coefficients, phases in heads
            ]
            parts = [sum(part[1:], part[0]) for part in zip(*found, strict=True)]
        parts = [torch.add(*part.chunk(2, dim=-1)) for part in parts]
        return torch.complex(*parts) if x.is_complex() else parts[0]


def _head(x: Tensor, coefficients: Tensor, enter: Tensor, leave: Tensor, hop: Hop) -> list[Tensor]:
    """The result's real part, and for a complex x its imaginary part, each as two halves to add."""
    cos, sin = enter.cos(), enter.sin()
    if x.is_complex():
        entered = [cos * x.real - sin * x.imag, cos * x.imag + sin * x.real]
    else:
        entered = [cos * x, sin * x]
    products = _as_products(coefficients).unbind()
    terms = _terms(torch.cat(entered, dim=-1), len(products), hop)
    # The last chirp turns the factors and not the sum, for that takes fewer passes over memory.
    cos, sin = leave.cos(), leave.sin()
    turns = [[cos, -sin], [sin, cos]] if x.is_complex() else [[cos, -sin]]
    rotations = [torch.cat(turn, dim=-1) for turn in turns]
    return [_weighted_sum(terms, (row @ product for product in products)) for row in rotations]


def _as_products(coefficients: Tensor) -> Tensor:
    """[P, C, 2] → [P, 2, 2C]: what multiplies the parts of t for the two parts of c t."""
    real, imag = coefficients.unbind(-1)
    return torch.stack([torch.cat([real, -imag], dim=-1), torch.cat([imag, real], dim=-1)], dim=1)


def _terms(x: Tensor, count: int, hop: Hop) -> list[Tensor]:
    """T₀(shift) x, T₁(shift) x, and so on."""
    terms = [x] if count == 1 else [x, hop(x)]
    while len(terms) < count:
        terms.append(torch.lerp(hop(terms[-1]), terms[-2], -1.0))  # 2 · hop − the term before
    return terms


def _weighted_sum(terms: list[Tensor], factors: Iterable[Tensor]) -> Tensor:
    pairs = zip(terms, factors, strict=True)
    total = torch.mul(*next(pairs))
    for term, factor in pairs:
        total = torch.addcmul(total, term, factor)
    return total
