"""Finds the header of a table of readings, and the columns in it that a station heads."""

import re
from collections import defaultdict
from collections.abc import Sequence

from pyg_glct.readings.names import listed
from pyg_glct.readings.spelling import Names, tidy
from pyg_glct.tables.cells import Cell, kind_of
from pyg_glct.tables.formats.sheet import Sheet
from pyg_glct.tables.table import Table
from pyg_glct.tables.top_rows import TopRows

# In Parquet, pandas spells a heading of two levels as a tuple.
TUPLE = re.compile(r"^\('?(.*?)'?, '?(.*?)'?\)$")


def find_header(sheet: Sheet, known: Sequence[Names]) -> int | None:
    if (line := sheet.options.header) is not None:
        rows = [row for row in range(min(line, len(sheet.counts))) if sheet.line(row) == line]
        if line and not (rows and sheet.widths[rows[0]]):
            raise ValueError(f"{sheet.path}: there is nothing on line {line}. Correct --header.")
        return rows[0] if line else None
    if sheet.has_headings:
        return 0

    def score(cells: list[str]) -> int:
        """Counts the known stations in a row. On a tie, a row of words beats one of numbers."""
        count = count_stations(cells, known)
        numbers = sum(kind_of(cell) == Cell.NUMBER for cell in cells)
        return 0 if count < max(2, numbers / 2) else 2 * count + (numbers < count)

    top = TopRows(sheet)
    named, shaped = top.best(score), top.by_shape()
    if named is not None and (shaped is None or top.first_data is None or named < top.first_data):
        return named
    if shaped is not None or top.first_data is None:
        return shaped
    cells = [cell for cell in sheet.row(top.first_data) if cell.strip()]
    is_named = count_stations(cells, known) >= max(2, 0.8 * len(cells))
    return top.first_data if is_named and len(set(cells)) == len(cells) else top.header_of_numbers()


def count_stations(cells: list[str], known: Sequence[Names]) -> int:
    """How many of these headings are stations, perhaps beside a variable's name."""
    plain = max((names.count(cells) for names in known), default=0)
    return plain if plain >= 2 else max(map(len, _by_variable(cells, known).values()), default=0)


def is_unknown(label: str, known: Sequence[Names]) -> bool:
    return bool(known) and all(names.find(label) is None for names in known)


def named_columns(table: Table, known: Sequence[Names]) -> dict[int, str]:
    """The columns that are headed by a known station, and that station."""
    value = table.options.value
    names = max(known, key=lambda names: names.count(table.headings), default=Names([]))
    columns = {c: text for c, text in enumerate(table.headings) if names.find(text) is not None}
    # A column of dates or flags may share a station's name.
    numeric = {names.find(text) for c, text in columns.items() if table.kinds[c] == Cell.NUMBER}
    for column, text in list(columns.items()):
        if table.kinds[column] not in (Cell.NUMBER, Cell.GAP) and names.find(text) in numeric:
            del columns[column]
    variables = _by_variable(table.headings, known) if value or len(columns) < 2 else {}
    if len(columns) >= 2:
        variables |= _by_other_heading(table, columns, names)
    if value is None and len(variables) < 2:
        return next(iter(variables.values()), columns if len(columns) >= 2 else {})
    if value and not variables and len(columns) < 2:  # one station, with a column for each variable
        return {(column := table.find(value, "--value")): table.headings[column]}
    if value is None or (choice := Names(variables).find(value)) is None:
        hint = f"Pick a variable with --value: {listed(variables, 12)}."
        hint = hint if variables else "Drop --value, or pass --station."
        raise table.error(0, f"the table has columns for each station. {hint}")
    return list(variables.values())[choice]


def _by_variable(cells: list[str], known: Sequence[Names]) -> dict[str, dict[int, str]]:
    """For headings such as 'Alder_PM10' or 'Rain (Alder)': each variable's columns and stations."""
    found: dict[str, dict[int, str]] = defaultdict(dict)
    for column, cell in enumerate(cells):
        if len(cell) > 80 or kind_of(cell) != Cell.WORD:
            continue
        cell = TUPLE.sub(r"\1|\2", cell)
        for cut in re.finditer(r"[ _.:/|(\[-]+", cell):
            left, right = cell[: cut.start()], cell[cut.end() :].rstrip(")] ")
            for station, variable in ((left, right), (right, left)):
                if variable and known and not is_unknown(station, known):
                    found[variable][column] = station
    most = max(map(len, found.values()), default=0)
    return {name: columns for name, columns in found.items() if len(columns) >= max(2, most / 2)}


def _by_other_heading(
    table: Table, columns: dict[int, str], names: Names
) -> dict[str, dict[int, str]]:
    """Where each station has several columns, a second row of headings may name the variables."""
    assert table.header is not None
    sheet, count = table.sheet, names.count(columns.values())
    if 2 * count > len(columns):
        return {}
    for row in (table.header + 1, table.header - 1):
        found: dict[str, dict[int, str]] = defaultdict(dict)
        cells, variable = sheet.row(row) if row >= 0 else [], ""
        for column in columns if cells else ():
            variable = tidy(cells[column]) or variable  # a merged cell spans its columns
            found[variable][column] = columns[column]
        if len(found) > 1 and all(kind_of(name) == Cell.WORD for name in found):
            return {name: part for name, part in found.items() if table.of_kind(Cell.NUMBER, part)}
    return {}
