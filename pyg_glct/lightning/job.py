"""The checked arguments of `fit_denoiser`, which its stages share."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pytorch_lightning as pl
import torch
from torch import Tensor
from tqdm.auto import tqdm

from pyg_glct.denoising.reading import plainest_levels
from pyg_glct.estimation.report import FitReport
from pyg_glct.fitting.plan import Plan
from pyg_glct.graph.graph import Graph
from pyg_glct.observation.observation import GaussianNoise
from pyg_glct.trainer.isolation import fit_alone


@dataclass(frozen=True)
class FitJob:
    readings: Tensor  # [T, M, C], or [T, N, C] if they are clean; float64
    graph: Graph
    names: list[str] | None
    plan: Plan
    heads: int
    steps: int
    seed: int
    progress: bool
    trainer_options: dict[str, Any]

    @property
    def channels(self) -> int:
        return self.readings.size(-1)

    @property
    def clean(self) -> bool:
        return self.plan.loss.needs_clean

    @property
    def noise_std(self) -> Tensor:
        """[1 or M, C], in the readings' units."""
        return self.plan.observation.std.expand(-1, self.channels)

    @property
    def noise_arguments(self) -> dict[str, Any]:
        """Those of a `GLCTDenoiser` for these data, with which it can also be trained further."""
        noise, degradation = self.plan.observation.known_noise, self.plan.observation.degradation
        count = self.graph.num_nodes if degradation is None else degradation.shape[0]
        levels = plainest_levels(noise.std, count) if isinstance(noise, GaussianNoise) else None
        loss = "mse" if self.clean else "sure"
        return {"loss": loss, "noise": noise.name, "noise_std": levels, "degradation": degradation}

    def report(self, **found: Any) -> FitReport:
        """For counts, the level is the root of their mean."""
        levels = self.noise_arguments["noise_std"]
        if levels is None:
            levels = self.noise_std.square().mean(dim=0).sqrt().squeeze(0)
        readings = self.readings[self.readings.isfinite().flatten(1).any(dim=1)]
        return FitReport(
            noise_std=levels.tolist(),
            noise_estimated=self.plan.origin == "readings",
            num_snapshots=len(readings),
            num_gaps=int(readings.isnan().sum()),
            **found,
        )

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
