"""Delimited text as people save it. What is not edited is written back as it was typed."""

import csv
import io
import re
from array import array
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np

from pyg_glct.readings.spelling import FORMULA
from pyg_glct.tables.formats.aligned import find_cuts, split_at_cuts
from pyg_glct.tables.formats.delimiters import SPACES, find_delimiter
from pyg_glct.tables.formats.edit import Changes, Edit
from pyg_glct.tables.formats.limits import check_size
from pyg_glct.tables.formats.sheet import BLOCK, STORED, Sheet

SAMPLE_LINES, SAMPLE_BYTES = 2000, 2**22
MOST_LINES = 20  # in one quoted cell; more mean that its quote was never closed
QUOTED = r'"[^"]*(?:""[^"]*)*"'
MAY_RUN = re.compile(r"[=@+]|-[^\d]|-\d[^,;\t| ]*[^\d\s.,:;|/eE+-]")  # may hold a formula


class TextSheet(Sheet):
    delimiter: str
    suffixes = (".csv", ".tsv", ".txt", ".dat")

    def __init__(self, path: Path, raw: bytes, encoding: str, mark: bytes = b"") -> None:
        self._raw, self._encoding, self._mark = raw, encoding, mark
        start = self._open().readlines(SAMPLE_BYTES)[:SAMPLE_LINES]
        self.delimiter = find_delimiter(start)
        self._cuts = find_cuts(start) if self.delimiter == SPACES else []
        self._lines = array("i", [1])  # where each row starts
        other = f"[^{re.escape(self.delimiter)}]*"
        self._typed_cell = re.compile(
            rf"(?:^\s*#[ \t]+|[ \t\xa0]*)(?:{QUOTED}[^ \t\xa0]*|[^ \t\xa0]+)"
            if self.delimiter == SPACES
            else rf"(?:^|{re.escape(self.delimiter)})( *{QUOTED}{other}|{other})"
        )
        super().__init__(path, self._read(path))

    def line(self, row: int) -> int:
        return self._lines[row]

    def write(self, path: Path, edit: Edit) -> None:
        with path.open("wb") as binary:
            binary.write(self._mark)
            with io.TextIOWrapper(binary, self._encoding, newline="") as file:
                file.writelines(self._edited(edit))

    def _open(self) -> io.TextIOWrapper:
        binary = io.BytesIO(self._raw)
        binary.seek(len(self._mark))
        return io.TextIOWrapper(binary, self._encoding, newline="")

    def _read(self, path: Path) -> Iterator[list[str]]:
        lines: Iterator[str] = self._open()
        if self.delimiter == SPACES:
            lines = map(self._between_spaces, lines)
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        try:
            for row in reader:
                # A heading may span two lines, but an unclosed quote swallows whole rows.
                if reader.line_num > self._lines[-1] and any(
                    (cell.endswith("\n") and self.delimiter in cell)
                    or cell.count("\n") > MOST_LINES
                    for cell in row
                ):
                    raise csv.Error("a quote is never closed")
                self._lines.append(reader.line_num + 1)
                yield row
        except csv.Error as error:
            problem = f"the row cannot be read ({error}). Check its quotes."
            raise ValueError(f"{path}, line {self._lines[-1]}: {problem}") from error

    def _between_spaces(self, line: str) -> str:
        """The line as the csv module needs it."""
        if cells := split_at_cuts(line, self._cuts):
            line = " ".join('"' + cell.strip().replace('"', '""') + '"' for cell in cells)
        return re.sub(r"^\s*# +", "", re.sub(r"[\t\xa0]", " ", line)).strip(" \r\n") + "\n"

    def _edited(self, edit: Edit) -> Iterator[str]:
        lines, newline, last_row = self._open(), "\n", int(edit.rows.max(initial=-1))
        copied: dict[int | str, list[str]] = {r: [] for sources, _ in edit.added for r in sources}
        for row, changes in enumerate(edit.changes(range(len(self.counts)))):
            typed = "".join(islice(lines, self._lines[row + 1] - self._lines[row]))
            text = typed.rstrip("\r\n")
            ending, cells = typed[len(text) :], self._split(text)
            newline = ending or newline
            if MAY_RUN.search(text):
                cells = [_guarded(cell) for cell in cells]
            if row in copied:
                copied[row] = cells
            yield self._joined(cells, changes, edit) + self._padding(text, cells) + ending
            for sources, values in edit.added if row == last_row else ():
                cells = [
                    "".join(copied[source][column : column + 1])
                    or self._quoted(source if isinstance(source, str) else "")
                    for column, source in enumerate(sources)
                ]
                text = self._joined(cells, values, edit)
                yield text + ending if ending else newline + text

    def _padding(self, text: str, cells: list[str]) -> str:
        """The spaces after the last cell."""
        is_lost = self.delimiter == SPACES and not "".join(cells).endswith((" ", "\t"))
        return text[len(text.rstrip(" \t")) :] if is_lost else ""

    def _split(self, text: str) -> list[str]:
        """The cells as they were typed, with their quotes and padding."""
        if self.delimiter != SPACES and '"' not in text:
            return text.split(self.delimiter)
        return split_at_cuts(text, self._cuts) or self._typed_cell.findall(text)

    def _joined(self, cells: list[str], changes: Changes, edit: Edit) -> str:
        cells += [""] * (max(changes, default=-1) + 1 - len(cells))
        spell, delimiter = edit.spell, self.delimiter
        for column, value in changes.items():
            text = value if isinstance(value, str) else spell(value)
            if delimiter == SPACES:
                old = cells[column]
                tabs = old[: old.rfind("\t") + 1]
                cells[column] = tabs + self._quoted(text).rjust(len(old) - len(tabs))
            else:
                cells[column] = self._quoted(text) if delimiter in text else text
        return ("" if delimiter == SPACES else delimiter).join(cells)

    def _quoted(self, text: str) -> str:
        if any(mark in text for mark in (self.delimiter, '"', "\n", "\r")):
            text = '"' + text.replace('"', '""') + '"'
        return f" {text or '-'}" if self.delimiter == SPACES else text


def write_as_csv(sheet: Sheet, path: Path, edit: Edit, delimiter: str) -> None:
    """Writes a sheet of another format as delimited text."""
    mark = "," if "," in edit.spell(0.5) else "."

    columns, height = range(sheet.width), range(np.flatnonzero(sheet.widths)[-1] + 1)
    check_size(sheet.path, cells=len(height) * sheet.width)  # as text, empty cells take room too
    needed = sorted({int(row) for sources, _ in edit.added for row in sources} - {-1})
    copied = dict(zip(needed, sheet.cells(needed, columns), strict=True))
    parts = np.array_split(height, 1 + len(height) * sheet.width // BLOCK)
    old = (cells for rows in parts for cells in sheet.cells(rows, columns).tolist())
    added = (
        ([copied[int(row)][i] if row != -1 else "" for i, row in enumerate(sources)], changes)
        for sources, changes in edit.added
    )

    def as_text(cell: float | str) -> str:
        if not isinstance(cell, str):
            return edit.spell(cell)
        return cell[:-1].replace(".", mark) if cell.endswith(STORED) else _guarded(cell)

    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter=delimiter)
        for cells, changes in chain(zip(old, edit.changes(height), strict=True), added):
            writer.writerow(as_text(changes.get(i, cell)) for i, cell in enumerate(cells))


def _guarded(typed: str) -> str:
    """A spreadsheet would run a cell such as =A1, unless an apostrophe comes first."""
    start = len(typed) - len(typed.lstrip(' \t"'))
    is_formula = FORMULA.match(typed[start:].rstrip('" '))
    return f"{typed[:start]}'{typed[start:]}" if is_formula else typed
