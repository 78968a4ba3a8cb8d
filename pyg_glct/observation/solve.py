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

from pyg_glct.observation.degradation import Degradation
from pyg_glct.observation.per_graph import PerGraph

TOLERANCE = 1e-4  # a system is solved once its residual has shrunk to this share
MAX_STEPS = 200

Operator = Callable[[Tensor], Tensor]


def wiener_solve(
    readings: Tensor,
    weight: Tensor,
    mean: Tensor,
    precision: Tensor,
    degradation: Degradation | None = None,
    batch: Tensor | None = None,
    *,
    tolerance: float = TOLERANCE,
    max_steps: int = MAX_STEPS,
) -> Tensor:
    """The estimate [*, N, C] under a prior in which the nodes are independent.

    Args:
        readings: [*, M, C], without NaN.
        weight: One over each reading's noise power, or 0 at a gap. It broadcasts to the readings.
        mean: The prior's mean, [*, N, C].
        precision: One over the prior's variance. It is positive, and broadcasts to the mean.
        degradation: G. Without one, each node has its own reading.
        batch: The graph of each node, if there are several.
    """
    if degradation is None:
        return mean + weight / (weight + precision) * (readings - mean)
    weight = weight.expand_as(readings)

    def system(x: Tensor) -> Tensor:
        return degradation.adjoint(weight * degradation(x)) + precision * x

    target = degradation.adjoint(weight * (readings - degradation(mean)))
    diagonal = degradation.gram_diagonal(weight) + precision
    return mean + solve(system, target, diagonal, PerGraph.of(batch), tolerance, max_steps)


def solve(
    system: Operator,
    target: Tensor,
    diagonal: Tensor,
    per_graph: PerGraph,
    tolerance: float = TOLERANCE,
    max_steps: int = MAX_STEPS,
) -> Tensor:
    """The x with system(x) = target, for a symmetric system with no negative eigenvalue.

    Each snapshot, graph and channel is solved by itself, and stops by itself. `diagonal` is that of
    the system, and is positive. Gradients reach the target, and whatever the system is made of.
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
