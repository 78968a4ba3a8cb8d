"""A user's table of readings as [T, N], and the way back to a file like it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from pyg_glct.readings.snapping import SCATTERED, own_jump, step_to_try
from pyg_glct.tables.clock import on_one_clock
from pyg_glct.tables.formats.edit import Changes, CopiedFrom, Edit
from pyg_glct.tables.formats.limits import MAX_CELLS
from pyg_glct.tables.layouts.layout import Layout
from pyg_glct.tables.numbers import read_numbers
from pyg_glct.tables.table import first_indices

EDITED_AT_ONCE = 2**12  # cells; their Python objects take some hundred bytes each
# A grid of times and stations that is large, and nearly all gaps, comes from wrong columns.
SMALL_GRID, ENTRIES_PER_CELL = 10**7, 100
DIGITS = 5  # kept below the leading digit of the readings' spread


@dataclass(frozen=True)
class ReadingsTable:
    layout: Layout
    values: np.ndarray  # [T, N], with NaN for gaps
    decimal_mark: str
    adds_rows: bool
    locked: np.ndarray  # [T, N]: the entries whose cell must not change

    @classmethod
    def read(cls, layout: Layout) -> "ReadingsTable":
        sheet, options = layout.sheet, layout.sheet.options
        cells, mark = read_numbers(sheet, layout.rows, layout.columns, options.missing)
        if np.isnan(cells).all():
            raise sheet.error(layout.rows[0], layout.columns[0], "every reading is missing.")
        layout = on_one_clock(layout, np.isnan(cells))
        count = int(layout.time_of.max()) + 1 if layout.times is None else len(layout.times)
        shape = count, len(layout.labels)
        is_scattered = shape[1] > 2 and count > 10 and cells.size < SCATTERED * count
        most_entries = min(MAX_CELLS, SMALL_GRID + ENTRIES_PER_CELL * cells.size)
        if (is_scattered and not options.step) or math.prod(shape) > most_entries:
            advice = "Correct --time and --station."
            if options.step:
                advice = "Put them on a grid with a longer --step."
            elif (times := layout.times) is not None:
                jump = own_jump(times, layout.time_of, layout.station_of, np.isnan(cells))
                if not np.isnan(jump):  # else each station has only one time
                    advice = f"Put them on a grid, as with --step {step_to_try(times, jump)}."
            problem = f"the stations share few of their {count:,} times."
            raise ValueError(f"{sheet.path}: {problem} {advice}")
        locked = np.zeros((count + 1, shape[1]), dtype=bool)
        if (is_locked := sheet.locked_cells(layout.rows, layout.columns)).any():
            locked[layout.time_of, layout.station_of] = is_locked
            layout = replace(layout, time_of=np.where(is_locked, -1, layout.time_of))
        values = np.full(locked.shape, np.nan)  # cells with no time (-1) go to a spare last row
        values[layout.time_of, layout.station_of] = cells
        is_long = layout.has_station_rows and len(layout.columns) == 1
        table = cls(layout, values[:-1], mark, options.add_rows and is_long, locked[:-1])
        if is_long and not options.add_rows and (absent := int(table._lacks_row().sum())):
            problem = f"{absent:,} pairs of a time and a station have no row"
            sheet.warn(f"{problem}, so the output has none. --add-rows adds them.")
        return table

    @property
    def in_table(self) -> np.ndarray:
        """[T, N]: the entries that have a cell in the output."""
        return self._has_cell() | self._lacks_row() if self.adds_rows else self._has_cell()

    @property
    def added_rows(self) -> int:
        return int(self._lacks_row().sum()) if self.adds_rows else 0

    def edit(self, values: np.ndarray, columns: np.ndarray) -> Edit:
        """The edit that puts these numbers or texts in place of the readings.

        A reading that keeps its value stays as typed. `columns` are the stations' in `values`.
        """
        layout, is_text = self.layout, values.dtype.kind in "OU"
        decimals = 0 if is_text else _decimals(values)

        def cells(times: np.ndarray, stations: np.ndarray) -> list[Changes]:
            new, is_changed = values[times, columns[stations]], times >= 0
            if not is_text:
                old, is_gap, last_digit = self.values[times, stations], np.isnan(new), 0.1**decimals
                is_changed &= ~np.isclose(new, old, rtol=0, atol=last_digit / 2, equal_nan=True)
                new = np.round(new.astype(np.float64), decimals).astype(object)
                new[is_gap] = ""
            places = layout.columns.tolist()
            rows = zip(new.tolist(), is_changed.tolist(), strict=True)
            return [dict(compress(zip(places, row, strict=True), keep)) for row, keep in rows]

        def changes(rows: range) -> Iterator[Changes]:
            times, stations = np.broadcast_arrays(layout.time_of, layout.station_of)
            step = max(1, EDITED_AT_ONCE // len(layout.columns))
            for block in (rows[start : start + step] for start in range(0, len(rows), step)):
                part = slice(*np.searchsorted(layout.rows, [block.start, block.stop]))
                new = cells(times[part], stations[part])
                found = dict(zip(layout.rows[part].tolist(), new, strict=True))
                yield from (found.get(row, {}) for row in block)

        def spell(value: float) -> str:
            return f"{value:z.{decimals}f}".replace(".", self.decimal_mark)

        added = []
        if self.adds_rows:
            times, stations = np.nonzero(self._lacks_row())
            new = cells(times[:, None], stations[:, None])
            added = list(zip(self._sources(times, stations), new, strict=True))
        return Edit(changes, added, layout.rows, spell, is_text)

    def _has_cell(self) -> np.ndarray:
        found = np.zeros((len(self.values) + 1, self.values.shape[1]), dtype=bool)
        found[self.layout.time_of, self.layout.station_of] = True
        return found[:-1]

    def _lacks_row(self) -> np.ndarray:
        """The entries with no row, at the times that some row has."""
        lacking = ~self._has_cell()
        lacking[lacking.all(axis=1)] = False
        lacking[self.locked | lacking.all(axis=0)] = False
        return lacking

    def _sources(self, times: np.ndarray, stations: np.ndarray) -> list[CopiedFrom]:
        """A new row copies each column that depends only on its station, or only on its time."""
        layout, table = self.layout, self.layout.table
        is_used = layout.time_of[:, 0] >= 0
        rows = layout.rows[is_used]
        inside = np.searchsorted(table.body, rows)
        keys = [(layout.station_of[is_used, 0], stations), (layout.time_of[is_used, 0], times)]
        sources = np.full((len(times), len(table.columns)), -1)
        for is_time, (key, wanted) in reversed(list(enumerate(keys))):  # the station's row wins
            first = np.zeros(max(self.values.shape), dtype=int)
            first[np.unique(key)] = first_indices(key)
            for column in table.columns_except(layout.columns, layout.time_columns):
                codes = table.texts(column)[0][inside]
                if (codes == codes[first][key]).all():
                    sources[:, column] = rows[first[wanted]]
            if is_time:
                sources[:, list(layout.time_columns)] = rows[first[wanted], None]
        return sources.tolist()


def _decimals(values: np.ndarray) -> int:
    """How many decimals to write: enough for the station that varies least.

    Three become four, because 1.234 could be read back as a number of thousands.
    """
    some = np.ma.masked_invalid(values[:: 1 + values.size // 10**6])
    spreads = [some.std(), *np.maximum(10 * some.std(axis=0).compressed(), 1e-4 * some.std())]
    spread = float(min(spreads) or np.abs(some).max() or 1)
    decimals = max(0, DIGITS - math.floor(math.log10(spread))) if math.isfinite(spread) else 0
    return 4 if decimals == 3 else min(decimals, 300)
