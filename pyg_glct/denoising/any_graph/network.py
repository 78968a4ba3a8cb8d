"""Stages of the layer, which restore a signal on any graph and in any units."""

from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

from pyg_glct.denoising.any_graph import features
from pyg_glct.denoising.any_graph.features import PilotError, compress
from pyg_glct.denoising.any_graph.likelihood import Likelihood
from pyg_glct.denoising.any_graph.neighbours import NODE_TRAITS, Neighbours
from pyg_glct.denoising.any_graph.stage import GraphContext, TiledStage, added
from pyg_glct.denoising.any_graph.wiener import WienerStep, find_pilot, tikhonov
from pyg_glct.graph.checks import check_count
from pyg_glct.graph.graph import Graph, PerGraph
from pyg_glct.nn import network
from pyg_glct.observation.degradation import Degradation

MAX_WIENER_STEPS = 3
TYPICAL_LEVEL = 0.2  # of noise on a standardised signal; the view of the level is centred on it


class AnyGraphNetwork(nn.Module):
    r"""Estimates a signal :math:`x` from readings :math:`y = Gx + n`, on any graph.

    It starts from a pilot: each node's own reading, or else the Tikhonov solution there. The
    stages see the pilot's details in units of its error, and so follow any offset and scale of the
    readings exactly. Under gaps or a :math:`G`, Wiener steps between the stages read a prior from
    the features and solve for a new estimate. An untrained network returns its pilot.

    Args:
        channels (int, optional): The signal's channels :math:`C`, which it restores jointly.
            (default: :obj:`1`)
        depth (int, optional): The number of stages. (default: :obj:`4`)
        width (int, optional): The hidden features of a node. (default: :obj:`32`)
        layer (callable, optional): Builds a stage's graph layer from its two widths, or returns
            :obj:`None` for a stage without one. (default: a :class:`GLCTWienerConv`)
        adaptive (bool, optional): Whether it also sees statistics of the whole signal, such as its
            roughness and its common values. A network for all kinds of signal needs them. One that
            learns from parts of a graph is better without. (default: :obj:`False`)
        sees_level (bool, optional): Whether it also sees the noise's level, and so can learn how
            much signal to expect at each. It then no longer follows a change of error.
            (default: :obj:`False`)

    Example:
        >>> graph = Graph(torch.tensor([[0, 1, 1, 2], [1, 0, 2, 1]]), None, 3)
        >>> readings = torch.tensor([[10.0], [torch.nan], [12.0]])
        >>> AnyGraphNetwork()(readings, graph, torch.tensor(0.001)).detach().round().flatten()
        tensor([10., 11., 12.])
    """

    def __init__(
        self,
        channels: int = 1,
        depth: int = 4,
        width: int = 32,
        layer: network.LayerFactory | None = None,
        adaptive: bool = False,
        sees_level: bool = False,
    ) -> None:
        super().__init__()
        check_count("channels", channels)
        check_count("depth", depth)
        check_count("width", width, minimum=2)
        self.channels, self.depth, self.width, self.adaptive = channels, depth, width, adaptive
        self.sees_level = sees_level

        first_features, later_features = (
            features.READING_FEATURES + features.FINE_BANDS,
            2 + features.FINE_BANDS,
        )
        if adaptive:  # the bands have their powers beside them
            first_features = (
                features.READING_FEATURES
                + 2 * len(features.BANDS)
                + features.HISTOGRAM_FEATURES
                + 5
            )
            later_features = 2 * later_features + features.HISTOGRAM_FEATURES + 1
        first_features += sees_level
        self.encoder = nn.Linear(channels * first_features + NODE_TRAITS + 2 * adaptive, width)
        self.stages = nn.ModuleList(
            TiledStage(width, layer or network.glct_layer) for _ in range(depth)
        )
        # The stages fall into rounds of about equal length. Between two rounds comes a Wiener step,
        # and an encoder of its estimate.
        between = range(min(MAX_WIENER_STEPS, depth - 1))
        self.steps = nn.ModuleList(WienerStep(width, channels) for _ in between)
        self.encoders = nn.ModuleList(nn.Linear(channels * later_features, width) for _ in between)
        self.contexts = nn.ModuleList(GraphContext(width) for _ in between if adaptive)
        self.decoder = nn.Linear(width, channels)
        # What only gaps or a G would train starts at 0, and so adds nothing if they come later.
        nn.init.zeros_(self.encoder.weight[:, : channels * features.READING_FEATURES])
        for parameter in (*self.decoder.parameters(), *self.encoders.parameters()):
            nn.init.zeros_(parameter)

    def forward(
        self,
        readings: Tensor,
        graph: Graph,
        noise_std: Tensor | float,
        degradation: Degradation | None = None,
    ) -> Tensor:
        """The estimate :math:`(*, N, C)`, from readings :math:`(*, M, C)` with NaN for gaps.

        :obj:`noise_std` is positive, and broadcasts to the readings. With :obj:`graph.batch`,
        :obj:`degradation` is that of the whole batch. A snapshot without any reading gives 0.
        """
        check_readings(readings, graph, degradation)
        if readings.size(-1) != self.channels:
            raise ValueError(
                f"The network takes {self.channels} channels, but the readings have shape "
                f"{list(readings.shape)}. Put the channels last."
            )
        if readings.numel() == 0:
            return readings.new_zeros(*readings.shape[:-2], graph.num_nodes, self.channels)
        graph = graph.on(readings.device)
        per_graph = PerGraph.of(graph.batch)
        dtype = torch.promote_types(self.decoder.weight.dtype, torch.float32)
        likelihood = Likelihood.of(readings, noise_std, degradation, per_graph, dtype)
        x = self._restore(likelihood, graph)
        return likelihood.in_original_units(x * per_graph.spread(likelihood.is_read), readings)

    def _restore(self, likelihood: Likelihood, graph: Graph) -> Tensor:
        needs_edges = self.adaptive or not likelihood.is_all_direct
        neighbours = Neighbours.find(graph, likelihood.readings, needs_edges)
        edges = neighbours.edges
        x = pilot = likelihood.readings if edges is None else find_pilot(likelihood, edges)
        error = PilotError.of(x, likelihood, neighbours)
        hidden = _encode(self.encoder, self._first_features(x, error, likelihood, neighbours))
        # A snapshot without gaps gets the same result whether or not others in the call have some.
        takes_steps = likelihood.per_graph.spread(
            ~likelihood.is_direct.all(-1, True) | self.adaptive
        )

        for index, stages in enumerate(self._rounds()):
            if index < len(self.contexts):
                hidden = self.contexts[index](hidden, likelihood.per_graph)
            for stage in stages:
                hidden = stage(hidden, neighbours.simplified or graph)
            if index < len(self.steps) and edges is not None:
                found = self.steps[index](hidden, x, error, likelihood, edges)
                seen = self._later_features(found, pilot, error, likelihood, neighbours)
                hidden = added(hidden, _encode(self.encoders[index], seen).mul_(takes_steps))
                x = torch.where(takes_steps, found, x)
        x = x + error.own * self.decoder(hidden).to(x.dtype)
        if edges is None and self.training and torch.is_grad_enabled():
            # DDP waits for a gradient from every parameter.
            unused = *self.steps.parameters(), *self.encoders.parameters()
            x = x + 0 * sum(parameter.sum() for parameter in unused)
        return x

    def _rounds(self) -> list[list[nn.Module]]:
        count = len(self.steps) + 1
        starts = [round(index * self.depth / count) for index in range(count + 1)]
        return [list(self.stages)[start:end] for start, end in pairwise(starts)]

    def _first_features(
        self, x: Tensor, error: PilotError, likelihood: Likelihood, neighbours: Neighbours
    ) -> list[Tensor]:
        count = len(features.BANDS) if self.adaptive else features.FINE_BANDS
        details = [compress(band / error.local) for band in features.bands(x, neighbours, count)]
        seen = [*features.reading_features(x, likelihood, error), *details, neighbours.traits]
        if self.sees_level:
            level = error.local * likelihood.per_graph.spread(likelihood.scale).to(x.dtype)
            seen.append((level / TYPICAL_LEVEL).log())
        if self.adaptive:
            per_graph = likelihood.per_graph
            seen.append(features.power_features(x, [seen[0], *details], likelihood))
            seen += [
                compress(x),
                compress(x / error.local) / 3,
                error.local.log().clamp(min=-6) / 2 + 1,
            ]
            seen += features.histogram_features(x, error.by_graph, per_graph)
            seen += [neighbours.degree.log() / 2, per_graph.spread(10 * per_graph.sizes(x).rsqrt())]
        return seen

    def _later_features(
        self,
        x: Tensor,
        pilot: Tensor,
        error: PilotError,
        likelihood: Likelihood,
        neighbours: Neighbours,
    ) -> list[Tensor]:
        details = [*features.bands(x, neighbours, features.FINE_BANDS), x - pilot]
        seen = [compress(detail / error.local) for detail in details]
        seen.append(compress(likelihood.gradient(x) * error.own))
        if self.adaptive:
            seen.append(features.power_features(x, seen, likelihood))
            seen += features.histogram_features(x, error.by_graph, likelihood.per_graph)
        return seen


def smooth_estimate(
    readings: Tensor,
    graph: Graph,
    noise_std: Tensor | float,
    degradation: Degradation | None = None,
) -> Tensor:
    """The Tikhonov solution, which needs no training. It takes what `AnyGraphNetwork` takes."""
    check_readings(readings, graph, degradation)
    if readings.numel() == 0:
        return readings.new_zeros(*readings.shape[:-2], graph.num_nodes, readings.size(-1))
    graph, dtype = graph.on(readings.device), torch.promote_types(readings.dtype, torch.float32)
    likelihood = Likelihood.of(readings, noise_std, degradation, PerGraph.of(graph.batch), dtype)
    edges = Neighbours.find(graph, likelihood.readings, with_edges=True).edges
    assert edges is not None
    return likelihood.in_original_units(tikhonov(likelihood, edges), readings)


def check_readings(readings: Tensor, graph: Graph, degradation: Degradation | None) -> None:
    rows, nodes = (graph.num_nodes,) * 2 if degradation is None else degradation.shape
    if nodes != graph.num_nodes:
        raise ValueError(
            f"'degradation' has {nodes} columns, but the graph has {graph.num_nodes} nodes. "
            "Give G a row for each reading and a column for each node."
        )
    if readings.dim() < 2 or readings.size(-2) != rows:
        raise ValueError(
            f"The readings must have shape [..., {rows}, channels], but have "
            f"{list(readings.shape)}. Mark a gap with NaN."
        )
    if readings.isinf().any():
        raise ValueError("The readings hold infinite values. Mark a gap with NaN.")


def _encode(encoder: Any, seen: list[Tensor]) -> Tensor:
    """The first view has the full shape, and the others broadcast to it."""
    full = [view.expand(*seen[0].shape[:-1], -1) for view in seen]
    return encoder(torch.cat(full, dim=-1).to(encoder.weight.dtype))
