"""Tells events that recur from spikes, in a record [N, T].

A pump that starts every Tuesday looks like a spike each time: it is brief, and no neighbour follows
it. What gives it away is the repetition. Faults come at random times and in all sizes, while such
an event keeps to a schedule, to one height or to one shape.
"""

from dataclasses import astuple, dataclass

import numpy as np
import pandas as pd
from scipy.stats import binom, poisson

from pyg_glct.series.suspects import SUSPECT_DEVIATIONS, WINDOW, robust_deviation

FALSE_ALARMS = 0.01  # the share of records in which random faults may pass for recurring events
FEWEST_ON_SCHEDULE, FEWEST_ALIKE = 3, 4  # any two peaks make a schedule, and three may be alike
ALIKE = 1.35  # peaks are alike if their heights are within this factor of one of them
# Those must make up this share of the station's peaks, leaving out the ones under half as high.
MOSTLY_ALIKE = 0.75
# A glitch ends at once. A peak has a shape if the step beside it keeps a share in this range.
SHOULDER = (0.2, 0.8)
# Peaks of any height have one shape if that share differs by at most this much, on the same side.
# Noise gives a low glitch a shoulder too, so the usual one must be this many deviations high.
SAME_SHAPE, CLEAR_SHOULDER = 0.2, 2
SLACK = 1  # the steps by which an event may come early or late for its schedule
MOST_PEAKS = 500  # only a station's highest are compared, since each pair of them is
MARGIN = 1.2  # an event may be this many times higher or lower than all that were seen


@dataclass(frozen=True)
class RecurringEvents:
    """The heights of each station's events, above its running median. A dip's are negative."""

    stations: list[int]
    lowest: list[float]
    highest: list[float]

    def __or__(self, other: "RecurringEvents") -> "RecurringEvents":
        return RecurringEvents(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    def among(self, spikes: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Which of the `spikes` [N, T] are such events."""
        found = np.zeros_like(spikes)
        for station, low, high in zip(self.stations, self.lowest, self.highest, strict=True):
            height = _heights(values[[station]])[0]
            # An event of two steps is kept whole, although its second step may be lower.
            runs = np.cumsum(~spikes[station])
            is_event = spikes[station] & (low <= height) & (height <= high)
            found[station] |= spikes[station] & np.isin(runs, runs[is_event])
        return found


@dataclass(frozen=True)
class _Peaks:
    """One station's brief peaks and dips, in the order of time."""

    times: np.ndarray
    heights: np.ndarray
    sizes: np.ndarray  # the heights in the station's usual deviations from its running median
    shoulders: np.ndarray  # the share of the height that the higher step beside the peak has
    is_falling: np.ndarray  # whether that step comes after the peak
    readings: np.ndarray
    is_spike: np.ndarray

    @classmethod
    def of(
        cls, values: np.ndarray, height: np.ndarray, deviation: float, spikes: np.ndarray
    ) -> "_Peaks":
        size, padded = np.abs(height), np.pad(height, 1)
        is_top = (size > np.abs(padded[:-2])) & (size >= np.abs(padded[2:]))
        times = np.flatnonzero(is_top & (size > SUSPECT_DEVIATIONS * deviation))
        times = np.sort(times[np.argsort(-size[times], kind="stable")[:MOST_PEAKS]])
        top = height[times]
        before, after = padded[times] / top, padded[times + 2] / top
        shape = np.maximum(before, after), after > before
        return cls(times, top, top / deviation, *shape, values[times], spikes[times])


def find_events(values: np.ndarray, spikes: np.ndarray) -> RecurringEvents:
    """From the readings, and those of them that the model takes for spikes."""
    events, stations = RecurringEvents([], [], []), np.flatnonzero(spikes.any(axis=1))
    if not len(stations):
        return events
    heights = _heights(values[stations])
    deviations, heights = robust_deviation(heights)[:, 0], np.nan_to_num(heights)
    peaks = list(map(_Peaks.of, values[stations], heights, deviations, spikes[stations]))
    spike_sizes = np.concatenate([own.sizes[own.is_spike] for own in peaks])
    chance = FALSE_ALARMS / len(stations)
    for station, own in zip(stations.tolist(), peaks, strict=True):
        for sign in (1, -1):
            if not (own.is_spike & (sign * own.heights > 0)).any():
                continue
            is_event = _on_schedule(own, sign, chance) | _of_one_shape(own, sign)
            is_event |= _of_one_height(own, sign, spike_sizes, len(values), chance)
            if is_event.any():
                ends = np.outer(own.heights[is_event], [1 / MARGIN, MARGIN])
                events.stations.append(station)
                events.lowest.append(float(ends.min()))
                events.highest.append(float(ends.max()))
    return events


def _heights(values: np.ndarray) -> np.ndarray:
    usual = pd.DataFrame(values.T).rolling(WINDOW, min_periods=1, center=True).median()
    return values - usual.to_numpy().T


def keep_a_schedule(times: np.ndarray, chance: float = FALSE_ALARMS) -> np.ndarray:
    """Which of the rising `times` share a place in some cycle with more than `chance` would."""
    if len(times) < FEWEST_ON_SCHEDULE:
        return np.zeros(len(times), dtype=bool)
    jumps, slack = np.diff(times), np.arange(-SLACK, SLACK + 1)
    # Another peak may come between two events, and some of their turns may pass without one.
    periods = np.r_[jumps, jumps[1:] + jumps[:-1], np.gcd(jumps[1:], jumps[:-1])]
    exactly = _share_a_place(times, periods, np.zeros(1, dtype=int), chance)
    return exactly | _share_a_place(times, jumps[:, None] + slack, slack, chance)


def _share_a_place(
    times: np.ndarray, periods: np.ndarray, slack: np.ndarray, chance: float
) -> np.ndarray:
    """`slack` lists the steps by which a time may miss its place in one of the cycles."""
    found, periods = np.zeros(len(times), dtype=bool), np.unique(periods)
    for period in periods[periods > WINDOW]:
        near = (times[:, None] + slack) % period
        _, place, counts = np.unique(near.ravel(), return_inverse=True, return_counts=True)
        # Two peaks at a place come for free, since the period was taken from them.
        by_chance = binom.sf(counts - FEWEST_ON_SCHEDULE, len(times) - 2, len(slack) / period)
        tries = (len(periods) - 1 or 1) * len(counts)
        found |= (by_chance * tries < chance)[place].reshape(near.shape).any(axis=1)
    return found


def _on_schedule(peaks: _Peaks, sign: int, chance: float) -> np.ndarray:
    """Among the spikes, and the peaks at least half as high that the model let pass."""
    heights, found = sign * peaks.heights, np.zeros(len(peaks.times), dtype=bool)
    least = np.median(heights[peaks.is_spike & (heights > 0)]) / 2
    chosen = heights >= np.where(peaks.is_spike, 0, least)
    found[chosen] = keep_a_schedule(peaks.times[chosen], chance)
    return found


def _of_one_shape(peaks: _Peaks, sign: int) -> np.ndarray:
    """Peaks of any height that last into a second, lower step, if most of the spikes do so."""
    spikes = peaks.is_spike & (sign * peaks.heights > 0)
    profile = np.where(peaks.is_falling, peaks.shoulders, -peaks.shoulders)
    usual = np.median(profile[spikes])
    alike = (sign * peaks.heights > 0) & (np.abs(profile - usual) <= SAME_SHAPE)
    if (alike & spikes).sum() < max(FEWEST_ALIKE, MOSTLY_ALIKE * spikes.sum()):
        return np.zeros_like(alike)
    is_clear = np.median(sign * (peaks.shoulders * peaks.sizes)[alike]) > CLEAR_SHOULDER
    return alike & (is_clear and SHOULDER[0] < abs(usual) < SHOULDER[1])


def _of_one_height(
    peaks: _Peaks, sign: int, spike_sizes: np.ndarray, num_stations: int, chance: float
) -> np.ndarray:
    """The largest group of peaks of one height, unless something shows that they are glitches."""
    heights = sign * peaks.heights
    centres = heights[peaks.is_spike & (heights > 0)][:, None]
    groups = (centres / ALIKE <= heights) & (heights <= centres * ALIKE)
    alike = groups[groups.sum(axis=1).argmax()]
    count, sizes = int(alike.sum()), peaks.sizes[alike]
    comparable = (np.abs(heights) >= np.median(heights[alike]) / 2).sum()
    if count < max(FEWEST_ALIKE, MOSTLY_ALIKE * comparable):
        return np.zeros_like(alike)
    # A fault of the electronics gives the very same reading, or strikes the other stations too.
    is_one_reading = np.ptp(peaks.readings[alike]) == 0
    ends = np.outer(sizes, [1 / MARGIN, MARGIN])
    everywhere, here = (
        ((ends.min() <= x) & (x <= ends.max())).sum()
        for x in (spike_sizes, peaks.sizes[peaks.is_spike])
    )
    usual_count = (everywhere - here) / max(num_stations - 1, 1)
    return alike & (not is_one_reading and poisson.sf(count - 1, usual_count) < chance)
