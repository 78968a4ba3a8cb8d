"""Which rows hold readings. Units, totals, footnotes and other variables do not."""

import shlex

import numpy as np
import pandas as pd

from pyg_glct.readings.names import listed
from pyg_glct.readings.spelling import Names
from pyg_glct.tables.cells import Cell, kind_of
from pyg_glct.tables.formats.sheet import Indices
from pyg_glct.tables.table import Table, combine_codes
from pyg_glct.tables.vocabulary import NO_TIMES, has_word

MOST_VARIABLES = 100
STRAY_REPEATS = 0.02  # the share of rows that may repeat by mistake, or as the clocks go back


def select_rows(table: Table) -> Table:
    """The table with only the rows that --where picks."""
    for heading, value in table.options.where:
        codes, texts = table.texts(column := table.find(heading, "--where"))
        if (code := Names(texts).find(value)) is None:
            found = listed(filter(None, texts), 20)
            raise table.error(column, f"no row has {value!r} here. Pass --where one of {found}.")
        table = Table(table.sheet, table.header, table.body[codes == code])
    return table


def hold_numbers(table: Table, rows: np.ndarray, columns: Indices) -> np.ndarray:
    found = np.zeros(len(rows), dtype=bool)
    for part, cells in table.sheet.chunks(rows, columns):
        found[part] = [Cell.NUMBER in map(kind_of, row) for row in cells]
    return found


def reading_rows(table: Table, is_reading: np.ndarray, columns: Indices) -> np.ndarray:
    """The sheet's rows that hold readings, checked for cells too many or too few."""
    sheet, others = table.sheet, table.body[~is_reading]
    if not is_reading.any():
        problem = "no row has a time and readings. Name the time's columns with --time."
        raise sheet.error(table.body[0], 0, problem)
    # Numbers that are left out get a warning, unless their label says why.
    numeric = others[hold_numbers(table, others, columns)]
    rest = table.columns_except(columns)[:10]
    labels = [" ".join(" ".join(cells).split()) for cells in sheet.cells(numeric, rest)]
    if len(others):
        example = "".join(f", such as {label[:60]!r}" for label in labels[:1] if label)
        sheet.note(f"no readings, and left as typed: {sheet.places(others)}{example}")
    if unclear := [i for i, label in enumerate(labels) if not has_word(label, NO_TIMES)]:
        sheet.warn(
            f"the numbers in {table.sheet.places(numeric[unclear])} are left as typed: "
            f"{labels[unclear[0]][:60]!r} gives no time or station for them."
        )
    table.check_widths(rows := table.body[is_reading], columns)
    return rows


def check_repeats(
    table: Table,
    keys: np.ndarray,
    is_reading: np.ndarray,
    among: list[int],
    stations: np.ndarray | None = None,
) -> None:
    """Raises an error if rows share a key, and a column such as 'parameter' tells them apart."""

    def repeats(rows: np.ndarray, *columns: int) -> int:
        codes = combine_codes(keys[rows], *(table.texts(column)[0][rows] for column in columns))
        return len(rows) - codes.max(initial=-1) - 1

    def has_several(rows: np.ndarray) -> bool:
        return repeats(rows) > max(1, STRAY_REPEATS * len(rows))

    # The advice is tried out: conditions are added until the rows that they pick have no repeats.
    most, rows, picks = min(MOST_VARIABLES, len(table.sample) / 2), np.flatnonzero(is_reading), {}
    while has_several(rows):
        left = {c: repeats(rows, c) for c in among if 2 <= len(table.distinct(c)) <= most}
        best = min(left, key=lambda c: (left[c], len(table.distinct(c))), default=None)
        # A column helps if it removes half of the repeats, or at least doubles the distinct keys.
        before, after = repeats(rows), min(left.values(), default=0)
        if best is None or (2 * after > before and len(rows) - after < 2 * (len(rows) - before)):
            break
        codes, texts = table.texts(best)
        owners = pd.Series(0 if stations is None else stations[rows], index=rows)
        spread = owners.groupby(codes[rows], sort=False).nunique()
        code = spread.drop(texts.index("") if "" in texts else [], errors="ignore").idxmax()
        picks[best], rows = texts[code], rows[codes[rows] == code]
    if not picks:
        return
    first = next(iter(picks))
    conditions = (f"{table.option_value(column)}={text}" for column, text in picks.items())
    advice = " ".join(f"--where {shlex.quote(condition)}" for condition in conditions)
    fewest = 0 if stations is None else min(2, len(set(stations[is_reading])))
    works = not has_several(rows) and (stations is None or len(set(stations[rows])) >= fewest)
    raise table.error(
        first,
        f"{table.title(first)} tells apart several rows for one time: "
        f"{listed(table.distinct(first), 12, str)}. "
        + (f"Pick one, as in {advice}. " if works else "")
        + "If it is part of the time or of the station's name, add it to --time or --station.",
    )
