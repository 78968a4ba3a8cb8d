"""The checked arguments of `fit_denoiser`, which its stages share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import torch
from torch import Tensor
from tqdm.auto import tqdm

from pyg_glct.estimation.report import FitReport
from pyg_glct.fitting.loop import Training
from pyg_glct.fitting.plan import Plan
from pyg_glct.graph.graph import Graph
from pyg_glct.readings.arrays import plainest_levels

# By default the heads are as many as keep heads × N² within this, and so the time of a step.
HEAD_BUDGET, MIN_HEADS, MAX_HEADS = 2**24, 4, 16


class Effort(NamedTuple):
    heads: int | None
    steps: int
    progress: bool
    loop: Callable[[Training], None]


@dataclass(frozen=True)
class FitJob:
    readings: Tensor  # [T, M, C], or [T, N, C] if they are clean; float64, and none is all gaps
    is_complex: bool  # if so, the channels are the real and the imaginary parts
    graph: Graph
    plan: Plan
    seed: int
    effort: Effort

    @property
    def clean(self) -> bool:
        return self.plan.loss.needs_clean

    @property
    def heads(self) -> int:
        affordable = min(MAX_HEADS, max(MIN_HEADS, HEAD_BUDGET // self.graph.num_nodes**2))
        return self.effort.heads or affordable

    def report(self, **found: Any) -> FitReport:
        """For counts, the level is the root of their mean."""
        observation, channels = self.plan.observation, self.readings.size(-1)
        std, count = observation.std, observation.count_readings(self.graph.num_nodes)
        if observation.is_counted:
            std = std.expand(-1, channels).square().mean(dim=0, keepdim=True).sqrt()
        return FitReport(
            noise_std=plainest_levels(std, count, self.is_complex).tolist(),
            noise_estimated=self.plan.origin == "readings",
            num_snapshots=len(self.readings),
            num_gaps=int(self.readings.isnan().sum()),
            **found,
        )

    def train(self, title: str, training: Training) -> None:
        hidden = None if self.effort.progress else True  # with None, it is shown in a terminal only
        with tqdm(total=training.steps, desc=title, unit="step", disable=hidden) as bar:

            def advance(steps_done: int) -> bool:
                bar.update()
                return training.should_stop(steps_done)

            with torch.enable_grad():
                self.effort.loop(replace(training, should_stop=advance))
