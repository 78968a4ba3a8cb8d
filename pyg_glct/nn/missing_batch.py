"""Signs that a graph is really a batch, whose `batch` vector a wrapper did not hand on.

PyG lays the graphs of a batch end to end. So each is a block: a run of nodes that no edge leaves.
"""

import warnings

import torch
from torch import Tensor
from torch_geometric.utils import scatter

from pyg_glct.graph.derived import DoubleCover
from pyg_glct.graph.graph import Graph
from pyg_glct.graph.shift import degrees
from pyg_glct.graph.tracing import is_recorded, never_compiled, outside_checkpoint
from pyg_glct.nn.routes.choice import CANNOT_RECORD
from pyg_glct.spectral.lookup import check_dense_size

NEEDS_BATCH = "Without the values of the edges, snapshots can be told apart only by 'batch'."


@never_compiled(NEEDS_BATCH)
def find_snapshots(graph: Graph, size: int) -> Tensor | None:
    """The batch vector, if the graph is several blocks of this many nodes."""
    if graph.num_nodes % size or is_recorded(graph.edge_index):
        return None
    with outside_checkpoint():
        source, target = graph.edge_index.long() // size
        # Edges in the first block alone are more likely one graph that is meant for every snapshot.
        if not (torch.equal(source, target) and source.any()):
            return None
        return torch.arange(graph.num_nodes, device=source.device) // size


@never_compiled(CANNOT_RECORD)
def warn_of_blocks(graph: Graph, num_sources: int | None, max_dense_nodes: int) -> bool:
    """For a transform that mixes all nodes of a graph. Returns whether it warned."""
    if is_recorded(graph.edge_index):
        return False
    check_dense_size(graph.num_nodes, max_dense_nodes)
    with outside_checkpoint():
        if _find_blocks(graph, num_sources) is None:
            return False
    _warn("The paper's transforms mix all the nodes of a graph", "transform='modulated' or 'gft'")
    return True


def warn_of_bounds(graph: Graph, num_sources: int | None, directed: bool) -> bool:
    """For a curve over a spectrum that the largest degree bounds. Returns whether it warned."""
    with outside_checkpoint(), torch.no_grad():
        blocks = _find_blocks(graph, num_sources)
        if blocks is None:
            return False
        shifted = DoubleCover.of(graph) if directed else graph
        at_edges = degrees(shifted, torch.float32)[shifted.edge_index.long()].amax(dim=0)
        largest = scatter(at_edges, blocks[graph.edge_index[0].long()], reduce="max")
        if torch.allclose(largest[largest > 0], largest.max(), atol=0):
            return False
    _warn("Without normalization, a graph's largest degree scales it", "normalization='sym'")
    return True


def _find_blocks(graph: Graph, num_sources: int | None) -> Tensor | None:
    """The number of each node's block, or None if the graph is one block or has no edges.

    Of a pair of node types, only the first is numbered.
    """
    if graph.edge_index.numel() == 0:
        return None
    ends = graph.edge_index.long()
    if bool((ends.min() < 0) | (ends.max() >= graph.num_nodes)):
        graph.check_values(signed=True)
    source, target = ends
    if num_sources is not None:  # two sources belong together if they share a target
        target = scatter(source, target, dim_size=graph.num_nodes, reduce="min")[target]
    nodes = torch.arange(num_sources or graph.num_nodes, device=ends.device)
    reach = nodes.scatter_reduce(0, source.minimum(target), source.maximum(target), "amax")
    is_last = (reach.cummax(dim=0).values == nodes).long()
    return is_last.cumsum(dim=0) - is_last if is_last[:-1].any() else None


def _warn(cause: str, independent: str) -> None:
    warnings.warn(
        "The edges look like a batch of graphs, but GLCTWienerConv got no 'batch', which wrappers "
        f"such as PyG's BasicGNN and GPSConv do not hand on. {cause}, so each output depends on "
        f"its batch mates. Pass 'batch', as GLCTWienerNet does, or use {independent}. For one "
        "graph in several pieces, pass a 'batch' of zeros.",
        stacklevel=2,
    )
