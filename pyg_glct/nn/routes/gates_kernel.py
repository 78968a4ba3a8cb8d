"""From the edges' features to the shift's values as one step of autograd, in the compiled kernel.

In torch that takes two dozen small operators, which on molecules cost as much as the filter does.
"""

from typing import Any

import torch
from torch import Tensor

from pyg_glct.graph.tracing import is_unchanged, needs_torch, outside_checkpoint
from pyg_glct.kernels import calls
from pyg_glct.nn.gates import START_ANGLE, EdgeGates, gate_values, gates_of
from pyg_glct.nn.projection import FEATURE_BOUND, damping_rate
from pyg_glct.spectral.couplings import Couplings
from pyg_glct.spectral.precision import cast, without_autocast


def gated_values(couplings: Couplings, gates: EdgeGates, features: Tensor) -> Tensor:
    """The stored values, by the kernel where it can stand in for the gates, and else by torch."""
    shares = couplings.shares
    can_read = calls.serves(shares) and calls.serves(features) and features.numel() > 0
    if not (can_read and is_unchanged(gates, EdgeGates)) or shares.requires_grad:
        return couplings.values(gate_values(gates, features, shares, shares.dtype))
    with outside_checkpoint():  # it would keep tensors that the kernel then writes to
        return _Gated.apply(
            cast(features, shares.dtype), cast(gates.weight, shares.dtype), couplings
        )


class _Gated(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, features: Tensor, weight: Tensor, couplings: Couplings) -> Tensor:
        rate, slots = damping_rate(weight, FEATURE_BOUND), couplings.slots
        ctx.couplings, ctx.edges = couplings, (couplings.shares, slots, rate, START_ANGLE)
        ctx.save_for_backward(features, weight)
        return calls.apply_gates(features, weight, ctx.edges, couplings.diagonal)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        features, weight = ctx.saved_tensors
        if not needs_torch(grad):
            wants_features = ctx.needs_input_grad[0]
            return *calls.apply_gates_back(features, weight, ctx.edges, grad, wants_features), None

        def in_torch(features: Tensor, weight: Tensor) -> Tensor:
            return ctx.couplings.values(gates_of(features, weight))

        with without_autocast(grad):
            return *torch.func.vjp(in_torch, features, weight)[1](grad), None
