"""A sample of the training data, from which a denoiser is calibrated."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import torch

from pyg_glct.denoising.batch import SignalBatch
from pyg_glct.graph.graph import Graph


@dataclass(frozen=True)
class Sample:
    items: list[SignalBatch]  # each of one graph, on the host
    is_pyg: bool  # whether the data bring their own edges
    has_y: bool  # whether they have a `y`, be it a clean signal or not
    is_part: bool  # whether a sampler cut them from a larger graph

    @property
    def channels(self) -> int:
        return self.items[0].signals.size(-1)

    @property
    def num_snapshots(self) -> int:
        return sum(len(item.signals) for item in self.items)

    @property
    def has_targets(self) -> bool:
        return all(item.targets is not None for item in self.items)

    @cached_property
    def shared_graph(self) -> Graph | None:
        graphs = [item.graph for item in self.items]
        is_fixed = not self.is_pyg or len({graph.fingerprint() for graph in graphs}) == 1
        return graphs[0] if is_fixed and not self.is_part else None

    def without_targets(self) -> "Sample":
        return replace(self, items=[item.without_targets() for item in self.items])

    def stacks(self, most: int) -> list[SignalBatch]:
        """All signals as one batch if they share a graph, and otherwise some evenly spaced ones."""
        if self.shared_graph is None:
            return self.items[:: math.ceil(len(self.items) / most)]
        signals = torch.cat([item.signals for item in self.items])
        clean = [item.targets for item in self.items if item.targets is not None]
        targets = torch.cat(clean) if self.has_targets else None
        return [replace(self.items[0], signals=signals, targets=targets)]
