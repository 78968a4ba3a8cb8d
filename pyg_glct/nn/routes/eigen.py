"""The general route: batched products with the cached eigenbasis of each graph."""

from torch import Tensor

from pyg_glct.graph.derived import DoubleCover
from pyg_glct.graph.graph import Graph
from pyg_glct.graph.tracing import never_compiled, untransformed
from pyg_glct.nn.arguments import check_graph_size
from pyg_glct.nn.response import FreeResponse
from pyg_glct.nn.routes.choice import CANNOT_RECORD
from pyg_glct.nn.routes.filter import Filter, Filtered
from pyg_glct.spectral.lookup import find_bases, find_partition
from pyg_glct.spectral.operators import Operator
from pyg_glct.spectral.packing import PackedBases


@never_compiled(CANNOT_RECORD)
def filter_by_eigenbasis(
    signal: Tensor, graph: Graph, spec: Filter, packed: Tensor | None, max_dense_nodes: int
) -> Filtered:
    parts = find_partition(graph, signal.device, max_dense_nodes)
    is_fixed = isinstance(spec.response, FreeResponse)
    if is_fixed:
        copies = 2 if isinstance(graph, DoubleCover) else 1
        for size in sorted(parts.sizes):
            check_graph_size(size // copies, spec.weight.size(1) // copies)

    profiles: list[Tensor | None] = [None] * len(parts.groups)
    if spec.profile is not None and is_fixed:
        profiles = [_by_head(spec.profile[:, :, None])] * len(parts.groups)
    elif spec.profile is not None:
        profiles = [_by_head(part) for part in parts.split(_three_axes(spec.profile))]

    transform, m, outs = spec.transform, spec.matrix(), []
    options = transform.shift, transform.needs_rotation, m.a.dtype, signal.device
    stored = None if packed is None else untransformed(PackedBases, packed)
    for group, part, v in zip(
        parts.groups, parts.split(_three_axes(signal)), profiles, strict=True
    ):
        basis = find_bases(group.members, *options, stored)
        gains = spec.response.gains(spec.weight, basis, m)
        outs.append(_sum_heads(transform.filter(basis, m, gains, v), part))
    return Filtered(parts.merge(outs).reshape(signal.shape), parts.directed)


def _three_axes(x: Tensor) -> Tensor:
    return x.reshape(-1, *x.shape[-2:])


def _by_head(profile: Tensor) -> Tensor:
    """[G, n, S, J] → [G, n, J, S, 1]."""
    return profile.transpose(2, 3).unsqueeze(-1)


def _sum_heads(operator: Operator, x: Tensor) -> Tensor:
    """[G, n, S, C] → [G, n, S, C]."""
    x = x.unsqueeze(2).contiguous()
    out = operator(x) if x.is_complex() else operator.real(x)
    return out.squeeze(2) if out.size(2) == 1 else out.sum(dim=2)
