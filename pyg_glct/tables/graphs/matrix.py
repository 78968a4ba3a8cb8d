"""Adjacency and distance matrices, with or without the stations' names."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from pyg_glct.readings.spelling import Names, are_serial_numbers, tidy
from pyg_glct.tables.cells import Cell, kind_of
from pyg_glct.tables.formats.sheet import Sheet
from pyg_glct.tables.graphs.links import ListedEdges
from pyg_glct.tables.layouts.reading_rows import hold_numbers
from pyg_glct.tables.numbers import read_numbers
from pyg_glct.tables.table import Table
from pyg_glct.tables.top_rows import TopRows, spread_sample
from pyg_glct.tables.vocabulary import SUMMARY, are_stations, has_word

MOST_TITLES = 20  # rows beside the square, such as titles and headings
# Measured distances are rounded or follow roads, so the triangle inequality holds only roughly.
DETOUR, SHARE_OF_SHORTEST = 1.05, 0.8
TESTED_STATIONS = 40  # the test costs the cube of their number


class Matrix:
    def __init__(
        self, table: Table, rows: np.ndarray, columns: np.ndarray, labels: list[str] | None
    ) -> None:
        """The rows, the columns and the labels list the stations in the same order."""
        self.sheet, self._table, self._rows, self._columns = table.sheet, table, rows, columns
        is_from_r = labels and labels[0][0] in "VX" and are_serial_numbers(labels)
        self._labels = None if is_from_r else labels  # V1, V2, … name no station
        self.names = [Names(labels)] if labels else []

    @classmethod
    def find(cls, sheet: Sheet, top: TopRows) -> "Matrix | None":
        """The matrix, if the sheet has a square block of numbers."""
        filled, width = np.flatnonzero(sheet.widths > 1), sheet.width
        if not len(filled) or len(filled) > width + MOST_TITLES:
            return None
        shaped = 0 if sheet.has_headings else top.by_shape()
        headers = [shaped] if sheet.has_headings else [shaped, None, int(filled[0])]
        for header in dict.fromkeys(headers):
            rows = filled if header is None else filled[filled > header]
            first = width - len(rows)
            if first not in (0, 1) or len(rows) < 2:
                continue
            table = Table(sheet, header)
            if Cell.WORD in table.kinds[first:]:
                continue
            headings = table.headings[first:] if header is not None else None
            index = [tidy(cell) for cell in sheet.cells(rows, [0])[:, 0]] if first else None
            if _are_names(headings, index, is_sure=header == shaped):
                is_numbered = headings and index and are_serial_numbers(index)
                labels = headings if is_numbered else index or headings
                columns = np.arange(first, width)
                if labels and headings and index:
                    places = Names(labels).match(headings)
                    columns = columns[np.argsort(places)] if (places >= 0).all() else columns
                matrix = cls(table, rows, columns, labels)
                if len(rows) > 3 or (headings and index) or matrix._looks_square():
                    return matrix
        return cls._find_by_names(sheet, top, filled)

    @classmethod
    def _find_by_names(cls, sheet: Sheet, top: TopRows, filled: np.ndarray) -> "Matrix | None":
        """Names tell the matrix from remarks and totals. Parquet has them in the last column."""
        for column in 0, sheet.width - 1:
            names = Names(dict.fromkeys(map(tidy, sheet.cells(filled, [column])[:, 0])))
            header = 0 if sheet.has_headings else top.best(names.count)
            if header is None or header >= filled[-1]:
                continue
            table = Table(sheet, header)
            labels = [tidy(cell) for cell in sheet.cells(table.body, [column])[:, 0]]
            places = Names(table.headings).match(labels)
            is_row = (places >= 0) & (places != column) & are_stations(labels)
            columns = places[is_row]
            if len(set(columns)) < max(2, len(columns)) or table.of_kind(Cell.WORD, columns):
                continue
            # Other numbers may be a station's that is misspelt, and must not be dropped.
            others = table.of_kind(Cell.NUMBER, table.columns_except(columns, [column]))
            strays = table.body[~is_row & [not has_word(label, SUMMARY) for label in labels]]
            are_totals = others == table.headed_by(SUMMARY, others)
            if are_totals and not hold_numbers(table, strays, columns).any():
                return cls(table, table.body[is_row], columns, list(compress(labels, is_row)))
        return None

    def links(self, known: Sequence[Names]) -> ListedEdges:
        sheet, options = self.sheet, self.sheet.options
        self._table.check_widths(self._rows, self._columns, strict=sheet.delimiter == " ")
        numbers = read_numbers(sheet, self._rows, self._columns, infinite=True)[0]
        for row, column in np.argwhere(numbers < 0)[:1]:
            problem = "the number is negative. Use weights or distances of 0 or more."
            raise sheet.error(self._rows[row], self._columns[column], problem)
        is_told = options.weight is not None or options.distance is not None
        are_distances = options.distance is not None if is_told else self._holds_distances(numbers)
        # Among distances between nearly all pairs, 0 is the same place. Elsewhere it is no edge.
        is_full = are_distances and _is_full(numbers)
        ends = np.argwhere(np.isfinite(numbers) & ((numbers > 0) | is_full)).T
        kind = "distances" if are_distances else "weights"
        sheet.note(f"a matrix of {kind} (--weight, --distance)")
        return ListedEdges(self._labels, len(numbers), ends, numbers[*ends], are_distances)

    def _looks_square(self) -> bool:
        """A list of three edges is square too, but only a matrix has one value on its diagonal."""
        cells = self.sheet.cells(self._rows, self._columns)
        return len({cell.strip() for cell in cells.diagonal()}) == 1

    def _holds_distances(self, numbers: np.ndarray) -> bool:
        # Both a distance that rules out loops and the weight 1 / 0 put inf on the diagonal.
        is_loop = np.eye(len(numbers), dtype=bool) & np.isinf(numbers)
        numbers = np.where(is_loop, 0, numbers)
        diagonal, largest = np.nan_to_num(numbers.diagonal()), np.nanmax(numbers, initial=0)
        if np.isinf(largest) and not diagonal.any():
            return True
        if diagonal.any() or len(np.unique(numbers[numbers > 0])) < 2:
            return False
        some = spread_sample(np.arange(len(numbers)), TESTED_STATIONS)
        part = np.nan_to_num(np.fmax(numbers, numbers.T)[np.ix_(some, some)])
        is_shortest = part <= DETOUR * (part[:, :, None] + part[None]).min(axis=1)
        is_metric = _is_full(part) and is_shortest.mean() > SHARE_OF_SHORTEST
        if is_metric != (largest > 1) and (is_metric or not is_loop.any()):
            advice = "Pass --weight or --distance."
            raise ValueError(f"{self.sheet.path}: these could be weights or distances. {advice}")
        return bool(is_metric)


def _is_full(numbers: np.ndarray) -> bool:
    """Whether nine entries in ten are above 0, or lie on the diagonal."""
    return bool((numbers > 0).mean() > 0.9 - 1 / len(numbers))


def _are_names(headings: list[str] | None, index: list[str] | None, is_sure: bool) -> bool:
    for labels in filter(None, (headings, index)):
        numbers = [text.removesuffix(".0") for text in labels if kind_of(text) == Cell.NUMBER]
        if len(set(labels) - {""}) < len(labels) or not all(map(str.isdecimal, numbers)):
            return False
    if headings and index:
        is_numbered = is_sure and (are_serial_numbers(index) or are_serial_numbers(headings))
        return is_numbered or Names(index).count(headings) == len(index)
    return True
