"""How strongly, and with which sign, an edge couples its ends, from the edge's features."""

import math
from typing import Any

import torch
from torch import Tensor

from pyg_glct.graph.forms import as_tensor
from pyg_glct.graph.graph import Graph
from pyg_glct.graph.shift import looks_directed
from pyg_glct.nn.lazy import LazyWeight
from pyg_glct.nn.projection import bounded_projection
from pyg_glct.spectral.precision import cast, without_autocast

# Halfway between the full coupling and none, so that an edge can grow stronger as well as weaker.
START_ANGLE = math.pi / 4
START_SCALE = 0.1  # small, so that every edge starts with about the same gate
FEATURES_DIFFER = (
    "The features of an edge differ from those of its reverse, as pos[i] - pos[j] does. An "
    "undirected layer averages the two couplings, and so loses that difference. To use it, build "
    "GLCTWienerConv with directed=True. Or give both the same features, such as the edge's length."
)


class EdgeGates(LazyWeight):
    """The cosine of a learned angle. Unlike a tanh, it has no flat end for training to stall on."""

    def __init__(self, edge_dim: int) -> None:
        super().__init__(1, edge_dim)

    def start_value(self) -> Tensor:
        return START_SCALE / self.weight.size(1) ** 0.5 * torch.randn_like(self.weight)

    def forward(self, edge_attr: Tensor) -> Tensor:
        """[E, D] → [E], in [−1, 1]."""
        return gates_of(edge_attr, self.weight.to(edge_attr.dtype))


def gates_of(edge_attr: Tensor, weight: Tensor) -> Tensor:
    return (bounded_projection(edge_attr, weight) + START_ANGLE).cos().squeeze(-1)


def gate_values(
    gates: EdgeGates | None, edge_attr: Tensor | None, x: Tensor, dtype: torch.dtype
) -> Tensor | None:
    if gates is None or edge_attr is None:
        return None
    with without_autocast(x):
        return gates(cast(edge_attr, dtype).to(x.device))


def differ_by_direction(features: Tensor, graph: Graph, reverse_edges: Tensor | None) -> bool:
    """Whether an irregular mix of the features [E, D], taken as weights, is a directed graph.

    If each edge's reverse is known, one comparison settles the usual case.
    """
    if features.numel() == 0:
        return False
    if reverse_edges is not None:
        features = features.detach().to(reverse_edges.device)
        if torch.equal(features, features.index_select(0, reverse_edges)):
            return False
    features = features.detach().to(graph.edge_index.device, torch.float32)
    # Each feature counts in its own units, so that a large one cannot hide a small one.
    sizes = features.abs().sum(dim=0) / len(features)
    shares = (2 + torch.arange(len(sizes), device=sizes.device).cos()) / sizes.where(sizes > 0, 1)
    with without_autocast(features):
        mix = features @ (shares / len(sizes))
    # The offset keeps the weights away from 0, where rounding would look like a difference.
    return looks_directed(Graph(graph.edge_index, 2 + mix.sin(), graph.num_nodes))


def read_edge_features(edge_attr: Any, edge_dim: int | None) -> Tensor | None:
    """As [..., E, D]."""
    if edge_dim is None and edge_attr is not None:
        raise ValueError(
            "The layer got 'edge_attr', but was built without 'edge_dim'. Set edge_dim to the "
            "number of features, or pass one number per edge as 'edge_weight'."
        )
    if edge_dim is None:
        return None
    if edge_attr is None:
        raise ValueError(
            f"The layer was built with edge_dim={edge_dim}, but got no edge features. Pass "
            "'edge_attr' beside an 'edge_index' of shape [2, E], or leave edge_dim out."
        )
    features = as_tensor("edge_attr", edge_attr)
    if features.is_complex():
        raise TypeError("'edge_attr' is complex. Pass its real and imaginary parts as features.")
    if features.dim() == 1:
        features = features.unsqueeze(1)
    if features.dim() == 0 or edge_dim not in (-1, features.size(-1)):
        raise ValueError(
            f"'edge_attr' has shape {list(features.shape)}, but the layer's edge_dim={edge_dim} "
            f"needs [E, {edge_dim}]. Change edge_dim, or encode the kinds of edge with one_hot."
        )
    return features
