"""An estimate of a signal, with the size of its error if that was asked for."""

from collections.abc import Callable
from typing import NamedTuple

from torch import Tensor


class Estimate(NamedTuple):
    values: Tensor  # [S, N, C]
    error: Tensor | None = None  # the deviation of a Gaussian that has the same 90% band

    def map(self, change: Callable[[Tensor], Tensor]) -> "Estimate":
        """Follows a change of layout or scale."""
        return Estimate(change(self.values), None if self.error is None else change(self.error))

    def merge(self, other: "Estimate", join: Callable[[Tensor, Tensor], Tensor]) -> "Estimate":
        """Joins the values of the two, and their errors in the same way."""
        if self.error is None or other.error is None:
            return Estimate(join(self.values, other.values))
        return Estimate(join(self.values, other.values), join(self.error, other.error))
