"""PyG's `adj_t`: a sparse tensor of torch or of torch-sparse, in place of the edge indices."""

from typing import Any

import torch
from torch import Tensor
from torch_geometric.typing import SparseTensor
from torch_geometric.utils import to_edge_index


def is_adj_t(edges: Any) -> bool:
    """PyG reads a sparse tensor as `adj_t`, whose row i holds the edges that arrive at node i."""
    if isinstance(edges, Tensor):
        return edges.layout != torch.strided
    return isinstance(edges, SparseTensor)


def holds_features(edges: Any) -> bool:
    """Whether an `adj_t` has a row of numbers for each entry, as `ToSparseTensor` can give it."""
    if isinstance(edges, SparseTensor):
        return edges.dim() > 2
    return is_adj_t(edges) and edges.dense_dim() > 0


def split_features(adj_t: Any, edge_attr: Any) -> tuple[Any, Any]:
    """An `adj_t` of weights alone, and edge features in the order in which it will be read.

    As in PyG, the features are the caller's or else the matrix's own, one row per stored entry.
    """
    if isinstance(adj_t, SparseTensor):
        if not holds_features(adj_t):
            return adj_t, edge_attr
        own, adj_t = adj_t.storage.value(), adj_t.set_value(None)
    elif holds_features(adj_t):
        _check_order(adj_t, edge_attr)
        entries, own = stored_entries(adj_t)
        ones = torch.ones_like(entries[0], dtype=torch.float32)
        adj_t = torch.sparse_coo_tensor(entries, ones, adj_t.shape[:2], check_invariants=True)
    else:
        _check_order(adj_t, edge_attr)
        return adj_t, edge_attr
    return adj_t, own if edge_attr is None else edge_attr


def stored_entries(adj_t: Any) -> tuple[Tensor, Tensor]:
    """The indices and values of the entries. They keep their order, unless `_must_sort`."""
    if not isinstance(adj_t, Tensor) or not adj_t.is_sparse:
        return to_edge_index(adj_t)
    if _must_sort(adj_t) or adj_t.is_coalesced():
        adj_t = adj_t.coalesce()  # PyG's function would change it in place, and lose the gradient
        return adj_t.indices(), adj_t.values()
    return adj_t._indices(), adj_t._values()


def _must_sort(adj_t: Tensor) -> bool:
    """Only a coalesced COO matrix has gradients, and counts a repeated True once."""
    is_needed = adj_t.requires_grad or adj_t.dtype == torch.bool
    return adj_t.is_sparse and is_needed and not adj_t.is_coalesced()


def _check_order(adj_t: Tensor, edge_attr: Any) -> None:
    if edge_attr is None or not _must_sort(adj_t):
        return
    if not torch.equal(adj_t._indices(), adj_t.coalesce().indices()):
        raise ValueError(
            "The sparse adjacency matrix needs gradients or is boolean, so it is sorted, and "
            "would no longer match the rows of 'edge_attr'. Sort both first, with "
            "torch_geometric.utils.coalesce."
        )
