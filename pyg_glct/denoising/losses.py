"""Estimates of a model's error, with and without the clean signal. Gaps are never `scored`.

Signals are [S, N, C]. A model may return several estimates, stacked on further leading axes.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

Model = Callable[[Tensor], Tensor]
PROBE_STEP = 0.1  # in units of the noise; the step's size matters only to a nonlinear model
MAX_GAIN_DB = 60  # SURE can be negative on a small batch


class Errors(NamedTuple):
    """Means for each channel."""

    loss: Tensor  # [..., C], what training lowers
    squared: Tensor  # [..., C], of the model's output
    squared_before: Tensor  # [C], of its input
    squared_change: Tensor  # [..., C], of the output less the input
    noise_change: Tensor  # [..., C], the product of that change and the noise


def supervised(
    model: Model, noisy: Tensor, clean: Tensor, absolute: bool = False, scored: Tensor | bool = True
) -> Errors:
    known, restored = clean.isfinite() & scored, model(noisy)
    error = (restored - clean).where(known, 0)
    squared = _mean(error.square(), known)
    noise, change, paired = noisy - clean, restored.detach() - noisy, known & noisy.isfinite()
    moments = (_mean(part, paired) for part in (noise.square(), change.square(), noise * change))
    return Errors(_mean(error.abs(), known) if absolute else squared, squared, *moments)


def sure(model: Model, noisy: Tensor, noise: Tensor, scored: Tensor | bool = True) -> Errors:
    """Stein's unbiased risk estimate. `noise` is a fresh draw at the readings' noise level.

    The divergence term is measured along that draw, as in Ramani, Blu and Unser (2008).
    """
    known = noisy.isfinite() & scored
    restored = model(noisy)
    response = (model(noisy + PROBE_STEP * noise) - restored) / PROBE_STEP
    parts = noise.square(), (restored - noisy).where(known, 0).square(), noise * (response - noise)
    before, squared_change, noise_change = (_mean(part, known) for part in parts)
    squared = before + 2 * noise_change + squared_change
    return Errors(squared, squared, before, squared_change, noise_change)


def without_targets(
    model: Model, signals: Tensor, noise: Tensor, clean: bool, scored: Tensor | bool = True
) -> Errors:
    """Clean signals get the noise added. For noisy ones it is the probe of Stein's estimate."""
    if clean:
        return supervised(model, signals + noise, signals, scored=scored)
    return sure(model, signals, noise, scored)


def gain_db(before: Tensor, after: Tensor) -> Tensor:
    gain = 10 * torch.log10(before / after.clamp(min=0))
    return gain.nan_to_num(0).clamp(-MAX_GAIN_DB, MAX_GAIN_DB)


def _mean(values: Tensor, known: Tensor) -> Tensor:
    return values.where(known, 0).sum(dim=(-3, -2)) / known.sum(dim=(0, 1)).clamp(min=1)
