"""The denoiser's parts and its state: a linear filter for each channel, a network, and units."""

from contextlib import suppress
from dataclasses import asdict
from functools import partial
from typing import Any

import torch
from pytorch_lightning.utilities import move_data_to_device
from torch import Tensor, nn

from pyg_glct.denoising import migration
from pyg_glct.denoising.calibration import Calibration, like, per_node
from pyg_glct.denoising.shapes import channels_as_snapshots
from pyg_glct.estimation.node_statistics import NUM_STATISTICS
from pyg_glct.estimation.report import FitReport
from pyg_glct.graph.graph import Graph
from pyg_glct.lightning import checkpoint
from pyg_glct.lightning.packages import LightningModule
from pyg_glct.nn import network as networks
from pyg_glct.nn.conv import GLCTWienerConv
from pyg_glct.readings.scaling import Scaling
from pyg_glct.storage.versioned import plain

FILTER_OPTIONS = (
    "transform", "shift", "normalization", "convention", "num_nodes", "heads", "order",
    "a", "b", "d", "init",
)  # fmt: skip
# Weights whose shapes, and weights whose number, follow the number of channels.
RESHAPED = ("network.encoder.", "network.decoder.")
SIZED_BY_DATA = (*RESHAPED, "other_convs.")


class DenoiserModel(LightningModule):
    """It is built from `hparams`, and works on signals [S, N, C] in standard units.

    With `depth=0` there is no network. A deep model for graphs of any size has no linear filter.
    """

    conv: GLCTWienerConv  # None in a deep model for graphs of any size
    other_convs: nn.ModuleList | None  # the filters of the channels after the first
    network: networks.GLCTNetwork | None

    def __init__(self, num_nodes: int | None) -> None:
        super().__init__()
        self.num_nodes, self.channels = num_nodes, 0
        self.node_names: list[str] | None = None
        self.report: FitReport | None = None
        self._calibration: Calibration | None = None
        self._ignores_y = False
        # Not buffers: a dtype cast must not round the weights, which would change the basis.
        self._graph: Graph | None = None
        self._graph_is_given = False
        for name in ("conv", "other_convs", "network"):
            self.register_module(name, None)

    @property
    def calibration(self) -> Calibration:
        return self._calibration or Calibration.neutral(self.channels)

    @property
    def scaling(self) -> Scaling:
        """The first channel's units."""
        return Scaling(self.calibration.offset[:, 0].squeeze(), float(self.calibration.scale[0]))

    @property
    def convs(self) -> list[Any]:
        return [] if self.conv is None else [self.conv, *(self.other_convs or ())]

    def get_extra_state(self) -> tuple[tuple[str, Any], ...]:
        """A tuple, which `torch.distributed.checkpoint` saves and loads whole.

        That loader fills only those keys and shapes of a dict that the new model already has. For
        the same reason, the weights that are sized by the data have a second place here.
        """
        weights = {}
        for name in SIZED_BY_DATA:
            with suppress(AttributeError):  # this model has no such part
                weights.update(self.get_submodule(name[:-1]).state_dict(prefix=name))
        state = {
            "graph": self._graph and vars(self._graph),
            "graph_is_given": self._graph_is_given,
            "calibration": self._calibration and vars(self._calibration),
            "channels": self.channels,
            "ignores_y": self._ignores_y,
            "node_names": self.node_names,
            "report": self.report and asdict(self.report),
            "weights": weights,
        }
        return tuple(plain(state).items())

    def set_extra_state(self, saved: Any) -> None:
        state = migration.from_format_1(saved) if "scaling" in dict(saved) else dict(saved)
        self._graph = state["graph"] and Graph(**state["graph"]).own_copy()
        self._graph_is_given, self._ignores_y = state["graph_is_given"], state["ignores_y"]
        tensors = state["calibration"]
        self._calibration = tensors and Calibration(**move_data_to_device(tensors, "cpu"))
        self.node_names = state["node_names"]
        self.report = state["report"] and FitReport(**state["report"])
        self._build(state["channels"])

    def state_dict(self, *args: Any, **kwargs: Any) -> Any:
        """Until the channels are known, the weights shaped by them are only in the extra state."""
        state = super().state_dict(*args, **kwargs)
        if self._calibration is None and self.hparams["channels"] is None:
            reshaped = tuple(kwargs.get("prefix", "") + name for name in RESHAPED)
            for key in [key for key in state if key.startswith(reshaped)]:
                del state[key]
        return state

    def _load_from_state_dict(self, state: Any, prefix: str, *args: Any) -> None:
        for name, weight in (
            dict(state.get(prefix + checkpoint.EXTRA, ())).get("weights", {}).items()
        ):
            state.setdefault(prefix + name, weight)
        super()._load_from_state_dict(state, prefix, *args)

    def __getstate__(self) -> dict[str, Any]:
        """The extra state is pickled as plain values, so that its classes are free to move."""
        left_out = ("_graph", "_calibration", "report", "_last_filter")
        state = {k: v for k, v in super().__getstate__().items() if k not in left_out}
        return state | {checkpoint.EXTRA: self.get_extra_state()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        extra = dict(state.pop(checkpoint.EXTRA, None) or migration.take_pickled_state(state))
        super().__setstate__(state | {"channels": extra["channels"]})
        self.set_extra_state(extra)

    @property
    def _weight(self) -> Tensor:
        """Any parameter, for its dtype and its device."""
        return next(self.parameters())

    def _build(self, channels: int) -> None:
        """Makes the parts for this many channels. The first channel's filter is kept."""
        if channels == self.channels:
            return
        before, settings = next(self.parameters(), None), self.hparams
        if not settings["depth"] or self.num_nodes is not None:
            conv = partial(GLCTWienerConv, 1, **{name: settings[name] for name in FILTER_OPTIONS})
            self.conv = conv() if self.conv is None else self.conv
            self.other_convs = nn.ModuleList(conv() for _ in range(channels - 1)) or None
        if settings["depth"]:
            self.network = self._new_network(channels)
        self.channels = channels
        if before is not None:
            self.to(before.device, before.dtype)

    def _new_network(self, channels: int) -> networks.GLCTNetwork:
        """On fixed nodes it corrects the linear filter, and sees each node's statistics."""
        transform = "gft" if self.hparams["transform"] == "gft" else "modulated"
        is_fixed = self.num_nodes is not None
        return networks.GLCTNetwork(
            channels,
            self.hparams["depth"],
            self.hparams["width"],
            features=NUM_STATISTICS * channels if is_fixed else 0,
            num_nodes=self.num_nodes,
            pilot=is_fixed,
            layer=partial(networks.glct_layer, transform=transform),
        )

    def _estimates(self, x: Tensor, graph: Graph, basis: Tensor | None = None) -> Tensor:
        """[stages, S, N, C]: the linear filter's estimate, the network's, or both in that order."""
        if self.channels == 1 < x.size(-1):
            estimates = self._estimates(channels_as_snapshots(x), graph, basis)
            return estimates.reshape(-1, *x.mT.shape).mT
        if self.conv is None:
            return self._corrected(x, None, graph)[None]
        linear = self._linear(x, graph, basis)
        if self.network is None:
            return linear[None]
        # The filter learns from its own error, so that it stays the best linear estimate.
        return torch.stack([linear, self._corrected(x, linear.detach(), graph)])

    def _held_back(self, x: Tensor, estimates: Tensor) -> Tensor:
        share = self.calibration.share
        return estimates if share.min() == 1 else x.lerp(estimates, like(share, x))

    def _linear(self, x: Tensor, graph: Graph, basis: Tensor | None = None) -> Tensor:
        channels = zip(self.convs, x.split(1, dim=-1), strict=True)
        filtered = torch.cat([conv(part, *graph.tensors, basis) for conv, part in channels], dim=-1)
        return x.lerp(filtered.to(x.dtype), like(self.calibration.strength, x))

    def _corrected(self, x: Tensor, pilot: Tensor | None, graph: Graph) -> Tensor:
        assert self.network is not None
        features, noise = None, per_node(self.calibration.noise, x)
        if pilot is not None:
            table = self.calibration.node_statistics  # None before the first fit
            features = x.new_zeros(self.network.features) if table is None else per_node(table, x)
        return self.network(x, *graph.tensors, pilot=pilot, features=features, noise=noise)
