"""From the many forms of a call's edges to the one graph that the layer filters on."""

from dataclasses import replace
from typing import Any, NamedTuple

from torch import Tensor
from torch.nn.functional import pad
from torch_geometric.typing import Adj

from pyg_glct.graph.adj_t import is_adj_t, split_features
from pyg_glct.graph.graph import FixedGraph, Graph, KeptGraph
from pyg_glct.graph.loops import with_self_loops
from pyg_glct.graph.snapshots import Snapshots, by_snapshot, has_snapshots
from pyg_glct.graph.tracing import has_values, outside_checkpoint
from pyg_glct.nn.arguments import check_batch_sizes, check_graph_size
from pyg_glct.nn.bipartite import Pair
from pyg_glct.nn.gates import read_edge_features
from pyg_glct.nn.missing_batch import find_snapshots, warn_of_blocks, warn_of_bounds
from pyg_glct.nn.passing import ShiftPassing
from pyg_glct.transforms.base import Transform
from pyg_glct.transforms.gft import GFT

IMPROVED_LOOP = 2.0  # as in GCNConv


class Reading(NamedTuple):
    """The arguments of a call, each in one form."""

    x: Tensor
    graph: Graph
    features: Tensor | None  # [E, D]
    stacked: bool  # whether each signal in the leading axes of x has its own copy of the nodes
    targets: slice | None  # for a pair of node types, the rows that are the output


class GraphReader(ShiftPassing):
    """A layer that reads its graph, and with `cached` keeps it."""

    num_nodes: int | None
    normalization: str | None
    max_dense_nodes: int
    _transform: Transform
    # Released pickles may lack these.
    edge_dim: int | None = None
    improved = _has_warned_of_batch = False

    def _read_edges(
        self,
        x: Tensor,
        pair: Pair | None,
        edges: Adj,
        edge_weight: Any,
        batch: Any,
        edge_attr: Any,
        keep: bool,
    ) -> Reading:
        if self.edge_dim is not None and edge_attr is None:
            edge_weight, edge_attr = None, edge_weight
        if self.edge_dim is not None and is_adj_t(edges):
            edges, edge_attr = split_features(edges, edge_attr)
        num_sources, rows = None, None
        if pair is not None:
            num_sources = pair.sizes[0]
            is_reversed = self._lists_targets_first(edges) and not is_adj_t(edges)
            rows = slice(num_sources) if is_reversed else slice(num_sources, None)
            (edges, edge_weight), batch = pair.edges(edges, edge_weight), pair.batch(batch)
        features = read_edge_features(edge_attr, self.edge_dim)
        has_features = features is not None
        stacked = bool(has_snapshots(edges, edge_weight))
        stacked = stacked or (features is not None and features.dim() > 2)
        graph = self._read_graph(
            x, edges, edge_weight, batch, stacked, has_features, num_sources, keep
        )
        if features is not None:
            features = self._fit_edge_features(features, x, graph, stacked)
        if self.num_nodes is not None and graph.batch is None:
            check_graph_size(graph.num_nodes, self.num_nodes)
        return Reading(x, graph, features, stacked, rows)

    def _read_graph(
        self,
        x: Tensor,
        edges: Adj,
        edge_weight: Tensor | None,
        batch: Tensor | None,
        stacked: bool,
        has_features: bool,
        num_sources: int | None,
        keep: bool,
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
            if self.num_nodes is not None:
                check_batch_sizes(graph, self.num_nodes)
            with outside_checkpoint():
                graph = self._fixed_graph = KeptGraph.of(graph, x.device)
        return graph

    def _find_batch(self, graph: Graph, num_sources: int | None) -> Tensor | None:
        """For a call without `batch`. Where that matters and is unknown, the layer warns once."""
        given = graph.origin if isinstance(graph, Snapshots) else graph
        if self.num_nodes is not None:
            is_one = given.num_nodes == self.num_nodes
            return None if is_one else find_snapshots(given, self.num_nodes)
        if self._has_warned_of_batch:
            return None
        if not isinstance(self._transform, GFT):
            self._has_warned_of_batch = warn_of_blocks(given, num_sources, self.max_dense_nodes)
        elif self.normalization is None and has_values(graph.edge_index):
            self._has_warned_of_batch = warn_of_bounds(given, num_sources, self.directed)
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
        is_ready = isinstance(fixed, KeptGraph) and fixed.edge_index.device == x.device
        if not is_ready and has_values(x):  # the layer was moved, or pickled by an earlier release
            with outside_checkpoint():
                fixed = self._fixed_graph = KeptGraph.of(fixed, x.device)
        return fixed

    def _fit_edge_features(
        self, features: Tensor, x: Tensor, graph: Graph, stacked: bool
    ) -> Tensor:
        """As [E, D], with a row for each edge of `graph`."""
        rows = by_snapshot("'edge_attr'", features, list(x.shape[:-2]), 2) if stacked else features
        if self.add_self_loops:
            rows = pad(rows, (0, 0, 0, graph.num_nodes))
        if rows.size(0) != graph.edge_index.size(1):
            raise ValueError(
                f"'edge_attr' has shape {list(features.shape)}, which is not one row per edge. "
                "Pass the features that belong to this 'edge_index', in its order."
            )
        return rows


def _refuse_learned(edge_weight: object) -> None:
    if isinstance(edge_weight, Tensor) and edge_weight.requires_grad:
        raise ValueError(
            "'edge_weight' requires gradients, but cached=True keeps the weights of the first "
            "call. Use cached=False, or pass edge_weight.detach()."
        )
