"""The low part's signal and phases as one step of autograd, in the compiled kernel.

In torch they take a dozen passes over the nodes, and longer than the eigenvectors do.
"""

from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import linear

from pyg_glct.graph.tracing import has_values, is_unchanged, needs_torch, outside_checkpoint
from pyg_glct.kernels import calls
from pyg_glct.nn.low import LowPart
from pyg_glct.nn.mixing import ChannelMixing
from pyg_glct.nn.profile import ChannelProfile
from pyg_glct.nn.projection import FEATURE_BOUND, bounded_projection, damping_rate
from pyg_glct.spectral.precision import cast, is_autocast, without_autocast


def project_in_kernel(low: LowPart, x: Tensor) -> tuple[Tensor, Tensor] | None:
    """`low.lin(x)` and `low.profile(x)`, or None where the kernel cannot stand in for them."""
    lin, profile = low.lin, low.profile
    if not (has_values(x) and calls.serves(x) and x.dtype == torch.float32) or is_autocast(x):
        return None
    if not (is_unchanged(lin, ChannelMixing) and is_unchanged(profile, ChannelProfile)):
        return None
    if x.numel() == 0 or lin.weight.numel() > calls.MAX_MIXING:
        return None
    weights = cast(lin.weight, x.dtype), cast(profile.weight, x.dtype).flatten(0, 1)
    with outside_checkpoint():  # it would keep tensors that the kernel then writes to
        return _Project.apply(x, *weights)


class _Project(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, mixing: Tensor, profile: Tensor) -> tuple[Tensor, Tensor]:
        signal, phases = calls.project(x, mixing, profile, damping_rate(profile, FEATURE_BOUND))
        ctx.save_for_backward(x, mixing, profile, phases)
        return signal, phases

    @staticmethod
    def backward(ctx: Any, *grads: Tensor) -> tuple[Tensor, ...]:
        x, mixing, profile, phases = ctx.saved_tensors
        if any(map(needs_torch, grads)):
            with without_autocast(x):
                return torch.func.vjp(_in_torch, x, mixing, profile)[1](grads)
        rate = damping_rate(profile, FEATURE_BOUND)
        return calls.project_back(x, mixing, profile, rate, phases, *grads)


def _in_torch(x: Tensor, mixing: Tensor, profile: Tensor) -> tuple[Tensor, Tensor]:
    return linear(x, mixing), bounded_projection(x, profile)
