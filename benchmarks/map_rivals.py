"""What each field uses today: a Gaussian process, kriging, Tikhonov's method and the BYM model."""

import warnings

import numpy as np
import scipy.linalg
import scipy.optimize
from scipy.sparse.csgraph import laplacian
from scipy.spatial.distance import cdist
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern, WhiteKernel

NEWTON_STEPS = 30


def gaussian_process(places: np.ndarray, values: np.ndarray) -> GaussianProcessRegressor:
    """Matérn 3/2 with a nugget, fitted by its evidence."""
    extent = np.ptp(places, axis=0).max()
    kernel = 1.0 * Matern(extent / 5, (extent / 1e3, 10 * extent), nu=1.5) + WhiteKernel(0.1)
    with warnings.catch_warnings(action="ignore"):  # the nugget may end at its bound
        return GaussianProcessRegressor(kernel, normalize_y=True).fit(places, values)


def kriging(places: np.ndarray, values: np.ndarray, drift: np.ndarray) -> np.ndarray:
    """Fills the NaN, with a spherical variogram and a nugget that are fitted by REML.

    `drift` is a column of ones for ordinary kriging, and has the covariates too for universal.
    """
    is_read, distance = ~np.isnan(values), cdist(places, places)
    y, known, between = values[is_read], drift[is_read], distance[np.ix_(is_read, is_read)]

    def covariance(distance: np.ndarray, logarithms: np.ndarray) -> np.ndarray:
        sill, reach, nugget = np.exp(logarithms)
        share = (distance / reach).clip(max=1)
        return sill * (1 - 1.5 * share + 0.5 * share**3) + nugget * (distance == 0)

    def fit(logarithms: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        factor = scipy.linalg.cho_factor(covariance(between, logarithms))
        whitened = scipy.linalg.cho_solve(factor, known)
        slopes = np.linalg.lstsq(known.T @ whitened, whitened.T @ y, rcond=None)[0]
        weights = scipy.linalg.cho_solve(factor, y - known @ slopes)
        size = 2 * np.log(factor[0].diagonal()).sum() + np.linalg.slogdet(known.T @ whitened)[1]
        return y @ weights + size, slopes, weights

    start = np.log([y.var(), distance.max() / 4, y.var() / 10])
    bounds = np.stack([start - 6, start + 3], axis=1)
    best = scipy.optimize.minimize(lambda point: fit(point)[0], start, bounds=bounds).x
    _, slopes, weights = fit(best)
    return drift @ slopes + covariance(distance[:, is_read], best) @ weights


def tikhonov_by_gcv(matrix: np.ndarray, readings: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """It penalises the differences across the edges, as strongly as cross-validation chooses."""
    gram, penalty = matrix.T @ matrix, laplacian(weights)
    penalty = penalty * gram.trace() / penalty.trace()
    seen, axes = scipy.linalg.eigh(gram, gram + penalty)
    spectrum = axes.T @ (matrix.T @ readings)

    def solution(strength: float) -> tuple[float, np.ndarray]:
        gain = 1 / (seen + strength * (1 - seen))
        x = axes @ (gain * spectrum)
        return np.square(readings - matrix @ x).sum() / (len(readings) - seen @ gain) ** 2, x

    return min(map(solution, np.geomspace(1e-4, 1e4, 81)), key=lambda pair: pair[0])[1]


def bym(counts: np.ndarray, exposure: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The rates under Besag, York and Mollié's model, by Laplace's approximation.

    The log rate is a constant, an intrinsic autoregression and a term of each region's own. Their
    two variances maximise the evidence.
    """
    structure, size = np.linalg.pinv(laplacian(weights), hermitian=True), len(counts)
    expected = exposure * counts.sum() / exposure.sum()

    def fit(logarithms: np.ndarray) -> tuple[float, np.ndarray]:
        spatial, own = np.exp(logarithms)
        prior = 10 + spatial * structure + own * np.eye(size)
        precision, x = np.linalg.inv(prior), np.zeros(size)
        for _ in range(NEWTON_STEPS):
            curvature = precision + np.diag(mean := expected * np.exp(x))
            x = x + (step := np.linalg.solve(curvature, counts - mean - precision @ x))
            if np.abs(step).max() < 1e-9:
                break
        cost = 2 * (mean.sum() - counts @ x) + x @ precision @ x
        rates = np.exp(x + np.linalg.inv(curvature).diagonal() / 2) * expected / exposure
        return cost + np.linalg.slogdet(prior @ curvature)[1], rates

    best = scipy.optimize.minimize(lambda point: fit(point)[0], [-2, -3], bounds=[(-9, 2)] * 2)
    return fit(best.x)[1]
