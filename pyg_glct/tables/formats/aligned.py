"""Text in aligned columns, where a cell may be blank or hold spaces."""

from itertools import pairwise

import numpy as np

from pyg_glct.tables.cells import Cell, kind_of

LONGEST_LINE = 10_000


def find_cuts(lines: list[str]) -> list[int]:
    """Where each column but the last ends. Empty if the lines can simply be split at spaces."""
    places = [i for i, line in enumerate(lines) if _is_data(line)]
    data = [lines[i].rstrip() for i in places]
    if len({len(line.split()) for line in data}) < 2:
        return []
    if any("\t" in line or '"' in line or len(line) > LONGEST_LINE for line in data):
        return []
    # The line above may head a column that is blank throughout.
    cuts = max(_common_cuts([*lines[: places[0]][-1:], *data]), _common_cuts(data), key=len)
    for column in zip(*(split_at_cuts(line, cuts) or [] for line in data), strict=True):
        words = [cell.split() for cell in column]
        if any(len(parts) > 1 and {*map(kind_of, parts)} == {Cell.NUMBER} for parts in words):
            return []  # two numbers in one cell: the columns are not aligned
    return cuts


def split_at_cuts(line: str, cuts: list[int]) -> list[str] | None:
    """The cells with their padding, or None for a line that does not keep to the columns."""
    if not cuts or any(line[cut : cut + 1].strip() for cut in cuts):
        return None
    if len(line.split()) == len(cuts) + 1 and not _is_data(line):
        return None  # a heading need not stand above its column
    return [line[start:end] for start, end in pairwise([0, *cuts, None])]


def _common_cuts(lines: list[str]) -> list[int]:
    is_used = np.zeros(max(map(len, lines)), dtype=bool)
    for line in lines:
        is_used[: len(line)] |= np.array([not letter.isspace() for letter in line], dtype=bool)
    ends = np.flatnonzero(is_used[:-1] & ~is_used[1:]) + 1
    return [end for end in ends.tolist() if is_used[end:].any()]


def _is_data(line: str) -> bool:
    kinds = [kind_of(word) for word in line.split()[:50]]
    typed = len(kinds) - kinds.count(Cell.WORD) - kinds.count(Cell.GAP)
    return not line.startswith("#") and (typed >= 2 or kinds[:1] == [Cell.DATE])
