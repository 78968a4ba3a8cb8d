"""What each edge adds to the rescaled shift, for a matrix whose values are new at every step."""

from dataclasses import dataclass

import torch
from torch import Tensor

from pyg_glct.graph.derived import DoubleCover
from pyg_glct.graph.graph import Graph
from pyg_glct.graph.pattern import Pattern
from pyg_glct.graph.shift import Entries, Shift, half_weights, root_of, sides, sides_differ
from pyg_glct.spectral.recognition import cached_for, quick_key


@dataclass(frozen=True)
class Couplings:
    pattern: Pattern
    shares: Tensor  # [E], what an edge adds to each of its two entries
    diagonal: Tensor  # [stored], the values that do not come from an edge's coupling
    root_degrees: Tensor  # [N], D^½ by node
    directed: bool

    @classmethod
    def find(
        cls, graph: Graph, shift: Shift, dtype: torch.dtype, device: torch.device, doubled: bool
    ) -> "Couplings":
        """The layers of a model share them. Of learned weights, only the pattern can be kept."""

        def meant() -> Graph:
            return DoubleCover.of(graph) if doubled else graph

        def find_pattern() -> Pattern:
            return Pattern.of(meant(), shift.has_degree_term, device)

        def build(pattern: Pattern) -> Couplings:
            return cls._of(pattern, meant().on(device), shift, dtype)

        if not graph.needs_grad:
            options = "couplings", doubled, shift, dtype, device
            return cached_for(graph, options, lambda: build(find_pattern()), quick_key)
        key = "pattern", doubled, shift.has_degree_term, device
        pattern = cached_for(graph.with_weights(None), key, find_pattern, quick_key)
        graph.check_weights(signed=True)
        return build(pattern)

    @classmethod
    def _of(cls, pattern: Pattern, graph: Graph, shift: Shift, dtype: torch.dtype) -> "Couplings":
        half, (source, target) = half_weights(graph, dtype), graph.edge_index.long()
        forward, backward = sides(half, pattern.slots, len(pattern.row))
        degree = Entries(pattern.row, pattern.col, forward + backward, graph.num_nodes).degrees()
        degree = degree if pattern.places is None else degree[pattern.places]
        shares, own = shift.rescale(source, target, half, degree, graph.batch)
        if own is None:
            diagonal = torch.zeros_like(forward)
        else:
            own = own if pattern.order is None else own[pattern.order]
            diagonal = own[pattern.row] * (pattern.row == pattern.col)
        return cls(pattern, shares, diagonal, root_of(degree), sides_differ(forward, backward))

    @property
    def tensors(self) -> tuple[Tensor | None, ...]:
        return *self.pattern.tensors, self.shares, self.diagonal, self.root_degrees

    def values(self, gates: Tensor | None) -> Tensor:
        """The stored values. Gates [E] scale the couplings, and leave the degrees as they are."""
        shares, (own, reverse) = self.shares, self.pattern.slots
        shares = shares if gates is None else shares * gates
        return self.diagonal.scatter_add(0, own, shares).scatter_add_(0, reverse, shares)
