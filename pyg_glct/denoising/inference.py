"""Applies a model to a call's snapshots in bounded memory, and checks the result for harm."""

from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from pyg_glct.denoising import harm
from pyg_glct.denoising.completion import complete_by_smoothness
from pyg_glct.denoising.harm import Expectations
from pyg_glct.denoising.wrappers import InChunks, Model
from pyg_glct.estimation.noise_level import estimate_level
from pyg_glct.graph.graph import Graph, PerGraph
from pyg_glct.observation.batch import SignalBatch
from pyg_glct.observation.observation import GaussianNoise, Noise, Observation, check_counts
from pyg_glct.readings.faults import warn_of_gap_codes
from pyg_glct.readings.names import listed

CHECKED_VALUES = 2**18  # the checks for harm look at evenly spaced snapshots with about this many


@dataclass(frozen=True)
class Inference:
    """The defaults are those of the pretrained model."""

    model: Model
    values_at_once: int
    assumed_noise: Noise | None = None  # for a call that states none; with None, it is estimated
    offset: Tensor | None = None  # the mean of the training data, if there were any
    expectations: Expectations = field(default_factory=Expectations)
    takes_point_clouds: bool = True

    def denoise(self, batch: SignalBatch) -> Tensor:
        """`predict`, for readings that no data module has screened."""
        for channel in () if batch.observation.is_counted else batch.signals.unbind(-1):
            warn_of_gap_codes("noisy", channel)
        return self.predict(batch)

    def predict(self, batch: SignalBatch) -> Tensor:
        """[S, N, C], in the readings' dtype and on their device."""
        device, batch = batch.signals.device, batch.on_host()
        batch.graph.check_values()
        if batch.observation.is_counted:
            check_counts(batch.signals)
        with torch.no_grad():  # as a decorator, it would make warnings point into torch
            is_known = batch.observation.noise is not None
            batch = self.with_level(batch)
            restored = InChunks(self._in_double, self.values_at_once)(*batch.inputs)
            if not restored.isfinite().all():
                restored = restored.where(restored.isfinite(), _untouched(batch))
            elif is_known and batch.signals.isfinite().any():
                rows = batch.spaced_rows(CHECKED_VALUES)
                checked = replace(batch.rows(rows), signals=batch.signals[rows].double())
                checks = harm.Checks(self.model, self.offset, self.expectations)
                checks.warn(checked, restored[rows], self.takes_point_clouds)
        if self.offset is None:
            _check_for_empty_snapshots(batch)
        # No rate is negative, so this can only bring it nearer.
        return (restored.clamp(min=0) if batch.observation.is_counted else restored).to(device)

    def with_level(self, batch: SignalBatch) -> SignalBatch:
        if (noise := batch.observation.noise or self.assumed_noise) is not None:
            return batch.with_noise(noise)
        std, _ = estimate_level([batch.thinned(CHECKED_VALUES * batch.channels)], seed=0)
        harm.warn_of_harm(
            "No 'noise_std' was given, so it is estimated at "
            f"{listed(std[0], show='{:.3g}'.format)}. A rough signal cannot be told from noise, "
            "and would be smoothed away. Pass 'noise_std' if you know it, or noise='poisson' for "
            "counts."
        )
        return batch.with_noise(GaussianNoise(std))

    def _in_double(self, readings: Tensor, graph: Graph, observation: Observation) -> Tensor:
        """So that a large offset costs no digits on the way to standard units."""
        return self.model(readings.double(), graph, observation)


def _untouched(batch: SignalBatch) -> Tensor:
    harm.warn_of_harm(
        "The denoiser gave values that are no numbers, so the readings stand in their place. "
        "Its weights have diverged: train it again, at a lower 'lr'."
    )
    if not batch.observation.is_direct:
        return complete_by_smoothness(*batch.inputs).readings
    mean = batch.signals.nanmean(dim=(0, 1)).nan_to_num()
    filled = mean + complete_by_smoothness(batch.signals - mean, *batch.inputs[1:]).readings
    return batch.signals.where(batch.signals.isfinite(), filled)


def _check_for_empty_snapshots(batch: SignalBatch) -> None:
    """A fitted denoiser gives those the mean of its training data. Any other knows nothing."""
    reached = batch.observation.adjoint(batch.signals.isfinite().float()).abs()
    if batch.signals.isnan().any() and (PerGraph.of(batch.graph.batch).sum(reached) == 0).any():
        harm.warn_of_harm(
            "A snapshot has no reading at all in one of its channels, so its result there is 0 and "
            "means nothing. Drop such snapshots, or fit a denoiser, which then knows their mean."
        )
