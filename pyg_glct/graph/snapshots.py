"""A graph for each snapshot of a signal, read as one batch of graphs."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch_geometric.typing import SparseTensor

from pyg_glct.graph.adj_t import holds_features, is_adj_t
from pyg_glct.graph.derived import DerivedGraph
from pyg_glct.graph.forms import (
    HOLDS_WEIGHTS,
    as_tensor,
    check_adjacency,
    is_constant,
    nonzero_entries,
    present_entries,
    read_edges,
)
from pyg_glct.graph.graph import Graph

# The caller's edges, and those of the whole batch with their weights.
Copies = tuple[Tensor, Tensor, Tensor | None]


@dataclass(frozen=True)
class Snapshots(DerivedGraph):
    """A batch of graphs, one for each signal of an `x` of shape [..., N, C], in that order."""

    @classmethod
    def of(
        cls, edges: Any, weight: Any, shape: torch.Size, batch: Tensor | None, has_features: bool
    ) -> "Snapshots":
        """From an adjacency [..., N, N], or from shared edges with weights [..., E] or none.

        Edge features have a row for each edge that any snapshot has, so all snapshots then get all.
        """
        *lead, size, _ = shape
        if is_stack(edges):
            edges = as_tensor("edge_index", edges)
            check_adjacency(list(edges.shape[-2:]), size, weight)
        if is_stack(edges) and is_constant(edges) and not has_features:
            given, ends, weight = _own_edges(edges, lead)
        else:
            given, ends, weight = _shared_edges(edges, weight, lead, size)
        origin, count = Graph.read(given, None, size, batch), math.prod(lead)
        snapshot = torch.arange(count, device=ends.device).unsqueeze(1)
        groups = ends.new_zeros(size) if origin.batch is None else origin.batch.to(ends.device)
        whole = Graph.read(ends, weight, count * size, (groups * count + snapshot).flatten())
        return cls(*whole.tensors[:2], whole.num_nodes, whole.batch, origin=origin)

    def check_values(self, signed: bool = False) -> None:
        super().check_values(signed)
        self.check_weights(signed)


def has_snapshots(edges: Any, edge_weight: Any) -> bool:
    """Whether there is an adjacency [B, N, N], or there are weights [B, E] or [B, E, 1]."""
    if is_stack(edges):
        return True
    shape = list(getattr(edge_weight, "shape", ()))
    if len(shape) < 2 or isinstance(edges, SparseTensor):
        return False
    count = edges.shape[-1] if hasattr(edges, "shape") else np.shape(edges)[-1]
    is_column = shape[0] == count and all(size == 1 for size in shape[1:])
    return not is_column and (shape[-1] == count or shape[-2:] == [count, 1])


def is_stack(edges: Any) -> bool:
    """Whether these are several adjacency matrices, [..., N, N]."""
    return getattr(edges, "ndim", 2) > 2 and not holds_features(edges)


def by_snapshot(name: str, values: Tensor, lead: list[int], own_axes: int) -> Tensor:
    """Repeats values [..., E] for the signals that share them, and joins all along the edges."""
    given, own = values.shape[:-own_axes], values.shape[-own_axes:]
    if len(given) > len(lead) or not all(size in (1, lead[i]) for i, size in enumerate(given)):
        raise ValueError(
            f"The leading axes of {name} are {list(given)}, but those of 'x' are {lead}. Give 'x' "
            "as [B, N, C] beside an adjacency [B, N, N], weights [B, E] or features [B, E, D]."
        )
    # Axes pair up from the left, so that weights [B, E] serve an x of [B, T, N, C].
    values = values.reshape(*given, *[1] * (len(lead) - len(given)), *own)
    return values.expand(*lead, *own).flatten(0, len(lead))


def _own_edges(adjacency: Tensor, lead: list[int]) -> Copies:
    """Each snapshot gets only the entries of its own matrix."""
    *matrices, size, _ = adjacency.shape
    places, weight = nonzero_entries(adjacency)
    rows = places // size  # of all the matrices, one below the other
    matrix, column = rows // size, places - size * rows
    given = torch.stack([rows - size * matrix, column])
    if matrices == lead:
        return given, given + size * matrix, weight
    numbers = torch.arange(math.prod(matrices), device=places.device)
    chosen = by_snapshot("the graph", numbers.view(*matrices, 1), lead, 1)
    firsts = torch.searchsorted(matrix, chosen)
    counts = torch.searchsorted(matrix, chosen, right=True) - firsts
    snapshot = torch.repeat_interleave(counts)
    entry = torch.arange(len(snapshot), device=places.device)
    entry += (firsts + counts - counts.cumsum(0))[snapshot]
    return given, given[:, entry] + size * snapshot, weight[entry]


def _shared_edges(edges: Any, weight: Any, lead: list[int], size: int) -> Copies:
    """Each snapshot gets every edge that any of them has."""
    edges, weight = _edges_of_any(edges, weight, size)
    if weight is not None:
        weight = by_snapshot("the graph", weight, lead, 1)
    snapshot = torch.arange(math.prod(lead), device=edges.device).unsqueeze(1)
    return edges, (edges.long().unsqueeze(1) + size * snapshot).flatten(1), weight


def _edges_of_any(edges: Any, edge_weight: Any, size: int) -> tuple[Tensor, Tensor | None]:
    """The indices [2, E], and the weights [..., E] if there are any."""
    if is_stack(edges):
        adjacency = edges.to_dense() if is_adj_t(edges) else edges
        in_any = adjacency.ne(0).flatten(0, -3).any(dim=0) if is_constant(adjacency) else adjacency
        edge_index = present_entries(in_any)
        return edge_index, adjacency[..., edge_index[0], edge_index[1]]
    if not has_snapshots(edges, edge_weight):
        return read_edges(edges, edge_weight, size)[:2]
    edges, own_weight, _ = read_edges(edges, None, size)
    if own_weight is not None:
        raise ValueError(HOLDS_WEIGHTS)
    weight = as_tensor("edge_weight", edge_weight)
    return edges, weight if weight.size(-1) == edges.size(1) else weight.squeeze(-1)
