"""The symmetric weight matrix W, and the shift operators built from it."""

import warnings
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor
from torch_geometric.utils import index_sort, scatter

from pyg_glct.graph.checks import check_choice
from pyg_glct.graph.graph import Graph


class Entries(NamedTuple):
    """A sparse N × N matrix, sorted by row and column, with each position stored once."""

    row: Tensor  # [E]
    col: Tensor  # [E]
    value: Tensor  # [E]
    size: int


def symmetrize(graph: Graph, dtype: torch.dtype, diagonal: bool = False) -> tuple[Entries, bool]:
    """Returns (W + Wᵀ)/2 with repeated edges summed, and whether W was directed.

    With `diagonal`, every diagonal position is stored, if only as a zero.
    """
    size = graph.num_nodes
    row, col = graph.edge_index.long()
    weight = graph.edge_weight
    half = (torch.ones_like(row, dtype=dtype) if weight is None else weight.to(dtype)) / 2

    positions = [row * size + col, col * size + row]
    if diagonal:
        positions.append(torch.arange(size, device=row.device) * (size + 1))
    position, order = index_sort(torch.cat(positions), max_value=size * size)
    position, slot = position.unique_consecutive(return_inverse=True)
    slot = torch.empty_like(slot).scatter_(0, order, slot)

    count = row.numel()
    forward = scatter(half, slot[:count], dim_size=position.numel())
    backward = scatter(half, slot[count : 2 * count], dim_size=position.numel())
    directed = not torch.equal(forward, backward) and not torch.allclose(forward, backward, atol=0)
    row = position // max(size, 1)
    return Entries(row, position - row * size, forward + backward, size), directed


def warn_directed() -> None:
    warnings.warn(
        "The graph is directed, so its weight matrix W is replaced by (W + Wᵀ)/2. To choose the "
        "weights yourself, use torch_geometric.utils.to_undirected first.",
        stacklevel=2,
    )


@dataclass(frozen=True)
class Shift:
    """D − W or W, either as it is or with W normalised to D^-½ W D^-½ and D to I."""

    kind: str
    normalization: str | None

    def __post_init__(self) -> None:
        check_choice("shift", self.kind, ("laplacian", "adjacency"))
        check_choice("normalization", self.normalization, ("sym", None))

    @property
    def is_laplacian(self) -> bool:
        return self.kind == "laplacian"

    @property
    def has_degree_term(self) -> bool:
        return self.is_laplacian and self.normalization is None

    def dense(self, weights: Entries) -> tuple[Tensor, Tensor]:
        """Returns the shift as an [N, N] matrix, and the radius of its spectrum."""
        value, degree = self._normalize(weights)
        matrix = value.new_zeros(weights.size, weights.size)
        matrix[weights.row, weights.col] = value
        if self.is_laplacian:
            matrix.neg_().diagonal().add_(degree)
        return matrix, _radius(degree.max())

    def rescaled(self, weights: Entries, batch: Tensor | None) -> Entries:
        """The shift with its eigenvalues mapped as in `position`, each graph by its own radius.

        If `has_degree_term`, `weights` must store the whole diagonal.
        """
        value, degree = self._normalize(weights)
        if self.normalization is not None:
            return weights._replace(value=-value)
        batch = torch.zeros_like(degree, dtype=torch.long) if batch is None else batch.long()
        radius = _radius(scatter(degree, batch, reduce="max"))[batch]  # [N]
        if self.is_laplacian:
            value = value - (degree - radius)[weights.row] * (weights.row == weights.col)
        return weights._replace(value=-value / radius[weights.row])

    def position(self, eigenvalues: Tensor, radius: Tensor) -> Tensor:
        """Maps eigenvalues into [−1, 1], from smooth to rough."""
        return eigenvalues / radius - 1 if self.is_laplacian else -eigenvalues / radius

    def relative_frequency(self, position: Tensor) -> Tensor:
        """λ/λmax at a `position`, where λmax is the bound on the spectrum."""
        return (position + 1) / 2 if self.is_laplacian else -position

    def _normalize(self, weights: Entries) -> tuple[Tensor, Tensor]:
        degree = scatter(weights.value, weights.row, dim_size=weights.size)
        if self.normalization is None:
            return weights.value, degree
        connected = degree > 0
        scale = torch.where(connected, degree, 1).rsqrt() * connected
        value = weights.value * scale.index_select(0, weights.row)
        return value * scale.index_select(0, weights.col), torch.ones_like(degree)


def _radius(largest_degree: Tensor) -> Tensor:
    """By Gershgorin's theorem the spectrum lies in [−r, r] for W, and in [0, 2r] for D − W."""
    return torch.where(largest_degree > 0, largest_degree, 1)
