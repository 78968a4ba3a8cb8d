"""Excel workbooks. The output is the input's archive, with only the readings' cells changed."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime, time, timedelta
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
import pandas as pd

from pyg_glct.readings.names import listed
from pyg_glct.readings.times import datetime_text
from pyg_glct.tables.formats import sheet_xml
from pyg_glct.tables.formats.archives import BOUNDED_METHODS, zip_pieces
from pyg_glct.tables.formats.edit import Edit
from pyg_glct.tables.formats.limits import check_size
from pyg_glct.tables.formats.sheet import STORED, Sheet

MAX_ROWS = 2**20  # of a worksheet
TABLE_WITHIN = 300  # rows, in which a sheet must show that it holds a table
WORKBOOK, CONTENT_TYPES = "xl/workbook.xml", "[Content_Types].xml"
CALCULATION = sheet_xml.element("calcPr")
# An index of the cells with formulas. Excel rebuilds it, but calls a stale one damage.
CHAIN, CHAIN_LINK = "xl/calcChain.xml", re.compile(rb"<[^<>]*calcChain\.xml[^<>]*/>")
RECALCULATE = re.compile(r"""\sfullCalcOnLoad=["'](\w+)["']""")
# openpyxl warns of what it would lose in saving, but it does not save here.
QUIETLY = partial(warnings.catch_warnings, action="ignore", category=UserWarning)


class Workbook:
    """The archive that holds the sheets."""

    def __init__(self, path: Path, raw: bytes) -> None:
        self._archive = zipfile.ZipFile(io.BytesIO(raw))
        entries = self._archive.infolist()
        check_size(path, unpacked=sum(entry.file_size for entry in entries))
        if any(entry.compress_type not in BOUNDED_METHODS for entry in entries):
            raise ValueError(f"{path}: this is not packed as a workbook is. Save it again.")
        with QUIETLY():
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            self.pages = {page.title: page for page in book.worksheets}
            for page in book.worksheets:
                page.reset_dimensions()  # some programs state them wrongly
            self.tables = [title for title, page in self.pages.items() if _is_table(page)]

    def part(self, name: str) -> bytes:
        return b"".join(zip_pieces(self._archive, self._archive.getinfo(name)))

    def write(self, path: Path, new_parts: dict[str, Iterable[str]]) -> None:
        # Built in memory, because on a full disk zipfile would fail a second time at exit.
        with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
            for name in dict.fromkeys(self._archive.namelist()):
                if name in new_parts:
                    with archive.open(name, "w") as part:
                        part.writelines(map(str.encode, new_parts[name]))
                elif name == WORKBOOK:
                    settings = CALCULATION.sub(_recalculating, self.part(name).decode())
                    archive.writestr(name, settings)
                elif name in (CONTENT_TYPES, "xl/_rels/workbook.xml.rels"):
                    archive.writestr(name, CHAIN_LINK.sub(b"", self.part(name)))
                elif name != CHAIN:
                    archive.writestr(name, self.part(name))
        path.write_bytes(saved.getvalue())


class ExcelSheet(Sheet):
    def __init__(self, path: Path, book: Workbook, title: str) -> None:
        self._book, page = book, book.pages[title]
        has_macros = b"macroEnabled.main" in book.part(CONTENT_TYPES)
        self.suffixes = (".xlsm",) if has_macros else (".xlsx",)
        self._entry = page._worksheet_path
        self._xml = sheet_xml.SheetXml(book.part(self._entry).decode())
        self._merged_from: dict[tuple[int, int], int] = {}
        with QUIETLY():
            super().__init__(path, self._with_merged_labels(map(_texts, page.values)))
        if unknown := listed(self._without_results, show=lambda place: sheet_xml.name_of(*place)):
            self.warn(
                f"the formulas in {unknown} have no stored result, so they give no reading "
                "and are left as they are. To store the results, save the workbook in Excel."
            )

    @classmethod
    def open(cls, path: Path, raw: bytes, name: str | None, flag: str) -> "ExcelSheet":
        """The sheet that the option `flag` names, or else the first that holds a table."""
        book = Workbook(path, raw)
        titles = book.tables or list(book.pages)[:1]
        shown = listed(titles, 20)
        if name and name not in book.pages:
            raise ValueError(f"{path}: there is no sheet {name!r}. Pass {flag} one of {shown}.")
        sheet = cls(path, book, name or titles[0])
        if name is None and len(titles) > 1:
            sheet.other_sheets = f"read the first of the sheets {shown}. {flag} picks another."
            sheet.warn(sheet.other_sheets)
        return sheet

    def locked_cells(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return _among(self._without_results, rows, columns)

    def check_edit(self, rows: np.ndarray, columns: np.ndarray, added: int) -> None:
        formulas = self._xml.formulas
        arrays = map(sheet_xml.array_range, formulas.values())
        for top, left, bottom, right in filter(None, arrays):
            has_rows = ((top <= rows) & (rows <= bottom)).any()
            if has_rows and ((left <= columns) & (columns <= right)).any():
                raise self.error(
                    top, left, "an array formula gives readings, and no part of one can be "
                    "changed. Paste its results as values, or end the output's name in .csv.",
                )  # fmt: skip
        if self._end + added > MAX_ROWS:
            raise ValueError(f"{self.path}: the added rows do not fit in a sheet. Write a .csv.")
        stored = formulas.keys() - set(self._without_results)
        if count := int(_among(stored, rows, columns).sum()):
            self.warn(f"{count:,} readings are formulas. Those that change become numbers.")
        if len(stored) > count:
            self.warn("formulas keep their old results until a spreadsheet program recalculates.")
        if added and (formulas or self._end > rows[-1] + 1):
            self.warn(
                f"the added rows start at row {self._end + 1}, below all else, so that no cell "
                "moves. A formula's range does not grow to hold them."
            )

    def write(self, path: Path, edit: Edit) -> None:
        self.write_pages(path, {self: edit})

    def write_pages(self, path: Path, edits: Mapping[Any, Edit]) -> None:
        """Writes the workbook with several of its sheets edited."""
        parts = {s._entry: s._xml.edited(s._changes(edit)) for s, edit in edits.items()}
        self._book.write(path, parts)

    @property
    def _end(self) -> int:
        """The first row below all values and formulas."""
        return 1 + max([int(np.flatnonzero(self.widths)[-1]), *(r for r, _ in self._xml.formulas)])

    def _changes(self, edit: Edit) -> Iterator[sheet_xml.NewCells]:
        yield from edit.changes(range(self._end))
        needed = {row for sources, _ in edit.added for row in sources if isinstance(row, int)}
        cells = self._xml.cells_of(needed | set(self._merged_from.values())) if needed else {}

        def copy(column: int, source: int | str) -> str | sheet_xml.XmlCell:
            if isinstance(source, str):
                return source
            cell = cells.get(self._merged_from.get((source, column), source), {}).get(column)
            return cell.without_formula() if cell else ""

        for sources, changes in edit.added:
            yield {**{i: copy(i, source) for i, source in enumerate(sources)}, **changes}

    def _with_merged_labels(self, rows: Iterable[list[str]]) -> Iterator[list[str]]:
        """Repeats a label that is merged down its column, as pandas writes a MultiIndex.

        A merged number with anything unmerged to its left is a reading, and counts only once.
        """
        starts: dict[int, dict[int, int]] = {}
        for top, left, bottom, right in self._xml.merges:
            if left == right:
                starts.setdefault(top, {})[left] = bottom
        running: dict[int, tuple[int, int, str]] = {}  # by column: the top, the bottom, the label
        for row, cells in enumerate(rows):
            running = {column: merge for column, merge in running.items() if row <= merge[1]}
            for column, (top, _, label) in running.items() if cells else ():
                cells += [""] * (column + 1 - len(cells))
                cells[column], self._merged_from[row, column] = label, top
            for column, bottom in sorted(starts.get(row, {}).items()):
                label = "".join(cells[column : column + 1])
                is_first = all(not cell or i in running for i, cell in enumerate(cells[:column]))
                if is_first or not label.endswith(STORED):
                    running[column] = row, bottom, label
            yield cells

    @cached_property
    def _without_results(self) -> list[tuple[int, int]]:
        """Libraries store no result, or 0 for every formula with a request to recalculate."""
        formulas = self._xml.formulas
        request = RECALCULATE.search(self._book.part(WORKBOOK).decode())
        is_requested = request is not None and request[1] in ("1", "true")
        if is_requested and all(cell.stored in ("0", None) for cell in formulas.values()):
            return list(formulas)
        return [place for place, cell in formulas.items() if cell.stored is None]


def _recalculating(settings: re.Match[str]) -> str:
    """Asks Excel to recalculate the formulas when it opens the workbook."""
    return re.sub("calcPr", 'calcPr fullCalcOnLoad="1"', RECALCULATE.sub("", settings[0]), count=1)


def _among(places: Iterable[tuple[int, int]], rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Which cells of the block [rows, columns] are among the places."""
    found = np.zeros((len(rows), len(columns)), dtype=bool)
    row, column = np.array(list(places), dtype=int).reshape(-1, 2).T
    at = np.stack([pd.Index(rows).get_indexer(row), pd.Index(columns).get_indexer(column)])
    found[*at[:, (at >= 0).all(axis=0)]] = True
    return found


def _is_table(page: Any) -> bool:
    rows = islice(page.values, TABLE_WITHIN)
    return sum(sum(cell is not None for cell in row) > 1 for row in rows) > 1


def _texts(row: tuple[object, ...]) -> list[str]:
    """Cells that are only formatted may run to the sheet's last column, and are dropped."""
    end, filled = 0, len(row) - row.count(None)
    while filled:
        filled, end = filled - (row[end] is not None), end + 1
    return list(map(_text, row[:end]))


def _text(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        is_whole = isinstance(value, float) and value % 1 == 0
        return (f"{value:.0f}" if is_whole else repr(value)) + STORED
    if isinstance(value, datetime):
        return datetime_text(value)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, time):
        return value.isoformat("seconds")
    return "" if value is None else str(value).replace("\0", "")
