"""Applies a model in bounded memory, and checks its result for harm without any clean signal."""

from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from pyg_glct.denoising.checks import (
    PROBED_VALUES,
    check_error,
    check_for_unread_parts,
    warn_of_large_moves,
    with_exact_readings,
)
from pyg_glct.denoising.completion import complete_by_smoothness
from pyg_glct.denoising.edges_from_readings import EDGES_FOLLOW_READINGS, edges_follow_readings
from pyg_glct.denoising.estimate import Estimate
from pyg_glct.denoising.harm import Expectations, too_smooth, warn_of_harm
from pyg_glct.denoising.point_clouds import MIN_NOISE_HEIGHT, find_clouds
from pyg_glct.denoising.wiener_first.level import level_by_evidence, understatement
from pyg_glct.denoising.wrappers import InChunks, Model, baselines_on, without_offset
from pyg_glct.estimation.noise_bound import noise_upper_bound
from pyg_glct.estimation.noise_level import estimate_level
from pyg_glct.graph.devices import HOST, precise
from pyg_glct.graph.graph import FixedGraph, Graph, PerGraph
from pyg_glct.observation.batch import SignalBatch
from pyg_glct.observation.observation import GaussianNoise, Noise, check_counts
from pyg_glct.readings.faults import warn_of_gap_codes
from pyg_glct.readings.names import listed

CHECKED_VALUES = 2**18  # the checks look at evenly spaced snapshots with about this many
MIN_CHECKED_RATE = 1.0  # the level of rarer counts is overstated, so they would look too smooth
MAX_UNDERSTATED = 1.7  # under a blur, a level this much too low multiplies the error several times


@dataclass(frozen=True)
class Inference:
    """The defaults are those of the pretrained model."""

    model: Model
    values_at_once: int
    assumed_noise: Noise | None = None  # for a call that states none; with None, it is estimated
    offset: Tensor | None = None  # the mean of the training data, if there were any
    expectations: Expectations = field(default_factory=Expectations)
    takes_point_clouds: bool = True
    is_wiener_first: bool = True

    def denoise(self, batch: SignalBatch) -> tuple[Estimate, SignalBatch]:
        """`predict`, for readings that no data module has screened."""
        for channel in () if batch.observation.is_counted else batch.signals.unbind(-1):
            warn_of_gap_codes("noisy", channel)
        return self.predict(batch)

    def predict(self, batch: SignalBatch) -> tuple[Estimate, SignalBatch]:
        """The estimate, in the readings' dtype and on their device, and them with their level."""
        if type(batch.graph) is Graph and not batch.graph.edge_index.is_cpu:
            # Every layer would otherwise wait for the device, to see whether the graph has changed.
            batch = replace(batch, graph=FixedGraph.of(batch.graph, batch.graph.edge_index.device))
        batch.graph.on(HOST).check_values()
        if batch.observation.is_counted:
            check_counts(batch.signals)
        with torch.no_grad():  # as a decorator, it would make warnings point into torch
            is_known = batch.observation.noise is not None
            batch = self.with_level(batch)
            solvable = batch.with_exact_as_tiny()
            model = InChunks(self.model, self.values_at_once, is_precise=True)
            restored, error = estimate = model.estimate(*solvable.inputs)
            if not restored.isfinite().all():
                estimate = Estimate(
                    restored.where(restored.isfinite(), _untouched(solvable)), error
                )
            elif batch.observation.has_exact_readings:
                estimate = with_exact_readings(estimate, batch)
            elif is_known and batch.signals.isfinite().any():
                rows = batch.spaced_rows(CHECKED_VALUES)
                checked = replace(batch.rows(rows), signals=precise(batch.signals[rows]))
                self._check(checked, precise(restored[rows]))
        if self.offset is None:
            check_for_unread_parts(batch)
        return estimate, batch

    def with_level(self, batch: SignalBatch) -> SignalBatch:
        if (noise := batch.observation.noise or self.assumed_noise) is not None:
            return batch.with_noise(noise)
        # Each graph of a Batch has its own level, as it would have alone.
        whole = batch.thinned(CHECKED_VALUES * batch.channels).on_host()
        per_graph = PerGraph.of(whole.graph.batch)
        std = torch.ones(per_graph.count, batch.channels, dtype=torch.float64)
        for nodes, part in whole.by_graph():
            if per_graph.count == 1 or part.signals.isfinite().any():
                place = 0 if per_graph.batch is None else per_graph.batch[nodes][0]
                uses_evidence = self.is_wiener_first and part.signals.isfinite().any()
                std[place] = (
                    level_by_evidence(part)
                    if uses_evidence
                    else estimate_level([part], seed=0).std[0]
                )
        warn_of_harm(
            "No 'noise_std' was given, so it is estimated at "
            f"{listed(std.flatten(), show='{:.3g}'.format)}. A rough signal cannot be told from "
            "noise, and would be smoothed away. Pass 'noise_std' if you know it, or "
            "noise='poisson' for counts."
        )
        return batch.with_noise(GaussianNoise(batch.observation.per_reading(per_graph).spread(std)))

    def _check(self, batch: SignalBatch, restored: Tensor) -> None:
        """Warns of the first sign of harm."""
        tolerance = self.expectations.level_tolerance
        may_be_points = self.takes_point_clouds and batch.channels in (2, 3)
        if not (clouds := find_clouds(batch) if may_be_points else []):
            self._check_signals(batch, restored)
        for place, snapshot, surface in clouds:
            if surface is None:
                self._check_signals(snapshot, restored[place])
            # In a point cloud, only the heights over the surface can bound the noise.
            elif surface.height < MIN_NOISE_HEIGHT / tolerance:
                warn_of_harm(too_smooth(surface.height))
            else:
                warn_of_large_moves(snapshot, restored[place], tolerance)

    def _check_signals(self, batch: SignalBatch, restored: Tensor) -> None:
        expected, centred = self.expectations, batch
        tolerance = expected.level_tolerance
        # Without the baselines that the model knows, the signal is less rough.
        if self.offset is not None and not batch.observation.is_counted:
            offset = baselines_on(batch.graph, self.offset)
            centred = replace(batch, signals=without_offset(offset, *batch.inputs))
        bound, least = noise_upper_bound([centred], seed=0)
        is_smooth = bound < least * expected.min_roughness / tolerance
        if batch.observation.is_counted:
            is_smooth &= batch.signals.nanmean(dim=(0, 1)).cpu() >= MIN_CHECKED_RATE
        needs_independent_edges = expected.needs_independent_edges or self.is_wiener_first
        # Such edges also make the readings look smooth, and are then the cause to name.
        if (needs_independent_edges or is_smooth.any()) and edges_follow_readings([batch]):
            warn_of_harm(EDGES_FOLLOW_READINGS)
        elif is_smooth.any():
            warn_of_harm(too_smooth(float(bound[is_smooth].min())))
        elif self.is_wiener_first and (ratio := understatement(batch, restored)) > MAX_UNDERSTATED:
            warn_of_harm(
                f"The readings seem to have {ratio:.2g} times the stated noise, which undoing G "
                "then amplifies. Pass a higher 'noise_std', or leave it out to have it estimated."
            )
        elif not warn_of_large_moves(batch, restored, tolerance) and tolerance == 1:
            rows = batch.spaced_rows(PROBED_VALUES)
            check_error(self.model, batch.rows(rows), restored[rows])


def _untouched(batch: SignalBatch) -> Tensor:
    warn_of_harm(
        "The denoiser gave values that are no numbers, so the readings stand in their place. "
        "Its weights have diverged: train it again, at a lower 'lr'."
    )
    return complete_by_smoothness(*batch.inputs).readings
