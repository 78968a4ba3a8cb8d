"""What the network needs of a graph. It is worked out once, and kept in the package's cache."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from pyg_glct.graph.devices import HOST
from pyg_glct.graph.graph import Graph
from pyg_glct.observation.sparse_map import SparseMap
from pyg_glct.spectral.cache import cached
from pyg_glct.spectral.recognition import graph_key

NODE_TRAITS = 5
TYPICAL_NEIGHBOURS = 6  # the traits are centred on a node with this many
# Degrees further apart than this factor count as that far apart, so that the traits stay bounded.
MAX_DEGREE_RATIO = 1e4


@dataclass(frozen=True)
class Neighbours:
    """An edge counts in both directions and by its absolute weight. Self-loops do not count."""

    average: SparseMap  # the weighted mean of a node's neighbours, or its own value if it has none
    traits: Tensor  # [N, NODE_TRAITS], which describe a node's surroundings
    degree: Tensor  # [N, 1], over the mean degree in its graph
    noise_gain: Tensor  # [N, 1], the deviation of white noise less its average
    simplified: Graph | None  # the graph as it counts here, if the caller's differs from that

    @classmethod
    def find(cls, graph: Graph, like: Tensor) -> "Neighbours":
        """For signals of the dtype and device of `like`."""
        key = ("neighbours", graph_key(graph), like.dtype, like.device)
        return cached(key, lambda: cls._build(graph, like), layout=True)

    @classmethod
    def _build(cls, graph: Graph, like: Tensor) -> "Neighbours":
        graph.check_values(signed=True)
        weights, is_unchanged = _simple_weights(graph)
        degree, count = weights.sum(axis=1), np.diff(weights.indptr)
        is_isolated = count == 0
        simplified = None if is_unchanged else _as_graph(weights, graph, like)

        average = weights  # in place, for a large graph has little memory to spare
        average.data /= degree.repeat(count)
        concentration = average.power(2).sum(axis=1) + is_isolated
        nearby_degree = np.where(is_isolated, 1, average @ degree)
        traits = [
            np.log(concentration * TYPICAL_NEIGHBOURS),
            np.log((average @ concentration + is_isolated) * TYPICAL_NEIGHBOURS),
            np.log(count.clip(min=1) / TYPICAL_NEIGHBOURS),
            np.log((degree / nearby_degree).clip(1 / MAX_DEGREE_RATIO, MAX_DEGREE_RATIO)) / 2,
            is_isolated,
        ]
        if is_isolated.any():
            average = average + scipy.sparse.diags(is_isolated.astype(np.float64))
        columns = traits, [_over_graph_mean(degree, graph)], [np.sqrt(1 + concentration)]
        trait, relative, gain = (_tensor(np.stack(group, axis=1), like) for group in columns)
        return cls(SparseMap.of(average, like), trait, relative, gain, simplified)

    @property
    def tensors(self) -> tuple[Tensor | None, ...]:
        edges = () if self.simplified is None else self.simplified.tensors
        return *self.average.tensors, self.traits, self.degree, self.noise_gain, *edges


@dataclass(frozen=True)
class Edges:
    """Each undirected edge once, for priors on the difference across it."""

    difference: SparseMap  # from the nodes to the edges
    total: SparseMap  # the sum of each edge's two ends
    weight: Tensor  # [E, 1], over the geometric mean of its ends' degrees

    @classmethod
    def find(cls, graph: Graph, like: Tensor) -> "Edges":
        key = ("edges", graph_key(graph), like.dtype, like.device)
        return cached(key, lambda: cls._build(graph, like), layout=True)

    @classmethod
    def _build(cls, graph: Graph, like: Tensor) -> "Edges":
        weights = _simple_weights(graph)[0].tocoo()
        root_degree, once = np.sqrt(weights.sum(axis=1)), weights.row < weights.col
        ends = np.stack([weights.row[once], weights.col[once]], axis=1)
        weight = weights.data[once] / root_degree[ends[:, 0]] / root_degree[ends[:, 1]]
        signs = np.tile(np.float32([1, -1]), len(ends))
        arrays = signs, ends.ravel(), np.arange(0, ends.size + 1, 2)
        incidence = scipy.sparse.csr_array(arrays, (len(ends), graph.num_nodes))
        difference = SparseMap.of(incidence, like)
        return cls(difference, difference.abs(), _tensor(weight[:, None], like))

    def laplacian(self, x: Tensor, weight: Tensor) -> Tensor:
        """Lx, for the Laplacian L with these weights [*, E, C] on the edges."""
        return self.difference.transposed(weight * self.difference(x))

    @property
    def tensors(self) -> tuple[Tensor, ...]:
        return *self.difference.tensors, *self.total.tensors, self.weight


def _simple_weights(graph: Graph) -> tuple[scipy.sparse.csr_array, bool]:
    """The symmetric weight matrix, and whether it is the one that the caller gave."""
    graph, size = graph.to(HOST), graph.num_nodes
    source, target = graph.edge_index.numpy().astype(np.int32 if size < 2**31 else np.int64)
    given = graph.edge_weight
    value = np.ones(len(source)) if given is None else given.double().numpy()
    is_unchanged = bool((source != target).all() and (value >= 0).all())
    if not is_unchanged:
        value = np.abs(value) * (source != target)
    weights = scipy.sparse.csr_array((value, (source, target)), (size, size))
    weights.eliminate_zeros()
    mirror = weights.T.tocsr()
    parts = "indptr", "indices", "data"
    if all(np.array_equal(getattr(weights, part), getattr(mirror, part)) for part in parts):
        return weights, is_unchanged
    return (weights + mirror) / 2, False


def _as_graph(weights: scipy.sparse.csr_array, graph: Graph, like: Tensor) -> Graph:
    entries = weights.tocoo()
    edge_index = torch.from_numpy(np.stack([entries.row, entries.col])).long().to(like.device)
    batch = None if graph.batch is None else graph.batch.to(like.device, copy=True)
    return Graph(edge_index, _tensor(entries.data.copy(), like), graph.num_nodes, batch)


def _over_graph_mean(degree: np.ndarray, graph: Graph) -> np.ndarray:
    owner = np.zeros(len(degree), int) if graph.batch is None else graph.batch.cpu().numpy()
    mean = (np.bincount(owner, degree) / np.bincount(owner).clip(min=1))[owner]
    return (degree / np.where(mean > 0, mean, 1)).clip(1 / MAX_DEGREE_RATIO, MAX_DEGREE_RATIO)


def _tensor(values: np.ndarray, like: Tensor) -> Tensor:
    return torch.from_numpy(values).to(like.dtype).to(like.device)
