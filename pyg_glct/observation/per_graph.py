"""Sums and means over the nodes of each graph in a batch."""

from dataclasses import dataclass

import torch
from torch import Tensor


@dataclass(frozen=True)
class PerGraph:
    """Reduces values [*, N, C] to [*, graphs, C], and spreads those back over the nodes."""

    batch: Tensor | None = None  # [N], the graph of each node, or None for one graph
    count: int = 1

    @classmethod
    def of(cls, batch: Tensor | None) -> "PerGraph":
        if batch is None or batch.numel() == 0:
            return cls()
        return cls(batch.long(), int(batch.max()) + 1)

    def sum(self, values: Tensor) -> Tensor:
        if self.batch is None:
            return values.sum(dim=-2, keepdim=True)
        if values.size(-1) == 1:  # torch adds single numbers many times faster than short rows
            totals = values.new_zeros(*values.shape[:-2], self.count)
            return totals.index_add(-1, self.batch, values.squeeze(-1)).unsqueeze(-1)
        totals = values.new_zeros(*values.shape[:-2], self.count, values.size(-1))
        return totals.index_add(-2, self.batch, values)

    def mean(self, values: Tensor, weight: Tensor | None = None) -> Tensor:
        """It is 0 for a graph that has no weight."""
        if weight is None:
            return self.sum(values) / self.sizes(values)
        total = self.sum(weight)
        return self.sum(weight * values) / torch.where(total > 0, total, 1)

    def sizes(self, like: Tensor) -> Tensor:
        """The nodes of each graph, as [graphs, 1]. An empty graph counts as having one."""
        return self.sum(like.new_ones(like.size(-2), 1)).clamp(min=1)

    def spread(self, values: Tensor) -> Tensor:
        """Each graph's value at its nodes, in a shape that broadcasts to [*, N, C]."""
        if self.batch is None:
            return values
        if values.size(-1) == 1:
            return values.squeeze(-1).index_select(-1, self.batch).unsqueeze(-1)
        return values.index_select(-2, self.batch)
