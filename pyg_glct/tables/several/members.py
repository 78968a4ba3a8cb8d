"""Finds which of several files hold the readings, and which of their columns belong together."""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

from pyg_glct.readings.spelling import Names, plain
from pyg_glct.tables.cells import Cell
from pyg_glct.tables.coordinates import coordinate_score
from pyg_glct.tables.formats.sheet import Sheet
from pyg_glct.tables.layouts.station_headings import find_header, is_unknown
from pyg_glct.tables.layouts.time_columns import TimeColumns, find_time_columns
from pyg_glct.tables.several.labels import label_files
from pyg_glct.tables.table import Table
from pyg_glct.tables.vocabulary import DESCRIPTION, LATITUDE, LONGITUDE, NAME

SERIAL_NUMBER = re.compile(r"\d{4,}")  # fewer digits may be a height, as in 'wind_100'


@dataclass
class MemberFile:
    """One of the files that hold readings."""

    name: str  # the file's, inside its folder or archive
    table: Table
    times: TimeColumns
    labels: dict[str, str] = field(default_factory=dict)  # see `label_files`
    # Columns of different files that have the same key hold the same thing.
    columns: dict[Hashable, int] = field(default_factory=dict)
    headings: dict[Hashable, str] = field(default_factory=dict)

    @property
    def sheet(self) -> Sheet:
        return self.table.sheet

    @property
    def others(self) -> list[int]:
        """The columns that are no part of the time."""
        return self.table.columns_except(self.times.values())

    @property
    def measured(self) -> set[Hashable]:
        """The keys of the columns that may hold readings."""
        labels = self.table.headed_by(LATITUDE | LONGITUDE | NAME | DESCRIPTION, self.others)
        numeric = set(self.table.of_kind(Cell.NUMBER, self.others))
        return {key for key, i in self.columns.items() if i in (numeric - set(labels) or numeric)}


def find_members(sheets: dict[str, Sheet], known: Sequence[Names]) -> list[MemberFile]:
    """The files that give their times as most do, and share a column of numbers with those."""
    members = _timed_alike(sheets, known)
    own_headings = _station_headings(members, known)
    labels = label_files({member.name: member.table for member in members}, own_headings, known)
    for member, own in zip(members, labels, strict=True):
        # A date in the name is the time only of a file that has none of its own.
        member.labels = {key: own[key] for key in own if key != "date" or not member.times}
    _align_columns(members, own_headings)

    rows: Counter[Hashable] = Counter()
    for member in members:
        rows.update(dict.fromkeys(member.measured, len(member.table.body)))
    common = {key for key, count in rows.items() if 2 * count > max(rows.values())}
    for member in members:  # a column that is headed by a station always holds readings
        common |= {k for k, h in member.headings.items() if known and not is_unknown(h, known)}
    if value := members[0].sheet.options.value:  # each variable may have files of its own
        common = {k for m in members for k, text in m.headings.items() if text == value} or common
    members = [m for m in members if not common or not common.isdisjoint(m.columns)]
    # A list of stations may have dates and numbers too. It differs by having positions.
    unplaced = [member for member in members if not coordinate_score(member.table.headings)]
    return unplaced if len(unplaced) > max(1, len(members) / 2) else members


def _timed_alike(sheets: dict[str, Sheet], known: Sequence[Names]) -> list[MemberFile]:
    members, errors = [], []
    for name, sheet in sheets.items():
        try:
            table = Table(sheet, find_header(sheet, known))
            among = [c for c, h in enumerate(table.headings) if not known or is_unknown(h, known)]
            members.append(MemberFile(name, table, find_time_columns(table, among)))
        except ValueError as error:  # such as a header with no rows
            errors.append(error)
    if not members:
        raise errors[0]
    rows: Counter[frozenset[str]] = Counter()
    for member in members:
        rows[frozenset(member.times)] += len(member.table.body)
    usual = max(rows, key=lambda parts: (bool(parts), rows[parts]))
    return [member for member in members if member.times.keys() == usual]


def _station_headings(members: list[MemberFile], known: Sequence[Names]) -> list[str]:
    """Each file's one heading that is a station, as in 'time,Alder'. Empty if it has none."""
    headings = [[m.table.headings[column] for column in m.others] for m in members]
    if any(names.count(own) > 1 for own in headings for names in known):
        return [""] * len(members)  # they are wide tables, even one that has a single station
    counts = Counter(heading for own in headings for heading in set(map(plain, own)))
    found = []
    for own in headings:
        named = [text for text in own if any(names.find(text) is not None for names in known)]
        unshared = [text for text in own if counts[plain(text)] == 1 < len(members)]
        # An unknown heading is a station only if most of the files have one of their own.
        is_station = len(own) == 1 or 2 * len(counts) > len(members) + 2 * len(own)
        candidates = named or (unshared if is_station else [])
        found.append(candidates[0] if len(candidates) == 1 else "")
    return found


def _align_columns(members: list[MemberFile], own_headings: list[str]) -> None:
    """Headings are compared without a station's name or number, so 'Elm_rain' meets 'Ash_rain'."""
    numbers = Counter(n for m in members for n in {*SERIAL_NUMBER.findall(str(m.table.headings))})

    def general(heading: str, member: MemberFile, own_heading: str) -> str:
        station = re.escape(member.labels["file"])
        bare = re.sub(rf"(?i)(?<![^\W_]){station}(?![^\W_])", "", heading)
        bare = SERIAL_NUMBER.sub(lambda n: n[0] * (2 * numbers[n[0]] > len(members)), bare)
        bare = "" if heading == own_heading else bare
        return heading if bare == heading else bare.strip(" _.:-").removesuffix("()") or "value"

    shortened = [
        [general(heading, member, own) for heading in member.table.headings]
        for member, own in zip(members, own_headings, strict=True)
    ]
    # A shortened heading counts only if most files then have it once, unlike 'G' for 'G1001'.
    files = Counter(text for own in shortened for text, n in Counter(own).items() if n == 1)
    for member, texts in zip(members, shortened, strict=True):
        table, seen = member.table, Counter[str]()
        parts = {column: part for part, column in member.times.items()}
        # A cell beyond the header makes no column. It is reported if its row holds readings.
        width = None if table.header is None else member.sheet.counts[table.header] + table.shift
        for column, text in enumerate(texts[:width]):
            heading = text if 2 * files[text] > len(members) else table.headings[column]
            seen[plain(heading)] += column not in parts
            key = parts.get(column) or (plain(heading), seen[plain(heading)])
            member.columns[key], member.headings[key] = column, heading
