"""A Gaussian prior for signals on fixed nodes, and its dense Wiener filter under any G and gaps."""

from dataclasses import dataclass, field

import torch
from torch import Tensor

from pyg_glct.estimation.covariance import SignalModel
from pyg_glct.estimation.gaps import fill_from_precision
from pyg_glct.observation.degradation import Degradation

KEPT_FILTERS = 2  # training and validation may use different levels
# Noise counts as at least this share of the readings' power, so that Cholesky's method succeeds.
MIN_NOISE_POWER = 1e-10


@dataclass(frozen=True)
class WienerFilter:
    """The best linear estimate of one channel. Readings are [T, M], and signals are [T, N]."""

    mean: Tensor  # [N]
    mean_readings: Tensor  # [M]
    precision: Tensor  # [M, M], the inverse covariance of the readings
    gain: Tensor  # [N, M]
    error_var: Tensor  # [N], of the estimate from readings without gaps

    @classmethod
    def of(
        cls, mean: Tensor, covariance: Tensor, noise_var: Tensor, matrix: Tensor | None
    ) -> "WienerFilter":
        """`matrix` is a dense G, or None for the identity."""
        cross = covariance if matrix is None else covariance @ matrix.T
        seen = cross if matrix is None else matrix @ cross
        noise_var = noise_var.expand(len(seen)).maximum(MIN_NOISE_POWER * seen.trace())
        precision = torch.cholesky_inverse(torch.linalg.cholesky(seen + noise_var.diag()))
        gain = cross @ precision
        error_var = (covariance.diagonal() - (gain * cross).sum(dim=1)).clamp(min=0)
        return cls(mean, mean if matrix is None else matrix @ mean, precision, gain, error_var)

    def __call__(self, readings: Tensor) -> Tensor:
        """Filling each gap with its conditional mean gives the filter of the G that drops it."""
        filled = fill_from_precision(readings - self.mean_readings, self.precision)
        return self.mean + filled @ self.gain.T


@dataclass(frozen=True)
class DensePrior:
    """All tensors are float64, on the host."""

    mean: Tensor  # [C, N]
    covariance: Tensor  # [C, N, N]
    _recent: list[tuple[Tensor, Degradation | None, list[WienerFilter]]] = field(
        default_factory=list, init=False, repr=False
    )

    @classmethod
    def of(cls, channels: list[SignalModel]) -> "DensePrior":
        means = torch.stack([signal.mean for signal in channels])
        return cls(means, torch.stack([signal.model.signal_cov for signal in channels]))

    def filters(self, noise_std: Tensor, degradation: Degradation | None) -> list[WienerFilter]:
        """One for each channel, for levels [1 or M, C]. They take N³ time, and so are kept."""
        for level, own, filters in self._recent:
            if own is degradation and torch.equal(level, noise_std):
                return filters
        with torch.inference_mode(False):  # training may follow validation
            parts = zip(self.mean, self.covariance, noise_std.square().T, strict=True)
            filters = [WienerFilter.of(*part, dense_matrix(degradation)) for part in parts]
        self._recent[:] = [(noise_std, degradation, filters), *self._recent][:KEPT_FILTERS]
        return filters

    def __reduce__(self) -> tuple[type, tuple[Tensor, Tensor]]:
        return DensePrior, (self.mean, self.covariance)


def dense_matrix(degradation: Degradation | None) -> Tensor | None:
    return None if degradation is None else degradation.matrix.to_dense().double()
