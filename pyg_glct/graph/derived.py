"""Larger undirected graphs that stand for a directed graph, or for one graph per snapshot.

Every solver takes them as it takes any other graph, so none needs a case of its own.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import torch
from torch import Tensor

from pyg_glct.graph.forms import as_tensor, snapshot_edges
from pyg_glct.graph.graph import Graph


@dataclass(frozen=True)
class DerivedGraph(Graph):
    """Its errors speak of the nodes and edges that the caller gave."""

    origin: Graph = field(kw_only=True)

    def check_values(self, signed: bool = False) -> None:
        self.origin.check_values(signed)


@dataclass(frozen=True)
class DoubleCover(DerivedGraph):
    """Node i becomes a sender 2i and a receiver 2i + 1, and each edge joins a sender to a receiver.

    The weight matrix is (0, W; Wᵀ, 0). It is symmetric, yet keeps every direction, and its
    eigenvectors are the singular vectors of W. The edges keep their order.
    """

    @classmethod
    def of(cls, graph: Graph) -> "DoubleCover":
        ends = graph.edge_index.long()
        ends = torch.arange(2, device=ends.device).unsqueeze(1).add(ends, alpha=2)
        batch = None if graph.batch is None else for_both_copies(graph.batch.unsqueeze(1))[:, 0]
        return cls(ends, graph.edge_weight, 2 * graph.num_nodes, batch, origin=graph)

    def with_weights(self, weight: Tensor | None) -> "DoubleCover":
        return replace(self, edge_weight=weight, origin=self.origin.with_weights(weight))

    @property
    def is_fixed(self) -> bool:
        return self.origin.is_fixed

    def fingerprint(self) -> bytes:
        return b"cover" + self.origin.fingerprint()


def for_both_copies(values: Tensor) -> Tensor:
    """[..., N, C] → [..., 2N, C], in the order of a `DoubleCover`."""
    return torch.stack([values, values], dim=-2).flatten(-3, -2)


def with_copies_as_nodes(values: Tensor) -> Tensor:
    """[..., N, 2C] → [..., 2N, C]."""
    return values.unflatten(-1, (2, -1)).flatten(-3, -2)


def sum_of_copies(values: Tensor) -> Tensor:
    """[..., 2N, C] → [..., N, C]."""
    pairs = values.reshape(*values.shape[:-2], values.size(-2) // 2, 2, values.size(-1))
    return torch.add(*pairs.unbind(dim=-2))


@dataclass(frozen=True)
class Snapshots(DerivedGraph):
    """A batch of graphs, one for each signal of an `x` of shape [..., N, C], in that order."""

    @classmethod
    def read(  # type: ignore[override]
        cls, edges: Any, weight: Any, shape: torch.Size, batch: Tensor | None
    ) -> "Snapshots":
        """From an adjacency [..., N, N], or from shared edges with weights [..., E] or none."""
        *lead, size, _ = shape
        edges, weight = snapshot_edges(edges, weight, size)
        shared = Graph.read(edges, None, size, batch)
        ends, count = shared.edge_index.long(), math.prod(lead)
        if weight is not None:
            weight = by_snapshot("the graph", as_tensor("edge_weight", weight), lead, 1)
        snapshot = torch.arange(count, device=ends.device).unsqueeze(1)
        ends = (ends.unsqueeze(1) + size * snapshot).flatten(1)
        groups = ends.new_zeros(size) if shared.batch is None else shared.batch.to(ends.device)
        whole = Graph.read(ends, weight, count * size, (groups * count + snapshot).flatten())
        return cls(*whole.tensors[:2], whole.num_nodes, whole.batch, origin=shared)

    def check_values(self, signed: bool = False) -> None:
        super().check_values(signed)
        self.check_weights(signed)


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
