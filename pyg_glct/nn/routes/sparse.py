"""The plain torch route: one cached CSR matrix for the whole batch, and autograd for the rest."""

import torch
from torch import Tensor

from pyg_glct.graph.graph import Graph
from pyg_glct.nn.routes.filter import Filter, Filtered
from pyg_glct.spectral.sparse_shift import SparseShift


@torch.compiler.disable  # after a graph break, torch.compile would try this frame on its own
def filter_sparse(signal: Tensor, graph: Graph, spec: Filter) -> Filtered:
    shift = SparseShift.find(graph, spec.transform.shift, spec.a.dtype, signal.device, spec.gates)
    return Filtered(shift.apply(spec.polynomial(), signal), shift.directed)
