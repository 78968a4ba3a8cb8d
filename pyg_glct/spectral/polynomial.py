"""A polynomial of the shift between two chirps, in plain real operations that any tool can follow.

It needs no eigenbasis, and of the graph only a function that takes a signal one hop.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

Hop = Callable[[Tensor], Tensor]  # the rescaled shift times a real signal [..., N, C]
Parts = list[Tensor]  # the real part, and the imaginary part unless it is 0


class Polynomial(NamedTuple):
    """The sum over heads of e^{iψ} ⊙ Σₖ cₖ Tₖ(shift) (e^{iφ} ⊙ x), real if x is."""

    coefficients: Tensor  # [J, P, C, 2], c as real pairs
    phases: Tensor | None  # [2, J, ..., N, 1], φ and ψ

    def apply(self, x: Tensor, hop: Hop) -> Tensor:
        parts = [x.real, x.imag] if x.is_complex() else [x]
        if self.phases is None:  # the heads then differ only in their coefficients
            out = _series(parts, self.coefficients.sum(dim=0), hop, len(parts))
        else:
            heads = []
            for head, coefficients in enumerate(self.coefficients.unbind()):
                enter, leave = (
                    [phase.cos(), phase.sin()] for phase in self.phases[:, head].unbind()
                )
                filtered = _series(times(enter, parts, 2), coefficients, hop, 2)
                heads.append(times(leave, filtered, len(parts)))
            out = _total(heads)
        return torch.complex(*out) if x.is_complex() else out[0]


def _series(parts: Parts, coefficients: Tensor, hop: Hop, wanted: int) -> Parts:
    factors = [list(pairs.unbind(-1)) for pairs in coefficients.unbind()]
    # The parts go side by side, one scatter a hop. With several, torch 2.13's Inductor reads one of
    # them before it has run.
    terms = _recurrence(torch.cat(parts, dim=-1), len(factors), hop)
    split = [list(term.chunk(len(parts), dim=-1)) for term in terms]
    return _total([times(f, term, wanted) for f, term in zip(factors, split, strict=True)])


def _recurrence(x: Tensor, count: int, hop: Hop) -> list[Tensor]:
    """T₀(shift) x, T₁(shift) x, and so on."""
    terms = [x] if count == 1 else [x, hop(x)]
    while len(terms) < count:
        terms.append(2 * hop(terms[-1]) - terms[-2])
    return terms


def times(factor: Parts, parts: Parts, wanted: int) -> Parts:
    """The first `wanted` parts of a complex product."""
    real, imaginary = factor
    if len(parts) == 1:
        return [f * parts[0] for f in factor[:wanted]]
    product = [real * parts[0] - imaginary * parts[1]]
    return product if wanted == 1 else [*product, real * parts[1] + imaginary * parts[0]]


def _total(summands: list[Parts]) -> Parts:
    return [sum(parts[1:], parts[0]) for parts in zip(*summands, strict=True)]
