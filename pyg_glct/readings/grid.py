"""Puts rows with time labels on a regular grid."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyg_glct.readings.times import parse_times
from pyg_glct.readings.zones import changes_near, clock_corrections, warn_of_changes

HOUR, DAY = 3600.0, 86400.0
MONTH = 365.2425 * DAY / 12
LENGTHS = {"year": 12 * MONTH, "month": MONTH, "day": DAY, "hour": HOUR, "minute": 60, "second": 1}
SLACK = 0.2  # of a step, by which a time may be off: loggers drift, and months differ in length
LONGEST_JUMP = 2048  # steps; a longer pause is cut to this, as no correlation lasts so long
LONG_PAUSE = 100  # steps; after such a pause a logger may start at any time
FARTHEST_ZONE = pd.Timedelta(hours=14)  # from UTC, in which local schedules may be written
# A time is taken to be mistyped if the grid has over STRAY steps for each row and SPARE_STEPS more,
# one jump makes up STRAY_JUMP of it, and at most STRAY_ROWS of the rows lie beyond that jump.
STRAY, SPARE_STEPS, STRAY_JUMP, STRAY_ROWS = 10, 100, 1 / 3, 0.01
LEAST_PACKED_DATE = 1e5  # a whole number above this may be a date, as 202401 is
SPARSEST = 50  # steps for each row; a grid with more is refused
UNIX_TIMES = (1e8, 1e10)  # plain numbers in this range are seconds since 1970
UNIX_UNITS = (1, 1e3, 1e6, 1e9)  # or they are milli-, micro- or nanoseconds
SERIAL_DAYS = (20_000, 60_000)  # fractions in this range are a spreadsheet's days, 1954 to 2064


@dataclass(frozen=True)
class Step:
    size: float
    in_seconds: bool  # or in the units of plain numbers

    def __str__(self) -> str:
        if not self.in_seconds:
            return f"{self.size:g}"
        sizes = {unit: float(self.size / length) for unit, length in LENGTHS.items()}
        whole = [unit for unit, size in sizes.items() if round(size, 2) in range(1, 400)]
        unit = next(iter(whole + [unit for unit, size in sizes.items() if size > 1]), "second")
        return f"{sizes[unit]:.3g} {unit}{'s' * (round(sizes[unit], 2) != 1)}"


@dataclass(frozen=True)
class Grid:
    places: np.ndarray  # [T], each row's step, from 0
    step: Step | None

    @classmethod
    def of(cls, labels: Any, fitted: Step | None = None) -> "Grid":
        """Labels that are no times, such as names, leave the rows as they are."""
        labels = labels if isinstance(labels, pd.Index) else pd.Index(np.asarray(labels))
        times = _as_times(labels)
        if times is None or times.equals(pd.RangeIndex(len(times))):
            return cls(np.arange(len(labels)), None)
        if times.hasnans:
            row = int(times.isna().argmax())
            raise ValueError(f"Row {row + 1} has no time, but {labels[row]!r}. Mend or drop it.")
        in_seconds = bool(per_second := units_per_second(times))
        if times.dtype.kind in "mM":
            ticks = _seconds(times)
        else:
            ticks = times.to_numpy(np.float64) / (per_second or 1)
            if in_seconds and fitted and not fitted.in_seconds:  # older models kept their units
                fitted = Step(fitted.size / per_second, True)
        fitted = fitted if fitted and fitted.in_seconds == in_seconds else None
        if len(ticks) == 1:
            return cls(np.zeros(1, dtype=int), fitted)

        order = np.argsort(ticks, kind="stable")
        jumps, labels = np.diff(ticks[order]), labels[order]
        if not jumps.all():
            raise ValueError(
                f"The time {labels[int(jumps.argmin())]} occurs more than once. Keep one row for "
                "each time (on the command line, --step keeps the first), or average them. If the "
                "labels are not times, drop them."
            )
        step = fitted or _find_step(jumps, in_seconds)
        if (misfit := _misfits(jumps, step) & ~_clock_changes(times[order], jumps, step)).any():
            row = int(misfit.argmax())
            raise ValueError(
                f"The times fit no regular grid: the {'model’s' if fitted else 'usual'} step is "
                f"{step}, but {labels[row]} is followed by {labels[row + 1]}. Mend that time, or "
                "resample the readings to that step (on the command line, with --step)."
            )
        counts = np.rint(jumps / step.size).clip(min=1)
        _check_size(counts, labels, step)
        places = np.empty(len(ticks), dtype=int)
        places[order] = np.r_[0, counts.clip(max=LONGEST_JUMP).cumsum()]
        return cls(places, step)


def units_per_second(times: pd.Index) -> float:
    """How many of the times' units make a second: 1 for dates, and 0 for mere numbers."""
    if times.dtype.kind in "mM":
        return 1
    if SERIAL_DAYS[0] < times.min() <= times.max() < SERIAL_DAYS[1] and (times % 1).any():
        return 1 / DAY
    low, high = UNIX_TIMES
    return next((n for n in UNIX_UNITS if low * n < times.min() <= times.max() < high * n), 0)


def show_time(times: pd.Index, row: int) -> str:
    """A row's label for a message. Days come without their midnight, and Unix times with a date."""
    if isinstance(times, pd.DatetimeIndex):
        return str(times[row].date() if times.is_normalized else times[row])
    if times.dtype.kind not in "iuf":
        return str(times[row])
    numbers = _as_times(times)
    if numbers is None or numbers.dtype.kind == "M" or (unit := units_per_second(numbers)) < 1:
        return f"{times[row]:.15g}"
    return f"{times[row]:.0f} ({pd.Timestamp(round(times[row] / unit), unit='s')} UTC)"


def _as_times(labels: pd.Index) -> pd.Index | None:
    if isinstance(labels, pd.PeriodIndex):
        return labels.to_timestamp()
    if isinstance(labels, pd.MultiIndex):
        if len(varying := [n for n in range(labels.nlevels) if len(labels.unique(n)) > 1]) > 1:
            raise ValueError(
                "The rows have labels of several levels. Join them into one time for each row, "
                "with pandas.to_datetime, or drop them with reset_index(drop=True)."
            )
        return _as_times(labels.get_level_values(varying[0] if varying else 0))
    if labels.dtype.kind in "mM":
        return labels
    is_float = labels.dtype.kind == "f"
    numbers = labels if is_float else pd.to_numeric(labels.astype(str), errors="coerce")
    if labels.dtype.kind in "iuf" and not numbers.min() > LEAST_PACKED_DATE:
        return numbers
    times = parse_times(labels)
    return numbers if times is None and numbers.notna().mean() > 0.5 else times


def _seconds(times: pd.Index) -> np.ndarray:
    seconds = (times - times.min()).total_seconds().to_numpy(copy=True)
    is_local = isinstance(times, pd.DatetimeIndex) and times.tz is None
    return seconds + clock_corrections(times) if is_local else seconds


def _clock_changes(times: pd.Index, jumps: np.ndarray, step: Step) -> np.ndarray:
    """The jumps of a longer step that are an hour off, because a zone's clocks changed in them."""
    found = _misfits(jumps, step) & (_errors(jumps, step) == HOUR)
    if not isinstance(times, pd.DatetimeIndex) or found.sum() > _most_changes(jumps):
        return np.zeros(len(jumps), dtype=bool)
    taken, zones, times = [], set[str](), times.tz_localize(None)
    for row in np.flatnonzero(found):
        start, end = times[row] - FARTHEST_ZONE, times[row + 1] + FARTHEST_ZONE
        near = [names for (at, _), names in changes_near(times[row]).items() if start <= at <= end]
        found[row] = bool(near)
        if near:
            taken.append(f"the step from {times[row]} to {times[row + 1]}")
            zones |= near[0]
    if taken:
        warn_of_changes(taken, zones)
    return found


def _find_step(jumps: np.ndarray, in_seconds: bool) -> Step:
    """The usual jump or, where most rows are skipped, a shorter one that is still common."""
    steps = []
    for rough in np.quantile(jumps, [0.5, 0.1], method="lower"):
        size = float(np.median(jumps[np.abs(jumps / rough - 1) < 2 * SLACK]))
        months = round(size / MONTH)
        is_calendar = in_seconds and months and abs(size - months * MONTH) < 3 * DAY
        steps += [Step(months * MONTH, True)] if is_calendar else []
        steps.append(Step(size, in_seconds))

    def fits(step: Step) -> bool:
        """A step that is an hour off twice a year may still fit, if the clocks changed."""
        errors = _errors(jumps, step)[_misfits(jumps, step)]
        return bool((errors == HOUR).all()) and len(errors) <= in_seconds * _most_changes(jumps)

    return next(filter(fits, steps), steps[0])


def _most_changes(jumps: np.ndarray) -> float:
    """Clocks change twice a year, and a record may begin and end at a change."""
    return 2 + jumps.sum() / (6 * MONTH)


def _errors(jumps: np.ndarray, step: Step) -> np.ndarray:
    return np.abs(jumps - np.rint(jumps / step.size).clip(min=1) * step.size)


def _misfits(jumps: np.ndarray, step: Step) -> np.ndarray:
    return (_errors(jumps, step) > SLACK * step.size) & (jumps < (LONG_PAUSE - 0.5) * step.size)


def _check_size(counts: np.ndarray, labels: pd.Index, step: Step) -> None:
    rows, size, jump = len(labels), counts.sum() + 1, int(counts.argmax())
    beyond = min(jump + 1, rows - jump - 1)
    is_far_off = size > STRAY * rows + SPARE_STEPS and counts[jump] > STRAY_JUMP * size
    if is_far_off and beyond <= max(1, STRAY_ROWS * rows):
        stray, near = labels[[jump, jump + 1] if beyond == jump + 1 else [jump + 1, jump]]
        raise ValueError(
            f"The time {stray} lies {counts[jump]:,.0f} steps of {step} from the next, {near}, "
            f"in a record of {rows:,} rows. If it is mistyped, mend it. If not, drop that row."
        )
    if counts.clip(max=LONGEST_JUMP).sum() > SPARSEST * rows + LONGEST_JUMP:
        raise ValueError(
            f"The {rows:,} times from {labels[0]} to {labels[-1]} would make a grid of {size:,.0f} "
            f"steps of {step}, nearly all empty. Resample the readings to a longer step."
        )
