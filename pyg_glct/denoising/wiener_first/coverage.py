"""Where the readings are dense and local enough for the network to need no Wiener filter."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from pyg_glct.denoising.any_graph.neighbours import Neighbours
from pyg_glct.graph.averaging import diffused
from pyg_glct.graph.devices import HOST
from pyg_glct.graph.graph import Graph, PerGraph
from pyg_glct.graph.pieces import piece_of_nodes
from pyg_glct.observation.observation import Observation, per_node
from pyg_glct.spectral.recognition import cached_for, graph_on

# The readings for each node are counted over this many rounds of averaging, which is about as far
# as the network sees.
REACH_ROUNDS = 16
# With fewer readings for each node than the first number, the Wiener filter did better on made-up
# fields. With more than the second, the network did.
SPARSE, DENSE = 0.06, 0.18
# Random gaps leave a few thin places. Below this share of the gaps, they are not worth a filter.
MIN_THIN_SHARE = 0.05
RIM_HOPS = 4  # at the rim of a wide gap, the readings still look dense over this many hops
# A reading is local if smooth random fields keep this share of their power in it. A blur of a few
# hops keeps most of it, a ray about a third, and a random mixture none.
MIN_LOCALITY, PROBES = 0.6, 4


class _Found(NamedTuple):
    values: Tensor

    @property
    def tensors(self) -> tuple[Tensor]:
        return (self.values,)


def network_share(readings: Tensor, graph: Graph, observation: Observation) -> Tensor | None:
    """[S, N, C], from 1 among dense readings to 0 far from them. None stands for 1 throughout."""
    if observation.is_direct and not readings.isnan().any():
        return None
    graph = graph_on(graph, readings.device)
    own = readings_per_node(readings, observation)
    average = Neighbours.find(graph, own, with_edges=True).average
    density = diffused(own, average, REACH_ROUNDS)
    thin = ((DENSE / density).log() / math.log(DENSE / SPARSE)).clamp(0, 1)
    if not thin.any():
        return None
    # No filter can reach into a piece of the graph that has no reading.
    per_graph, reachable = PerGraph.of(graph.batch), thin * is_piece_read(own, graph)
    gaps = per_graph.sum((1 - own).clamp(min=0))
    is_worth_it = per_graph.sum(reachable) > MIN_THIN_SHARE * gaps
    if not is_worth_it.any():
        return None
    # Beside a wide gap, the network already leans toward the mean. So the filter takes that too.
    for _ in range(RIM_HOPS):
        thin = thin.masked_fill((own == 0) & (average((thin == 1).float()) > 0), 1)
    return 1 - thin * per_graph.spread(is_worth_it)


def readings_per_node(readings: Tensor, observation: Observation) -> Tensor:
    """[S, N, C]. Each reading is shared out among its nodes, by the squares of its row of G."""
    is_read = readings.isfinite().to(torch.float32)
    if (degradation := observation.degradation) is None:
        return is_read
    power = per_node(degradation.row_power, is_read)
    return degradation.gram_diagonal(is_read / power.where(power > 0, 1))


def is_piece_read(counts: Tensor, graph: Graph) -> Tensor:
    """Whether a node's connected piece has a reading, from the readings of each node."""

    def build() -> _Found:
        return _Found(piece_of_nodes(graph.to(HOST)).to(counts.device))

    per_piece = PerGraph.of(cached_for(graph, ("piece of nodes", counts.device), build).values)
    return per_piece.spread(per_piece.sum(counts)) > 0


def mixes_far_nodes(graph: Graph, observation: Observation) -> bool:
    """Whether the readings of one graph are sums over nodes that lie far apart, as rays are."""
    if (degradation := observation.degradation) is None or not degradation.mixes_nodes:
        return False

    def build() -> _Found:
        generator = torch.Generator().manual_seed(0)
        fields = torch.randn(graph.num_nodes, PROBES, generator=generator, dtype=torch.float32)
        average = Neighbours.find(graph.to(HOST), fields, with_edges=True).average
        fields = diffused(fields, average, REACH_ROUNDS)
        sizes = abs(degradation.to_scipy().tocsr()).astype(float)
        total = torch.from_numpy(sizes.sum(axis=1)).clamp(min=1e-150)[:, None]
        kept = (degradation(fields) / total).square().sum()
        return _Found(kept / (torch.from_numpy(sizes @ fields.square().numpy()) / total).sum())

    locality = cached_for(graph, ("locality", degradation), build).values
    return bool(locality < MIN_LOCALITY)
