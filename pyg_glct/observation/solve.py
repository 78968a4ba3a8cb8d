"""The Wiener solve: the likeliest signal, given its readings and a Gaussian prior.

With readings y = Gx + n of precision W, and a prior of mean z and precision Q, it solves

    (GᵀWG + Q) x = GᵀWy + Qz

by conjugate gradients. The matrix is symmetric, so the backward pass is the same solve, and no
step has to be kept for it.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from pyg_glct.observation.per_graph import PerGraph

Operator = Callable[[Tensor], Tensor]


def solve(
    system: Operator,
    target: Tensor,
    diagonal: Tensor,
    per_graph: PerGraph,
    tolerance: float,
    max_steps: int,
) -> Tensor:
    """The x with system(x) = target, for a symmetric system with no negative eigenvalue.

    Each snapshot, graph and channel is solved by itself, and stops once its residual has shrunk
    to the share `tolerance`. `diagonal` is that of the system, and is positive.
    Gradients reach the target, and whatever the system is made of.
    """
    diagonal = diagonal.detach()

    @torch.no_grad()
    def inverse(values: Tensor) -> Tensor:
        return _conjugate_gradients(system, values, diagonal, per_graph, tolerance, max_steps)

    x = inverse(target)
    # If A x = b, then dx = A⁻¹ (db − dA x): the inverse, applied to the change of this residual.
    return _Implicit.apply(target - system(x), x, inverse) if torch.is_grad_enabled() else x


class _Implicit(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, residual: Tensor, x: Tensor, inverse: Operator) -> Tensor:
        ctx.inverse = inverse
        return x.clone()

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None, None]:
        return ctx.inverse(grad), None, None


def _conjugate_gradients(
    system: Operator,
    target: Tensor,
    diagonal: Tensor,
    per_graph: PerGraph,
    tolerance: float,
    max_steps: int,
) -> Tensor:
    x, residual = torch.zeros_like(target), target.clone()
    direction = residual / diagonal
    power = per_graph.sum(residual * direction)
    enough = tolerance**2 * power
    for _ in range(max_steps):
        is_open = power > enough
        if not is_open.any():
            break
        image = system(direction)
        curvature = per_graph.sum(direction * image)
        is_open &= curvature > 0  # rounding can leave a direction that the system does not see
        step = per_graph.spread(torch.where(is_open, power / curvature, 0))
        x.addcmul_(step, direction)
        residual.addcmul_(step, image, value=-1)
        scaled = residual / diagonal
        before, power = power, torch.where(is_open, per_graph.sum(residual * scaled), 0)
        kept = per_graph.spread(torch.where(is_open, power / before, 0))
        direction = scaled.addcmul_(kept, direction)
    return x
