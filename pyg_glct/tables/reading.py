"""Reads a record from all of its files together."""

import os
from collections.abc import Iterable, Sequence
from typing import Any

from pyg_glct.readings.names import listed
from pyg_glct.readings.spelling import Names
from pyg_glct.storage.paths import FilePath, local_path
from pyg_glct.tables.formats.inputs import InputFiles
from pyg_glct.tables.formats.sheet import Sheet
from pyg_glct.tables.graphs.edge_list import EdgeList, ends_score
from pyg_glct.tables.graphs.matrix import Matrix
from pyg_glct.tables.graphs.stations import Stations
from pyg_glct.tables.joins import StationJoin, join_edges, join_model, join_positions, join_stations
from pyg_glct.tables.layouts.detect import find_layout
from pyg_glct.tables.layouts.layout import Layout
from pyg_glct.tables.layouts.roles import note_other_columns
from pyg_glct.tables.opening import OpenSheets
from pyg_glct.tables.options import ReadOptions
from pyg_glct.tables.readings_table import ReadingsTable
from pyg_glct.tables.record_file import RecordFile
from pyg_glct.tables.several.stack import Stack
from pyg_glct.tables.top_rows import TopRows

WIDEST_LIST = 7  # columns; a wider file may be a matrix with stations such as 'Start' and 'End'
NO_GRAPH = "no positions, so the graph comes from the readings (--nodes, --edges or --lat-lon)"
ONE_STATION = "one station, so it has only its own course to go by"


def read_record(
    readings: FilePath | Iterable[FilePath],
    nodes: FilePath | None = None,
    edges: FilePath | None = None,
    *,
    k: int = 6,
    node_names: Sequence[str] | None = None,
    require_times: bool = True,
    **options: Any,
) -> RecordFile:
    """Reads a sensor network's files as ``pyg-glct restore`` and ``pyg-glct denoise`` do.

    Args:
        readings (path or paths): The readings, in any layout: a file, several files, a folder or
            an archive.
        nodes (path, optional): The stations' names and positions. Without positions or edges,
            the graph comes from the readings.
        edges (path, optional): A list of edges, or an adjacency matrix.
        k (int, optional): Without :obj:`edges`, each station is joined to its :obj:`k` nearest.
            (default: :obj:`6`)
        node_names (sequence of str, optional): The stations of a fitted model. They become the
            columns, and the files need no graph.
        require_times (bool, optional): Whether dates that can be read in two ways are an error.
            If not, the rows count from 0. (default: :obj:`True`)
        **options: The commands' options for reading, such as ``value="ozone"``,
            ``missing=[-999]``, ``where={"type": "PM10"}``, ``timezone="Europe/Paris"`` or
            ``lat_lon="lat,lon"``. Messages spell them as the commands do.
    """
    given, names = ReadOptions.of(**options), node_names or ()
    paths = [readings] if isinstance(readings, str | os.PathLike) else readings
    graph_paths = [local_path(path) if path else None for path in (nodes, edges)]
    graph_files = [InputFiles.gather([path]).only_file() if path else None for path in graph_paths]
    inputs = InputFiles.gather(list(map(local_path, paths)), list(filter(None, graph_paths)))
    found: list[tuple[OpenSheets, Layout, StationJoin]] = []
    errors: list[str] = []
    for is_second in False, True:
        opened = OpenSheets.of(inputs, graph_files, names, given)
        if is_second:  # the first sheet is no network by itself, so each may hold one station
            opened.readings = inputs.only_file().open_all_sheets(given)
        try:
            found.append((opened, *_find_stations(opened, names)))
        except ValueError as error:
            errors += [str(error)] * (str(error) not in "".join(errors))
        has_more = inputs.is_one_file and any(s.other_sheets for s in opened.readings.values())
        if not has_more or (found and len(found[-1][2].kept) > 1):
            break
    if not found:
        raise ValueError("\nRead alone, the first sheet gives: ".join(reversed(errors)))
    opened, layout, join = found[-1]
    if require_times and layout.time_problem:
        raise ValueError(layout.time_problem)
    table = ReadingsTable.read(layout.of_stations(join.kept))
    note_other_columns(layout, table.layout)

    used = list(filter(None, (layout.sheet, opened.nodes, opened.edges)))
    if inputs.skipped:
        layout.sheet.note(f"hidden, or no tables, and so not read: {listed(inputs.skipped)}")
    if not (join.positions or join.edges or names):
        layout.sheet.note(NO_GRAPH if len(join.names) > 1 else ONE_STATION)
    for sheet in used:
        sheet.give_warnings()
    notes = [note for sheet in used for note in dict.fromkeys(sheet.notes)]
    return RecordFile(table, join, k, notes, [*inputs.paths, *filter(None, graph_paths)])


def _find_stations(opened: OpenSheets, node_names: Sequence[str]) -> tuple[Layout, StationJoin]:
    """Finds where the readings are, and joins their stations to the graph's or the model's."""
    has_graph = bool(opened.edges or node_names)
    if not (has_graph or opened.nodes):
        opened.take_station_list()
    with opened.naming_other_sheets():
        stations = Stations(opened.nodes, needs_positions=not has_graph) if opened.nodes else None
        graph = _open_graph(opened.edges) if opened.edges else None
        known = [*(stations.names.values() if stations else ()), *(graph.names if graph else ())]
        known = [Names(node_names)] if node_names else known
        sheet = opened.as_one_sheet(known)

        layout = find_layout(sheet, known, has_graph=has_graph or bool(stations))
        if isinstance(sheet, Stack):
            sheet.check_widths(layout.rows, layout.columns)
        if node_names:
            return layout, join_model(layout, known[0], stations)
        if stations:
            return layout, join_stations(layout, stations, graph)
        return layout, join_edges(layout, graph) if graph else join_positions(layout)


def _open_graph(sheet: Sheet) -> EdgeList | Matrix:
    top = TopRows(sheet)
    is_list = sheet.width <= WIDEST_LIST and top.best(ends_score) is not None
    is_list = is_list or bool(sheet.options.ends)
    return (None if is_list else Matrix.find(sheet, top)) or EdgeList(sheet, top)
