"""Training batches in one form, whatever form the DataLoader gave."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import Data
from torch_geometric.utils import subgraph

from pyg_glct.denoising.shapes import channels_as_snapshots, read_channels
from pyg_glct.graph.devices import HOST, has_float64
from pyg_glct.graph.graph import Graph


@dataclass(frozen=True)
class SignalBatch:
    """Either S snapshots of one graph, or a PyG Batch of several graphs, for which S is 1."""

    signals: Tensor  # [S, nodes, C]
    targets: Tensor | None  # [S, nodes, C]
    graph: Graph
    basis: Tensor | None = None
    scored: Tensor | bool = True  # or [nodes, 1]

    @classmethod
    def read(cls, batch: Any, graph: Graph | None) -> "SignalBatch":
        """`graph` is the denoiser's own, on the batch's device."""
        if isinstance(batch, Data):
            return cls._read_data(batch, graph)
        parts = [batch] if isinstance(batch, Tensor) else batch
        if not isinstance(parts, list | tuple) or len(parts) not in (1, 2):
            raise TypeError(
                "A batch must be a tensor of snapshots, a pair (noisy, clean) or a PyG Batch, but "
                f"got {type(batch).__name__}."
            )
        if graph is None:
            raise ValueError(
                "These batches hold no graph. Pass edge_index to GLCTDenoiser, or use "
                "SnapshotDataModule."
            )
        signals, *targets = (read_channels("batch", part) for part in parts)
        if targets and targets[0].shape != signals.shape:
            raise ValueError(
                f"A batch has signals of shape {list(parts[0].shape)} and targets of shape "
                f"{list(parts[1].shape)}. The targets are the clean signals: drop any labels."
            )
        found = cls(signals, targets[0] if targets else None, graph)
        found.check_size(graph.num_nodes)
        return found

    @classmethod
    def _read_data(cls, data: Data, own: Graph | None) -> "SignalBatch":
        """A `y` of another size than `x` cannot be its clean signal, and is left out."""
        edges = data.edge_index if data.edge_index is not None else data.get("adj_t")
        if data.x is None or edges is None:
            raise ValueError("Each snapshot needs 'x' and 'edge_index'; 'y' is its clean signal.")
        signals, y = _as_snapshot(data.x), data.y
        is_signal = isinstance(y, Tensor) and y.numel() == signals.numel() and y.dim() > 0
        targets = _as_snapshot(y) if is_signal and len(y) == len(data.x) else None
        graph = Graph.read(edges, _weights_of(data, own), len(data.x), data.batch)
        scored: Tensor | bool = True
        if "input_id" in data and "batch_size" in data:
            # Of a sampled neighbourhood, only the seeds have their neighbours. They come first.
            scored = torch.arange(len(data.x), device=signals.device)[:, None] < data["batch_size"]
        return cls(signals, targets, graph, data.get("eigenbasis"), scored)

    def check_size(self, num_nodes: int | None) -> None:
        if num_nodes is not None and any(size != num_nodes for size in self._sizes):
            raise ValueError(
                f"The denoiser has num_nodes={num_nodes}, but a batch has snapshots of "
                f"{sorted(set(self._sizes))} nodes. Set num_nodes to the data's, or to None if "
                "its PyG snapshots differ in size or are parts of one graph."
            )

    @property
    def _sizes(self) -> list[int]:
        batch = self.graph.batch
        if batch is None:
            return [self.signals.size(1)] * len(self.signals)
        return batch.bincount().tolist()

    def __len__(self) -> int:
        return len(self._sizes)

    def without_targets(self) -> "SignalBatch":
        return replace(self, targets=None)

    def as_one_channel(self) -> "SignalBatch":
        """Each channel as a snapshot of its own."""
        targets = None if self.targets is None else channels_as_snapshots(self.targets)
        return replace(self, signals=channels_as_snapshots(self.signals), targets=targets)

    def to(self, device: torch.device) -> "SignalBatch":
        """The signals and their graph."""
        if self.signals.device == device:
            return self
        signals = self.signals if has_float64(device) else self.signals.float()
        return SignalBatch(signals.to(device), None, self.graph.on(device), self.basis)

    def by_graph(self) -> list["SignalBatch"]:
        """Each graph of a PyG Batch by itself, on the host."""
        graph, signals = self.graph.to(HOST), self.signals.cpu()
        targets = None if self.targets is None else self.targets.cpu()
        if self.graph.batch is None or len(self) == 1:
            basis = None if self.basis is None else self.basis.cpu()
            return [SignalBatch(signals, targets, graph, basis)]
        batch, parts = self.graph.batch.cpu(), []
        for number in batch.unique():
            nodes = batch == number
            edges = subgraph(nodes, graph.edge_index.long(), graph.edge_weight, relabel_nodes=True)
            clean = None if targets is None else targets[:, nodes]
            parts.append(
                SignalBatch(signals[:, nodes], clean, Graph(edges[0], edges[1], int(nodes.sum())))
            )
        return parts

    def white_noise(self, key: tuple[int, ...], rank: int, world_size: int) -> Tensor:
        """Noise that depends only on `key` and on each snapshot's place in the global batch.

        So a resumed run, and a run on any number of processes, draw what one long run would.
        """
        channels, parts = self.signals.size(-1), []
        for place, size in enumerate(self._sizes):
            generator = np.random.default_rng([*key, rank + place * world_size])
            parts.append(generator.standard_normal((channels, size)).T)
        return torch.from_numpy(np.concatenate(parts)).reshape(self.signals.shape)


def _as_snapshot(features: Tensor) -> Tensor:
    return read_channels("batch", features.reshape(1, len(features), -1))


def _weights_of(data: Data, own: Graph | None) -> Tensor | None:
    """torch_geometric_temporal keeps weights under `edge_attr`, as [E]. Features are [E, D]."""
    if data.edge_weight is not None or data.edge_attr is None:
        return data.edge_weight
    if data.edge_attr.dim() != 1:
        reason = "it holds features, not one weight per edge"
    elif own is not None and own.edge_weight is None:
        reason = "the denoiser's own graph has no weights"
    else:
        return data.edge_attr
    warnings.warn(
        f"'edge_attr' is not used, because {reason}. To weight the edges, set 'edge_weight'.",
        stacklevel=2,
    )
    return None
