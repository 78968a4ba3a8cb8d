"""The checks of a result against its own readings, which need no clean signal."""

import torch
from torch import Tensor

from pyg_glct.denoising.errors import STANDARD_ERRORS
from pyg_glct.denoising.estimate import Estimate
from pyg_glct.denoising.harm import warn_of_harm, warn_of_negative_error
from pyg_glct.denoising.losses import NARROW_PROBE
from pyg_glct.denoising.wiener_first.coverage import is_piece_read, readings_per_node
from pyg_glct.denoising.wrappers import Model
from pyg_glct.estimation.noise_bound import FALSE_ALARM, power_by_chance
from pyg_glct.graph.devices import precise
from pyg_glct.graph.graph import PerGraph
from pyg_glct.observation.batch import SignalBatch
from pyg_glct.observation.observation import like
from pyg_glct.readings.names import listed
from pyg_glct.spectral.recognition import graph_on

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
MAX_EXACT_MISS = 1e-4  # of the readings' size; single precision leaves about a hundredth of that
OTHER_DATA = (
    "They may have another offset, other units or more noise than the denoiser was told or trained "
    "for. Check their units and 'noise_std', or fit it on data like these."
)


def warn_of_large_moves(batch: SignalBatch, restored: Tensor, tolerance: float) -> bool:
    moves = ((batch.observation.degrade(restored) - batch.signals) / batch.level).flatten(0, 1)
    if not (is_far := _are_too_large(moves / tolerance)).any():
        return False
    size = float(moves.square().nanmean(dim=0)[is_far].max().sqrt())
    warn_of_harm(
        f"The result may be worse than the readings: it moves them by {size:.2g} times the "
        f"noise level, and no good estimate moves them by more than that level. {OTHER_DATA}"
    )
    return True


def _are_too_large(moves: Tensor) -> Tensor:
    """[C], for moves [readings, C] in units of the noise. One outlier is no proof."""
    power, count = moves.square(), moves.isfinite().sum(dim=0)
    mean = power.nanmean(dim=0)
    spread = ((power - mean).square().nanmean(dim=0).clamp(min=2) / count).sqrt()  # 2 if Gaussian
    counted = power.clamp(max=MAX_COUNTED_MOVE**2).nanmean(dim=0)
    is_typical = counted > MAX_MOVE * like(power_by_chance(count.cpu(), 1 - FALSE_ALARM), counted)
    return is_typical | (mean - ALARM_ERRORS * spread > MAX_MOVE)


def check_error(model: Model, batch: SignalBatch, restored: Tensor) -> None:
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


def with_exact_readings(estimate: Estimate, batch: SignalBatch) -> Estimate:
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


def check_for_unread_parts(batch: SignalBatch) -> None:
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
