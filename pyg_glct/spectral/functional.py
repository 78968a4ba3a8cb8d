"""The truncated eigenbasis as a function, for those who want the eigenvectors themselves."""

from dataclasses import replace

import torch
from torch import Tensor
from torch_geometric.typing import Adj

from pyg_glct.graph.adj_t import is_adj_t
from pyg_glct.graph.checks import check_count
from pyg_glct.graph.derived import DoubleCover
from pyg_glct.graph.devices import on_host
from pyg_glct.graph.graph import Graph
from pyg_glct.graph.shift import Shift
from pyg_glct.spectral.pieces import basis_dtype, pieces_of_one
from pyg_glct.spectral.truncated import find_eigenpairs


def eigenbasis(
    edge_index: Adj,
    edge_weight: Tensor | None = None,
    num_nodes: int | None = None,
    *,
    num_eigenvectors: int,
    shift: str = "laplacian",
    normalization: str | None = "sym",
    directed: bool = False,
) -> tuple[Tensor, Tensor]:
    r"""The :math:`k` smoothest eigenpairs of a graph of any size, through :obj:`basis_cache`.

    They are the smoothest of the whole graph, so each connected piece brings an eigenvalue of 0.
    The layer, and :class:`AddEigenbasis`, take :math:`k` for each piece instead.

    Args:
        edge_index (torch.Tensor or SparseTensor): The edges.
        edge_weight (torch.Tensor, optional): Their weights, of shape :math:`(E)`.
        num_nodes (int, optional): :math:`N`. (default: the largest index plus one)
        num_eigenvectors (int): :math:`k`. A graph of fewer nodes gives :math:`N`.
        shift, normalization, directed: As in :class:`GLCTWienerConv`. :obj:`"rw"` gives the
            orthonormal vectors of :obj:`"sym"`, on which the layer works. With :obj:`directed`,
            rows :math:`2i` and :math:`2i + 1` are node :math:`i` as a sender and as a receiver.

    Returns:
        The eigenvalues :math:`(k)` and the orthonormal eigenvectors :math:`(N, k)`, from smooth to
        rough: the Laplacian's lowest in ascending order, or the adjacency's largest in descending.

    Example:
        >>> path = torch.tensor([[0, 1, 1, 2], [1, 0, 2, 1]])
        >>> values, vectors = eigenbasis(path, num_eigenvectors=2, normalization=None)
        >>> values.abs().round(decimals=4), vectors.shape
        (tensor([0., 1.]), torch.Size([3, 2]))
    """
    check_count("num_eigenvectors", num_eigenvectors)
    kind = Shift.of_layer(shift, normalization)
    graph = read_for_layer(edge_index, edge_weight, num_nodes, directed)
    if graph.needs_grad:
        raise ValueError("Eigenvectors have no gradient in 'edge_weight'. Detach the weights.")
    with on_host():
        pairs = _smoothest(graph, kind, num_eigenvectors)
    values, vectors = (tensor.to(graph.edge_index.device) for tensor in pairs)
    return values, vectors


def read_for_layer(
    edges: Adj, edge_weight: Tensor | None, num_nodes: int | None, directed: bool
) -> Graph:
    """The symmetric graph that a layer with this `directed` would work on."""
    graph = Graph.read(edges, edge_weight, num_nodes)
    if directed and is_adj_t(edges):
        graph = replace(graph, edge_index=graph.edge_index.flip(0))
    return DoubleCover.of(graph) if directed else graph


def _smoothest(graph: Graph, shift: Shift, count: int) -> tuple[Tensor, Tensor]:
    candidates = []
    for group in pieces_of_one(graph).groups:
        for member, repeats in group.with_nodes(graph.num_nodes):
            values, vectors, _ = find_eigenpairs(member, shift, count)
            candidates += [
                (value, nodes, vector)
                for nodes in repeats.T[:count]
                for value, vector in zip(values.tolist(), vectors.T, strict=True)
            ]
    candidates.sort(key=lambda candidate: candidate[0], reverse=not shift.is_laplacian)
    chosen, dtype = candidates[:count], basis_dtype(graph)
    columns = torch.zeros(len(chosen), graph.num_nodes, dtype=dtype)
    for column, (_, nodes, vector) in zip(columns, chosen, strict=True):
        column[nodes] = vector.to(dtype)
    return torch.tensor([value for value, _, _ in chosen], dtype=dtype), columns.T.contiguous()
