"""A sample of the training data, from which a fit is planned and a denoiser is calibrated."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from pyg_glct.graph.graph import Graph
from pyg_glct.observation.batch import SignalBatch
from pyg_glct.observation.degradation import Degradation
from pyg_glct.observation.observation import Noise

MAX_GRAPHS = 64  # of those that differ, to measure the noise and the errors on
PROBE_VALUES = 2**17  # readings on which a model is tried
UNIT_ERROR = 1e-3  # a vector whose length is this close to 1 was rounded from a unit vector


@dataclass(frozen=True)
class Sample:
    items: list[SignalBatch]  # each of one graph, on the host
    is_pyg: bool = False  # whether the data bring their own edges
    has_y: bool = False  # whether they have a `y`, be it a clean signal or not
    is_part: bool = False  # whether a sampler cut them from a larger graph
    whole: "Sample | None" = None  # the snapshots that they were cut from, if those are at hand
    whole_graph: Graph | None = None  # and the one graph of those, if they have one

    @property
    def channels(self) -> int:
        return self.items[0].channels

    @property
    def degradation(self) -> Degradation | None:
        return self.items[0].observation.degradation

    @property
    def num_snapshots(self) -> int:
        return sum(len(item.signals) for item in self.items)

    @property
    def has_targets(self) -> bool:
        return all(item.targets is not None for item in self.items)

    @property
    def has_gaps(self) -> bool:
        return any(item.signals.isnan().any() for item in self.items)

    @property
    def holds_directions(self) -> bool:
        """Whether both the readings and their targets are unit vectors, such as normals."""
        parts = (part for item in self.items for part in (item.signals, item.targets))
        return self.channels > 1 and all(
            part is not None and bool(((part.float().norm(dim=-1) - 1).abs() < UNIT_ERROR).all())
            for part in parts
        )

    @cached_property
    def shared_graph(self) -> Graph | None:
        graphs = [item.graph for item in self.items]
        is_fixed = not self.is_pyg or len({graph.fingerprint() for graph in graphs}) == 1
        return graphs[0] if is_fixed and not self.is_part else None

    def map(self, change: Callable[[SignalBatch], SignalBatch]) -> "Sample":
        whole = self.whole and self.whole.map(change)
        return replace(self, items=[change(item) for item in self.items], whole=whole)

    def without_targets(self) -> "Sample":
        return self.map(SignalBatch.without_targets)

    def stacks(self) -> list[SignalBatch]:
        """All signals as one batch if they share a graph, and otherwise some evenly spaced ones."""
        if self.shared_graph is None:
            return self.items[:: math.ceil(len(self.items) / MAX_GRAPHS)]
        signals = torch.cat([item.signals for item in self.items])
        clean = [item.targets for item in self.items if item.targets is not None]
        targets = torch.cat(clean) if self.has_targets else None
        return [replace(self.items[0], signals=signals, targets=targets)]

    def whole_snapshots(self, noise: Noise | None) -> list[SignalBatch]:
        """The `stacks` under this noise, before any cutting, which would hide their baselines."""
        return [stack.with_noise(noise) for stack in (self.whole or self).stacks()]

    def probes(self) -> list[SignalBatch]:
        """Evenly spaced snapshots, to try a model on."""
        stacks = self.stacks()
        return [stack.thinned(PROBE_VALUES // len(stacks)) for stack in stacks]

    def cleanest(self, size: int) -> Tensor:
        """The targets if there are any, and otherwise the signals, as [T, size, C]."""
        signals = (item.signals if item.targets is None else item.targets for item in self.items)
        return torch.cat([part.reshape(-1, size, self.channels) for part in signals]).double()

    def paired_readings(self) -> tuple[Tensor, Tensor]:
        """All readings, and what they would be without noise, as two of [rows, C]."""
        pairs = [
            torch.stack([item.signals.double(), item.observation.degrade(item.targets.double())])
            for item in self.items
            if item.targets is not None
        ]
        readings, exact = torch.cat([pair.flatten(1, 2) for pair in pairs], dim=1)
        return readings, exact
