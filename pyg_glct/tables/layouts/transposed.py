"""One row per station, and one column per time."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pyg_glct.readings.spelling import Names
from pyg_glct.readings.times import is_date, month_number, with_full_years
from pyg_glct.tables.cells import Cell, kind_of
from pyg_glct.tables.coordinates import Coordinates
from pyg_glct.tables.layouts.layout import Layout
from pyg_glct.tables.layouts.reading_rows import check_repeats, reading_rows
from pyg_glct.tables.layouts.row_times import Times, read_dates
from pyg_glct.tables.layouts.station_columns import read_labels
from pyg_glct.tables.numbers import to_number
from pyg_glct.tables.table import Table
from pyg_glct.tables.vocabulary import SUMMARY, are_stations, is_word


def time_headings(table: Table) -> Times:
    """Each column's time: from dates, from numbers such as '1990' or 'd_1', or from months."""
    bare = _without_usual_prefix(table.headings)
    for labels in (with_full_years(table.headings), bare):
        dates = [label for label in labels if is_date(label)]
        if len(dates) >= 2 and 2 * len(dates) > sum(map(bool, bare)):
            found = read_dates(table, labels)
            if found.index is not None or found.problem:
                return found
    numbers = pd.Index([to_number(label) for label in bare])
    if numbers.dropna().size >= 2 and np.unique(np.sign(np.diff(numbers.dropna()))).size == 1:
        return Times.of(numbers, np.arange(len(numbers)))
    is_time = [kind_of(text) == Cell.CLOCK or bool(month_number(text)) for text in table.headings]
    return Times(np.where(is_time, table.columns, -1))


def read_transposed(
    table: Table, named: list[int], known: Sequence[Names], times: Times, axes: Coordinates | None
) -> Layout:
    sheet = table.sheet
    spare = table.columns_except(named, axes.columns if axes else ())
    numeric = table.of_kind(Cell.NUMBER, spare)
    numeric = [column for column in numeric if not is_word(table.headings[column], SUMMARY)]
    columns = [column for column in spare if times.keys[column] >= 0]
    index = None if times.index is None or not columns else times.index[times.keys[columns]]
    if not (columns := columns or numeric):
        raise table.error(0, "no column holds readings beside the stations' names.")

    if named:
        stations, labels = read_labels(table, named)
    else:
        stations, labels = np.arange(len(table.body)), [str(i) for i in range(len(table.body))]
    # A footnote fills one cell, as does a station that never reports.
    is_full = sheet.widths[table.body] > 1
    is_sentence = np.array([len(label.split()) > 2 or ":" in label for label in labels])
    is_reading = are_stations(labels, known)[stations] & (is_full | ~is_sentence[stations])
    is_reading[is_reading] = [
        Cell.WORD not in (kinds := set(map(kind_of, cells))) or Cell.NUMBER in kinds
        for cells in sheet.cells(table.body[is_reading], columns[:10])
    ]
    check_repeats(table, stations, is_reading, sorted(set(spare) - set(columns)), stations)
    rows = reading_rows(table, is_reading, columns)

    who = f"named in {table.titles(named)}" if named else "with no names"
    first, last = table.title(columns[0]), table.title(columns[-1])
    sheet.note(f"one row per station, {who}, times from {first} to {last}")
    labels = [labels[station] for station in stations[is_reading]]
    cells = rows, np.array(columns), np.arange(len(columns))[None], np.arange(len(rows))[:, None]
    return Layout(table, *cells, labels, index, times.problem, bool(named), axes, (), named)


def _without_usual_prefix(headings: list[str]) -> list[str]:
    """'d_1' becomes '1' if 'd_' is what most often stands before the digits. Others become ''."""
    matches = [re.fullmatch(r"(\D*)(\d.*)", heading) for heading in headings]
    prefixes = Counter(match[1] for match in matches if match)
    usual = max(prefixes, key=prefixes.__getitem__, default=None)
    return [match[2] if match and match[1] == usual else "" for match in matches]
