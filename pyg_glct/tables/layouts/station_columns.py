"""Finds the columns that name each row's station."""

from collections.abc import Sequence

import numpy as np

from pyg_glct.readings.spelling import Names, are_serial_numbers
from pyg_glct.tables.cells import Cell, kind_of
from pyg_glct.tables.coordinates import Coordinates
from pyg_glct.tables.layouts.station_headings import is_unknown
from pyg_glct.tables.table import Table, combine_codes, first_indices
from pyg_glct.tables.vocabulary import NAME, STATION, has_word

LONG_CODE = 5  # digits; a number this long does not match a station's by chance


def matching_column(
    table: Table, among: list[int], known: Sequence[Names], keys: np.ndarray | None
) -> int | None:
    """The column that holds known stations. `keys` are the rows' times, if they have any."""
    scores, columns = {}, _possible(table, among)
    # Any small codes match a list's ids 1, 2, 3. That counts only if no other column is likelier.
    numbers = map(table.distinct, table.of_kind(Cell.NUMBER, columns))
    long_codes = [own for own in numbers if _are_long(own) and len(own) ** 2 < len(table.sample)]
    has_rival = long_codes or table.headed_by(STATION, columns)
    uncounted = [names for names in known if not (has_rival and are_serial_numbers(names.names))]
    for column in columns:
        texts = table.distinct(column)
        count = max((names.count(texts) for names in known), default=0)
        words = [text for text in texts if kind_of(text) == Cell.WORD]  # some names may be numbers
        is_text = table.kinds[column] == Cell.WORD or any(names.count(words) for names in known)
        is_named = has_word(table.headings[column], NAME)
        if not (is_text or is_named or table.headings[column] == "file"):
            count = max((names.count(texts) for names in uncounted), default=0)
        # Small whole readings, hours and flags match stations' numbers by chance.
        is_likely = 2 * count > len(texts) and (keys is not None or _are_long(texts))
        # Where times repeat, a column with another value in each row is a record number.
        is_serial = keys is not None and len(texts) == len(table.sample) > 2 * count
        if count >= 2 and (is_text or is_named or is_likely) and not is_serial:
            is_sure = is_text or is_named or _are_long(texts)
            scores[column] = is_sure, _separates(table, column, keys), count
    return max(scores, key=scores.__getitem__, default=None)


def only_station(table: Table, among: list[int], known: Sequence[Names]) -> list[int]:
    """If all rows are of one known station, its column. No other may then pass for the stations."""
    for column in _possible(table, among) if known else ():
        texts = table.distinct(column)
        is_sure = table.kinds[column] == Cell.WORD or has_word(table.headings[column], STATION)
        is_one = len(texts) == 1 and (is_sure or _are_long(texts))
        if is_one and not is_unknown(texts[0], known) and len(table.texts(column)[1]) == 1:
            return [column]
    return []


def likely_columns(
    table: Table, among: list[int], coordinates: Coordinates | None, keys: np.ndarray | None
) -> list[int]:
    """The stations' columns if no names are known: those that tell apart the rows of one time."""
    scores = {}
    places = table.codes(coordinates.columns) if coordinates else None
    for column in _possible(table, among):
        heading, codes = table.headings[column], table.codes([column])
        if table.kinds[column] != Cell.WORD and not has_word(heading, NAME):
            continue
        if places is None or combine_codes(codes, places).max() <= 1.1 * codes.max():
            is_named = has_word(heading, STATION), has_word(heading, NAME)
            scores[column] = (_separates(table, column, keys), *is_named)
    best = max(scores, key=scores.__getitem__, default=None)
    if coordinates is None or (best is not None and (keys is not None or scores[best][0] == 1)):
        return [] if best is None else [best]
    words = table.of_kind(Cell.WORD, among)
    is_unique = keys is None and words and table.codes(words).max() >= places.max()  # type: ignore[union-attr]
    return words if is_unique else list(coordinates.columns)


def read_labels(table: Table, columns: list[int]) -> tuple[np.ndarray, list[str]]:
    """For each row a code, and the name of each code."""
    parts = [table.texts(column) for column in columns]
    codes = combine_codes(*(inner for inner, _ in parts))
    rows = first_indices(codes)
    return codes, [
        ", ".join(filter(None, (texts[inner[row]] for inner, texts in parts))) for row in rows
    ]


def _possible(table: Table, among: list[int]) -> list[int]:
    def may_name(column: int) -> bool:
        if table.kinds[column] in (Cell.WORD, Cell.GAP):
            return table.kinds[column] == Cell.WORD
        texts = [text.removesuffix(".0") for text in table.distinct(column)]
        names = sum(text.isdecimal() or kind_of(text) == Cell.WORD for text in texts)
        return has_word(table.headings[column], NAME) or 2 * names > len(texts)

    return list(filter(may_name, among))


def _are_long(texts: list[str]) -> bool:
    return 2 * sum(len(text) >= LONG_CODE for text in texts) > len(texts)


def _separates(table: Table, column: int, keys: np.ndarray | None) -> float:
    """The share of the sample's rows that differ in this column or in their time."""
    codes = table.codes([column])
    pairs = codes if keys is None else combine_codes(codes, keys[table.sampled])
    return round((pairs.max() + 1) / len(pairs), 2)
