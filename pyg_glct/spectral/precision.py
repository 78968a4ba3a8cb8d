"""Phases need more than half precision, and torch has few complex or sparse kernels for it."""

from contextlib import AbstractContextManager, nullcontext

import torch
from torch import Tensor

# Asked once and here, for torch 2.6 cannot compile the question.
WITH_AUTOCAST = tuple(filter(torch.amp.is_autocast_available, ("cpu", "cuda", "mps", "xla", "xpu")))


def is_autocast(like: Tensor) -> bool:
    kind = "cpu" if like.is_cpu else like.device.type
    return kind in WITH_AUTOCAST and torch.is_autocast_enabled(kind)


def without_autocast(like: Tensor) -> AbstractContextManager:
    return torch.autocast(like.device.type, enabled=False) if is_autocast(like) else nullcontext()


def at_least_single(x: Tensor) -> Tensor:
    return cast(x, torch.promote_types(x.dtype, torch.float32))


def cast(x: Tensor, dtype: torch.dtype) -> Tensor:
    """`x.to(dtype)`, which costs an operator call even where it has nothing to do."""
    return x if x.dtype == dtype else x.to(dtype)


def real_part(x: Tensor) -> Tensor:
    """`x.real`, which sparse tensors and ONNX lack even where x is real."""
    return x.real if x.is_complex() else x
