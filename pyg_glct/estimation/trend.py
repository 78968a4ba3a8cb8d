"""The Wiener estimate of one snapshot's smooth part, under a prior that is fitted to it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from pyg_glct.estimation.evidence import ROUNDING, Design, Variances, fit_variances, plus_identity
from pyg_glct.estimation.smooth_basis import Matrix, SmoothBasis
from pyg_glct.graph.averaging import neighbour_mean
from pyg_glct.graph.devices import HOST
from pyg_glct.graph.graph import Graph
from pyg_glct.graph.pieces import simple_weights
from pyg_glct.observation.batch import SignalBatch
from pyg_glct.observation.degradation import SPARSE_SHARE

# A few hundred coefficients gain little from more readings than the first number, and their prior
# from more than the second. The rest are left out at random.
MAX_READINGS, MAX_SEARCHED = 20_000, 2_000
# Readings that share nodes also share their rough parts. Up to so many, a rotation undoes that.
MAX_ROTATED = 1_500
# Where the residuals of neighbours correlate by more than this, the basis is too coarse for them.
MAX_CORRELATION = 0.3


@dataclass(frozen=True)
class Trend:
    """The posterior of the signal without its rough part. All tensors are float64, on the host.

    A gradient treats the prior as fixed.
    """

    graph: Graph
    basis: SmoothBasis
    fixed: Tensor  # [N, 1 + P], a constant and the covariates
    prior: Variances
    coefficients: Tensor  # [k + 1 + P]
    root: Tensor  # R, such that RᵀR is the covariance of the coefficients
    noise_power: float  # of what is white and cannot be told from noise, over the levels' own

    @classmethod
    def fit(cls, snapshot: SignalBatch, prior: Variances | None = None) -> "Trend":
        """To one snapshot of one channel, with some reading. Without a level it finds one."""
        snapshot = snapshot.on_host(detach=False)
        readings, graph, observation = snapshot.inputs
        readings, basis = readings.double(), SmoothBasis.find(graph)
        fixed = _fixed_columns(snapshot)
        knows_level = observation.noise is not None
        level = observation.level(readings, graph) if knows_level else readings.new_ones(())
        weight, readings = 1 / level.detach().expand_as(readings).flatten(), readings.flatten()
        matrix = _matrix(snapshot)
        rows = (readings.isfinite().numpy() & (abs(matrix).sum(axis=1) > 0)).nonzero()[0]
        rows = _sample(rows, MAX_READINGS)
        seen = Matrix(scipy.sparse.diags(weight[rows].numpy()) @ matrix[rows])
        return cls._of(graph, basis, fixed, seen, weight[rows] * readings[rows], knows_level, prior)

    @classmethod
    def _of(
        cls,
        graph: Graph,
        basis: SmoothBasis,
        fixed: Tensor,
        matrix: Matrix,
        y: Tensor,
        knows_level: bool,
        prior: Variances | None = None,
    ) -> "Trend":
        """For readings y = Gx + n whose noise is white."""
        design, axes = _design(basis, fixed, matrix)
        y, constant = y if axes is None else y @ axes, design.fixed[:, 0]
        sees_offset = constant @ constant > ROUNDING * design.rough_power.sum()
        offset = constant @ y / (constant @ constant) if sees_offset else y.new_zeros(())
        y, some = y - offset * constant, _sample(np.arange(len(y)), MAX_SEARCHED)
        searched = Design(*(part[some] for part in design))
        variances = prior or fit_variances(basis.values, searched, y[some], knows_level)

        deviations = torch.cat([variances.field, variances.fixed]).sqrt()
        scale = (white := variances.white(design)).rsqrt()
        columns = torch.cat([design.field, design.fixed], dim=1) * deviations * scale[:, None]
        factor = torch.linalg.cholesky(plus_identity(columns.T @ columns))
        root = torch.linalg.solve_triangular(factor, deviations.diag(), upper=False)
        solved = torch.cholesky_solve(((scale * y) @ columns)[:, None], factor)[:, 0]
        is_constant = torch.arange(len(solved)) == len(basis.values)
        noise_power = float(white.mean() if axes is None else variances.noise)
        coefficients = deviations * solved + offset * is_constant
        return cls(graph, basis, fixed, variances, coefficients, root, noise_power)

    @cached_property
    def mean(self) -> Tensor:
        """[N]."""
        on_basis, on_fixed = self.coefficients.tensor_split([len(self.basis.values)])
        return self._blended((self.basis.vectors.double() @ on_basis)[self.basis.part]) + (
            self.fixed @ on_fixed
        )

    @property
    def variance(self) -> Tensor:
        """[N]. R is triangular, so the fixed columns come into only its last rows."""
        count = len(self.basis.values)
        by_part = self.basis.vectors.double() @ self.root[:, :count].T
        shared = by_part[self.basis.part, count:] + self.fixed @ self.root[count:, count:].T
        own = by_part[:, :count].square().sum(dim=1)[self.basis.part]
        return own + shared.square().sum(dim=1)

    def explained(self, snapshot: SignalBatch) -> Tensor:
        """[N], the part of the signal that the covariates explain.

        Among dense readings, what the basis has left is not white, and would bias the slopes. They
        are then fitted again, to each reading less a share of its neighbours' mean. That is the
        method of Cochrane and Orcutt.
        """
        slopes, readings = self.coefficients, snapshot.signals.flatten().cpu().double()
        is_read = readings.isfinite()
        if snapshot.observation.is_direct and is_read.sum() > len(self.basis.values):
            rows = _sample(is_read.nonzero()[:, 0].numpy(), MAX_READINGS)
            nearby = simple_weights(self.graph)[0][rows] @ scipy.sparse.diags(1.0 * is_read.numpy())
            nearby = Matrix(scipy.sparse.diags(1 / nearby.sum(axis=1).clip(min=1e-300)) @ nearby)
            residual = (readings - self.mean).nan_to_num().numpy(force=True)
            around = nearby @ residual
            if around @ residual[rows] > MAX_CORRELATION * (around @ around):
                share = min(1, around @ residual[rows] / (around @ around))
                details = Matrix(_matrix(snapshot)[rows] - share * nearby)
                y = torch.from_numpy(details @ readings.nan_to_num().numpy(force=True))
                slopes = self._of(
                    self.graph, self.basis, self.fixed, details, y, False
                ).coefficients
        return self.fixed[:, 1:] @ slopes[len(self.basis.values) + 1 :]

    def _blended(self, values: Tensor) -> Tensor:
        """Averaging smooths the steps between the parts of a merged graph."""
        average, values = neighbour_mean(self.graph, values), values[:, None]
        for _ in range(math.ceil(self.basis.nodes_per_part / 2 - 0.5)):
            values = average(values)
        return values[:, 0]


def _fixed_columns(snapshot: SignalBatch) -> Tensor:
    ones = torch.ones(snapshot.graph.num_nodes, 1, dtype=torch.float64, device=HOST)
    if (covariates := snapshot.covariates) is None:
        return ones
    varied = covariates[:, covariates.amax(dim=0) > covariates.amin(dim=0)]
    centred = varied - varied.mean(dim=0)
    return torch.cat([ones, centred / centred.square().mean(dim=0).sqrt()], dim=1)


def _matrix(snapshot: SignalBatch) -> Matrix:
    if (degradation := snapshot.observation.degradation) is None:
        return Matrix(scipy.sparse.identity(snapshot.graph.num_nodes, format="csr"))
    return Matrix(degradation.to_scipy(), dtype=float)


def _design(basis: SmoothBasis, fixed: Tensor, matrix: Matrix) -> tuple[Design, Tensor | None]:
    """The design, and the axes [M, M] to which it has turned the readings, if it has."""
    field, seen = basis.seen_by(matrix), torch.from_numpy(matrix @ fixed.numpy())
    if np.bincount(matrix.indices).max() == 1 or len(field) > MAX_ROTATED:
        return Design(field, seen, torch.from_numpy(matrix.power(2).sum(axis=1))), None
    if matrix.nnz < SPARSE_SHARE * math.prod(matrix.shape):
        gram = torch.from_numpy((matrix @ matrix.T).toarray())
    else:
        gram = (dense := torch.from_numpy(matrix.toarray())) @ dense.T
    power, axes = torch.linalg.eigh(gram)
    return Design(axes.T @ field, axes.T @ seen, power.clamp(min=0)), axes


def _sample(rows: np.ndarray, most: int) -> np.ndarray:
    return rows if len(rows) <= most else np.random.default_rng(0).choice(rows, most, replace=False)
