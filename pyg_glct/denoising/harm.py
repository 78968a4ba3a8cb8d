"""Checks for harm that need no clean signal, so that they can run in every call."""

from dataclasses import dataclass, replace

from torch import Tensor

from pyg_glct.denoising.edges_from_readings import EDGES_FOLLOW_READINGS, edges_follow_readings
from pyg_glct.denoising.errors import STANDARD_ERRORS
from pyg_glct.denoising.losses import NARROW_PROBE, Recorrupted
from pyg_glct.denoising.point_clouds import MIN_NOISE_HEIGHT, find_surfaces
from pyg_glct.denoising.wrappers import Model, baselines_on, without_offset
from pyg_glct.estimation.noise_bound import FALSE_ALARM, noise_upper_bound, power_by_chance
from pyg_glct.observation.batch import SignalBatch
from pyg_glct.observation.draws import Draws
from pyg_glct.observation.observation import GaussianNoise
from pyg_glct.readings.caller import warn_caller

# An ideal estimate moves the readings by exactly their noise. This much more power is allowed, for
# a level that is stated a little low.
MAX_MOVE = 1.2
# Alarms come at this many standard errors, since they are tested in every call and channel.
ALARM_ERRORS = STANDARD_ERRORS + 1.5
# With each move counted as at most this many deviations, no outlier can raise an alarm alone, and a
# handful of readings is proof enough.
MAX_COUNTED_MOVE = 3.0
PROBED_VALUES = 2**15  # estimating the error takes two more passes, over at most this many values
MIN_PROBED = 100  # with fewer readings in a channel, the estimate is too unsteady to judge
MAX_RATIO = 1.02  # of the estimated error to the input's; Stein's estimate is a little high
# A level that the caller did not state is known only on average. The checks for harm allow this
# factor, and so they do for noise that need not be Gaussian.
LEVEL_TOLERANCE = 2.0
OTHER_DATA = (
    "They may have another offset, other units or more noise than the denoiser was told or trained "
    "for. Check their units and 'noise_std', or fit it on data like these."
)


class HarmWarning(UserWarning):
    """The result may be further from the signal than the readings were. The message says why."""


def warn_of_harm(message: str) -> None:
    warn_caller(message, HarmWarning)


@dataclass(frozen=True)
class Expectations:
    """What its training has led a denoiser to expect of readings."""

    needs_independent_edges: bool = False  # it was trained on edges that ignore the noise
    # Noise that was measured, not stated, may be smoother than white noise and vary by snapshot.
    min_roughness: float = 1.0  # as a share of white noise's
    level_tolerance: float = 1.0  # the factor by which the level may be off


@dataclass(frozen=True)
class Checks:
    """Batches are on the host, and their noise is known."""

    model: Model
    offset: Tensor | None  # the mean of the training data, if there were any
    expected: Expectations

    def warn(self, batch: SignalBatch, restored: Tensor, takes_point_clouds: bool) -> None:
        """Warns of the first sign of harm."""
        tolerance = self.expected.level_tolerance
        may_be_points = takes_point_clouds and batch.channels in (2, 3)
        if not (surfaces := find_surfaces(batch) if may_be_points else []):
            self._warn_of_signals(batch, restored)
        # In point clouds, only the heights over the surface can bound the noise.
        elif (bound := min(s.height for s in surfaces)) < MIN_NOISE_HEIGHT / tolerance:
            warn_of_harm(too_smooth(bound))
        else:
            _warn_of_large_moves(batch, restored, tolerance)

    def _warn_of_signals(self, batch: SignalBatch, restored: Tensor) -> None:
        expected, tolerance, centred = self.expected, self.expected.level_tolerance, batch
        # Without the baselines that the model knows, the signal is less rough.
        if self.offset is not None and not batch.observation.is_counted:
            offset = baselines_on(batch.graph, self.offset)
            centred = replace(batch, signals=without_offset(offset, *batch.inputs))
        bound, least = noise_upper_bound([centred], seed=0)
        is_smooth = bound < least * expected.min_roughness / tolerance
        # Such edges also make the readings look smooth, and are then the cause to name.
        if (expected.needs_independent_edges or is_smooth.any()) and edges_follow_readings([batch]):
            warn_of_harm(EDGES_FOLLOW_READINGS)
        elif is_smooth.any():
            warn_of_harm(too_smooth(float(bound[is_smooth].min())))
        elif not _warn_of_large_moves(batch, restored, tolerance) and tolerance == 1:
            _check_error(self.model, batch.thinned(PROBED_VALUES))


def too_smooth(bound: float) -> str:
    return (
        "The readings are smoother than independent noise of this level allows: they hold at most "
        f"{bound:.0%} of it, so signal would be removed as noise. Either 'noise_std' is too high or "
        "in other units, or the noise is not independent. Pass a lower 'noise_std', or train on "
        "noisy and clean pairs."
    )


def warn_of_negative_error() -> None:
    warn_of_harm(
        "The denoiser may do harm: the estimate of its error is negative, which no error can be. "
        "The readings have less noise than was assumed, or noise of another kind. Pass a lower "
        "'noise_std', or use noise='poisson' or loss='masked'."
    )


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
    is_typical = counted > MAX_MOVE * power_by_chance(count, 1 - FALSE_ALARM)
    return is_typical | (mean - ALARM_ERRORS * spread > MAX_MOVE)


def _check_error(model: Model, batch: SignalBatch) -> None:
    """Stein's estimate also finds harm that stays within the noise, such as a small offset's."""
    observation = batch.observation
    is_direct = observation.degradation is None and isinstance(observation.noise, GaussianNoise)
    if not is_direct or batch.signals.numel() > 2 * PROBED_VALUES:
        return
    errors = Recorrupted(NARROW_PROBE)(model, batch, Draws.for_scoring(batch.sizes)).errors
    margin = ALARM_ERRORS * errors.uncertainty
    is_enough = errors.count >= MIN_PROBED
    if (is_worse := is_enough & (errors.ratio - margin > MAX_RATIO)).any():
        warn_of_harm(
            "The result is likely worse than the readings: its error is estimated at "
            f"{float(errors.ratio[is_worse].max()):.2g} times theirs. {OTHER_DATA}"
        )
    elif (is_enough & (errors.ratio + margin < 1 - MAX_RATIO)).any():
        warn_of_negative_error()
