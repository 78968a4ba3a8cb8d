"""Larger undirected graphs that stand for another kind of graph, such as a directed one.

Every solver takes them as it takes any other graph, so none needs a case of its own.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import torch
from torch import Tensor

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

    @property
    def derived(self) -> dict[Hashable, Any] | None:
        kept = self.origin.derived
        return None if kept is None else kept.setdefault("cover", {})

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
