"""Snapshots of a large graph, cut into parts that fit in a step."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor
from torch.utils.data import Dataset
from torch_geometric.data import Data

from pyg_glct.denoising.pyg_data import scored_nodes
from pyg_glct.denoising.reading import Reader
from pyg_glct.graph.graph import Graph
from pyg_glct.graph.parts import split_graph
from pyg_glct.observation.batch import SignalBatch


class GraphParts(Dataset):
    """The parts of each snapshot in turn, as `Data`. Snapshots of one graph are cut alike."""

    def __init__(self, snapshots: Any, whole: Graph | None, size: int, seed: int) -> None:
        self.whole = whole  # the graph of snapshots that bring none
        self.items: list[tuple[SignalBatch, dict[str, Tensor], Tensor, Graph]] = []
        last, parts = None, []
        for snapshot, masks in self._read(snapshots):
            key = b"" if self.whole else snapshot.graph.fingerprint()
            if key != last:
                snapshot.graph.check_values()
                last, parts = key, split_graph(snapshot.graph, size, seed)
            self.items += [(snapshot, masks, nodes, graph) for nodes, graph in parts]

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, index: int) -> Data:
        snapshot, masks, nodes, graph = self.items[index]
        y = None if snapshot.targets is None else snapshot.as_given(snapshot.targets[0, nodes])
        own = {name: mask[nodes] for name, mask in masks.items()}
        x = snapshot.as_given(snapshot.signals[0, nodes])
        return Data(x, graph.edge_index, y=y, edge_weight=graph.edge_weight, **own)

    def snapshots_of(self, places: Iterable[int]) -> list[SignalBatch]:
        """The whole snapshots that these parts belong to, in which only their nodes are scored."""
        found: dict[int, tuple[SignalBatch, Tensor]] = {}
        for snapshot, _, nodes, _ in map(self.items.__getitem__, places):
            if id(snapshot) not in found:
                found[id(snapshot)] = snapshot, torch.zeros(snapshot.graph.num_nodes, 1).bool()
            found[id(snapshot)][1][nodes] = True
        return [replace(snapshot, scored=scored) for snapshot, scored in found.values()]

    def _read(self, snapshots: Any) -> Iterable[tuple[SignalBatch, dict[str, Tensor]]]:
        """Each snapshot, and its masks of the nodes to train, validate and test on."""
        reader = Reader(self.whole)
        for item in map(snapshots.__getitem__, range(len(snapshots))):
            is_pyg = isinstance(item, Data)
            batch = reader.batch(item if is_pyg else [part[None] for part in item])
            parts = [part for _, part in batch.on_host().by_graph()]
            masks = {
                f"{stage}_mask": mask
                for stage in (("train", "val", "test") if is_pyg and len(parts) == 1 else ())
                if (mask := scored_nodes(item, stage, len(item.x))) is not None
            }
            yield from ((snapshot, masks) for snapshot in parts)
