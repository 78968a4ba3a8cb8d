"""Warnings of faulty readings, for models that take every number as it comes."""

from collections.abc import Sequence

import numpy as np
from torch import Tensor

from pyg_glct.readings.caller import warn_caller
from pyg_glct.readings.names import listed
from pyg_glct.readings.screening import SAMPLE, Flag, find_gap_codes, screen


class FaultWarning(UserWarning):
    """Some readings look like gap codes, or come from a stuck sensor."""


def warn_of_faults(name: str, signals: Tensor, names: Sequence[str] | None) -> np.ndarray:
    """Returns the flags of a record [T, N]."""
    faults = screen(_on_host(signals))
    _warn_of_codes(name, faults.codes)
    if stuck := np.flatnonzero((faults.flags == Flag.STUCK).any(axis=0)).tolist():
        where = listed([names[node] if names else f"column {node}" for node in stuck])
        warn_caller(
            f"'{name}' stays at one value for unusually long in {where}. That is taken for "
            "readings. If a sensor was stuck, empty those cells, or use GLCTSmoother or "
            "'pyg-glct restore', which replace them.",
            FaultWarning,
        )
    return faults.flags


def warn_of_gap_codes(name: str, signals: Tensor) -> None:
    """The quick part of `warn_of_faults`, in bounded memory."""
    _warn_of_codes(name, gap_codes_by_block(signals))


def gap_codes_by_block(signals: Tensor) -> list[float]:
    blocks = signals.tensor_split(1 + signals.numel() // SAMPLE)
    return sorted({code for block in blocks for code in find_gap_codes(_on_host(block))})


def _warn_of_codes(name: str, codes: list[float]) -> None:
    for code in codes:
        warn_caller(
            f"'{name}' holds {code:.15g} where a gap seems to be meant. That is taken for a "
            "reading, which spoils the nodes around it and any expected gain. Put NaN in the gaps "
            f"or, on the command line, pass --missing {code:.15g}.",
            FaultWarning,
        )


def _on_host(signals: Tensor) -> np.ndarray:
    return signals.detach().real.cpu().double().numpy()
