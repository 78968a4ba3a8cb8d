"""Where a graph's edges fall in its symmetric matrix, for weights that are new at every step."""

from dataclasses import dataclass

import torch
from torch import Tensor

from pyg_glct.graph.graph import Graph
from pyg_glct.graph.rows import Rows, bandwidth, nearby_order
from pyg_glct.graph.shift import Entries, find_slots


@dataclass(frozen=True)
class Pattern:
    """The stored positions of (W + Wᵀ)/2. Nodes are numbered by their rows."""

    rows: Rows  # its values mean nothing
    row: Tensor  # [stored]
    col: Tensor  # [stored]
    slots: Tensor  # [2, E], where each edge is stored, and where its reverse is
    bandwidth: int
    order: Tensor | None  # [N], the node in each row, if they were renumbered
    places: Tensor | None  # [N], the row of each node

    @classmethod
    def of(cls, graph: Graph, diagonal: bool) -> "Pattern":
        entries, slots = _stored(graph.edge_index.long(), graph.num_nodes, diagonal)
        order = nearby_order(Rows.of(entries))
        places = None if order is None else order.argsort()
        if places is not None:
            entries, slots = _stored(places[graph.edge_index.long()], graph.num_nodes, diagonal)
        rows = Rows.of(entries)
        return cls(rows, entries.row, entries.col, slots, bandwidth(rows), order, places)

    @property
    def tensors(self) -> tuple[Tensor | None, ...]:
        return *self.rows, self.row, self.col, self.slots, self.order, self.places

    def sides(self, half: Tensor) -> list[Tensor]:
        """The stored values of W/2 and of Wᵀ/2, from half of each edge's weight."""
        return [half.new_zeros(len(self.row)).scatter_add(0, slots, half) for slots in self.slots]


def _stored(ends: Tensor, size: int, diagonal: bool) -> tuple[Entries, Tensor]:
    row, col, slots = find_slots(ends, size, diagonal)
    return Entries(row, col, torch.ones_like(row, dtype=torch.int8), size), slots
