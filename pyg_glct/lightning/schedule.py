"""The learning rate's course."""

import math

from torch.optim import Optimizer
from torch.optim.lr_scheduler import LambdaLR

WARM_UP_STEPS = 20  # Adam's first steps are full-sized, and would wreck a closed-form start


def warm_cosine(optimizer: Optimizer, steps: float) -> LambdaLR:
    if not 0 < steps < math.inf:
        raise ValueError(
            "schedule='cosine' needs an end. Give the Trainer max_epochs or max_steps."
        )

    def factor(step: int) -> float:
        return min(1, (step + 1) / WARM_UP_STEPS) * (1 + math.cos(math.pi * step / steps)) / 2

    return LambdaLR(optimizer, factor)
