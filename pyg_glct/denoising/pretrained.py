"""The pretrained model: the weights that ship with the package, and the wrappers around them."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from pyg_glct.denoising.any_graph.network import AnyGraphNetwork, ErrorHead
from pyg_glct.denoising.components import PrincipalComponents
from pyg_glct.denoising.counts import CountPreserving, InRoots, OwnLevels
from pyg_glct.denoising.estimate import Estimate
from pyg_glct.denoising.point_clouds import PointClouds
from pyg_glct.denoising.shared_gaps import FilledFromOtherChannels
from pyg_glct.denoising.wiener_first.model import WienerFirst
from pyg_glct.denoising.wrappers import EachChannel, Estimator, InChunks
from pyg_glct.graph.devices import default_float, on_host, own_random_state
from pyg_glct.graph.graph import Graph
from pyg_glct.observation.observation import Observation
from pyg_glct.storage.versioned import FileFormat

WEIGHTS = Path(__file__).with_suffix(".pt")
FORMAT = FileFormat("format_version", 2, "pretrained network")
SETTINGS = "channels", "depth", "width", "adaptive", "finds_weak"
# Signals go through the network in groups of about this many values. More would take more memory,
# and be no faster.
VALUES_AT_ONCE = 2**15


@dataclass(frozen=True)
class Network(Estimator):
    """The network alone. With a head, it also gives the size of its error."""

    network: AnyGraphNetwork
    head: ErrorHead | None = None

    def estimate(self, readings: Tensor, graph: Graph, observation: Observation) -> Estimate:
        if self.head is None:  # its hooks then see the call
            return Estimate(self.network(readings, graph, observation))
        return self.network.estimate(readings, graph, observation, self.head)


def for_any_readings(
    network: Network,
    channels: int,
    observation: Observation,
    in_data_units: Callable[[Estimator], Estimator] | None = None,
    finds_clouds: bool = True,
    wiener_first: bool = True,
    covariates: Tensor | None = None,
) -> Estimator:
    """The network knows one channel, and Gaussian noise. This wraps it for what a call has."""
    model: Estimator = WienerFirst(network, covariates) if wiener_first else network
    model = InChunks(model, VALUES_AT_ONCE)
    if channels > 1:
        model = PrincipalComponents(EachChannel(model))
        model = FilledFromOtherChannels(model) if wiener_first else model
    model = model if in_data_units is None else in_data_units(model)
    if observation.is_counted:
        takes_roots = observation.is_direct and in_data_units is None
        with_levels = InRoots(model) if takes_roots else OwnLevels(model)
        return CountPreserving(with_levels if wiener_first else model)
    may_be_points = finds_clouds and channels in (2, 3) and observation.is_direct
    return PointClouds(model, network.network) if may_be_points else model


def load_pretrained(path: str | os.PathLike[str] | None = None) -> AnyGraphNetwork:
    """A fresh copy of the pretrained network, or of one that `save_pretrained` wrote."""
    content = _shipped() if path is None else FORMAT.read(path)
    with (
        FORMAT.rebuilding(path or WEIGHTS),
        torch.inference_mode(False),
        on_host(),
        own_random_state(0),
    ):
        network = AnyGraphNetwork(**content["settings"]).to(default_float())
        network.load_state_dict(content["state_dict"])
    return network


def shipped_settings() -> dict[str, Any]:
    return dict(_shipped()["settings"])


def save_pretrained(
    network: AnyGraphNetwork, head: ErrorHead, path: str | os.PathLike[str]
) -> None:
    settings = {name: getattr(network, name) for name in SETTINGS}
    weights = {"state_dict": dict(network.state_dict()), "head": dict(head.state_dict())}
    FORMAT.write({"settings": settings, **weights}, path)


@cache
def shared_copy(device: torch.device, dtype: torch.dtype) -> tuple[AnyGraphNetwork, ErrorHead]:
    """The copy that all calls in a process use, and that nothing changes."""
    with torch.inference_mode(False):
        network = load_pretrained()
        with own_random_state(0):  # the weights that it draws are replaced at once
            head = ErrorHead(network.width).to(dtype)
        head.load_state_dict(_shipped()["head"])
        for module in network, head:
            module.to(device, dtype).requires_grad_(False).eval()
        return network, head


@cache
def _shipped() -> dict[str, Any]:
    return FORMAT.read(WEIGHTS)
