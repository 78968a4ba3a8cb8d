"""A graph for stations that have no positions: each is joined to those that read most like it."""

import numpy as np
import pandas as pd
import torch
from torch import Tensor
from torch_geometric.utils import to_undirected

from pyg_glct.graph.checks import check_count
from pyg_glct.graph.knn import gaussian_weights
from pyg_glct.readings.screening import find_plain_codes

# A correlation is shrunk as if the two stations also had this many unrelated readings, so that a
# few shared times cannot make them neighbours by chance.
UNRELATED_READINGS = 10
PAIRS_AT_ONCE = 2**22  # which bounds the memory


def similarity_graph(readings: np.ndarray, k: int = 6) -> tuple[Tensor, Tensor]:
    """Like `knn_graph`, with 1 − r as the squared distance, where r is the rank correlation.

    `readings` are [T, N] or [T, N, C], with NaN in their gaps. The order of the rows does not
    matter. A station that never varies, or never reports, is joined to the most typical ones.
    """
    check_count("k", k)
    size = readings.shape[1]
    k = min(k, size - 1)
    if not k:
        return torch.zeros(2, 0, dtype=torch.long), torch.zeros(0)
    variables = np.moveaxis(np.atleast_3d(readings), 2, 0)
    scores = np.concatenate([_standard_ranks(variable) for variable in variables])
    is_known, scores = (~np.isnan(scores)).astype(float), np.nan_to_num(scores)
    # Ties go to the earlier station in this order, which does not depend on their numbering.
    order = np.argsort(-scores.T @ scores.mean(axis=1), kind="stable")
    is_known, scores = is_known[:, order], scores[:, order]
    squares = np.square(scores)

    neighbours, distances = [], []
    for part in np.array_split(np.arange(size), 1 + size**2 // PAIRS_AT_ONCE):
        # Each pair's powers are summed over the times at which both report.
        own_power = squares[:, part].T @ is_known + UNRELATED_READINGS
        other_power = is_known[:, part].T @ squares + UNRELATED_READINGS
        distance = 1 - scores[:, part].T @ scores / np.sqrt(own_power * other_power)
        distance[np.arange(len(part)), part] = np.inf
        neighbours.append(np.argsort(distance, axis=1, kind="stable")[:, :k].copy())
        distances.append(np.take_along_axis(distance, neighbours[-1], axis=1))
    lengths = np.sqrt(np.concatenate(distances).ravel())
    weight = torch.tensor(gaussian_weights((lengths / lengths.mean()) ** 2), dtype=torch.float32)
    edge_index = torch.from_numpy(np.stack([order.repeat(k), order[np.vstack(neighbours).ravel()]]))
    return to_undirected(edge_index, weight, size, reduce="mean")


def _standard_ranks(readings: np.ndarray) -> np.ndarray:
    """Ranks, unlike the readings themselves, are hardly moved by spikes."""
    table = pd.DataFrame(readings)
    ranks = table.mask(table.isin(find_plain_codes(readings))).rank()
    return ((ranks - ranks.mean()) / ranks.std().replace(0, np.nan)).to_numpy()
