"""The model for any graph: stages of the layer, with learned Wiener steps between them."""

from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

from pyg_glct.denoising.any_graph.features import READING_FEATURES, Features, count_features
from pyg_glct.denoising.any_graph.neighbours import NODE_TRAITS, Edges, Neighbours
from pyg_glct.denoising.any_graph.pilot import find_pilot
from pyg_glct.denoising.any_graph.wiener import Likelihood, SmoothnessPrior
from pyg_glct.denoising.estimate import Estimate
from pyg_glct.graph.checks import check_count
from pyg_glct.graph.graph import Graph, PerGraph
from pyg_glct.nn import network
from pyg_glct.observation.observation import Observation, like
from pyg_glct.spectral.recognition import graph_on

TILE_ROWS = 4096  # so many nodes' features stay in the processor's cache
MAX_WIENER_STEPS = 3
# A learned step starts from the last estimate, so a rough solve is enough.
STEP_TOLERANCE, STEP_STEPS = 2e-2, 14
EDGE_FEATURES = 4  # of each node; an edge's stiffness depends on how they differ across it
# A step starts shut, so that an untrained network returns its pilot. Its gain counts this many
# times over, which opens it within some tens of updates.
OPENING_RATE = 10.0
MAX_LOG_CHANGE = 8.0  # a learned precision stays within e to this power of where it starts
# Readings that vary with less than this share of their noise's power show no signal. The estimate
# then fades to their mean, for the network has never seen such readings.
FLAT_POWER = 0.5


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
        finds_weak (bool, optional): Whether it passes over readings that are far noisier than the
            others, or than they vary. (default: :obj:`False`)

    Example:
        >>> graph = Graph(torch.tensor([[0, 1, 1, 2], [1, 0, 2, 1]]), None, 3)
        >>> readings = torch.tensor([[10.0], [torch.nan], [12.0]])
        >>> from pyg_glct.observation.observation import GaussianNoise
        >>> observation = Observation(GaussianNoise(torch.tensor([[0.001]])))
        >>> AnyGraphNetwork()(readings, graph, observation).detach().round().flatten()
        tensor([10., 11., 12.])
    """

    finds_weak = False  # for a network that was pickled without it

    def __init__(
        self,
        channels: int = 1,
        depth: int = 4,
        width: int = 32,
        layer: network.LayerFactory | None = None,
        adaptive: bool = False,
        sees_level: bool = False,
        finds_weak: bool = False,
    ) -> None:
        super().__init__()
        check_count("channels", channels)
        check_count("depth", depth)
        check_count("width", width, minimum=2)
        self.channels, self.depth, self.width, self.adaptive = channels, depth, width, adaptive
        self.sees_level, self.finds_weak = sees_level, finds_weak

        first_features, later_features = count_features(adaptive)
        inputs = channels * (first_features + sees_level) + NODE_TRAITS + 2 * adaptive
        self.encoder = nn.Linear(inputs, width)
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
        nn.init.zeros_(self.encoder.weight[:, : channels * READING_FEATURES])
        for parameter in (*self.decoder.parameters(), *self.encoders.parameters()):
            nn.init.zeros_(parameter)

    def forward(self, readings: Tensor, graph: Graph, observation: Observation) -> Tensor:
        """The estimate :math:`(*, N, C)`, from readings :math:`(*, M, C)` with NaN for gaps.

        A snapshot without any reading gives 0.
        """
        return self.estimate(readings, graph, observation).values

    def estimate(
        self,
        readings: Tensor,
        graph: Graph,
        observation: Observation,
        head: "ErrorHead | None" = None,
    ) -> Estimate:
        """With a head, it also gives the size of the error."""
        if readings.numel() == 0:
            zeros = readings.new_zeros(*readings.shape[:-2], graph.num_nodes, self.channels)
            return Estimate(zeros, None if head is None else zeros)
        weight = self.decoder.weight
        dtype = torch.promote_types(weight.dtype, torch.float32)
        # The offset and the scale come off where the readings are, so that no digit is lost.
        own_graph = graph_on(graph, readings.device)
        data = Likelihood.of(readings, own_graph, observation, dtype, self.finds_weak)
        x, hidden, unit = self._restore(data.on(weight.device), graph_on(graph, weight.device))
        x, share = like(x, data.readings), data.is_read
        if self.finds_weak:
            share = share * (data.misfit(torch.zeros_like(x)) / FLAT_POWER).clamp(max=1).square()
        values = data.in_original_units(x * data.per_graph.spread(share), readings)
        if head is None:
            return Estimate(values)
        error = data.error_in_original_units(like(unit.detach() * head(hidden.detach()), x))
        return Estimate(values, like(error, readings))

    def _restore(self, data: Likelihood, graph: Graph) -> tuple[Tensor, Tensor, Tensor]:
        """The estimate, the last hidden features, and the unit in which those measure errors."""
        neighbours = Neighbours.find(graph, data.readings, self.adaptive or not data.is_all_direct)
        edges = neighbours.edges
        x = data.readings if edges is None else find_pilot(data, edges)
        features = Features.of(data, neighbours, x)
        hidden = _encode(self.encoder, features.of_pilot(self.adaptive, self.sees_level))
        # A snapshot without gaps gets the same result whether or not others in the call have some.
        takes_steps = data.per_graph.spread(~data.is_direct.all(-1, True) | self.adaptive)

        for index, stages in enumerate(self._rounds()):
            if index < len(self.contexts):
                hidden = self.contexts[index](hidden, data.per_graph)
            for stage in stages:
                hidden = stage(hidden, neighbours.simplified or graph)
            if index < len(self.steps) and edges is not None:
                found = self.steps[index](hidden, x, features, edges)
                encoded = _encode(self.encoders[index], features.of_estimate(found, self.adaptive))
                hidden = _added(hidden, encoded.mul_(takes_steps))
                x = torch.where(takes_steps, found, x)
        x = x + features.own_error * self.decoder(hidden).to(x.dtype)
        if edges is None and self.training and torch.is_grad_enabled():
            # DDP waits for a gradient from every parameter.
            unused = *self.steps.parameters(), *self.encoders.parameters()
            x = x + 0 * sum(parameter.sum() for parameter in unused)
        return x, hidden, features.own_error

    def _rounds(self) -> list[list[nn.Module]]:
        count = len(self.steps) + 1
        starts = [round(index * self.depth / count) for index in range(count + 1)]
        return [list(self.stages)[start:end] for start, end in pairwise(starts)]


class ErrorHead(nn.Sequential):
    """Reads from a network's last features how far off its estimate is, in the network's unit."""

    def __init__(self, width: int) -> None:
        super().__init__(nn.Linear(width, 2 * width), nn.GLU(), nn.Linear(width, 1))

    def forward(self, hidden: Tensor) -> Tensor:
        logarithms = [super(ErrorHead, self).forward(t) for t in hidden.split(TILE_ROWS, dim=-2)]
        return _bounded_exp(torch.cat(logarithms, dim=-2))


class TiledStage(network.GatedStage):
    """A stage whose gate is a sigmoid, which is faster than tanh and learns as well.

    Without gradients it changes its input in place, a tile of nodes at a time, which saves both
    time and memory.
    """

    def forward(self, hidden: Tensor, graph: Graph) -> Tensor:
        rows = hidden.flatten(0, -2)
        near = rows if self.conv is None else self.conv(hidden, graph).flatten(0, -2)
        if torch.is_grad_enabled() or not hidden.is_cpu:
            return (rows + self._change(rows, near)).view_as(hidden)
        for own, nearby in zip(rows.split(TILE_ROWS), near.split(TILE_ROWS), strict=True):
            own += self._change(own, nearby)
        return rows.view_as(hidden)

    def _change(self, own: Tensor, near: Tensor) -> Tensor:
        mixed = self.own(own)
        if self.filtered is not None:
            mixed = mixed.add_(self.filtered(near))
        return self.out(nn.functional.glu(mixed))


class GraphContext(nn.Module):
    """Tells each node the mean and the size of every feature over its graph."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.summary = nn.Sequential(
            nn.Linear(2 * width, 2 * width), nn.GLU(), nn.Linear(width, width)
        )

    def forward(self, hidden: Tensor, per_graph: PerGraph) -> Tensor:
        size = (_mean_square(hidden, per_graph) + 0.01).log() / 2
        summary = self.summary(torch.cat([per_graph.mean(hidden), size], dim=-1).to(hidden.dtype))
        return _added(hidden, per_graph.spread(summary))


class WienerStep(nn.Module):
    """Reads a prior from the hidden features, and finds the estimate that the readings then give.

    The prior can loosen an edge that crosses a cliff, as total variation does, and can draw each
    node toward a value of its own.
    """

    def __init__(self, width: int, channels: int) -> None:
        super().__init__()
        self.prior = nn.Linear(width, 3 * channels)
        self.features = nn.Linear(width, EDGE_FEATURES, bias=False)
        self.loosening = nn.Linear(EDGE_FEATURES + channels, channels, bias=False)
        self.gain = nn.Parameter(torch.zeros(channels))
        nn.init.zeros_(self.prior.weight)
        nn.init.zeros_(self.prior.bias)
        nn.init.constant_(self.loosening.weight, 0.2)

    def forward(self, hidden: Tensor, x: Tensor, features: Features, edges: Edges) -> Tensor:
        data, unit = features.data, features.local_error
        shift, log_precision, log_stiffness = self.prior(hidden).to(x.dtype).chunk(3, dim=-1)
        in_units = x / data.per_graph.spread(features.graph_error)
        compared = torch.cat([self.features(hidden).to(x.dtype), in_units], dim=-1)
        contrast = edges.difference(compared).abs().log1p().to(hidden.dtype)
        loosening = 2 * self.loosening(contrast).to(x.dtype)
        usual = edges.weight * (-edges.total(unit.log())).exp()
        stiffness = usual * _bounded_exp(edges.total(log_stiffness) - loosening)
        precision = _bounded_exp(log_precision - 1) / unit.square()
        mean = x + unit.maximum(features.own_error) * shift
        prior = SmoothnessPrior(edges, stiffness, precision, mean)
        found = prior.estimate(data, x, STEP_TOLERANCE, STEP_STEPS)
        return x.lerp(found, (OPENING_RATE * self.gain).tanh().to(x.dtype))


def _bounded_exp(values: Tensor) -> Tensor:
    return values.clamp(-MAX_LOG_CHANGE, MAX_LOG_CHANGE).exp()


def _mean_square(hidden: Tensor, per_graph: PerGraph) -> Tensor:
    if per_graph.batch is not None:
        return per_graph.mean(hidden.square())
    sums = [per_graph.sum(tile.square()) for tile in hidden.split(TILE_ROWS, dim=-2)]
    return torch.stack(sums).sum(dim=0) / hidden.size(-2)


def _added(hidden: Tensor, change: Tensor) -> Tensor:
    """In place where no gradient needs the old values, since fresh memory is slow to touch."""
    return hidden + change if torch.is_grad_enabled() else hidden.add_(change)


def _encode(encoder: Any, features: list[Tensor]) -> Tensor:
    """The first feature has the full shape, and the others broadcast to it."""
    full = [feature.expand(*features[0].shape[:-1], -1) for feature in features]
    # Every stage adds to these features, so even under autocast they keep the weights' precision.
    return encoder(torch.cat(full, dim=-1).to(encoder.weight.dtype)).to(encoder.weight.dtype)
