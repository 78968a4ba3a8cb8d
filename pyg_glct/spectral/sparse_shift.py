"""The rescaled shift as a CSR matrix, with gradients that stay linear in the edges."""

import warnings
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch_geometric.index import index2ptr

from pyg_glct.graph.graph import Graph
from pyg_glct.graph.shift import Entries, Shift, symmetrize
from pyg_glct.spectral.cache import cached
from pyg_glct.spectral.precision import without_autocast


@dataclass(frozen=True)
class SparseShift:
    matrix: Tensor  # [N, N], symmetric, with its spectrum in [−1, 1]
    entries: Entries | None  # kept only when the weights need gradients
    directed: bool

    @classmethod
    def find(cls, graph: Graph, shift: Shift, dtype: torch.dtype) -> "SparseShift":
        if graph.needs_grad:
            return cls._build(graph, shift, dtype)
        key = ("sparse", graph.fingerprint(), shift, dtype, graph.edge_index.device)
        return cached(key, lambda: cls._build(graph, shift, dtype), layout=True)

    @classmethod
    def _build(cls, graph: Graph, shift: Shift, dtype: torch.dtype) -> "SparseShift":
        graph.check_values()
        weights, directed = symmetrize(graph, dtype, diagonal=shift.has_degree_term)
        entries = shift.rescaled(weights, graph.batch)
        row, col, value, size = entries
        # The CPU kernels take 32-bit indices, and would convert wider ones at every product.
        index_type = torch.int32 if max(len(col), size) < 2**31 else torch.int64
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sparse CSR tensor support is in beta")
            matrix = torch.sparse_csr_tensor(
                index2ptr(row, size).to(index_type),
                col.to(index_type),
                value.detach(),
                (size, size),
                check_invariants=False,
            )
        return cls(matrix, entries if value.requires_grad else None, directed)

    @property
    def nbytes(self) -> int:
        parts = self.matrix.crow_indices(), self.matrix.col_indices(), self.matrix.values()
        return sum(part.nbytes for part in parts)

    def __matmul__(self, x: Tensor) -> Tensor:
        return _Product.apply(x, None if self.entries is None else self.entries.value, self)


class _Product(torch.autograd.Function):
    """Autograd's own rule would transpose the matrix, and form its gradient densely."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, value: Tensor | None, shift: SparseShift) -> Tensor:
        ctx.shift = shift
        ctx.save_for_backward(None if value is None else x)
        with without_autocast(x):  # a backward pass may come here from inside autocast
            return shift.matrix @ x

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, Tensor | None, None]:
        (x,), entries = ctx.saved_tensors, ctx.shift.entries
        grad_value = None if x is None else torch.linalg.vecdot(grad[entries.row], x[entries.col])
        return ctx.shift @ grad.contiguous(), grad_value, None
