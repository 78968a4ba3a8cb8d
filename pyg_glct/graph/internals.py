"""The private names of torch that we use, for questions that it has no public way to ask.

If a release renames one, the answer becomes "no". Ordinary calls then work as before, and only the
tool that the name is about is lost.
"""

import warnings
from contextlib import nullcontext
from pkgutil import resolve_name
from typing import Any

import torch


def _find(name: str, stand_in: Any, tool: str) -> Any:
    try:
        return resolve_name(name)
    except (ImportError, AttributeError):
        warnings.warn(
            f"torch {torch.__version__} has no {name}, so GLCTWienerConv may not work with {tool}. "
            "If you need that, upgrade pyg-glct or use an earlier torch.",
            stacklevel=2,
        )
        return stand_in


def _no(*_: Any) -> None:
    return None


FakeTensor = _find("torch._subclasses:FakeTensor", (), "fake tensors")
proxy_mode = _find("torch.fx.experimental.proxy_tensor:get_proxy_mode", _no, "make_fx")
are_transforms_active = _find("torch._C:_are_functorch_transforms_active", _no, "torch.func")
is_batched = _find("torch._C:_functorch.is_legacy_batchedtensor", _no, "vectorised Jacobians")
_MODES, _CHECKPOINTS = "torch.utils._python_dispatch", "selective checkpointing"
dispatch_mode = _find(f"{_MODES}:_get_current_dispatch_mode", _no, _CHECKPOINTS)
without_dispatch_mode = _find(f"{_MODES}:_pop_mode_temporarily", nullcontext, _CHECKPOINTS)
