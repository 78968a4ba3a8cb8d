"""A graph's weights as a symmetric SciPy matrix, and its connected pieces."""

import numpy as np
import scipy.sparse
import torch
from scipy.sparse.csgraph import connected_components
from torch import Tensor

from pyg_glct.graph.devices import HOST
from pyg_glct.graph.graph import Graph
from pyg_glct.graph.shift import half_weights


def piece_of_nodes(graph: Graph) -> Tensor:
    ends, half = graph.edge_index.numpy(), half_weights(graph, torch.float64).numpy()
    weights = scipy.sparse.csr_array((half, tuple(ends)), (graph.num_nodes,) * 2)
    # The sum drops the edges whose weights are 0 or cancel, as the shift does.
    return torch.from_numpy(connected_components(weights + weights.T, directed=False)[1]).long()


def simple_weights(graph: Graph) -> tuple[scipy.sparse.csr_array, bool]:
    """Absolute and without self-loops, and whether they are those that the caller gave."""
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
