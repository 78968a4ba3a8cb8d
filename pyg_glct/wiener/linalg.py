"""Hermitian systems that may be singular."""

import torch
from torch import Tensor


def solve_semidefinite(matrix: Tensor, right: Tensor) -> Tensor:
    """The minimum-norm solutions [..., N, M] of systems [..., N, N] with no negative eigenvalue."""
    batch = torch.broadcast_shapes(matrix.shape[:-2], right.shape[:-2])
    matrix = matrix.expand(*batch, -1, -1).reshape(-1, *matrix.shape[-2:])
    right = right.expand(*batch, -1, -1).reshape(-1, *right.shape[-2:])

    factor, failed = torch.linalg.cholesky_ex(matrix)
    pivots = factor.detach().diagonal(dim1=-2, dim2=-1).real.square()
    # Rounding lets Cholesky pass some singular matrices, so a small pivot counts as a failure.
    floor = torch.finfo(pivots.dtype).eps ** 0.6 * pivots.amax(dim=-1)
    regular = (failed == 0) & (pivots.amin(dim=-1) > floor)

    if regular.all():
        solution = torch.cholesky_solve(right, factor)
    else:
        solution = torch.zeros_like(right)
        solution[regular] = torch.linalg.solve(matrix[regular], right[regular])
        solution[~regular] = torch.linalg.pinv(matrix[~regular], hermitian=True) @ right[~regular]
    return solution.reshape(*batch, *right.shape[-2:])


def clip_eigenvalues(matrix: Tensor) -> Tensor:
    """The nearest matrix that is symmetric and has no negative eigenvalue."""
    values, vectors = torch.linalg.eigh((matrix + matrix.mT) / 2)
    return (vectors * values.clamp(min=0)) @ vectors.mT
