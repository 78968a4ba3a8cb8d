"""A graph's connected pieces, each with a truncated eigenbasis of its own.

No piece shares its eigenvectors with another, so a graph's batch mates cannot matter.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from pyg_glct.graph.batching import Partition, partition
from pyg_glct.graph.derived import DoubleCover
from pyg_glct.graph.devices import HOST
from pyg_glct.graph.graph import Graph
from pyg_glct.graph.pieces import piece_of_nodes
from pyg_glct.graph.shift import Shift, warn_directed
from pyg_glct.graph.tracing import is_transformed, untransformed
from pyg_glct.spectral.recognition import cached_for
from pyg_glct.spectral.stored import StoredBasis
from pyg_glct.spectral.truncated import TruncatedBasis, find_eigenpairs


@dataclass(frozen=True)
class Pieces:
    partition: Partition
    bases: list[TruncatedBasis]  # one for each of its groups

    @property
    def tensors(self) -> list[Tensor | None]:
        return [*self.partition.tensors, *(tensor for basis in self.bases for tensor in basis)]


def split_into_pieces(graph: Graph, device: torch.device) -> Partition:
    graph.check_values(signed=True)
    graph = graph.to(HOST)
    return partition(Graph(*graph.tensors[:2], graph.num_nodes, piece_of_nodes(graph)), device)


def pieces_of_one(graph: Graph) -> Partition:
    """For callers that work on one graph, and keep no state between calls."""
    if graph.num_nodes < 1:
        raise ValueError("The graph has no nodes. Pass 'num_nodes' if it only has no edges.")
    parts = split_into_pieces(graph, HOST)
    if parts.directed and not isinstance(graph, DoubleCover):
        warn_directed()
    return parts


def basis_dtype(graph: Graph) -> torch.dtype:
    """Eigenvectors are handed out in float32, unless the weights or torch's default are finer."""
    weight = graph.edge_weight
    dtypes = torch.get_default_dtype(), None if weight is None else weight.dtype
    return torch.float64 if torch.float64 in dtypes else torch.float32


def find_pieces(
    graph: Graph,
    shift: Shift,
    count: int,
    dtype: torch.dtype,
    device: torch.device,
    stored: StoredBasis | None = None,
) -> Pieces:
    """Only pieces that are new to the cache, and not `stored`, are decomposed."""
    if graph.needs_grad:
        raise ValueError(
            "'edge_weight' or an explainer's edge mask requires gradients, which eigenvectors "
            "cannot give. Pass edge_weight.detach(), or leave out num_eigenvectors. For gradients "
            "through the polynomial alone, pass fixed eigenvectors as basis=eigenbasis(...)."
        )
    is_wrapped = is_transformed()

    def build(graph: Graph, stored: StoredBasis | None) -> Pieces:
        parts = split_into_pieces(graph, device)
        if stored is not None:
            found = stored.of_members(parts, graph.num_nodes, shift, count)
        else:
            found = [
                [TruncatedBasis.of(find_eigenpairs(one, shift, count)) for one in group.members]
                for group in parts.groups
            ]
        return Pieces(parts, [TruncatedBasis.stack(one).to(dtype, device) for one in found])

    def find(edge_index: Tensor, edge_weight: Tensor | None, *tensors: Tensor) -> Pieces:
        plain = Graph(edge_index, edge_weight, graph.num_nodes) if is_wrapped else graph
        given = StoredBasis(*tensors) if tensors else None
        options = "pieces", shift, count, dtype, device, given is None
        return cached_for(plain, options, lambda: build(plain, given))

    return untransformed(find, *graph.tensors[:2], *(stored or ()))
