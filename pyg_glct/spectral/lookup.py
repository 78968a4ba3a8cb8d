"""From the caller's graph to its eigenbases, through the cache."""

from collections.abc import Sequence

import torch
from torch import Tensor

from pyg_glct.graph.batching import Member, Partition, partition
from pyg_glct.graph.derived import DoubleCover
from pyg_glct.graph.devices import HOST
from pyg_glct.graph.graph import Graph
from pyg_glct.graph.shift import Shift, warn_directed
from pyg_glct.graph.tracing import is_transformed, untransformed
from pyg_glct.spectral.basis import Basis
from pyg_glct.spectral.cache import cached, count_decomposition
from pyg_glct.spectral.packing import PackedBases
from pyg_glct.spectral.recognition import cached_for

MAX_DENSE_NODES = 10_000


def find_partition(graph: Graph, device: torch.device, max_dense_nodes: int) -> Partition:
    if graph.needs_grad:
        raise ValueError(
            "'edge_weight' requires gradients, which the eigen solver cannot give. Pass "
            "edge_weight.detach(), or use the sparse solver: transform='modulated' or 'gft', "
            "num_nodes=None and solver='auto' or 'sparse'."
        )

    is_wrapped = is_transformed()

    def find(edge_index: Tensor, edge_weight: Tensor | None, batch: Tensor | None) -> Partition:
        plain = Graph(edge_index, edge_weight, graph.num_nodes, batch) if is_wrapped else graph
        return cached_for(plain, ("partition", device), lambda: partition(plain, device))

    if graph.batch is None:
        check_dense_size(graph.num_nodes, max_dense_nodes)
    parts = untransformed(find, *graph.tensors)
    check_dense_size(max(parts.sizes), max_dense_nodes)
    return parts


def check_dense_size(num_nodes: int, max_dense_nodes: int = MAX_DENSE_NODES) -> None:
    if num_nodes > max_dense_nodes:
        raise ValueError(
            f"A graph of {num_nodes:,} nodes needs a dense eigenbasis of "
            f"{8 * num_nodes**2 / 1e9:.3g} GB, and about four times that to compute it. The limit "
            f"is max_dense_nodes={max_dense_nodes:,}. Use the sparse solver (transform='modulated' "
            "or 'gft', num_nodes=None, solver='sparse'), give the layer of either transform "
            "num_eigenvectors=64 to keep only the smoothest ones, pass 'batch' if these are "
            "several graphs, or raise max_dense_nodes."
        )


def find_bases(
    members: Sequence[Member],
    shift: Shift,
    rotation: bool,
    dtype: torch.dtype,
    device: torch.device,
    packed: PackedBases | None = None,
) -> Basis:
    """The members' bases as one stack. Only graphs that are new to the cache are decomposed.

    That happens on the host and in float64, which not every accelerator has.
    """

    def find(member: Member, rotation: bool, dtype: torch.dtype, device: torch.device) -> Basis:
        def build() -> Basis:
            if (dtype, device) != (torch.float64, HOST):
                exact = find(member, rotation, torch.float64, HOST)
                return exact.map(lambda tensor: tensor.to(dtype).to(device))
            if packed is not None:
                basis = packed.find(member, shift)
            elif rotation:
                basis = find(member, False, dtype, device)
            else:
                count_decomposition()
                basis = Basis.decompose(member.weights, shift)
            return basis.with_rotation() if rotation and not basis.has_rotation else basis

        return cached(("basis", member.key, shift, rotation, dtype, device), build)

    return untransformed(
        lambda: Basis.stack([find(one, rotation, dtype, device) for one in members])
    )


def only_member(graph: Graph, max_dense_nodes: int = MAX_DENSE_NODES) -> Member:
    """For callers that work on one graph, and keep no state between calls."""
    if graph.num_nodes < 1:
        raise ValueError("The graph has no nodes. Pass 'num_nodes' if it only has no edges.")
    parts = find_partition(graph, HOST, max_dense_nodes)
    if parts.directed and not isinstance(graph, DoubleCover):
        warn_directed()
    return parts.groups[0].members[0]


def find_basis(
    graph: Graph,
    shift: Shift,
    rotation: bool = False,
    dtype: torch.dtype = torch.float64,
    device: torch.device = HOST,
    max_dense_nodes: int = MAX_DENSE_NODES,
) -> Basis:
    return find_bases([only_member(graph, max_dense_nodes)], shift, rotation, dtype, device)
