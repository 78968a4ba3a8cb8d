"""The iterative Wiener solve, for systems that are too large to form.

With readings y = Gx + n of precision W, and a prior of mean z and precision Q, the likeliest signal
solves (GᵀWG + Q) x = GᵀWy + Qz. Unknowns are [*, N, C], and each snapshot, graph and channel is a
problem of its own.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from pyg_glct.graph.graph import PerGraph

Operator = Callable[[Tensor], Tensor]

# To see whether all problems are solved, the host has to wait for an accelerator. So it looks only
# this often. A solved problem takes steps of length 0 in between, and its result stays the same.
STEPS_BETWEEN_LOOKS = 8


def conjugate_gradients(
    system: Operator,
    precondition: Operator,
    target: Tensor,
    per_graph: PerGraph,
    goes_on: Callable[[Tensor, Tensor], Tensor],
    max_steps: int,
) -> tuple[Tensor, Tensor]:
    """The x with system(x) = target, and the power rᵀPr of the residual r that it leaves.

    The system is symmetric, with no negative eigenvalue. `goes_on` takes each problem's power and
    the one that it started with, and says which problems need another step.
    """
    x, residual = torch.zeros_like(target), target
    direction = precondition(residual)
    power = first_power = per_graph.sum(residual * direction)
    is_open = torch.ones_like(power, dtype=torch.bool)
    period = 1 if target.is_cpu else STEPS_BETWEEN_LOOKS
    for done in range(1, max_steps + 1):
        is_open &= goes_on(power, first_power)
        if done % period == 0 and not is_open.any():
            break
        image = system(direction)
        curvature = per_graph.sum(direction * image)
        is_open &= curvature > 0  # rounding can leave a direction that the system does not see
        step = per_graph.spread(torch.where(is_open, power / curvature, 0))
        x.addcmul_(step, direction)
        residual = residual.addcmul(step, image, value=-1)
        scaled = precondition(residual)
        before, power = power, per_graph.sum(residual * scaled)
        kept = per_graph.spread(torch.where(is_open, power / before, 0))
        direction = scaled.addcmul(kept, direction)
    return x, power


def solve(
    system: Operator,
    target: Tensor,
    diagonal: Tensor,
    per_graph: PerGraph,
    tolerance: float,
    max_steps: int,
) -> Tensor:
    """Conjugate gradients until the residual has shrunk to the share `tolerance`, with gradients.

    `diagonal` is that of the system, and is positive. The system is symmetric, so the backward pass
    is the same solve, and no step has to be kept for it.
    """
    diagonal = diagonal.detach()

    def goes_on(power: Tensor, first_power: Tensor) -> Tensor:
        return power > tolerance**2 * first_power

    @torch.no_grad()
    def inverse(values: Tensor) -> Tensor:
        problem = system, lambda residual: residual / diagonal, values, per_graph
        return conjugate_gradients(*problem, goes_on, max_steps)[0]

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
