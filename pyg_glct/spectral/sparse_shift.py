"""The rescaled shift as a CSR matrix, with gradients that stay linear in the edges."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import torch
from torch import Tensor
from torch_geometric.index import ptr2index

from pyg_glct.graph.derived import DoubleCover
from pyg_glct.graph.devices import HOST
from pyg_glct.graph.graph import Graph
from pyg_glct.graph.rows import Rows, bandwidth, nearby_order
from pyg_glct.graph.shift import Shift, mean_of_sides, normalized, sides_differ
from pyg_glct.graph.tracing import is_mapped
from pyg_glct.kernels import calls
from pyg_glct.spectral.chebyshev import MAX_POWERS, to_powers, to_second_kind
from pyg_glct.spectral.polynomial import Polynomial
from pyg_glct.spectral.precision import real_part, without_autocast
from pyg_glct.spectral.recognition import cached_for, quick_key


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
    slots: Tensor | None = None  # [2, E], where each edge and its reverse are stored, if asked for

    @classmethod
    def find(
        cls,
        graph: Graph,
        shift: Shift,
        dtype: torch.dtype,
        device: torch.device,
        doubled: bool = False,
    ) -> "SparseShift":
        """With no gradient in the weights. If `doubled`, it is the `DoubleCover`'s."""

        def build() -> SparseShift:
            return cls.build(DoubleCover.of(graph) if doubled else graph, shift, dtype, device)

        options = "sparse", doubled, shift.kind, shift.normalization, dtype, device
        return cached_for(graph, options, build, quick_key)

    @classmethod
    def build(
        cls,
        graph: Graph,
        shift: Shift,
        dtype: torch.dtype,
        device: torch.device,
        with_slots: bool = False,
    ) -> "SparseShift":
        if calls.can_build(dtype, device, graph.edge_index.size(1), graph.num_nodes):
            built = _built_in_kernel(graph, shift, with_slots)
        else:
            built = _built(graph, shift, dtype, device, with_slots)
        order, slots = nearby_order(built.rows), built.slots
        if order is None:
            return built
        places = order.argsort()
        rows = built.rows.renumbered(order, places)
        if slots is not None:  # an entry moves along with its row
            moves = rows.starts[places] - built.rows.starts[:-1]
            slots = slots + moves[graph.edge_index.to(device).long()]
        width = bandwidth(rows)
        return replace(built, rows=rows, bandwidth=width, order=order, places=places, slots=slots)

    def with_values(self, value: Tensor) -> "SparseShift":
        rows = Rows(self.rows.starts, self.rows.col, value.detach())
        same = self.root_degrees, self.bandwidth, self.directed, self.order, self.places
        return SparseShift(rows, *same, value if value.requires_grad else None)

    @property
    def tensors(self) -> tuple[Tensor | None, ...]:
        return *self.rows, self.root_degrees, self.order, self.places, self.slots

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
        if _takes_bags(x):
            return self.rows.weighted_sums(x)
        with without_autocast(x):  # a backward pass may come here from inside autocast
            return self._matrix @ x

    def add_product(self, x: Tensor, total: Tensor) -> None:
        """Adds the `product` to `total`, in place and if it can in the same operator."""
        if _takes_bags(x):
            total.add_(self.rows.weighted_sums(x))
        else:
            torch.addmm(total, self._matrix, x, out=total)  # autocast leaves `out=` alone

    def sampled_product(self, left: Tensor, right: Tensor) -> Tensor:
        """The stored entries of left · rightᵀ: the gradient of the values in ⟨left, S right⟩."""
        if _needs_fixed_order(left) or torch.is_grad_enabled() or is_mapped(left):
            # This takes a row for each edge, but sums in a fixed order, and autograd can follow it.
            row, col, _, _ = self.rows.entries()
            return (left.index_select(0, row) * right.index_select(0, col)).sum(dim=1)
        with without_autocast(left):
            left, right = left.contiguous(), right.contiguous()
            return torch.sparse.sampled_addmm(self._matrix, left, right.T, beta=0).values()

    @cached_property
    def _matrix(self) -> Tensor:
        size, device = len(self.rows.starts) - 1, self.rows.value.device
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sparse CSR tensor support is in beta")
            warnings.filterwarnings("ignore", "Sparse invariant checks")  # torch 2.11 always warns
            return torch.sparse_csr_tensor(
                *self.rows, (size, size), device=device, check_invariants=False
            )


def _takes_bags(x: Tensor) -> bool:
    """Bags are faster for float32 on a CPU, and they always sum in the same order."""
    return (x.is_cpu and x.dtype == torch.float32) or _needs_fixed_order(x)


def _needs_fixed_order(x: Tensor) -> bool:
    """Whether the caller wants results that repeat, which CUDA's sparse products do not promise."""
    return not x.is_cpu and torch.are_deterministic_algorithms_enabled()


def _reordered(x: Tensor, order: Tensor | None) -> Tensor:
    return x if order is None else x.index_select(-2, order)


def _built(
    graph: Graph, shift: Shift, dtype: torch.dtype, device: torch.device, with_slots: bool
) -> SparseShift:
    own = graph.on(device)
    weights, sides, slots = mean_of_sides(own, dtype, diagonal=shift.has_degree_term)
    # A weight that is not finite also leaves a difference, so the usual graph costs one wait.
    is_usual = own.passes_at_a_glance(torch.sub(*sides).any())
    if not is_usual:
        graph.check_values(signed=True)
    degree, directed = weights.degrees(), not is_usual and sides_differ(*sides)
    root = torch.threshold(degree, 0, 1).sqrt()  # `root_of`, in one operator less
    if shift.normalization is None:
        value = shift.rescaled(weights, degree, own.batch)
    else:
        value = -normalized(*weights[:3], root)
    rows = Rows.of(weights._replace(value=value))
    # No two nodes are further apart than this, and only the kernel would gain from a closer bound.
    return SparseShift(rows, root, graph.num_nodes, directed, slots=slots if with_slots else None)


def _built_in_kernel(graph: Graph, shift: Shift, with_slots: bool) -> SparseShift:
    on_host = all(tensor is None or tensor.is_cpu for tensor in graph.tensors)
    ends, weight, batch = (graph if on_host else graph.on(HOST)).tensors
    is_normalized = shift.normalization is not None
    options = {"diagonal": shift.has_degree_term, "normalized": is_normalized}
    try:
        built = calls.build_matrix(
            ends, weight, batch, graph.num_nodes, with_slots=with_slots, **options
        )
    except ValueError as error:
        raise _explained(error, graph) from None
    rows = Rows(built.starts, built.columns, built.values)
    if not is_normalized:
        weights = rows.entries()
        rows = rows._replace(value=shift.rescaled(weights, weights.degrees(), batch))
    slots = None if built.slots is None else built.slots.view(ends.shape)
    return SparseShift(rows, built.root_degrees, built.bandwidth, built.directed, slots=slots)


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
        grad_value = None if value is None else ctx.shift.sampled_product(grad, x)
        if not is_mapped(grad):
            return _Product.apply(grad, value, ctx.shift), grad_value, None
        # No fast product can be mapped over.
        weight = weight if value is None else value
        messages = grad.index_select(0, col.long()) * weight.unsqueeze(1)
        grad_x = torch.zeros_like(grad).index_add(0, ptr2index(starts.long()), messages)
        return grad_x, grad_value, None
