"""The paper's synthetic graphs, and a synthetic field of readings."""

import math

import numpy as np
import torch
from scipy.spatial.distance import cdist
from torch import Tensor
from torch_geometric.data import Data

from pyg_glct.graph.checks import check_choice, check_count
from pyg_glct.graph.knn import knn_graph

# The paper's number of nodes, and our neighbours and weights.
GRAPHS = {
    "5-nn": (15, 5, "binary"),
    "swiss-roll": (30, 4, "gaussian"),
    "sensor": (20, 6, "gaussian"),
}


def synthetic_graph(name: str, num_nodes: int | None = None, seed: int = 0) -> Data:
    r"""One of the paper's three kinds of graph, drawn from a seed.

    Args:
        name (str): :obj:`"5-nn"` (points in a square, 5 neighbours, unit weights),
            :obj:`"swiss-roll"` (points on a rolled sheet, 4 neighbours, Gaussian weights) or
            :obj:`"sensor"` (points in a square, 6 neighbours, Gaussian weights).
        num_nodes (int, optional): :math:`N`. (default: the paper's 15, 30 and 20)
        seed (int, optional): Fixes the points. (default: :obj:`0`)

    Returns:
        A :class:`~torch_geometric.data.Data` with :obj:`pos`, :obj:`edge_index` and
        :obj:`edge_weight`.

    Example:
        >>> synthetic_graph("swiss-roll").pos.shape
        torch.Size([30, 3])
    """
    check_choice("name", name, GRAPHS)
    size, k, weights = GRAPHS[name]
    size = size if num_nodes is None else num_nodes
    check_count("num_nodes", size)
    points = np.random.default_rng(seed).random((size, 2))
    if name == "swiss-roll":
        angle = math.pi * np.sqrt(1 + 15 * points[:, 0])  # even along the sheet, from π to 4π
        radius = angle / (4 * math.pi)
        points = np.stack([radius * np.cos(angle), points[:, 1], radius * np.sin(angle)], axis=1)
    edge_index, edge_weight = knn_graph(points, k, weights=weights)
    pos = torch.tensor(points, dtype=edge_weight.dtype)
    return Data(edge_index=edge_index, edge_weight=edge_weight, pos=pos)


def synthetic_field(pos: Tensor, num_snapshots: int, seed: int = 0) -> Tensor:
    """Readings [T, N] like temperatures: a fixed local climate, a season, and smooth weather."""
    rng, points = np.random.default_rng(seed), pos.double().numpy()
    closeness = np.exp(-cdist(points, points, "sqeuclidean") / 0.1) + 1e-3 * np.eye(len(points))
    weather = rng.standard_normal((num_snapshots, len(points))) @ np.linalg.cholesky(closeness).T
    season = -np.cos(2 * math.pi * np.arange(num_snapshots) / 365)[:, None] * (1 + points[:, 1])
    climate = 20 - 12 * points[:, 1] + 2 * rng.standard_normal(len(points))
    return torch.tensor(climate + 5 * season + 3 * weather, dtype=pos.dtype)
