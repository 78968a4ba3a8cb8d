"""Which parts a denoiser has. Only the channels and the prior are left to the training data."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal

from torch import nn

from pyg_glct.denoising.any_graph.network import AnyGraphNetwork
from pyg_glct.denoising.pretrained import load_pretrained, shipped_settings
from pyg_glct.estimation.node_statistics import NUM_STATISTICS
from pyg_glct.nn import network as networks
from pyg_glct.nn.conv import GLCTWienerConv

FILTER_OPTIONS = (
    "transform", "shift", "normalization", "convention", "heads", "order", "a", "b", "d", "init",
    "num_eigenvectors",
)  # fmt: skip
# The network for graphs of any size. The last is for directions, and is what version 0.2.0 saved.
NetworkKind = Literal["own", "for parts", "pretrained", "sees values"]
# A sigmoid has a quarter of the slope of tanh. Gates that start this much steeper learn sooner.
GATE_GAIN = 4.0


@dataclass(frozen=True)
class Architecture:
    """With `depth=0` there is no network. A deep model for graphs of any size has no filter."""

    num_nodes: int | None = None
    depth: int = 0
    width: int = 32
    filter_options: dict[str, Any] = field(default_factory=dict)
    channels: int = 1  # a complex channel counts as two, its real and its imaginary part
    has_range: bool = False  # whether it is to learn many noise levels
    has_prior: bool = False
    kind: NetworkKind = "own"
    is_complex: bool = False
    # A pretrained network that version 0.3.0 saved has no Wiener filter before it.
    wiener_first: bool = True

    @classmethod
    def pretrained(cls) -> "Architecture":
        settings = shipped_settings()
        return cls(depth=settings["depth"], width=settings["width"], kind="pretrained")

    @property
    def has_filter(self) -> bool:
        return not self.depth or self.num_nodes is not None

    @property
    def is_wiener_first(self) -> bool:
        return self.kind == "pretrained" and self.wiener_first

    @property
    def given_channels(self) -> int:
        """As the caller counts them. Each has a filter."""
        return self.channels // (1 + self.is_complex)

    @property
    def is_dense(self) -> bool:
        """Whether its nodes are fixed, and few enough for N × N matrices."""
        return self.num_nodes is not None and not self.filter_options.get("num_eigenvectors")

    def for_data(self, holds_directions: bool, are_parts: bool) -> "Architecture":
        """Unit vectors can have no offset, and their noise lies across them, so values help.

        An epoch on the parts of one graph has few steps. In those a network learns far more if it
        also sees statistics of the whole signal.
        """
        if self.kind != "own" or self.has_filter or not (holds_directions or are_parts):
            return self
        return replace(self, kind="sees values" if holds_directions else "for parts")

    def as_saved(self, state: dict[str, Any]) -> "Architecture":
        """With what the training data decided. Only a model without a filter has several kinds."""
        kind: NetworkKind = "own" if self.has_filter else state["network"]
        found = {
            name: state[name] for name in ("channels", "has_prior", "is_complex", "wiener_first")
        }
        return replace(self, kind=kind, **found)

    def new_filter(self) -> GLCTWienerConv:
        return GLCTWienerConv(1, num_nodes=self.num_nodes, **self.filter_options)

    def new_network(self) -> nn.Module:
        """On fixed nodes it corrects the linear filter, and sees each node's statistics."""
        if self.kind == "pretrained":
            shipped = load_pretrained()
            if (shipped.depth, shipped.width) == (self.depth, self.width):
                return shipped
            # A checkpoint of other weights than those that ship brings its own shape.
            return AnyGraphNetwork(1, self.depth, self.width, adaptive=True)
        transform = "gft" if self.filter_options.get("transform") == "gft" else "modulated"
        layer = partial(networks.glct_layer, transform=transform)
        sizes = self.channels, self.depth, self.width
        if self.num_nodes is not None:
            # With a prior, the readings' errors vary, and the network is told their size.
            features = (NUM_STATISTICS + self.has_prior) * self.channels
            return networks.GLCTNetwork(*sizes, features, self.num_nodes, pilot=True, layer=layer)
        if self.kind == "sees values":
            return networks.GLCTNetwork(*sizes, layer=layer)
        network = AnyGraphNetwork(*sizes, layer, self.kind == "for parts", self.has_range)
        for name, weight in network.stages.named_parameters():
            if name.endswith(("own.weight", "filtered.weight")):
                weight.data[self.width :] *= GATE_GAIN
        return network


def carry_over(old: nn.Module, new: nn.Module) -> None:
    """Keeps the weights that still fit, and keeps frozen what the caller froze."""
    before = dict(old.named_parameters())
    for name, weight in new.named_parameters():
        if name in before:
            weight.requires_grad_(before[name].requires_grad)
            if weight.shape == before[name].shape:
                weight.data = before[name].data
