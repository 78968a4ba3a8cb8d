"""The layer's side of PyG's `MessagePassing`: its messages, its hooks and its warnings."""

import warnings
from typing import Any, NoReturn

from torch import Tensor
from torch.nn.functional import pad
from torch_geometric.nn import MessagePassing

from pyg_glct.graph.graph import FixedGraph, Graph
from pyg_glct.graph.shift import looks_directed, warn_directed
from pyg_glct.graph.tracing import has_values, outside_checkpoint
from pyg_glct.nn.gates import FEATURES_DIFFER, differ_by_direction


class ShiftPassing(MessagePassing):
    """A layer whose messages multiply a signal by a shift, when it has to send any."""

    # Released pickles may lack these.
    directed = add_self_loops = _has_own_propagate = _has_checked_features = False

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

    def _check_graph(self, graph: Graph) -> None:
        """For routes with no cache, which would check a graph once as it is stored."""
        if has_values(graph.edge_index) and not graph.is_fixed:
            with outside_checkpoint():
                graph.check_values(signed=True)
                self._warn_once(not (self._has_warned or self.directed) and looks_directed(graph))

    def _check_edge_features(
        self, graph: Graph, features: Tensor, reverse_edges: Tensor | None = None
    ) -> None:
        if self._has_warned or self.directed or not has_values(features, graph.edge_index):
            return
        # A kept graph is looked at once, so that later calls never wait for an accelerator.
        if graph.is_fixed and self._has_checked_features:
            return
        self._has_checked_features = graph.is_fixed
        with outside_checkpoint():
            self._has_warned = differ_by_direction(features, graph, reverse_edges)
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
