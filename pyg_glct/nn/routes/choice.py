"""Which route a call takes."""

from typing import Literal

import torch
from torch import Tensor

from pyg_glct.graph.devices import has_csr_product
from pyg_glct.graph.graph import Graph
from pyg_glct.graph.tracing import is_compiled, is_recorded, is_transformed
from pyg_glct.kernels import calls

Route = Literal["kernel", "accelerator", "sparse", "operator", "propagate", "eigen"]

NEEDS_POLYNOMIAL = (
    "Use transform='modulated' or 'gft' with num_nodes=None, and leave solver at 'auto'."
)
CANNOT_RECORD = (
    "The eigen solver decomposes the graph's values, so it cannot be exported or traced, nor "
    f"compiled with fullgraph=True. {NEEDS_POLYNOMIAL}"
)


def choose_route(
    solver: str, x: Tensor, graph: Graph, needs_messages: bool, has_basis: bool, gated: bool
) -> Route:
    """The fastest that works here. `solver` is "eigen" for a filter that is no polynomial."""
    if solver == "eigen":
        _check_eigen(graph, needs_messages)
        return "eigen"
    if solver == "propagate" or needs_messages or is_transformed():
        return "propagate"
    learns_edges = gated or graph.needs_grad
    # On an accelerator, recognising the graph would wait for the device at every product.
    if is_compiled() and x.device.type == "cpu" and not learns_edges:
        return "operator"
    if is_recorded(x, graph.edge_index):
        return "propagate"
    if solver == "auto" and has_basis and not learns_edges:
        return "eigen"
    if _suits_kernel(x, graph):
        return "kernel"
    if not has_csr_product(x.device):
        return "propagate"
    is_ordinary = x.dtype in calls.DTYPES and x.layout == torch.strided and x.numel() > 0
    return "accelerator" if is_ordinary and not x.is_cpu else "sparse"


def _suits_kernel(x: Tensor, graph: Graph) -> bool:
    # There has to be room for the twice as many nodes of a directed layer.
    fits = calls.fits(graph.edge_index.size(1), 2 * graph.num_nodes)
    return calls.serves(x) and fits and x.numel() > 0


def _check_eigen(graph: Graph, needs_messages: bool) -> None:
    if needs_messages:
        raise ValueError(
            "The eigen solver sends no messages, which hooks, another 'aggr', GraphMaskExplainer "
            f"and to_hetero_with_bases all need. {NEEDS_POLYNOMIAL}"
        )
    # torch.compile alone can step out of its graph for the solver, and come back.
    if not torch.compiler.is_dynamo_compiling() and is_recorded(graph.edge_index):
        raise RuntimeError(CANNOT_RECORD)
