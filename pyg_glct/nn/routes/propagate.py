"""The portable route: real tensor operations through `propagate`, with no hash and no cache.

Nothing here depends on the values of the graph, so a recording of it holds for any other graph.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from pyg_glct.graph.graph import Graph
from pyg_glct.graph.shift import degrees, half_weights
from pyg_glct.nn.routes.filter import Filter

Send = Callable[[Tensor, Tensor, Tensor], Tensor]  # edge indices, a signal and a factor per edge


def filter_by_messages(
    signal: Tensor, graph: Graph, spec: Filter, send: Send, watched: bool
) -> Tensor:
    """If they are `watched`, messages are as PyG's tools expect them, at the cost of more calls.

    There is then one per edge, in the caller's order, and shaped like a row of the signal. So W/2
    and Wᵀ/2 send apart, as do the parts of a complex signal. The diagonal never sends any.
    """
    graph = graph.on(signal.device)
    edges, half = graph.edge_index.long(), half_weights(graph, spec.a.dtype)
    half, degree = half if spec.gates is None else half * spec.gates, degrees(graph, half.dtype)
    norm, diagonal = spec.transform.shift.rescale(edges[0], edges[1], half, degree, graph.batch)
    reverse = torch.stack([edges[1], edges[0]])
    both, both_norms = torch.cat([edges, reverse], dim=1), torch.cat([norm, norm])

    def hop(x: Tensor) -> Tensor:
        if watched:
            parts = x.split(signal.size(-1), dim=-1)
            out = torch.cat([send(edges, p, norm) + send(reverse, p, norm) for p in parts], dim=-1)
        else:
            out = send(both, x, both_norms)
        return out if diagonal is None else out + diagonal.unsqueeze(-1) * x

    return spec.polynomial().apply(signal, hop)
