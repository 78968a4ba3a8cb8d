"""The low part for torch.compile, which sees all of it as one operator.

The operator finds the graph's pieces as it runs, so the compiled code takes any graph.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from pyg_glct.graph.graph import Graph
from pyg_glct.graph.shift import Shift
from pyg_glct.spectral.low_filter import LowFilter
from pyg_glct.spectral.pieces import find_pieces
from pyg_glct.spectral.precision import without_autocast
from pyg_glct.spectral.stored import StoredBasis

LEARNED = 4  # the operator's first arguments have gradients: the signal, its phases and the filter


def filter_low_by_operator(
    x: Tensor,
    phases: Tensor | None,
    spec: LowFilter,
    graph: Graph,
    shift: Shift,
    count: int,
    stored: StoredBasis | None,
) -> Tensor:
    weight = None if graph.edge_weight is None else graph.edge_weight.detach()
    basis = [] if stored is None else list(stored)
    options = shift.kind, shift.normalization, count
    return _low(x, phases, spec.gains, spec.standardised, graph.edge_index, weight, basis, *options)


@torch.library.custom_op("pyg_glct::low", mutates_args=())
def _low(
    x: Tensor,
    phases: Tensor | None,
    gains: Tensor,
    standardised: Tensor | None,
    edge_index: Tensor,
    edge_weight: Tensor | None,
    stored: list[Tensor],
    kind: str,
    normalization: str | None,
    count: int,
) -> Tensor:
    run = _on_graph(x, gains, edge_index, edge_weight, stored, kind, normalization, count)
    with without_autocast(x):
        return run(x, phases, gains, standardised).contiguous()


@torch.library.custom_op("pyg_glct::low_backward", mutates_args=())
def _low_backward(
    grad: Tensor,
    x: Tensor,
    phases: Tensor | None,
    gains: Tensor,
    standardised: Tensor | None,
    edge_index: Tensor,
    edge_weight: Tensor | None,
    stored: list[Tensor],
    kind: str,
    normalization: str | None,
    count: int,
) -> list[Tensor]:
    """The gradients of those learned arguments that are not None."""
    run = _on_graph(x, gains, edge_index, edge_weight, stored, kind, normalization, count)
    named = {"x": x, "phases": phases, "gains": gains, "standardised": standardised}
    given = {name: tensor for name, tensor in named.items() if tensor is not None}
    # Autograd is switched off inside an operator, but torch.func is not.
    with without_autocast(x):
        (grads,) = torch.func.vjp(lambda learned: run(**named | learned), given)[1](grad)
    return [grads[name].clone(memory_format=torch.contiguous_format) for name in given]


def _on_graph(
    x: Tensor,
    gains: Tensor,
    edge_index: Tensor,
    edge_weight: Tensor | None,
    stored: list[Tensor],
    kind: str,
    normalization: str | None,
    count: int,
) -> Callable[..., Tensor]:
    graph = Graph(edge_index, edge_weight, x.size(1))
    basis = StoredBasis(*stored) if stored else None
    pieces = find_pieces(graph, Shift(kind, normalization), count, gains.dtype, x.device, basis)
    return lambda x, phases, gains, standardised: LowFilter(gains, standardised).on_pieces(
        pieces, x, phases
    )


@_low.register_fake
def _shape(x: Tensor, *_: Any) -> Tensor:
    return x.new_empty(x.shape)


@_low_backward.register_fake
def _gradient_shapes(grad: Tensor, *inputs: Any) -> list[Tensor]:
    return [tensor.new_empty(tensor.shape) for tensor in inputs[:LEARNED] if tensor is not None]


def _save(ctx: Any, inputs: tuple, output: Tensor) -> None:
    *tensors, stored, kind, normalization, count = inputs
    ctx.save_for_backward(*tensors, *stored)
    ctx.options, ctx.stored_from = (kind, normalization, count), len(tensors)


def _backward(ctx: Any, grad: Tensor) -> tuple:
    tensors, stored = ctx.saved_tensors[: ctx.stored_from], ctx.saved_tensors[ctx.stored_from :]
    found = iter(_low_backward(grad, *tensors, list(stored), *ctx.options))
    grads = [None if tensor is None else next(found) for tensor in tensors[:LEARNED]]
    return *grads, None, None, [None] * len(stored), None, None, None


_low.register_autograd(_backward, setup_context=_save)
