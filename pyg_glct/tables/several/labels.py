"""Reads what a file's name and its titles say about all of its rows."""

import re
from collections.abc import Sequence
from itertools import combinations, takewhile
from urllib.parse import unquote

from pyg_glct.readings.spelling import Names
from pyg_glct.readings.times import is_date
from pyg_glct.tables.cells import Cell, kind_of
from pyg_glct.tables.coordinates import coordinate_score
from pyg_glct.tables.table import Table
from pyg_glct.tables.vocabulary import LATITUDE, LONGITUDE, has_word

SUFFIXES = re.compile(r"(?:\.[A-Za-z]\w{0,6})?(?:\.gz|\.bz2|\.xz)?$")
WORD, LETTERS_OR_DIGITS = re.compile(r"[^\W_]+"), re.compile(r"[^\W\d_]+|\d+")
DATE_IN_NAME = re.compile(r"\d[\dT_.:-]*\d(?=\D*$)")
NAMED_DEGREES = re.compile(r"(\D*?)([+-]?\d+[.,]\d+(?: ?°? ?[NSEW]\b)?)")
SURE_PIECE = 4  # letters or digits; a shorter piece of a word matches a station by chance
TITLE_ROWS = 50  # above the header, in which a station's name and position are looked for


def label_files(
    tables: dict[str, Table], own_headings: list[str], known: Sequence[Names]
) -> list[dict[str, str]]:
    """For each file, the cells that all of its rows get in the joined table, by their headings.

    'file' is its station, or else its name. Where they tell the files apart, 'part' is the rest
    of the name, 'date' is a date in the name, and 'latitude' and 'longitude' come from the titles.
    """
    stems = list(map(_stem, tables))
    titles = list(map(_titles, tables.values()))
    choices = [_stations(tables, own_headings, titles, names) for names in known]
    stations = max(choices, key=lambda found: len({*found} - {""}), default=[""] * len(stems))
    # A label that is no station must not look like a reading or a time, as '2024' would.
    files = [s if kind_of(s) == Cell.WORD else name for s, name in zip(stems, tables, strict=True)]
    clues = zip(stations, own_headings, files, strict=True)
    labels = {"file": [station or heading or file for station, heading, file in clues]}
    if len({*labels["file"]}) < len(stems):
        rests = list(map(_without, _differing(list(map(WORD.findall, stems))), labels["file"]))
        if all(kind_of(rest) == Cell.WORD for rest in rests):
            labels["part"] = rests
    dates = ["".join(DATE_IN_NAME.findall(stem)[-1:]) for stem in stems]
    if len({*dates}) == len(stems) > 1 and all(map(is_date, dates)):
        labels["date"] = dates
    has_positions = known or any(coordinate_score(table.headings) for table in tables.values())
    places = [(_degrees(title, LATITUDE), _degrees(title, LONGITUDE)) for title in titles]
    if not has_positions and len({place for place in places if all(place)}) > 1:
        labels["latitude"], labels["longitude"] = map(list, zip(*places, strict=True))
    return [dict(zip(labels, own, strict=True)) for own in zip(*labels.values(), strict=True)]


def _stem(name: str) -> str:
    """Downloads and Parquet's partitions spell 'Old Town' as 'Old%20Town'."""
    return unquote(SUFFIXES.sub("", name))


def _stations(
    tables: dict[str, Table], own_headings: list[str], titles: list[list[list[str]]], names: Names
) -> list[str]:
    """Each file's station, by the first clue that names any. Empty unless it names just one."""
    stems = list(map(_stem, tables))
    cores = ["-".join(words) for words in _differing(list(map(WORD.findall, stems)))]
    # Where most names are a station and nothing more, 'Park_West' is not the station 'Park'.
    are_whole = 2 * sum(names.find(core) is not None for core in cores) > len(cores)
    parts = [[] for _ in stems] if are_whole else _parts_of_names(stems)
    found = []
    for i, (name, table) in enumerate(tables.items()):
        named = [c.rpartition(":")[2] for row in titles[i] for c in row if kind_of(c) == Cell.WORD]
        clues = [[own_headings[i]], [stems[i]], [name], [cores[i]], *parts[i], named]
        stations = ({names.find(text) for text in texts} - {None} for texts in clues)
        station, *others = next(filter(None, stations), [None])
        is_wide = names.count(table.headings) > 1
        found.append("" if station is None or others or is_wide else names.names[station])
    return found


def _parts_of_names(stems: list[str]) -> list[list[list[str]]]:
    """For each name, the parts that may be its station, in groups from the surest down."""
    words, pieces = list(map(WORD.findall, stems)), list(map(LETTERS_OR_DIGITS.findall, stems))
    (start, end), ending, found = _shared_ends(words), _shared_ends(stems)[1], []
    for stem, own, core in zip(stems, words, _differing(pieces), strict=True):
        spans = combinations(range(len(own) + 1), 2)
        runs = [own[i:j] for i, j in spans if i < len(own) - end and j > start]
        groups = [["-".join(run) for run in runs if len(run) == n] for n in range(len(own), 0, -1)]
        groups.append(["-".join(core)])  # the 7 of 'station7'
        groups.append([piece for piece in core if len(piece) >= SURE_PIECE])  # as in '41001h2020'
        groups.append([stem[:-n] for n in range(3, ending + 1) if stem[-n:].isalpha()])  # 'elmdata'
        found.append(groups)
    return found


def _shared_ends(names: Sequence[Sequence[str]]) -> tuple[int, int]:
    """How many words or letters all names share at their start, and at their end."""
    orders = zip(*names, strict=False), zip(*map(reversed, names), strict=False)
    start, end = (len([*takewhile(lambda same: len({*same}) == 1, order)]) for order in orders)
    return start, end


def _differing(words: list[list[str]]) -> list[list[str]]:
    start, end = _shared_ends(words)
    return [own[start : len(own) - end] for own in words]


def _without(words: list[str], station: str) -> str:
    return "_".join(word for word in words if word.lower() not in WORD.findall(station.lower()))


def _titles(table: Table) -> list[list[str]]:
    rows = table.sheet.cells(range(table.header or 0)[:TITLE_ROWS], table.columns).tolist()
    return [*([line] for line in table.sheet.attributes), *rows]


def _degrees(titles: list[list[str]], axis: frozenset[str]) -> str:
    """From a title such as 'Latitude (DD): 48.12'. Empty if there is none."""
    pairs = (pair for cells in titles for pair in NAMED_DEGREES.findall(" ".join(cells)[:200]))
    return next((number for label, number in pairs if has_word(label, axis)), "")
