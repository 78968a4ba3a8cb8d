"""The fast route: the whole layer as one step of autograd, in the compiled kernel.

On small graphs the number of operator calls sets the pace, and on large ones the number of passes
over memory. So the mixing, the profile, the random walk's scale and the bias are all in the step.
"""

from dataclasses import replace
from functools import cache
from itertools import compress
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import linear

from pyg_glct.graph.derived import for_both_copies, sum_of_copies, with_copies_as_nodes
from pyg_glct.graph.devices import HOST
from pyg_glct.graph.shift import Shift
from pyg_glct.graph.tracing import needs_torch, outside_checkpoint
from pyg_glct.kernels import calls
from pyg_glct.kernels.calls import Inputs, Settings
from pyg_glct.nn.projection import bounded_projection, damping_rate
from pyg_glct.nn.response import CurveResponse
from pyg_glct.nn.routes.filter import Filter
from pyg_glct.spectral import chebyshev
from pyg_glct.spectral.precision import without_autocast
from pyg_glct.spectral.sparse_shift import SparseShift
from pyg_glct.transforms.chirps import quadratic_phase
from pyg_glct.transforms.parameters import MIN_DIVISOR


class Fixed(NamedTuple):
    """All about a call but the tensors that have gradients."""

    shift: SparseShift
    response: CurveResponse
    feature_bound: float
    doubled: bool  # whether the shift is that of a `DoubleCover`


def filter_in_kernel(fixed: Fixed, inputs: Inputs) -> Tensor:
    """The layer's output, bias included."""
    shift, response, weights = fixed.shift, fixed.response, inputs.profile_weights
    curve = response.transform.shift.kind, inputs.curves.size(1), response.even_gain
    settings = Settings(
        shift.rows.starts,
        shift.rows.col,
        shift.order,
        shift.bandwidth,
        fixed.doubled,
        shift.learned is not None,
        *_curve_constants(*curve),
        0.0 if weights is None else damping_rate(weights, fixed.feature_bound),
        MIN_DIVISOR,
    )
    with outside_checkpoint():  # it would keep tensors that the kernel then writes to
        return _Step.apply(*inputs, (fixed, settings, torch.is_grad_enabled()))


class _Step(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, *arguments: Any) -> Tensor:
        *inputs, (ctx.fixed, ctx.settings, has_grad) = arguments
        out, kept = calls.forward(inputs, ctx.settings, has_grad and any(ctx.needs_input_grad))
        ctx.save_for_backward(*inputs, kept)
        return out

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        (*inputs, kept), wanted = ctx.saved_tensors, ctx.needs_input_grad[:-1]
        with without_autocast(grad):  # a backward pass may be called from inside autocast
            if needs_torch(grad):
                return *_gradients_in_torch(ctx.fixed, Inputs(*inputs), grad, wanted), None
            return *calls.backward(inputs, ctx.settings, kept, grad, wanted), None


def _gradients_in_torch(
    fixed: Fixed, inputs: Inputs, grad: Tensor, wanted: tuple[bool, ...]
) -> list[Tensor | None]:
    """Slower, but they can be differentiated again or mapped over."""
    create_graph = torch.is_grad_enabled()
    with torch.enable_grad():
        # The signal comes from the features. Aliases keep autograd from counting that path twice.
        aliases: list[Any] = [None if t is None else t.view_as(t) for t in inputs]
        out = _in_torch(fixed, Inputs(*aliases))
    sources = list(compress(aliases, wanted))
    grads = iter(torch.autograd.grad(out, sources, grad, None, create_graph, allow_unused=True))
    return [next(grads) if want else None for want in wanted]


def _in_torch(fixed: Fixed, inputs: Inputs) -> Tensor:
    """What the kernel computes, by the sparse route."""
    signal, curves, a, b, d, features, profile_weights, bias, values, scale, mixing = inputs
    signal = linear(features, mixing) if mixing is not None else signal
    assert signal is not None
    profile = None
    if profile_weights is not None:
        profile = bounded_projection(features, profile_weights, fixed.feature_bound)
        profile = for_both_copies(profile) if fixed.doubled else profile
    spec = Filter(fixed.response.transform, fixed.response, curves, a, b, d, profile)
    shift = replace(fixed.shift, learned=values if values.requires_grad else None)
    signal = with_copies_as_nodes(signal) if fixed.doubled else signal
    factor = 1 if scale is None else scale.unsqueeze(-1)
    out = shift.apply(spec.polynomial(), signal * factor) / factor
    out = sum_of_copies(out) if fixed.doubled else out
    return out if bias is None else out + bias


@cache
def _curve_constants(kind: str, count: int, even_gain: float) -> tuple[Tensor, Tensor]:
    """The [P, P] matrix from a curve's values to its factors, and the spectral chirp's rates."""
    with outside_checkpoint():
        like = torch.empty(0, dtype=torch.float64, device=HOST)
        points = chebyshev.chebyshev_points(count, like)
        to_factors = chebyshev.with_even_gain(chebyshev.second_kind(points).inverse(), even_gain)
        rates = quadratic_phase(Shift(kind, None).relative_frequency(points), -1)
        return to_factors.float().contiguous(), rates.float()
