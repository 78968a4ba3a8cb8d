"""The rescaled shift as a CSR matrix, with gradients that stay linear in the edges."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import torch
from torch import Tensor
from torch_geometric.index import ptr2index

from pyg_glct.graph.derived import DoubleCover
from pyg_glct.graph.devices import HOST
from pyg_glct.graph.graph import Graph
from pyg_glct.graph.pattern import Pattern
from pyg_glct.graph.rows import Rows, bandwidth, nearby_order
from pyg_glct.graph.shift import Entries, Shift, half_weights, root_of, sides_differ, symmetrize
from pyg_glct.graph.tracing import is_mapped
from pyg_glct.kernels import calls
from pyg_glct.spectral.cache import cached
from pyg_glct.spectral.chebyshev import MAX_POWERS, to_powers, to_second_kind
from pyg_glct.spectral.polynomial import Polynomial
from pyg_glct.spectral.precision import real_part, without_autocast
from pyg_glct.spectral.recognition import graph_key


@dataclass(frozen=True)
class SparseShift:
    """Symmetric, with its spectrum in [−1, 1]."""

    rows: Rows
    root_degrees: Tensor  # [N], D^½ by node
    bandwidth: int
    directed: bool
    order: Tensor | None = None  # [N], the node in each row, if they were renumbered
    places: Tensor | None = None  # [N], the row of each node
    learned: Tensor | None = None  # the stored values again, if they need gradients

    @classmethod
    def find(
        cls,
        graph: Graph,
        shift: Shift,
        dtype: torch.dtype,
        device: torch.device,
        gates: Tensor | None = None,
        doubled: bool = False,
    ) -> "SparseShift":
        """`gates` scale the edges after the normalisation, each by a number in [−1, 1].

        If `doubled`, it is the shift of the graph's `DoubleCover`.
        """

        def meant() -> Graph:
            return DoubleCover.of(graph) if doubled else graph

        if graph.needs_grad or gates is not None:
            return cls._fill_pattern(meant(), shift, dtype, device, gates)
        key = "sparse", graph_key(graph), doubled, shift.kind, shift.normalization, dtype, device
        return cached(key, lambda: cls._build(meant(), shift, dtype, device), layout=True)

    @classmethod
    def _build(
        cls, graph: Graph, shift: Shift, dtype: torch.dtype, device: torch.device
    ) -> "SparseShift":
        in_kernel = calls.can_build(dtype, device, graph.edge_index.size(1), graph.num_nodes)
        built = _built_in_kernel(graph, shift) if in_kernel else _built(graph, shift, dtype, device)
        order = nearby_order(built.rows)
        if order is None:
            return built
        places = order.argsort()
        rows = built.rows.renumbered(order, places)
        return cls(rows, built.root_degrees, bandwidth(rows), built.directed, order, places)

    @classmethod
    def _fill_pattern(
        cls,
        graph: Graph,
        shift: Shift,
        dtype: torch.dtype,
        device: torch.device,
        gates: Tensor | None,
    ) -> "SparseShift":
        """The values are new at every step, so only their positions come from the cache."""

        def build() -> Pattern:
            graph.check_values(signed=True)
            return Pattern.of(graph.on(device), shift.has_degree_term)

        edges = graph if graph.is_fixed else graph.with_weights(None)
        key = ("pattern", graph_key(edges), shift.has_degree_term, device)
        pattern = cached(key, build, layout=True)
        graph.check_weights(signed=True)

        own = graph.on(device)
        half, batch = half_weights(own, dtype), own.batch
        if batch is not None and pattern.order is not None:
            batch = batch[pattern.order]
        forward, backward = pattern.sides(half)
        weights = Entries(pattern.row, pattern.col, forward + backward, graph.num_nodes)
        degree = weights.degrees()
        if gates is not None:  # they leave the degrees as they are
            weights = weights._replace(value=torch.add(*pattern.sides(half * gates)))
        value = shift.rescaled(weights, degree, batch)
        return cls(
            pattern.rows._replace(value=value.detach()),
            root_of(degree if pattern.places is None else degree[pattern.places]),
            pattern.bandwidth,
            sides_differ(forward, backward),
            pattern.order,
            pattern.places,
            learned=value if value.requires_grad else None,
        )

    @property
    def tensors(self) -> tuple[Tensor | None, ...]:
        return *self.rows, self.root_degrees, self.order, self.places

    def apply(self, polynomial: Polynomial, x: Tensor) -> Tensor:
        """The polynomial of this shift times x [..., N, C], with gradients of any degree."""
        curves, rows = torch.view_as_complex(polynomial.coefficients), _reordered(x, self.order)
        if polynomial.phases is None:  # the heads then merge, and a real x stays real
            merged = curves.sum(dim=0)
            out = self._series(merged if x.is_complex() else merged.real, rows)
        else:
            phases = _reordered(polynomial.phases, self.order)
            enter, leave = torch.complex(phases.cos(), phases.sin())
            heads = [leave[j] * self._series(c, enter[j] * rows) for j, c in enumerate(curves)]
            out = sum(heads[1:], heads[0])
        return _reordered(out if x.is_complex() else real_part(out), self.places)

    def _series(self, coefficients: Tensor, x: Tensor) -> Tensor:
        """Σₖ cₖ Tₖ(S) x by the rule of Horner or Clenshaw, of which autograd keeps only x."""
        in_powers = len(coefficients) <= MAX_POWERS
        *factors, last = to_powers(coefficients) if in_powers else to_second_kind(coefficients)
        total, before = last * x, x.new_zeros(())
        for factor in reversed(factors):
            term = self._hop_rows(total)
            if not in_powers:
                term = torch.lerp(term, before, -1)  # twice the hop, less the sum before
                before = total
            total = (factor * x).add_(term)
        return total

    def hop(self, x: Tensor) -> Tensor:
        """S x, for x of shape [..., N, C]."""
        return _reordered(self._hop_rows(_reordered(x, self.order)), self.places)

    def _hop_rows(self, x: Tensor) -> Tensor:
        """The same, with the nodes in the order of the rows."""
        rows = (torch.view_as_real(x).flatten(-2) if x.is_complex() else x).movedim(-2, 0)
        out = _Product.apply(rows.reshape(len(rows), -1), self.learned, self)
        out = out.view(rows.shape).movedim(0, -2)
        return torch.view_as_complex(out.unflatten(-1, (-1, 2))) if x.is_complex() else out

    def product(self, x: Tensor) -> Tensor:
        """S x, for x of shape [N, F] in the rows' order. No gradient."""
        if x.is_cpu and x.dtype == torch.float32:
            return self.rows.weighted_sums(x)
        with without_autocast(x):  # a backward pass may come here from inside autocast
            return self._matrix @ x

    def sampled_product(self, left: Tensor, right: Tensor) -> Tensor:
        """The stored entries of left · rightᵀ: the gradient of the values in ⟨left, S right⟩."""
        with without_autocast(left):
            return torch.sparse.sampled_addmm(self._matrix, left, right.T, beta=0).values()

    @cached_property
    def _matrix(self) -> Tensor:
        size, device = len(self.rows.starts) - 1, self.rows.value.device
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sparse CSR tensor support is in beta")
            return torch.sparse_csr_tensor(
                *self.rows, (size, size), device=device, check_invariants=False
            )


def _reordered(x: Tensor, order: Tensor | None) -> Tensor:
    return x if order is None else x.index_select(-2, order)


def _built(graph: Graph, shift: Shift, dtype: torch.dtype, device: torch.device) -> SparseShift:
    graph.check_values(signed=True)
    graph = graph.on(device)
    weights, directed = symmetrize(graph, dtype, diagonal=shift.has_degree_term)
    degree = weights.degrees()
    rows = Rows.of(weights._replace(value=shift.rescaled(weights, degree, graph.batch)))
    # No two nodes are further apart than this, and only the kernel would gain from a closer bound.
    return SparseShift(rows, root_of(degree), graph.num_nodes, directed)


def _built_in_kernel(graph: Graph, shift: Shift) -> SparseShift:
    on_host = all(tensor is None or tensor.is_cpu for tensor in graph.tensors)
    ends, weight, batch = (graph if on_host else graph.on(HOST)).tensors
    diagonal, normalized = shift.has_degree_term, shift.normalization is not None
    try:
        built = calls.build_matrix(
            ends, weight, batch, graph.num_nodes, diagonal=diagonal, normalized=normalized
        )
    except ValueError as error:
        raise _explained(error, graph) from None
    rows = Rows(built.starts, built.columns, built.values)
    if not normalized:
        weights = rows.entries()
        rows = rows._replace(value=shift.rescaled(weights, weights.degrees(), batch))
    return SparseShift(rows, built.root_degrees, built.bandwidth, built.directed)


def _explained(error: ValueError, graph: Graph) -> ValueError:
    """The kernel only refuses a graph. The slower checks say which edge is wrong, and the fix."""
    try:
        graph.check_values(signed=True)
    except ValueError as explained:
        return explained
    return error


class _Product(torch.autograd.Function):
    """Autograd's own rule would transpose the matrix, and form its gradient densely."""

    generate_vmap_rule = True

    @staticmethod
    def forward(x: Tensor, value: Tensor | None, shift: SparseShift) -> Tensor:
        return shift.product(x.detach().contiguous())

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple, output: Tensor) -> None:
        x, value, ctx.shift = inputs
        ctx.save_for_backward(None if value is None else x, value)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, Tensor | None, None]:
        (x, value), (starts, col, weight) = ctx.saved_tensors, ctx.shift.rows
        grad_value = None
        if value is not None and not (torch.is_grad_enabled() or is_mapped(grad)):
            grad_value = ctx.shift.sampled_product(grad.contiguous(), x.contiguous())
        elif value is not None:  # this takes a row for each edge, but autograd can follow it
            ends = grad.index_select(0, ptr2index(starts.long())), x.index_select(0, col.long())
            grad_value = (ends[0] * ends[1]).sum(dim=1)
        if not is_mapped(grad):
            return _Product.apply(grad, value, ctx.shift), grad_value, None
        # No fast product can be mapped over.
        weight = weight if value is None else value
        messages = grad.index_select(0, col.long()) * weight.unsqueeze(1)
        grad_x = torch.zeros_like(grad).index_add(0, ptr2index(starts.long()), messages)
        return grad_x, grad_value, None
