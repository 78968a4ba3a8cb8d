"""The forms of edges: indices or an adjacency matrix, from torch, NumPy, SciPy or pandas."""

from typing import Any

import numpy as np
import scipy.sparse
import torch
from torch import Tensor
from torch_geometric import EdgeIndex
from torch_geometric.typing import SparseTensor

from pyg_glct.graph.adj_t import holds_features, is_adj_t, stored_entries
from pyg_glct.graph.numeric import scipy_entries
from pyg_glct.graph.tracing import has_values

Edges = tuple[Tensor, Tensor | None, int | None]  # the indices, the weights and the number of nodes
HOLDS_WEIGHTS = "An adjacency matrix holds its own weights. Drop 'edge_weight'."
CONVERSIONS = {
    "networkx": "networkx.to_scipy_sparse_array(graph, nodelist=nodes)",
    "libpysal": "weights.sparse, whose rows follow weights.id_order, or a Graph's unique_ids",
}


def read_edges(edges: Any, edge_weight: Any, num_nodes: int | None) -> Edges:
    """A square matrix is an adjacency matrix, unless it is [2, 2] and holds integers."""
    if isinstance(edges, EdgeIndex):
        edges = edges.as_tensor()
    elif not isinstance(edges, (Tensor, SparseTensor)) and not scipy.sparse.issparse(edges):
        _refuse_other_graphs(edges)
        edges = as_tensor("edge_index", _rows_like_columns(edges))

    if isinstance(edges, Tensor) and edges.layout == torch.strided and not _is_adjacency(edges):
        _check_edge_index(edges)
        return edges, _read_weights(edge_weight, edges.size(1)), num_nodes

    shape = list(edges.sizes() if isinstance(edges, SparseTensor) else edges.shape)
    shape = shape[:2] if holds_features(edges) else shape
    size = shape[0] if num_nodes is None else num_nodes
    check_adjacency(shape, size, edge_weight)
    return *matrix_entries(edges), size


def read_indices(edges: Any) -> Tensor:
    """For a bipartite graph, whose dense matrix could be mistaken for indices."""
    edges = edges.as_tensor() if isinstance(edges, EdgeIndex) else as_tensor("edge_index", edges)
    if edges.dim() != 2 or edges.size(0) != 2 or not holds_integers(edges):
        raise ValueError(
            "Between two node types, 'edge_index' must be integers of shape [2, E] or a sparse "
            f"'adj_t', but got {edges.dtype} of shape {list(edges.shape)}. For a dense matrix, "
            "pass adjacency.nonzero().T, and its values as 'edge_weight'."
        )
    return edges


def is_constant(adjacency: Tensor) -> bool:
    """A learned weight has a gradient at 0 too, and a recording has to serve any weights."""
    return not adjacency.requires_grad and has_values(adjacency)


def nonzero_entries(adjacency: Tensor) -> tuple[Tensor, Tensor]:
    """The places of the entries in the flattened tensor, in order, and their values."""
    if is_adj_t(adjacency):
        matrix = adjacency.to_sparse_coo().coalesce()
        places = torch.zeros_like(matrix.indices()[0])
        for index, size in zip(matrix.indices(), matrix.shape, strict=True):
            places = places * size + index
        return places, matrix.values()
    if adjacency.is_cpu and adjacency.dtype != torch.bfloat16:
        # NumPy skips through a mostly empty array several times as fast as torch does.
        places = torch.from_numpy(np.flatnonzero(adjacency.numpy(force=True) != 0))
    else:
        places = adjacency.flatten().nonzero().squeeze(1)
    return places, adjacency.flatten()[places]


def as_tensor(name: str, values: Any) -> Tensor:
    """A tensor as it is, and a copy on the host of anything else that holds numbers."""
    if isinstance(values, Tensor):
        return values
    try:
        if isinstance(values, list | tuple) and values and isinstance(values[0], Tensor):
            return torch.stack(list(values))
        array = np.asarray(values)
        if array.dtype == object and array.ndim:  # nullable columns
            array = np.array(array.tolist())
    except (ValueError, RuntimeError):  # rows of different lengths
        array = np.array(None)
    kinds = {"b": np.bool_, "i": np.int64, "u": np.int64, "f": np.float64, "c": np.complex128}
    if array.dtype.kind not in kinds:
        raise TypeError(
            f"'{name}' must be a tensor or an array of numbers, with no names and none missing, "
            f"but got {type(values).__name__}. Number the nodes from 0. If a table's first column "
            "holds the names of its rows, make it the index, as read_csv(index_col=0) does."
        )
    dtype = np.float32 if array.dtype == np.float32 else kinds[array.dtype.kind]
    return torch.from_numpy(np.array(array, dtype=dtype, order="C"))


def holds_integers(values: Tensor) -> bool:
    return not (values.is_floating_point() or values.is_complex() or values.dtype == torch.bool)


def _refuse_other_graphs(edges: Any) -> None:
    """Their nodes have an order of their own, which only the caller can match to the readings'."""
    packages = (kind.__module__.partition(".")[0] for kind in type(edges).__mro__)
    if package := next((name for name in packages if name in CONVERSIONS), None):
        raise TypeError(
            f"'edge_index' is a {type(edges).__name__} of {package}. Pass its adjacency matrix, "
            f"with the nodes in the order of the readings: {CONVERSIONS[package]}."
        )


def _rows_like_columns(table: Any) -> Any:
    """A DataFrame may list the same nodes in one order down its side and another along its top."""
    if not hasattr(table, "columns") or not hasattr(table, "iloc"):
        return table
    rows = {str(label): place for place, label in enumerate(table.index)}
    columns = [str(label) for label in table.columns]
    if len(table) == len(columns) and sorted(rows) == sorted(columns):
        return table.iloc[[rows[label] for label in columns]]
    return table


def _is_adjacency(matrix: Tensor) -> bool:
    # Indices are ruled out first, so that a tracer is never asked about the number of edges.
    if matrix.dim() != 2 or (holds_integers(matrix) and matrix.size(0) == 2):
        return False
    return matrix.size(0) == matrix.size(1)


def matrix_entries(adjacency: Any) -> tuple[Tensor, Tensor | None]:
    if scipy.sparse.issparse(adjacency):
        matrix = scipy_entries(adjacency)
        return as_tensor("edge_index", [matrix.row, matrix.col]), as_tensor("weights", matrix.data)
    if is_adj_t(adjacency):
        edge_index, values = stored_entries(adjacency)
        is_bare = isinstance(adjacency, SparseTensor) and not adjacency.has_value()
        return edge_index, None if is_bare else _read_weights(values, edge_index.size(1))
    edge_index = present_entries(adjacency)
    return edge_index, adjacency[edge_index[0], edge_index[1]]


def present_entries(adjacency: Tensor) -> Tensor:
    """The indices [2, E] of a dense matrix's entries, or of all places if it is not constant."""
    size = adjacency.size(-1)
    if is_constant(adjacency):
        places = nonzero_entries(adjacency)[0]
        return torch.stack([places // size, places % size])
    nodes = torch.arange(size, device=adjacency.device)
    return torch.stack(torch.meshgrid(nodes, nodes, indexing="ij")).flatten(1)


def check_adjacency(shape: list[int], size: int, edge_weight: Any) -> None:
    if shape != [size, size]:
        raise ValueError(
            f"The adjacency matrix must have shape [{size}, {size}], one row and column per node, "
            f"but got {shape}. For a bipartite graph, give a directed layer 'x' as a pair."
        )
    if edge_weight is not None:
        raise ValueError(HOLDS_WEIGHTS)


def _check_edge_index(edge_index: Tensor) -> None:
    if edge_index.dim() != 2 or edge_index.size(0) != 2:
        raise ValueError(
            "'edge_index' must have shape [2, E], or be an adjacency matrix of shape [N, N], but "
            f"got {list(edge_index.shape)}. Transpose a list of pairs, and pass its weights apart "
            "as 'edge_weight'."
        )
    if not holds_integers(edge_index):
        raise TypeError(
            f"'edge_index' must hold integers, but got {edge_index.dtype}. Use edge_index.long(), "
            "or edge_index.astype(int) for an array."
        )


def _read_weights(edge_weight: Any, count: int) -> Tensor | None:
    if edge_weight is None:
        return None
    weight = as_tensor("edge_weight", edge_weight)
    if weight.dim() == 0:
        raise ValueError(
            "'edge_weight' must have one entry per edge, but got a single number. Leave it out "
            "for equal weights. If it is 'lambda_max', pass it by that name."
        )
    if weight.size(0) != count or any(size != 1 for size in weight.shape[1:]):
        raise ValueError(
            f"'edge_weight' must have shape [{count}] or [{count}, 1], one entry per edge, but got "
            f"{list(weight.shape)}. For several features per edge, build the layer with "
            "'edge_dim', or pass one, as in edge_attr[:, 0]."
        )
    return weight.flatten()
