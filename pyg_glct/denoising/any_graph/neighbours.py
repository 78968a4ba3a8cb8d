"""What the network needs of a graph. It is worked out once, and kept in the package's cache."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from pyg_glct.graph.devices import HOST
from pyg_glct.graph.graph import FixedGraph, Graph
from pyg_glct.graph.pieces import simple_weights
from pyg_glct.observation.sparse_map import SparseMap
from pyg_glct.spectral.recognition import cached_for

NODE_TRAITS = 5
TYPICAL_NEIGHBOURS = 6  # the traits are centred on a node with this many
# Degrees further apart than this factor count as that far apart, so that the traits stay bounded.
MAX_DEGREE_RATIO = 1e4


@dataclass(frozen=True)
class Edges:
    """Each undirected edge once, for priors on the difference across it."""

    difference: SparseMap  # from the nodes to the edges
    total: SparseMap  # the sum of each edge's two ends
    weight: Tensor  # [E, 1], over the geometric mean of its ends' degrees

    @classmethod
    def of(cls, weights: scipy.sparse.csr_array, like: Tensor) -> "Edges":
        entries, root_degree = weights.tocoo(copy=False), np.sqrt(weights.sum(axis=1))
        once = entries.row < entries.col
        ends = np.stack([entries.row[once], entries.col[once]], axis=1)
        weight = entries.data[once] / root_degree[ends[:, 0]] / root_degree[ends[:, 1]]
        signs = np.tile(np.array([1, -1], np.float32), len(ends))
        arrays = signs, ends.ravel(), np.arange(0, ends.size + 1, 2, dtype=weights.indptr.dtype)
        difference = SparseMap.of(
            scipy.sparse.csr_array(arrays, (len(ends), len(root_degree))), like
        )
        return cls(difference, difference.abs(), _tensor(weight[:, None], like))

    def laplacian(self, x: Tensor, weight: Tensor) -> Tensor:
        """Lx, for the Laplacian L with these weights [*, E, C] on the edges."""
        return self.difference.transposed(weight * self.difference(x))

    @property
    def tensors(self) -> tuple[Tensor, ...]:
        return *self.difference.tensors, *self.total.tensors, self.weight


@dataclass(frozen=True)
class Neighbours:
    """An edge counts in both directions and by its absolute weight. Self-loops do not count."""

    average: SparseMap  # the weighted mean of a node's neighbours, or its own value if it has none
    traits: Tensor  # [N, NODE_TRAITS], which describe a node's surroundings
    degree: Tensor  # [N, 1], over the mean degree in its graph
    noise_gain: Tensor  # [N, 1], the deviation of white noise less its average
    simplified: Graph | None  # the graph as it counts here, if the caller's differs from that
    edges: Edges | None  # if they were asked for

    @classmethod
    def find(cls, graph: Graph, like: Tensor, with_edges: bool) -> "Neighbours":
        """For signals of the dtype and device of `like`."""
        options = "neighbours", with_edges, like.dtype, like.device
        return cached_for(graph, options, lambda: cls._build(graph, like, with_edges))

    @classmethod
    def _build(cls, graph: Graph, like: Tensor, with_edges: bool) -> "Neighbours":
        graph = graph.on(HOST)
        graph.check_values(signed=True)
        weights, is_unchanged = simple_weights(graph)
        simplified = None if is_unchanged else _as_graph(weights, graph, like)
        edges = Edges.of(weights, like) if with_edges else None
        degree, count = weights.sum(axis=1), np.diff(weights.indptr)
        is_isolated = count == 0
        if is_isolated.any():
            weights = weights + scipy.sparse.diags(is_isolated.astype(np.float64))

        def with_values(values: np.ndarray) -> scipy.sparse.csr_array:
            return scipy.sparse.csr_array((values, weights.indices, weights.indptr), weights.shape)

        # The weights are symmetric, so the transposed average has its entries in the same places.
        divisor = degree + is_isolated
        average = with_values(weights.data / divisor.repeat(np.diff(weights.indptr)))
        transposed = with_values(weights.data / divisor[weights.indices])
        concentration = with_values(average.data**2).sum(axis=1)
        nearby_degree = average @ divisor
        traits = [
            np.log(concentration * TYPICAL_NEIGHBOURS),
            np.log(average @ concentration * TYPICAL_NEIGHBOURS),
            np.log(count.clip(min=1) / TYPICAL_NEIGHBOURS),
            np.log((degree / nearby_degree).clip(1 / MAX_DEGREE_RATIO, MAX_DEGREE_RATIO)) / 2,
            is_isolated,
        ]
        columns = traits, [_over_graph_mean(degree, graph)], [np.sqrt(1 + concentration)]
        trait, relative, gain = (_tensor(np.stack(group, axis=1), like) for group in columns)
        return cls(
            SparseMap.of(average, like, transposed), trait, relative, gain, simplified, edges
        )

    @property
    def tensors(self) -> list[Tensor | None]:
        parts = self.average, self.simplified, self.edges
        held = [tensor for part in parts if part is not None for tensor in part.tensors]
        return [self.traits, self.degree, self.noise_gain, *held]


def _as_graph(weights: scipy.sparse.csr_array, graph: Graph, like: Tensor) -> Graph:
    entries = weights.tocoo()
    edge_index = torch.from_numpy(np.stack([entries.row, entries.col])).long().to(like.device)
    batch = None if graph.batch is None else graph.batch.to(like.device, copy=True)
    return FixedGraph(edge_index, _tensor(entries.data.copy(), like), graph.num_nodes, batch)


def _over_graph_mean(degree: np.ndarray, graph: Graph) -> np.ndarray:
    owner = np.zeros(len(degree), int) if graph.batch is None else graph.batch.numpy()
    mean = (np.bincount(owner, degree) / np.bincount(owner).clip(min=1))[owner]
    return (degree / np.where(mean > 0, mean, 1)).clip(1 / MAX_DEGREE_RATIO, MAX_DEGREE_RATIO)


def _tensor(values: np.ndarray, like: Tensor) -> Tensor:
    return torch.from_numpy(values).to(like.dtype).to(like.device)
