"""Several files as one sheet: their rows below each other, and last columns for the files' labels.

A file for each station thus becomes a long table, and files for each year become one wide table.
"""

from bisect import bisect
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np

from pyg_glct.readings.names import listed
from pyg_glct.storage.paths import descriptor_of
from pyg_glct.tables.formats import saving
from pyg_glct.tables.formats.edit import Changes, CopiedFrom, Edit
from pyg_glct.tables.formats.inputs import InputFiles
from pyg_glct.tables.formats.sheet import Sheet
from pyg_glct.tables.several.members import MemberFile

if TYPE_CHECKING:
    from pyg_glct.tables.formats.excel import ExcelSheet


class Stack(Sheet):
    def __init__(self, path: Path, members: list[MemberFile]) -> None:
        self._members = members
        keys = list(dict.fromkeys(key for member in members for key in member.columns))
        headings = {key: text for member in members[::-1] for key, text in member.headings.items()}
        self.has_headings = any(headings.values())
        # For each file: where its rows start here, and its own number for each column, or -1.
        sizes = [len(member.table.body) for member in members]
        self._first_rows = np.cumsum([int(self.has_headings), *sizes]).tolist()
        self._columns = np.array(
            [[m.columns.get(key, -1) for key in keys] + [-1] * len(m.labels) for m in members]
        )

        def rows() -> Iterator[list[str]]:
            if self.has_headings:
                yield [*(headings[key] for key in keys), *members[0].labels]
            for member, own in zip(members, self._columns[:, : len(keys)], strict=True):
                columns = np.where(own < 0, member.sheet.width, own)
                for _, cells in member.sheet.chunks(member.table.body, columns):
                    yield from ([*row, *member.labels.values()] for row in cells.tolist())

        super().__init__(path, rows())
        first = members[0].sheet
        self.delimiter, self.counts_days = first.delimiter, first.counts_days
        self.options = replace(first.options, header=None if self.has_headings else 0)
        if not self.has_headings and members[0].times:  # only one file shows them in their order
            numbers = ",".join(str(keys.index(part) + 1) for part in members[0].times)
            self.options = replace(self.options, time=numbers)
        self.is_encoding_guessed = any(member.sheet.is_encoding_guessed for member in members)
        self.note(f"readings in {listed((member.name for member in members), 3, str)}")
        self.notes += next((member.sheet.notes for member in members if member.sheet.notes), [])
        for member in members:
            self.warnings += member.sheet.warnings
            member.sheet.warnings = self.warnings

    def place(self, row: int) -> str:
        number, own_row = self._origin(row)
        member = self._members[number]
        return f"{member.sheet.place(own_row)} of {member.name}"

    def places(self, rows: np.ndarray) -> str:
        return listed(rows, 3, self.place)

    def error(self, row: int, column: int, problem: str) -> ValueError:
        number, own_row = self._origin(row)
        own_column = max(0, self._columns[number, column])
        return self._members[number].sheet.error(own_row, own_column, problem)

    def check_widths(self, rows: np.ndarray, columns: np.ndarray) -> None:
        for member, _, own_rows, own_columns in self._blocks_of(rows, columns):
            member.table.check_widths(own_rows, own_columns[own_columns >= 0])

    def locked_cells(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """A file that lacks a column has no cell to fill in it."""
        locked = np.ones((len(rows), len(columns)), dtype=bool)
        for member, part, own_rows, own_columns in self._blocks_of(rows, columns):
            locked[part] = member.sheet.locked_cells(own_rows, own_columns) | (own_columns < 0)
        return locked

    def check_edit(self, rows: np.ndarray, columns: np.ndarray, added: int) -> None:
        for member, _, own_rows, own_columns in self._blocks_of(rows, columns):
            member.sheet.check_edit(own_rows, own_columns, added)

    def _own_edits(self, edit: Edit) -> Iterator[tuple[MemberFile, Edit]]:
        """Each file's share of the edit. A new row joins its station's file, or else its time's."""
        added: list[list[tuple[CopiedFrom, Changes]]] = [[] for _ in self._members]
        for sources, changes in edit.added:
            rows = [source for source in sources if isinstance(source, int) and source >= 0]
            added[self._origin(rows[-1])[0]].append((sources, changes))
        for number, member in enumerate(self._members):
            yield member, self._own_edit(number, replace(edit, added=added[number]))

    def _origin(self, row: int) -> tuple[int, int]:
        """The number of the row's file, and its row there."""
        if (number := bisect(self._first_rows, row) - 1) < 0:
            return 0, self._members[0].table.header or 0
        return number, int(self._members[number].table.body[row - self._first_rows[number]])

    def _blocks_of(
        self, rows: np.ndarray, columns: np.ndarray
    ) -> Iterator[tuple[MemberFile, slice, np.ndarray, np.ndarray]]:
        """Each file's share of a block: its place among `rows`, and its own rows and columns."""
        cuts = np.searchsorted(rows, self._first_rows)
        for number, member in enumerate(self._members):
            part, own_columns = slice(*cuts[number : number + 2]), self._columns[number, columns]
            if len(rows[part]) and (own_columns >= 0).any():
                own_rows = member.table.body[rows[part] - self._first_rows[number]]
                yield member, part, own_rows, own_columns

    def _own_edit(self, number: int, edit: Edit) -> Edit:
        """The edit in one file's rows and columns. A cell from another file is given as text."""
        own, table = self._columns[number].tolist(), self._members[number].table
        stacked = {inner: column for column, inner in enumerate(own)}

        def moved(changes: Changes) -> Changes:
            return {own[column]: value for column, value in changes.items() if own[column] >= 0}

        def changes(rows: range) -> Iterator[Changes]:
            inside = np.searchsorted(table.body, [rows.start, rows.stop])
            new = edit.changes(range(*(inside + self._first_rows[number])))
            return (moved(next(new)) if found else {} for found in np.isin(rows, table.body))

        def source(rows: CopiedFrom, column: int | None) -> int | str:
            if column is None or (row := int(rows[column])) < 0:
                return -1
            file, own_row = self._origin(row)
            return own_row if file == number else self.cell(row, column).strip()

        added = [
            ([source(rows, stacked.get(column)) for column in table.columns], moved(new))
            for rows, new in edit.added
        ]
        inside = edit.rows[slice(*edit.rows.searchsorted(self._first_rows[number : number + 2]))]
        own_rows = table.body[inside - self._first_rows[number]]
        return replace(edit, changes=changes, added=added, rows=own_rows)


class FileStack(Stack):
    """The files of a folder or an archive, or those that the user listed."""

    def __init__(self, inputs: InputFiles, members: list[MemberFile]) -> None:
        super().__init__(inputs.path, members)
        self._packed = inputs.packed

    def is_one_table(self, path: Path) -> bool:
        """Whether the output is one text file for all. If not, it is an archive or a folder."""
        if path.is_dir():
            return False
        if saving.table_suffix(path) in set(saving.TABLE_SUFFIXES) - set(saving.TEXT_SUFFIXES):
            problem = "several files become a folder, an archive or one .csv."
            raise ValueError(f"Cannot write {path}: {problem}")
        return saving.table_suffix(path) in saving.TEXT_SUFFIXES or descriptor_of(path) is not None

    def output_files(self, path: Path) -> list[Path]:
        if self.is_one_table(path):
            return [path]
        names = [*(member.name for member in self._members), *self._packed]
        return list(dict.fromkeys(saving.on_disk(path, name) for name in names))

    def write(self, path: Path, edit: Edit) -> None:
        """Into a folder or an archive. The other files of an archive are copied."""
        files: dict[str, saving.Content] = {**self._packed}
        for member, own in self._own_edits(edit):
            files[member.name] = partial(saving.save, member.sheet, own)
        saving.save_all(files, path)


class WorkbookStack(Stack):
    """The sheets of one workbook, which count as its files."""

    def __init__(self, path: Path, members: list[MemberFile]) -> None:
        super().__init__(path, members)
        self.suffixes = members[0].sheet.suffixes

    def write(self, path: Path, edit: Edit) -> None:
        edits = {member.sheet: own for member, own in self._own_edits(edit)}
        cast("ExcelSheet", self._members[0].sheet).write_pages(path, edits)
