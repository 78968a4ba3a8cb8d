"""Snapshots in one form, whatever form the caller or the DataLoader gave."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import torch
from torch import Tensor
from torch_geometric.utils import subgraph

from pyg_glct.graph.devices import HOST
from pyg_glct.graph.graph import Graph, PerGraph
from pyg_glct.observation.observation import GaussianNoise, Noise, Observation

TINY_LEVEL = 1e-9  # of the readings' spread


@dataclass(frozen=True)
class GraphWithBasis(Graph):
    """A graph that brings the output of `AddEigenbasis`, which spares the linear filter its own."""

    basis: Tensor | None = None


@dataclass(frozen=True)
class SignalBatch:
    """Either S snapshots of one graph, or a PyG Batch of several graphs, for which S is 1."""

    signals: Tensor  # [S, readings, C], or [S, nodes, C] if they are clean
    graph: Graph
    observation: Observation = field(default_factory=Observation)
    targets: Tensor | None = None  # [S, nodes, C]
    scored: Tensor | None = None  # [nodes, 1], if a loss is to count only some nodes
    is_complex: bool = False  # if so, the channels are the parts that `to_parts` makes
    covariates: Tensor | None = None  # [nodes, P], in double precision on the host

    @property
    def inputs(self) -> tuple[Tensor, Graph, Observation]:
        """The arguments of a model."""
        return self.signals, self.graph, self.observation

    @property
    def channels(self) -> int:
        return self.signals.size(-1)

    @property
    def given_channels(self) -> int:
        return self.channels // (1 + self.is_complex)

    @property
    def level(self) -> Tensor:
        return self.observation.level(self.signals, self.graph)

    @cached_property
    def sizes(self) -> list[int]:
        """The number of nodes in each snapshot."""
        return sizes_of(self.graph) * len(self.signals)

    def __len__(self) -> int:
        return len(self.sizes)

    @classmethod
    def of(
        cls, signals: Tensor, targets: Tensor | None, graph: Graph, observation: Observation
    ) -> "SignalBatch":
        """From snapshots that may be complex."""
        is_complex = signals.is_complex() or (targets is not None and targets.is_complex())
        if is_complex:
            signals, targets = to_parts(signals), None if targets is None else to_parts(targets)
        return cls(signals, graph, observation, targets, is_complex=is_complex)

    def as_given(self, values: Tensor) -> Tensor:
        """Complex again, if the snapshots were."""
        return from_parts(values) if self.is_complex else values

    def with_noise(self, noise: Noise | None) -> "SignalBatch":
        return replace(self, observation=Observation(noise, self.observation.degradation))

    def with_exact_as_tiny(self) -> "SignalBatch":
        """A level of 0 becomes one that no result can show, since models divide by it."""
        if not self.observation.has_exact_readings:
            return self
        values = self.signals.detach().cpu().double().flatten(0, 1)
        size = (values - values.nanmean(dim=0)).abs().nanmean(dim=0)
        size = size.maximum(TINY_LEVEL**0.5 * values.abs().nanmean(dim=0))
        tiny = TINY_LEVEL * size.where(size > 0, TINY_LEVEL)
        observation = self.observation.map_levels(lambda std: std.where(std > 0, tiny))
        return replace(self, observation=observation)

    def without_targets(self) -> "SignalBatch":
        return replace(self, targets=None)

    def as_one_channel(self) -> "SignalBatch":
        """Each channel as a snapshot of its own."""
        targets = None if self.targets is None else channels_as_snapshots(self.targets)
        return replace(self, signals=channels_as_snapshots(self.signals), targets=targets)

    def rows(self, chosen: slice) -> "SignalBatch":
        targets = None if self.targets is None else self.targets[chosen]
        observation = self.observation.of_snapshots(chosen)
        return replace(self, signals=self.signals[chosen], observation=observation, targets=targets)

    def spaced_rows(self, most: int) -> slice:
        """Evenly spaced snapshots with about this many values, or else the first one."""
        return slice(None, None, max(1, self.signals.numel() // most))

    def thinned(self, most: int) -> "SignalBatch":
        return self.rows(self.spaced_rows(most))

    def on_host(self, detach: bool = True) -> "SignalBatch":
        targets, scored = (None if t is None else t.cpu() for t in (self.targets, self.scored))
        graph = self.graph if self.graph.edge_index.is_cpu else self.graph.on(HOST)
        signals = (self.signals.detach() if detach else self.signals).cpu()
        return replace(self, signals=signals, graph=graph, targets=targets, scored=scored)

    def by_graph(self) -> Iterator[tuple[Tensor | slice, "SignalBatch"]]:
        """The nodes of each graph that has any, and its snapshots alone."""
        size, per_graph = self.signals.size(1), PerGraph.of(self.graph.batch)
        is_on_nodes = size == self.graph.num_nodes
        readings = (per_graph if is_on_nodes else self.observation.per_reading(per_graph)).members()
        for rows, (nodes, graph) in zip(readings, graphs_of(self.graph), strict=True):

            def own_levels(std: Tensor, rows: Tensor | slice = rows) -> Tensor:
                own = rows.to(std.device) if isinstance(rows, Tensor) else rows
                return std[..., own, :] if std.size(-2) == size else std

            targets = None if self.targets is None else self.targets[:, nodes]
            scored = None if self.scored is None else self.scored[nodes]
            observation = self.observation.map_levels(own_levels)
            if graph.num_nodes:
                own = self.signals[:, rows], graph, observation, targets, scored
                yield nodes, SignalBatch(*own, self.is_complex, self._covariates_at(nodes))

    def one_by_one(self) -> Iterator[tuple[tuple[slice, Tensor | slice], "SignalBatch"]]:
        """Each snapshot of each graph alone, after its place in a result [S, nodes, C]."""
        for nodes, part in self.by_graph():
            for row in (slice(row, row + 1) for row in range(len(part.signals))):
                yield (row, nodes), part.rows(row)

    def among(self, nodes: Tensor) -> "SignalBatch":
        """Direct readings of one graph, on these nodes and the edges between them."""
        graph, readings = self.graph, self.signals[:, nodes]
        chosen = nodes.to(graph.edge_index.device)
        edges, weight = subgraph(
            chosen, graph.edge_index.long(), graph.edge_weight, True, graph.num_nodes
        )
        observation = Observation(GaussianNoise(self.level.expand_as(self.signals)[:, nodes]))
        part = SignalBatch(readings, Graph(edges, weight, len(nodes)), observation)
        return replace(part, covariates=self._covariates_at(nodes))

    def _covariates_at(self, nodes: Tensor | slice) -> Tensor | None:
        if self.covariates is None:
            return None
        return self.covariates[nodes.cpu() if isinstance(nodes, Tensor) else nodes]


def to_parts(values: Tensor) -> Tensor:
    """[..., C] → [..., 2 C]: each channel's real and imaginary part, times √2.

    So each part has the level of the complex noise, and their mean square is that of the values.
    """
    values = values.to(torch.promote_types(values.dtype, torch.complex64))
    parts = torch.view_as_real(values.resolve_conj()).masked_fill(
        values.isnan()[..., None], math.nan
    )
    return math.sqrt(2) * parts.flatten(-2)


def from_parts(parts: Tensor) -> Tensor:
    return torch.complex(parts[..., 0::2], parts[..., 1::2]) / math.sqrt(2)


def sizes_of(graph: Graph) -> list[int]:
    return [graph.num_nodes] if graph.batch is None else graph.batch.bincount().tolist()


def channels_as_snapshots(signals: Tensor) -> Tensor:
    """[T, N, C] → [T C, N, 1]."""
    return signals.mT.flatten(0, 1).unsqueeze(-1)


def graphs_of(graph: Graph) -> Iterator[tuple[Tensor | slice, Graph]]:
    """The nodes and the edges of each graph in a batch, in linear time and without gradients."""
    weight = None if graph.edge_weight is None else graph.edge_weight.detach()
    per_graph, edges = PerGraph.of(graph.batch), graph.edge_index
    if per_graph.batch is None or per_graph.count == 1:
        yield slice(None), replace(graph, edge_weight=weight, batch=None)
        return
    batch, sizes = per_graph.batch, per_graph.batch.bincount()
    place = batch.argsort(stable=True).argsort() - (sizes.cumsum(dim=0) - sizes)[batch]
    per_edge = PerGraph(batch[edges[0]], per_graph.count)
    for nodes, own in zip(per_graph.members(), per_edge.members(), strict=True):
        weights = None if weight is None else weight[own]
        yield nodes, Graph(place[edges[:, own]], weights, len(batch[nodes]))
