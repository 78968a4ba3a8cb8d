"""Fills the gaps (NaN) in snapshots [T, N] from the other nodes of the same snapshot."""

import torch
from torch import Tensor

from pyg_glct.estimation.covariance import CovarianceEstimator, CovarianceOptions
from pyg_glct.graph.graph import Graph
from pyg_glct.graph.shift import Shift, symmetrize
from pyg_glct.readings.scaling import FEW_SNAPSHOTS
from pyg_glct.spectral.lookup import find_basis
from pyg_glct.wiener.linalg import clip_eigenvalues

LAPLACIAN = Shift("laplacian", None)
IMPUTATION_ROUNDS = 6  # of stochastic EM
RIDGE = 1e-3  # added to the Laplacian, which is singular
SMOOTHNESS = 0.01  # the weight of the graph where a filter says little about a gap
CHUNK = 2**22  # numbers held at once


def filter_precision(matrix: Tensor, noise_var: Tensor, graph: Graph) -> Tensor:
    """The inverse covariance of the readings that a filter implies, up to a factor.

    A Wiener filter has I − F = Σ R_yy⁻¹. A learned one only comes close, so the estimate is made
    positive definite with a little of the Laplacian.
    """
    residual = torch.eye(len(matrix), dtype=matrix.dtype) - matrix
    implied = clip_eigenvalues(residual * (noise_var.mean() / noise_var)[:, None])
    return implied + SMOOTHNESS * smoothness_precision(graph)


def smoothness_precision(graph: Graph) -> Tensor:
    """Under this precision, a gap is the weighted mean of its neighbours."""
    laplacian, _ = LAPLACIAN.dense(symmetrize(graph, torch.float64)[0])
    laplacian = laplacian / laplacian.diagonal().mean().clamp(min=torch.finfo(torch.float64).tiny)
    return laplacian + RIDGE * torch.eye(graph.num_nodes, dtype=laplacian.dtype)


def fill_from_precision(
    precision: Tensor, centred: Tensor, generator: torch.Generator | None = None
) -> Tensor:
    """Each gap's Gaussian conditional mean or, with a generator, a draw from its distribution."""
    gaps, filled = centred.isnan(), centred.nan_to_num(0.0)
    evidence = -filled @ precision
    counts = gaps.sum(dim=1)
    for count in counts[counts > 0].unique().tolist():
        for rows in (counts == count).nonzero().flatten().split(max(1, CHUNK // count**2)):
            nodes = gaps[rows].nonzero()[:, 1].view(-1, count)
            factor = torch.linalg.cholesky(precision[nodes[:, :, None], nodes[:, None, :]])
            right = evidence[rows[:, None], nodes].unsqueeze(-1)
            if generator is not None:
                right += factor @ torch.randn(right.shape, generator=generator, dtype=right.dtype)
            filled[rows[:, None], nodes] = torch.cholesky_solve(right, factor).squeeze(-1)
    return filled


def impute(snapshots: Tensor, graph: Graph, noise_var: Tensor, seed: int) -> Tensor:
    """Completes standardised snapshots by stochastic EM, for fitting.

    Draws, unlike means, leave the covariance and the noise level as they would be without gaps.
    """
    gaps, (count, size) = snapshots.isnan(), snapshots.shape
    # A node with too few readings of its own takes its mean from its neighbours.
    means = snapshots.nanmean(dim=0).where((~gaps).sum(dim=0) >= FEW_SNAPSHOTS, torch.nan)
    mean = fill_from_precision(smooth := smoothness_precision(graph), means[None])
    filled = mean + fill_from_precision(smooth, snapshots - mean)

    generator = torch.Generator().manual_seed(seed)
    options = CovarianceOptions(count >= FEW_SNAPSHOTS, shrinkage=size / (size + count))
    estimator = CovarianceEstimator(find_basis(graph, LAPLACIAN).vectors[0], noise_var, clean=False)
    for _ in range(IMPUTATION_ROUNDS):
        estimate = estimator.estimate(filled, options)
        precision = torch.cholesky_inverse(torch.linalg.cholesky(estimate.model.observation_cov))
        filled = estimate.mean + fill_from_precision(
            precision, snapshots - estimate.mean, generator
        )
    return filled
