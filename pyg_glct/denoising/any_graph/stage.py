"""What changes the hidden features: a stage within a few hops, and a summary of the graph."""

import torch
from torch import Tensor, nn

from pyg_glct.graph.graph import Graph
from pyg_glct.nn.network import GatedStage
from pyg_glct.observation.per_graph import PerGraph

TILE_ROWS = 2048  # so many nodes' features stay in the processor's cache


class TiledStage(GatedStage):
    """A stage whose gate is a sigmoid, which is faster than tanh and learns as well.

    Without gradients it gates a tile of nodes at a time, which saves both time and memory.
    """

    def forward(self, hidden: Tensor, graph: Graph) -> Tensor:
        rows = hidden.flatten(0, -2)
        near = rows if self.conv is None else self.conv(hidden, *graph.tensors).flatten(0, -2)
        if torch.is_grad_enabled() or not hidden.is_cpu:
            return self._gate(rows, near).view_as(hidden)
        out = torch.empty_like(rows)
        for tile, *inputs in zip(*(t.split(TILE_ROWS) for t in (out, rows, near)), strict=True):
            tile.copy_(self._gate(*inputs))
        return out.view_as(hidden)

    def _gate(self, own: Tensor, near: Tensor) -> Tensor:
        mixed = self.own(own)
        if self.filtered is not None:
            mixed = mixed.add_(self.filtered(near))
        return own + self.out(nn.functional.glu(mixed))


class GraphContext(nn.Module):
    """Tells each node the mean and the size of every feature over its graph."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.summary = nn.Sequential(
            nn.Linear(2 * width, 2 * width), nn.GLU(), nn.Linear(width, width)
        )

    def forward(self, hidden: Tensor, per_graph: PerGraph) -> Tensor:
        size = (per_graph.mean(hidden.square()) + 0.01).log() / 2
        summary = self.summary(torch.cat([per_graph.mean(hidden), size], dim=-1))
        return hidden + per_graph.spread(summary)
