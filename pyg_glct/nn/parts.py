"""The layer's learned parts, and what they come to for one input."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from pyg_glct.graph.derived import for_both_copies
from pyg_glct.graph.graph import Graph
from pyg_glct.nn.gates import EdgeGates, gate_values
from pyg_glct.nn.low import LowPart
from pyg_glct.nn.profile import for_each_graph
from pyg_glct.nn.response import CurveResponse, FreeResponse
from pyg_glct.nn.routes.filter import Filter
from pyg_glct.spectral.precision import at_least_single, cast
from pyg_glct.transforms.base import Transform
from pyg_glct.transforms.parameters import ParameterMatrix


class Parts(NamedTuple):
    transform: Transform
    entries: tuple[Tensor, Tensor, Tensor]  # a, b and d
    response: CurveResponse | FreeResponse
    profile: torch.nn.Module | None
    mixing: torch.nn.Module | None
    gates: EdgeGates | None
    low: LowPart | None
    has_fixed_nodes: bool
    directed: bool

    def filter(
        self, x: Tensor, graph: Graph, edge_attr: Tensor | None, dtype: torch.dtype
    ) -> Filter:
        # An eigenbasis filters each snapshot of a batch apart, and so needs a fixed profile once.
        by_node = not isinstance(self.response, FreeResponse)
        profile = self._evaluate(self.profile, x, graph.batch, dtype, by_node)
        return self.bare_filter(gate_values(self.gates, edge_attr, x, dtype), dtype, profile)

    def bare_filter(
        self, gates: Tensor | None, dtype: torch.dtype, profile: Tensor | None = None
    ) -> Filter:
        a, b, d = (cast(entry, dtype) for entry in self.entries)
        return Filter(self.transform, self.response, self.response(dtype), a, b, d, profile, gates)

    def profile_by_node(self, x: Tensor, batch: Tensor | None, dtype: torch.dtype) -> Tensor | None:
        """[..., N, J]."""
        return self._evaluate(self.profile, x, batch, dtype)

    def low_phases(self, x: Tensor, batch: Tensor | None, dtype: torch.dtype) -> Tensor | None:
        """[..., N, J·C]. Fixed nodes have [..., N, J], from the layer's one chirp e^{iξ₃v}."""
        assert self.low is not None
        if not self.has_fixed_nodes or self.profile is None:
            return self._evaluate(self.low.profile, x, batch, dtype)
        m = ParameterMatrix.of(*(cast(entry, dtype) for entry in self.entries))
        return m.xi3.flatten() * self._evaluate(self.profile, x, batch, dtype)

    def _evaluate(
        self, module: Any, x: Tensor, batch: Tensor | None, dtype: torch.dtype, by_node: bool = True
    ) -> Any:
        """What one of the profiles gives for each node or each of its copies, or None for none."""
        if module is None:
            return None
        profile = cast(module(at_least_single(x)), dtype)
        if self.has_fixed_nodes and by_node:
            profile = for_each_graph(profile[0], batch).expand(*x.shape[:-1], -1)
        return for_both_copies(profile) if self.directed else profile
