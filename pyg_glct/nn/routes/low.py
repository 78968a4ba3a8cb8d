"""The low part meets its eigenbasis: the cache's, a stored one, or the caller's own.

Signals are [B, N, C] here. Their phases are [B, N, J·C], or [B, N, J] if the channels share them.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from pyg_glct.graph.graph import Graph
from pyg_glct.graph.shift import Shift
from pyg_glct.graph.tracing import is_compiled, is_recorded, never_compiled
from pyg_glct.nn.routes.low_operator import filter_low_by_operator
from pyg_glct.spectral.chirped import AnyBasis
from pyg_glct.spectral.low_filter import LowFilter
from pyg_glct.spectral.own import OwnBasis
from pyg_glct.spectral.pieces import find_pieces
from pyg_glct.spectral.stored import StoredBasis

NEEDS_BASIS = (
    "Eigenvectors are computed from the graph's values, which a recorded model cannot read. Pass "
    "them as an input: basis=data.eigenbasis, from AddEigenbasis(num_eigenvectors=...)."
)


class LowCall(NamedTuple):
    """All about a call of the low part but its signal and its graph."""

    spec: LowFilter
    phases: Tensor | None
    shift: Shift
    num_eigenvectors: int
    basis: StoredBasis | OwnBasis | None
    snapshots: int  # if each has its own edges, they lie end to end as one graph


def filter_low(call: LowCall, signal: Tensor, graph: Graph) -> Tensor:
    """[..., N, C] → [..., N, C]."""
    spec, phases, shift, count, basis, snapshots = call
    size, batch = signal.size(-2), graph.batch
    if isinstance(basis, OwnBasis) and batch is not None:  # it serves every snapshot
        size = size // snapshots
        batch = batch[:size] // snapshots
    x = signal.reshape(-1, size, signal.size(-1))
    phases = None if phases is None else phases.reshape(-1, size, phases.size(-1))
    if isinstance(basis, OwnBasis):
        own, mask = basis.for_nodes(batch, size, shift, count, spec.gains)
        out = _on_basis(x, phases, spec, own, mask)
    elif is_compiled() and x.device.type == "cpu" and not graph.needs_grad:
        out = filter_low_by_operator(x, phases, spec, graph, shift, count, basis)
    elif basis is not None and is_recorded(x, graph.edge_index):
        out = _on_basis(x, phases, spec, basis.as_recorded(size, count, spec.gains), None)
    # torch.compile alone can step out of its graph for the solver, and come back.
    elif not torch.compiler.is_dynamo_compiling() and is_recorded(x, graph.edge_index):
        raise RuntimeError(NEEDS_BASIS)
    else:
        out = _on_pieces(x, graph, call._replace(phases=phases), basis)
    return out.reshape(signal.shape)


@never_compiled(NEEDS_BASIS)
def _on_pieces(x: Tensor, graph: Graph, call: LowCall, stored: StoredBasis | None) -> Tensor:
    dtype = call.spec.gains.dtype
    pieces = find_pieces(graph, call.shift, call.num_eigenvectors, dtype, x.device, stored)
    return call.spec.on_pieces(pieces, x, call.phases)


def _on_basis(
    x: Tensor, phases: Tensor | None, spec: LowFilter, basis: AnyBasis, mask: Tensor | None
) -> Tensor:
    """`mask` [G, n] says which slots of a padded basis hold the nodes, in their order."""

    def by_graph(values: Tensor) -> Tensor:
        rows = values.transpose(0, 1)
        if mask is None:
            return rows.unsqueeze(0)
        return rows.new_zeros(*mask.shape, *rows.shape[1:]).index_put((mask,), rows)

    out = spec.apply(basis, by_graph(x), None if phases is None else by_graph(phases))
    return (out.squeeze(0) if mask is None else out[mask]).transpose(0, 1)
