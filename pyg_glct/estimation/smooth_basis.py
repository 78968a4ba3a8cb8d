"""The smoothest functions on a graph, in which a prior is fitted to one snapshot."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse
import torch
from scipy.sparse.csgraph import connected_components
from torch import Tensor

from pyg_glct.graph.graph import Graph
from pyg_glct.graph.parts import assign_parts
from pyg_glct.graph.pieces import simple_weights
from pyg_glct.spectral.functional import eigenbasis
from pyg_glct.spectral.recognition import cached_for

NUM_EIGENVECTORS = 256  # twice as many take four times as long, and gain about 1%
# A larger graph is first merged into about this many parts. That is some fifty for each
# eigenvector, so they hardly change, and their cost no longer grows with the graph.
MAX_PARTS = 12_000
# Each piece of the graph takes up an eigenvector for its mean, so only the largest ones get any.
MAX_PIECES = 64

Matrix: TypeAlias = scipy.sparse.csr_array


class SmoothBasis(NamedTuple):
    """The eigenvectors of the random walk's Laplacian, on the host."""

    values: Tensor  # [k], ascending
    vectors: Tensor  # [parts, k], in single precision
    part: Tensor  # [N], the part that each node belongs to

    @classmethod
    def find(cls, graph: Graph) -> "SmoothBasis":
        return cached_for(graph, ("smooth basis",), lambda: cls._build(graph))

    @classmethod
    def _build(cls, graph: Graph) -> "SmoothBasis":
        # Dividing by the roots of the degrees takes out part of how densely the nodes lie (Coifman
        # and Lafon, 2006). Of the powers that were tried, it gave the best maps.
        weights, part = simple_weights(graph)[0], np.arange(graph.num_nodes)
        scale = scipy.sparse.diags(_inverse_root(weights.sum(axis=1)))
        weights = Matrix(scale @ weights @ scale)
        if (size := math.ceil(graph.num_nodes / MAX_PARTS)) > 1:
            ends, rng = weights.tocoo(), np.random.default_rng(0)
            part = assign_parts(ends.row, ends.col, graph.num_nodes, size, rng)
            merged = (
                ends.data * (part[ends.row] != part[ends.col]),
                (part[ends.row], part[ends.col]),
            )
            weights = Matrix(merged, (part.max() + 1,) * 2)
            weights.eliminate_zeros()
        return cls(*_eigenpairs(weights), torch.from_numpy(part))

    @property
    def tensors(self) -> tuple[Tensor, ...]:
        return tuple(self)

    @property
    def nodes_per_part(self) -> float:
        return len(self.part) / len(self.vectors)

    def seen_by(self, matrix: Matrix) -> Tensor:
        """[M, k] in double precision: the readings that this G gives of each vector."""
        arrays = matrix.data, self.part.numpy()[matrix.indices], matrix.indptr
        by_part = Matrix(arrays, (matrix.shape[0], len(self.vectors)), copy=True)
        by_part.sum_duplicates()
        return torch.from_numpy(by_part @ self.vectors.double().numpy())


def _eigenpairs(weights: Matrix) -> tuple[Tensor, Tensor]:
    piece = connected_components(weights, directed=False)[1]
    sizes = np.bincount(piece)
    too_small = max([1, *np.sort(sizes)[:-MAX_PIECES]])
    if not (kept := np.flatnonzero(sizes[piece] > too_small)).size:
        return torch.zeros(0, dtype=torch.float64), torch.zeros(len(piece), 0, dtype=torch.float32)
    among = weights[kept][:, kept]
    values, found = eigenbasis(among, num_eigenvectors=NUM_EIGENVECTORS)
    vectors = torch.zeros(len(piece), len(values), dtype=torch.float32)
    vectors[kept] = (found * torch.from_numpy(_inverse_root(among.sum(axis=1)))[:, None]).float()
    return values.clamp(min=0), vectors


def _inverse_root(degree: np.ndarray) -> np.ndarray:
    return np.where(degree > 0, degree, np.inf) ** -0.5
