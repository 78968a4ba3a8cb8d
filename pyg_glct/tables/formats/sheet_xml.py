"""Changes cells in a worksheet's XML, and leaves the rest of it as it is.

openpyxl rebuilds a workbook when it saves one, which loses the stored results of formulas, charts,
pictures and more. So it only reads, and the cells are changed here.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from html import escape, unescape
from itertools import islice

from openpyxl.formula.translate import Translator
from openpyxl.utils import coordinate_to_tuple, get_column_letter, range_boundaries

PREFIX = r"(?:\w+:)?"  # some programs give every tag one
ATTRIBUTE = re.compile(r"""([\w:]+)\s*=\s*["']([^"']*)["']""")


def element(tag: str) -> re.Pattern[str]:
    """Matches an element that does not nest. The groups are its attributes and its content."""
    return re.compile(rf"<{PREFIX}{tag}((?:\s[^>]*?)?)(?:/>|>(.*?)</{PREFIX}{tag}>)", re.DOTALL)


DATA, ROW, CELL, FORMULA, VALUE = map(element, ("sheetData", "row", "c", "f", "v"))
MERGES, MERGE, DIMENSION = map(element, ("mergeCells", "mergeCell", "dimension"))


@dataclass(frozen=True)
class XmlCell:
    attributes: dict[str, str]
    content: str

    @property
    def formula(self) -> re.Match[str] | None:
        return FORMULA.search(self.content)

    @property
    def stored(self) -> str | None:
        """The value, or a formula's result. Only a formula that gives text can store none of it."""
        value = VALUE.search(self.content)
        is_text = self.attributes.get("t") == "str"
        return None if value is None else value[2] or ("" if is_text else None)

    def without_formula(self) -> "XmlCell":
        kept = {key: value for key, value in self.attributes.items() if key != "cm"}
        return XmlCell(kept, FORMULA.sub("", self.content))


NewCells = Mapping[int, float | str | XmlCell]  # by column; "" empties a cell


class SheetXml:
    """Rows and columns count from 0."""

    def __init__(self, text: str) -> None:
        data = DATA.search(text)
        assert data is not None
        self._text, self._data = text, data
        self._prefix = text[data.start() + 1 : data.start(1) - len("sheetData")]
        self.merges = [_bounds(match[1]) for match in MERGE.finditer(text, data.end())]
        self._merges_in = cache(lambda column: [m for m in self.merges if m[1] <= column <= m[3]])
        self.formulas = {
            (row, column): cell
            for row, _, content in (self._rows() if FORMULA.search(text) else ())
            if FORMULA.search(content)
            for column, cell in _cells(content).items()
            if cell.formula
        }

    def cells_of(self, rows: set[int]) -> dict[int, dict[int, XmlCell]]:
        return {row: _cells(content) for row, _, content in self._rows() if row in rows}

    def edited(self, changes: Iterable[NewCells]) -> Iterator[str]:
        """The new XML in pieces. `changes` has an item for each row, which need not exist yet."""
        pending, prefix, done = iter(changes), self._prefix, 0
        self._unshared: dict[str, Translator] = {}  # formulas whose first cell was overwritten
        self._split_merges: set[tuple[int, int, int, int]] = set()
        # Readers find the extent themselves if none is stated, and added rows change it.
        yield DIMENSION.sub("", self._text[: self._data.start()]) + f"<{prefix}sheetData>"
        for row, attributes, content in self._rows():
            yield from self._new_rows(islice(pending, row - done), done)
            yield self._row(row, attributes, content, next(pending, {}))
            done = row + 1
        yield from self._new_rows(pending, done)
        yield f"</{prefix}sheetData>" + MERGES.sub(self._merges, self._text[self._data.end() :])

    def _rows(self) -> Iterator[tuple[int, str, str]]:
        row = -1
        for match in ROW.finditer(self._text, *self._data.span()):
            row = int(float(_attributes(match[1]).get("r", row + 2))) - 1
            yield row, match[1], match[2] or ""

    def _new_rows(self, changes: Iterable[NewCells], start: int) -> Iterator[str]:
        return (self._row(row, "", "", new) for row, new in enumerate(changes, start) if new)

    def _row(self, row: int, attributes: str, content: str, changes: NewCells) -> str:
        if changes or (self._unshared and FORMULA.search(content)):
            cells = _cells(content)
            for column, value in changes.items():
                cells[column] = self._changed(row, column, cells.get(column), value)
            content = "".join(self._cell(row, column, cells[column]) for column in sorted(cells))
        rest = re.sub(r"""\s(?:r|spans)\s*=\s*["'][^"']*["']""", "", attributes)
        return f'<{self._prefix}row r="{row + 1}"{rest}>{content}</{self._prefix}row>'

    def _changed(
        self, row: int, column: int, old: XmlCell | None, value: float | str | XmlCell
    ) -> XmlCell:
        # Cells that were filled from this one share its formula, and now need their own.
        if old and (formula := old.formula) and formula[2] and "si" in _attributes(formula[1]):
            translator = Translator(f"={unescape(formula[2])}", name_of(row, column))
            self._unshared[_attributes(formula[1])["si"]] = translator
        merges = self._merges_in(column)  # each as top, left, bottom and right
        self._split_merges.update(merge for merge in merges if merge[0] <= row <= merge[2])
        if isinstance(value, XmlCell):
            return value
        p, style = self._prefix, {"s": old.attributes["s"]} if old and "s" in old.attributes else {}
        if not isinstance(value, str):
            return XmlCell(style, f"<{p}v>{value!r}</{p}v>")
        text = f"<{p}is><{p}t>{escape(value)}</{p}t></{p}is>"
        return XmlCell(style | {"t": "inlineStr"}, text) if value else XmlCell(style, "")

    def _cell(self, row: int, column: int, cell: XmlCell) -> str:
        p, name, content = self._prefix, name_of(row, column), cell.content
        formula = cell.formula if self._unshared else None
        if formula and (translator := self._unshared.get(_attributes(formula[1]).get("si", ""))):
            own = escape(translator.translate_formula(name)[1:], quote=False)
            content = content.replace(formula[0], f"<{p}f>{own}</{p}f>")
        shown = "".join(f' {key}="{value}"' for key, value in cell.attributes.items() if key != "r")
        return f'<{p}c r="{name}"{shown}>{content}</{p}c>'

    def _merges(self, match: re.Match[str]) -> str:
        """The merged ranges, without those in which a cell was changed."""
        kept = [m[0] for m in MERGE.finditer(match[0]) if _bounds(m[1]) not in self._split_merges]
        tag = f"{self._prefix}mergeCells"
        return f'<{tag} count="{len(kept)}">{"".join(kept)}</{tag}>' if kept else ""


def name_of(row: int, column: int) -> str:
    return f"{get_column_letter(column + 1)}{row + 1}"


def array_range(cell: XmlCell) -> tuple[int, int, int, int] | None:
    """The cells that an array formula fills, as top, left, bottom and right."""
    formula = cell.formula
    is_array = formula and _attributes(formula[1]).get("t") in ("array", "dataTable")
    return _bounds(formula[1]) if formula and is_array else None


def _attributes(text: str) -> dict[str, str]:
    return dict(ATTRIBUTE.findall(text))


def _bounds(attributes: str) -> tuple[int, int, int, int]:
    left, top, right, bottom = range_boundaries(_attributes(attributes)["ref"])
    return top - 1, left - 1, bottom - 1, right - 1


def _cells(content: str) -> dict[int, XmlCell]:
    cells, column = {}, -1
    for match in CELL.finditer(content):
        attributes = _attributes(match[1])
        column = coordinate_to_tuple(attributes["r"])[1] - 1 if "r" in attributes else column + 1
        cells[column] = XmlCell(attributes, match[2] or "")
    return cells
