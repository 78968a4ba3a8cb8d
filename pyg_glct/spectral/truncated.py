"""The smoothest eigenvectors of a connected graph, and their frequencies relative to the cut."""

from typing import NamedTuple

import scipy.sparse
import torch
from torch import Tensor

from pyg_glct.graph.batching import Member
from pyg_glct.graph.devices import on_host
from pyg_glct.graph.rows import Rows, nearby_order
from pyg_glct.graph.shift import Entries, Shift
from pyg_glct.spectral.cache import cached, count_decomposition
from pyg_glct.spectral.eigenbasis import canonical_eigh, fix_signs
from pyg_glct.spectral.subspace import block_size, lowest_eigenpairs

# Up to this size a dense decomposition takes a tenth of a second, and is exact.
DENSE_NODES = 1_000
DENSE_BLOCKS = 4  # it is also faster where the iteration's block would be a quarter of the graph
# Relative frequencies this close count as one repeated eigenvalue. It is well above the solver's
# error, and below the spacing of a thousand frequencies.
TIE = 1e-4
# Eigenvalues this close, relative to the bound on the spectrum, differ only by rounding.
RESOLUTION = 1e-13
BEYOND_CUT = 2.0  # the frequency of a column that holds no eigenvector


class Eigenpairs(NamedTuple):
    """From smooth to rough, on the host. A graph of fewer than k nodes has fewer."""

    values: Tensor  # [k]
    vectors: Tensor  # [n, k]
    kept: int  # so many belong to eigenvalues that have all their eigenvectors among the k

    @property
    def tensors(self) -> tuple[Tensor, Tensor]:
        return self.values, self.vectors


class TruncatedBasis(NamedTuple):
    """What a filter needs of G graphs, padded with zeros to n nodes and k eigenvectors."""

    frequencies: Tensor  # [G, k], from 0 at the smoothest to 1 at the cut
    vectors: Tensor  # [G, n, k]
    sizes: Tensor  # [G], the number of nodes

    @classmethod
    def of(cls, pairs: Eigenpairs) -> "TruncatedBasis":
        """Part of a repeated eigenvalue's space depends on the node order, so it is left out."""
        values, vectors, kept = pairs
        sizes = values.new_full((1,), len(vectors))
        return cls(relative_frequencies(values)[None, :kept], vectors[None, :, :kept], sizes)

    @classmethod
    def stack(cls, bases: list["TruncatedBasis"]) -> "TruncatedBasis":
        """Pads the bases of single graphs to the largest."""
        first = bases[0]
        if len(bases) == 1:
            return first
        size, count = (max(basis.vectors.size(axis) for basis in bases) for axis in (1, 2))
        frequencies = first.frequencies.new_full((len(bases), count), BEYOND_CUT)
        vectors = first.vectors.new_zeros(len(bases), size, count)
        for place, basis in enumerate(bases):
            _, nodes, columns = basis.vectors.shape
            frequencies[place, :columns] = basis.frequencies[0]
            vectors[place, :nodes, :columns] = basis.vectors[0]
        return cls(frequencies, vectors, torch.cat([basis.sizes for basis in bases]))

    def analyse(self, x: Tensor) -> Tensor:
        """[G, n, F] → [G, k, F]."""
        return self.vectors.transpose(1, 2) @ x

    def synthesise(self, coefficients: Tensor) -> Tensor:
        return self.vectors @ coefficients

    def to(self, dtype: torch.dtype, device: torch.device) -> "TruncatedBasis":
        return TruncatedBasis(*(tensor.to(dtype).to(device).contiguous() for tensor in self))


class ScatteredBasis(NamedTuple):
    """P pieces whose nodes lie among each other, in shapes that do not depend on which is where.

    Any tool can record it, but it takes k times the memory of a signal.
    """

    frequencies: Tensor  # [P, k]
    vectors: Tensor  # [N, k]
    piece: Tensor  # [N]

    @property
    def sizes(self) -> Tensor:
        ones = torch.ones_like(self.vectors[:, 0])
        return torch.zeros_like(self.frequencies[:, 0]).scatter_add(0, self.piece, ones)

    def analyse(self, x: Tensor) -> Tensor:
        """[1, N, F] → [P, k, F]."""
        products = self.vectors.unsqueeze(2) * x.transpose(0, 1)
        totals = products.new_zeros(self.frequencies.size(0), products.size(1), products.size(2))
        return totals.scatter_add(0, self.piece.view(-1, 1, 1).expand_as(products), products)

    def synthesise(self, coefficients: Tensor) -> Tensor:
        by_node = coefficients.index_select(0, self.piece)
        return (self.vectors.unsqueeze(1) @ by_node).transpose(0, 1)


def relative_frequencies(values: Tensor) -> Tensor:
    """√((λ − λ₁) / (λₖ − λ₁)) along the last axis.

    The root makes it a wave number, and gives the few smoothest eigenvectors more of the range.
    """
    distance = (values - values[..., :1]).abs()
    # The ones keep a quotient of zeros, and the infinite slope of the root at 0, out of the result.
    apart, span = distance > 0, distance[..., -1:]
    return torch.where(apart, distance / torch.where(span > 0, span, 1), 1).sqrt() * apart


def find_eigenpairs(member: Member, shift: Shift, count: int) -> Eigenpairs:
    def build() -> Eigenpairs:
        count_decomposition()
        with on_host():
            return _decompose(member.weights, shift, count)

    return cached(("eigenpairs", member.key, shift, count), build)


def _decompose(weights: Entries, shift: Shift, count: int) -> Eigenpairs:
    # One more than is wanted shows whether the cut runs through a repeated eigenvalue.
    if weights.size <= max(DENSE_NODES, DENSE_BLOCKS * block_size(count + 1)):
        matrix, radius = shift.dense(weights)
        values, vectors = canonical_eigh(matrix, descending=not shift.is_laplacian)
    else:
        values, vectors, radius = _iterate(weights, shift, count + 1)
    kept = min(count, len(values))
    if len(values) > count:
        distance = (values[count] - values[:count]).abs()
        # Near the cut, a frequency changes half as fast as its eigenvalue.
        kept = int((distance > 2 * TIE * distance[0] + RESOLUTION * radius).sum())
    return Eigenpairs(values[:count].clone(), vectors[:, :count].contiguous(), kept)


def _iterate(weights: Entries, shift: Shift, count: int) -> tuple[Tensor, Tensor, Tensor]:
    matrix, order, radius = _from_zero_to_two(weights, shift)
    lifted, vectors = map(torch.from_numpy, lowest_eigenpairs(matrix, count))
    vectors = vectors if order is None else vectors.index_select(0, order.argsort())
    return shift.eigenvalues(lifted - 1, radius), fix_signs(vectors), radius


def _from_zero_to_two(
    weights: Entries, shift: Shift
) -> tuple[scipy.sparse.csr_array, Tensor | None, Tensor]:
    """The rescaled shift plus I with its nodes renumbered, their order, and the shift's radius."""
    degree = weights.degrees()
    value, diagonal = shift.rescale(*weights[:3], degree, None)
    diagonal = torch.ones_like(degree) if diagonal is None else diagonal + 1
    rows = Rows.of(weights._replace(value=value))
    order = nearby_order(rows)
    if order is not None:
        rows, diagonal = rows.renumbered(order, order.argsort()), diagonal[order]
    matrix = scipy.sparse.csr_array(rows.to_scipy() + scipy.sparse.diags(diagonal.numpy()))
    return matrix, order, shift.radius(degree)
