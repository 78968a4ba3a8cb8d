"""The plain torch route: one cached CSR matrix for the whole batch, and autograd for the rest."""

import torch
from torch import Tensor

from pyg_glct.graph.graph import Graph
from pyg_glct.nn.routes.filter import Filter, Filtered
from pyg_glct.spectral.couplings import find_shift


@torch.compiler.disable  # after a graph break, torch.compile would try this frame on its own
def filter_sparse(signal: Tensor, graph: Graph, spec: Filter) -> Filtered:
    shift = find_shift(graph, spec.transform.shift, spec.a.dtype, signal.device, gates=spec.gates)
    return Filtered(shift.apply(spec.polynomial(), signal), shift.directed)
