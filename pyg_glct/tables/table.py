"""A sheet with its headings found: columns that can be looked up, over a body of rows."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd

from pyg_glct.readings.names import listed
from pyg_glct.readings.spelling import Names, are_serial_numbers, tidy, without_unit
from pyg_glct.tables.cells import Cell, kind_of
from pyg_glct.tables.formats.delimiters import SPACES
from pyg_glct.tables.formats.sheet import Indices, Sheet
from pyg_glct.tables.numbers import to_number
from pyg_glct.tables.top_rows import spread_sample, usual_kind
from pyg_glct.tables.vocabulary import ANY_TIME, ROW_NUMBER, has_word, is_word

SAMPLE_ROWS, SAMPLE_CELLS = 4000, 400_000  # the most by which the columns are judged


class Table:
    def __init__(self, sheet: Sheet, header: int | None, body: np.ndarray | None = None) -> None:
        self.sheet, self.header, self.options = sheet, header, sheet.options
        if body is None:
            body = np.flatnonzero(sheet.widths)
            body = body if header is None else body[body > header]
        if not len(body):
            raise sheet.error(header or 0, 0, "there are no rows below the header.")
        self.body, self.columns = body, range(sheet.width)
        most = max(20, min(SAMPLE_ROWS, SAMPLE_CELLS // sheet.width))
        # Where the sample's rows are in the body: its start, and a spread over the rest.
        self.sampled = np.union1d(
            np.arange(len(body))[: most // 2], spread_sample(np.arange(len(body)), most // 2)
        )
        self.sample = sheet.cells(body[self.sampled], self.columns)
        self.kinds = [usual_kind(column) for column in self.sample.T]

        self.headings = [""] * sheet.width if header is None else list(map(tidy, sheet.row(header)))
        self.shift = int(header is not None and self._headings_are_shifted(header))
        if self.shift:
            self.headings = ["", *self.headings[:-1]]
        self._headings, self.heading_counts = Names(self.headings), Counter(self.headings)
        self._texts: dict[int, tuple[np.ndarray, list[str]]] = {}

    def title(self, column: int) -> str:
        return repr(self.headings[column][:60]) if self.headings[column] else f"column {column + 1}"

    def option_value(self, column: int) -> str:
        """How an option can name the column: by its heading if unique, or else by its number."""
        heading = self.headings[column]
        is_sure = "=" not in heading and self._headings.find(heading) == column
        return heading if is_sure else str(column + 1)

    def titles(self, columns: Iterable[int], most: int = 8) -> str:
        return listed(columns, most, self.title)

    def error(self, column: int, problem: str) -> ValueError:
        row = self.body[0] if self.header is None else self.header
        return self.sheet.error(row, column, problem)

    def find(self, text: str, option: str) -> int:
        """The column that an option names, by its heading or its number."""
        if (column := self._headings.find(text)) is not None:
            return column
        if text.isdecimal() and 1 <= int(text) <= self.sheet.width:
            return int(text) - 1
        if (column := Names(map(without_unit, self.headings)).find(text)) is not None:
            return column
        raise ValueError(
            f"{self.sheet.path}: {option} {text} names no single column. Give a number, or one of "
            f"{self.titles(self.columns, 20)}."
        )

    def find_all(self, text: str, option: str) -> list[int]:
        """The same for a list with commas."""
        parts = [text] if tidy(text) in self.headings else text.split(",")
        return [self.find(part.strip(), option) for part in parts]

    def of_kind(self, kind: Cell, among: Iterable[int]) -> list[int]:
        return [column for column in among if self.kinds[column] == kind]

    def headed_by(self, words: frozenset[str], among: Iterable[int]) -> list[int]:
        return [column for column in among if has_word(self.headings[column], words)]

    def columns_except(self, *taken: Iterable[int]) -> list[int]:
        return sorted(set(self.columns).difference(*taken))

    def numbers(self, column: int) -> np.ndarray:
        """The numbers of a column in the sample."""
        numbers = np.array([to_number(cell) for cell in self.sample[:, column]])
        return numbers[~np.isnan(numbers)]

    def counts_rows(self, column: int) -> bool:
        """Whether a column only numbers the rows, from 0 or 1, and is not headed as an id."""
        heading = self.headings[column]
        is_counter = heading == "#" or is_word(heading, ROW_NUMBER)
        is_counter |= re.fullmatch(r"Unnamed: \d+|\.\.\.1|X", heading) is not None
        return self.header is not None and is_counter and are_serial_numbers(self.texts(column)[1])

    def distinct(self, column: int) -> list[str]:
        """The texts of a column in the sample."""
        return list(filter(None, dict.fromkeys(map(tidy, pd.unique(self.sample[:, column])))))

    def codes(self, columns: Iterable[int]) -> np.ndarray:
        """For each row of the sample, a code for what it holds in these columns."""
        return combine_codes(*(pd.factorize(self.sample[:, column])[0] for column in columns))

    def texts(self, column: int) -> tuple[np.ndarray, list[str]]:
        """For each row of the body a code, and the tidy text of each code."""
        if column not in self._texts:
            codes, seen = np.empty(len(self.body), dtype=np.int32), dict[str, int]()
            for part, cells in self.sheet.chunks(self.body, [column]):
                inner, distinct = pd.factorize(cells[:, 0])
                outer = np.array([seen.setdefault(tidy(t), len(seen)) for t in distinct])
                codes[part] = outer[inner]
            self._texts[column] = codes, list(seen)
        return self._texts[column]

    def check_widths(self, rows: np.ndarray, columns: Indices, *, strict: bool = False) -> None:
        """Refuses a row with too many cells, because those in `columns` may have shifted.

        Cells that are absent at the end of a row are gaps, or an error if `strict`.
        """
        sheet = self.sheet
        if sheet.delimiter is None:
            return
        if self.header is None:
            count = width = int(np.quantile(sheet.counts[rows], 0.75, method="higher"))
        else:
            count = sheet.counts[self.header] + self.shift
            width = sheet.widths[self.header] + self.shift
        is_short = sheet.counts[rows] <= max(columns)
        is_wrong = (sheet.counts[rows] > count) & (sheet.widths[rows] > width)
        if sheet.delimiter == SPACES:
            # Words at the end are a remark or the rest of a name, and have shifted nothing.
            ends = sheet.cells(rows[is_wrong], [width - (max(columns) < width - 1), width])
            is_wrong[is_wrong] = [Cell.WORD not in map(kind_of, cells) for cells in ends]
        if strict or sheet.delimiter == SPACES:  # between spaces, any cell could be the absent one
            is_wrong |= is_short
        for row in rows[is_wrong][:1]:
            hint = f"Look for a missing or an extra {sheet.delimiter!r}."
            if sheet.delimiter == SPACES:
                hint = "Between spaces, write NA in each gap and quote names that hold a space."
            problem = f"the row has {sheet.counts[row]} cells, but the table has {width} columns."
            raise sheet.error(row, min(sheet.counts[row], width), f"{problem} {hint}")
        if is_short.any():
            where = sheet.places(rows[is_short])
            sheet.warn(f"the cells that are absent at the end of {where} are gaps.")

    def _headings_are_shifted(self, header: int) -> bool:
        """Whether the headings start in the second column.

        R writes no heading for the rows' labels. And between spaces, a date with its time of day
        makes two cells under one heading.
        """
        sheet, rows = self.sheet, self.body[self.sampled]
        count = sheet.counts[header]
        is_one_short = count + 1 == sheet.width and np.median(sheet.widths[rows]) > count
        if sheet.delimiter is None or not is_one_short:
            return False
        if self.kinds[1] in (Cell.DATE, Cell.CLOCK):
            return self.kinds[0] != Cell.DATE or (
                self.kinds[1] == Cell.CLOCK and not has_word(self.headings[1], ANY_TIME)
            )
        if self.kinds[0] == Cell.DATE:
            return not has_word(self.headings[0], ANY_TIME) and self.kinds[-1] == Cell.NUMBER
        start = [cell.strip() for cell in self.sample[:10, 0]]
        return start in ([str(i + 1) for i in range(len(start))], self.headings[: len(start)])


def combine_codes(*codes: np.ndarray) -> np.ndarray:
    """One code for each distinct combination, numbered as they first appear."""
    result = np.zeros(len(codes[0]), dtype=np.int64)
    for more in codes:
        result = pd.factorize(result * (int(more.max(initial=0)) + 2) + more + 1)[0]
    return result


def first_indices(codes: np.ndarray) -> np.ndarray:
    """The index at which each distinct code first occurs, in the order of the codes."""
    return np.unique(codes, return_index=True)[1]


def renumbered(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Numbers the codes in use from 0, keeping -1. Also returns the old code of each new one."""
    is_used = np.bincount(codes[codes >= 0]) > 0
    return np.where(codes >= 0, is_used.cumsum()[codes] - 1, -1), np.flatnonzero(is_used)
