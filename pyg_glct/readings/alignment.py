"""Puts labelled readings and adjacency matrices in the order of the nodes."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from pyg_glct.graph.graph import Graph, count_reached
from pyg_glct.readings.arrays import Readings, read_signals
from pyg_glct.readings.caller import warn_caller
from pyg_glct.readings.names import (
    column_names,
    listed,
    match_columns,
    place_columns,
    read_names,
    renames,
    unique_names,
)


def read_named_signals(
    name: str, values: Readings, node_names: Iterable[object] | None = None
) -> tuple[Tensor, list[str] | None]:
    """Readings [T, N, C] to fit on, in the order of `node_names`, which default to the columns'."""
    signals, columns = read_signals(name, values), column_names(values)
    if node_names is None:
        return signals, unique_names(values)
    names = read_names(node_names, signals.size(1))
    if names is None or columns is None or renames(names, columns):
        return signals, names
    return spread(signals, match_columns(columns, names), len(names)), names


def find_places(name: str, values: Readings, names: Sequence[str] | None) -> list[int] | None:
    """The node of each column, or None if the columns are simply the nodes."""
    places = place_columns(name, values, names)
    if places is None or names is None or places == list(range(len(names))):
        return None
    if absent := sorted(set(range(len(names))) - set(places)):
        missing = listed([names[node] for node in absent])
        warn_caller(f"'{name}' has no column for {missing}, taken as gaps.")
    return places


def spread(signals: Tensor, places: list[int] | None, num_nodes: int) -> Tensor:
    """Moves each column to its node. A node without one has only gaps."""
    if places is None:
        return signals
    spread = signals.new_full((len(signals), num_nodes, *signals.shape[2:]), torch.nan)
    spread[:, places] = signals
    return spread


def read_graph(
    edges: Any, edge_weight: Any, num_nodes: int | None, names: Sequence[str] | None
) -> Graph:
    """A copy of the graph. An adjacency matrix with names is renumbered to follow the nodes'."""
    graph = Graph.read(edges, edge_weight, num_nodes).own_copy()
    is_matrix = hasattr(edges, "columns") and edges.shape == (graph.num_nodes,) * 2
    if names is not None and is_matrix and (places := place_columns("edge_index", edges, names)):
        return replace(graph, edge_index=graph.edge_index.new_tensor(places)[graph.edge_index])
    return graph


def in_order_of(labelled: Any, *tables: Any) -> Any:
    """A Series or a DataFrame, each of whose axes follows the table's axis with the same labels."""
    if not (hasattr(labelled, "reindex") and hasattr(labelled, "axes")):
        return labelled
    orders = [order for table in tables for order in reversed(getattr(table, "axes", ()))]
    for axis, own in enumerate(labelled.axes):
        same = (order for order in orders if len(order) == len(own) and set(order) == set(own))
        if own.is_unique and (order := next(same, None)) is not None:
            labelled = labelled.reindex(order, axis=axis)
    return labelled


def check_orientation(name: str, rows: int, columns: int, graph: Graph) -> None:
    if 0 < rows == count_reached(graph.edge_index) < columns:
        raise ValueError(
            f"'{name}' has {rows} rows, as many as the graph has nodes, and {columns} columns. "
            "Transpose it to [T, N], or give the last node a self-loop if it is isolated."
        )


def check_coverage(name: str, values: Readings, graph: Graph) -> None:
    """Columns beyond the graph's last node would pass for isolated nodes, whatever they hold."""
    reached = count_reached(graph.edge_index)
    columns: Any = getattr(values, "columns", None)
    if columns is None or reached in (0, graph.num_nodes):
        return
    problem = f"'{name}' has {graph.num_nodes} columns, but the edges reach only {reached} nodes."
    if getattr(columns, "nlevels", 1) > 1 and graph.num_nodes % reached == 0:
        raise ValueError(
            f"{problem} A model takes one variable. Select it with xs(variable, axis=1, "
            "level=...), and give each a model of its own."
        )
    warn_caller(
        f"{problem} The last are taken for isolated nodes. If a column is no station, such as an "
        "hour or a record number, drop it or move it to the index."
    )
