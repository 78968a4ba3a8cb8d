"""Where tensors live, and in which precision."""

import warnings

import torch
from pytorch_lightning import Trainer
from pytorch_lightning.plugins.precision import Precision

from pyg_glct.graph.graph import Graph
from pyg_glct.lightning import internals
from pyg_glct.lightning.packages import package_of

KEPT_GRAPHS = 4  # the model's own, and those of the loaders in use


class GraphCopies:
    """Uploads a fixed graph once, so that the layer meets the same tensors at every step."""

    def __init__(self) -> None:
        self._copies: list[tuple[Graph, torch.device, Graph]] = []

    def on(self, device: torch.device, graph: Graph) -> Graph:
        for original, place, copy in self._copies:
            if original is graph and place == device:
                return copy
        with torch.inference_mode(False):  # training may follow validation
            copy = graph.to(device, copy=graph.edge_index.is_inference())
        self._copies = [(graph, device, copy), *self._copies][:KEPT_GRAPHS]
        return copy

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return GraphCopies, ()


def suspend_half_precision(trainer: Trainer) -> Precision | None:
    """Returns the plugin that it took out. That one rounds a batch before a model can scale it."""
    plugin = trainer.precision_plugin
    if plugin.precision not in ("16-true", "bf16-true"):
        return None
    warnings.warn(
        f"precision={plugin.precision!r} would round the readings and Adam's steps, so the "
        "denoiser runs in 32 bits instead. Use '32-true', '16-mixed' or 'bf16-mixed'.",
        stacklevel=2,
    )
    internals.set_precision(trainer, package_of(trainer).plugins.Precision())
    return plugin
