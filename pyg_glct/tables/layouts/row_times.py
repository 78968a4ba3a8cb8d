"""Reads each row's time from its time columns."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

from pyg_glct.readings.times import (
    DateOrderError,
    full_year,
    is_date,
    month_number,
    parse_times,
    time_of_day,
    with_full_years,
)
from pyg_glct.readings.zones import find_zone
from pyg_glct.tables.cells import Cell
from pyg_glct.tables.layouts.time_columns import TimeColumns
from pyg_glct.tables.numbers import to_number
from pyg_glct.tables.table import Table, combine_codes, first_indices

HOUR = np.timedelta64(1, "h")
MOSTLY_DISTINCT = 0.75  # between a long table of two stations, at 0.5, and a wide one, at 1
# A part of the time may be left blank only above one of these finer parts.
FINER = {"year": ("month", "quarter", "week"), "month": ("day",), "day": ("hour",)}
FINER["date"] = FINER["day"]


@dataclass(frozen=True)
class Times:
    """The times of rows or columns. Equal times share a key, and -1 marks what is no time."""

    keys: np.ndarray
    index: pd.Index | None = None  # the time of each key, if the labels can be read as times
    problem: str | None = None  # why they cannot, if an option would settle it
    are_checked: bool = False  # whether -1 marks every label that is no time

    @classmethod
    def of(cls, stamps: pd.Index, codes: np.ndarray) -> "Times":
        keys, index = stamps.factorize()
        if index.dtype.kind == "f" and (index % 1 == 0).all() and (abs(index) < 2**53).all():
            index = index.astype(np.int64)
        return cls(keys[codes], index, are_checked=True)

    @property
    def are_repeated(self) -> bool:
        keys = self.keys[self.keys >= 0]
        return len(pd.unique(keys)) < MOSTLY_DISTINCT * len(keys)


def read_row_times(table: Table, columns: TimeColumns) -> Times:
    if not columns:
        return Times(np.arange(len(table.body)))
    codes = {part: _carried_down(table, part, columns) for part in columns}
    keys = combine_codes(*codes.values())
    first = first_indices(keys)
    spellings = {part: np.array(table.texts(c)[1], dtype=object) for part, c in columns.items()}
    texts = {part: spellings[part][codes[part][first]] for part in columns}
    if any(part.startswith("other") for part in columns):
        return Times(keys)
    clock = _clock(texts) if "hour" in texts else None

    if "label" in texts and (months := with_full_years(labels := list(texts["label"]))) != labels:
        texts = {"date": np.array(months, dtype=object)}
    if "label" in texts:
        if table.kinds[columns["label"]] != Cell.NUMBER:
            return Times(keys)
        numbers = pd.Index([to_number(text) for text in texts["label"]])
        return Times.of(numbers if clock is None else 24 * numbers + clock / HOUR, keys)

    if "date" in texts:
        found = read_dates(table, texts["date"].tolist())
        if found.index is None:
            is_time = (found.keys >= 0) & (True if clock is None else ~np.isnat(clock))
            return Times(np.where(is_time[keys], keys, -1), None, found.problem, are_checked=True)
        days = local = found.index.take(found.keys, fill_value=pd.NaT)
        if clock is not None and days.tz is not None:
            labels = np.where(found.keys >= 0, texts["date"], "").tolist()
            local = parse_times(labels, table.options.day_first, local=True)
    else:
        rows = (dict(zip(texts, row, strict=True)) for row in zip(*texts.values(), strict=True))
        days = local = pd.DatetimeIndex(np.array([_day(row) for row in rows], dtype="M8[us]"))
    if clock is not None and not (local.hour.to_numpy() > 0).any():  # else the date has its own
        # On the day of a clock change, the hours count from midnight or are what the clock showed.
        days = min(days + clock, local + clock, key=_uneven_steps)
    return Times.of(days, keys)


def read_dates(table: Table, labels: list[str]) -> Times:
    path, options = table.sheet.path, table.options
    zone = find_zone(options.timezone) if options.timezone else None
    is_time, problem = np.array([is_date(label) for label in labels]), None
    try:
        dates = np.where(is_time, np.array(labels, dtype=object), "")
        stamps = parse_times(dates, options.day_first, zone)
    except ValueError as error:
        hint = " Pass --day-first or --month-first." * isinstance(error, DateOrderError)
        stamps, problem = None, f"{path}: {error}{hint}"
    if stamps is None:
        return Times(np.where(is_time, np.arange(len(labels)), -1), None, problem, are_checked=True)
    return Times.of(stamps, np.arange(len(labels)))


def _uneven_steps(times: pd.DatetimeIndex) -> int:
    jumps = np.diff(np.sort(times.dropna().asi8))
    return int((jumps != np.median(jumps)).sum()) if len(jumps) else 0


def _carried_down(table: Table, part: str, columns: TimeColumns) -> np.ndarray:
    """A year or a date may stand only in the first of its rows, as merged cells leave it."""
    codes, texts = table.texts(columns[part])
    if "" not in texts or columns.keys().isdisjoint(FINER.get(part, ())):
        return codes
    filled_rows = np.where(codes == texts.index(""), 0, np.arange(len(codes)))
    return codes[np.maximum.accumulate(filled_rows)]


def _clock(texts: dict[str, np.ndarray]) -> np.ndarray:
    """The time since midnight. In a column that holds such hours as 1330, 30 means 00:30."""
    codes, hours = pd.factorize(texts["hour"])
    numbers = np.array([to_number(text) for text in hours])
    has_minutes = (numbers >= 100).any()

    def read(text: str, number: float) -> timedelta | None:
        if not 0 <= number < 10**4 or number % 1:
            return time_of_day(text)
        return time_of_day(f"{number:04.0f}") if has_minutes else timedelta(hours=number)

    clock = np.array(list(map(read, hours, numbers.tolist())), dtype="m8[us]")[codes]
    for part, unit in (("minute", "m"), ("second", "s")):
        if part in texts:
            counts = np.array([to_number(text) for text in texts[part]])
            counts[abs(counts) > 60] = np.nan
            clock += pd.to_timedelta(counts, unit).to_numpy("m8[us]")
    return clock


def _day(parts: dict[str, str]) -> date | None:
    def number(part: str) -> int:
        text = parts.get(part, "1")
        return int(month_number(text) or to_number(text))

    try:
        year = full_year(number("year"))
        if "month" in parts and ("day" in parts or "dayofyear" not in parts):
            return date(year, number("month"), number("day"))
        if "dayofyear" in parts:
            return date(year, 1, 1) + timedelta(number("dayofyear") - 1)
        if "week" in parts:  # week 53 exists in some calendars where ISO has none
            return date.fromisocalendar(year, 1, 1) + timedelta(weeks=number("week") - 1)
        return date(year, 3 * number("quarter") - 2, 1)
    except (ValueError, OverflowError):
        return None
