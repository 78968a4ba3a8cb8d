"""The weighted mean of each node's neighbours."""

from collections.abc import Callable

import torch
from torch import Tensor

from pyg_glct.graph.graph import Graph

Average = Callable[[Tensor], Tensor]


def neighbour_mean(graph: Graph, like: Tensor) -> Average:
    """A function on signals [..., N, C] with the dtype and the device of `like`.

    An edge counts in both directions, as in the layer, and by the size of its weight. An isolated
    node keeps its value. It needs no sparse product, which not every accelerator has.
    """
    ends = graph.edge_index.long()
    weight = like.new_ones(ends.size(1)) if graph.edge_weight is None else graph.edge_weight
    weight = weight.to(like.dtype).abs()
    degree = like.new_zeros(graph.num_nodes)
    for end in ends:
        degree = degree.index_add(0, end, weight)
    is_joined = degree > 0
    divisor = torch.where(is_joined, degree, 1)

    def average(signals: Tensor) -> Tensor:
        by_node = signals.movedim(-2, 0)
        # torch adds single numbers many times faster than rows of one number.
        x = by_node.flatten(1).squeeze(1)
        shape = (-1,) + (1,) * (x.dim() - 1)
        total = torch.zeros_like(x)
        for source, target in (ends, ends.flip(0)):
            total = total.index_add(0, target, weight.view(shape) * x.index_select(0, source))
        mean = torch.where(is_joined.view(shape), total / divisor.view(shape), x)
        return mean.view(by_node.shape).movedim(0, -2)

    return average


def diffused(signals: Tensor, average: Average, rounds: int) -> Tensor:
    """In each round, every node moves halfway to the mean of its neighbours."""
    for _ in range(rounds):
        signals = (signals + average(signals)) / 2
    return signals
