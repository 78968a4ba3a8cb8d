"""The band around an estimate, and the bounds that both keep to."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import torch
from scipy.special import ndtri, stdtrit
from torch import Tensor

from pyg_glct.denoising.estimate import Estimate
from pyg_glct.denoising.harm import warn_of_harm
from pyg_glct.denoising.wiener_first.consistency import meet_readings
from pyg_glct.graph.numeric import as_dense_tensor
from pyg_glct.observation.batch import SignalBatch
from pyg_glct.observation.observation import like

CALIBRATED_LEVEL = 0.9
# Errors have heavier tails than a Gaussian. Other levels follow Student's t with these degrees.
DEGREES_OF_FREEDOM = 6
BOUND_ROUNDS = 20  # under a G, each holds the nodes that have reached a bound, and moves the others
FAR_DEVIATIONS = 6.0  # noise does not carry a reading this far beyond a bound


def half_width(level: Any) -> float:
    """Of the band that holds this share of the truth, in units of an estimate's error."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ValueError(
            f"'level' is the share of the truth that the band is to hold, such as 0.9, but got "
            f"{level!r}. The level of the noise is 'noise_std'."
        )
    wanted, known = ((1 + float(share)) / 2 for share in (level, CALIBRATED_LEVEL))
    ratio = stdtrit(DEGREES_OF_FREEDOM, wanted) / stdtrit(DEGREES_OF_FREEDOM, known)
    return float(ndtri(known) * ratio)


@dataclass(frozen=True)
class Bounds:
    lower: Tensor  # [1] or [C]
    upper: Tensor

    @classmethod
    def read(cls, bounds: Any, batch: SignalBatch) -> "Bounds":
        """Rates are never negative, whatever else bounds them."""
        if bounds is not None and batch.is_complex:
            raise TypeError("Complex signals have no order. Drop 'bounds'.")
        pair = (None, None) if bounds is None else bounds
        if not hasattr(pair, "__len__") or len(pair) != 2:
            raise ValueError(f"'bounds' must be a pair, such as (0, None), but got {bounds!r}.")
        lower, upper = (
            as_dense_tensor("bounds", [default] if end is None else end).cpu().double().flatten()
            for end, default in zip(pair, (-torch.inf, torch.inf), strict=True)
        )
        lower = lower.clamp(min=0) if batch.observation.is_counted else lower
        if not {len(lower), len(upper)} <= {1, batch.channels} or not (lower < upper).all():
            raise ValueError(
                "'bounds' must be a lower bound and a higher one. Each is None, a number, or one "
                f"for each of the {batch.channels} channel(s). Got {bounds!r}."
            )
        return cls(lower, upper)

    def clamp(self, values: Tensor) -> Tensor:
        return values.clamp(like(self.lower, values), like(self.upper, values))

    def apply(self, estimate: Estimate, batch: SignalBatch) -> Estimate:
        if not (self.lower.isfinite().any() or self.upper.isfinite().any()):
            return estimate
        if batch.observation.is_direct:
            self._check_readings(batch)
            return Estimate(self.clamp(estimate.values), estimate.error)
        values, solvable = estimate.values, batch.with_exact_as_tiny()
        is_free = torch.ones_like(values, dtype=torch.bool)
        for _ in range(BOUND_ROUNDS):
            if (is_within := (bounded := self.clamp(values)) == values).all():
                break
            is_free &= is_within
            values = meet_readings(bounded, *solvable.inputs, is_free)
        return Estimate(self.clamp(values), estimate.error)

    def _check_readings(self, batch: SignalBatch) -> None:
        beyond = (batch.signals - self.clamp(batch.signals)).abs()
        if count := int((beyond > FAR_DEVIATIONS * batch.level).sum()):
            warn_of_harm(
                f"{count} reading(s) lie further beyond 'bounds' than their noise allows, and come "
                "back at the bound. Check the bounds, and mark a code for a gap with NaN."
            )
