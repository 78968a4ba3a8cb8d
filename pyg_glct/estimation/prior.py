"""A Gaussian prior for signals on fixed nodes, and its dense Wiener filter under any G and gaps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from pyg_glct.estimation.covariance import SignalModel
from pyg_glct.estimation.gaps import fill_from_precision
from pyg_glct.observation.degradation import Degradation
from pyg_glct.observation.observation import Observation, like
from pyg_glct.spectral.cache import cached

# Noise counts as at least this share of the readings' power, so that Cholesky's method succeeds.
MIN_NOISE_POWER = 1e-10
MIN_ERROR = 1e-4  # of an estimate, which a network's inputs are divided by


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
        filled = fill_from_precision(self.precision, readings - self.mean_readings)
        return self.mean + filled @ self.gain.T


class _Filters(list[WienerFilter]):
    @property
    def tensors(self) -> list[Tensor]:
        return [tensor for own in self for tensor in vars(own).values()]


@dataclass(frozen=True, eq=False)
class DensePrior:
    """All tensors are float64, on the host."""

    mean: Tensor  # [C, N]
    covariance: Tensor  # [C, N, N]

    @classmethod
    def of(cls, channels: list[SignalModel]) -> "DensePrior":
        means = torch.stack([signal.mean for signal in channels])
        return cls(means, torch.stack([signal.model.signal_cov for signal in channels]))

    def filters(self, noise_std: Tensor, degradation: Degradation | None) -> list[WienerFilter]:
        """One for each channel, for levels [1 or M, C]. They take N³ time, and so are cached."""

        def build() -> _Filters:
            parts = zip(self.mean, self.covariance, noise_std.square().T, strict=True)
            return _Filters(WienerFilter.of(*part, dense_matrix(degradation)) for part in parts)

        return cached((self, degradation, noise_std.numpy().tobytes()), build, layout=True)

    def estimate(self, readings: Tensor, observation: Observation) -> tuple[Tensor, Tensor]:
        """The Wiener estimate [S, N, C], and its error. Without a G, that is the error in a gap."""
        degradation, std, (channels, size) = (
            observation.degradation,
            observation.std,
            self.mean.shape,
        )
        count = size if degradation is None else degradation.shape[0]
        snapshots = readings.reshape(-1, count, channels)
        # Snapshots with the same levels share their filters.
        tables = std.reshape(-1, min(std.size(-2), count), channels)
        distinct, group = tables.unique(dim=0, return_inverse=True)
        group = group.repeat_interleave(len(snapshots) // len(tables))
        estimate, error = (readings.new_empty(len(snapshots), size, channels) for _ in range(2))
        for number, table in enumerate(distinct):
            filters, rows = self.filters(table, degradation), group == number
            estimate[rows] = by_channel(filters, snapshots[rows])
            variances = [
                1 / own.precision.diagonal()
                if degradation is None
                else own.error_var.clamp(min=MIN_ERROR**2)
                for own in filters
            ]
            error[rows] = like(torch.stack(variances, dim=-1).sqrt(), error)
        return estimate.view(len(readings), -1, channels), error.view(len(readings), -1, channels)


def by_channel(maps: Sequence[Callable[[Tensor], Tensor]], values: Tensor) -> Tensor:
    """Applies each channel's map to its part of [T, n, C], on the host and in float64."""
    channels = zip(maps, values.cpu().double().unbind(-1), strict=True)
    return like(torch.stack([own(part) for own, part in channels], dim=-1), values)


def dense_matrix(degradation: Degradation | None) -> Tensor | None:
    return None if degradation is None else degradation.matrix.to_dense().double()
