"""Applies a denoiser to many snapshots in bounded memory, and checks the result for harm."""

from dataclasses import replace
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from pyg_glct.denoising import harm
from pyg_glct.denoising.batch import SignalBatch
from pyg_glct.denoising.levels import estimate_level
from pyg_glct.denoising.surfaces import find_surfaces
from pyg_glct.estimation.gaps import fill_channels
from pyg_glct.graph.graph import PerGraph
from pyg_glct.observation.noise import GaussianNoise, PoissonNoise, check_counts
from pyg_glct.readings.names import listed

if TYPE_CHECKING:
    from pyg_glct.denoising.model import Denoiser

CHUNK = 2**20  # features in one pass, over all nodes and snapshots
CHECKED_VALUES = 2**18  # the checks for harm look at evenly spaced snapshots with about this many


def restore_checked(model: "Denoiser", batch: SignalBatch) -> Tensor:
    """[S, N, C], in the readings' dtype and on their device. Around the model, all is float64."""
    with torch.no_grad():  # as a decorator, it would make warnings point into torch
        return _restore_checked(model, batch.on_host()).to(batch.signals.device)


def _restore_checked(model: "Denoiser", batch: SignalBatch) -> Tensor:
    batch.graph.check_values()
    if isinstance(batch.observation.noise, PoissonNoise):
        check_counts(batch.signals)
    is_stated = batch.observation.noise is not None
    if not is_stated and model.estimates_level:
        batch = _with_estimated_level(batch)
    batch = model.with_level(batch)

    shape = len(batch.signals), batch.graph.num_nodes, batch.channels
    restored = batch.signals.new_empty(shape)
    rows = rows_per_pass(model, shape[1] * shape[2])
    for start in range(0, len(batch.signals), rows):
        chosen = slice(start, start + rows)
        restored[chosen] = model(_in_double(batch.rows(chosen)))
    if not restored.isfinite().all():
        restored = restored.where(restored.isfinite(), _untouched(model, batch).to(restored))
    elif is_stated and batch.signals.isfinite().any():
        chosen = batch.spaced_rows(CHECKED_VALUES)
        checked = _in_double(batch.rows(chosen))
        if model.restores_surfaces and (surfaces := find_surfaces(checked)):
            harm.check_surfaces(surfaces, checked, restored[chosen], model.calibration)
        else:
            harm.check_result(model, checked, restored[chosen], model.calibration)
    if isinstance(batch.observation.noise, PoissonNoise):
        restored.clamp_(min=0)  # no rate is negative, so this can only bring it nearer
    if not model.is_calibrated:
        _check_for_empty_snapshots(batch)
    return restored


def rows_per_pass(model: "Denoiser", values_per_row: int) -> int:
    width = model.architecture.width if model.network is not None else model.conv.heads
    return max(1, CHUNK // max(1, values_per_row * width))


def _in_double(batch: SignalBatch) -> SignalBatch:
    return replace(batch, signals=batch.signals.double())


def _with_estimated_level(batch: SignalBatch) -> SignalBatch:
    std, _ = estimate_level(
        [batch.rows(batch.spaced_rows(CHECKED_VALUES * batch.channels))], seed=0
    )
    harm.warn_of_harm(
        f"No 'noise_std' was given, so it is estimated at {listed(std[0], show='{:.3g}'.format)}. "
        "A rough signal cannot be told from noise, and would be smoothed away. Pass 'noise_std' if "
        "you know it, or noise='poisson' for counts."
    )
    return replace(batch, observation=replace(batch.observation, noise=GaussianNoise(std)))


def _untouched(model: "Denoiser", batch: SignalBatch) -> Tensor:
    harm.warn_of_harm(
        "The denoiser gave values that are no numbers, so the readings stand in their place. "
        "Its weights have diverged: train it again, at a lower 'lr'."
    )
    if batch.observation.degradation is not None:
        return model.completed(batch)
    mean = batch.signals.nanmean(dim=(0, 1)).nan_to_num()
    filled = mean + fill_channels(batch.signals - mean, batch.graph)
    return batch.signals.where(batch.signals.isfinite(), filled)


def _check_for_empty_snapshots(batch: SignalBatch) -> None:
    """A fitted denoiser gives those the mean of its training data. Any other knows nothing."""
    reached = batch.observation.adjoint(batch.signals.isfinite().float()).abs()
    if batch.signals.isnan().any() and (PerGraph.of(batch.graph.batch).sum(reached) == 0).any():
        harm.warn_of_harm(
            "A snapshot has no reading at all in one of its channels, so its result there is 0 and "
            "means nothing. Drop such snapshots, or fit a denoiser, which then knows their mean."
        )
