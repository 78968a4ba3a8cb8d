"""Whether the kernel can be used. This imports no torch, so that `--version` answers at once."""

import os
import warnings
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from pyg_glct.kernels.sources import source_digest, source_files

MODULE = "pyg_glct.kernels._native"
SETTING = "PYG_GLCT_KERNEL"
LANES = {"avx512": 16, "avx2": 8, "portable": 4}  # the floats in a vector of each instruction set
REBUILD = "Run `make kernel` in a checkout, or install pyg-glct again."


@dataclass
class Kernel:
    native: Any = None  # the compiled module, or None if the layer runs in torch
    max_lanes: int = 0
    why_not: str = ""

    def describe(self) -> str:
        if self.native is None:
            return f"torch, because the compiled kernel {self.why_not}"
        return f"compiled, {self.native.instruction_set(self.max_lanes)}"


def load() -> Kernel:
    setting = os.environ.get(SETTING) or "avx512"
    if setting == "off":
        return Kernel(why_not=f"is switched off by {SETTING}")
    if setting not in LANES:
        raise ValueError(f"Unknown {SETTING}={setting!r}. Use one of: off, {', '.join(LANES)}.")
    if find_spec(MODULE) is None:
        return Kernel(why_not="was not built")
    try:
        native = import_module(MODULE)
    except ImportError as error:
        return _unusable(f"does not load ({error})")
    # A bundled application may ship the kernel without its sources.
    if source_files() and native.source_digest != source_digest():
        return _unusable("was built from other sources")
    return Kernel(native, LANES[setting])


def _unusable(why_not: str) -> Kernel:
    message = f"The compiled kernel {why_not}, so the layer runs in torch, more slowly. {REBUILD}"
    warnings.warn(message, stacklevel=2)
    return Kernel(why_not=why_not)


kernel = load()
