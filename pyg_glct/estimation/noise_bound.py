"""How much independent noise readings can hold at most.

Whatever predicts a reading from the others bounds its noise. Its neighbours on the graph can, and
so can the other columns of a record. The readings stay on their device, but for a bounded sample.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import gammaincinv
from torch import Tensor

from pyg_glct.graph.averaging import Average, neighbour_mean
from pyg_glct.graph.devices import precise
from pyg_glct.graph.graph import Graph
from pyg_glct.observation.batch import SignalBatch
from pyg_glct.observation.observation import like
from pyg_glct.readings.scaling import FEW_SNAPSHOTS
from pyg_glct.spectral.recognition import graph_on

# The bounds are themselves a little off on real noise, so this share of the level is enough.
BOUND_TOLERANCE = 0.87
FALSE_ALARM = 1e-6  # the chance that noise of the right level looks too smooth, or too loud
# Chance lowers the bound of a record of n readings by no more than this, over the root of n.
FLOOR_CHANCE = 6.0
MAX_FLOOR_CHANNELS = 16  # each costs a singular value decomposition
# Each pass of "subtract the neighbours' mean" removes more of a smooth signal, but spreads an edge
# in the signal further. So several counts are tried, and the lowest estimate is kept.
PASSES = 4
MIN_DRAWS = 2**14  # of simulated noise, so that chance moves the estimate by about 1% at most
MIN_SHARE = 0.5  # a sensor with fewer readings than this share of the median one's is left out
MIN_CONSTANT = 4  # fewer equal readings may be chance
FLOOR_SIDE = 1000  # the rows, and the columns, that a bound is taken from at most
# A median needs this many singular values, and this many readings behind them.
MIN_VALUES, MIN_READINGS = 3, 200
QUADRATURE_POINTS = 2000  # these give the law's median to about 0.1%
# Below the median, noise alone leaves singular values that follow the law to within a few percent.
# If the lower quartile has less than this share of that power, they are still falling.
FLAT_SHARE = 0.75
MAX_SPIKE_SHARE = 0.75  # of the singular values, which may belong to the signal


class NoiseFloor(NamedTuple):
    variance: float  # no white noise in the snapshots can have more
    is_flat: bool  # if not, it may as well be the tail of the signal


def noise_upper_bound(parts: list[SignalBatch], seed: int) -> tuple[Tensor, Tensor]:
    """The most noise that the readings can hold, as a share [C] of what their observation states.

    The second result is the share that chance alone would not go below.
    """
    first = parts[0]
    bound = torch.full((first.channels,), math.inf, dtype=torch.float64)
    least = torch.zeros_like(bound)
    if (degradation := first.observation.degradation) is None or len(set(degradation.shape)) == 1:
        # Noise is independent between any readings, so a square G can borrow the nodes' graph.
        power, count = roughness([(_fluctuations(p), p.level, p.graph) for p in parts], seed)
        by_chance = power_by_chance(count, FALSE_ALARM)
        clearest = (power / by_chance).argmin(dim=0, keepdim=True)
        bound, least = (values.gather(0, clearest)[0].sqrt() for values in (power, by_chance))
    is_record = len(parts) == 1 and len(first.signals) > 1
    if is_record and not first.observation.is_counted and first.channels <= MAX_FLOOR_CHANNELS:
        whitened = precise(first.signals) / first.level
        of_record = bound.new_tensor([noise_floor(c).variance for c in whitened.unbind(-1)]).sqrt()
        by_chance = 1 - FLOOR_CHANCE / whitened.isfinite().sum(dim=(0, 1)).cpu().sqrt()
        is_clearer = (of_record * least < bound * by_chance) & (by_chance > 0)
        bound, least = of_record.where(is_clearer, bound), by_chance.where(is_clearer, least)
    return bound, BOUND_TOLERANCE * least


def power_by_chance(count: Tensor, quantile: float) -> Tensor:
    """That quantile of the mean square of so many standard normal values."""
    half = count.clamp(min=1).double() / 2
    return torch.from_numpy(gammaincinv(half.numpy(), quantile)) / half


def _fluctuations(part: SignalBatch) -> Tensor:
    """Without each node's own baseline, which would pass for roughness, if it can be known."""
    count = part.signals.isfinite().sum(dim=0)
    if len(part.signals) < FEW_SNAPSHOTS:
        return part.signals
    # A mean takes one reading's worth of the noise with it.
    return (part.signals - part.signals.nanmean(dim=0)) * (count / (count - 1)).sqrt()


def roughness(parts: list[tuple[Tensor, Tensor, Graph]], seed: int) -> tuple[Tensor, Tensor]:
    """The power of the readings' details, over that of noise alone, after each pass: [PASSES, C].

    Each part has readings [S, n, C], their noise levels and their graph. A signal can only add to
    the roughness of independent noise, so well below 1 there is no such noise. The second result
    says how many independent details each figure is worth.
    """
    generator = torch.Generator().manual_seed(seed)
    repeats = math.ceil(MIN_DRAWS / sum(signals[..., 0].numel() for signals, *_ in parts))
    if repeats > 1:  # many channels would make the draws costly, and the check is coarse anyway
        repeats = math.ceil(repeats / math.sqrt(parts[0][0].size(-1)))
    unit = parts[0][1].flatten(0, -2).nanmean(dim=0)
    sums = precise(parts[0][0].new_zeros(3, PASSES, parts[0][0].size(-1)))
    for signals, level, graph in parts:
        centred = ((signals - signals.nanmean(dim=(0, 1))) / unit).float()
        level = (level / unit).float().expand_as(signals).repeat(repeats, 1, 1)
        noise = level * white_like(centred, repeats, generator)
        average = neighbour_mean(graph_on(graph, centred.device), centred)
        details = zip(details_of(centred, average), details_of(noise, average), strict=True)
        for place, (own, simulated) in enumerate(details):
            power = simulated.square()
            terms = own.square(), power / repeats, power.square() / repeats
            sums[:, place] += torch.stack([term.nansum(dim=(0, 1)) for term in terms])
    found, expected, squares = sums.cpu().double()
    return (found / expected).where(expected > 0, math.inf), (expected**2 / squares).nan_to_num(0)


def white_like(signals: Tensor, repeats: int, generator: torch.Generator) -> Tensor:
    """White noise with the same gaps, several times over."""
    gaps = signals.isnan().repeat(repeats, 1, 1)
    return like(torch.randn(gaps.shape, generator=generator), signals).masked_fill(gaps, math.nan)


def details_of(signals: Tensor, average: Average) -> Iterator[Tensor]:
    """What is left after each pass. It is NaN at a gap, and where no neighbour has a reading."""
    present = signals.isfinite()
    is_whole = present.is_cpu and present.all()  # elsewhere, to look costs more than to average
    share = 1.0 if is_whole else average(present.to(signals.dtype))
    for _ in range(PASSES):
        signals = signals - average(signals.nan_to_num()) / share
        yield signals


def noise_floor(readings: Tensor) -> NoiseFloor:
    """A bound on the noise in a record [T, M], from its singular values. It needs no graph.

    A gap counts as the sensor's mean, which can only raise the bound.
    """
    part = readings[:: 1 + len(readings) // FLOOR_SIDE, :: 1 + readings.size(1) // FLOOR_SIDE]
    part = part[part.isfinite().any(dim=1)]
    if len(part) < 2 or not (kept := working_sensors(part)).any():
        return NoiseFloor(math.inf, False)
    centred = part[:, kept] - part[:, kept].nanmean(dim=0)
    filled = centred.nan_to_num() / like(centred.isfinite(), centred).mean(dim=0).sqrt()
    # In the faster half of the frequencies in time the noise stays white, and most signal goes.
    times = torch.arange(count := len(filled), dtype=torch.float64)
    cosines = (times[count // 2 :, None] * (times + 0.5) * math.pi / count).cos()
    return _floor_of_singular_values(like(cosines * math.sqrt(2 / count), filled) @ filled)


def working_sensors(readings: Tensor) -> Tensor:
    """Empty, constant and copied columns show no noise of their own, and lower an estimate."""
    low = readings.nan_to_num(torch.inf).amin(dim=0)
    moves = (low < readings.nan_to_num(-torch.inf).amax(dim=0)).cpu()
    counts = readings.isfinite().sum(dim=0).cpu()
    # Equal columns have equal bits, and so the same sum of those under random weights.
    bits = readings.nan_to_num().T.contiguous().view(torch.int32)
    weights = torch.randint(2**31, bits.shape[1:], generator=torch.Generator().manual_seed(0))
    totals = (bits * weights.to(bits.device)).sum(dim=1).tolist()
    first = {total: node for node, total in enumerate(totals)}
    is_original = torch.zeros_like(moves)
    is_original[list(first.values())] = True
    is_regular = counts >= MIN_SHARE * counts.where(counts > 0, torch.nan).nanmedian()
    return is_regular & ((moves & is_original) | (counts < MIN_CONSTANT))


def _floor_of_singular_values(centred: Tensor) -> NoiseFloor:
    """Matches the median singular value to the Marchenko–Pastur law, which noise alone follows."""
    short, long = sorted(centred.shape)
    if short < MIN_VALUES or short * long < MIN_READINGS:
        return NoiseFloor(math.inf, False)
    squares = torch.linalg.svdvals(centred.cpu()).double().square()  # not every device has an SVD
    spikes = 0
    while True:
        # Each direction that the signal takes leaves the noise one row and one column fewer.
        bulk, ratio = squares[spikes:] / (long - spikes), (short - spikes) / (long - spikes)
        lower, variance = (
            float(bulk.quantile(share)) / _marchenko_pastur_quantile(ratio, share)
            for share in (0.25, 0.5)
        )
        more = int((bulk > variance * (1 + math.sqrt(ratio)) ** 2).sum())
        if more == 0 or len(bulk) - more < MIN_VALUES:
            # The loop stops at any flat end, so enough values must also be left in the bulk.
            is_flat = lower > FLAT_SHARE * variance and spikes < MAX_SPIKE_SHARE * short
            return NoiseFloor(variance, is_flat)
        spikes += more


def _marchenko_pastur_quantile(ratio: float, share: float) -> float:
    # Integrating over the angle avoids the density's singular ends.
    angle = (np.arange(QUADRATURE_POINTS) + 0.5) * (math.pi / QUADRATURE_POINTS)
    value = 1 + ratio - 2 * math.sqrt(ratio) * np.cos(angle)
    mass = np.cumsum(np.sin(angle) ** 2 / value)
    return float(np.interp(share, mass / mass[-1], value))
