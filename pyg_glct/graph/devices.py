"""What a device can do, and how to stay on the host."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import torch

HOST = torch.device("cpu")
WITHOUT_FLOAT64 = ("mps",)
WITH_CSR_PRODUCT = ("cpu", "cuda")


def has_float64(device: torch.device) -> bool:
    return torch.device(device).type not in WITHOUT_FLOAT64


def precise(values: torch.Tensor) -> torch.Tensor:
    """In the highest precision that their device has."""
    return values.to(torch.float64 if has_float64(values.device) else torch.float32)


def has_csr_product(device: torch.device) -> bool:
    return device.type in WITH_CSR_PRODUCT


@contextmanager
def on_host() -> Iterator[None]:
    """New tensors go to the host, whatever the caller's default device."""
    # A device's context slows every operation down, so it is entered only if needed.
    with nullcontext() if torch.empty(0).is_cpu else torch.device("cpu"):
        yield


@contextmanager
def own_random_state(seed: int) -> Iterator[None]:
    """Seeds the host's generator, from which new layers draw, and then restores the caller's."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        yield
