"""The models that filter completed readings, in standard units. The third is in `any_graph`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from pyg_glct.denoising.completion import Completed, Completion, direct_readings
from pyg_glct.denoising.wrappers import BaseModel, InChunks, Model
from pyg_glct.estimation import gaps
from pyg_glct.estimation.prior import DensePrior, by_channel
from pyg_glct.graph.devices import HOST
from pyg_glct.graph.graph import Graph
from pyg_glct.nn.conv import GLCTWienerConv
from pyg_glct.nn.network import GLCTNetwork
from pyg_glct.observation.batch import from_parts, graphs_of, to_parts
from pyg_glct.observation.observation import Observation, like, per_node
from pyg_glct.spectral.cache import cached
from pyg_glct.spectral.precision import at_least_single
from pyg_glct.spectral.recognition import graph_on

FEATURES_AT_ONCE = 2**20  # in one pass, over all nodes and snapshots


class _Precisions(NamedTuple):
    tensors: list[Tensor]  # [N, N] for each channel


@dataclass(frozen=True)
class FilterBank:
    """A layer for each channel, of whose correction the share `blend` is applied.

    A complex channel has one layer for both of its parts.
    """

    convs: Sequence[GLCTWienerConv]
    blend: Tensor  # [C]
    trained_std: Tensor  # [1 or M, C], the level of the readings that it was trained on

    def correction(self, x: Tensor, graph: Graph) -> Tensor:
        given, basis = like(x, self.convs[0].a), getattr(graph, "basis", None)
        graph, is_complex = graph_on(graph, given.device), x.size(-1) > len(self.convs)
        given = from_parts(at_least_single(given)) if is_complex else given
        channels = zip(self.convs, given.split(1, dim=-1), strict=True)
        filtered = torch.cat([conv(part, graph, basis=basis) for conv, part in channels], dim=-1)
        filtered = to_parts(filtered) if is_complex else filtered
        return like(self.blend, x) * (like(filtered, x) - x)

    @torch.no_grad()
    def matrices(self, graph: Graph) -> Tensor:
        """The filter of each channel, as [C, N, N] on the host."""
        identity = torch.eye(graph.num_nodes, dtype=torch.float64, device=HOST)
        impulses = identity[:, :, None].expand(-1, -1, len(self.convs))
        is_complex, values = (
            len(self.blend) > len(self.convs),
            FEATURES_AT_ONCE // self.convs[0].heads,
        )
        respond = InChunks(lambda x, graph, _: x + self.correction(x, graph), values)
        found = respond(to_parts(impulses) if is_complex else impulses, graph, Observation())
        return (from_parts(found) if is_complex else found).permute(2, 1, 0)

    def complete(self, readings: Tensor, graph: Graph, observation: Observation) -> Completed:
        """Fills gaps by the prior that the filters imply, on fixed nodes that have no other."""
        filled = readings.clone()
        for nodes, own in graphs_of(graph_on(graph, HOST)) if readings.isnan().any() else ():
            if (part := readings[:, nodes]).isnan().any():
                fills = [partial(gaps.fill_from_precision, p) for p in self._precisions(own)]
                filled[:, nodes] = by_channel(fills, part)
        return Completed(filled, observation.level(readings, graph))

    def _precisions(self, graph: Graph) -> list[Tensor]:
        """They take N³ time, and so are cached for these weights."""

        def build() -> _Precisions:
            matrices = self.matrices(graph).nan_to_num(0, 0, 0)
            variances = self.trained_std.square().T.expand(matrices.shape[:2])
            parts = zip(matrices, variances, strict=True)
            return _Precisions([gaps.filter_precision(*part, graph) for part in parts])

        weights = [t for conv in self.convs for t in (*conv.parameters(), *conv.buffers())]
        values = [t.detach().cpu().flatten() for t in (*weights, self.blend, self.trained_std)]
        key = repr(self.convs[0]), torch.cat(values).numpy().tobytes(), graph.fingerprint()
        return cached(key, build, layout=True).tensors


@dataclass(frozen=True)
class LinearFilter(BaseModel):
    """The paper's filter. It was trained for one level of noise, and adapts to another."""

    complete: Completion
    filters: FilterBank
    knows_level: bool  # whether the level that it was trained for is on record

    def forward(self, readings: Tensor, graph: Graph, observation: Observation) -> Tensor:
        completed = self.complete(readings, graph, observation)
        return self.denoise(completed, readings, graph, observation)

    def denoise(
        self, completed: Completed, readings: Tensor, graph: Graph, observation: Observation
    ) -> Tensor:
        x, trained = completed.readings, self.filters.trained_std
        if completed.estimate is not None:
            x = direct_readings(completed.estimate, readings, observation, trained)
        correction = self.filters.correction(x, graph)
        if completed.estimate is None and self.knows_level:
            # With less noise, the best correction shrinks by no more than the noise's power does.
            ratio = per_node(observation.std, x) / per_node(trained, x)
            correction = correction * ratio.square().clamp(max=1)
        return x + correction


@dataclass(frozen=True)
class CorrectedFilter(BaseModel):
    """On fixed nodes, a network that corrects a pilot, such as the linear filter's estimate."""

    complete: Completion
    pilot: Callable[[Completed, Tensor, Graph, Observation], Tensor]
    network: GLCTNetwork
    statistics: Tensor  # [1 or N, 3 C], or [S, N, 3 C]
    sees_error: bool  # with a prior the readings' errors vary, and the network is told their size
    usual_range: Tensor | None = None  # [2, N, C]

    def forward(self, readings: Tensor, graph: Graph, observation: Observation) -> Tensor:
        completed, weight = self.complete(readings, graph, observation), self.network.decoder.weight
        with torch.no_grad():  # the filter learns from its own error, to stay the best linear one
            pilot = like(self.pilot(completed, readings, graph, observation), weight)
        x, error = like(completed.readings, weight), like(completed.error, weight)
        features = per_node(self.statistics, x).expand(*x.shape[:-1], -1)
        if self.sees_error:
            features = torch.cat([features, error.log().expand_as(x)], dim=-1)
        edges = graph_on(graph, x.device).tensors
        # The network would take an unusual value for noise, and pull it back. So whatever lies
        # beyond a node's usual range, as on a record that drifts, goes past it.
        excess = torch.zeros_like(pilot)
        if self.usual_range is not None:
            excess = pilot - pilot.clamp(*per_node(self.usual_range, pilot))
        usual = self.network(
            x - excess, *edges, pilot=pilot - excess, features=features, noise=error
        )
        return like(usual + excess, readings)


@dataclass(frozen=True)
class CorrectedReadings(BaseModel):
    """For unit vectors on any graph: they have no offset, so a network may see their values."""

    complete: Completion
    network: GLCTNetwork

    def forward(self, readings: Tensor, graph: Graph, observation: Observation) -> Tensor:
        completed, weight = self.complete(readings, graph, observation), self.network.decoder.weight
        x, error = like(completed.readings, weight), like(completed.error, weight)
        return like(self.network(x, *graph_on(graph, x.device).tensors, noise=error), readings)


@dataclass(frozen=True)
class ObservablePart(BaseModel):
    """Drops the part of a correction that G hides, which no loss on the readings has scored."""

    model: Model
    complete: Completion
    prior: DensePrior

    def forward(self, readings: Tensor, graph: Graph, observation: Observation) -> Tensor:
        estimate = self.complete(readings, graph, observation).estimate
        assert estimate is not None
        seen = observation.degrade(self.model(readings, graph, observation) - estimate)
        # The Wiener filter is affine, so this difference is its linear part alone.
        of_seen, of_nothing = (self.prior.estimate(y, observation)[0] for y in (seen, 0 * seen))
        return estimate + (of_seen - of_nothing)
