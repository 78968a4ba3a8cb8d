"""Opens all of a record's files, and makes one sheet of those that hold its readings."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from pyg_glct.readings.names import listed
from pyg_glct.readings.spelling import Names
from pyg_glct.tables.coordinates import coordinate_score
from pyg_glct.tables.formats.files import File
from pyg_glct.tables.formats.inputs import InputFiles
from pyg_glct.tables.formats.sheet import Sheet
from pyg_glct.tables.options import ReadOptions
from pyg_glct.tables.several.members import find_members
from pyg_glct.tables.several.stack import FileStack, Stack, WorkbookStack
from pyg_glct.tables.top_rows import TopRows
from pyg_glct.tables.vocabulary import STATION, has_word


@dataclass
class OpenSheets:
    inputs: InputFiles
    options: ReadOptions
    readings: dict[str, Sheet]  # those that may hold readings, by their files' or their own names
    errors: dict[str, ValueError]  # of the files that did not open
    nodes: Sheet | None
    edges: Sheet | None

    @classmethod
    def of(
        cls,
        inputs: InputFiles,
        graph_files: list[File | None],
        node_names: Sequence[str],
        options: ReadOptions,
    ) -> "OpenSheets":
        """The files in Unicode go first, because their words show the others' encoding."""
        nodes, edges = graph_files
        readings = {name: file for name, file in inputs.files.items() if file.raw.strip()}
        readings = readings or inputs.files  # one station's file may be empty, but not all
        pages = [(file, options.sheet, "--sheet") for file in readings.values()]
        pages += [(nodes, options.nodes_sheet, "--nodes-sheet")] if nodes else []
        pages += [(edges, options.edges_sheet, "--edges-sheet")] if edges else []
        sheets: dict[File | None, Sheet] = {}
        errors: dict[File, ValueError] = {}

        @cache
        def context() -> str:
            sure = [sheet for sheet in sheets.values() if not sheet.is_encoding_guessed]
            return " ".join([*node_names, *(sheet.first_text for sheet in sure[-3:])])

        for file, page, flag in sorted(pages, key=lambda item: item[0].is_legacy):
            try:
                sheets[file] = file.open(replace(options, sheet=page), context, flag)
            except ValueError as error:
                if file in graph_files:
                    raise
                errors[file] = error
        found = {name: sheets[file] for name, file in readings.items() if file in sheets}
        if not found:
            raise next(iter(errors.values()))
        failed = {name: errors[file] for name, file in readings.items() if file in errors}
        return cls(inputs, options, found, failed, sheets.get(nodes), sheets.get(edges))

    def take_station_list(self) -> None:
        """Of the sheets with no readings, the only one with coordinates, or the one so named."""
        sheets = self.readings
        if len(sheets) == 1:
            return
        others = sheets.keys() - {member.name for member in find_members(sheets, [])}
        lists = [n for n in others if TopRows(sheets[n]).best(coordinate_score) is not None]
        lists = [name for name in lists if has_word(Path(name).name, STATION)] or lists
        if len(lists) == 1:
            self.nodes = sheets[lists[0]]

    def as_one_sheet(self, known: Sequence[Names]) -> Sheet:
        """`known` are the lists of names that the stations may go by."""
        sheets = {name: sheet for name, sheet in self.readings.items() if sheet is not self.nodes}
        for sheet in sheets.values() if self.nodes else ():  # they name columns of that list
            sheet.options = replace(self.options, lat_lon=None, xy=None)
        if self.inputs.is_one_file and len(self.readings) == 1:
            return next(iter(sheets.values()))

        members = find_members(sheets, known)
        # A file that does not open may be a note, unless it is named as the readings' files are.
        forms = {_form_of_name(member.name) for member in members}
        for name, error in self.errors.items():
            if _form_of_name(name) in forms:
                raise error
        if self.inputs.is_one_file:
            stack: Stack = WorkbookStack(self.inputs.only_file().path, members)
            graph_sheets = {self.options.nodes_sheet, self.options.edges_sheet}
            found = {name for name in sheets if name not in graph_sheets}
        else:
            stack = FileStack(self.inputs, members)
            found = {*sheets, *(self.inputs.files.keys() - self.readings.keys())}
        if others := sorted(found - {member.name for member in members}):
            shown = listed(others, 3)
            stack.warn(f"no readings like the others' are in {shown}, which stay unread.")
        return stack

    @contextmanager
    def naming_other_sheets(self) -> Iterator[None]:
        """Adds to an error that a workbook has other sheets, one of which may be the right one."""
        try:
            yield
        except ValueError as error:
            sheets = filter(None, (*self.readings.values(), self.nodes, self.edges))
            hints = [f"{s.path}: {s.other_sheets}" for s in sheets if s.other_sheets]
            if not hints:
                raise
            raise ValueError(f"{error} ({' '.join(hints[-2:])})") from None


def _form_of_name(name: str) -> str:
    """Equal for 'obs_Elm.csv' and 'obs_7.csv', but not for 'notes.csv' or 'obs_7.txt'."""
    return re.sub(r"[^\W_]+", "", Path(name).stem) + Path(name).suffix
