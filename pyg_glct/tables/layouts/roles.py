"""Tells the columns that hold no readings by their contents. A heading alone decides nothing."""

from collections import Counter, defaultdict
from itertools import compress

import numpy as np
import pandas as pd

from pyg_glct.tables.cells import Cell
from pyg_glct.tables.layouts.layout import Layout
from pyg_glct.tables.layouts.row_times import Times
from pyg_glct.tables.layouts.time_columns import ALSO_VARIABLES, SHARE_IN_RANGE, runs_like_a_clock
from pyg_glct.tables.table import Table
from pyg_glct.tables.vocabulary import ANY_TIME, COUNTER, QUALITY, WEEKDAY, has_word, is_word

CODES = "quality codes"
MOST_CODES = 10  # networks mark quality with a handful of codes, and readings take more values
CALENDAR = ("year", "quarter", "month", "day", "day_of_year", "day_of_week", "hour", "minute")


def other_role(table: Table, column: int, times: Times | None = None) -> str | None:
    """What a column of numbers holds in place of readings, or None if it may hold readings."""
    heading, numbers = table.headings[column], table.numbers(column)
    steps, is_whole = np.diff(numbers), len(numbers) > 0 and not (numbers % 1).any()
    # pandas writes the rows' numbers with no heading.
    is_index = table.header is not None and not heading and steps.any()
    is_counter = is_index or heading == "#" or is_word(heading, COUNTER - ALSO_VARIABLES)
    is_serial = len(set(numbers)) == len(table.sample) or not {1, -1} <= {*np.sign(steps)}
    if (len(steps) > 4 and (steps[:20] == 1).all()) or (is_counter and is_whole and is_serial):
        return "record numbers"
    if has_word(heading, (ANY_TIME | WEEKDAY) - ALSO_VARIABLES) and len(numbers):
        is_time = runs_like_a_clock(table, column) or (times and _is_calendar(table, column, times))
        return "parts of the time" if is_time else None
    return CODES if not (numbers % 1).any() and _holds_codes(table, column) else None


def note_other_columns(found: Layout, kept: Layout) -> None:
    """Names each column that gives neither readings, times, stations nor positions, and why."""
    table, groups = found.table, defaultdict(list)
    axes = found.coordinates.columns if found.coordinates else ()
    others = table.columns_except(kept.columns, found.time_columns, found.station_columns, axes)
    # The labels that several files get when they are joined are in none of them.
    absent = table.sheet.locked_cells(table.body[table.sampled], np.array(others, dtype=int))
    for column in compress(others, ~np.broadcast_to(absent.all(axis=0), len(others))):
        if column in found.columns:
            groups["no station of the graph"].append(column)
        elif (kind := table.kinds[column]) == Cell.NUMBER:
            groups[other_role(table, column) or "numbers other than the readings"].append(column)
        elif kind != Cell.GAP or table.headings[column]:
            groups[{Cell.GAP: "empty", Cell.WORD: "text"}.get(kind, "other times")].append(column)
    for reason, columns in groups.items():
        table.sheet.note(f"not restored ({reason}): {table.titles(columns, len(columns))}")


def _is_calendar(table: Table, column: int, times: Times) -> bool:
    """Whether a column repeats a part of the rows' dates, in whatever order the rows are."""
    if not isinstance(times.index, pd.DatetimeIndex):
        return False
    dates = times.index[times.keys[table.sampled]]
    numbers = pd.to_numeric(table.sample[:, column], errors="coerce")
    return any((getattr(dates, part) == numbers).mean() > SHARE_IN_RANGE for part in CALENDAR)


def _holds_codes(table: Table, column: int) -> bool:
    """A few values, under a word such as 'status', or with one such column for each station."""
    heading, counts = table.headings[column], Counter(table.sample[:, column]).values()
    if table.header is None or len(counts) > min(MOST_CODES, len(table.sample) / 2):
        return False
    # 'Elm_k' and 'Ash_k' share an ending beside 'Elm' and 'Ash', but 'S10' is no part of 'S1'.
    known = table.heading_counts
    endings = [heading[i:] for i in range(1, len(heading)) if heading[:i] in known]
    shared = [sum(h + end in known for h in known) for end in endings if end[-1].isalpha()]
    is_steady = table.kinds[column] == Cell.NUMBER and 2 * max(counts) > sum(counts)
    return has_word(heading, QUALITY) or (is_steady and max([known[heading], *shared]) > 1)
