"""A pair of node types, read as one directed graph that lists one type after the other."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad
from torch_geometric.typing import SparseTensor

from pyg_glct.graph.adj_t import is_adj_t
from pyg_glct.graph.checks import check_features
from pyg_glct.graph.forms import HOLDS_WEIGHTS, as_tensor, matrix_entries, read_indices
from pyg_glct.graph.numeric import as_dense
from pyg_glct.graph.tracing import has_values


class Pair(NamedTuple):
    """The features of the nodes that the first and the second row of `edge_index` count."""

    first: Tensor
    second: Tensor

    @classmethod
    def read(cls, x: Sequence[Any]) -> "Pair":
        if len(x) != 2 or x[0] is None or x[1] is None:
            raise ValueError(
                "'x' must be one tensor, or a pair with the features of both node types. For a "
                "type that has none, pass zeros of shape [N, 1]."
            )
        for part in x:
            check_features(part)
        if x[0].shape[:-2] != x[1].shape[:-2]:
            raise ValueError(
                f"The pair 'x' has the shapes {list(x[0].shape)} and {list(x[1].shape)}. Give "
                "both the same leading axes."
            )
        return cls(as_dense(x[0]), as_dense(x[1]))

    @property
    def sizes(self) -> tuple[int, int]:
        return self.first.size(-2), self.second.size(-2)

    @property
    def channels(self) -> int | tuple[int, int]:
        first, second = self.first.size(-1), self.second.size(-1)
        return first if first == second else (first, second)

    def features(self) -> Tensor:
        """Zeros widen the narrower. Senders and receivers have their own Θ, so that is enough."""
        width = widest(self.channels)
        return torch.cat([pad(part, (0, width - part.size(-1))) for part in self], dim=-2)

    def edges(self, edges: Any, edge_weight: Any) -> tuple[Tensor, Any]:
        if is_adj_t(edges):
            self._check_adj_t(edges, edge_weight)
            entries, edge_weight = matrix_entries(edges)
            ends = entries.flip(0)
        else:
            ends = read_indices(edges).long()
        self._check_range(ends)
        return torch.stack([ends[0], ends[1] + self.sizes[0]]), edge_weight

    def batch(self, batch: Any) -> Tensor | None:
        if is_absent(batch):
            return None
        if isinstance(batch, (tuple, list)) and len(batch) == 2:
            parts = [as_tensor("batch", part) for part in batch if part is not None]
            if [part.shape for part in parts] == [(size,) for size in self.sizes]:
                return torch.cat(parts)
        raise ValueError(
            f"With a pair of node types, 'batch' must be a pair too, of the lengths {self.sizes}."
        )

    def _check_adj_t(self, adj_t: Any, edge_weight: Any) -> None:
        shape = list(adj_t.sizes() if isinstance(adj_t, SparseTensor) else adj_t.shape)
        if shape != list(self.sizes[::-1]):
            raise ValueError(
                f"A sparse 'adj_t' has a row for each target and a column for each source, so its "
                f"shape must be {list(self.sizes[::-1])}, but got {shape}."
            )
        if edge_weight is not None:
            raise ValueError(HOLDS_WEIGHTS)

    def _check_range(self, ends: Tensor) -> None:
        """Once the types are joined, a wrong index could pass for a node of the other type."""
        if not has_values(ends) or ends.numel() == 0:
            return
        lows, highs = torch.stack(ends.aminmax(dim=1)).cpu().tolist()
        for row, (low, high, size) in enumerate(zip(lows, highs, self.sizes, strict=True)):
            if low < 0 or high >= size:
                raise ValueError(
                    f"edge_index[{row}] has the index {low if low < 0 else high}, which is out of "
                    f"range for the {size} nodes of x[{row}]. Number each node type from 0, and "
                    "pass x as (sources, targets)."
                )


def widest(channels: int | tuple[int, int]) -> int:
    return max(channels) if isinstance(channels, tuple) else channels


def is_absent(argument: Any) -> bool:
    """`to_hetero` hands a missing argument on as a pair of None."""
    if isinstance(argument, (tuple, list)):
        return all(part is None for part in argument)
    return argument is None
