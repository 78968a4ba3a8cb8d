"""The level of white noise in standardised snapshots [T, N], from the snapshots alone."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
import torch
from torch import Tensor

# A median needs this many singular values, and this many readings behind them.
MIN_VALUES, MIN_READINGS = 3, 200
QUADRATURE_POINTS = 2000  # these give the law's median to about 0.1%
MIN_STD = 1e-4  # an estimate of 0 would leave no filter to solve for
# Below the median, noise alone leaves singular values that follow the law to within a few percent.
# If the lower quartile has less than this share of that power, they are still falling.
FLAT_SHARE = 0.75
MAX_SPIKE_SHARE = 0.75  # of the singular values, which may belong to the signal


class NoiseFloor(NamedTuple):
    variance: float  # no white noise in the snapshots can have more
    is_flat: bool  # if not, it may as well be the tail of the signal


def estimate_noise_std(snapshots: Tensor, vectors: Tensor) -> float:
    """The smaller of two estimates: each errs high where it takes signal for noise."""
    fast = fast_part(snapshots)
    variance = min(_rough_variance(fast, vectors), noise_floor(fast).variance)
    return max(math.sqrt(variance), MIN_STD)


def fast_part(snapshots: Tensor) -> Tensor:
    """The faster half of the frequencies in time: the noise stays white, and most signal goes."""
    if len(snapshots) == 1:
        return snapshots - snapshots.mean()
    frequencies = scipy.fft.dct(snapshots.numpy(), axis=0, norm="ortho")
    return torch.from_numpy(frequencies[len(snapshots) // 2 :])


def _rough_variance(centred: Tensor, vectors: Tensor) -> float:
    """The power in the rougher half of the graph's spectrum, which works on one snapshot."""
    return float((centred @ vectors[:, len(vectors) // 2 :]).square().mean())


def noise_floor(centred: Tensor) -> NoiseFloor:
    """Matches the median singular value to the Marchenko–Pastur law, which noise alone follows."""
    short, long = sorted(centred.shape)
    if short < MIN_VALUES or short * long < MIN_READINGS:
        return NoiseFloor(math.inf, False)
    squares = torch.linalg.svdvals(centred).square()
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
            return NoiseFloor(
                variance, lower > FLAT_SHARE * variance and spikes < MAX_SPIKE_SHARE * short
            )
        spikes += more


def _marchenko_pastur_quantile(ratio: float, share: float) -> float:
    # Integrating over the angle avoids the density's singular ends.
    angle = (np.arange(QUADRATURE_POINTS) + 0.5) * (math.pi / QUADRATURE_POINTS)
    value = 1 + ratio - 2 * math.sqrt(ratio) * np.cos(angle)
    mass = np.cumsum(np.sin(angle) ** 2 / value)
    return float(np.interp(share, mass / mass[-1], value))
