"""Joins the readings' stations to a graph: by name, or by order where names are lacking."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pandas as pd

from pyg_glct.readings.names import listed
from pyg_glct.readings.spelling import Names, are_serial_numbers
from pyg_glct.tables.coordinates import Positions, positions_in_rows, positions_of_groups
from pyg_glct.tables.formats.sheet import Sheet
from pyg_glct.tables.graphs.edge_list import EdgeList
from pyg_glct.tables.graphs.links import Edges, ListedEdges, undirected
from pyg_glct.tables.graphs.matrix import Matrix
from pyg_glct.tables.graphs.stations import Stations
from pyg_glct.tables.layouts.layout import Layout
from pyg_glct.tables.matching import kept_stations, mismatch

SAME_NAMES = "Use the same names in both, or say where they are with --header, --station or --name."


@dataclass(frozen=True)
class StationJoin:
    kept: np.ndarray  # the layout's stations that are in the graph, in its order
    names: list[str]
    positions: Positions | None = None
    edges: Edges | None = None
    columns: np.ndarray | None = None  # each kept station's place in `names`, if a model has more


def join_positions(layout: Layout) -> StationJoin:
    """For readings that come alone. They may carry their own coordinates."""
    if layout.coordinates:
        stations = layout.station_of[:, 0]
        positions = positions_of_groups(layout.table, layout.coordinates, layout.rows, stations)
    elif layout.has_station_rows:
        positions = None
    else:
        positions = positions_in_rows(layout.table, layout.rows, layout.columns)
    # One name may stand for several rows, which their positions tell apart.
    turns = pd.Series(layout.labels).groupby(np.array(layout.labels)).cumcount()
    names = [f"{x} #{i + 1}" if i else x for x, i in zip(layout.labels, turns, strict=True)]
    joined = StationJoin(np.arange(len(names)), names, positions)
    if positions is None or np.isnan(positions.points).all():
        return replace(joined, positions=None)
    return _with_positions_only(joined, layout.sheet)


def join_stations(
    layout: Layout, stations: Stations, graph: EdgeList | Matrix | None
) -> StationJoin:
    table, labels = stations.table, layout.labels
    column = stations.name_column(labels) if layout.is_named else None
    likely = stations.likely_names()
    if column is not None:
        places, known = stations.find(column, labels), stations.names[column]
        kept = kept_stations(layout, places, known, table.sheet.path)
        codes = table.texts(column)[0]
        names = [known.names[code] for code in codes[places[kept]]]
        table.sheet.note(f"names in {table.title(column)}")
        listed_names = [known.names[code] for code in pd.unique(codes[stations.rows])]
        _warn_of_absent(layout, listed_names, names, "are left out")
    elif (order := _listed_order(layout, likely)) is not None and len(order) == len(stations.rows):
        places, kept, names = stations.rows[order.argsort()], order, [labels[i] for i in order]
        table.sheet.warn(
            f"no names match those of {layout.sheet.path}, so the stations go by their order."
        )
    else:
        hint = SAME_NAMES
        for counter, numbers in stations.row_numbers.items():
            if numbers.count(labels) == len(labels):
                hint = f"If they are the numbers of its rows, pass --name {counter + 1}."
        raise mismatch(layout, likely, table.sheet.path, [table.sheet], hint)

    joined = StationJoin(kept, names, stations.positions(places[kept], column))
    if graph is None:
        return _with_positions_only(joined, table.sheet)
    links = graph.links([Names(names), *stations.names.values()])
    number = np.full(len(table.body) + 1, -1)  # of each row of the stations, in the graph
    number[places[kept]] = np.arange(len(kept))
    alias = stations.name_column(links.labels) if links.labels else None
    ends = np.full(links.size, -1) if alias is None else stations.find(alias, links.labels or [])
    by_order = _by_order(links, len(stations.rows))
    if by_order is None or (ends >= 0).all():
        return _with_edges(joined, layout, graph, links, number[ends], ends >= 0)
    say = graph.sheet.note if (np.diff(kept) > 0).all() else graph.sheet.warn
    say(f"the stations go by their order in {table.sheet.path}.")
    return _with_edges(joined, layout, graph, links, number[stations.rows[by_order]])


def join_edges(layout: Layout, graph: EdgeList | Matrix) -> StationJoin:
    labels = layout.labels
    links = graph.links([Names(labels)])
    known = Names(links.labels or [])
    count = known.count(labels) if layout.is_named else 0
    by_order = _by_order(links, len(labels))
    # One file may number the stations from 1, and the other from 0.
    is_shifted = count < links.size and are_serial_numbers(labels)
    if by_order is not None and (2 * count <= links.size or is_shifted):
        graph.sheet.note(f"the stations go by their order in {layout.sheet.path}.")
        joined = StationJoin(np.arange(len(labels)), labels)
        return _with_edges(joined, layout, graph, links, by_order)
    if count < 2:
        raise _unmatched(layout, graph.sheet, links)
    places = known.match(labels)
    kept = kept_stations(layout, places, known, graph.sheet.path)
    number = np.full(links.size, -1)
    number[places[kept]] = np.arange(len(kept))
    names = [known.names[place] for place in places[kept]]
    _warn_of_absent(layout, known.names, names, "are left out")
    return _with_edges(StationJoin(kept, names), layout, graph, links, number)


def join_model(layout: Layout, known: Names, stations: Stations | None) -> StationJoin:
    names, places = known.names, known.match(layout.labels)
    if not layout.is_named and len(layout.labels) == len(known):
        places = np.arange(len(known))
        layout.sheet.warn("the stations have no names, so they go by their order in the model.")
    elif not layout.is_named or (places >= 0).sum() < min(2, len(places), len(known)):
        raise mismatch(layout, names, "the model", [], "Use the model's names.")
    kept = kept_stations(layout, places, known, "the model")
    _warn_of_absent(layout, names, [names[place] for place in places[kept]], "count as gaps")

    positions, column = None, stations.name_column(names) if stations else None
    if stations and column is not None and ((rows := stations.find(column, names)) >= 0).all():
        positions = stations.positions(rows, column)
    return StationJoin(kept, names, positions, columns=places[kept])


def _listed_order(layout: Layout, listed_names: list[str]) -> np.ndarray | None:
    """The readings' stations in the list's order, if one of the files only numbers them."""
    labels = layout.labels
    order = sorted(range(len(labels)), key=lambda i: (len(labels[i]), labels[i]))
    if are_serial_numbers([labels[i] for i in order]):
        return np.array(order)
    is_unnamed = not layout.is_named or len(labels) == 1 or are_serial_numbers(listed_names)
    return np.arange(len(labels)) if is_unnamed else None


def _by_order(links: ListedEdges, count: int) -> np.ndarray | None:
    """Each station's place among `count`, if the graph's file has no names or only numbers them."""
    if links.labels is None:
        return np.arange(count) if links.size == count else None
    digits = [label.removesuffix(".0") for label in links.labels]
    if not all(text.isdecimal() and len(text) < 10 for text in digits):
        return None
    numbers = np.array(digits, dtype=int)
    numbers -= numbers.min() > 0 and numbers.max() == count
    return numbers if count / 2 <= numbers.max() + 1 <= count else None


def _with_edges(
    joined: StationJoin,
    layout: Layout,
    graph: EdgeList | Matrix,
    links: ListedEdges,
    station_of: np.ndarray,
    is_known: np.ndarray | None = None,
) -> StationJoin:
    sheet = graph.sheet
    if (station_of >= 0).sum() < 2:
        raise _unmatched(layout, sheet, links)
    if links.labels and is_known is not None and len(unknown := np.flatnonzero(~is_known)):
        shown = listed([links.labels[i] for i in unknown], show=Names(joined.names).with_nearest)
        sheet.warn(f"the edges of unknown stations are left out: {shown}.")
    edges = undirected(links, station_of, sheet)
    if len(alone := np.setdiff1d(np.arange(len(joined.names)), edges[0])):
        shown = listed(joined.names[i] for i in alone)
        sheet.warn(f"no edge joins these stations to another: {shown}.")
    return replace(joined, edges=edges)


def _unmatched(layout: Layout, sheet: Sheet, links: ListedEdges) -> ValueError:
    if links.labels is not None:
        return mismatch(layout, links.labels, sheet.path, [sheet], SAME_NAMES)
    return ValueError(
        f"{sheet.path} has {links.size:,} stations with no names, but {layout.sheet.path} has "
        f"{len(layout.labels):,}: {listed(layout.labels)}. Name them in a header, list them in "
        "order in --nodes, or name the readings' other columns with --time."
    )


def _with_positions_only(joined: StationJoin, sheet: Sheet) -> StationJoin:
    """Drops the stations that have no position, with a warning."""
    assert joined.positions is not None
    is_placed = np.isfinite(joined.positions.points).all(axis=1)
    if is_placed.sum() < min(2, len(is_placed)):
        raise ValueError(f"{sheet.path}: fewer than two stations have a position. Fill them in.")
    if not is_placed.all():
        lacking = listed(compress(joined.names, ~is_placed))
        sheet.warn(f"no position for {lacking}. Their readings are left as typed.")
    positions = replace(joined.positions, points=joined.positions.points[is_placed])
    return StationJoin(joined.kept[is_placed], list(compress(joined.names, is_placed)), positions)


def _warn_of_absent(layout: Layout, known: list[str], present: list[str], fate: str) -> None:
    if absent := sorted(set(known) - {"", *present}):
        layout.sheet.warn(f"stations without readings {fate}: {listed(absent)}.")
