"""What each edge adds to the rescaled shift, for a matrix whose values are new at every step."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from pyg_glct.graph.derived import DoubleCover
from pyg_glct.graph.graph import Graph
from pyg_glct.graph.shift import Shift, half_weights, normalized, root_of, sides, sides_differ
from pyg_glct.spectral.recognition import cached_for, quick_key
from pyg_glct.spectral.sparse_shift import SparseShift


@dataclass(frozen=True)
class Couplings:
    matrix: SparseShift  # with no gates, and with its slots
    reverse_edges: Tensor  # [E], an edge that runs the other way, or any edge where none does
    shares: Tensor  # [E], what an edge adds to each of its two entries
    diagonal: Tensor  # [stored], the values that do not come from an edge's coupling

    @classmethod
    def find(
        cls, graph: Graph, shift: Shift, dtype: torch.dtype, device: torch.device, doubled: bool
    ) -> "Couplings":
        """The layers of a model share them. Of learned weights, only the places can be kept."""

        def meant() -> Graph:
            return DoubleCover.of(graph) if doubled else graph

        edges = graph.with_weights(None) if graph.needs_grad else graph
        options = shift, dtype, device
        key = "couplings", doubled, graph.needs_grad, *options
        found = cached_for(edges, key, lambda: cls._build(meant(), *options), quick_key)
        if not graph.needs_grad:
            return found
        graph.check_weights(signed=True)
        return found._with_weights_of(meant().on(device), shift)

    @classmethod
    def _build(
        cls, graph: Graph, shift: Shift, dtype: torch.dtype, device: torch.device
    ) -> "Couplings":
        matrix = SparseShift.build(graph, shift, dtype, device, with_slots=True)
        assert matrix.slots is not None
        graph, (own, mirrored) = graph.on(device), matrix.slots.unbind()
        numbers = torch.arange(len(own), device=device)
        reverse = own.new_zeros(len(matrix.rows.col)).scatter_(0, own, numbers).gather(0, mirrored)
        source, target = graph.edge_index.long().unbind()
        shares = -normalized(source, target, half_weights(graph, dtype), matrix.root_degrees)
        found = cls(matrix, reverse, shares, torch.zeros_like(matrix.rows.value))
        # Without normalization, the shares follow from the largest degree instead.
        return found._with_weights_of(graph, shift) if shift.normalization is None else found

    def _with_weights_of(self, graph: Graph, shift: Shift) -> "Couplings":
        """With gradients, for any weights on the same edges."""
        matrix, (source, target) = self.matrix, graph.edge_index.long()
        half, stored = half_weights(graph, self.shares.dtype), matrix.rows.entries()
        forward, backward = sides(half, self.slots, len(stored.row))
        degree = stored._replace(value=forward + backward).degrees()
        degree = degree if matrix.places is None else degree[matrix.places]
        shares, own = shift.rescale(source, target, half, degree, graph.batch)
        diagonal = self.diagonal
        if own is not None:
            own = own if matrix.order is None else own[matrix.order]
            diagonal = own[stored.row] * (stored.row == stored.col)
        directed = sides_differ(forward, backward)
        matrix = replace(matrix, root_degrees=root_of(degree), directed=directed)
        return replace(self, matrix=matrix, shares=shares, diagonal=diagonal)

    @property
    def slots(self) -> Tensor:
        assert self.matrix.slots is not None
        return self.matrix.slots

    @property
    def tensors(self) -> tuple[Tensor | None, ...]:
        return *self.matrix.tensors, self.reverse_edges, self.shares, self.diagonal

    def values(self, gates: Tensor | None) -> Tensor:
        """The stored values. Gates [E] scale the couplings, and leave the degrees as they are."""
        shares, (own, mirrored) = self.shares, self.slots.unbind()
        shares = shares if gates is None else shares * gates
        return self.diagonal.scatter_add(0, own, shares).scatter_add_(0, mirrored, shares)


def find_shift(
    graph: Graph,
    shift: Shift,
    dtype: torch.dtype,
    device: torch.device,
    doubled: bool = False,
    gates: Tensor | None = None,
) -> SparseShift:
    """`SparseShift.find`, also for learned weights and for gates in [−1, 1] on the edges."""
    if gates is None and not graph.needs_grad:
        return SparseShift.find(graph, shift, dtype, device, doubled)
    couplings = Couplings.find(graph, shift, dtype, device, doubled)
    return couplings.matrix.with_values(couplings.values(gates))
