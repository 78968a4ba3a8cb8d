"""What a device can do, and how to stay on the host."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import torch
from torch.overrides import TorchFunctionMode

HOST = torch.device("cpu")
WITHOUT_FLOAT64 = ("mps",)
WITH_CSR_PRODUCT = ("cpu", "cuda")


def has_float64(device: torch.device) -> bool:
    return torch.device(device).type not in WITHOUT_FLOAT64


def precise(values: torch.Tensor) -> torch.Tensor:
    """In the highest precision that their device has."""
    return values.to(torch.float64 if has_float64(values.device) else torch.float32)


def default_float() -> torch.dtype:
    """Torch's default dtype, unless that is half precision, which would round the readings."""
    return torch.promote_types(torch.get_default_dtype(), torch.float32)


def has_csr_product(device: torch.device) -> bool:
    return device.type in WITH_CSR_PRODUCT


@contextmanager
def on_host() -> Iterator[None]:
    """New tensors go to the host, whatever the caller's default device."""
    # A device's context slows every operation down, so it is entered only if needed.
    with nullcontext() if torch.empty(0).is_cpu else torch.device("cpu"):
        yield


class own_random_state(TorchFunctionMode):
    """New layers draw their weights from a generator with this seed, in this thread alone.

    To seed torch's global generator and restore it would make other threads draw numbers twice.
    """

    def __init__(self, seed: int) -> None:
        super().__init__()
        self.generator = torch.Generator(HOST).manual_seed(seed)

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        if func is torch.randn_like and args[0].is_cpu:  # older releases take no generator here
            return torch.empty_like(*args, **kwargs).normal_(generator=self.generator)
        filled = args[0] if args else kwargs.get("tensor")  # as torch.nn.init passes it on
        if "generator" in kwargs and getattr(filled, "is_cpu", False):
            kwargs = kwargs | {"generator": kwargs["generator"] or self.generator}
        return func(*args, **kwargs)
