"""The whole layer as one step of autograd, whose two passes are written by hand.

On small graphs the number of operator calls sets the pace, and on large ones the number of passes
over memory. So the profile, the random walk's scale and the bias are all in the step.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import compress
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import linear

from pyg_glct.graph.derived import for_both_copies, sum_of_copies, with_copies_as_nodes
from pyg_glct.graph.devices import HOST
from pyg_glct.graph.shift import Shift
from pyg_glct.graph.tracing import outside_checkpoint
from pyg_glct.kernels.calls import Inputs
from pyg_glct.nn.projection import bounded_projection
from pyg_glct.nn.response import CurveResponse
from pyg_glct.nn.routes.filter import Filter
from pyg_glct.spectral import chebyshev
from pyg_glct.spectral.precision import without_autocast
from pyg_glct.spectral.sparse_shift import SparseShift
from pyg_glct.transforms.chirps import quadratic_phase

Gradients = Sequence[Tensor | None]  # one for each of the `Inputs`


@dataclass
class Step(ABC):
    """All about one call but the tensors that have gradients."""

    shift: SparseShift
    response: CurveResponse
    feature_bound: float
    doubled: bool  # whether the shift is that of a `DoubleCover`

    def __call__(self, inputs: Inputs) -> Tensor:
        """The layer's output, bias included."""
        with outside_checkpoint():  # it would keep tensors that a pass then writes to
            return _Function.apply(*inputs, (self, torch.is_grad_enabled()))

    @abstractmethod
    def forward(self, inputs: Inputs, needs_grad: bool) -> Sequence[Any]:
        """The output, and after it the tensors that `backward` gets as `kept`."""

    @abstractmethod
    def backward(
        self, inputs: Inputs, kept: Sequence[Any], grad: Tensor, wanted: Sequence[bool]
    ) -> Gradients:
        """A gradient that is not `wanted` may be None."""

    @abstractmethod
    def needs_autograd(self, grad: Tensor) -> bool:
        """Whether `backward` cannot serve, as for a pass that is differentiated or mapped."""


class _Function(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, *arguments: Any) -> Tensor:
        *inputs, (ctx.step, has_grad) = arguments
        out, *kept = ctx.step.forward(Inputs(*inputs), has_grad and any(ctx.needs_input_grad))
        ctx.save_for_backward(*inputs, *kept)
        return out

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        saved, wanted = ctx.saved_tensors, ctx.needs_input_grad[:-1]
        inputs, kept = Inputs(*saved[: len(wanted)]), saved[len(wanted) :]
        with without_autocast(grad):  # a backward pass may be called from inside autocast
            if ctx.step.needs_autograd(grad):
                return *_gradients_in_torch(ctx.step, inputs, grad, wanted), None
            return *ctx.step.backward(inputs, kept, grad, wanted), None


def _gradients_in_torch(
    step: Step, inputs: Inputs, grad: Tensor, wanted: tuple[bool, ...]
) -> list[Tensor | None]:
    """Slower, but they can be differentiated again or mapped over."""
    create_graph = torch.is_grad_enabled()
    with torch.enable_grad():
        # The signal comes from the features. Aliases keep autograd from counting that path twice.
        aliases: list[Any] = [None if t is None else t.view_as(t) for t in inputs]
        out = _in_torch(step, Inputs(*aliases))
    sources = list(compress(aliases, wanted))
    grads = iter(torch.autograd.grad(out, sources, grad, None, create_graph, allow_unused=True))
    return [next(grads) if want else None for want in wanted]


def _in_torch(step: Step, inputs: Inputs) -> Tensor:
    """What the passes compute, by the sparse route."""
    signal, curves, a, b, d, features, profile_weights, bias, values, scale, mixing = inputs
    signal = linear(features, mixing) if mixing is not None else signal
    assert signal is not None
    profile = None
    if profile_weights is not None:
        profile = bounded_projection(features, profile_weights, step.feature_bound)
        profile = for_both_copies(profile) if step.doubled else profile
    spec = Filter(step.response.transform, step.response, curves, a, b, d, profile)
    shift = replace(step.shift, learned=values if values.requires_grad else None)
    signal = with_copies_as_nodes(signal) if step.doubled else signal
    factor = 1 if scale is None else scale.unsqueeze(-1)
    out = shift.apply(spec.polynomial(), signal * factor) / factor
    out = sum_of_copies(out) if step.doubled else out
    return out if bias is None else out + bias


@cache
def curve_constants(kind: str, count: int, even_gain: float) -> tuple[Tensor, Tensor]:
    """The [P, P] matrix from a curve's values to its factors, and the spectral chirp's rates."""
    with outside_checkpoint():
        like = torch.empty(0, dtype=torch.float64, device=HOST)
        points = chebyshev.chebyshev_points(count, like)
        to_factors = chebyshev.with_even_gain(chebyshev.second_kind(points).inverse(), even_gain)
        rates = quadratic_phase(Shift(kind, None).relative_frequency(points), -1)
        return to_factors.float().contiguous(), rates.float()
