"""Estimates of the mean squared error, with and without the clean signal.

Each skips gaps, and returns the error of the model's output and that of its input.
"""

from collections.abc import Callable

import torch
from torch import Tensor

Model = Callable[[Tensor], Tensor]
PROBE_STEP = 0.1  # in units of the noise; the step's size matters only to a nonlinear model
MAX_GAIN_DB = 60  # SURE can be negative on a small batch


def supervised(model: Model, noisy: Tensor, clean: Tensor) -> tuple[Tensor, Tensor]:
    known = clean.isfinite()
    error = (model(noisy) - clean).where(known, 0).square()
    return _mean(error, known), _mean((noisy - clean).square(), known & noisy.isfinite())


def sure(model: Model, noisy: Tensor, noise: Tensor) -> tuple[Tensor, Tensor]:
    """Stein's unbiased risk estimate. `noise` is a fresh draw at the readings' noise level.

    The divergence term is measured along that draw, as in Ramani, Blu and Unser (2008).
    """
    known = noisy.isfinite()
    restored = model(noisy)
    response = (model(noisy + PROBE_STEP * noise) - restored) / PROBE_STEP
    risk = (restored - noisy).where(known, 0).square() + noise * (2 * response - noise)
    return _mean(risk, known), _mean(noise.square(), known)


def gain_db(before: Tensor, after: Tensor) -> Tensor:
    gain = 10 * torch.log10(before / after.clamp(min=0))
    return gain.nan_to_num(0).clamp(-MAX_GAIN_DB, MAX_GAIN_DB)


def _mean(values: Tensor, known: Tensor) -> Tensor:
    return values.where(known, 0).sum() / known.sum().clamp(min=1)
