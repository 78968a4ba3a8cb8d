"""Estimates of a signal's mean and covariance from snapshots [T, N], in double precision."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from pyg_glct.estimation.shrinkage import power_above_noise
from pyg_glct.readings.scaling import FEW_SNAPSHOTS
from pyg_glct.wiener.observation import ObservationModel

POOLED_SAMPLES = 24  # each point of a graph spectrum is a mean of at least this many squares
SHRINKAGES = (0.0, 0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 0.85, 1.0)


class CovarianceOptions(NamedTuple):
    per_node_mean: bool
    shrinkage: float  # how far the sample covariance moves toward its graph-stationary part


# What the plain graph filter assumes.
STATIONARY = CovarianceOptions(per_node_mean=False, shrinkage=1.0)


@dataclass(frozen=True)
class SignalModel:
    """x ≈ mean + F (y − mean), where F is the Wiener filter of this model."""

    mean: Tensor  # [N]
    model: ObservationModel


@dataclass(frozen=True)
class CovarianceEstimator:
    vectors: Tensor  # [N, N], the graph's eigenbasis U
    noise_var: Tensor  # [N]
    clean: bool  # whether the snapshots are free of that noise

    def choose(self, fitting: Tensor, validation: Tensor) -> CovarianceOptions:
        """The options whose dense Wiener filter does best on the validation snapshots."""

        def error(signal: SignalModel) -> float:
            return self.error(validation, signal.mean, signal.model.optimal_filter())

        return self.best_options(fitting, error)

    def best_options(
        self, fitting: Tensor, error: Callable[[SignalModel], float]
    ) -> CovarianceOptions:
        errors = {}
        for per_node_mean in (True, False):
            estimates = self._estimates(fitting, per_node_mean, SHRINKAGES)
            for shrinkage, estimate in zip(SHRINKAGES, estimates, strict=True):
                errors[CovarianceOptions(per_node_mean, shrinkage)] = error(estimate)
        return min(errors, key=errors.__getitem__)

    def estimate(self, snapshots: Tensor, options: CovarianceOptions) -> SignalModel:
        return next(self._estimates(snapshots, options.per_node_mean, [options.shrinkage]))

    def graph_gains(self, estimate: SignalModel) -> Tensor:
        """The closed-form GFT Wiener filter [N]."""
        power = (
            ((estimate.model.signal_cov.real @ self.vectors) * self.vectors).sum(dim=0).clamp(min=0)
        )
        return power / (power + self._noise_spectrum)

    def graph_filter(self, estimate: SignalModel) -> Tensor:
        return (self.vectors * self.graph_gains(estimate)) @ self.vectors.T

    def error(self, snapshots: Tensor, mean: Tensor, matrix: Tensor) -> float:
        """The mean squared error of a filter on other snapshots: exact if clean, else SURE."""
        centred = snapshots - mean
        residual = (centred @ matrix.T.to(centred.dtype) - centred).abs().square().mean()
        if self.clean:
            return float(residual + (matrix.abs().square() @ self.noise_var).mean())
        return float(residual + ((2 * matrix.diagonal().real - 1) * self.noise_var).mean())

    @property
    def _noise_spectrum(self) -> Tensor:
        return self.noise_var @ self.vectors.square()

    def _estimates(
        self, snapshots: Tensor, per_node_mean: bool, shrinkages: Iterable[float]
    ) -> Iterator[SignalModel]:
        count, size = snapshots.shape
        mean = snapshots.mean(dim=0) if per_node_mean else snapshots.mean().expand(size)
        centred = snapshots - mean
        sample = (
            centred.T @ centred.conj() / count
            if self.clean
            else noise_free_covariance(centred, self.noise_var)
        )
        stationary = self._stationary(centred)

        # A short record does not show how far the signal will drift. So its covariance is mixed
        # with a prior, in which the differences between nodes may change, and so may their mean.
        prior = self._stationary(snapshots - snapshots.mean())
        prior = prior + prior.diagonal().mean()
        prior_weight = min(1.0, (FEW_SNAPSHOTS / count) ** 2)
        for shrinkage in shrinkages:
            covariance = sample.lerp(stationary.to(sample), shrinkage).lerp(
                prior.to(sample), prior_weight
            )
            yield SignalModel(mean, ObservationModel(covariance, self.noise_var))

    def _stationary(self, centred: Tensor) -> Tensor:
        """U diag(Uᵀ R U) Uᵀ, the part of the covariance R that a graph filter can use."""
        spectra = centred @ self.vectors.to(centred.dtype)
        power = _pool_neighbours(spectra.abs().square().mean(dim=0), len(centred))
        power = power if self.clean else (power - self._noise_spectrum).clamp(min=0)
        return (self.vectors * power) @ self.vectors.T


def noise_free_covariance(centred: Tensor, noise_var: Tensor) -> Tensor:
    """R_yy less the noise, with the bias of a finite sample taken out of its eigenvalues."""
    count, size = centred.shape
    ratio, std = size / count, noise_var.sqrt()
    _, singular, axes = torch.linalg.svd(centred / std, full_matrices=False)
    found = singular.square() / count
    stands_out = found > (1 + math.sqrt(ratio)) ** 2
    axes = axes[stands_out] * std
    return (axes.T * power_above_noise(found[stands_out], ratio)) @ axes.conj()


def hold_out(snapshots: Tensor) -> tuple[Tensor, Tensor]:
    """The last fifth validates: neighbours in time are alike, so a random part is too easy."""
    cut = len(snapshots) - len(snapshots) // 5
    return snapshots[:cut], snapshots[cut:]


def _pool_neighbours(power: Tensor, count: int) -> Tensor:
    """Averages a spectrum from `count` snapshots over nearby frequencies.

    The window narrows toward the smooth end, where the spectrum falls steeply.
    """
    index = torch.arange(len(power))
    reach = (index // 2).clamp(max=math.ceil(POOLED_SAMPLES / count) // 2)
    low, high = index - reach, (index + reach + 1).clamp(max=len(power))
    # The sum starts at the high frequencies, whose small powers would otherwise be rounded away.
    above = torch.cat([power.flip(0).cumsum(dim=0).flip(0), power.new_zeros(1)])
    return (above[low] - above[high]) / (high - low)
