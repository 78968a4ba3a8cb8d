"""Amounts, such as rain, counts and occupancy. They have limits, and totals that must be kept."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd
import scipy.ndimage

from pyg_glct.readings.bounds import Bounds, find_floors, find_trace, natural_floor
from pyg_glct.readings.screening import Faults
from pyg_glct.series.field import FieldEstimate
from pyg_glct.series.kinds.base import Fill
from pyg_glct.series.kinds.level import Level
from pyg_glct.series.station_graph import StationGraph

# Square roots even out changes that grow with the level. The changes of counts grow as the level to
# the power 0.5, and those of temperatures do not grow, so roots are taken above half of that power.
LEAST_GROWTH = 0.25
# The power is fitted to the typical change in each of so many groups of levels. That is a quantile
# above the median, because many changes of a rounded reading are 0.
LEVEL_GROUPS, CHANGE_QUANTILE = 5, 0.7
FEWEST_CHANGES, FEWEST_GROUPS, LEAST_LEVEL_RATIO = 50, 3, 2  # less cannot show the power
MOST_NEGATIVE = 0.02  # the share of negative readings that roots can bear
MOSTLY_ON_FLOOR = 0.25  # with this share of readings at 0, an amount comes in bursts, as rain does
# Over fewer rows a station's total is mostly noise, so only the whole network's total is kept.
FEWEST_ROWS_FOR_TOTALS = 8

# Real events. These were set by trial on Brittany's rain and on made-up showers and counts.
HIGH_QUANTILE = 0.75  # a station sees an event when it reads above this quantile of its own
EVENT_WINDOW = 3  # steps; a neighbour may see the event a step earlier or later
# Showers are patchy, so a station may read this many times what its neighbour does. Each is
# measured against the same quantile of its own readings above 0.
MOST_OVER_NEIGHBOUR = 4
# A burst that no neighbour sees is real up to this many times the median burst, or up to this many
# times the large bursts that neighbours did see. Those are the ones at this quantile.
MOST_OVER_MEDIAN, MOST_OVER_LARGE, LARGE_QUANTILE = 10, 2, 0.99

# Some weather services write a trace as −1, and others a gap. A trace comes when it rains nearby,
# and soon passes. So it needs this many spells, with at most this mean length in steps, during
# which the share of wet stations is this many standard errors above its mean.
FEWEST_TRACES, LONGEST_TRACES, TRACE_EVIDENCE = 10, 3, 4


@dataclass(frozen=True)
class Amount(Level):
    name: ClassVar[str] = "amount"
    ceiling: np.ndarray  # [N, 1]
    trace: float | None  # the code for "too little to measure", which the model takes for 0
    square_roots: bool
    keeps_totals: bool = True  # models of format 1 did not, and still give what they gave

    @classmethod
    def of(cls, values: np.ndarray, noise_given: bool) -> "Amount":
        trace = find_trace(values)
        values = _without_trace(values, trace)
        floor, ceiling = _find_limits(values)
        # A given noise level is the same at every height, which it would not be among roots.
        roots = not noise_given and (
            _changes_grow(values) or (_comes_in_bursts(values) and np.isinf(ceiling).all())
        )
        return cls(floor, noise_given, ceiling, trace, bool(roots))

    @property
    def takes_roots(self) -> bool:
        return self.square_roots

    def plain(self, values: np.ndarray) -> np.ndarray:
        """The readings with 0 for each trace."""
        return _without_trace(values, self.trace)

    def is_like_rain(self, values: np.ndarray) -> bool:
        return self.square_roots and _comes_in_bursts(self.plain(values))

    def is_evident(self, values: np.ndarray) -> bool:
        """Whether these readings, which it was made of, differ from levels at all."""
        floors = find_floors(self.plain(values).T)
        return self.square_roots or bool(np.isfinite([floors, self.ceiling[:, 0]]).any())

    def screen(self, values: np.ndarray, graph: StationGraph, codes: list[float]) -> Faults:
        return super().screen(self.plain(values), graph, codes)

    def without_spikes(self, values: np.ndarray) -> Self:
        floor, ceiling = _find_limits(self.plain(values))
        return replace(self, floor=floor, ceiling=ceiling)

    def may_be_spike(self, values: np.ndarray, graph: StationGraph) -> np.ndarray:
        """Not a reading on a limit, an event that neighbours also see, or an ordinary burst."""
        values = self.plain(values)
        is_real = (values == self.floor) | (values == self.ceiling)
        if self.square_roots:
            is_real |= _is_event(values, graph)
        return ~np.isnan(values) & ~is_real

    def to_channels(self, values: np.ndarray) -> list[np.ndarray]:
        return [self.to_band_scale(self.plain(values))]

    def from_channels(
        self,
        values: np.ndarray,
        estimates: list[FieldEstimate],
        graph: StationGraph,
        bounds: Bounds,
    ) -> Fill:
        plain = self.plain(values)
        fill = super().from_channels(plain, estimates, graph, bounds)
        restored = _with_totals_of(plain, fill) if self.keeps_totals else fill.values
        # A sound reading beyond the record's own limits, such as a trace, stays as it is.
        is_beyond = ((values < fill.low) & (bounds[0] is None)) | (
            (values > fill.high) & (bounds[1] is None)
        )
        base = self.to_band_scale(np.where(np.isfinite(self.floor), self.floor, 0))
        height = (fill.centre - base) / estimates[0].units.scale
        return replace(fill, values=np.where(is_beyond, values, restored), height=height)

    def interpolate(self, values: np.ndarray) -> np.ndarray:
        filled = super().interpolate(self.plain(values))
        return np.where(np.isnan(values), filled, values)

    def slope(self, channel: np.ndarray) -> np.ndarray:
        return np.abs(channel) if self.square_roots else np.ones_like(channel)

    def to_band_scale(self, values: np.ndarray) -> np.ndarray:
        return np.sign(values) * np.sqrt(np.abs(values)) if self.square_roots else values

    def from_band_scale(self, scaled: np.ndarray) -> np.ndarray:
        return scaled * np.abs(scaled) if self.square_roots else scaled

    def _mean(self, found: FieldEstimate) -> np.ndarray:
        """The square of a smoothed root lacks the variance that the smoothing took out."""
        return self.from_band_scale(found.mean) + self.square_roots * found.removed_variance

    def _limits(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A fitted limit that this record passes gives way to the record's own, if it has one."""
        floor, ceiling = self.floor, self.ceiling
        if (values < floor).any():
            floor = np.minimum(floor, _find_limits(values)[0])
        if (values > ceiling).any():
            ceiling = np.maximum(ceiling, _find_limits(values)[1])
        return floor, ceiling


def behaves_like_trace(is_code: np.ndarray, sound: np.ndarray) -> bool:
    """Whether the cells with some code mark too little to measure, rather than gaps."""
    spells = (np.diff(is_code.astype(int), prepend=0) > 0).sum()
    if spells < FEWEST_TRACES or is_code.sum() > LONGEST_TRACES * spells:
        return False
    wet = (sound > 0).sum(axis=0) / (~np.isnan(sound)).sum(axis=0).clip(min=1)
    excess = np.average(wet, weights=is_code.sum(axis=0)) - wet.mean()
    return bool(_comes_in_bursts(sound) and excess > TRACE_EVIDENCE * wet.std() / np.sqrt(spells))


def _without_trace(values: np.ndarray, trace: float | None) -> np.ndarray:
    if trace is None:
        return values
    return np.where(np.isclose(values, trace, rtol=1e-6, atol=0), 0.0, values)  # also in float32


def _find_limits(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    floor, ceiling = (
        np.maximum(find_floors(values.T), natural_floor(values)),
        -find_floors(-values.T),
    )
    return floor[:, None], np.where(ceiling > floor, ceiling, np.inf)[:, None]


def _comes_in_bursts(values: np.ndarray) -> bool:
    readings = values[~np.isnan(values)]
    return (readings == 0).mean() > MOSTLY_ON_FLOOR and (readings < 0).mean() <= MOST_NEGATIVE


def _changes_grow(values: np.ndarray) -> bool:
    """Whether the readings change more where they are high, as counts and concentrations do."""
    level = (values[:, 1:] + values[:, :-1]) / 2
    known = ~np.isnan(level)
    if known.sum() < FEWEST_CHANGES or (level[known] < 0).mean() > MOST_NEGATIVE:
        return False
    changes = pd.DataFrame({"level": level[known], "size": np.abs(np.diff(values))[known]})
    changes = changes[changes.level > 0]
    group = changes.level.rank(method="first", pct=True).mul(LEVEL_GROUPS).apply(np.ceil)
    typical = changes.groupby(group).quantile(CHANGE_QUANTILE)
    typical = np.log(typical.where(typical > 0).dropna())
    if len(typical) < FEWEST_GROUPS or np.ptp(typical.level) < np.log(LEAST_LEVEL_RATIO):
        return False
    return bool(np.polyfit(typical.level, typical["size"], 1)[0] > LEAST_GROWTH)


def _is_event(values: np.ndarray, graph: StationGraph) -> np.ndarray:
    """The high readings that the neighbours, or the record's other bursts, make plausible."""
    table = pd.DataFrame(values.T)
    high = table.quantile(HIGH_QUANTILE).to_numpy()[:, None]
    unit = table.where(table > 0).quantile(HIGH_QUANTILE).to_numpy()[:, None]
    relative = values / unit
    # What each station sees within a step, with a last row for "no neighbour".
    seen = np.pad(np.where(values > high, np.nan_to_num(relative), 0), ((0, 1), (0, 0)))
    seen = scipy.ndimage.maximum_filter1d(seen, EVENT_WINDOW, axis=1)
    nearby = np.zeros(values.shape)
    for neighbour in graph.nearest:
        np.maximum(nearby, seen[neighbour], out=nearby)
    is_event = (values > high) & (relative <= MOST_OVER_NEIGHBOUR * nearby)
    if not _comes_in_bursts(values) or not (values > 0).any():
        return is_event
    largest = np.quantile(relative[is_event], LARGE_QUANTILE) if is_event.any() else 0
    is_small = values <= MOST_OVER_MEDIAN * np.median(values[values > 0])
    return is_event | ((values > 0) & (is_small | (relative <= MOST_OVER_LARGE * largest)))


def _with_totals_of(readings: np.ndarray, fill: Fill) -> np.ndarray:
    """Moves the denoised values together until they add up to each station's readings."""
    target = readings.clip(fill.low, fill.high)
    if np.isnan(target).all():
        return fill.values
    # Taking noise out must not make a flow lower, or a count higher, than any on record.
    low, high = np.maximum(fill.low, np.nanmin(target)), np.minimum(fill.high, np.nanmax(target))
    restored = np.where(np.isnan(readings), np.nan, fill.values.clip(low, high))
    is_free = ~np.isnan(readings) & (restored != target)
    # Each value takes a share by its distance from the nearer limit, so that none is pushed past.
    room = np.minimum(restored - low, high - restored)
    room = np.where(is_free, room, 0)
    axis = 1 if readings.shape[1] >= FEWEST_ROWS_FOR_TOTALS else None
    lacking = np.where(is_free, target - restored, 0).sum(axis=axis, keepdims=True)
    total_room = room.sum(axis=axis, keepdims=True)
    shifted = restored + room * lacking / np.where(total_room > 0, total_room, 1)
    # If a station's few values have too little room, its readings stay as they are.
    shifted = np.where(np.abs(lacking) > total_room, target, shifted.clip(low, high))
    return np.where(np.isnan(readings), fill.values, shifted)
