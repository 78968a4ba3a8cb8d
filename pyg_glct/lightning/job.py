"""The checked arguments of `fit_denoiser`, which its stages share."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pytorch_lightning as pl
import torch
from torch import Tensor
from tqdm.auto import tqdm

from pyg_glct.denoising.shapes import noise_table
from pyg_glct.graph.graph import Graph
from pyg_glct.lightning.isolation import fit_alone


@dataclass(frozen=True)
class FitJob:
    readings: Tensor  # [T, N, C], float64
    graph: Graph
    names: list[str] | None
    noise_std: Tensor | None  # as `read_noise_levels` gives it
    clean: bool
    heads: int
    steps: int
    seed: int
    progress: bool
    trainer_options: dict[str, Any]

    @property
    def channels(self) -> int:
        return self.readings.size(-1)

    def noise_of(self, channel: int) -> Tensor | None:
        """[] or [N]."""
        if self.noise_std is None:
            return None
        table = noise_table(self.noise_std, self.graph.num_nodes, self.channels)
        return table[:, channel].squeeze()

    def train(
        self,
        module: pl.LightningModule,
        data: Iterable[Any] | Any,
        steps: int,
        title: str,
        **own: Any,
    ) -> None:
        options = {"max_steps": steps, "max_epochs": 1, **own, **self.trainer_options}
        hidden = None if self.progress else True  # with None, it is shown in a terminal only
        with torch.enable_grad(), tqdm(total=steps, desc=title, unit="step", disable=hidden) as bar:
            fit_alone(module, data, _Advance(bar), **options)


class _Advance(pl.Callback):
    def __init__(self, bar: tqdm) -> None:
        self.bar = bar

    def on_train_batch_end(self, *_: Any, **__: Any) -> None:
        self.bar.update()
