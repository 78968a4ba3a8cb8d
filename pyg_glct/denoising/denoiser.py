"""The denoiser in plain torch: its weights, what else it keeps, and the calls that it answers."""

import copy
from dataclasses import asdict, replace
from typing import Any, NamedTuple

from torch import Tensor, nn
from torch_geometric.data import Data

from pyg_glct.denoising.architecture import Architecture, carry_over
from pyg_glct.denoising.assembly import Assembly
from pyg_glct.denoising.calibration import Calibration
from pyg_glct.denoising.inference import Inference
from pyg_glct.denoising.models import FEATURES_AT_ONCE
from pyg_glct.denoising.reading import Layout, Reader
from pyg_glct.denoising.wrappers import EachChannel, Model
from pyg_glct.estimation.report import FitReport
from pyg_glct.graph.devices import default_float, on_host, own_random_state
from pyg_glct.graph.graph import Graph
from pyg_glct.nn.conv import GLCTWienerConv
from pyg_glct.observation.batch import SignalBatch
from pyg_glct.observation.degradation import Degradation
from pyg_glct.observation.observation import NOISES, NoiseOrigin, Observation
from pyg_glct.readings.arrays import Readings
from pyg_glct.readings.caller import warn_caller
from pyg_glct.storage.versioned import plain

FORMAT_VERSION = 4
EXTRA = "_extra_state"  # torch's key, in a state dict, for all but the weights
# The shapes of these weights do not depend on the training data.
FIXED_SHAPES = ("conv.", "network.stages.", "network.embedding")


class _Call(NamedTuple):
    """What `forward` gets from the package's own loops, which have read their input already."""

    inputs: tuple[Tensor, Graph, Observation]
    as_trained: bool


class Denoiser(nn.Module):
    """It owns the weights and the calibration, of which an `Assembly` makes the model."""

    conv: GLCTWienerConv  # None in a deep model for graphs of any size
    other_convs: nn.ModuleList | None  # the filters of the channels after the first
    network: Any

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
        # The earlier self that answers in its place, if a fit has made it worse. It is no
        # submodule, since nothing is to train it.
        self._fallback: list[Denoiser] = []
        for name in ("conv", "other_convs", "network"):
            self.register_module(name, None)
        self.build(architecture)

    @property
    def num_nodes(self) -> int | None:
        return self.architecture.num_nodes

    @property
    def channels(self) -> int:
        return self.architecture.given_channels

    @property
    def convs(self) -> list[Any]:
        return [] if self.conv is None else [self.conv, *(self.other_convs or ())]

    @property
    def calibration(self) -> Calibration:
        return self._calibration or Calibration.neutral(self.architecture.channels)

    @property
    def is_calibrated(self) -> bool:
        return self._calibration is not None

    @property
    def takes_any_channels(self) -> bool:
        return self.architecture.kind == "pretrained" and not self.is_calibrated

    def forward(
        self,
        noisy: Tensor | Data | _Call,
        edge_index: Tensor | None = None,
        edge_weight: Tensor | None = None,
        *,
        noise_std: Readings | None = None,
        degradation: Any = None,
    ) -> Tensor:
        """The differentiable core of :meth:`denoise`, without its checks for harm."""
        if isinstance(noisy, _Call):
            return self._model_for(noisy)(*noisy.inputs)
        batch, layout = self._read_call(noisy, edge_index, edge_weight, noise_std, degradation)
        call = _Call(
            self.inference().with_level(batch).with_exact_as_tiny().inputs, as_trained=False
        )
        return layout(self._model_for(call)(*call.inputs))

    def denoise(
        self,
        noisy: Readings | Data,
        edge_index: Tensor | None = None,
        edge_weight: Tensor | None = None,
        *,
        noise_std: Readings | None = None,
        degradation: Any = None,
    ) -> Tensor:
        r"""Restores readings in their own units, and fills their gaps (NaN).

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
                the constructor takes, or one for each snapshot, or an array in the shape of
                :obj:`noisy`. (default: the denoiser's :obj:`noise_std`)
            degradation (torch.Tensor or matrix, optional): The :math:`\mathbf{G}` of these
                readings. (default: the denoiser's own)

        Returns:
            A tensor in the shape and order of :obj:`noisy`, or of its :obj:`x`, with a value for
            each node.
        """
        with on_host():
            batch, layout = self._read_call(noisy, edge_index, edge_weight, noise_std, degradation)
            if batch.given_channels != self.channels and self.is_calibrated:
                warn_caller(
                    "The denoiser has the units and the noise of one channel, and applies them to "
                    f"each of these {batch.channels}. If those differ, fit a new denoiser on all "
                    "the channels."
                )
            return layout(self.inference().denoise(batch)[0].values)

    def reader(self, graph: Graph | None = None) -> Reader:
        """`graph` takes the place of the denoiser's own."""
        channels = None if self.takes_any_channels else self.channels
        is_open = not self.is_calibrated and channels in (None, 1)
        is_complex = None if is_open else self.architecture.is_complex
        own = self.num_nodes, self.observation, self.node_names, channels, is_complex
        return Reader(graph or self._graph, *own, self.architecture.is_wiener_first)

    def as_model(self, as_trained: bool = False) -> Model:
        """It goes through `forward`, so that hooks and subclasses see every call."""
        return lambda *inputs: self(_Call(inputs, as_trained))

    def assembly(self, observation: Observation) -> Assembly:
        calibration = self.calibration.under(observation, trained=self.observation)
        knows_level = self.is_calibrated and self.observation.noise is not None
        parts = self.architecture, self.convs, self.network, calibration
        return Assembly(*parts, knows_level, observation)

    def inference(self) -> Inference:
        calibration, is_pretrained = self.calibration, self.architecture.kind == "pretrained"
        width = self.conv.heads if self.network is None else self.architecture.width
        serves_many_levels = is_pretrained or self.architecture.has_range
        return Inference(
            self.as_model(),
            FEATURES_AT_ONCE // width,
            None if serves_many_levels else calibration.trained_noise,
            calibration.offset if self.is_calibrated else None,
            calibration.expectations,
            takes_point_clouds=is_pretrained and not calibration.is_blind,
            is_wiener_first=self.architecture.is_wiener_first,
        )

    def adopt(self, calibration: Calibration) -> None:
        self._calibration = calibration
        channels, has_prior = len(calibration.scale), calibration.prior is not None
        self.build(replace(self.architecture, channels=channels, has_prior=has_prior))

    def build(self, architecture: Architecture) -> None:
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
        if architecture.kind == "pretrained":
            self.network.finds_weak = architecture.wiener_first
        if before is not None:
            self.to(before.device, before.dtype)
        else:
            self.to(default_float())

    def get_extra_state(self) -> tuple[tuple[str, Any], ...]:
        """A tuple, which `torch.distributed.checkpoint` saves and loads whole.

        That loader fills only those keys and shapes of a dict that the new model already has. For
        the same reason, the weights that are sized by the data have a second place here.
        """
        noise, degradation = self.observation.noise, self.observation.degradation
        state = {
            "format": FORMAT_VERSION,
            "graph": self._graph and vars(self._graph),
            "graph_is_given": self._graph_is_given,
            "calibration": self._calibration and self._calibration.to_plain(),
            "channels": self.architecture.channels,
            "is_complex": self.architecture.is_complex,
            "has_prior": self.architecture.has_prior,
            "wiener_first": self.architecture.wiener_first,
            "network": self.architecture.kind,
            "noise": noise and (noise.name, noise.std),
            "noise_origin": self.noise_origin,
            "degradation": degradation and degradation.matrix,
            "node_names": self.node_names,
            "report": self.report and asdict(self.report),
            "fallback": [dict(earlier.state_dict()) for earlier in self._fallback],
            "weights": self._sized_by_data(),
        }
        return tuple(plain(state).items())

    def set_extra_state(self, saved: Any) -> None:
        if (state := dict(saved))["format"] > FORMAT_VERSION:
            raise ValueError(
                f"This denoiser was saved in format {state['format']}, but this release reads "
                f"formats up to {FORMAT_VERSION}. Upgrade pyg-glct."
            )
        self._graph = state["graph"] and Graph(**state["graph"]).own_copy()
        self._graph_is_given, self.node_names = state["graph_is_given"], state["node_names"]
        self._calibration = state["calibration"] and Calibration.from_plain(state["calibration"])
        noise = state["noise"] and NOISES[state["noise"][0]](state["noise"][1].cpu())
        matrix = state["degradation"]
        self.observation = Observation(noise, None if matrix is None else Degradation.read(matrix))
        self.noise_origin = state["noise_origin"]
        self.report = state["report"] and FitReport(**state["report"])
        self.build(self.architecture.as_saved(state))
        self._fallback = [self._with_state(own) for own in state.get("fallback", ())]

    def as_it_stands(self) -> "Denoiser | None":
        """A copy of what it serves now, if it has learned anything and can be built again."""
        if self._fallback or not (self.is_calibrated or self.architecture.kind == "pretrained"):
            return next(iter(self._fallback), None)
        parts = "conv.", "other_convs.", "network.", EXTRA
        state = {key: value for key, value in self.state_dict().items() if key.startswith(parts)}
        try:
            return self._with_state(state)
        except RuntimeError:  # the caller has pruned or replaced a part
            return None

    def _with_state(self, state: dict[str, Any]) -> "Denoiser":
        with own_random_state(0):  # the weights that it draws are replaced at once
            other = Denoiser(self.architecture, Observation())
            other.load_state_dict(copy.deepcopy(state), assign=True)
        return other.requires_grad_(False)

    def _load_from_state_dict(self, saved: Any, prefix: str, *args: Any) -> None:
        unpack_weights(saved, prefix)
        super()._load_from_state_dict(saved, prefix, *args)

    def _read_call(
        self, noisy: Any, edges: Any, weight: Any, noise_std: Any, degradation: Any
    ) -> tuple[SignalBatch, Layout]:
        if degradation is not None and self.is_calibrated:
            self._check_takes_degradation()
        return self.reader().call(noisy, edges, weight, noise_std, degradation)

    def _check_takes_degradation(self) -> None:
        """A trained model takes another G only if it has met one, or needs no training for it."""
        is_able = self.architecture.has_prior or (self.conv and not self.architecture.is_dense)
        if not (is_able or self.architecture.kind == "pretrained" or self.observation.degradation):
            raise ValueError(
                "This denoiser was trained without a 'degradation', and cannot take one now. Train "
                "a new one with it, or use pyg_glct.denoise."
            )

    def _sized_by_data(self) -> dict[str, Any]:
        if self.architecture.kind == "pretrained":
            return {}
        parts = (part.state_dict(prefix=f"{name}.") for name, part in self.named_children())
        entries = {key: value for part in parts for key, value in part.items()}
        return {key: value for key, value in entries.items() if not key.startswith(FIXED_SHAPES)}

    def _model_for(self, call: _Call) -> Model:
        if self._fallback and not call.as_trained:
            return self._fallback[0].as_model()
        readings, _, observation = call.inputs
        assembly = self.assembly(observation)
        channels = readings.size(-1) if self.takes_any_channels else self.architecture.channels
        model = (assembly.as_trained if call.as_trained else assembly.as_served)(channels)
        return model if channels == readings.size(-1) else EachChannel(model)


def unpack_weights(state_dict: dict[str, Any], prefix: str) -> None:
    for name, weight in dict(state_dict.get(prefix + EXTRA, ())).get("weights", {}).items():
        state_dict.setdefault(prefix + name, weight)
