"""Whether a graph joins the nodes whose noisy readings are nearest, as a point cloud's often does.

Such edges depend on the noise. A node's neighbours then share its noise, and averaging them gains
far less than it seems to. Only pairs with such edges can teach a model that.
"""

import numpy as np
import scipy.sparse
import torch

from pyg_glct.observation.batch import SignalBatch

# Each node that is tried is compared with all the others, so a large graph gets fewer tries.
MAX_TRIES, MAX_COMPARISONS = 2000, 10**8
# Edges from elsewhere can fit the readings too, if there is too little noise to change who is
# nearest. So they count as built from the readings only if as much noise again undoes so many fits.
MIN_UNDONE = 12
EDGES_FOLLOW_READINGS = (
    "The edges join the nodes whose noisy readings are nearest, so they depend on the noise. A "
    "denoiser that has not learned from pairs with such edges smooths too much, and overrates its "
    "gain. Train on noisy and clean pairs, or take the edges from elsewhere. pyg_glct.denoise "
    "allows for them if the readings are the points of a surface or a curve."
)


def edges_follow_readings(parts: list[SignalBatch], if_unclear: bool = False) -> bool:
    """For batches on the host with known noise. It finds k-NN graphs and radius graphs."""
    fits, undone = np.array([True, True]), np.zeros(2)
    tries = min(MAX_TRIES, 1 + MAX_COMPARISONS // parts[0].graph.num_nodes)
    generator = torch.Generator().manual_seed(0)
    for part in parts:
        readings, graph = part.signals[0], part.graph
        if part.observation.degradation is not None or readings.isnan().any():
            return False
        level = part.rows(slice(1)).level.expand_as(part.signals[:1])[0]
        points = readings.double().numpy()
        noisier = points + (level * torch.randn(readings.shape, generator=generator)).numpy()
        adjacency = _adjacency(graph.edge_index.numpy(), len(points))
        degrees = np.diff(adjacency.indptr)
        fewest = degrees.min()
        owner = np.zeros(len(points)) if graph.batch is None else graph.batch.numpy()
        order = torch.randperm(len(points), generator=generator)
        for node in order[:tries].tolist():
            neighbours = adjacency.indices[adjacency.indptr[node] : adjacency.indptr[node + 1]]
            is_stranger = owner == owner[node]
            is_stranger[neighbours] = is_stranger[node] = False
            # In a k-NN graph the k nearest are neighbours. In a radius graph all neighbours are.
            needed = np.array([fewest, len(neighbours)])
            fits &= _nearer_than_strangers(points, node, neighbours, is_stranger) >= needed
            if not fits.any():  # with almost any other graph, that is at the first node
                return False
            undone += _nearer_than_strangers(noisier, node, neighbours, is_stranger) < needed
            if undone[fits].max() >= MIN_UNDONE:
                return True
            tries -= 1
    return if_unclear


def _adjacency(edge_index: np.ndarray, size: int) -> scipy.sparse.csr_array:
    ends = edge_index[:, edge_index[0] != edge_index[1]]
    one_way = scipy.sparse.csr_array((np.ones(ends.shape[1], bool), tuple(ends)), (size, size))
    return (one_way + one_way.T).tocsr()


def _nearer_than_strangers(
    points: np.ndarray, node: int, neighbours: np.ndarray, is_stranger: np.ndarray
) -> int:
    """How many neighbours are nearer than any other node of the same graph."""
    distances = np.square(points - points[node]).sum(axis=1)
    return int((distances[neighbours] <= distances.min(where=is_stranger, initial=np.inf)).sum())
