"""The training loop of `fit_denoiser`."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from torch import Tensor, nn
from torch.optim.lr_scheduler import LambdaLR

from pyg_glct.fitting.optimizer import Group, make_optimizer

WARM_UP_STEPS = 20  # Adam's first steps are full-sized, and would wreck a closed-form start


@dataclass(frozen=True)
class Training:
    module: nn.Module
    groups: list[Group]  # its weights, with their rates
    steps: int
    loss_at: Callable[[int], Tensor]  # it makes that step's batch itself
    should_stop: Callable[[int], bool] = lambda _: False  # after so many steps


def train(training: Training) -> None:
    optimizer = make_optimizer(training.groups)
    schedule = LambdaLR(optimizer, lambda step: warm_cosine(step, step / training.steps))
    for step in range(training.steps):
        optimizer.zero_grad()
        training.loss_at(step).backward()
        optimizer.step()
        schedule.step()
        if training.should_stop(step + 1):
            break


def warm_cosine(step: int, progress: float) -> float:
    """The factor on the learning rate. It rises at first, and falls to 0 as progress reaches 1."""
    return min(1, (step + 1) / WARM_UP_STEPS) * (1 + math.cos(math.pi * progress)) / 2
