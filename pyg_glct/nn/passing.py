"""The layer's side of PyG's `MessagePassing`: its messages, its hooks and its kept graph."""

import warnings
from dataclasses import replace
from typing import Any, NoReturn

from torch import Tensor
from torch.nn.functional import pad
from torch_geometric.nn import MessagePassing
from torch_geometric.typing import Adj

from pyg_glct.graph.adj_t import is_adj_t
from pyg_glct.graph.graph import FixedGraph, Graph
from pyg_glct.graph.loops import with_self_loops
from pyg_glct.graph.shift import looks_directed, warn_directed
from pyg_glct.graph.snapshots import Snapshots
from pyg_glct.graph.tracing import has_values, outside_checkpoint
from pyg_glct.nn.gates import FEATURES_DIFFER, differ_by_direction

IMPROVED_LOOP = 2.0  # as in GCNConv


class ShiftPassing(MessagePassing):
    """A layer whose messages multiply a signal by a shift, when it has to send any."""

    # Released pickles may lack these.
    directed = improved = add_self_loops = _has_own_propagate = _has_checked_features = False

    def __init__(self, cached: bool = False, directed: bool = False, **kwargs: Any) -> None:
        kwargs.setdefault("aggr", "add")
        super().__init__(**kwargs)
        self.cached, self.directed = cached, directed
        self._has_own_propagate = _defines_propagate(type(self))
        self._fixed_graph: FixedGraph | None = None
        self._has_warned = False

    def reset_parameters(self) -> None:
        super().reset_parameters()
        self._fixed_graph, self._has_checked_features = None, False

    def message(self, x_j: Tensor, norm: Tensor) -> Tensor:
        return norm.unsqueeze(-1) * x_j

    def _send(self, edge_index: Tensor, x: Tensor, norm: Tensor) -> Tensor:
        # propagate_type: (x: Tensor, norm: Tensor)
        return self.propagate(edge_index, x=x, norm=norm)

    def _needs_messages(self, can_send: bool) -> bool:
        """Whether anyone watches or changes the messages, so that they have to be sent.

        An explainer's edge mask can go on the weights instead, if there is no other way.
        """
        return bool(
            (self.explain and (can_send or self._edge_mask is None))
            or self.aggr not in ("add", "sum")
            or _replaces_a_step(self)
            or self._has_own_propagate
            or self._propagate_forward_pre_hooks
            or self._propagate_forward_hooks
            or self._message_forward_pre_hooks
            or self._message_forward_hooks
            or self._aggregate_forward_pre_hooks
            or self._aggregate_forward_hooks
        )

    def _mask_weights(self, graph: Graph) -> Graph:
        if not self.explain:
            return graph
        mask = self._mask(graph.edge_index.size(1))
        weight = mask if graph.edge_weight is None else mask * graph.edge_weight
        return graph.with_weights(weight)

    def explain_message(self, inputs: Tensor, dim_size: int) -> Tensor:
        if not self.add_self_loops or self._edge_mask is None:
            return super().explain_message(inputs, dim_size)
        return inputs * self._mask(inputs.size(-2)).unsqueeze(-1)

    def _mask(self, num_edges: int) -> Tensor:
        """An explainer's share of each edge. The added self-loops come last, and stay whole."""
        mask = self._edge_mask.sigmoid() if self._apply_sigmoid else self._edge_mask
        return pad(mask, (0, num_edges - len(mask)), value=1) if self.add_self_loops else mask

    def _read_graph(
        self,
        x: Tensor,
        edges: Adj,
        edge_weight: Tensor | None,
        batch: Tensor | None,
        stacked: bool,
        has_features: bool,
        num_sources: int | None = None,
        keep: bool = True,
    ) -> Graph:
        """The caller's graph, or with `cached` the first one that the layer saw.

        If it is `stacked`, each signal in the leading axes of x gets a copy of the nodes. A
        pair of node types has `num_sources`. Without `keep`, this call does not count as the first.
        """
        if stacked and self.cached:
            raise ValueError(
                "cached=True keeps one graph, but this call has a graph for each snapshot. "
                "Use cached=False."
            )
        if self.cached and self._fixed_graph is not None:
            return self._kept_graph(self._fixed_graph, x, edge_weight)

        def read(batch: Tensor | None) -> Graph:
            if stacked:
                return Snapshots.of(edges, edge_weight, x.shape, batch, has_features)
            return Graph.read(edges, edge_weight, x.size(-2), batch)

        graph = read(batch)
        if batch is None and (batch := self._find_batch(graph, num_sources)) is not None:
            graph = read(batch)
        if self.directed and self._lists_targets_first(edges):
            graph = replace(graph, edge_index=graph.edge_index.flip(0))
        if self.add_self_loops:
            graph = with_self_loops(graph, IMPROVED_LOOP if self.improved else 1.0)
        if self.cached and keep and has_values(x, graph.edge_index):
            _refuse_learned(graph.edge_weight)
            self._check_graph(graph)
            with outside_checkpoint():
                graph = self._fixed_graph = FixedGraph.of(graph, x.device)
        return graph

    def _find_batch(self, graph: Graph, num_sources: int | None) -> Tensor | None:
        """For a call without `batch`: what it must have been, if the layer can tell."""
        return None

    def _lists_targets_first(self, edges: Adj) -> bool:
        is_reversed = self.flow == "target_to_source"
        if is_reversed and is_adj_t(edges):
            raise ValueError(
                "As in PyG, flow='target_to_source' cannot be used with a sparse tensor, which is "
                "read as 'adj_t'. Leave 'flow' out, and pass adj_t.t()."
            )
        return is_reversed or is_adj_t(edges)

    def _kept_graph(self, fixed: FixedGraph, x: Tensor, edge_weight: Tensor | None) -> Graph:
        if x.size(-2) != fixed.num_nodes:
            raise ValueError(
                f"With cached=True the layer keeps its first graph, of {fixed.num_nodes} "
                f"nodes, but 'x' has {x.size(-2)}. Use cached=False if the graph changes."
            )
        _refuse_learned(edge_weight)
        if fixed.edge_index.device != x.device and has_values(x):
            fixed = self._fixed_graph = FixedGraph.of(fixed, x.device)
        return fixed

    def _check_graph(self, graph: Graph) -> None:
        """For routes with no cache, which would check a graph once as it is stored."""
        if has_values(graph.edge_index) and not graph.is_fixed:
            with outside_checkpoint():
                graph.check_values(signed=True)
                self._warn_once(not (self._has_warned or self.directed) and looks_directed(graph))

    def _check_edge_features(self, graph: Graph, features: Tensor) -> None:
        if self._has_warned or self.directed or not has_values(features, graph.edge_index):
            return
        # A kept graph is looked at once, so that later calls never wait for an accelerator.
        if graph.is_fixed and self._has_checked_features:
            return
        self._has_checked_features = graph.is_fixed
        with outside_checkpoint():
            self._has_warned = differ_by_direction(features, graph)
        if self._has_warned:
            warnings.warn(FEATURES_DIFFER, stacklevel=2)

    def _warn_once(self, directed: bool) -> None:
        # An explainer masks the two directions of an edge apart; the graph is not to blame.
        if directed and not (self._has_warned or self.directed or self.explain):
            self._has_warned = True
            warn_directed()

    def __prepare_scriptable__(self) -> NoReturn:
        raise RuntimeError(
            f"{type(self).__name__} does not support torch.jit.script. Use torch.export, "
            "torch.compile or torch.jit.trace."
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "cached" not in state:  # pickled whole by version 0.1.0, which sent no messages
            ShiftPassing.__init__(self)
            renewed = ("inspector", "aggr", "aggr_module", "_user_args")
            kept = {name: value for name, value in state.items() if name not in renewed}
            state = vars(self) | kept | {"_modules": self._modules | state["_modules"]}
        super().__setstate__(state)


def _replaces_a_step(layer: ShiftPassing) -> bool:
    """Whether a subclass, or the instance itself, has put its own step in place of ours."""
    own, kind = layer.__dict__, type(layer)  # torch 2.6 cannot compile `vars`
    return (
        "message" in own
        or "aggregate" in own
        or "update" in own
        or kind.message is not ShiftPassing.message
        or kind.aggregate is not ShiftPassing.aggregate
        or kind.update is not ShiftPassing.update
    )


def _defines_propagate(layer: type) -> bool:
    """PyG gives every class a generated `propagate`, which is a function outside any class."""
    found = (vars(kind).get("propagate") for kind in layer.__mro__)
    names = [getattr(method, "__qualname__", "propagate") for method in found]
    return any(name not in ("propagate", "MessagePassing.propagate") for name in names)


def _refuse_learned(edge_weight: object) -> None:
    if isinstance(edge_weight, Tensor) and edge_weight.requires_grad:
        raise ValueError(
            "'edge_weight' requires gradients, but cached=True keeps the weights of the first "
            "call. Use cached=False, or pass edge_weight.detach()."
        )
