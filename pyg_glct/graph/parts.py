"""Cuts a large graph into compact parts, to train on or to stand for their nodes."""

import numpy as np
import scipy.sparse
import torch
from scipy.sparse.csgraph import connected_components, dijkstra
from torch import Tensor

from pyg_glct.graph.graph import Graph

# A region is cut further once it has this many times the nodes asked for, as around a hub.
OVERSIZE = 3


def split_graph(graph: Graph, size: int, seed: int = 0) -> list[tuple[Tensor, Graph]]:
    """Each part's nodes, and the graph among them. Every node is in one part of about `size`.

    The edges between parts are dropped. The time is close to linear in the number of edges.
    """
    source, target = graph.edge_index.numpy()
    part = assign_parts(source, target, graph.num_nodes, size, np.random.default_rng(seed))
    nodes, node_counts = np.argsort(part, kind="stable"), np.bincount(part)
    place = np.empty_like(nodes)  # each node's number within its part
    place[nodes] = _ranks(node_counts)

    inner = np.flatnonzero(part[source] == part[target])
    owner = part[source[inner]]
    inner = inner[np.argsort(owner, kind="stable")]
    edge_counts = np.bincount(owner, minlength=len(node_counts))
    parts = []
    for members, edges in zip(
        _groups(nodes, node_counts), _groups(inner, edge_counts), strict=True
    ):
        edge_index = torch.from_numpy(np.stack([place[source[edges]], place[target[edges]]]))
        weight = None if graph.edge_weight is None else graph.edge_weight[edges]
        parts.append((torch.from_numpy(members), Graph(edge_index, weight, len(members))))
    return parts


def assign_parts(
    source: np.ndarray, target: np.ndarray, num_nodes: int, size: int, rng: np.random.Generator
) -> np.ndarray:
    """Each node joins the nearest of some random centres, and the parts are numbered at random."""
    ends = source.astype(np.int32), target.astype(np.int32)
    adjacency = scipy.sparse.csr_array((np.ones(len(source)), ends), (num_nodes, num_nodes))
    centres = rng.choice(num_nodes, max(1, num_nodes // size), replace=False)
    hops, _, region = dijkstra(
        adjacency, False, centres, return_predecessors=True, unweighted=True, min_only=True
    )
    if (unreached := region < 0).any():  # small components without a centre share one region
        region[unreached] = num_nodes
        hops[unreached] = connected_components(adjacency, directed=False)[1][unreached]

    order = np.lexsort((hops, region))
    counts = np.unique(region, return_counts=True)[1]
    is_first = _ranks(counts) % (OVERSIZE * size) == 0
    part = np.empty(num_nodes, dtype=np.int64)
    part[order] = rng.permutation(is_first.sum())[is_first.cumsum() - 1]
    return part


def _ranks(counts: np.ndarray) -> np.ndarray:
    """0, 1, … within each of consecutive groups of these sizes."""
    return np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)


def _groups(items: np.ndarray, counts: np.ndarray) -> list[np.ndarray]:
    return np.split(items, counts.cumsum()[:-1])
