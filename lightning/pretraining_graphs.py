"""Made-up graphs of many kinds, on which the pretrained model learns."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import TypeAlias

import numpy as np
import scipy.sparse
from numpy.random import Generator
from scipy.spatial import Delaunay, KDTree

from pyg_glct import knn_graph
from pyg_glct.data.photographs import pixel_edges

Matrix: TypeAlias = scipy.sparse.csr_array


@dataclass(frozen=True)
class Site:
    """A graph, and what a signal on it may depend on."""

    weights: Matrix  # symmetric
    positions: np.ndarray | None = None  # [N, D], of about unit extent
    groups: np.ndarray | None = None  # [N], the community or the lane of each node

    def __len__(self) -> int:
        return self.weights.shape[0]

    @cached_property
    def average(self) -> Matrix:
        return row_means(self.weights)


def row_means(weights: Matrix) -> Matrix:
    """Each row sums to 1. A node without neighbours keeps its own value."""
    weights = Matrix(weights + scipy.sparse.diags(1.0 * (weights.sum(axis=1) == 0)))
    weights.data /= weights.sum(axis=1).repeat(np.diff(weights.indptr))
    return weights


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def from_edges(size: int, ends: np.ndarray, weight: np.ndarray | None = None) -> Matrix:
    weight = np.ones(len(ends[0])) if weight is None else weight
    weights = Matrix((weight * (ends[0] != ends[1]), tuple(ends)), (size, size), dtype=float)
    weights = weights.maximum(weights.T)
    weights.eliminate_zeros()
    return weights


def nearest_neighbours(positions: np.ndarray, rng: Generator) -> Matrix:
    kind = "gaussian" if rng.random() < 0.65 else "binary"
    ends, weight = knn_graph(positions, round(log_uniform(rng, 3, 16)), weights=kind)
    return from_edges(len(positions), ends.numpy(), weight.numpy())


@cache
def grid(height: int, width: int, diagonals: bool) -> Site:
    ends, positions = (
        pixel_edges(height, width).numpy(),
        np.indices((height, width)).reshape(2, -1).T,
    )
    if not diagonals:
        ends = ends[:, np.abs(positions[ends[0]] - positions[ends[1]]).sum(axis=1) == 1]
    return Site(from_edges(height * width, ends), positions / max(height, width))


def pixels(size: int, rng: Generator) -> Site:
    height = max(2, round(np.sqrt(size) * rng.uniform(0.7, 1)))
    return grid(height, max(2, size // height), rng.random() < 0.6)


def even_points(size: int, rng: Generator) -> Site:
    positions = rng.random((size, rng.choice([1, 2, 2, 2, 2, 2, 2, 3, 3, 5])))
    return Site(nearest_neighbours(positions, rng), positions)


def stations(size: int, rng: Generator) -> Site:
    """Points that crowd in some places, as sensors do in cities, and a few remote ones."""
    count = rng.integers(2, 16)
    town = rng.choice(count, size, p=rng.dirichlet(np.ones(count)))
    radius = log_uniform(rng, 0.03, 0.25) * rng.lognormal(0, 0.7, (count, 1))
    positions = rng.random((count, 2))[town] + radius[town] * rng.standard_normal((size, 2))
    is_remote = rng.random(size) < rng.choice([0, 0.03, 0.15])
    positions[is_remote] = rng.normal(0.5, 0.7, (is_remote.sum(), 2))
    return Site(nearest_neighbours(positions, rng), positions, town)


def triangles(size: int, rng: Generator) -> Site:
    positions = rng.random((size, 2))
    corners = Delaunay(positions).simplices
    ends = np.stack([corners.ravel(), np.roll(corners, 1, axis=1).ravel()])
    return Site(from_edges(size, np.unique(ends, axis=1)), positions)


def lanes(size: int, rng: Generator) -> Site:
    """Points along crossing lines, joined to all within a radius, and so to other lines too."""
    count = rng.integers(2, 10)
    lane, along = rng.integers(count, size=size), rng.random((size, 1))
    paths = rng.random((count, 2, 2))
    if rng.random() < 0.5:  # two lanes share each path
        paths = paths[np.arange(count) // 2]
    positions = along * paths[lane, 0] + (1 - along) * paths[lane, 1]
    tree, neighbours = KDTree(positions), min(round(log_uniform(rng, 4, 20)), size - 1)
    radius = np.median(tree.query(positions, [neighbours + 1])[0])
    ends = tree.query_pairs(radius, output_type="ndarray").T
    length = np.linalg.norm(positions[ends[0]] - positions[ends[1]], axis=1) / radius
    length += rng.uniform(0, 1) * (lane[ends[0]] != lane[ends[1]])
    weight = np.exp(-rng.uniform(1, 3) * length**2) * (length < 1)
    return Site(from_edges(size, ends, weight), positions, lane)


def communities(size: int, rng: Generator) -> Site:
    """Most edges stay within a group, some nodes are hubs, and some edges close triangles."""
    count = rng.integers(2, 9)
    group = rng.choice(count, size, p=rng.dirichlet(np.full(count, 3)))
    appeal = rng.pareto(rng.uniform(1.3, 4), size) + 0.3
    extra = round(size * log_uniform(rng, 0.2, 5))
    source = np.concatenate([np.arange(size), rng.choice(size, extra, p=appeal / appeal.sum())])
    target = rng.choice(size, len(source), p=appeal / appeal.sum())
    # Some nodes are far less loyal to their group than others.
    straying = log_uniform(rng, 0.03, 0.5) * rng.gamma(0.5, 2, size)
    stays = rng.random(len(source)) > straying[source]
    for label in np.unique(group):
        members, chosen = np.flatnonzero(group == label), stays & (group[source] == label)
        shares = appeal[members] / appeal[members].sum()
        target[chosen] = rng.choice(members, chosen.sum(), p=shares)
    closing = np.flatnonzero(rng.random(size) < rng.random())
    ends = np.concatenate([[source, target], [closing, target[target[closing]]]], axis=1)
    return Site(from_edges(size, np.unique(ends, axis=1)), groups=group)


def chain(size: int, rng: Generator) -> Site:
    nodes, reach = np.arange(size), rng.choice([1, 1, 1, 2, 3])
    ends = np.concatenate([[nodes[:-hop], nodes[hop:]] for hop in range(1, reach + 1)], axis=1)
    return Site(from_edges(size, ends), nodes[:, None] / size)


def tree(size: int, rng: Generator) -> Site:
    """Like pipes or molecules: branches, a few loops, and at times a few pieces."""
    nodes = np.arange(1, size)
    parents = (nodes - rng.geometric(log_uniform(rng, 0.02, 0.8), size - 1)).clip(min=0)
    starts = rng.integers(size, size=rng.integers(1 + size // 8))
    loops = starts, (starts - rng.integers(3, 12, len(starts))).clip(min=0)
    ends = np.unique(np.concatenate([[nodes, parents], loops], axis=1), axis=1)
    ends = ends[:, rng.random(ends.shape[1]) > rng.choice([0, 0, 0.1])]
    return Site(from_edges(size, ends, rng.lognormal(0, rng.choice([0, 1]), ends.shape[1])))


def complete(size: int, rng: Generator) -> Site:
    """Every pair is joined, as by a kernel of distance or by correlation."""
    positions = rng.random((min(size, 48), rng.integers(2, 4)))
    distance = np.linalg.norm(positions - positions[:, None], axis=-1)
    weights = np.exp(-((distance / log_uniform(rng, 0.15, 1)) ** rng.choice([1, 2])))
    np.fill_diagonal(weights, 0)
    return Site(Matrix(weights), positions)


# Each kind of graph, and its share.
KINDS = {
    even_points: 0.25,
    stations: 0.3,
    lanes: 0.1,
    communities: 0.14,
    pixels: 0.07,
    triangles: 0.03,
    chain: 0.04,
    tree: 0.04,
    complete: 0.03,
}
