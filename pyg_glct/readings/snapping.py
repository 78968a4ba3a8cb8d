"""Puts readings whose stations keep their own clocks on one grid of times."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyg_glct.readings.grid import (
    DAY,
    HOUR,
    LENGTHS,
    LONGEST_JUMP,
    MONTH,
    SLACK,
    SPARSEST,
    Step,
    units_per_second,
)

UNITS = LENGTHS | {"s": 1, "sec": 1, "min": 60, "h": HOUR, "hr": HOUR, "d": DAY}
UNITS |= {"w": 7 * DAY, "week": 7 * DAY}
# The steps that loggers are set to, in seconds.
USUAL_STEPS = np.r_[
    np.outer([1, 60], [1, 2, 3, 5, 6, 10, 12, 15, 20, 30]).ravel(),
    HOUR * np.array([1, 2, 3, 4, 6, 8, 12, 24, 7 * 24]),
    [MONTH, 3 * MONTH],
]
NEAR = 0.25  # of a step; a reading within this is clearly meant for that time of the grid
MOSTLY = 0.9  # the share of readings that must be so near, for a grid to be found unasked
MOST_SPARE = 0.25  # the share of extra readings, at a time that their station has filled
FULL = 0.75  # a table is regular if it has this share of the times of some grid
SCATTERED = 1.5  # with fewer readings than this for each time, the stations share no times
STEADY_PHASE = 0.5  # a station keeps to one part of the step if its mean phase is this long
SAMPLED_STATIONS = 20  # from which the step is estimated


@dataclass(frozen=True)
class Snapped:
    times: pd.Index  # of the grid
    time_of: np.ndarray  # each cell's place on it, or -1 if another of its station's is nearer
    step: Step
    farthest: float  # the most by which a reading's time was moved


def read_step(text: str, times: pd.Index) -> Step:
    """From a length such as '10min', or from a number if the times are numbers."""
    match = re.fullmatch(r"(\d*\.?\d+)? ?([a-z]+?)??s?", text := text.strip().lower())
    unit = match and (match[2] or ("s" if text.endswith("s") else ""))
    size = float(match[1] or 1) if match and text else 0
    if size and unit in UNITS and units_per_second(times):
        return Step(size * UNITS[unit], True)
    if size and not unit and times.dtype.kind not in "mM":
        return Step(size / (units_per_second(times) or 1), bool(units_per_second(times)))
    example = (
        "a length such as 10min, 1h or 1d" if units_per_second(times) else "a number, as they are"
    )
    raise ValueError(f"--step {text} does not suit these times. Give {example}.")


def snap(
    times: pd.Index,
    time_of: np.ndarray,
    station_of: np.ndarray,
    is_gap: np.ndarray,
    step: Step | None,
) -> Snapped | None:
    """Gives each cell the grid's nearest time. The three arrays broadcast to the block of cells.

    With no `step`, it is the stations' own, and the result is None unless that clearly helps.
    """
    if step is None and not units_per_second(times):
        return None
    ticks, is_given = _ticks(times), step is not None
    time_of, station_of = np.broadcast_arrays(time_of, station_of, is_gap)[:2]
    if step is None:
        size = _usual_step(own_jump(times, time_of, station_of, is_gap))
        has_own_rows = is_gap.size < SCATTERED * len(ticks)  # each station, in a long table
        if size is None or (not has_own_rows and _fill_a_finer_grid(ticks, size)):
            return None
        step = Step(size, True)

    cells = np.flatnonzero(time_of >= 0)
    own_times, stations, is_reading = (
        time_of.flat[cells],
        station_of.flat[cells],
        ~is_gap.flat[cells],
    )
    counts = np.bincount(own_times[is_reading], minlength=len(ticks))
    phase = _shared_phase(ticks, counts, step.size)
    is_scattered = counts.sum() < SCATTERED * np.count_nonzero(counts)
    if phase is None and not (is_given or is_scattered) and _fit_a_finer_grid(ticks):
        return None  # times are moved far only if the table cannot be used as it stands
    exact = (ticks[own_times] - (phase or 0)) / step.size
    steady = exact if phase is not None else exact - _own_phases(exact, stations, is_reading)
    slots = np.rint(steady).astype(np.int64)

    # Of a station's cells at one time of the grid, the nearest reading counts.
    order = np.lexsort([abs(steady - slots), ~is_reading, stations, slots])
    chosen = order[np.r_[True, (np.diff(slots[order]) != 0) | (np.diff(stations[order]) != 0)]]
    used, spare = np.unique(slots), is_reading.sum() - is_reading[chosen].sum()
    if not is_given:
        merged = np.count_nonzero(counts) - len(np.unique(slots[is_reading]))
        is_regular = (abs(steady - slots)[is_reading] <= NEAR).mean() >= MOSTLY
        if not is_regular or spare >= merged or spare > MOST_SPARE * counts.sum():
            return None
    elif used[-1] - used[0] > SPARSEST * len(used) + LONGEST_JUMP:
        raise ValueError(
            f"From {times.min()} to {times.max()}, steps of {step} would be nearly all empty. "
            "Give a longer --step, or mend a stray time."
        )
    else:  # every time of the grid gets a row, so that the model takes this very step
        used = np.arange(used[0], used[-1] + 1)
    places = np.full(is_gap.shape, -1)
    places.flat[cells[chosen]] = np.searchsorted(used, slots[chosen])
    farthest = abs(exact - slots)[chosen][is_reading[chosen]].max(initial=0) * step.size
    offsets = used * step.size + (phase or 0) - ticks.min()
    return Snapped(_later(times, offsets, step), places, step, float(farthest))


def own_jump(
    times: pd.Index, time_of: np.ndarray, station_of: np.ndarray, is_gap: np.ndarray
) -> float:
    """The usual seconds from a station's reading to its next, or NaN if there is none."""
    ticks, is_reading, jumps = _ticks(times), ~is_gap & (time_of >= 0), []
    time_of, station_of = np.broadcast_arrays(time_of, station_of, is_gap)[:2]
    for station in np.unique(np.linspace(0, station_of.max(), SAMPLED_STATIONS).astype(int)):
        jumps.append(np.diff(np.unique(ticks[time_of[is_reading & (station_of == station)]])))
    if not len(pooled := np.concatenate(jumps)):
        return np.nan
    rough = np.quantile(pooled, 1 / 3, method="lower")  # gaps make many jumps longer
    return float(np.median(pooled[abs(pooled / rough - 1) < 2 * NEAR]))


def step_to_try(times: pd.Index, jump: float) -> str:
    """What to pass to --step for stations that are read about every `jump`."""
    if not units_per_second(times):
        return f"{jump:.4g}"
    size = _usual_step(jump) or min(USUAL_STEPS[jump <= USUAL_STEPS], default=3 * MONTH)
    return str(Step(size, True)).replace(" ", "")


def _usual_step(jump: float) -> float | None:
    size = USUAL_STEPS[abs(np.log(USUAL_STEPS / jump)).argmin()]
    return float(size) if abs(jump / size - 1) < NEAR / 2 else None


def _ticks(times: pd.Index) -> np.ndarray:
    """Dates as seconds since the local midnight before the first, so that 0 is a round time."""
    if times.dtype.kind == "m":
        return times.total_seconds().to_numpy()
    if times.dtype.kind != "M":
        return times.to_numpy(np.float64) / (units_per_second(times) or 1)
    first = times.min().tz_localize(None)
    return ((times - times.min()) + (first - first.normalize())).total_seconds().to_numpy()


def _later(times: pd.Index, offsets: np.ndarray, step: Step) -> pd.Index:
    """The times that lie `offsets` ticks after the first of `times`."""
    if times.dtype.kind not in "mM":
        return pd.Index(times.min() + offsets * (units_per_second(times) or 1))
    grid = times.min() + pd.to_timedelta(np.rint(offsets * 1e6).astype(np.int64), "us")
    return grid if step.size % MONTH or times.dtype.kind == "m" else grid.normalize()


def _shared_phase(ticks: np.ndarray, counts: np.ndarray, step: float) -> float | None:
    """Where the grid starts, at a round time if it can. None unless most readings are near it."""
    turns = np.exp(2j * np.pi * ticks / step)
    unit = USUAL_STEPS[step >= 12 * USUAL_STEPS].max(initial=0) or step / 10
    centre = round(np.angle(turns @ counts) / (2 * np.pi) * step / unit) * unit
    for phase in (0.0, centre):
        is_near = abs(((ticks - phase) / step + 0.5) % 1 - 0.5) <= NEAR
        if counts[is_near].sum() >= MOSTLY * counts.sum():
            return phase
    return None


def _own_phases(exact: np.ndarray, stations: np.ndarray, is_reading: np.ndarray) -> np.ndarray:
    """For each cell, the fraction of a step by which its station usually misses the grid.

    Rounding alone would send a station that reports at about half past to either side by turns.
    """
    turns = pd.Series(np.exp(2j * np.pi * exact[is_reading])).groupby(stations[is_reading]).mean()
    phases = (np.angle(turns) / (2 * np.pi)) * (turns.abs() >= STEADY_PHASE)
    return phases.reindex(stations, fill_value=0).to_numpy()


def _fit_a_finer_grid(ticks: np.ndarray) -> bool:
    """Whether nearly all of the times lie a whole number of some short step apart."""
    jumps = np.diff(np.unique(ticks))
    multiples = jumps / np.quantile(jumps, 1 - MOSTLY, method="lower")
    return bool((abs(multiples - np.rint(multiples)) <= SLACK).mean() >= MOSTLY)


def _fill_a_finer_grid(ticks: np.ndarray, step: float) -> bool:
    """Whether the table is regular as it stands, even if its stations are read seldom."""
    jumps = np.minimum(np.diff(np.unique(ticks)), step)
    is_full = np.quantile(jumps, 0.5, method="lower") >= FULL * jumps.mean()
    return bool(is_full) and _fit_a_finer_grid(ticks)
