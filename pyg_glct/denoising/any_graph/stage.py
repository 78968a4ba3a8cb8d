"""What changes the hidden features: a stage within a few hops, and a summary of the graph."""

import torch
from torch import Tensor, nn

from pyg_glct.graph.graph import Graph, PerGraph
from pyg_glct.nn.network import GatedStage

TILE_ROWS = 4096  # so many nodes' features stay in the processor's cache


class TiledStage(GatedStage):
    """A stage whose gate is a sigmoid, which is faster than tanh and learns as well.

    Without gradients it changes its input in place, a tile of nodes at a time, which saves both
    time and memory.
    """

    def forward(self, hidden: Tensor, graph: Graph) -> Tensor:
        rows = hidden.flatten(0, -2)
        near = rows if self.conv is None else self.conv(hidden, graph).flatten(0, -2)
        if torch.is_grad_enabled() or not hidden.is_cpu:
            return (rows + self._change(rows, near)).view_as(hidden)
        for own, nearby in zip(rows.split(TILE_ROWS), near.split(TILE_ROWS), strict=True):
            own += self._change(own, nearby)
        return rows.view_as(hidden)

    def _change(self, own: Tensor, near: Tensor) -> Tensor:
        mixed = self.own(own)
        if self.filtered is not None:
            mixed = mixed.add_(self.filtered(near))
        return self.out(nn.functional.glu(mixed))


class GraphContext(nn.Module):
    """Tells each node the mean and the size of every feature over its graph."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.summary = nn.Sequential(
            nn.Linear(2 * width, 2 * width), nn.GLU(), nn.Linear(width, width)
        )

    def forward(self, hidden: Tensor, per_graph: PerGraph) -> Tensor:
        size = (_mean_square(hidden, per_graph) + 0.01).log() / 2
        summary = self.summary(torch.cat([per_graph.mean(hidden), size], dim=-1))
        return added(hidden, per_graph.spread(summary))


def _mean_square(hidden: Tensor, per_graph: PerGraph) -> Tensor:
    if per_graph.batch is not None:
        return per_graph.mean(hidden.square())
    sums = [per_graph.sum(tile.square()) for tile in hidden.split(TILE_ROWS, dim=-2)]
    return torch.stack(sums).sum(dim=0) / hidden.size(-2)


def added(hidden: Tensor, change: Tensor) -> Tensor:
    """In place where no gradient needs the old values, since fresh memory is slow to touch."""
    return hidden + change if torch.is_grad_enabled() else hidden.add_(change)
