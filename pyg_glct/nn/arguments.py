"""The layer's arguments, other layers' ways to give them, and what to say when they are wrong."""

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
from pyg_glct.nn.bipartite import Pair
from pyg_glct.transforms.base import Transform
from pyg_glct.transforms.gft import GFT
from pyg_glct.transforms.table import make_transform

P = ParamSpec("P")

DEFAULT_ORDER = 3
# The arguments of these two layers after the two sizes.
CHEBCONV_PLACES = ("K", "normalization", "bias")
GCNCONV_PLACES = ("improved", "cached", "add_self_loops", "normalize", "bias")
PASSING_OPTIONS = tuple(signature(MessagePassing.__init__).parameters)[1:]
# What to do in place of the options of SAGEConv, GATConv, TAGConv and ARMAConv.
FOREIGN_OPTIONS = {
    "root_weight": "The filter learns how much of a node's own value to keep, so leave it out.",
    "fill_value": "Self-loops weigh 1, or 2 with improved=True. For others, add them yourself.",
    "concat": "The heads are summed, so the output always has out_channels. Leave it out.",
    "dropout": "Put torch.nn.Dropout before the layer, or use torch_geometric.utils.dropout_edge.",
    "num_stacks": "Use 'heads' for several filters side by side.",
    "num_layers": "Use 'order' to reach more hops.",
}


def with_foreign_places(init: Callable[P, None]) -> Callable[P, None]:
    """A number in third place makes the positional arguments ChebConv's, and a flag GCNConv's."""

    @wraps(init)
    def wrapper(*args: Any, **kwargs: Any) -> None:
        rest = args[3:]  # after self and the two sizes
        if rest and isinstance(rest[0], Number):
            places = GCNCONV_PLACES if isinstance(rest[0], bool) else CHEBCONV_PLACES
            named = dict(zip(places, rest, strict=False))
            if len(rest) > len(named) or named.keys() & kwargs.keys():
                raise TypeError(
                    f"With {rest[0]!r} in third place, the arguments from there on are {places}. "
                    "Give each of these once, and all other options by name."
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


def read_normalization(normalization: str | None, normalize: bool) -> str | None:
    """GCNConv's normalize=False means None."""
    check_flag("normalize", normalize)
    if not normalize and normalization == "rw":
        raise ValueError("normalize=False means normalization=None, but got 'rw'. Pass only one.")
    return normalization if normalize else None


def read_self_loops(add_self_loops: bool | None, improved: bool) -> bool:
    check_flag("improved", improved)
    wanted = improved if add_self_loops is None else add_self_loops
    check_flag("add_self_loops", wanted)
    return wanted


def read_channels(in_channels: Any, takes_pairs: bool, mixes: bool) -> int | tuple[int, int]:
    """A pair stays one only if its sizes are known, and differ."""
    is_pair = isinstance(in_channels, (tuple, list)) and len(in_channels) == 2
    sizes = tuple(in_channels) if is_pair else (in_channels,) * 2
    for size in sizes:
        if size != -1:
            check_count("in_channels", size)
    channels = min(sizes) if -1 in sizes or sizes[0] == sizes[1] else sizes
    if is_pair:
        check_pair(channels, takes_pairs, mixes)
    return channels


def check_pair(channels: int | tuple[int, int], takes_pairs: bool, mixes: bool) -> None:
    if not takes_pairs:
        raise ValueError(
            "A pair of sources and targets belongs to a bipartite edge type, whose edges have a "
            "direction. Build the layer with directed=True, and without num_nodes or self-loops."
        )
    if isinstance(channels, tuple) and not mixes:
        raise ValueError(
            f"The two node types have {channels[0]} and {channels[1]} channels, which a layer that "
            "only filters cannot join. Give it out_channels."
        )


def check_node_types(count: int, in_channels: int | tuple[int, int], takes_pairs: bool) -> None:
    """For a call that has numbers of nodes, and no signal."""
    if count == 2:
        check_pair(in_channels, takes_pairs, mixes=True)
    elif isinstance(in_channels, tuple):
        raise ValueError("The layer is for two node types. Pass num_nodes=(sources, targets).")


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


def check_sizes(**sizes: int | None) -> None:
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


def check_axes(
    x: Tensor, pair: Pair | None, in_channels: int | tuple[int, int], node_dim: int
) -> None:
    if pair is not None and pair.channels != in_channels:
        raise ValueError(
            f"The pair 'x' has {pair.first.size(-1)} and {pair.second.size(-1)} channels, but the "
            f"layer has in_channels={in_channels}. Build it with both sizes, or with (-1, -1)."
        )
    if pair is None and x.size(-1) != in_channels:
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
