"""A fixed sparse matrix that multiplies signals, with its transpose kept for the backward pass."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from pyg_glct.graph.rows import Rows


@dataclass(frozen=True)
class _Rows:
    """A matrix in compressed rows."""

    starts: Tensor
    col: Tensor
    value: Tensor
    shape: tuple[int, int]

    @classmethod
    def of(cls, matrix: scipy.sparse.csr_array, like: Tensor) -> "_Rows":
        index_type = np.int32 if max(*matrix.shape, matrix.nnz) < 2**31 else np.int64
        starts, col = (
            torch.from_numpy(array.astype(index_type, copy=False)).to(like.device)
            for array in (matrix.indptr, matrix.indices)
        )
        value = torch.from_numpy(matrix.data).to(like.dtype).to(like.device)
        return cls(starts, col, value, matrix.shape)

    def product(self, x: Tensor) -> Tensor:
        """For x of shape [*, N, C], without gradients."""
        is_one_signal = x.numel() == x.size(-2) > 0
        if is_one_signal and x.is_cpu and x.dtype == self.value.dtype and x.itemsize >= 4:
            product = self._for_scipy @ x.numpy(force=True).ravel()  # the fastest for one signal
            return torch.from_numpy(product.reshape(*x.shape[:-2], len(product), 1))
        if x.numel() == 0 or self.col.numel() == 0:
            return x.new_zeros(*x.shape[:-2], self.shape[0], x.size(-1))
        by_node = x.detach().movedim(-2, 0)
        matrix = Rows(self.starts, self.col, self.value.to(x.dtype))
        out = matrix.weighted_sums(by_node.flatten(1).contiguous())
        return out.view(len(out), *by_node.shape[1:]).movedim(0, -2)

    @cached_property
    def _for_scipy(self) -> scipy.sparse.csr_array:
        arrays = self.value.numpy(), self.col.numpy(), self.starts.numpy()
        return scipy.sparse.csr_array(arrays, self.shape)


@dataclass(frozen=True)
class SparseMap:
    """Maps [*, N, C] to [*, M, C]. Autograd's own rule would transpose the matrix at every call."""

    rows: _Rows
    columns: _Rows  # the rows of the transpose

    @classmethod
    def of(cls, matrix: Any, like: Tensor, transposed: Any = None) -> "SparseMap":
        """From a SciPy matrix, for signals of the dtype and device of `like`.

        A caller who has the transposed matrix at hand saves the time of working it out.
        """
        matrix = scipy.sparse.csr_array(matrix)
        transposed = scipy.sparse.csr_array(matrix.T if transposed is None else transposed)
        return cls(_Rows.of(matrix, like), _Rows.of(transposed, like))

    @property
    def transposed(self) -> "SparseMap":
        return SparseMap(self.columns, self.rows)

    @property
    def tensors(self) -> list[Tensor]:
        return [t for s in (self.rows, self.columns) for t in (s.starts, s.col, s.value)]

    def abs(self) -> "SparseMap":
        """The matrix of its entries' sizes."""
        return SparseMap(*(replace(s, value=s.value.abs()) for s in (self.rows, self.columns)))

    def __call__(self, x: Tensor) -> Tensor:
        needs_grad = x.requires_grad and torch.is_grad_enabled()
        return _Product.apply(x, self) if needs_grad else self.rows.product(x)


class _Product(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, matrix: SparseMap) -> Tensor:
        ctx.matrix = matrix
        return matrix.rows.product(x)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None]:
        return _Product.apply(grad, ctx.matrix.transposed), None
