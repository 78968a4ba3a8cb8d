"""The known linear map G of the model y = Gx + n."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from pyg_glct.graph.devices import HOST
from pyg_glct.graph.numeric import as_dense_tensor, scipy_entries
from pyg_glct.observation.sparse_map import SparseMap
from pyg_glct.spectral.precision import without_autocast

# A dense G with a smaller share of its entries in use multiplies faster as a sparse one.
SPARSE_SHARE = 0.1

Product = Callable[[Tensor], Tensor]


class _Products(NamedTuple):
    forward: Product
    adjoint: Product
    squares_adjoint: Product  # by the transpose of G with each entry squared


class Degradation:
    """A matrix G of shape [M, N], which turns a signal on N nodes into M readings.

    It acts on each snapshot and channel alike, also where a PyG Batch holds snapshots end to end.
    It follows the signal's dtype and device. Results have gradients in the signal, but not in G.

    Example:
        >>> pair_means = Degradation.read([[0.5, 0.5, 0.0], [0.0, 0.5, 0.5]])
        >>> pair_means(torch.tensor([[0.0], [2.0], [6.0]])).flatten()
        tensor([1., 4.])
    """

    def __init__(self, matrix: Tensor) -> None:
        """Takes a real matrix on the host, dense or in coalesced COO form. `read` makes one."""
        self.matrix = matrix
        self._prepared: dict[tuple[torch.dtype, torch.device], _Products] = {}

    @classmethod
    def read(cls, matrix: Any) -> "Degradation":
        """From a dense or sparse matrix of torch, NumPy or SciPy, which is checked and copied."""
        if isinstance(matrix, Degradation):
            return matrix
        # Tensors made in inference mode could never be saved for a later backward pass.
        with torch.inference_mode(False), torch.no_grad():
            matrix = _as_tensor(matrix)
            _check(matrix)
            dtype = torch.float64 if matrix.dtype == torch.float64 else torch.float32
            matrix = matrix.to(HOST, dtype, copy=True)
            return cls(matrix.coalesce() if matrix.is_sparse else matrix.contiguous())

    @property
    def shape(self) -> tuple[int, int]:
        """The number of readings, and the number of nodes."""
        return self.matrix.size(0), self.matrix.size(1)

    def __call__(self, x: Tensor) -> Tensor:
        """Gx: [*, N, C] → [*, M, C]."""
        return _by_snapshot(self._products(x).forward, x, self.shape[1])

    def adjoint(self, y: Tensor) -> Tensor:
        """Gᵀy: [*, M, C] → [*, N, C]."""
        return _by_snapshot(self._products(y).adjoint, y, self.shape[0])

    def gram_diagonal(self, weight: Tensor) -> Tensor:
        """The diagonal of GᵀWG, where W holds a weight for each reading: [*, M, C] → [*, N, C]."""
        return _by_snapshot(self._products(weight).squares_adjoint, weight, self.shape[0])

    @cached_property
    def row_power(self) -> Tensor:
        """The sum of each row's squares, as [M, 1] in double precision on the host."""
        with torch.inference_mode(False):
            return torch.from_numpy(self.to_scipy().astype(float).power(2).sum(axis=1)[:, None])

    @cached_property
    def mixes_nodes(self) -> bool:
        """Whether any reading depends on more than one node."""
        entries = self.to_scipy()
        return bool(np.bincount(entries.row[entries.data != 0]).max() > 1)

    def reading_batch(self, batch: Tensor) -> Tensor:
        """The graph of each reading, from that of each node. An empty row goes to the first."""
        return batch.view(-1, self.shape[1])[:, self._one_node_per_row.to(batch.device)].flatten()

    def to_scipy(self) -> scipy.sparse.coo_array:
        if not self.matrix.is_sparse:
            return scipy.sparse.coo_array(self.matrix.numpy())
        row, col = self.matrix.indices().numpy()
        return scipy.sparse.coo_array((self.matrix.values().numpy(), (row, col)), self.shape)

    def __repr__(self) -> str:
        return f"Degradation({self.shape[0]} readings of {self.shape[1]} nodes)"

    def __reduce__(self) -> tuple[type, tuple[Tensor]]:
        """A copy or a pickle leaves out what was prepared for a device."""
        return type(self), (self.matrix,)

    @cached_property
    def _one_node_per_row(self) -> Tensor:
        entries, nodes = self.to_scipy(), np.zeros(self.shape[0], dtype=np.int64)
        nodes[entries.row[entries.data != 0]] = entries.col[entries.data != 0]
        return torch.from_numpy(nodes)

    def _products(self, like: Tensor) -> _Products:
        key = like.dtype, like.device
        if key not in self._prepared:
            with torch.inference_mode(False):
                self._prepared[key] = self._prepare(like)
        return self._prepared[key]

    def _prepare(self, like: Tensor) -> _Products:
        matrix = self.matrix
        if matrix.is_sparse or matrix.count_nonzero() < SPARSE_SHARE * matrix.numel():
            rows = self.to_scipy().tocsr()
            forward, squares = SparseMap.of(rows, like), SparseMap.of(rows.power(2), like)
            return _Products(forward, forward.transposed, squares.transposed)
        matrix = matrix.to(like.dtype).to(like.device)
        return _Products(*(partial(_dense_product, m) for m in (matrix, matrix.T, matrix.T**2)))


def _by_snapshot(product: Product, values: Tensor, size: int) -> Tensor:
    if values.size(-2) == size:  # a solver comes here at every step
        return product(values)
    return product(values.unflatten(-2, (-1, size))).flatten(-3, -2)


def _dense_product(matrix: Tensor, x: Tensor) -> Tensor:
    # One product serves all snapshots. Half precision would be too coarse for a solver.
    with without_autocast(x):
        return (x.mT @ matrix.T).mT


def _as_tensor(matrix: Any) -> Tensor:
    """Dense, or sparse in COO form."""
    if scipy.sparse.issparse(matrix):
        if matrix.ndim != 2:
            return as_dense_tensor("degradation", matrix)
        entries = scipy_entries(matrix)
        ends = torch.stack([torch.tensor(end, device=HOST) for end in (entries.row, entries.col)])
        values = as_dense_tensor("degradation", entries.data)
        return torch.sparse_coo_tensor(
            ends, values, entries.shape, device=HOST, check_invariants=False
        )
    if not isinstance(matrix, Tensor):
        return as_dense_tensor("degradation", matrix)
    matrix = matrix.detach()
    if matrix.layout == torch.strided:
        return matrix
    return matrix.to_dense() if matrix.dense_dim() else matrix.to_sparse_coo().coalesce()


def _check(matrix: Tensor) -> None:
    if matrix.dim() != 2 or 0 in matrix.shape:
        raise ValueError(
            "'degradation' must be a matrix of shape [M, N], with a row for each reading and a "
            f"column for each node, but has shape {list(matrix.shape)}."
        )
    if matrix.is_complex():
        raise TypeError(
            "'degradation' is complex. Stack its real part on its imaginary part, and do the same "
            "with the readings."
        )
    values = matrix._values() if matrix.is_sparse else matrix
    if count := int((~values.isfinite()).sum()):
        raise ValueError(
            f"'degradation' has NaN or infinite values, in {count} of its entries. Use 0 where a "
            "reading does not depend on a node, and mark a gap with NaN in the readings."
        )
    if not values.any():
        raise ValueError("'degradation' is all zeros, so the readings say nothing of the signal.")
