"""Tells the headings from titles, units and data, at the top of any kind of table."""

import re
from collections import Counter
from collections.abc import Callable

import numpy as np

from pyg_glct.tables.cells import Cell, kind_of
from pyg_glct.tables.formats.delimiters import SPACES
from pyg_glct.tables.formats.sheet import Sheet
from pyg_glct.tables.vocabulary import ANY_TIME, LATITUDE, NAME, has_word

HEADER_WITHIN = 300  # the header is looked for among this many rows that are not empty
DATA_RUN = 5  # this many rows of data in a row end the search
PADDED, FRACTION = re.compile(r"0\d"), re.compile(r"-?\d+[.,]\d+")
TYPED = (Cell.NUMBER, Cell.DATE, Cell.CLOCK)
USUAL_HEADINGS = ANY_TIME | NAME | LATITUDE


class TopRows:
    """Sorts the top rows of a sheet into data and candidates for the header.

    A row is data if each of its cells is of the kind that its column holds further down.
    """

    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        filled = np.flatnonzero(sheet.widths)
        # A row that fills under half of the usual width is a title or a note.
        self._least_width = min(sheet.width, max(2, np.quantile(sheet.widths[filled], 0.9) / 2))
        wide = filled[sheet.widths[filled] >= self._least_width][: 4 * HEADER_WITHIN]
        lower = spread_sample(wide[len(wide) // 2 :], max(8, min(50, 10**5 // sheet.width)))
        self._data_width = int(np.median(sheet.widths[lower]))
        self._below = sheet.cells(lower, range(sheet.width))
        self._kinds = [usual_kind(column) for column in self._below.T]

        self.rows: list[int] = []  # the candidates for the header
        self.first_data: int | None = None
        run = 0
        for row in filled[:HEADER_WITHIN].tolist():
            run = run + 1 if len(wide) > 1 and self._is_data(row) else 0
            if not run:
                self.rows.append(row)
            elif self.first_data is None:
                self.first_data = row
            if run == DATA_RUN:
                break

    def header(self, score: Callable[[list[str]], int]) -> int | None:
        """The format's own header, or else the best row, or else the likeliest by its shape."""
        found = 0 if self.sheet.has_headings else self.best(score)
        return self.by_shape() if found is None else found

    def best(self, score: Callable[[list[str]], int]) -> int | None:
        """The first of the rows with the highest score, or None if all score 0."""
        scores = {row: score(self.sheet.row(row)) for row in self.rows}
        return max(scores, key=scores.__getitem__) if any(scores.values()) else None

    def by_shape(self) -> int | None:
        """The likeliest header if no names are known: a full row of words above the data."""

        def score(row: int) -> tuple[bool, bool, bool, bool, bool, int]:
            headings = self.sheet.row(row)
            cells = {cell.strip() for cell in headings if kind_of(cell) != Cell.GAP}
            dated = [headings[i] for i, kind in enumerate(self._kinds) if kind == Cell.DATE]
            fits = self._data_width - 1 <= self.sheet.counts[row]
            fits = fits and len(cells) >= self._least_width - 1
            is_usual = any(has_word(cell, USUAL_HEADINGS) for cell in cells if len(cell) < 30)
            # Between spaces, a sentence of the title has more cells than the header.
            is_narrow = self.sheet.delimiter != SPACES or self.sheet.counts[row] <= self._data_width
            has_time = any(has_word(cell, ANY_TIME) for cell in dated)
            has_fractions = 2 * sum(bool(FRACTION.fullmatch(cell)) for cell in cells) > len(cells)
            return fits, is_usual, has_time, is_narrow, not has_fractions, len(cells)

        end = len(self.sheet.counts) if self.first_data is None else self.first_data
        rows = [r for r in self.rows if r < end and self.sheet.widths[r] >= self._least_width]
        rows = [row for row in rows if score(row)[0]]
        return max(rows, key=score, default=None)

    def header_of_numbers(self) -> int | None:
        """The first row of data, if it is really a header of stations' numbers or of years.

        Such numbers are whole and distinct. They count upward, or look unlike those below them.
        """
        if self.first_data is None:
            return None
        numeric = [i for i, kind in enumerate(self._kinds) if kind == Cell.NUMBER]
        row = self.sheet.row(self.first_data)
        cells = [row[column].strip() for column in numeric]
        if len(set(cells)) != len(cells) or len(cells) < 2 or not all(map(str.isdecimal, cells)):
            return None
        below = [cell.strip() for cell in self._below[:, numeric].ravel()]
        below = [cell for cell in below if kind_of(cell) == Cell.NUMBER]
        numbers = [int(cell[:18]) for cell in cells]
        if 2 * sum(map(str.isdecimal, below)) < len(below) or set(np.diff(numbers)) == {1}:
            return self.first_data
        is_padded = any(map(PADDED.match, cells)) and not any(map(PADDED.match, below))
        is_long = min(map(len, cells)) > max(map(len, below)) + 1
        return self.first_data if is_padded or is_long else None

    def _is_data(self, row: int) -> bool:
        if self.sheet.widths[row] < self._least_width:
            return False
        found = [kind_of(cell) for cell in self.sheet.row(row)]
        pairs = [pair for pair in zip(self._kinds, found, strict=True) if pair[0] in TYPED]
        if found[0] == Cell.GAP and Cell.GAP not in map(kind_of, self._below[:, 0]):
            return False  # a header leaves the corner above the rows' labels empty
        agree = sum(usual == kind for usual, kind in pairs)
        return agree > 0 and all(kind in (usual, Cell.GAP) for usual, kind in pairs)


def usual_kind(cells: np.ndarray) -> Cell:
    """The kind of a column. A few words, such as units and footnotes, do not change it."""
    counts = Counter(map(kind_of, cells))
    typed = max(TYPED, key=counts.__getitem__)
    if counts[typed] and 2 * counts[typed] >= counts[Cell.WORD]:
        return typed
    return Cell.WORD if counts[Cell.WORD] else Cell.GAP


def spread_sample(items: np.ndarray, most: int) -> np.ndarray:
    return items[np.unique(np.linspace(0, len(items) - 1, min(most, len(items))).astype(int))]
