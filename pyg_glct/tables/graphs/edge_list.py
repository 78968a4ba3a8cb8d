"""Lists of edges: two ends, and perhaps a weight or a distance."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from pyg_glct.readings.spelling import Names, first_spellings, tidy
from pyg_glct.tables.cells import Cell
from pyg_glct.tables.formats.sheet import Sheet
from pyg_glct.tables.graphs.links import ListedEdges
from pyg_glct.tables.layouts.roles import other_role
from pyg_glct.tables.numbers import read_numbers
from pyg_glct.tables.table import Table, combine_codes
from pyg_glct.tables.top_rows import TopRows
from pyg_glct.tables.vocabulary import DISTANCE, SOURCE, SUMMARY, TARGET, WEIGHT, has_word, is_word


def ends_score(cells: list[str]) -> int:
    """How much a row looks like the headings of a list of edges."""
    short = [cell for cell in cells if len(cell) < 40]
    sources, targets = ({c for c in short if has_word(c, words)} for words in (SOURCE, TARGET))
    return len(set(short)) if sources - targets and targets - sources else 0


class EdgeList:
    def __init__(self, sheet: Sheet, top: TopRows) -> None:
        self.sheet, options = sheet, sheet.options
        self.table = table = Table(sheet, _find_header(sheet, top))
        if options.ends:
            columns = table.find_all(options.ends, "--ends")
            if len(set(columns)) != 2 or len(columns) != 2:
                raise ValueError("--ends takes two columns, with a comma between.")
            self._pairs = [(columns[0], columns[1])]
        else:
            self._pairs = _possible_ends(table)
        self.names = [self._names(pair) for pair in self._pairs]

    def links(self, known: Sequence[Names]) -> ListedEdges:
        """The edges, with their ends in the two columns that hold the most known names."""
        table = self.table
        counts = [max(names.count(own.names) for names in known) for own in self.names]
        pair, names = self._pairs[np.argmax(counts)], self.names[np.argmax(counts)]
        first, kept = pd.factorize(first_spellings(names.names, known))
        rows, ends = self._ends(pair, dict(zip(names.names, first, strict=True)))
        names = Names(names.names[i] for i in kept)

        spare = table.columns_except(pair, table.of_kind(Cell.GAP, table.columns))
        column, are_distances = self._number_column(spare, rows, ends)
        table.check_widths(rows, [*pair, *([] if column is None else [column])], strict=True)
        numbers = np.ones(len(rows)) if column is None else self._read(column, rows, ends)
        kind = "distances" if are_distances else "weights"
        meaning = "all of one weight" if column is None else f"{kind} in {table.title(column)}"
        self.sheet.note(f"edges from {table.title(pair[0])} to {table.title(pair[1])}, {meaning}")
        self._report_unused([c for c in spare if c != column])
        is_finite = np.isfinite(numbers)
        if column is not None and not are_distances and not is_finite.all():
            problem = "the weight is infinite. Correct it or, for distances, pass --distance."
            raise self.sheet.error(rows[is_finite.argmin()], column, problem)
        ends, numbers = ends[:, is_finite], numbers[is_finite]
        return ListedEdges(names.names, len(names), ends, numbers, are_distances)

    def _ends(self, pair: tuple[int, int], number: dict[str, int]) -> tuple[np.ndarray, np.ndarray]:
        """The rows that are edges, and their ends [2, E]."""
        table, columns = self.table, map(self.table.texts, pair)
        ends = np.stack([np.take([number.get(t, -1) for t in own], at) for at, own in columns])
        is_edge = (ends >= 0).all(axis=0)
        for row in table.body[~is_edge & (self.sheet.widths[table.body] > 1)]:
            label = "".join(self.sheet.cells([row], pair)[0]).strip()
            if label and not has_word(label, SUMMARY):
                problem = "an end of the edge has no name. Fill it in, or drop the row."
                raise self.sheet.error(row, pair[0], problem)
        if not is_edge.all():
            self.sheet.note(f"no edge on {table.sheet.places(table.body[~is_edge])}")
        return table.body[is_edge], ends[:, is_edge]

    def _names(self, pair: tuple[int, int]) -> Names:
        columns = map(self.table.texts, pair)
        ends = np.column_stack([np.array(texts, dtype=object)[codes] for codes, texts in columns])
        is_edge = (ends != "").all(axis=1)  # a footnote lacks one end
        return Names(pd.unique(ends[is_edge].ravel()))

    def _number_column(
        self, spare: list[int], rows: np.ndarray, ends: np.ndarray
    ) -> tuple[int | None, bool]:
        table, options = self.table, self.table.options
        are_distances = options.distance is not None
        if given := options.distance or options.weight:
            return table.find(given, "--distance" if are_distances else "--weight"), are_distances
        is_told = are_distances or options.weight is not None
        for matches in (is_word, has_word):
            for words, is_distance in ((WEIGHT, False), (DISTANCE, True)):
                for column in spare:
                    if matches(table.headings[column], words):
                        return column, are_distances if is_told else is_distance
        numeric = table.of_kind(Cell.NUMBER, spare)
        if is_told and len(numeric) != 1:
            problem = "no single column holds the edges' numbers."
            raise table.error(0, f"{problem} Name it after --weight or --distance.")
        if is_told or table.header is not None or not numeric:
            return numeric[0] if is_told else None, are_distances

        numbers = self._read(numeric[0], rows, ends)
        loops = numbers[ends[0] == ends[1]]
        if numbers.max() <= 1 and (loops > 0).all():
            return numeric[0], False
        if len(loops) and not loops.any() and numbers.max() > 1:  # each station is 0 from itself
            return numeric[0], True
        problem = "with no header, these could be weights or distances."
        raise table.error(numeric[0], f"{problem} Pass --weight or --distance.")

    def _read(self, column: int, rows: np.ndarray, ends: np.ndarray) -> np.ndarray:
        sheet = self.sheet
        numbers = read_numbers(sheet, rows, [column], infinite=True)[0][:, 0]
        for row in rows[np.isnan(numbers)][:1]:
            raise sheet.error(row, column, "the number is missing. Fill it in, or drop the row.")
        for row in rows[numbers < 0][:1]:
            problem = "the number is negative. Use a weight or distance of 0 or more."
            raise sheet.error(row, column, problem)
        first = pd.Series(numbers).groupby(combine_codes(*ends)).transform("first").to_numpy()
        for place in np.flatnonzero(first != numbers)[:1]:
            problem = f"this edge has {first[place]:g} further up. Keep one of them."
            raise sheet.error(rows[place], column, problem)
        return numbers

    def _report_unused(self, columns: list[int]) -> None:
        table, ends = self.table, {column for pair in self._pairs for column in pair}
        numeric = [c for c in table.of_kind(Cell.NUMBER, columns) if c not in ends]
        numeric = [c for c in numeric if (c or table.headings[c]) and not other_role(table, c)]
        if numeric:
            advice = "--weight or --distance picks a column."
            self.sheet.warn(f"the numbers in {table.titles(numeric)} are not used. {advice}")
        if others := [column for column in columns if column not in numeric]:
            self.sheet.note(f"not used: {table.titles(others)}")


def _find_header(sheet: Sheet, top: TopRows) -> int | None:
    header = top.header(ends_score)
    is_sure = sheet.has_headings or top.first_data is not None
    if header is None or is_sure or ends_score(sheet.row(header)):
        return header
    # In a file with no numbers, the first row is an edge if one of its names occurs again.
    below = sheet.cells(range(header + 1, len(sheet.counts)), range(2))
    is_new = set(map(tidy, below.ravel())).isdisjoint(map(tidy, sheet.row(header)[:2]))
    return header if is_new else None


def _possible_ends(table: Table) -> list[tuple[int, int]]:
    """Pairs that are headed as ends, or else that share names."""
    columns = [column for column in table.columns[:30] if table.kinds[column] != Cell.GAP]
    sources, targets = table.headed_by(SOURCE, columns), table.headed_by(TARGET, columns)
    if pairs := [(s, t) for s, t in zip(sources, targets, strict=False) if s != t]:
        return pairs
    if table.header is not None:
        measures = table.headed_by(WEIGHT | DISTANCE, columns)
        measures += [c for c in table.of_kind(Cell.NUMBER, columns) if (table.numbers(c) % 1).any()]
        columns = [c for c in columns if table.headings[c] and c not in measures]
        texts = {column: set(table.distinct(column)) for column in columns}
        shared = {(a, b): len(texts[a] & texts[b]) for a, b in combinations(columns, 2)}
        pairs = [
            (a, b) for (a, b), n in shared.items() if 4 * n >= min(len(texts[a]), len(texts[b]))
        ]
    if not pairs and not 2 <= len(columns) <= (4 if table.header is None else 2):
        raise table.error(
            0,
            "expected a square matrix or the two ends of edges, but found "
            f"{table.titles(table.columns)}. Give a matrix the same stations in its rows and its "
            "columns and nothing else, or name the ends' columns with --ends.",
        )
    return pairs or [(columns[0], columns[1])]
