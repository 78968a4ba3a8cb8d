"""Holds back a denoiser that validation shows to do harm.

A model changes its input y by d. With the share s of that change, the squared error is the input's
plus 2 s E[n d] + s² E[d²], where n is the noise. So two sums give the harm and the best share.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from pyg_glct.denoising.losses import Errors
from pyg_glct.graph.devices import HOST

TOLERATED_RATIO = 1.005  # a validation set cannot resolve less harm, so that gets no warning
# A model with this many times its input's error has diverged. Its best share would be mere chance.
DIVERGED_RATIO = 100


@dataclass(frozen=True)
class ChangeSums:
    """Sums for each channel over the readings of a validation run, on the host."""

    sums: Tensor  # [3, C]: of n², of n d and of d²

    @classmethod
    def empty(cls, channels: int) -> "ChangeSums":
        return cls(torch.zeros(3, channels, device=HOST))

    def add(self, errors: Errors, readings: int) -> "ChangeSums":
        means = [errors.squared_before, errors.noise_change[-1], errors.squared_change[-1]]
        found = readings * torch.stack(means).detach().float().cpu()
        # A model of one channel may be serving several.
        return ChangeSums(self.sums + found.view(3, self.sums.size(1), -1).sum(dim=-1))

    @property
    def error_ratio(self) -> Tensor:
        """[C], the model's error over its input's."""
        before, cross, change = self.sums
        return (1 + (2 * cross + change) / before).where(before > 0, 1.0)

    @property
    def share(self) -> Tensor:
        """[C], the best share of the change where the whole does harm, and 1 elsewhere."""
        _, cross, change = self.sums
        best = (-cross / change).clamp(min=0).where(self.error_ratio < DIVERGED_RATIO, 0.0)
        return best.where(self.error_ratio > 1, 1.0).double()
