"""The symmetric weight matrix W, and the shift operators built from it."""

import warnings
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor
from torch_geometric.utils import scatter

from pyg_glct.graph.checks import check_choice
from pyg_glct.graph.graph import Graph
from pyg_glct.graph.tracing import has_values

PROBE_TOLERANCE = 2e-3  # far above the rounding of a float32 sum, and below any real asymmetry


class Entries(NamedTuple):
    """A sparse N × N matrix, sorted by row and column, with each position stored once."""

    row: Tensor  # [E]
    col: Tensor  # [E]
    value: Tensor  # [E]
    size: int

    def degrees(self) -> Tensor:
        """The row sums of the absolute values, which bound the spectrum whatever the signs."""
        value = self.value
        # A learned weight at exactly 0 counts as positive, where abs would give it no gradient.
        magnitude = torch.where(value < 0, -value, value) if value.requires_grad else value.abs()
        return value.new_zeros(self.size).scatter_add(0, self.row, magnitude)

    def to_dense(self) -> Tensor:
        matrix = self.value.new_zeros(self.size, self.size)
        return matrix.index_put_((self.row, self.col), self.value)


def symmetrize(graph: Graph, dtype: torch.dtype) -> tuple[Entries, bool]:
    """Returns (W + Wᵀ)/2 with repeated edges summed, and whether W was directed."""
    weights, both, _ = mean_of_sides(graph, dtype, diagonal=False)
    return weights, sides_differ(*both)


def mean_of_sides(
    graph: Graph, dtype: torch.dtype, diagonal: bool
) -> tuple[Entries, Tensor, Tensor]:
    """(W + Wᵀ)/2, its `sides` and the slots. It indexes no node, so the checks may come later."""
    row, col, slots = find_slots(graph.edge_index.long(), graph.num_nodes, diagonal)
    both = sides(half_weights(graph, dtype), slots, len(row))
    return Entries(row, col, torch.add(*both), graph.num_nodes), both, slots


def find_slots(ends: Tensor, size: int, diagonal: bool) -> tuple[Tensor, Tensor, Tensor]:
    """The sorted rows and columns of W + Wᵀ, and where each edge and its reverse fall [2, E].

    With `diagonal`, every diagonal position is stored, if only for a zero.
    """
    positions = ends.flip(0).add_(ends, alpha=size).flatten()
    if diagonal:
        positions = torch.cat([positions, torch.arange(size, device=ends.device) * (size + 1)])
    position, slot = positions.unique(return_inverse=True)
    row = position // max(size, 1)
    return row, position.sub(row, alpha=size), slot[: ends.numel()].view(ends.shape)


def sides(half: Tensor, slots: Tensor, stored: int) -> Tensor:
    """The stored values of W/2 and of Wᵀ/2 as [2, stored], from half of each edge's weight."""
    return half.new_zeros(2, stored).scatter_add_(1, slots, half.expand(2, -1))


def sides_differ(forward: Tensor, backward: Tensor) -> bool:
    return not torch.equal(forward, backward) and not torch.allclose(forward, backward, atol=0)


def half_weights(graph: Graph, dtype: torch.dtype) -> Tensor:
    """What each edge adds to (W + Wᵀ)/2, in each of its two directions."""
    if graph.edge_weight is None:
        return torch.full_like(graph.edge_index[0], 0.5, dtype=dtype)
    return graph.edge_weight.to(dtype) / 2


def degrees(graph: Graph, dtype: torch.dtype) -> Tensor:
    """The row sums of |W + Wᵀ|/2, straight from the edges."""
    ends, half = graph.edge_index.long(), half_weights(graph, dtype)
    # Looking at the signs would make an accelerator wait, and a recording has to serve any signs.
    can_look = half.is_cpu and has_values(half)
    if graph.edge_weight is not None and not (can_look and bool((half >= 0).all())):
        half = torch.where(_pair_totals(ends, half.detach(), graph.num_nodes) < 0, -half, half)
    return half.new_zeros(graph.num_nodes).scatter_add(0, ends.flatten(), half.repeat(2))


def _pair_totals(ends: Tensor, weight: Tensor, size: int) -> Tensor:
    """For each edge, the summed weight of all edges between its two ends, in static shapes."""
    source, target = ends[0], ends[1]
    pair, order = (torch.minimum(source, target) * size + torch.maximum(source, target)).sort()
    before = (torch.arange(pair.size(0), device=pair.device) - 1).clamp(min=0)
    rank = (pair != pair.index_select(0, before)).long().cumsum(0)
    rank = rank.scatter(0, order, rank)
    return torch.zeros_like(weight).scatter_add(0, rank, weight).index_select(0, rank)


def random_walk_scale(graph: Graph, dtype: torch.dtype) -> Tensor:
    """D^½ as [N, 1]. A filter of D⁻¹W is D^-½ times that filter of D^-½ W D^-½, times D^½."""
    return root_of(degrees(graph, dtype)).unsqueeze(-1)


def root_of(degree: Tensor) -> Tensor:
    """D^½, with 1 for an isolated node."""
    return _positive(degree).sqrt()


def looks_directed(graph: Graph) -> bool:
    """Whether W and Wᵀ act differently on one irregular signal. It needs no sort."""
    half, ends = half_weights(graph, torch.float32).detach(), graph.edge_index.long()
    probe = 2 + torch.arange(graph.num_nodes, dtype=half.dtype, device=ends.device).cos()
    forward, backward = (
        scatter(half * probe.index_select(0, source), target, dim_size=graph.num_nodes)
        for source, target in ((ends[0], ends[1]), (ends[1], ends[0]))
    )
    # Weights of both signs may cancel, so rounding is judged against their absolute sum.
    scale = scatter(half.abs(), ends[0], dim_size=graph.num_nodes)
    return bool(((forward - backward).abs() > PROBE_TOLERANCE * scale).any())


def warn_directed() -> None:
    warnings.warn(
        "The graph is directed, so its weight matrix W is replaced by (W + Wᵀ)/2. To use the "
        "directions, build GLCTWienerConv with directed=True. To choose the weights yourself, use "
        "torch_geometric.utils.to_undirected first.",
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

    @classmethod
    def of_layer(cls, kind: str, normalization: str | None) -> "Shift":
        """The layer scales the signal so that the symmetric shift acts as the random-walk one."""
        check_choice("normalization", normalization, ("sym", "rw", None))
        return cls(kind, "sym" if normalization == "rw" else normalization)

    @property
    def is_laplacian(self) -> bool:
        return self.kind == "laplacian"

    @property
    def has_degree_term(self) -> bool:
        return self.is_laplacian and self.normalization is None

    def dense(self, weights: Entries, degree: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Returns the shift as an [N, N] matrix, and the radius of its spectrum."""
        value, degree = weights.value, weights.degrees() if degree is None else degree
        if self.normalization is not None:
            value, degree = normalized(*weights[:3], root_of(degree)), torch.ones_like(degree)
        matrix = weights._replace(value=value).to_dense()
        if self.is_laplacian:
            matrix.neg_().diagonal().add_(degree)
        return matrix, self.radius(degree)

    def radius(self, degree: Tensor) -> Tensor:
        """Half the width of an interval that holds the spectrum."""
        return _radius(degree.max()) if self.normalization is None else degree.new_ones(())

    def radii(self, degree: Tensor, batch: Tensor | None) -> Tensor:
        """[N], the `radius` of each node's graph."""
        if self.normalization is not None:
            return torch.ones_like(degree)
        return _radius(_largest_in_graph(degree, batch))

    def rescale(
        self, row: Tensor, col: Tensor, value: Tensor, degree: Tensor, batch: Tensor | None
    ) -> tuple[Tensor, Tensor | None]:
        """The shift with its eigenvalues mapped as in `position`, each graph by its own radius.

        Returns what becomes of each weight, and what to add to the diagonal if `has_degree_term`.
        """
        if self.normalization is not None:
            return -normalized(row, col, value, root_of(degree)), None
        radius = self.radii(degree, batch)
        diagonal = degree / radius - 1 if self.is_laplacian else None
        return -value / radius.index_select(0, row), diagonal

    def rescaled(self, weights: Entries, degree: Tensor, batch: Tensor | None) -> Tensor:
        """`rescale` for the values of a matrix, which stores its diagonal if `has_degree_term`."""
        row, col, value, _ = weights
        value, diagonal = self.rescale(row, col, value, degree, batch)
        return value if diagonal is None else value + diagonal.index_select(0, row) * (row == col)

    def position(self, eigenvalues: Tensor, radius: Tensor) -> Tensor:
        """Maps eigenvalues into [−1, 1], from smooth to rough."""
        return eigenvalues / radius - 1 if self.is_laplacian else -eigenvalues / radius

    def eigenvalues(self, position: Tensor, radius: Tensor) -> Tensor:
        """Undoes `position`."""
        return (position + 1) * radius if self.is_laplacian else -position * radius

    def relative_frequency(self, position: Tensor) -> Tensor:
        """λ/λmax at a `position`, where λmax is the bound on the spectrum."""
        return (position + 1) / 2 if self.is_laplacian else -position


def normalized(row: Tensor, col: Tensor, value: Tensor, root_degree: Tensor) -> Tensor:
    """The values of D^-½ W D^-½."""
    # The gradient of rsqrt would overflow where a learned weight comes close to 0.
    return value / root_degree.index_select(0, row) / root_degree.index_select(0, col)


def _positive(degree: Tensor) -> Tensor:
    """A node of degree 0 has only weights of 0, so any divisor will do for it."""
    return degree + (degree == 0)


def _largest_in_graph(degree: Tensor, batch: Tensor | None) -> Tensor:
    """[N] → [N]."""
    batch = torch.zeros_like(degree, dtype=torch.long) if batch is None else batch.long()
    # A recording cannot count the graphs, but they are not more than the nodes.
    count = None if has_values(batch) else degree.size(0)
    return scatter(degree, batch, dim_size=count, reduce="max").index_select(0, batch)


def _radius(largest_degree: Tensor) -> Tensor:
    """By Gershgorin's theorem the spectrum lies in [−r, r] for W, and in [0, 2r] for D − W."""
    return _positive(largest_degree)
