"""Whether a graph joins the nodes whose noisy readings are nearest, as a point cloud's often does.

Such edges depend on the noise. A node's neighbours then share its noise, and averaging them gains
far less than it seems to. Only pairs with such edges can teach a model that.
"""

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from pyg_glct.graph.devices import HOST, precise
from pyg_glct.graph.graph import Graph
from pyg_glct.observation.batch import SignalBatch
from pyg_glct.observation.observation import like
from pyg_glct.spectral.recognition import graph_on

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
    """It finds k-NN graphs and radius graphs, in the first snapshot of each part."""
    fits, undone = np.array([True, True]), np.zeros(2)
    tries = min(MAX_TRIES, 1 + MAX_COMPARISONS // parts[0].graph.num_nodes)
    generator = torch.Generator().manual_seed(0)
    for part in (part.rows(slice(1)) for part in parts):
        points = precise(part.signals[0].detach())
        is_read = points.isfinite().all(dim=1).cpu().numpy()
        if not part.observation.is_direct or not is_read.any():
            return False
        graph = graph_on(part.graph, HOST)
        if is_read.all() and graph.batch is None and _misses_its_nearest(points, graph):
            return False
        more_noise = like(torch.randn(points.shape, generator=generator), points)
        noisier = points + like(part.level, points) * more_noise
        both = torch.stack([points, noisier.view_as(points)])
        adjacency = _adjacency(graph)
        fewest = np.diff(adjacency.indptr)[is_read].min()
        owner = np.zeros(len(points)) if graph.batch is None else graph.batch.numpy()
        order = torch.randperm(len(points), generator=generator).numpy()
        for node in order[is_read[order]][:tries].tolist():
            neighbours = adjacency.indices[adjacency.indptr[node] : adjacency.indptr[node + 1]]
            is_stranger = is_read & (owner == owner[node])
            is_stranger[neighbours] = is_stranger[node] = False
            # In a k-NN graph the k nearest are neighbours. In a radius graph all neighbours are.
            needed = np.array([fewest, len(neighbours)]) - (~is_read[neighbours]).sum()
            found = _nearer_than_strangers(both, node, neighbours, is_stranger)
            as_near, (nearer, when_noisier) = found[0][0], found[1]
            fits &= as_near >= needed
            if not fits.any():  # with almost any other graph, that is at the first node
                return False
            # Tied readings fit any graph, so they are no evidence.
            undone += (nearer >= needed) & (when_noisier < needed)
            if undone[fits].max() >= MIN_UNDONE:
                return True
            tries -= 1
    return if_unclear


def _misses_its_nearest(points: Tensor, graph: Graph) -> bool:
    """Whether one joined node lacks an edge to its nearest. That is quick, and settles most."""
    source, target = graph.edge_index.numpy()
    if not len(source):
        return False
    node = source[len(source) // 2]
    neighbours = np.concatenate([target[source == node], source[target == node]])
    neighbours = neighbours[neighbours != node]
    distances = (points - points[node]).square().sum(dim=-1)
    distances[node] = torch.inf
    return len(neighbours) > 0 and bool(distances[neighbours].min() > distances.min())


def _adjacency(graph: Graph) -> scipy.sparse.csr_array:
    edges, size = graph.edge_index.numpy(), graph.num_nodes
    ends = edges[:, edges[0] != edges[1]]
    one_way = scipy.sparse.csr_array((np.ones(ends.shape[1], bool), tuple(ends)), (size, size))
    return (one_way + one_way.T).tocsr()


def _nearer_than_strangers(
    points: Tensor, node: int, neighbours: np.ndarray, is_stranger: np.ndarray
) -> list[list[int]]:
    """How many neighbours are as near as any other node, and nearer, in each cloud [2, N, C]."""
    distances = (points - points[:, node, None]).square().sum(dim=-1)
    is_counted = torch.from_numpy(is_stranger).to(points.device)
    nearest = distances.where(is_counted, torch.inf).amin(dim=1, keepdim=True)
    own = distances[:, torch.from_numpy(neighbours).long()]
    return torch.stack([own <= nearest, own < nearest]).sum(dim=2).tolist()
