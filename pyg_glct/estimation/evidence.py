"""The variances of a prior that make one snapshot's readings likeliest.

The signal is a smooth field, plus a rough part of each node's own, plus a constant and covariates.
The field has Matérn's power (κ² + λ)^−ν at the eigenvalue λ (Borovitskiy et al., AISTATS 2021). The
evidence is the likelihood of the readings with the signal integrated out. All tensors are float64,
on the host.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.optimize
import torch
from threadpoolctl import ThreadpoolController
from torch import Tensor

# The constant has this many times the variance of the readings, so they alone decide it.
CONSTANT_VARIANCE = 1e3
# Noise counts as at least this share of the readings' spread, so that Cholesky's method succeeds.
MIN_NOISE = 1e-4
# A few readings say little of the prior, so each of its numbers is drawn to a usual value. These
# are shares of the readings' variance, and their logarithms have this deviation.
USUAL_ROUGH_SHARE, USUAL_NOISE_SHARE, USUAL_COVARIATE_SHARE, SIZE_SPREAD = 0.02, 0.05, 0.1, 3.0
# In the plane, ν = 2 is Whittle's field, a usual choice in kriging.
USUAL_SMOOTHNESS, SMOOTHNESS_SPREAD = 2.0, 0.3
# κ² is drawn to this eigenvalue above 0, whose waves are about as long as the graph is wide.
RANGE_INDEX, RANGE_SPREAD = 4, 1.8
MAX_DEVIATIONS = 7  # the search stays this near to the usual values
# The evidence alone keeps any covariate whose t² is above 1, as a third of useless ones are. With
# this penalty, t² must be larger by as much.
COVARIATE_PENALTY = 2.0
SEARCH = {"maxfun": 150, "gtol": 0.02, "ftol": 0}  # the cost is in units of χ²
MAX_UNEVENNESS = 2.0  # rough parts within this factor of each other count as equal
ROUNDING = 1e-12  # a smaller eigenvalue, or a smaller share of a power, counts as 0

_THREADS = ThreadpoolController()


class Design(NamedTuple):
    """The readings that each part of the prior gives, in units in which the noise is white."""

    field: Tensor  # [M, k], of each eigenvector
    fixed: Tensor  # [M, 1 + P], of the constant and the covariates
    rough_power: Tensor  # [M], of a rough part of unit variance


class Variances(NamedTuple):
    field: Tensor  # [k]
    fixed: Tensor  # [1 + P]
    rough: Tensor
    noise: Tensor  # as a multiple of what the levels state

    def white(self, design: Design) -> Tensor:
        """[M], the power of what neither the field nor a covariate explains."""
        return self.noise + self.rough * design.rough_power


def fit_variances(values: Tensor, design: Design, y: Tensor, knows_level: bool) -> Variances:
    """For the eigenvalues [k], and centred readings [M] in the design's units."""
    # After each step SciPy's threads would spin, and keep the cores from torch's.
    with (
        torch.inference_mode(False),
        torch.enable_grad(),
        _THREADS.limit(limits=1, user_api="blas"),
    ):
        design = Design(*(part.clone() for part in design))
        return _Search(values, design, y.detach().clone(), knows_level).run()


class _Search:
    """Its unknowns are logarithms over the usual values: five, and one for each covariate."""

    SPREADS = SIZE_SPREAD, SIZE_SPREAD, SIZE_SPREAD, RANGE_SPREAD, SMOOTHNESS_SPREAD

    def __init__(self, values: Tensor, design: Design, y: Tensor, knows_level: bool) -> None:
        self.knows_level, self.count = knows_level, len(y)
        usual = values[values > ROUNDING][:RANGE_INDEX]
        self.values = values / usual[-1] if len(usual) else values
        self.power = max(float(y.square().mean()), 1.0 if knows_level else ROUNDING**2)
        self.gain = design.rough_power.mean()
        self.field_power = design.field.square().mean(dim=0)
        self.fixed_power = design.fixed.square().mean(dim=0).maximum(ROUNDING**0.5 * self.gain)
        self.design, self.y = _shortened(design, y)

    def run(self) -> Variances:
        spreads = self.y.new_tensor(self.SPREADS)

        def with_gradient(point: np.ndarray) -> tuple[float, np.ndarray]:
            logarithms = torch.from_numpy(point).requires_grad_()
            cost = self.cost(self.variances(logarithms))
            cost = cost + (logarithms[: len(spreads)] / spreads).square().sum()
            return float(cost.detach()), torch.autograd.grad(cost, logarithms)[0].numpy()

        covariates = [SIZE_SPREAD] * (self.design.fixed.size(1) - 1)
        reach = MAX_DEVIATIONS * np.array([*self.SPREADS, *covariates])
        bounds = np.stack([-reach, reach.clip(max=-math.log(MIN_NOISE))], axis=1)
        found = scipy.optimize.minimize(
            with_gradient, 0 * reach, jac=True, method="L-BFGS-B", bounds=bounds, options=SEARCH
        )
        return self.variances(torch.from_numpy(found.x))

    def variances(self, logarithms: Tensor) -> Variances:
        (size, rough, noise, cutoff, smoothness), covariates = logarithms.exp().tensor_split([5])
        field = (1 + self.values / cutoff) ** -(USUAL_SMOOTHNESS * smoothness)
        # The power falls to 0 at the last eigenvalue, so it cannot matter where a repeated one is
        # cut. What is taken off is white, and so belongs to the rough part.
        field = field - field[-1:] + ROUNDING**2
        field = field * size * self.power / (field @ self.field_power).clamp(min=ROUNDING**4)
        shares = covariates.new_tensor([CONSTANT_VARIANCE]), USUAL_COVARIATE_SHARE * covariates
        noise = noise**0 if self.knows_level else USUAL_NOISE_SHARE * self.power * noise
        return Variances(
            field,
            torch.cat(shares) * self.power / self.fixed_power,
            USUAL_ROUGH_SHARE * self.power * rough / self.gain,
            noise + MIN_NOISE**2 * self.power,
        )

    def cost(self, variances: Variances) -> Tensor:
        """Minus twice the logarithm of the evidence, plus the covariates' penalty."""
        design, white = self.design, variances.white(self.design)
        scale = white.rsqrt()[:, None]
        field = design.field * variances.field.sqrt() * scale
        rest = torch.cat([design.fixed * variances.fixed.sqrt(), self.y[:, None]], dim=1) * scale
        # First the field is integrated out. Woodbury's identity allows the smaller of two systems.
        is_tall = field.size(0) > field.size(1)
        system = plus_identity(field.T @ field if is_tall else field @ field.T)
        inner, field_size = _inverse_form(system, field.T @ rest if is_tall else rest)
        gram = rest.T @ rest - inner if is_tall else inner
        # Then the constant and the covariates are.
        precision = plus_identity(gram[:-1, :-1])
        covariance, seen = precision.inverse(), gram[:-1, -1]
        size = self.count * white.log().mean() + field_size + precision.slogdet()[1]
        penalty = -COVARIATE_PENALTY * covariance.diagonal()[1:].log().sum()
        return gram[-1, -1] - seen @ covariance @ seen + size + penalty


def _inverse_form(system: Tensor, columns: Tensor) -> tuple[Tensor, Tensor]:
    """CᵀS⁻¹C and the logarithm of det S.

    The terms that add 0 carry the gradients in S, faster than the factor would.
    """
    factor = torch.linalg.cholesky(system.detach())
    solved, change = torch.cholesky_solve(columns.detach(), factor), system - system.detach()
    half = torch.linalg.solve_triangular(factor, columns, upper=False)
    size = 2 * factor.diagonal().log().sum() + (torch.cholesky_inverse(factor) * change).sum()
    return half.T @ half - solved.T @ change @ solved, size


def _shortened(design: Design, y: Tensor) -> tuple[Design, Tensor]:
    """Fewer rows with the same products, if all rows are about equally rough."""
    columns, power = torch.cat([design.field, design.fixed, y[:, None]], dim=1), design.rough_power
    if len(columns) <= columns.size(1) or power.max() > MAX_UNEVENNESS * power.min():
        return design, y
    rows = torch.linalg.qr(columns, mode="r").R
    field, fixed, y = rows.tensor_split([design.field.size(1), -1], dim=1)
    return Design(field, fixed, power.mean().expand(len(rows))), y[:, 0]


def plus_identity(matrix: Tensor) -> Tensor:
    return matrix + torch.eye(len(matrix), dtype=matrix.dtype)
