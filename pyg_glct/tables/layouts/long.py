"""One row per time and station. A row may also hold a day's hours, or a year's months."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pyg_glct.readings.spelling import Names, first_spellings
from pyg_glct.readings.times import month_number, time_of_day
from pyg_glct.tables.cells import Cell
from pyg_glct.tables.coordinates import Coordinates
from pyg_glct.tables.layouts.layout import Layout
from pyg_glct.tables.layouts.reading_rows import check_repeats, hold_numbers, reading_rows
from pyg_glct.tables.layouts.roles import other_role
from pyg_glct.tables.layouts.row_times import Times
from pyg_glct.tables.layouts.station_columns import read_labels
from pyg_glct.tables.layouts.time_columns import TimeColumns
from pyg_glct.tables.table import Table, combine_codes, renumbered
from pyg_glct.tables.vocabulary import DESCRIPTION, NAME, VALUE, are_stations, has_word, is_word

MOST_REPEATED = 0.1  # of the rows; more are not a clock change, even in a record of one day
FEWEST_PERIODS = 12  # columns; fewer numbered ones are more likely depths or heights


def read_long(
    table: Table,
    station_columns: list[int],
    known: Sequence[Names],
    time_columns: TimeColumns,
    times: Times,
    coordinates: Coordinates | None,
) -> Layout:
    axes = coordinates.columns if coordinates else ()
    spare = table.columns_except(station_columns, time_columns.values(), axes)
    stations, labels = read_labels(table, station_columns)
    stations = first_spellings(labels, known)[stations]
    is_reading = (times.keys >= 0) & are_stations(labels, known)[stations]
    pairs = combine_codes(times.keys, stations)
    periods = None if table.options.value else _periods(table, spare, times)
    columns = periods[0] if periods else [_value_column(table, spare, stations, times, is_reading)]

    if not times.are_checked:  # then a footnote looks like a station with one row
        is_alone = np.flatnonzero(np.bincount(stations)[stations] == 1)
        is_reading[is_alone] &= hold_numbers(table, table.body[is_alone], columns)
    check_repeats(table, pairs, is_reading, [c for c in spare if c not in columns], stations)
    rows = reading_rows(table, is_reading, columns)
    station_of, used = pd.factorize(stations[is_reading])

    keys, index = times.keys[is_reading, None], times.index
    if periods:
        stamps = periods[1][keys[:, 0]]
        flat, index = pd.DatetimeIndex(stamps.ravel()).factorize()
        keys = flat.reshape(stamps.shape)
    pairs = pairs[is_reading]
    turn = _second_occurrences(table, rows, pairs, station_columns[0], bool(time_columns))
    if index is not None and index[keys[0, 0]] > index[keys[-1, 0]]:  # the newest come first
        turn ^= np.bincount(pairs)[pairs] > 1
    time_of, index = _in_order(keys, turn, index)

    when = f"times in {table.titles(time_columns.values())}" if time_columns else "one time"
    who, what = table.titles(station_columns), table.titles(columns, 3)
    table.sheet.note(f"stations in {who}, {when}, readings in {what}")
    cells = rows, np.array(columns), time_of, station_of[:, None]
    labels, roles = [labels[i] for i in used], (list(time_columns.values()), station_columns)
    return Layout(table, *cells, labels, index, times.problem, True, coordinates, *roles)


def _value_column(
    table: Table, spare: list[int], stations: np.ndarray, times: Times, is_reading: np.ndarray
) -> int:
    if given := table.options.value:
        if (column := table.find(given, "--value")) not in spare:
            problem = "this column holds the time, station or position."
            raise table.error(column, f"{problem} Pass another --value.")
        return column

    def describes(column: int) -> bool:
        """Whether a column holds no readings, but such a thing as a station's height or number."""
        used = is_reading[table.sampled]
        codes, sampled = table.codes([column])[used], stations[table.sampled][used]
        count = len(pd.unique(sampled))
        is_fixed = combine_codes(sampled, codes).max(initial=0) + 1 == count < len(sampled) / 2
        is_named = has_word(table.headings[column], DESCRIPTION)
        return is_fixed or is_named or bool(other_role(table, column, times))

    def codes_the_variable(column: int) -> bool:
        """Whether its few values tell apart the rows that share a station and a time."""
        if not 2 <= len(table.distinct(column)) <= most_rows:
            return False
        keys = combine_codes(pairs, table.texts(column)[0])[is_reading]
        return len(pd.unique(keys)) == len(keys)

    pairs = combine_codes(times.keys, stations)
    most_rows = np.bincount(pairs[is_reading]).max(initial=0)
    numeric = [c for c in table.of_kind(Cell.NUMBER, spare) if not codes_the_variable(c)]
    named = [column for column in numeric if is_word(table.headings[column], VALUE)]
    varying = [c for c in numeric if not describes(c) and not is_word(table.headings[c], NAME)]
    if not (choices := named or varying or numeric):
        problem = "no column holds numbers beside the station and the time."
        raise table.error(0, f"{problem} Name the readings' with --value.")
    if len(choices) > 1:
        advice = f"Pick one with --value: {table.titles(choices, 20)}."
        raise table.error(choices[0], f"several columns hold numbers. {advice}")
    if unused := [column for column in numeric if column != choices[0] and not describes(column)]:
        shown = table.titles(unused)
        table.sheet.warn(f"the numbers in {shown} are left as typed. --value picks them instead.")
    return choices[0]


def _periods(table: Table, spare: list[int], times: Times) -> tuple[list[int], np.ndarray] | None:
    """Columns such as H01 to H24 or Jan to Dec, and their times for each of the rows' keys."""
    groups: dict[str, dict[int, float]] = defaultdict(dict)
    for column in (c for c in spare if table.kinds[c] in (Cell.NUMBER, Cell.GAP)):
        heading = table.headings[column]
        if month := month_number(heading):
            groups["month"][column] = month
        elif ":" in heading and (clock := time_of_day(heading)) is not None:
            groups["clock"][column] = clock.total_seconds() / 3600
        elif match := re.fullmatch(r"(\D*)(\d\d?)(\D*)", heading):
            groups[f"{match[1]}0{match[3]}"][column] = int(match[2])
    group = max(groups.values(), key=len, default={})
    columns, steps = list(group), np.array(list(group.values()))
    if len(group) < FEWEST_PERIODS or len(set(steps)) < len(steps):
        return None
    if times.problem:
        raise ValueError(times.problem)

    if isinstance(times.index, pd.DatetimeIndex):
        starts = times.index.tz_localize(None).to_numpy("M8[us]")[:, None]
        if steps.max() <= 24:
            return columns, starts + (3600 * steps).round().astype("m8[s]")
        if steps.max() <= 31 and (times.index.day == 1).all():
            days = starts + (steps - 1).astype("m8[D]")
            is_in_month = days.astype("M8[M]") == starts.astype("M8[M]")
            return columns, np.where(is_in_month, days, np.datetime64("NaT"))
    elif times.index is not None and steps.max() == 12 and _are_years(times.index):
        months = 12 * (times.index.to_numpy()[:, None] - 1970) + steps - 1
        return columns, months.astype(int).astype("M8[M]").astype("M8[us]")
    return None


def _are_years(numbers: pd.Index) -> bool:
    return 1000 < numbers.min() <= numbers.max() < 3000


def _second_occurrences(
    table: Table, rows: np.ndarray, pairs: np.ndarray, column: int, has_times: bool
) -> np.ndarray:
    """For each row, 1 if its station and time occurred before, as when the clocks go back."""
    turn = np.zeros(len(rows), dtype=int)
    repeated = np.flatnonzero(np.bincount(pairs)[pairs] > 1)
    if len(repeated):
        turn[repeated] = pd.Series(repeated).groupby(pairs[repeated]).cumcount()
        again = rows[turn > 0]
        if turn.max() > 1 or len(again) > MOST_REPEATED * len(rows) or not has_times:
            earlier = table.sheet.place(rows[(pairs == pairs[turn > 0][0]).argmax()])
            raise table.sheet.error(
                again[0],
                column,
                f"this station and time are also on {earlier}, and {len(again):,} rows repeat so. "
                "Name the time's columns with --time, pick rows with --where, or drop the repeats.",
            )
        where = table.sheet.places(again)
        table.sheet.warn(f"a station's time comes again in {where}. It counts as a second time.")
    return turn


def _in_order(
    keys: np.ndarray, turn: np.ndarray, index: pd.Index | None
) -> tuple[np.ndarray, pd.Index | None]:
    """Numbers the times: oldest first, or as they first appear if the labels do not say."""
    rank = np.arange(keys.max() + 1) if index is None else index.argsort().argsort()
    time_of, used = renumbered(np.where(keys >= 0, 2 * rank[keys] + turn[:, None], -1))
    return time_of, None if index is None else index.sort_values()[used // 2]
