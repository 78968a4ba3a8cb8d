"""The layer's domain, to look at: a signal's coefficients in it, and the gains that they meet.

Results are [J heads, ..., K coefficients, C channels]. Graph follows graph along K.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from pyg_glct.graph.adj_t import is_adj_t, split_features
from pyg_glct.graph.batching import Member, Partition
from pyg_glct.graph.checks import check_count
from pyg_glct.graph.derived import DoubleCover, with_copies_as_nodes
from pyg_glct.graph.devices import HOST
from pyg_glct.graph.graph import Graph
from pyg_glct.graph.shift import Shift, degrees, half_weights, random_walk_scale
from pyg_glct.graph.snapshots import has_snapshots
from pyg_glct.nn.mixing import mix
from pyg_glct.nn.parts import Parts, gate_values
from pyg_glct.nn.reading import Reading
from pyg_glct.nn.routes.filter import Filter
from pyg_glct.spectral.basis import Basis
from pyg_glct.spectral.lookup import find_bases, find_partition
from pyg_glct.spectral.low_filter import LowFilter
from pyg_glct.spectral.operators import Diagonal, Operator, Orthogonal
from pyg_glct.spectral.pieces import split_into_pieces
from pyg_glct.spectral.truncated import find_eigenpairs, relative_frequencies
from pyg_glct.transforms.gft import GFT

CURVE_POINTS = 201  # enough to draw a curve of order 32 smoothly
NEEDS_ONE_GRAPH = (
    "A spectrum belongs to the nodes of one graph, but this call has no nodes, or a graph for each "
    "snapshot. Pass one snapshot at a time, or a Batch of them."
)


class Section(NamedTuple):
    """One graph of a batch, or under a low part one connected piece."""

    nodes: Tensor
    basis: Basis
    low_frequencies: Tensor | None = None  # [1, k], relative to the low part's cut

    def like(self, other: Tensor) -> "Section":
        def move(values: Tensor) -> Tensor:
            return values.to(other.dtype).to(other.device)  # the device may have no float64

        low = None if self.low_frequencies is None else move(self.low_frequencies)
        return Section(self.nodes.to(other.device), self.basis.map(move), low)


@dataclass(frozen=True)
class Domain:
    parts: Parts
    spec: Filter
    sections: list[Section]
    batch: Tensor | None = None
    scale: Tensor | float = 1.0  # a random walk filters the signal times D^½

    @classmethod
    def of(
        cls,
        parts: Parts,
        reading: Reading,
        is_random_walk: bool,
        num_eigenvectors: int | None,
        max_dense_nodes: int,
    ) -> "Domain":
        x, given, features, stacked, _ = reading
        if stacked or given.num_nodes == 0:
            raise ValueError(NEEDS_ONE_GRAPH)
        dtype = x.dtype.to_real()
        spec = parts.bare_filter(gate_values(parts.gates, features, x, dtype), dtype)
        graph = given.with_weights(given.to(HOST).edge_weight).on(HOST)
        graph = DoubleCover.of(graph) if parts.directed else graph
        if num_eigenvectors is None:
            sections = _whole_graphs(graph, spec, max_dense_nodes)
        else:
            sections = _smooth_pieces(graph, spec.transform.shift, num_eigenvectors)
        scale = random_walk_scale(graph, dtype).to(x.device) if is_random_walk else 1.0
        return cls(parts, spec, [one.like(spec.a) for one in sections], given.batch, scale)

    @classmethod
    def of_no_graph(cls, parts: Parts, like: Tensor) -> "Domain":
        """Evenly spaced frequencies, over all that a graph with a largest degree of 1 can have."""
        if parts.has_fixed_nodes or parts.low is not None or not isinstance(parts.transform, GFT):
            raise ValueError("This layer's gains belong to a graph's eigenvectors. Pass its edges.")
        shift, radius = parts.transform.shift, like.new_ones(())
        position = torch.linspace(-1, 1, CURVE_POINTS, dtype=like.dtype, device=like.device)
        vectors = like.new_empty(0, CURVE_POINTS)
        basis = Basis.of(shift.eigenvalues(position, radius), vectors, shift, radius)
        return cls(parts, parts.bare_filter(None, like.dtype), [Section(like[:0].long(), basis)])

    def frequencies(self) -> Tensor:
        return torch.cat([one.basis.eigenvalues.flatten() for one in self.sections])

    def gains(self, channels: int) -> Tensor:
        """`channels` is −1 for a lazy layer with no weight that could have told."""
        spec, m = self.spec, self.spec.matrix()
        found = [[spec.response.gains(spec.weight, one.basis, m) for one in self.sections]]
        if self.parts.low is not None:
            low = LowFilter(self.parts.low.response(spec.a.dtype), None)
            relative = [one.low_frequencies for one in self.sections]
            found.append([low.gains_at(one).unsqueeze(3) for one in relative if one is not None])
        return torch.cat([_joined(part)[:, 0].expand(-1, -1, channels) for part in found])

    def spectrum(self, x: Tensor, mixed: bool) -> Tensor:
        parts, m, dtype = self.parts, self.spec.matrix(), self.spec.a.dtype
        if mixed or parts.low is not None:
            signal = mix(parts.mixing, x)
        else:
            signal = torch.cat([x, x], dim=-1) if parts.directed else x
        profile = parts.profile_by_node(x, self.batch, dtype)
        out = self._analysed(
            signal, profile, lambda basis, v: parts.transform.analysis(basis, m, v)
        )
        if parts.low is None:
            return out
        phases = parts.low_phases(x, self.batch, dtype)
        return torch.cat([out, self._analysed(mix(parts.low.lin, x), phases, _low_analysis)])

    def _analysed(
        self,
        signal: Tensor,
        profile: Tensor | None,
        analysis: Callable[[Basis, Tensor | None], Operator],
    ) -> Tensor:
        """The profile is [..., N, J], or [..., N, J·C] if each channel has its own."""

        def five_axes(values: Tensor, nodes: Tensor, heads: int) -> Tensor:
            rows = values.reshape(-1, *values.shape[-2:]).index_select(1, nodes)
            return rows.unflatten(2, (heads, -1)).permute(1, 2, 0, 3).unsqueeze(0).contiguous()

        x = self.scale * (with_copies_as_nodes(signal) if self.parts.directed else signal)
        heads, found = len(self.spec.a), []
        for nodes, basis, _ in self.sections:
            v = None if profile is None else five_axes(profile, nodes, heads)
            found.append(analysis(basis, v)(five_axes(x, nodes, 1)))
        joined = _joined(found).expand(heads, -1, -1, -1).contiguous()
        return joined.view(heads, *x.shape[:-2], *joined.shape[2:])


def count_nodes(
    edges: Any, weight: Any, batch: Any, num_nodes: Any, fixed: int | None
) -> list[int]:
    """Of each node type, where no signal tells. A layer for `fixed` nodes takes a multiple."""
    if has_snapshots(edges, weight):
        raise ValueError(NEEDS_ONE_GRAPH)
    if num_nodes is not None:
        is_pair = isinstance(num_nodes, (tuple, list)) and len(num_nodes) == 2
        sizes = list(num_nodes) if is_pair else [num_nodes]
        for size in sizes:
            check_count("num_nodes", size)
        return sizes
    if batch is not None:
        return [len(batch)]
    edges = split_features(edges, None)[0] if is_adj_t(edges) else edges
    reached = Graph.read(edges, None, None).num_nodes
    return [reached if fixed is None else fixed * max(1, math.ceil(reached / fixed))]


def _whole_graphs(graph: Graph, spec: Filter, max_dense_nodes: int) -> list[Section]:
    size = graph.num_nodes if graph.batch is None else int(graph.batch.bincount().max())
    if size > max_dense_nodes:
        raise ValueError(
            f"The whole spectrum of {size:,} nodes needs a dense eigenbasis, and the limit is "
            f"max_dense_nodes={max_dense_nodes:,}. Raise it, or look at a smaller graph. The curve "
            "of a polynomial needs no graph: call frequency_response() without one."
        )
    shift, degree = spec.transform.shift, None
    if spec.gates is not None:  # they scale the couplings, and leave the degrees as they are
        degree, weight = degrees(graph, torch.float64), 2 * half_weights(graph, torch.float64)
        graph = graph.with_weights(weight * spec.gates.detach().cpu())

    def basis_of(member: Member, nodes: Tensor) -> Basis:
        if degree is not None:
            return Basis.decompose(member.weights, shift, degree[nodes])
        return find_bases([member], shift, spec.transform.needs_rotation, torch.float64, HOST)

    graphs = _in_order(find_partition(graph, HOST, max_dense_nodes), graph.num_nodes)
    return [Section(nodes, basis_of(member, nodes)) for member, nodes in graphs]


def _smooth_pieces(graph: Graph, shift: Shift, count: int) -> list[Section]:
    radii, sections = shift.radii(degrees(graph, torch.float64), graph.batch), []
    for member, nodes in _in_order(split_into_pieces(graph, HOST), graph.num_nodes):
        values, vectors, kept = find_eigenpairs(member, shift, count)
        basis = Basis.of(values[:kept], vectors[:, :kept], shift, radii[nodes[0]])
        sections.append(Section(nodes, basis, relative_frequencies(values)[None, :kept]))
    return sections


def _in_order(partition: Partition, size: int) -> list[tuple[Member, Tensor]]:
    """Every graph of the partition with its nodes, in the order of their first nodes."""
    found = [pair for group in partition.groups for pair in group.with_nodes(size)]
    repeats = [(member, nodes) for member, columns in found for nodes in columns.T]
    return sorted(repeats, key=lambda repeat: int(repeat[1][0]))


def _low_analysis(basis: Basis, phases: Tensor | None) -> Operator:
    fourier = Orthogonal(basis.vectors.mT)
    return fourier if phases is None else fourier @ Diagonal.from_phase(phases)


def _joined(sections: list[Tensor]) -> Tensor:
    """Several [1, n, J, S, C] → complex [J, S, K, C]."""
    joined = torch.cat(sections, dim=1)[0].permute(1, 2, 0, 3)
    return joined.to(joined.dtype.to_complex())
