"""k-nearest-neighbour graphs from positions."""

import numpy as np
import torch
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from torch import Tensor
from torch_geometric.utils import to_undirected

from pyg_glct.graph.checks import check_choice, check_count
from pyg_glct.graph.graph import PerGraph, read_batch
from pyg_glct.graph.numeric import as_array

FAINT = 1e-6  # below this weight the Gaussian gives way to a tail that cannot underflow


def knn_graph(
    positions: Tensor | ArrayLike,
    k: int = 6,
    *,
    metric: str = "euclidean",
    weights: str = "gaussian",
    batch: Tensor | None = None,
) -> tuple[Tensor, Tensor]:
    r"""Joins each node to its :obj:`k` nearest neighbours, in both directions.

    The Gaussian weight of an edge of length :math:`r` is :math:`\exp(-r^2 / \bar r^2)`, where
    :math:`\bar r` is the mean distance from a node to its :obj:`k` neighbours. Below
    :math:`10^{-6}` it falls as :math:`1 / r^2` instead, so that a remote node stays joined.
    Nodes may share a position. If more than :obj:`k` do, each is also joined to a node at each of
    the :obj:`k` nearest other positions, so that they are not cut off.

    Args:
        positions (torch.Tensor, array or DataFrame): The coordinates, of shape
            :math:`(N, D)`.
        k (int, optional): The number of neighbours; at most :math:`N - 1` are taken.
            (default: :obj:`6`)
        metric (str, optional): :obj:`"euclidean"`, or :obj:`"haversine"` for latitude and
            longitude in degrees, in that order unless a frame's column names say otherwise.
            (default: :obj:`"euclidean"`)
        weights (str, optional): :obj:`"gaussian"` or :obj:`"binary"`.
            (default: :obj:`"gaussian"`)
        batch (torch.Tensor, optional): The graph of each node, of shape :math:`(N)`. Each graph
            gets the edges and the weights that it would get alone.

    Returns:
        :obj:`edge_index` of shape :math:`(2, E)` and :obj:`edge_weight` of shape :math:`(E)`.

    Example:
        >>> knn_graph([[0.0], [1.0], [3.0]], k=1)[0]
        tensor([[0, 1, 1, 2],
                [1, 0, 2, 1]])
    """
    check_count("k", k)
    check_choice("metric", metric, ("euclidean", "haversine"))
    check_choice("weights", weights, ("gaussian", "binary"))
    device = positions.device if isinstance(positions, Tensor) else None
    if isinstance(positions, Tensor):
        positions = positions.detach().cpu().double()
    points = as_array("positions", positions).astype(np.float64)
    if points.ndim != 2 or points.size == 0 or not np.isfinite(points).all():
        raise ValueError(
            f"'positions' must be finite numbers of shape [N, D], but has shape "
            f"{list(points.shape)} and {(~np.isfinite(points)).sum()} non-finite entries."
        )
    if metric == "haversine":
        points = _on_unit_sphere(points[:, ::-1] if _longitude_first(positions) else points)

    owner = None if batch is None else read_batch(batch, len(points)).cpu()
    if owner is not None and owner.min() < 0:
        raise ValueError("'batch' has a negative entry. Number the graphs from 0.")
    ends, values, everyone = [], [], np.arange(len(points))
    for members in PerGraph.of(owner).members():
        if len(nodes := everyone[members if isinstance(members, slice) else members.numpy()]):
            own_ends, weight = _edges(points[nodes], k, metric)
            ends.append(nodes[own_ends])
            values.append(weight if weights == "gaussian" else np.ones_like(weight))
    edge_index = torch.as_tensor(np.hstack(ends), device=device)
    edge_weight = torch.as_tensor(np.hstack(values), dtype=torch.get_default_dtype(), device=device)
    return to_undirected(edge_index, edge_weight, len(points), reduce="mean")


def _edges(points: np.ndarray, k: int, metric: str) -> tuple[np.ndarray, np.ndarray]:
    """The ends [2, E] in one direction, and their Gaussian weights."""
    neighbour, weight, is_crowded = _nearest(points, k, metric)
    ends = np.stack([np.arange(len(points)).repeat(neighbour.shape[1]), neighbour.ravel()])
    if not is_crowded.any():
        return ends, weight.ravel()
    # The nodes of a crowded spot take turns among those of each spot nearby.
    spots, spot, counts = np.unique(points, axis=0, return_inverse=True, return_counts=True)
    nodes, spot = np.flatnonzero(is_crowded), spot.ravel()
    nearby, further_weight = (part[spot[nodes]] for part in _nearest(spots, k, metric)[:2])
    by_spot, starts = np.argsort(spot, kind="stable"), counts.cumsum() - counts
    turn = by_spot.argsort()[nodes] - starts[spot[nodes]]
    partners = by_spot[starts[nearby] + turn[:, None] % counts[nearby]]
    further = np.stack([nodes.repeat(nearby.shape[1]), partners.ravel()])
    return np.hstack([ends, further]), np.hstack([weight.ravel(), further_weight.ravel()])


def _nearest(points: np.ndarray, k: int, metric: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each point's neighbours [N, k], their weights, and whether they all lie on the point."""
    count = len(points)
    k = min(k, count - 1)
    distance, neighbour = KDTree(points).query(points, list(range(1, k + 2)))  # [N, k + 1]
    # Among repeated positions a node need not come first in its own list, or appear at all.
    is_self = neighbour == np.arange(count)[:, None]
    is_self[~is_self.any(axis=1), -1] = True
    distance, neighbour = (part[~is_self].reshape(count, k) for part in (distance, neighbour))
    if metric == "haversine":
        distance = 2 * np.arcsin(np.minimum(distance / 2, 1))
    weight = gaussian_weights((distance / distance.mean()) ** 2) if distance.any() else distance + 1
    return neighbour, weight, ~distance.any(axis=1)


def gaussian_weights(squares: np.ndarray) -> np.ndarray:
    """exp(−squares), with the tail that `knn_graph` describes."""
    reach = -np.log(FAINT)
    return np.exp(-np.minimum(squares, reach)) * reach / np.maximum(squares, reach)


def _longitude_first(positions: object) -> bool:
    names = [str(name).lower() for name in getattr(positions, "columns", [])]
    return len(names) == 2 and "lat" in names[1] and ("lon" in names[0] or "lng" in names[0])


def _on_unit_sphere(degrees: np.ndarray) -> np.ndarray:
    if degrees.shape[1] != 2 or np.abs(degrees[:, 0]).max() > 90:
        raise ValueError(
            "With metric='haversine', 'positions' must have two columns: the latitude, from -90 "
            "to 90, and then the longitude. Check their order, or use metric='euclidean'."
        )
    lat, lon = np.radians(degrees).T
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=1)
