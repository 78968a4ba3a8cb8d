"""Finds a table's coordinates, and reads them as positions."""

import re
from dataclasses import dataclass

import numpy as np

from pyg_glct.tables.cells import Cell, bare, kind_of
from pyg_glct.tables.formats.sheet import Indices, Sheet
from pyg_glct.tables.numbers import read_numbers, to_number
from pyg_glct.tables.table import Table, first_indices
from pyg_glct.tables.vocabulary import AXES, has_word, is_word, tokens

OPTIONS = {"haversine": "--lat-lon", "euclidean": "--xy"}
MEANINGS = {"haversine": "latitude and longitude", "euclidean": "x and y"}
DECIMAL = r"[+-]?\d+(?:\.\d+)?"
WKT = re.compile(rf"(?:SRID=\d+;)?POINT ?Z? ?\(({DECIMAL}) ({DECIMAL})(?: {DECIMAL})?\)", re.I)
PAIR = re.compile(rf"(?=.*\.)[(\[]? ?({DECIMAL})°?(?:, |; ?| |,(?=-|\d+\.))({DECIMAL})°? ?[)\]]?")
ANGLE = re.compile(
    r"(?P<before>[NSEW])? ?(?P<sign>[+-])?(?P<degrees>\d{1,3}(?:[.,]\d+)?) ?(?:[°º˚d: -] ?"
    r"(?:(?P<minutes>\d\d?(?:[.,]\d+)?) ?(?:['′’´m: -] ?"
    r"(?:(?P<seconds>\d\d?(?:[.,]\d+)?) ?(?:[\"″”]|['′’´]{2})?)?)?)?)? ?(?P<after>[NSEWO])?"
)
FIRST_CJK = "\u3000"  # Chinese, Japanese and Korean letters sort after it
PACKED_ANGLE = re.compile(r"(\d{2,3})(\d\d)(\d\d)([NSEW])")


@dataclass(frozen=True)
class Coordinates:
    columns: tuple[int, ...]  # two, or one that holds both
    metric: str


@dataclass(frozen=True)
class Positions:
    points: np.ndarray  # [N, 2]: latitude and longitude, or x and y; NaN where unknown
    metric: str


def coordinate_score(cells: list[str]) -> int:
    """How much a row looks like headings with coordinates."""
    short = [cell for cell in cells if len(cell) < 60]
    has_both = any(
        all(any(_rank(cell, words) for cell in short) for words in axes) for axes in AXES.values()
    )
    return len(set(short)) if has_both else 0


def find_coordinates(table: Table, *, required: bool = True) -> Coordinates | None:
    """The columns of the position. Several candidates are an error if it is `required`."""
    for metric, given in (("haversine", table.options.lat_lon), ("euclidean", table.options.xy)):
        if given:
            columns = table.find_all(given, OPTIONS[metric])
            is_joint = len(columns) == 1 and _holds_pairs(table, columns[0])
            if len(set(columns)) != 2 and not is_joint:
                raise ValueError(f"{OPTIONS[metric]} takes two columns, with a comma between.")
            return Coordinates(tuple(columns), metric)
    for metric, axes in AXES.items():
        first, second = (_best(table, words) for words in axes)
        if first and second and first != second:
            if required and len(first + second) > 2:
                problem = f"any of {table.titles(first + second)} could be the position."
                raise table.error(first[0], f"{problem} Name two with {OPTIONS[metric]}.")
            return Coordinates((first[0], second[0]), metric)
    words = table.of_kind(Cell.WORD, table.columns)
    return next((Coordinates((c,), "haversine") for c in words if _holds_pairs(table, c)), None)


def read_positions(table: Table, coordinates: Coordinates, rows: np.ndarray) -> Positions:
    sheet, columns, metric = table.sheet, coordinates.columns, coordinates.metric
    if len(columns) == 1:
        cells = sheet.cells(rows, columns)[:, 0]
        points = np.array([_pair(cell) or (np.nan, np.nan) for cell in cells])
        metric = "euclidean" if (abs(points) > 360).any() else metric
        sheet.note(f"positions in {table.title(columns[0])}")
    else:
        points = _read(sheet, rows, columns, metric)
        sheet.note(f"{MEANINGS[metric]} in {table.title(columns[0])} and {table.title(columns[1])}")
    if metric == "haversine":
        for row, axis in np.argwhere(np.abs(points) > [90, 360])[:1]:
            problem = (
                f"{points[row, axis]:g} is out of range. Name the latitude and longitude in "
                "degrees with --lat-lon, or projected ones with --xy."
            )
            raise sheet.error(rows[row], columns[axis % len(columns)], problem)
        if (at_zero := (points == 0).all(axis=1)).any():
            where = sheet.places(rows[at_zero])
            sheet.warn(f"the position in {where} is 0, 0, which often means unknown.")
    return Positions(points, metric)


def positions_of_groups(
    table: Table, coordinates: Coordinates, rows: np.ndarray, groups: np.ndarray
) -> Positions | None:
    """For rows that repeat their station's position: the first that each station states."""
    codes, texts = table.texts(coordinates.columns[0])
    codes = codes[np.searchsorted(table.body, rows)]
    is_stated = np.array([kind_of(text) != Cell.GAP for text in texts])[codes]
    stated = np.flatnonzero(is_stated)
    first = np.sort(stated[first_indices(groups[stated])])
    points = np.full((groups.max() + 1, 2), np.nan)
    if not len(first):
        return None
    found = read_positions(table, coordinates, rows[first])
    points[groups[first]] = found.points
    usual = np.zeros(len(points), dtype=int)
    usual[groups[first]] = codes[first]
    if (moved := is_stated & (codes != usual[groups])).any():
        where = table.sheet.places(rows[moved])
        table.sheet.warn(f"a station has another position in {where}. Its first one counts.")
    return Positions(points, found.metric)


def positions_in_rows(table: Table, readings: np.ndarray, columns: Indices) -> Positions | None:
    """For a wide table that has rows headed 'latitude' and 'longitude' beside its readings."""
    sheet = table.sheet
    others = np.setdiff1d(np.flatnonzero(sheet.widths), readings)[:300]
    before = sheet.cells(others, range(min(columns)))
    labels = [next(filter(str.strip, cells[::-1]), "") for cells in before]
    for metric, axes in AXES.items():
        found = [others[[_rank(label, words) > 0 for label in labels]].tolist() for words in axes]
        if all(len(rows) == 1 for rows in found) and found[0] != found[1]:
            sheet.note(f"positions in {table.sheet.places(np.ravel(found))}")
            points = np.concatenate([_read(sheet, rows, columns, metric) for rows in found])
            return Positions(points.T, metric)
    for row, cells in zip(others, sheet.cells(others, columns), strict=True):
        if all(pairs := [_pair(cell) for cell in cells]):
            sheet.note(f"positions in {sheet.place(row)}")
            return Positions(np.array(pairs), "haversine")
    return None


def _rank(heading: str, words: frozenset[str]) -> int:
    """How surely a heading names the axis: 3 for 'Lat', 2 for 'site_lat', 1 for 'sitelat'."""
    joined = "".join(tokens(heading))
    # Only a long word, or one in a script without spaces, is sure inside another.
    is_inside = any(word in joined for word in words if len(word) > 6 or word >= FIRST_CJK)
    short = tuple(words & {"lat", "lon", "long", "lng"})
    is_inside |= joined.startswith(short) or joined.endswith(short)
    return 3 if is_word(heading, words) else 2 if has_word(heading, words) else int(is_inside)


def _best(table: Table, words: frozenset[str]) -> list[int]:
    def rank(column: int) -> int:
        heading = table.headings[column]
        if kind_of(heading) != Cell.WORD or not (found := _rank(heading, words)):
            return 0
        texts = table.distinct(column)
        is_angle = any(ANGLE.fullmatch(text) or PACKED_ANGLE.fullmatch(text) for text in texts)
        return found if table.kinds[column] == Cell.NUMBER or is_angle else 0

    ranks = [rank(column) for column in table.columns]
    best = max(ranks)
    return [column for column, found in enumerate(ranks) if found == best > 0]


def _holds_pairs(table: Table, column: int) -> bool:
    texts = table.distinct(column)
    return 2 * sum(_pair(text) is not None for text in texts) > len(texts)


def _pair(cell: str) -> tuple[float, float] | None:
    """'POINT (11.5 48.1)' has the longitude first, and '(48.1, 11.5)' the latitude."""
    if match := WKT.fullmatch(cell.strip()):
        return float(match[2]), float(match[1])
    match = PAIR.fullmatch(cell.strip())
    return (float(match[1]), float(match[2])) if match else None


def _read(sheet: Sheet, rows: Indices, columns: Indices, metric: str) -> np.ndarray:
    cells = sheet.cells(rows, columns)
    if metric != "haversine" or {kind_of(c) for c in cells.ravel()} <= {Cell.NUMBER, Cell.GAP}:
        return read_numbers(sheet, rows, columns, below_1000=metric == "haversine")[0]
    # O is west in Spanish and French, and east in German and Dutch.
    west = "SW" if any("W" in cell for cell in cells.ravel()) else "SWO"
    points = np.full(cells.shape, np.nan)
    for (row, column), cell in np.ndenumerate(cells):
        if kind_of(cell) == Cell.GAP:
            continue
        text = PACKED_ANGLE.sub(r"\1 \2 \3\4", " ".join(bare(cell).split()))
        if not (match := ANGLE.fullmatch(text)):
            problem = f"{cell.strip()[:40]!r} is no angle. Write it as 48.125 or as 48°7'30\"N."
            raise sheet.error(int(rows[row]), int(columns[column]), problem)
        parts = [to_number(match[part] or "0") for part in ("degrees", "minutes", "seconds")]
        is_negative = match["sign"] == "-" or (match["before"] or match["after"] or "N") in west
        points[row, column] = np.dot(parts, [1, 1 / 60, 1 / 3600]) * (-1 if is_negative else 1)
    return points
