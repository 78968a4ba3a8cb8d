"""One row per time, and one column per station."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pyg_glct.readings.spelling import Names
from pyg_glct.tables.cells import Cell, kind_of
from pyg_glct.tables.layouts.layout import Layout
from pyg_glct.tables.layouts.reading_rows import check_repeats, hold_numbers, reading_rows
from pyg_glct.tables.layouts.roles import CODES, other_role
from pyg_glct.tables.layouts.row_times import Times, read_row_times
from pyg_glct.tables.layouts.station_headings import is_unknown, named_columns
from pyg_glct.tables.layouts.time_columns import TimeColumns, find_time_columns
from pyg_glct.tables.table import Table
from pyg_glct.tables.vocabulary import NO_TIMES, has_word


def read_wide(table: Table, known: Sequence[Names]) -> Layout:
    sheet, stations = table.sheet, named_columns(table, known)
    others = table.columns_except(stations)
    time_columns = find_time_columns(table, others)
    steps = np.diff(table.numbers(0))
    if not time_columns and stations and 0 in others and len(steps) > 1 and (steps > 0).all():
        time_columns = {"label": 0}
    timed = list(time_columns.values())
    stations = {c: label for c, label in stations.items() if c not in timed}
    times = read_row_times(table, time_columns)

    # Other columns of numbers are stations too, until the graph turns out not to know them.
    roles = {}
    for column in set(others) - set(timed):
        heading, kind = table.headings[column], table.kinds[column]
        is_dead = kind == Cell.GAP and not stations and (heading or table.header is None)
        if kind == Cell.WORD and not known and len(table.numbers(column)):
            sheet.warn(f"{table.title(column)} holds mostly words, so it is left as typed.")
        if (kind == Cell.NUMBER or is_dead) and not table.options.value:
            roles[column] = other_role(table, column, times)
    # Codes that have no readings to describe are the readings, as with an index of air quality.
    wanted = None if stations or None in roles.values() else CODES
    stations |= {c: table.headings[c] or table.title(c) for c in roles if roles[c] == wanted}
    columns = np.array(sorted(stations), dtype=int)
    if not len(columns):
        problem = "expected a column of numbers for each station, but found"
        advice = "If the table has another shape, pass --header, --layout or --station."
        raise table.error(0, f"{problem} {table.titles(table.columns)}. {advice}")

    is_reading = _find_readings(table, times, time_columns, columns)
    spare = [c for c in others if c not in stations or is_unknown(stations[c], known)]
    if not (is_side_by_side := _are_side_by_side(table, times, is_reading, columns)):
        check_repeats(table, times.keys, is_reading, [c for c in spare if c not in timed][:20])
    rows, keys = reading_rows(table, is_reading, columns), times.keys[is_reading]
    if not time_columns and columns[0] == 0:
        rows = keys = _with_empty_rows(table, rows, len(columns))

    time_of, keys = pd.factorize(keys) if is_side_by_side else (np.arange(len(rows)), keys)
    index = None if times.index is None else times.index[keys]
    if "label" in time_columns and index is not None and index.has_duplicates:
        index = None  # such as hours that start again each day
    when = f"times in {table.titles(timed)}" if timed else "no times"
    sheet.note(f"one column per station, {when}" + (", no header" if table.header is None else ""))
    is_named = table.header is not None
    labels = [stations[column] if is_named else str(i) for i, column in enumerate(columns)]
    cells = rows, columns, time_of[:, None], np.arange(len(columns))[None]
    return Layout(table, *cells, labels, index, times.problem, is_named, None, timed)


def _are_side_by_side(
    table: Table, times: Times, is_reading: np.ndarray, columns: np.ndarray
) -> bool:
    """Whether the rows of one time come from files that each have other stations."""
    absent = table.sheet.locked_cells(table.body[is_reading], columns)
    if not (times.are_repeated and absent.any()):
        return False
    return bool(pd.DataFrame(~absent).groupby(times.keys[is_reading]).sum().max(axis=None) == 1)


def _find_readings(
    table: Table, times: Times, time_columns: TimeColumns, columns: np.ndarray
) -> np.ndarray:
    if times.are_checked:
        return times.keys >= 0
    label = min(time_columns.values(), default=0)
    is_reading, shapes = np.ones(len(table.body), dtype=bool), np.zeros(len(table.body), dtype=int)
    if label not in columns:
        codes, texts = table.texts(label)
        is_other = [has_word(t, NO_TIMES) or "" != t == table.headings[label] for t in texts]
        is_reading = ~np.array(is_other)[codes]
        forms = [re.sub(r"\d+", "0", re.sub(r"[^\W\d]+", "a", text)) for text in texts]
        shapes = np.unique(forms, return_inverse=True)[1][codes]
    # Units and footnotes stand at the ends, and hold words or have a label unlike the others.
    usual = np.bincount(shapes).argmax()
    for ends in (range(len(table.body)), reversed(range(len(table.body)))):
        for i in ends:
            if is_reading[i] and hold_numbers(table, table.body[[i]], columns)[0]:
                break
            kinds = set(map(kind_of, table.sheet.cells(table.body[[i]], columns)[0]))
            is_reading[i] &= kinds == {Cell.GAP} and shapes[i] == usual
    return is_reading


def _with_empty_rows(table: Table, rows: np.ndarray, count: int) -> np.ndarray:
    """Where rows have no labels, an empty one such as ',,,' is a time with only gaps."""
    sheet, inside = table.sheet, np.arange(rows[0], rows[-1])
    return np.union1d(rows, inside[(sheet.widths[inside] == 0) & (sheet.counts[inside] >= count)])
