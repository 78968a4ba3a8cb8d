"""Whether tensors have values to read, which they have not while a tool records or maps a call."""

import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache, partial
from inspect import signature
from typing import Any, NoReturn, TypeGuard, TypeVar

import torch
from torch import Tensor
from torch.autograd import forward_ad

from pyg_glct.graph import internals
from pyg_glct.kernels import calls

T = TypeVar("T")


def is_recorded(*tensors: Tensor) -> bool:
    """Under compile, export or trace, whatever is read from one graph would hold for all others."""
    if torch.compiler.is_compiling() or torch.jit.is_tracing():
        return True
    for tensor in tensors:
        if tensor.is_meta or isinstance(tensor, internals.FakeTensor):
            return True
    return internals.proxy_mode() is not None


def is_compiled() -> bool:
    """Under torch.compile, whose code runs in this process. In torch 2.6 it looks like export."""
    if not torch.compiler.is_dynamo_compiling():
        return False
    return hasattr(torch.compiler, "is_exporting") and not torch.compiler.is_exporting()


def is_transformed() -> bool:
    """Under torch.func or forward-mode gradients, which torch has no public test for."""
    return bool(internals.are_transforms_active()) or getattr(forward_ad, "_current_level", -1) >= 0


def has_values(*tensors: Tensor) -> bool:
    """Whether this is an ordinary call, which no tool records or transforms."""
    return not (is_recorded(*tensors) or is_transformed())


def is_mapped(grad: Tensor) -> bool:
    """Whether a backward pass runs on many gradients at once, as for a vectorised Jacobian."""
    return is_transformed() or bool(internals.is_batched(grad))


def needs_torch(grad: Tensor) -> bool:
    """Whether a backward pass must leave the kernel, as one that is differentiated or mapped."""
    if torch.is_grad_enabled() or is_mapped(grad) or not calls.serves(grad):
        return True
    return not grad.data_ptr()  # a gradient that torch knows to be 0, as of a sign, has no memory


def is_unchanged(module: Any, kind: type[T]) -> TypeGuard[T]:
    """Whether a call of the module runs the `forward` of this class, and no hook."""
    is_same_class = type(module) is kind
    if not is_same_class or "forward" in module.__dict__:
        return False
    forward = module._forward_pre_hooks or module._forward_hooks
    return not (forward or module._backward_pre_hooks or module._backward_hooks)


def never_compiled(reason: str) -> Callable:
    """`torch.compiler.disable`, with the reason that newer torch shows if it may not step out."""
    if "reason" in signature(torch.compiler.disable).parameters:
        return partial(torch.compiler.disable, reason=reason)
    return torch.compiler.disable


def checking_shapes() -> AbstractContextManager:
    """torch.jit.trace warns of each test of a size, even one that only guards an error."""
    if torch.jit.is_tracing():
        return warnings.catch_warnings(action="ignore", category=torch.jit.TracerWarning)
    return nullcontext()


def outside_checkpoint() -> AbstractContextManager:
    """Hides work from selective activation checkpointing, which torch has no public way to do.

    It replays a call, and expects the same operations. Those that fill a cache run only once.
    """
    is_checkpoint = type(internals.dispatch_mode()).__module__ == "torch.utils.checkpoint"
    return internals.without_dispatch_mode() if is_checkpoint else nullcontext()


def constant(build: Callable[..., T]) -> Callable[..., T]:
    """For `build(*options, dtype, device)`. It is called as `(*options, like)`, and runs once.

    A recording builds the tensors anew, so that none of its own is kept.
    """

    @cache
    def kept(*arguments: Any) -> T:
        with torch.inference_mode(False), outside_checkpoint():
            return build(*arguments)

    def find(*arguments: Any) -> T:
        *options, like = arguments
        return (kept if has_values(like) else build)(*options, like.dtype, like.device)

    return find


def untransformed(function: Callable[..., T], *tensors: Tensor | None) -> T:
    """Calls the function outside torch.func, on plain tensors, so that its result can be kept."""
    if not is_transformed():
        return function(*tensors)
    results: list[T] = []
    _Untransformed.apply(lambda *plain: results.append(function(*plain)), *tensors)
    return results[0]


class _Untransformed(torch.autograd.Function):
    """torch.func unwraps the inputs of a Function, and steps aside while its forward runs."""

    @staticmethod
    def forward(function: Callable[..., None], *tensors: Tensor | None) -> None:
        function(*tensors)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: None) -> None:
        """Nothing is saved, for nothing is differentiated."""

    @staticmethod
    def vmap(*_: Any) -> NoReturn:
        raise ValueError(
            "An eigenbasis belongs to one graph, so vmap cannot map over the edges or their "
            "weights. Give them in_dims=None, or put the graphs in one PyG Batch."
        )

    @staticmethod
    def jvp(*_: Any) -> NoReturn:
        raise ValueError("An eigenbasis has no gradient in 'edge_weight'. Detach the weights.")
