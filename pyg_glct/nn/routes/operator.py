"""The sparse route for torch.compile, which sees each product with the shift as one operator.

The operator finds the cached matrix as it runs, so the compiled code takes any graph.
"""

from typing import Any

import torch
from torch import Tensor

from pyg_glct.graph.derived import DoubleCover
from pyg_glct.graph.graph import Graph
from pyg_glct.graph.shift import Shift, warn_directed
from pyg_glct.nn.routes.filter import Filter
from pyg_glct.spectral.sparse_shift import SparseShift


def filter_by_operator(signal: Tensor, graph: Graph, spec: Filter) -> Tensor:
    shift, warn = spec.transform.shift, not isinstance(graph, DoubleCover)
    edge_index, weight, batch = graph.tensors
    weight = None if weight is None else weight.detach()
    options = shift.kind, shift.normalization, warn
    return spec.polynomial().apply(signal, lambda x: _hop(x, edge_index, weight, batch, *options))


@torch.library.custom_op("pyg_glct::hop", mutates_args=())
def _hop(
    x: Tensor,
    edge_index: Tensor,
    edge_weight: Tensor | None,
    batch: Tensor | None,
    kind: str,
    normalization: str | None,
    warn: bool,
) -> Tensor:
    graph = Graph(edge_index, edge_weight, x.size(-2), batch)
    shift = SparseShift.find(graph, Shift(kind, normalization), x.dtype, x.device)
    if warn and shift.directed:
        warn_directed()
    return x.new_empty(x.shape) if x.numel() == 0 else shift.hop(x).contiguous()


@_hop.register_fake
def _shape(x: Tensor, *_: Any) -> Tensor:
    return x.new_empty(x.shape)


def _save(ctx: Any, inputs: tuple, output: Tensor) -> None:
    ctx.save_for_backward(*inputs[1:4])
    ctx.shift = inputs[4:]


def _backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
    """The shift is symmetric."""
    return _hop(grad, *ctx.saved_tensors, *ctx.shift), *[None] * 6


_hop.register_autograd(_backward, setup_context=_save)
