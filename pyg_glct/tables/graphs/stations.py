"""Users' lists of stations. Any column may hold the names that the readings use."""

import re
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pyg_glct.readings.spelling import Names
from pyg_glct.tables import coordinates
from pyg_glct.tables.cells import Cell
from pyg_glct.tables.formats.sheet import Sheet
from pyg_glct.tables.table import Table
from pyg_glct.tables.top_rows import TopRows
from pyg_glct.tables.vocabulary import NAME, ROW_NUMBER, STATION, has_word, is_word

SAME_PLACE = 0.01  # of the network's extent; two rows of one name may lie this far apart
MOST_COLUMNS = 60  # in which names are looked for; a wider list is a table of readings too


class Stations:
    def __init__(self, sheet: Sheet, *, needs_positions: bool = True) -> None:
        self.table = table = Table(sheet, TopRows(sheet).header(coordinates.coordinate_score))
        self.coordinates = coordinates.find_coordinates(table, required=needs_positions)
        if self.coordinates is None and table.header is None:
            self.coordinates = _unnamed_coordinates(table)
        if self.coordinates is None and needs_positions:
            problem = f"none of {table.titles(table.columns, 12)} is known as a coordinate."
            raise table.error(0, f"{problem} Name them with --lat-lon or --xy.")
        axes = self.coordinates.columns if self.coordinates else ()
        columns = [table.find(name, "--name")] if (name := sheet.options.name) else table.columns
        # Each column that may hold names, and those names, in the order of their first rows.
        usable = [c for c in columns[:MOST_COLUMNS] if c not in axes and table.kinds[c] != Cell.GAP]
        self.names = {column: Names(table.texts(column)[1]) for column in usable}
        # Any small codes would match the rows' numbers, so those are kept apart from the names.
        counters = [] if name else list(filter(table.counts_rows, self.names))
        self.row_numbers = {column: self.names.pop(column) for column in counters}

    @cached_property
    def rows(self) -> np.ndarray:
        """The places in the body of the rows that are stations, and not units or footnotes."""
        if self.coordinates is None:
            return np.arange(len(self.table.body))
        cells = self.table.sheet.cells(self.table.body, self.coordinates.columns[:1])[:, 0]
        return np.flatnonzero([bool(re.search(r"\d(?![\da-z]*[a-z]$)", cell)) for cell in cells])

    def name_column(self, labels: Sequence[str]) -> int | None:
        """The column that matches most of the labels, if any matches two or the only one."""

        def score(column: int) -> tuple[int, bool, bool, bool]:
            heading = self.table.headings[column]
            is_station, is_name = has_word(heading, STATION), has_word(heading, NAME)
            return counts[column], is_station, not is_word(heading, ROW_NUMBER), is_name

        counts = {column: names.count(labels) for column, names in self.names.items()}
        best = max(counts, key=score, default=None)
        if best is None or counts[best] < min(2, len(labels)):
            return None
        ties = [column for column in counts if column > best and score(column) == score(best)]
        for other in ties:
            if (self.find(other, labels) != self.find(best, labels)).any():
                problem = f"both {self.table.titles([best, other])} match the readings' stations."
                raise self.table.error(best, f"{problem} Pick one with --name.")
        return best

    def likely_names(self) -> list[str]:
        """The texts of the column that looks most like names."""
        named = self.table.headed_by(NAME, self.names) + self.table.of_kind(Cell.WORD, self.names)
        return next((self.names[c].names for c in (*sorted(named), *self.names)), [])

    def find(self, column: int, labels: Sequence[str]) -> np.ndarray:
        """The place in the body of each label's station, or -1. A row with a position wins."""
        codes = self.table.texts(column)[0]
        place = np.full(len(self.names[column]) + 1, -1)
        for rows in (np.arange(len(codes))[::-1], self.rows[::-1]):
            place[codes[rows]] = rows
        return place[self.names[column].match(labels)]

    def positions(self, places: np.ndarray, column: int | None) -> coordinates.Positions | None:
        """The positions in these rows of the body. A fault in any other row is ignored."""
        if self.coordinates is None:
            return None
        table = self.table
        codes = np.arange(len(table.body)) if column is None else table.texts(column)[0]
        used = np.flatnonzero(np.isin(codes, codes[places]))
        table.check_widths(
            table.body[np.intersect1d(used, self.rows)], self.coordinates.columns, strict=True
        )
        found = coordinates.read_positions(table, self.coordinates, table.body[used])
        points = found.points[np.searchsorted(used, places)]

        is_repeated = len(used) > len(set(places))
        if column is not None and is_repeated and np.isfinite(points).all(axis=1).any():
            chosen = np.zeros(codes.max() + 1, dtype=int)
            chosen[codes[places]] = np.arange(len(places))
            away = np.abs(found.points - points[chosen[codes[used]]]).max(axis=1)
            extent = (np.nanmax(points, axis=0) - np.nanmin(points, axis=0)).max()
            for place in used[away > SAME_PLACE * extent][:1]:
                name = self.names[column].names[codes[place]]
                first = table.sheet.place(table.body[places[chosen[codes[place]]]])
                problem = f"{name!r} is also on {first}, at another position. Rename or drop one."
                raise table.sheet.error(table.body[place], column, problem)
            if (away > 0).any():
                later = table.sheet.places(table.body[used[away > 0]])
                table.sheet.note(f"a station's first position counts, not {later}")
        return coordinates.Positions(points, found.metric)


def _unnamed_coordinates(table: Table) -> coordinates.Coordinates | None:
    """With no header: the first two columns of fractions, or else the last two of numbers."""
    numeric = table.of_kind(Cell.NUMBER, table.columns)
    numbers = {column: table.numbers(column) for column in numeric}
    fractional = [column for column in numeric if (numbers[column] % 1).any()]
    columns = fractional[:2] if len(fractional) >= 2 else numeric[-2:]
    if len(columns) < 2:
        return None
    first, second = (np.abs(numbers[column]).max() for column in columns)
    metric = "haversine" if min(first, second) <= 90 and max(first, second) <= 360 else "euclidean"
    columns = columns[::-1] if metric == "haversine" and first > 90 else columns
    table.sheet.warn(
        f"there is no header, so columns {columns[0] + 1} and {columns[1] + 1} are taken for "
        f"{coordinates.MEANINGS[metric]}. If they are not, add a header, or pass --lat-lon or --xy."
    )
    return coordinates.Coordinates(tuple(columns), metric)
