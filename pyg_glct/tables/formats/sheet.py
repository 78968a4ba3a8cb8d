"""A grid of text cells, kept compactly, with every cell's place known for messages."""

from abc import ABC, abstractmethod
from array import array
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from pyg_glct.readings.caller import warn_caller
from pyg_glct.readings.names import listed
from pyg_glct.tables.formats.edit import Edit
from pyg_glct.tables.formats.limits import check_size
from pyg_glct.tables.options import ReadOptions

BLOCK = 2**17  # cells that are unpacked at once
BLOCK_TEXT = 2**24  # letters; a block of long cells ends sooner
# Ends a number that its format stores as one, so that no decimal mark or separator is looked for in
# it. Python counts the character as white space, so whatever strips a cell drops it.
STORED = "\x1f"

Indices = Sequence[int] | np.ndarray


class TableWarning(UserWarning):
    """Part of a file was left out, or was read in a way that the user should check."""


class Sheet(ABC):
    delimiter: str | None = None  # of a text file, in which a row can be too short or too long
    is_encoding_guessed = False
    suffixes: tuple[str, ...] = ()  # of a file of its format
    options = ReadOptions()  # what the user said about it
    attributes: Sequence[str] = ()  # what its format says about the whole file, as 'key: value'
    has_headings = False  # whether the format itself makes the first row the header
    counts_days = False  # whether its times are days since 1970, in a calendar of its own
    other_sheets = ""  # says that its workbook has more, if the user did not choose among them

    def __init__(self, path: Path, rows: Iterable[list[str]]) -> None:
        self.path = path
        self.notes: list[str] = []  # what was chosen in reading it
        self.warnings: list[str] = []  # what was left out or is in doubt
        self._given: set[str] = set()
        # One string per block takes a tenth of the memory of one per cell.
        self._blocks: list[str] = []
        self._unpacked = (-1, np.empty(0, dtype=object))
        starts, counts, widths = [0], array("i"), array("i")
        cells: list[str] = []
        self._cells = self._letters = letters = 0
        for row in rows:
            width = len(row)
            counts.append(width)
            while width and not row[width - 1].strip():
                width -= 1
            widths.append(width)
            cells += row
            letters += sum(map(len, row))
            if len(cells) >= BLOCK or letters > BLOCK_TEXT:
                self._pack(cells, letters)
                starts.append(len(counts))
                letters = 0
        self._pack(cells, letters)
        self.first_text = self._blocks[0]
        self._starts = np.array([*starts, len(counts)])
        self.counts = np.array(counts)  # the number of cells in each row
        self.widths = np.array(widths)  # the same without the empty cells at its end
        if not self.widths.any():
            raise ValueError(f"{path}: the file is empty. Save the table again.")
        self.width = int(self.widths.max())
        check_size(path, cells=int(np.count_nonzero(self.widths)) * self.width)

    @abstractmethod
    def write(self, path: Path, edit: Edit) -> None:
        """Writes the edited sheet in its own format and style."""

    def locked_cells(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Which cells of a block must be neither read nor changed."""
        return np.zeros((1, 1), dtype=bool)

    def check_edit(self, rows: np.ndarray, columns: np.ndarray, added: int) -> None:  # noqa: B027
        """Refuses or warns, if the format would lose something by a change to this block."""

    def line(self, row: int) -> int:
        """The row's number, as the user's editor shows it. A format's own headings are no row."""
        return row + (not self.has_headings)

    def place(self, row: int) -> str:
        return f"{'line' if self.delimiter else 'row'} {self.line(row)}"

    def places(self, rows: np.ndarray) -> str:
        """Names several rows for a message, as in 'lines 3, 4 and 7 more'."""
        word = self.place(rows[0]).split()[0] + ("s" if len(rows) > 1 else "")
        return f"{word} {listed(map(self.line, rows), show=str)}"

    def error(self, row: int, column: int, problem: str) -> ValueError:
        return ValueError(f"{self.path}, {self.place(row)}, column {column + 1}: {problem}")

    def note(self, text: str) -> None:
        self.notes.append(f"{self.path}: {text}")

    def warn(self, text: str) -> None:
        self.warnings.append(f"{self.path}: {text}")

    def give_warnings(self) -> None:
        """Raises each warning that has not been raised yet."""
        for text in dict.fromkeys(self.warnings):
            if text not in self._given:
                self._given.add(text)
                warn_caller(text, TableWarning)

    def row(self, row: int) -> list[str]:
        return self.cells([row], range(self.width))[0].tolist()

    def cell(self, row: int, column: int) -> str:
        return self.cells([row], [column])[0, 0]

    def cells(self, rows: Indices, columns: Indices) -> np.ndarray:
        """[rows, columns] of text, for ascending rows. Use `chunks` for many."""
        found = np.empty((len(rows), len(columns)), dtype=object)
        for part, cells in self.chunks(rows, columns):
            found[part] = cells
        return found

    def chunks(self, rows: Indices, columns: Indices) -> Iterator[tuple[slice, np.ndarray]]:
        """The cells in blocks of bounded size, each with its place among `rows`."""
        rows, columns = np.asarray(rows, dtype=int), np.asarray(columns, dtype=int)
        cuts = np.searchsorted(rows, self._starts)
        for block in np.flatnonzero(np.diff(cuts)).tolist():
            part, start = slice(cuts[block], cuts[block + 1]), self._starts[block]
            counts = self.counts[start : self._starts[block + 1]]
            inside = rows[part, None] - start
            index = (counts.cumsum() - counts)[inside] + columns
            yield part, self._unpack(block)[np.where(columns < counts[inside], index, -1)]

    def _pack(self, cells: list[str], letters: int) -> None:
        self._cells, self._letters = self._cells + len(cells), self._letters + letters
        check_size(self.path, cells=self._cells, unpacked=self._letters)
        self._blocks.append("\0".join([*cells, ""]))  # index -1 then gives an empty cell
        cells.clear()

    def _unpack(self, block: int) -> np.ndarray:
        if self._unpacked[0] != block:
            self._unpacked = block, np.array(self._blocks[block].split("\0"), dtype=object)
        return self._unpacked[1]
