"""The weights that ship with the package, and their use on any number of channels."""

import os
from functools import cache
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from pyg_glct.denoising.any_graph import AnyGraphNetwork
from pyg_glct.denoising.any_graph.components import Components
from pyg_glct.denoising.any_graph.network import check_readings
from pyg_glct.graph.devices import on_host, own_random_state
from pyg_glct.graph.graph import Graph
from pyg_glct.observation.degradation import Degradation
from pyg_glct.storage.versioned import FileFormat

WEIGHTS = Path(__file__).with_suffix(".pt")
FORMAT = FileFormat("format_version", 1, "pretrained network")
SETTINGS = "channels", "depth", "width", "adaptive"
# Signals go through the network in groups of about this many values. More would take more memory,
# and be no faster.
VALUES_AT_ONCE = 2**15


def load_pretrained(path: str | os.PathLike[str] | None = None) -> AnyGraphNetwork:
    """A fresh copy of the pretrained network, or of one that `save_pretrained` wrote."""
    content = _shipped() if path is None else FORMAT.read(path)
    with (
        FORMAT.rebuilding(path or WEIGHTS),
        torch.inference_mode(False),
        on_host(),
        own_random_state(0),
    ):
        network = AnyGraphNetwork(**content["settings"])
        network.load_state_dict(content["state_dict"])
    return network


def shipped_settings() -> dict[str, Any]:
    return dict(_shipped()["settings"])


def save_pretrained(network: AnyGraphNetwork, path: str | os.PathLike[str]) -> None:
    settings = {name: getattr(network, name) for name in SETTINGS}
    FORMAT.write({"settings": settings, "state_dict": dict(network.state_dict())}, path)


def restore_channels(
    network: AnyGraphNetwork,
    readings: Tensor,
    graph: Graph,
    noise_std: Tensor | float,
    degradation: Degradation | None = None,
) -> Tensor:
    """Applies a network of one channel to readings [*, M, C], and returns [*, N, C].

    Channels that move together are restored as their principal components, most of which are then
    little but noise. A gradient treats the axes of those components as fixed.
    """
    check_readings(readings, graph, degradation)
    if readings.numel() == 0:
        return readings.new_zeros(*readings.shape[:-2], graph.num_nodes, readings.size(-1))
    noise = torch.as_tensor(noise_std, dtype=readings.dtype, device=readings.device)
    noise = noise.expand_as(readings)
    components = Components.find(readings, noise, graph.batch, degradation)
    if components is None:
        return _restore_each(network, readings, graph, noise, degradation)
    mixed, mixed_noise = components.mix(readings, noise)
    restored = _restore_each(network, mixed, graph, mixed_noise, degradation)
    return components.unmix(restored).to(readings.dtype)


def _restore_each(
    network: AnyGraphNetwork,
    readings: Tensor,
    graph: Graph,
    noise: Tensor,
    degradation: Degradation | None,
) -> Tensor:
    *lead, size, channels = readings.shape
    count = max(1, VALUES_AT_ONCE // max(size, graph.num_nodes))
    groups = (values.mT.reshape(-1, size, 1).split(count) for values in (readings, noise))
    restored = [
        network(signals.squeeze(0), graph, levels.squeeze(0), degradation).reshape(len(signals), -1)
        for signals, levels in zip(*groups, strict=True)
    ]
    return torch.cat(restored).view(*lead, channels, -1).mT.contiguous()


@cache
def _shipped() -> dict[str, Any]:
    return FORMAT.read(WEIGHTS)
