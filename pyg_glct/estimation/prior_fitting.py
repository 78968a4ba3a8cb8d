"""One channel's prior, from standardised snapshots [T, N] or from their readings under a G."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import torch
from torch import Tensor

from pyg_glct.estimation.covariance import (
    STATIONARY,
    CovarianceEstimator,
    CovarianceOptions,
    SignalModel,
    hold_out,
    noise_free_covariance,
)
from pyg_glct.estimation.gaps import LAPLACIAN, impute
from pyg_glct.estimation.noise_level import estimate_level
from pyg_glct.estimation.prior import WienerFilter
from pyg_glct.graph.graph import Graph
from pyg_glct.graph.shift import symmetrize
from pyg_glct.observation.batch import SignalBatch
from pyg_glct.readings.scaling import FEW_SNAPSHOTS
from pyg_glct.spectral.lookup import find_basis

# Gaps bias the moments of the readings, and so many rounds of stochastic EM then correct them.
# Without gaps, further rounds only blurred the covariance.
ROUNDS_WITH_GAPS = 4
# What the readings cannot show comes from the likeliest of the spectra (λ + corner)^−slope, where λ
# has a mean of 1.
CORNERS, SLOPES = (0.01, 0.1, 1.0), (0, 1, 2, 3)
MIN_SIGNAL_SHARE = 0.01  # of the readings' power, if the noise seems to explain them all
EXACT = 1e-6  # the noise power of snapshots that have none, which keeps their covariance regular


@dataclass(frozen=True)
class PriorFit:
    graph: Graph
    noise_var: Tensor  # [M]
    matrix: Tensor | None  # G, dense and in float64
    seed: int

    @cached_property
    def vectors(self) -> Tensor:
        return find_basis(self.graph, LAPLACIAN).vectors[0]

    def estimator(self, clean: bool) -> CovarianceEstimator:
        """Under a G, only clean or drawn snapshots are signals on the nodes."""
        variance = self.noise_var
        if self.matrix is not None:
            variance = variance.new_full((self.graph.num_nodes,), EXACT)
        return CovarianceEstimator(self.vectors, variance, clean)

    def __call__(self, snapshots: Tensor, clean: bool) -> SignalModel:
        snapshots = self.without_gaps(snapshots[snapshots.isfinite().any(dim=1)], clean)
        return self.estimator(clean).estimate(snapshots, self.choose(snapshots, clean))

    def without_gaps(self, snapshots: Tensor, clean: bool) -> Tensor:
        if not snapshots.isnan().any():
            return snapshots
        noise_var = self.noise_var
        if clean:  # what no other node predicts then plays the noise's part
            std, _ = estimate_level([SignalBatch(snapshots[..., None], self.graph)], self.seed)
            noise_var = std[0].square().expand(self.graph.num_nodes)
        return impute(snapshots, self.graph, noise_var, self.seed)

    def choose(self, snapshots: Tensor, clean: bool) -> CovarianceOptions:
        """The options whose Wiener filter does best on the last fifth, which has no gaps."""
        if len(snapshots) < FEW_SNAPSHOTS:
            return STATIONARY
        fitting, validation = hold_out(snapshots)
        if (matrix := self.matrix) is None:
            return self.estimator(clean).choose(fitting, validation)

        def error(signal: SignalModel) -> float:
            gain, centred = self.filter(signal).gain, validation - signal.mean
            lost = (centred @ matrix.T @ gain.T - centred).square().mean()
            return float(lost + (gain.square() @ self.noise_var).mean())

        return self.estimator(clean).best_options(fitting, error)

    def filter(self, signal: SignalModel) -> WienerFilter:
        return WienerFilter.of(signal.mean, signal.model.signal_cov, self.noise_var, self.matrix)

    def draw_signals(self, readings: Tensor) -> Tensor:
        """Signals [T, N] that may have given these readings [T, M].

        They can stand in for clean snapshots. What G hides is drawn from the graph's spectrum.
        """
        assert self.matrix is not None
        # The constant signal that fits best is taken off first, unless G cannot see a constant.
        response, row_power = self.matrix.sum(dim=1), self.matrix.square().sum(dim=1).mean()
        power = response.square().expand_as(readings)[readings.isfinite()].mean()
        offset = (response * readings).nanmean() / power if power > EXACT * row_power else 0.0
        centred = readings - response * offset
        scale = (centred.square().nanmean() / row_power).sqrt().item() or 1.0
        standard = replace(self, noise_var=self.noise_var / scale**2)
        return offset + scale * standard._draw_standardised(centred / scale)

    def _draw_standardised(self, readings: Tensor) -> Tensor:
        assert self.matrix is not None
        generator = torch.Generator().manual_seed(self.seed)
        count, size = len(readings), self.graph.num_nodes
        options = CovarianceOptions(count >= FEW_SNAPSHOTS, shrinkage=size / (size + count))
        mean, covariance = self._from_moments(readings, self.matrix)
        for _ in range(ROUNDS_WITH_GAPS if readings.isnan().any() else 1):
            values, axes = torch.linalg.eigh(covariance)
            white, noise = (
                torch.randn(count, width, generator=generator, dtype=mean.dtype)
                for width in (size, len(self.matrix))
            )
            # A draw from the prior, moved by what its own readings lack, is one from the posterior.
            draws = (white * values.clamp(min=0).sqrt()) @ axes.T
            lacking = readings - draws @ self.matrix.T - noise * self.noise_var.sqrt()
            draws += WienerFilter.of(mean, covariance, self.noise_var, self.matrix)(lacking)
            signal = self.estimator(clean=True).estimate(draws, options)
            mean, covariance = signal.mean, signal.model.signal_cov
        return draws

    def _from_moments(self, readings: Tensor, matrix: Tensor) -> tuple[Tensor, Tensor]:
        """The readings' mean and covariance, taken back through G as far as their errors allow."""
        count, zeros = len(readings), matrix.new_zeros(self.graph.num_nodes)
        average = readings.nanmean(dim=0)
        centred = (readings - average).nan_to_num()
        sampling_var = self.noise_var / count
        spread = self._likeliest_spectrum(average.nan_to_num()[None], sampling_var, matrix)
        mean = WienerFilter.of(zeros, spread, sampling_var, matrix)(average[None])[0]
        if count < FEW_SNAPSHOTS:
            return zeros, self._likeliest_spectrum(readings.nan_to_num(), self.noise_var, matrix)
        stationary = self._likeliest_spectrum(centred, self.noise_var, matrix)
        doubt = self.noise_var * math.sqrt(len(matrix) / count)  # of the covariance's entries
        back = WienerFilter.of(zeros, stationary, doubt, matrix).gain
        unseen = torch.eye(len(zeros), dtype=zeros.dtype) - back @ matrix
        seen = back @ noise_free_covariance(centred, self.noise_var) @ back.T
        return mean, seen + unseen @ stationary @ unseen.T

    def _likeliest_spectrum(self, readings: Tensor, noise_var: Tensor, matrix: Tensor) -> Tensor:
        """The covariance of a signal about 0 whose power depends on the graph frequency alone."""
        power = readings.square().mean(dim=0).sum() - noise_var.sum()
        power = power.maximum(MIN_SIGNAL_SHARE * noise_var.sum())
        seen, zeros = (matrix @ self.vectors).square().sum(dim=0), torch.zeros_like(self._frequency)

        def covariance(shape: tuple[float, int]) -> Tensor:
            spectrum = (self._frequency + shape[0]) ** -shape[1]
            return (self.vectors * spectrum * power / (spectrum @ seen)) @ self.vectors.T

        def misfit(shape: tuple[float, int]) -> float:
            precision = WienerFilter.of(zeros, covariance(shape), noise_var, matrix).precision
            return float(((readings @ precision) * readings).sum(dim=1).mean() - precision.logdet())

        return covariance(min(product(CORNERS, SLOPES), key=misfit))

    @cached_property
    def _frequency(self) -> Tensor:
        laplacian, _ = LAPLACIAN.dense(symmetrize(self.graph, torch.float64)[0])
        frequency = ((laplacian @ self.vectors) * self.vectors).sum(dim=0).clamp(min=0)
        return frequency / frequency.mean().clamp(min=EXACT)
