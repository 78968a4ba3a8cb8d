"""A fixed sparse matrix that multiplies signals, with its transpose kept for the backward pass."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
import torch
from torch import Tensor


@dataclass(frozen=True)
class SparseMap:
    """Maps [*, N, C] to [*, M, C]. Autograd's own rule would transpose the matrix at every call."""

    rows: tuple[Tensor, ...]  # where each row starts, the columns and the values
    columns: tuple[Tensor, ...]  # the same, of the transpose

    @classmethod
    def of(cls, matrix: Any, like: Tensor) -> "SparseMap":
        """From a SciPy matrix, for signals of the dtype and device of `like`."""
        matrix = scipy.sparse.csr_array(matrix)
        return cls(_compressed(matrix, like), _compressed(matrix.tocsc(), like))

    @property
    def transposed(self) -> "SparseMap":
        return SparseMap(self.columns, self.rows)

    @property
    def tensors(self) -> tuple[Tensor, ...]:
        return *self.rows, *self.columns

    def abs(self) -> "SparseMap":
        """The matrix of its entries' sizes."""
        rows, columns = ((*ends, value.abs()) for *ends, value in (self.rows, self.columns))
        return SparseMap(rows, columns)

    def __call__(self, x: Tensor) -> Tensor:
        by_node = x.movedim(-2, 0)
        flat = by_node.flatten(1)
        needs_grad = x.requires_grad and torch.is_grad_enabled()
        out = _Product.apply(flat, self) if needs_grad else self.product(flat)
        return out.view(len(out), *by_node.shape[1:]).movedim(0, -2)

    def product(self, x: Tensor) -> Tensor:
        """For x of shape [N, F], without gradients."""
        starts, col, value = self.rows
        if x.numel() == 0 or len(col) == 0:
            return x.new_zeros(len(starts) - 1, x.size(1))
        # A row of the product is a weighted bag of rows of x, and that kernel is the fastest.
        table = x.detach().contiguous()
        return torch.embedding_bag(table, col, starts, False, 0, False, value.to(x.dtype), True)[0]


class _Product(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, matrix: SparseMap) -> Tensor:
        ctx.matrix = matrix
        return matrix.product(x)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None]:
        return _Product.apply(grad, ctx.matrix.transposed), None


def _compressed(matrix: Any, like: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    index_type = np.int32 if max(*matrix.shape, matrix.nnz) < 2**31 else np.int64
    starts, col = (
        torch.from_numpy(array.astype(index_type, copy=False)).to(like.device)
        for array in (matrix.indptr, matrix.indices)
    )
    return starts, col, torch.from_numpy(matrix.data).to(like.dtype).to(like.device)
