"""The weight matrix in compressed rows, and an order of the nodes that keeps neighbours close."""

from typing import NamedTuple

import numpy as np
import scipy.sparse
import torch
from scipy.sparse.csgraph import reverse_cuthill_mckee
from torch import Tensor
from torch_geometric.index import index2ptr, ptr2index

from pyg_glct.graph.devices import has_csr_product
from pyg_glct.graph.shift import Entries

NEARBY = 1_000  # neighbours this few rows apart on average are read from the processor's cache
# Below this a signal stays in the processor's cache, in whatever order its nodes are.
RENUMBER_NODES = 20_000
# The ordering leaves out the edges of a node with more neighbours than this. No order is close to
# them all, and SciPy would sort them in quadratic time.
HUB_DEGREE = 500


class Rows(NamedTuple):
    starts: Tensor  # [N + 1]
    col: Tensor  # [E]
    value: Tensor  # [E]

    @classmethod
    def of(cls, entries: Entries) -> "Rows":
        row, col, value, size = entries
        # The CPU kernels take 32-bit indices, and would convert wider ones at every product.
        index_type = torch.int32 if col.is_cpu and max(size, len(col)) < 2**31 else torch.int64
        return cls(index2ptr(row, size).to(index_type), col.to(index_type), value)

    def entries(self) -> Entries:
        row = ptr2index(self.starts.long(), len(self.col))
        return Entries(row, self.col.long(), self.value, len(self.starts) - 1)

    def to_scipy(self) -> scipy.sparse.csr_array:
        size = len(self.starts) - 1
        return scipy.sparse.csr_array(tuple(t.numpy() for t in reversed(self)), (size, size))

    def weighted_sums(self, x: Tensor) -> Tensor:
        """The product with x [N, F], each row of which is a weighted bag of rows of x."""
        starts, col, value = self
        if has_csr_product(x.device):
            return torch.embedding_bag(x, col, starts, False, 0, False, value, True)[0]
        # Other devices may lack those bags, as Apple's do before torch 2.10.
        row, col, _, size = self.entries()
        messages = x.index_select(0, col) * value.unsqueeze(1)
        return x.new_zeros(size, x.size(1)).index_add_(0, row, messages)

    def renumbered(self, order: Tensor, places: Tensor) -> "Rows":
        """Row i becomes that of node order[i]. It sums in the same order, so it rounds alike."""
        matrix = self.to_scipy()[order.numpy()]
        arrays = matrix.indptr, places.numpy()[matrix.indices], matrix.data
        return Rows(*(torch.from_numpy(new).to(old) for new, old in zip(arrays, self, strict=True)))


def bandwidth(rows: Rows) -> int:
    """The greatest distance of an entry from the diagonal, in a symmetric matrix."""
    row, col, _, _ = rows.entries()
    return int((col - row).max()) if len(col) else 0


def nearby_order(rows: Rows) -> Tensor | None:
    """The reverse Cuthill–McKee order, or None if it would not bring neighbours much closer."""
    if rows.starts.numel() <= RENUMBER_NODES or not rows.starts.is_cpu:
        return None
    entries = rows.entries()
    row, col = entries.row.numpy(), entries.col.numpy()
    degree = np.bincount(row, minlength=entries.size)
    if degree.max() > HUB_DEGREE:
        is_ordinary = degree <= HUB_DEGREE
        kept = is_ordinary[row] & is_ordinary[col]
        row, col = row[kept], col[kept]
        degree = np.bincount(row, minlength=entries.size)
    distance = np.abs(row - col).sum()
    if distance <= NEARBY * len(row):
        return None
    arrays = np.ones(len(row), dtype=bool), col, np.concatenate([[0], degree.cumsum()])
    matrix = scipy.sparse.csr_array(arrays, (entries.size, entries.size))
    order = reverse_cuthill_mckee(matrix, symmetric_mode=True).astype(np.int64)
    places = np.argsort(order)
    is_closer = 2 * np.abs(places[row] - places[col]).sum() < distance
    return torch.from_numpy(order) if is_closer else None
