"""GCN's self-loops, in shapes that do not depend on the graph's values."""

from dataclasses import replace

import torch

from pyg_glct.graph.graph import Graph


def with_self_loops(graph: Graph, fill: float) -> Graph:
    """Adds an edge for each node after the others. Its weight is 0 if the node has a loop."""
    ends, weight = graph.edge_index.long(), graph.edge_weight
    if weight is None:
        weight = torch.ones_like(ends[0], dtype=torch.float32)
    nodes = torch.arange(graph.num_nodes, device=ends.device)
    is_loop = (ends[0] == ends[1]) & (weight != 0)
    # An index that is out of range has to last until the check that can explain it.
    source = ends[0].clamp(0, graph.num_nodes - 1)
    has_none = torch.zeros_like(nodes).scatter_add(0, source, is_loop.long()) == 0
    return replace(
        graph,
        edge_index=torch.cat([ends, nodes.expand(2, -1)], dim=1),
        edge_weight=torch.cat([weight, (fill * has_none).to(weight.dtype)]),
    )
