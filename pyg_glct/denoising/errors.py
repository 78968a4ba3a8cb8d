"""How a model's error compares with that of its input, and how much of its correction to apply.

A model changes its input by d. With the share s of that change, the squared error is the input's
plus 2 s E[n d] + s² E[d²], where n is the input's error. So three sums tell all.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

# A model with this many times its input's error has diverged. Its best share would be mere chance.
DIVERGED_RATIO = 100
STANDARD_ERRORS = 3  # a difference this large is not put down to chance
MAX_GAIN_DB = 60


@dataclass(frozen=True)
class Errors:
    """Sums over the scored readings of each channel, in float64 on the host."""

    sums: Tensor  # [4, C]: their number, and the squares of n, of n + d and of d
    is_estimate: bool  # whether they come from noisy readings alone, and so can even be negative

    @classmethod
    def total(cls, parts: list["Errors"]) -> "Errors":
        return cls(torch.stack([part.sums for part in parts]).sum(dim=0), parts[0].is_estimate)

    def repeated(self, times: float) -> "Errors":
        """Readings that were scored several times still count once."""
        return Errors(self.sums / times, self.is_estimate)

    @property
    def count(self) -> Tensor:
        return self.sums[0]

    @property
    def ratio(self) -> Tensor:
        """[C], the model's error over its input's. It is infinite if the model's is no number."""
        _, before, after, _ = self.sums
        ratio = (1 + (after - before) / before.abs()).where(before != 0, 1.0)
        return ratio.where(after.isfinite(), torch.inf)

    @property
    def uncertainty(self) -> Tensor:
        """The standard error of `ratio`. Most of it is that of the product of n and d."""
        count, before, _, change = self.sums
        return (2 * (change / before.abs() / count).sqrt()).nan_to_num(0, 0, 0)

    @property
    def best_blend(self) -> Tensor:
        """[C], the share from 0 to 1 that leaves the least error."""
        _, before, after, change = self.sums
        best = ((before + change - after) / (2 * change)).nan_to_num(1.0).clamp(0, 1)
        return best.where(self.ratio < DIVERGED_RATIO, 0.0)

    def at_blend(self, share: Tensor) -> "Errors":
        count, before, after, change = self.sums
        partly = before + share * (after - before - change) + share**2 * change
        sums = torch.stack([count, before, partly, share**2 * change])
        untouched = torch.stack([count, before, before, 0 * before])
        return Errors(sums.where(share > 0, untouched), self.is_estimate)

    @property
    def is_impossible(self) -> Tensor:
        """No error is negative. An estimate that clearly is rests on a wrong model of the noise."""
        return self.ratio < -STANDARD_ERRORS * self.uncertainty

    @property
    def believable_ratio(self) -> Tensor:
        """An estimate cannot show an error that is smaller than its own uncertainty."""
        if not self.is_estimate:
            return self.ratio
        return self.ratio.maximum(self.uncertainty.clamp(max=1)).where(~self.is_impossible, 1.0)


def gain_db(ratio: Tensor) -> Tensor:
    return (-10 * ratio.log10()).nan_to_num(0).clamp(-MAX_GAIN_DB, MAX_GAIN_DB)
