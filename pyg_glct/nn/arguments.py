"""The layer's arguments, ChebConv's ways to give them, and what to say when they are wrong."""

from collections.abc import Callable
from difflib import get_close_matches
from functools import wraps
from inspect import signature
from numbers import Number
from typing import Any, ParamSpec

from torch import Tensor
from torch_geometric.nn import MessagePassing

from pyg_glct.graph.checks import check_count
from pyg_glct.graph.graph import Graph
from pyg_glct.graph.shift import Shift
from pyg_glct.graph.tracing import has_values, outside_checkpoint
from pyg_glct.transforms.base import Transform
from pyg_glct.transforms.gft import GFT
from pyg_glct.transforms.table import make_transform

P = ParamSpec("P")

DEFAULT_ORDER = 3
CHEBCONV_PLACES = ("K", "normalization", "bias")  # its arguments after the two sizes
PASSING_OPTIONS = tuple(signature(MessagePassing.__init__).parameters)[1:]
SELF_LOOPS = "The filter learns how much of a node's own value to keep, so leave it out."
# What to do in place of the options of GCNConv, SAGEConv, GATConv, TAGConv and ARMAConv.
FOREIGN_OPTIONS = {
    **dict.fromkeys(("improved", "add_self_loops", "root_weight", "fill_value"), SELF_LOOPS),
    "normalize": "Use normalization='sym', 'rw' or None.",
    "concat": "The heads are summed, so the output always has out_channels. Leave it out.",
    "dropout": "Put torch.nn.Dropout before the layer, or use torch_geometric.utils.dropout_edge.",
    "num_stacks": "Use 'heads' for several filters side by side.",
    "num_layers": "Use 'order' to reach more hops.",
}


def with_chebconv_places(init: Callable[P, None]) -> Callable[P, None]:
    """After a number in third place, positional arguments mean what they mean to ChebConv."""

    @wraps(init)
    def wrapper(*args: Any, **kwargs: Any) -> None:
        rest = args[3:]  # after self and the two sizes
        if rest and isinstance(rest[0], Number):
            named = dict(zip(CHEBCONV_PLACES, rest, strict=False))
            if len(rest) > len(named) or named.keys() & kwargs.keys():
                raise TypeError(
                    "A number in third place is ChebConv's K, and 'normalization' and 'bias' may "
                    "follow it. Give each of these once, and all other options by name."
                )
            args, kwargs = args[:3], kwargs | named
        init(*args, **kwargs)

    return wrapper


def check_known(options: dict[str, Any], own: Callable[..., None]) -> None:
    for name in options.keys() - PASSING_OPTIONS:
        close = get_close_matches(name, [*signature(own).parameters, *PASSING_OPTIONS], n=1)
        guess = f"Did you mean '{close[0]}'?" if close else "Leave it out."
        raise TypeError(
            f"GLCTWienerConv has no option '{name}'. {FOREIGN_OPTIONS.get(name, guess)}"
        )


def check_flag(name: str, value: object) -> None:
    if value not in (True, False):
        raise ValueError(f"'{name}' must be True or False, but got {value!r}.")


def read_transform(
    name: str | int, shift: str, normalization: str | None, convention: str, epsilon: float
) -> Transform:
    if isinstance(name, Number):
        raise ValueError(
            f"'transform' is the number {name}. If that is ChebConv's filter size, pass it by "
            f"name, as K={name}, or in third place."
        )
    normalization = Shift.of_layer(shift, normalization).normalization
    return make_transform(str(name), shift, normalization, convention, epsilon)


def read_order(order: int | None, terms: int | None) -> int:
    """ChebConv's K counts the terms of the polynomial, which are one more than its degree."""
    if order is not None:
        check_count("order", order, minimum=0)
    if terms is None:
        return DEFAULT_ORDER if order is None else order
    check_count("K", terms)
    if order not in (None, terms - 1):
        raise ValueError(
            f"K={terms} means order={terms - 1}, but got order={order}. Pass only one."
        )
    return terms - 1


def check_sizes(in_channels: int, **sizes: int | None) -> None:
    if in_channels != -1:
        check_count("in_channels", in_channels)
    for name, size in sizes.items():
        if size is not None:
            check_count(name, size)


def check_eigenvectors(count: int | None, transform: Transform, edge_dim: int | None) -> None:
    if count is None:
        return
    check_count("num_eigenvectors", count)
    if not isinstance(transform, GFT):
        raise ValueError(
            "The paper's dense transforms mix all N eigenvectors, so they cannot keep only "
            f"num_eigenvectors={count}. Use transform='modulated' or 'gft', or leave it out."
        )
    if edge_dim is not None:
        raise ValueError(
            "With 'edge_dim' the couplings are learned, and eigenvectors have no gradient in them. "
            "Use two layers: one with 'edge_dim', and one with 'num_eigenvectors'."
        )


def check_axes(x: Tensor, in_channels: int, node_dim: int) -> None:
    if x.size(-1) != in_channels:
        raise ValueError(
            f"'x' has shape {list(x.shape)}, but its last axis must have the layer's "
            f"in_channels={in_channels}. Pass [N, C] or [..., N, C], or change in_channels."
        )
    if node_dim not in (-2, x.dim() - 2):
        raise ValueError(
            f"The nodes must be on the last axis but one, but node_dim={node_dim} and 'x' has "
            f"{x.dim()} axes. Leave node_dim out, and pass x.movedim({node_dim}, -2)."
        )


def check_graph_size(size: int, num_nodes: int) -> None:
    if size != num_nodes:
        raise ValueError(
            f"The layer was built with num_nodes={num_nodes}, but got a graph of {size} nodes. "
            "Pass x as [N, C] or [..., N, C], pass 'batch' with a Batch of snapshots, or use "
            "num_nodes=None for graphs of any size."
        )


def check_batch_sizes(graph: Graph, num_nodes: int) -> None:
    if graph.batch is not None and has_values(graph.batch):
        with outside_checkpoint():
            sizes = graph.batch.unique(return_counts=True)[1]
            for size in sizes.unique().tolist():
                check_graph_size(size, num_nodes)
