"""Snapshots in one form, whatever form the caller or the DataLoader gave."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import torch
from torch import Tensor

from pyg_glct.denoising.shapes import channels_as_snapshots
from pyg_glct.graph.devices import HOST
from pyg_glct.graph.graph import Graph
from pyg_glct.observation.observation import Observation


@dataclass(frozen=True)
class SignalBatch:
    """Either S snapshots of one graph, or a PyG Batch of several graphs, for which S is 1."""

    signals: Tensor  # [S, readings, C], or [S, nodes, C] if they are clean
    targets: Tensor | None  # [S, nodes, C]
    graph: Graph
    basis: Tensor | None = None
    scored: Tensor | None = None  # [nodes, 1], if a loss is to count only some nodes
    observation: Observation = field(default_factory=Observation)
    # Training needs the model's own estimate, without what validation has since made it hold back.
    as_trained: bool = False

    @property
    def channels(self) -> int:
        return self.signals.size(-1)

    @cached_property
    def sizes(self) -> list[int]:
        """The number of nodes in each snapshot."""
        batch = self.graph.batch
        if batch is None:
            return [self.graph.num_nodes] * len(self.signals)
        return batch.bincount().tolist() * len(self.signals)

    def __len__(self) -> int:
        return len(self.sizes)

    def check_size(self, num_nodes: int | None) -> None:
        if num_nodes is not None and any(size != num_nodes for size in self.sizes):
            raise ValueError(
                f"The denoiser has num_nodes={num_nodes}, but a batch has snapshots of "
                f"{sorted(set(self.sizes))} nodes. Set num_nodes to the data's, or to None if "
                "its PyG snapshots differ in size or are parts of one graph."
            )

    def without_targets(self) -> "SignalBatch":
        return replace(self, targets=None)

    def as_one_channel(self) -> "SignalBatch":
        """Each channel as a snapshot of its own."""
        targets = None if self.targets is None else channels_as_snapshots(self.targets)
        return replace(self, signals=channels_as_snapshots(self.signals), targets=targets)

    def channel(self, place: int) -> "SignalBatch":
        observation = self.observation
        if (noise := observation.noise) is not None and noise.std.size(1) > 1:
            observation = replace(observation, noise=replace(noise, std=noise.std[:, [place]]))
        signals = self.signals[..., place, None]
        return replace(self, signals=signals, targets=None, observation=observation)

    def rows(self, chosen: slice) -> "SignalBatch":
        targets = None if self.targets is None else self.targets[chosen]
        return replace(self, signals=self.signals[chosen], targets=targets)

    def spaced_rows(self, most: int) -> slice:
        """Evenly spaced snapshots with about this many values, or else the first one."""
        return slice(None, None, max(1, self.signals.numel() // most))

    def on_host(self) -> "SignalBatch":
        signals, targets, basis, scored = (
            None if tensor is None else tensor.detach().cpu()
            for tensor in (self.signals, self.targets, self.basis, self.scored)
        )
        graph = self.graph if self.graph.edge_index.is_cpu else self.graph.on(HOST)
        assert signals is not None
        return SignalBatch(signals, targets, graph, basis, scored, self.observation)

    def by_graph(self) -> list["SignalBatch"]:
        """Each graph of a PyG Batch by itself, on the host."""
        whole = self.on_host()
        if whole.graph.batch is None or len(self) == 1:
            return [replace(whole, graph=whole.graph.to(HOST))]
        parts, readings = [], whole.signals.chunk(len(self), dim=1)
        for number, (nodes, graph) in enumerate(graphs_of(whole.graph)):
            is_on_nodes = whole.signals.size(1) == whole.graph.num_nodes
            signals = whole.signals[:, nodes] if is_on_nodes else readings[number]
            targets = None if whole.targets is None else whole.targets[:, nodes]
            scored = None if whole.scored is None else whole.scored[nodes]
            parts.append(SignalBatch(signals, targets, graph, None, scored, self.observation))
        return [part for part in parts if part.graph.num_nodes]


def graphs_of(graph: Graph, chosen: list[int] | None = None) -> Iterator[tuple[Tensor, Graph]]:
    """The nodes and the edges of each graph in a batch, or of the chosen ones, in linear time."""
    assert graph.batch is not None
    batch, edges = graph.batch.long(), graph.edge_index.long()
    weight = None if graph.edge_weight is None else graph.edge_weight.detach()
    sizes, owner = batch.bincount(), batch[edges[0]]
    order = batch.argsort(stable=True)
    place = order.argsort() - (sizes.cumsum(dim=0) - sizes)[batch]  # of each node, in its graph
    node_groups = order.split(sizes.tolist())
    edge_groups = owner.argsort(stable=True).split(owner.bincount(minlength=len(sizes)).tolist())
    for number in range(len(sizes)) if chosen is None else chosen:
        nodes, own = node_groups[number], edge_groups[number]
        yield (
            nodes,
            Graph(place[edges[:, own]], None if weight is None else weight[own], len(nodes)),
        )


def place_in_graph(graph: Graph) -> Tensor:
    """0, 1, … within each graph of a PyG Batch, on the host."""
    nodes = torch.arange(graph.num_nodes)
    if graph.batch is None:
        return nodes
    sizes = graph.batch.cpu().bincount()
    return nodes - (sizes.cumsum(dim=0) - sizes).repeat_interleave(sizes)
