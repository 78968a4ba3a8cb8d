"""Applies a model in bounded memory, and checks its result for harm without any clean signal."""

from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from pyg_glct.denoising.completion import complete_by_smoothness
from pyg_glct.denoising.edges_from_readings import EDGES_FOLLOW_READINGS, edges_follow_readings
from pyg_glct.denoising.errors import STANDARD_ERRORS
from pyg_glct.denoising.estimate import Estimate
from pyg_glct.denoising.harm import Expectations, too_smooth, warn_of_harm, warn_of_negative_error
from pyg_glct.denoising.losses import NARROW_PROBE
from pyg_glct.denoising.point_clouds import MIN_NOISE_HEIGHT, find_clouds
from pyg_glct.denoising.wiener_first.coverage import is_piece_read, readings_per_node
from pyg_glct.denoising.wiener_first.level import level_by_evidence, understatement
from pyg_glct.denoising.wrappers import InChunks, Model, baselines_on, without_offset
from pyg_glct.estimation.noise_bound import FALSE_ALARM, noise_upper_bound, power_by_chance
from pyg_glct.estimation.noise_level import estimate_level
from pyg_glct.graph.devices import precise
from pyg_glct.graph.graph import PerGraph
from pyg_glct.observation.batch import SignalBatch
from pyg_glct.observation.observation import GaussianNoise, Noise, check_counts, like
from pyg_glct.readings.faults import warn_of_gap_codes
from pyg_glct.readings.names import listed
from pyg_glct.spectral.recognition import graph_on

CHECKED_VALUES = 2**18  # the checks look at evenly spaced snapshots with about this many
# An ideal estimate moves the readings by exactly their noise. This much more power is allowed, for
# a level that is stated a little low.
MAX_MOVE = 1.2
# Alarms come at this many standard errors, since they are tested in every call and channel.
ALARM_ERRORS = STANDARD_ERRORS + 1.5
# With each move counted as at most this many deviations, no outlier can raise an alarm alone, and a
# handful of readings is proof enough.
MAX_COUNTED_MOVE = 3.0
PROBED_VALUES = 2**15  # estimating the error takes one more pass, over at most this many values
MIN_PROBED = 100  # with fewer readings in a channel, the estimate is too unsteady to judge
MAX_RATIO = 1.02  # of the estimated error to the input's; Stein's estimate is a little high
# A probe that equals the noise spoils Stein's estimate, so its seed is one that no caller will use.
PROBE_SEED = 2**31 + 12345
MIN_CHECKED_RATE = 1.0  # the level of rarer counts is overstated, so they would look too smooth
MAX_UNDERSTATED = 1.7  # under a blur, a level this much too low multiplies the error several times
MAX_EXACT_MISS = 1e-4  # of the readings' size; single precision leaves about a hundredth of that
OTHER_DATA = (
    "They may have another offset, other units or more noise than the denoiser was told or trained "
    "for. Check their units and 'noise_std', or fit it on data like these."
)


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
        batch.graph.check_values()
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
                estimate = _with_exact_readings(estimate, batch)
            elif is_known and batch.signals.isfinite().any():
                rows = batch.spaced_rows(CHECKED_VALUES)
                checked = replace(batch.rows(rows), signals=precise(batch.signals[rows]))
                self._check(checked, precise(restored[rows]))
        if self.offset is None:
            _check_for_unread_parts(batch)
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
                _warn_of_large_moves(snapshot, restored[place], tolerance)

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
        elif not _warn_of_large_moves(batch, restored, tolerance) and tolerance == 1:
            rows = batch.spaced_rows(PROBED_VALUES)
            _check_error(self.model, batch.rows(rows), restored[rows])


def _warn_of_large_moves(batch: SignalBatch, restored: Tensor, tolerance: float) -> bool:
    moves = ((batch.observation.degrade(restored) - batch.signals) / batch.level).flatten(0, 1)
    if (is_far := _are_too_large(moves / tolerance)).any():
        size = float(moves.square().nanmean(dim=0)[is_far].max().sqrt())
        warn_of_harm(
            f"The result may be worse than the readings: it moves them by {size:.2g} times the "
            f"noise level, and no good estimate moves them by more than that level. {OTHER_DATA}"
        )
    return bool(is_far.any())


def _are_too_large(moves: Tensor) -> Tensor:
    """[C], for moves [readings, C] in units of the noise. One outlier is no proof."""
    power, count = moves.square(), moves.isfinite().sum(dim=0)
    mean = power.nanmean(dim=0)
    spread = ((power - mean).square().nanmean(dim=0).clamp(min=2) / count).sqrt()  # 2 if Gaussian
    counted = power.clamp(max=MAX_COUNTED_MOVE**2).nanmean(dim=0)
    is_typical = counted > MAX_MOVE * like(power_by_chance(count.cpu(), 1 - FALSE_ALARM), counted)
    return is_typical | (mean - ALARM_ERRORS * spread > MAX_MOVE)


def _check_error(model: Model, batch: SignalBatch, restored: Tensor) -> None:
    """Stein's estimate also finds harm that stays within the noise, such as a small offset's.

    In units of the noise, the squared error is the squared move, less 1, plus twice the slope of
    the result in its own reading. A probe of random signs measures that slope in one pass.
    """
    readings, graph, observation = batch.inputs
    if not observation.is_direct or observation.is_counted or readings.numel() > 2 * PROBED_VALUES:
        return
    signs = torch.randint(2, readings.shape, generator=torch.Generator().manual_seed(PROBE_SEED))
    probe = NARROW_PROBE * batch.level * like(2 * signs - 1, readings)
    slope = (model(readings + probe, graph, observation) - restored) / probe
    power = ((restored - readings) / batch.level).square().flatten(0, 1)
    ratio, count = (power - 1 + 2 * slope.flatten(0, 1)).nanmean(dim=0), power.isfinite().sum(dim=0)
    margin = ALARM_ERRORS * 2 * (power.nanmean(dim=0) / count).sqrt()
    if (is_worse := (count >= MIN_PROBED) & (ratio - margin > MAX_RATIO)).any():
        warn_of_harm(
            "The result is likely worse than the readings: its error is estimated at "
            f"{float(ratio[is_worse].max()):.2g} times theirs. {OTHER_DATA}"
        )
    elif ((count >= MIN_PROBED) & (ratio + margin < 1 - MAX_RATIO)).any():
        warn_of_negative_error()


def _untouched(batch: SignalBatch) -> Tensor:
    warn_of_harm(
        "The denoiser gave values that are no numbers, so the readings stand in their place. "
        "Its weights have diverged: train it again, at a lower 'lr'."
    )
    return complete_by_smoothness(*batch.inputs).readings


def _with_exact_readings(estimate: Estimate, batch: SignalBatch) -> Estimate:
    """Puts direct ones back to the last digit, and warns of those under a G that are not met."""
    is_exact = (batch.level == 0) & batch.signals.isfinite()
    if batch.observation.is_direct:
        exact = Estimate(batch.signals, torch.zeros_like(batch.signals))
        return exact.merge(estimate, lambda own, found: own.where(is_exact, found))
    readings = precise(batch.signals).where(is_exact, torch.nan)
    miss = (batch.observation.degrade(precise(estimate.values)) - readings).square().nanmean()
    if (share := float((miss / readings.square().nanmean()).sqrt())) > MAX_EXACT_MISS:
        warn_of_harm(
            f"The readings of level 0 are missed by {share:.2g} of their size. They contradict "
            "each other, or G is too ill-conditioned to meet them. Pass a 'noise_std' above 0."
        )
    return estimate


def _check_for_unread_parts(batch: SignalBatch) -> None:
    """A fitted denoiser gives those the mean of its training data. Any other knows nothing."""
    if batch.observation.is_direct and not batch.signals.isnan().any():
        return
    graph = graph_on(batch.graph, batch.signals.device)
    counts = readings_per_node(batch.signals, batch.observation)
    if (PerGraph.of(graph.batch).sum(counts) == 0).any():
        warn_of_harm(
            "A snapshot has no reading at all in one of its channels, so its result there is 0 and "
            "means nothing. Drop such snapshots, or fit a denoiser, which then knows their mean."
        )
    elif (is_cut_off := ~is_piece_read(counts.sum(dim=-1, keepdim=True), graph)).any():
        nodes = is_cut_off.any(dim=0).nonzero()[:, 0].tolist()
        warn_of_harm(
            f"No path leads from a reading to {len(nodes)} of the nodes ({listed(nodes)}), so "
            "their values are only guesses from the rest. Join them to the graph, as a larger k "
            "does in knn_graph, or leave them out."
        )
