"""The denoiser in plain torch: from readings, their graph and their observation, to the signal."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import torch
from torch import Tensor, nn
from torch_geometric.data import Data

from pyg_glct.denoising import inference, state
from pyg_glct.denoising.architecture import Architecture, carry_over
from pyg_glct.denoising.batch import SignalBatch
from pyg_glct.denoising.calibration import Calibration
from pyg_glct.denoising.completion import GapFiller
from pyg_glct.denoising.forward_pass import ForwardPass
from pyg_glct.denoising.graph_copies import GraphCopies
from pyg_glct.denoising.reading import Layout, Reader, check_readings_count
from pyg_glct.denoising.shapes import noise_table, read_noise_levels
from pyg_glct.estimation.report import FitReport
from pyg_glct.graph.devices import HOST, on_host
from pyg_glct.graph.graph import Graph
from pyg_glct.nn.conv import GLCTWienerConv
from pyg_glct.observation.broadcasting import like
from pyg_glct.observation.noise import GaussianNoise, NoiseOrigin, PoissonNoise
from pyg_glct.observation.observation import Observation
from pyg_glct.readings.arrays import Readings
from pyg_glct.readings.caller import warn_caller
from pyg_glct.readings.faults import warn_of_gap_codes


class Denoiser(nn.Module):
    """A linear filter for each channel, a network that corrects them, or that network alone."""

    conv: GLCTWienerConv  # None in a deep model for graphs of any size
    other_convs: nn.ModuleList | None  # the filters of the channels after the first
    network: Any
    _filler: tuple[Tensor, GapFiller] | None = None  # with the weights that it was made for

    def __init__(self, architecture: Architecture, observation: Observation) -> None:
        super().__init__()
        self.observation = observation  # of a call that says no other
        self.noise_origin: NoiseOrigin = "stated"
        self.node_names: list[str] | None = None
        self.report: FitReport | None = None
        self._calibration: Calibration | None = None
        # Not buffers: a dtype cast must not round the weights, which would change the basis.
        self._graph: Graph | None = None
        self._graph_is_given = False
        for name in ("conv", "other_convs", "network"):
            self.register_module(name, None)
        self._build(architecture)

    @property
    def num_nodes(self) -> int | None:
        return self.architecture.num_nodes

    @property
    def channels(self) -> int:
        return self.architecture.channels

    @property
    def convs(self) -> list[Any]:
        return [] if self.conv is None else [self.conv, *(self.other_convs or ())]

    @property
    def calibration(self) -> Calibration:
        return self._calibration or Calibration.neutral(self.channels)

    def forward(
        self,
        noisy: Tensor | Data | SignalBatch,
        edge_index: Tensor | None = None,
        edge_weight: Tensor | None = None,
        *,
        noise_std: Readings | None = None,
    ) -> Tensor:
        """The differentiable core of :meth:`denoise`, without its checks for harm."""
        if isinstance(noisy, SignalBatch):
            return self._restore(noisy)
        batch, layout = self._read_call(noisy, edge_index, edge_weight, noise_std)
        return layout(self._restore(self.with_level(batch)))

    def denoise(
        self,
        noisy: Readings | Data,
        edge_index: Tensor | None = None,
        edge_weight: Tensor | None = None,
        *,
        noise_std: Readings | None = None,
    ) -> Tensor:
        """Restores readings in their own units, and fills their gaps (NaN).

        If the result may be worse than the readings, a :class:`~pyg_glct.HarmWarning` says why.

        Args:
            noisy (torch.Tensor, array, DataFrame, Data or Batch): Snapshots of shape
                :math:`(T, N)` or :math:`(T, N, C)`, one snapshot of shape :math:`(N)` or
                :math:`(N, C)`, or a PyG object with :obj:`x` and its edges. Under a
                :obj:`degradation` they have :math:`M` readings in place of :math:`N`. If the
                denoiser has :obj:`node_names`, labelled columns are matched to them.
            edge_index (torch.Tensor, optional): Another graph than the denoiser's own.
            edge_weight (torch.Tensor, optional): Its weights, of shape :math:`(E)`.
            noise_std (float or array, optional): The level of these readings, in the forms that
                the constructor takes. (default: the denoiser's :obj:`noise_std`)

        Returns:
            A tensor in the shape and order of :obj:`noisy`, or of its :obj:`x`, with a value for
            each node.
        """
        with on_host():
            batch, layout = self._read_call(noisy, edge_index, edge_weight, noise_std)
            for channel in batch.signals.unbind(-1):
                if not isinstance(batch.observation.noise, PoissonNoise):  # a count can be 0
                    warn_of_gap_codes("noisy", channel)
            if batch.channels != self.channels and self._calibration is not None:
                warn_caller(
                    "The denoiser has the units and the noise of one channel, and applies them to "
                    f"each of these {batch.channels}. If those differ, fit a new denoiser on all "
                    "the channels."
                )
            return layout(inference.restore_checked(self, batch))

    def reader(self, graph: Graph | None = None) -> Reader:
        """`graph` takes the place of the denoiser's own."""
        channels = None if self.takes_any_channels else self.channels
        degradation = self.observation.degradation
        return Reader(graph or self._graph, self.num_nodes, degradation, self.node_names, channels)

    @property
    def takes_any_channels(self) -> bool:
        return self.architecture.kind == "pretrained" and self._calibration is None

    @property
    def restores_surfaces(self) -> bool:
        """Whether it takes a point cloud by its heights, and not by its coordinates."""
        return self.architecture.kind == "pretrained"

    @property
    def is_calibrated(self) -> bool:
        return self._calibration is not None

    @property
    def estimates_level(self) -> bool:
        """Whether it serves many levels, so that a call without one has to find its own."""
        return self.architecture.kind == "pretrained" or self.architecture.has_range

    @property
    def readings_count(self) -> int | None:
        """In each snapshot, unless that varies."""
        degradation = self.observation.degradation
        return self.num_nodes if degradation is None else degradation.shape[0]

    def read_levels(self, noise_std: Readings, count: int | None) -> Tensor:
        names = self.node_names if len(self.node_names or ()) == count else None
        return read_noise_levels(noise_std, count, names)

    def check_channels(self, found: int) -> None:
        if found != self.channels > 1:
            raise ValueError(
                f"The denoiser has {self.channels} channels, but the readings have {found}. Pass "
                f"[T, N, {self.channels}], or one snapshot as [N, {self.channels}]."
            )

    def with_level(self, batch: SignalBatch) -> SignalBatch:
        """Where no level is known, that of the calibration still gives the network its units."""
        if batch.observation.noise is not None:
            return batch
        noise = GaussianNoise(self.calibration.noise_std * self.calibration.scale)
        return replace(batch, observation=replace(batch.observation, noise=noise))

    def filtered(self, batch: SignalBatch) -> Tensor:
        """The estimate of the linear filter alone."""
        return ForwardPass(self, batch).filtered()

    def completed(self, batch: SignalBatch) -> Tensor:
        """A reading on each node, before any denoising. The model is judged against these."""
        is_complete = batch.observation.degradation is None and not batch.signals.isnan().any()
        return batch.signals if is_complete else ForwardPass(self, batch).completed()

    def filter_change(self, x: Tensor, graph: Graph, basis: Tensor | None = None) -> Tensor:
        """What the linear filters add to signals [S, N, C] in standard units."""
        given = like(x, self.any_weight)
        graph = self.graph_on(given.device, graph)
        channels = zip(self.convs, given.split(1, dim=-1), strict=True)
        filtered = torch.cat([conv(part, graph, basis=basis) for conv, part in channels], dim=-1)
        return like(self.calibration.filter_blend, x) * (like(filtered, x) - x)

    def gap_filler(self) -> GapFiller:
        """It is kept until the filters change."""
        weights = [p.detach().flatten().cpu() for conv in self.convs for p in conv.parameters()]
        key = torch.cat(
            [*weights, self.calibration.filter_blend, self.calibration.noise_std.flatten()]
        )
        if self._filler is None or not torch.equal(self._filler[0], key):
            self._filler = key, GapFiller(self.calibration.noise_std)
        return self._filler[1]

    @torch.no_grad()
    def filter_matrices(self, graph: Graph) -> Tensor:
        """The linear filter of each channel, as [C, N, N] on the host."""
        identity = torch.eye(graph.num_nodes, dtype=torch.float64, device=HOST)
        impulses = identity[:, :, None].expand(-1, -1, self.channels)
        parts = impulses.split(inference.rows_per_pass(self, graph.num_nodes * self.channels))
        changes = torch.cat([self.filter_change(part, graph) for part in parts])
        return (impulses + changes).permute(2, 1, 0)

    def get_extra_state(self) -> tuple[tuple[str, Any], ...]:
        return state.extra_state(self)

    def set_extra_state(self, saved: Any) -> None:
        state.restore(self, saved)

    def _load_from_state_dict(self, saved: Any, prefix: str, *args: Any) -> None:
        state.unpack_weights(saved, prefix)
        super()._load_from_state_dict(saved, prefix, *args)

    @property
    def any_weight(self) -> Tensor:
        """Any parameter, for its dtype and its device."""
        return next(self.parameters())

    @cached_property
    def _graph_copies(self) -> GraphCopies:
        return GraphCopies()

    def graph_on(self, device: torch.device, graph: Graph) -> Graph:
        return self._graph_copies.on(device, graph)

    def _build(self, architecture: Architecture) -> None:
        """Makes the parts that this architecture has, and keeps those that it shares."""
        old, before = getattr(self, "architecture", None), next(self.parameters(), None)
        self.architecture = architecture
        if architecture == old:
            return
        if architecture.has_filter:
            convs = self.convs[: self.channels] or [architecture.new_filter()]
            for _ in range(len(convs), self.channels):
                convs.append(conv := architecture.new_filter())
                for own, first in zip(conv.parameters(), convs[0].parameters(), strict=True):
                    own.requires_grad_(first.requires_grad)
            self.conv, self.other_convs = convs[0], nn.ModuleList(convs[1:]) or None
        if architecture.depth and not (old and old.kind == architecture.kind == "pretrained"):
            network = architecture.new_network()
            if old is not None and architecture.kind != "pretrained":
                carry_over(self.network, network)
            self.network = network
        if before is not None:
            self.to(before.device, before.dtype)

    def _read_call(
        self, noisy: Readings | Data, edges: Any, weight: Any, noise_std: Readings | None
    ) -> tuple[SignalBatch, Layout]:
        batch, layout = self.reader().call(noisy, edges, weight)
        check_readings_count(batch)
        self.check_channels(batch.channels)
        noise = self.observation.noise
        if noise_std is not None:
            if isinstance(noise, PoissonNoise):
                raise ValueError("Poisson counts set their own level. Drop 'noise_std'.")
            count = self.readings_count or batch.signals.size(1)
            noise = GaussianNoise(
                noise_table(self.read_levels(noise_std, count), count, batch.channels)
            )
        return replace(batch, observation=replace(self.observation, noise=noise)), layout

    def _restore(self, batch: SignalBatch) -> Tensor:
        self.check_channels(batch.channels)
        if batch.channels != self.channels and not self.takes_any_channels:
            return torch.cat([self._restore(batch.channel(c)) for c in range(batch.channels)], -1)
        return ForwardPass(self, batch).restored()
