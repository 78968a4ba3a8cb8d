"""The pretrained model: the weights that ship with the package, and the one call that uses them."""

import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import torch
from torch import Tensor
from torch_geometric.data import Data

from pyg_glct.denoising.any_graph.network import AnyGraphNetwork
from pyg_glct.denoising.components import PrincipalComponents
from pyg_glct.denoising.inference import Inference
from pyg_glct.denoising.point_clouds import PointClouds
from pyg_glct.denoising.reading import Reader
from pyg_glct.denoising.wrappers import CountPreserving, EachChannel, InChunks, Model
from pyg_glct.graph.devices import on_host, own_random_state
from pyg_glct.observation.observation import Observation, read_noise
from pyg_glct.readings.arrays import Readings
from pyg_glct.storage.versioned import FileFormat

WEIGHTS = Path(__file__).with_suffix(".pt")
FORMAT = FileFormat("format_version", 1, "pretrained network")
SETTINGS = "channels", "depth", "width", "adaptive"
# Signals go through the network in groups of about this many values. More would take more memory,
# and be no faster.
VALUES_AT_ONCE = 2**15


def denoise(
    noisy: Readings | Data,
    edge_index: Tensor | None = None,
    edge_weight: Tensor | None = None,
    *,
    noise_std: Readings | None = None,
    noise: str = "gaussian",
    degradation: Any = None,
) -> Tensor:
    r"""Restores a signal :math:`\mathbf{x}` from readings :math:`\mathbf{y} = \mathbf{G}
    \mathbf{x} + \mathbf{n}` on any graph, with the pretrained model and no training.

    NaN is a gap. If the result may be worse than the readings, a :class:`HarmWarning` says why.

    Args:
        noisy (torch.Tensor, array, DataFrame, Data or Batch): One snapshot of shape :math:`(N)` or
            :math:`(N, C)`, snapshots of shape :math:`(T, N)` or :math:`(T, N, C)`, or a PyG object
            with :obj:`x` and its edges. A square table is taken for :math:`(T, N)`.
        edge_index (torch.Tensor, optional): The edges, or an adjacency matrix, dense or sparse.
        edge_weight (torch.Tensor, optional): Their weights, of shape :math:`(E)`.
        noise_std (float or array, optional): The noise level in the readings' units, or one per
            node, one per channel, or a table :math:`(N, C)`. For levels that vary by snapshot,
            give one for each, or an array in the shape of :obj:`noisy`. (default: estimated, with
            a warning)
        noise (str, optional): :obj:`"gaussian"`, or :obj:`"poisson"` for counts, which need no
            level. (default: :obj:`"gaussian"`)
        degradation (torch.Tensor or matrix, optional): :math:`\mathbf{G}`, of shape :math:`(M, N)`,
            dense or sparse, from torch, NumPy or SciPy. Each snapshot then has :math:`M` readings.
            (default: the identity)

    Returns:
        A tensor in the shape of :obj:`noisy`, or of its :obj:`x`, with a value for each node.

    Example:
        >>> import torch
        >>> from pyg_glct import knn_graph
        >>> points = torch.rand(500, 2)
        >>> clean = (6 * points[:, 0]).sin()
        >>> restored = denoise(clean + 0.3 * torch.randn(500), *knn_graph(points), noise_std=0.3)
        >>> bool((restored - clean).std() < 0.15)
        True
    """
    if edge_index is None and not isinstance(noisy, Data):
        raise ValueError("Pass the graph as 'edge_index', or pass a Data that holds its edges.")
    with on_host():
        stated = read_noise(noise, None, has_level=noise_std is not None)
        reader = Reader(observation=Observation(stated))
        batch, layout = reader.call(noisy, edge_index, edge_weight, noise_std, degradation)
        network = _shared_network(batch.signals.device, torch.get_default_dtype())
        model = for_any_readings(network, batch.channels, batch.observation)
        return layout(Inference(model, VALUES_AT_ONCE).denoise(batch))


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


def for_any_readings(
    network: Model,
    channels: int,
    observation: Observation,
    in_data_units: Callable[[Model], Model] = lambda model: model,
    finds_clouds: bool = True,
) -> Model:
    """The network knows one channel, and Gaussian noise. This wraps it for what a call has."""
    model: Model = InChunks(network, VALUES_AT_ONCE)
    if channels > 1:
        model = PrincipalComponents(EachChannel(model))
    if observation.is_counted:
        return CountPreserving(in_data_units(model))
    may_be_points = finds_clouds and channels in (2, 3) and observation.is_direct
    return PointClouds(in_data_units(model), network) if may_be_points else in_data_units(model)


@cache
def _shared_network(device: torch.device, dtype: torch.dtype) -> AnyGraphNetwork:
    """The copy that all calls in a process use, and that nothing changes."""
    with torch.inference_mode(False):
        return load_pretrained().to(device, dtype).requires_grad_(False).eval()


@cache
def _shipped() -> dict[str, Any]:
    return FORMAT.read(WEIGHTS)
