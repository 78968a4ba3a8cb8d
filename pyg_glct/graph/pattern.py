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
    reverse_edges: Tensor  # [E], an edge that runs the other way, or any edge where none does

    @classmethod
    def of(cls, graph: Graph, diagonal: bool, device: torch.device) -> "Pattern":
        graph.check_values(signed=True)
        ends, size = graph.edge_index.to(device).long(), graph.num_nodes
        entries, slots = _stored(ends, size, diagonal)
        rows = Rows.of(entries)
        order = nearby_order(rows)
        places = None if order is None else order.argsort()
        if places is not None:
            entries, slots = _stored(places[ends], size, diagonal)
            rows = Rows.of(entries)
        edges = torch.arange(ends.size(1), device=device)
        reverse = torch.zeros_like(entries.row).scatter_(0, slots[0], edges).gather(0, slots[1])
        width = bandwidth(rows) if ends.is_cpu else size  # only the kernel gains from knowing it
        return cls(rows, entries.row, entries.col, slots, width, order, places, reverse)

    @property
    def tensors(self) -> tuple[Tensor | None, ...]:
        indices = self.row, self.col, self.slots, self.order, self.places, self.reverse_edges
        return *self.rows, *indices


def _stored(ends: Tensor, size: int, diagonal: bool) -> tuple[Entries, Tensor]:
    row, col, slots = find_slots(ends, size, diagonal)
    return Entries(row, col, torch.ones_like(row, dtype=torch.int8), size), slots
