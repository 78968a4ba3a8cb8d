"""Decides which layout a table of readings has."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pyg_glct.readings.spelling import Names
from pyg_glct.tables.cells import Cell
from pyg_glct.tables.coordinates import Coordinates, find_coordinates
from pyg_glct.tables.formats.sheet import Sheet
from pyg_glct.tables.layouts.layout import Layout
from pyg_glct.tables.layouts.long import read_long
from pyg_glct.tables.layouts.reading_rows import select_rows
from pyg_glct.tables.layouts.row_times import MOSTLY_DISTINCT, Times, read_row_times
from pyg_glct.tables.layouts.station_columns import likely_columns, matching_column, only_station
from pyg_glct.tables.layouts.station_headings import count_stations, find_header
from pyg_glct.tables.layouts.time_columns import find_time_columns
from pyg_glct.tables.layouts.transposed import read_transposed, time_headings
from pyg_glct.tables.layouts.wide import read_wide
from pyg_glct.tables.table import Table
from pyg_glct.tables.vocabulary import LATITUDE, LONGITUDE, NAME, STATION, has_word, is_word

FIRST_COLUMNS, LAST_COLUMNS = 60, 10  # the labels of a wider table stand at one of its ends
POSITIONS_PER_VALUE = 1.5  # of a coordinate; small counts recur too, but in many more pairs
OVERLAP = 1.2  # the stretches of files that follow each other add up to the record, and no more


def find_layout(sheet: Sheet, known: Sequence[Names], has_graph: bool) -> Layout:
    """`known` are the lists of names that the stations may go by."""
    table, options = select_rows(Table(sheet, find_header(sheet, known))), sheet.options
    ends = sorted({*table.columns[:FIRST_COLUMNS], *table.columns[-LAST_COLUMNS:]})
    is_undecided = options.layout is None and options.station is None
    if options.layout == "wide" or (is_undecided and _has_station_headings(table, ends, known)):
        return read_wide(table, known)

    coordinates = find_coordinates(table, required=False)
    among = [column for column in ends if not (coordinates and column in coordinates.columns)]
    given = table.find_all(options.station, "--station") if options.station else []
    headings = time_headings(table)
    labels = [column for column in among if headings.keys[column] < 0]

    named = [*given, matching_column(table, labels, known, None)]  # these cannot be the time
    named += [c for c in table.of_kind(Cell.NUMBER, labels) if table.headings[c] == options.value]
    time_columns = find_time_columns(table, [c for c in labels if c not in named])
    times = read_row_times(table, time_columns)
    if coordinates and _are_stations(table, coordinates, times):
        coordinates = None
    elif coordinates and not has_graph:
        find_coordinates(table)  # it refuses a table with several candidates
    # On their own clocks stations share no times, but a station's position still repeats.
    places = table.distinct(coordinates.columns[0]) if coordinates and not has_graph else []
    is_long = times.are_repeated or bool(options.value)
    is_long = is_long or 0 < 2 * len(places) < len(table.sample)
    is_long = is_long or (not has_graph and _run_side_by_side(table, labels, times))
    keys = times.keys if time_columns and is_long else None
    spare = [column for column in labels if column not in time_columns.values()]
    match = matching_column(table, spare, known, keys)
    if not given and (match is None or table.kinds[match] != Cell.WORD):
        match = next(iter(only_station(table, spare, known)), match)
    matched = given or ([] if match is None else [match])
    stations = matched or likely_columns(table, spare, coordinates, keys)
    # Headings such as 'Latham' and 'London' pass for coordinates only if a graph needs them.
    is_sure = bool(matched) or (coordinates is not None and not has_graph)

    may_be_rows = options.layout is None and not options.value
    are_rows = may_be_rows and _has_time_headings(table, headings, stations, is_sure)
    if are_rows or options.layout == "rows":
        return read_transposed(table, stations, known, headings, coordinates)
    if may_be_rows and not (known or coordinates or given) and _differ_in_columns(table, spare):
        return read_wide(table, known)
    named_as = [] if known else table.headed_by(STATION, stations)
    is_alone = any(len(table.distinct(column)) == 1 for column in named_as)  # one station's rows
    if stations and (is_sure or is_alone or keys is not None or options.layout == "long"):
        times = times if time_columns else Times(np.zeros(len(table.body), dtype=int))
        return read_long(table, stations, known, time_columns, times, coordinates)
    if options.layout == "long":
        raise table.error(0, f"which of {table.titles(spare)} names the stations? Pass --station.")
    return read_wide(table, known)


def _are_stations(table: Table, coordinates: Coordinates, times: Times) -> bool:
    """Whether columns such as 'North' and 'East' change as readings do. Positions would recur."""
    columns, options = coordinates.columns, table.options
    is_plain = all(is_word(table.headings[column], LATITUDE | LONGITUDE) for column in columns)
    if is_plain or len(columns) == 1 or options.xy or options.lat_lon or options.layout:
        return False
    rows_at = np.bincount(table.codes(columns))
    names = table.of_kind(Cell.WORD, table.columns) + table.headed_by(STATION, table.columns)
    names = [c for c in names if c not in columns and not (table.numbers(c) % 1).any()]
    if times.are_repeated or any(len(table.distinct(c)) >= len(rows_at) for c in names):
        return _differ_in_columns(table, list(columns))
    if not times.are_checked:  # the rows may be stations, unless the compass has further points
        return bool(table.headed_by(frozenset(("south", "west")), table.columns))
    most_values = max(len(table.distinct(column)) for column in columns)
    is_fixed = len(rows_at) <= POSITIONS_PER_VALUE * most_values
    return not (is_fixed and np.median(rows_at) > 1)


def _differ_in_columns(table: Table, among: list[int]) -> bool:
    """Whether each column of numbers is absent from some file, as when they are stations."""
    numeric = np.array(table.of_kind(Cell.NUMBER, among), dtype=int)
    absent = table.sheet.locked_cells(table.body, numeric)
    return len(numeric) > 1 and bool(absent.any(axis=0).all())


def _run_side_by_side(table: Table, among: list[int], times: Times) -> bool:
    """Whether a column has names, or those of files, whose stretches of time overlap."""
    named = table.headed_by(NAME | {"file", ""}, table.of_kind(Cell.WORD, among))
    if not named or times.index is None:
        return False
    ranks = pd.Series(times.index.argsort().argsort()[times.keys])[times.keys >= 0]
    groups = (ranks.groupby(table.texts(column)[0][times.keys >= 0]) for column in named)
    return any((own.max() - own.min()).sum() > OVERLAP * len(times.index) for own in groups)


def _has_time_headings(table: Table, headings: Times, stations: list[int], is_sure: bool) -> bool:
    """Whether the columns are times: dates, or such as 'S1' and 'S2' if rows are stations."""
    if isinstance(headings.index, pd.DatetimeIndex) or headings.problem is not None:
        return True
    if not stations or not (is_sure or has_word(table.headings[stations[0]], NAME)):
        return False
    each_once = table.codes(stations).max() + 1 > MOSTLY_DISTINCT * len(table.sample)
    return each_once and (table.header is None or (headings.keys >= 0).sum() >= 2)


def _has_station_headings(table: Table, among: list[int], known: Sequence[Names]) -> bool:
    """Whether the columns are stations. 1, 2, 3 may be times, if a column names the stations."""
    if (count := count_stations(table.headings, known)) < 2:
        return False
    if (column := matching_column(table, among, known, None)) is None:
        return True
    texts = table.distinct(column)
    share = max(names.count(texts) for names in known) / len(texts)
    is_text = table.kinds[column] == Cell.WORD and share > 0.5
    words = [text for text in table.headings if not any(map(str.isdigit, text))]
    if count_stations(words, known) >= len(table.headings) / 2:
        return True
    return not is_text and share <= count / max(count, table.kinds.count(Cell.NUMBER) - 2)
