"""The classical methods that the pretrained model is scored against, each tuned on the truth."""

from collections.abc import Callable
from functools import cache

import numpy as np
import scipy.sparse
from pretrained_tasks import Matrix, Task
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

STRENGTH_STEP = 2**0.5  # between the strengths that are tried
MAX_STRENGTH_STEPS = 40
ADMM_STEPS, ADMM_TOLERANCE = 150, 3e-4
RIDGE = 1e-8  # it settles a part of the graph that has no reading, at the mean


def tuned(error: Callable[[float], float], start: float) -> float:
    """The least error over the strengths, found by walking downhill in ever shorter strides."""
    at = cache(lambda place: error(start * STRENGTH_STEP**place))
    best = 0
    for stride in (4, 2, 1):
        while True:
            nearby = min((best, best - stride, best + stride), key=at)
            if at(nearby) > (1 - 1e-4) * at(best) or abs(nearby) > MAX_STRENGTH_STEPS:
                break
            best = nearby
    return at(best)


def rival_errors(task: Task, normalised: bool = False) -> dict[str, float]:
    """The mean squared errors. One strength serves all the signals of a task.

    With `normalised`, each weight is first divided by the geometric mean of its ends' degrees.
    """
    weights = task.signals.weights
    if normalised:
        scale = scipy.sparse.diags(weights.sum(axis=1).clip(min=1e-30) ** -0.5)
        weights = scale @ weights @ scale
    edges = scipy.sparse.triu(weights / weights.sum(axis=1).mean(), 1).tocoo()
    ends = np.arange(edges.nnz).repeat(2), np.stack([edges.row, edges.col], axis=1).ravel()
    difference = Matrix((np.tile([1.0, -1.0], edges.nnz), ends), (edges.nnz, weights.shape[0]))
    laplacian = difference.T @ scipy.sparse.diags(edges.data) @ difference

    # Signals with the same gaps share one factorisation.
    readings, is_read = np.nan_to_num(task.readings), ~np.isnan(task.readings)
    groups = [slice(None)] if is_read.all() else [slice(s, s + 1) for s in range(is_read.shape[1])]
    blur = scipy.sparse.identity(len(readings)) if task.blur is None else task.blur
    grams = [blur.T @ scipy.sparse.diags(1.0 * is_read[:, g][:, 0]) @ blur for g in groups]
    target = blur.T @ readings

    def solver(strength: float) -> Callable[[np.ndarray], np.ndarray]:
        prior = strength * laplacian + RIDGE * scipy.sparse.identity(len(readings))
        options = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
        factors = [splu((gram + prior).tocsc(), "MMD_AT_PLUS_A", **options) for gram in grams]
        return lambda b: np.hstack([f.solve(b[:, g]) for f, g in zip(factors, groups, strict=True)])

    def error(x: np.ndarray) -> float:
        return float(np.square(x - task.signals.clean).mean())

    # ADMM for ½‖Gx − y‖² + strength · Σ wᵢⱼ |xᵢ − xⱼ|. Each run starts where the last one ended.
    penalty = 4 * task.noise_std if task.blur is None else task.noise_std
    solve = solver(penalty)
    x = solve(target)
    jumps, dual = difference @ x, np.zeros((edges.nnz, x.shape[1]))

    def total_variation(strength: float) -> float:
        nonlocal x, jumps, dual
        for _ in range(ADMM_STEPS):
            pull = difference.T @ (penalty * edges.data[:, None] * (jumps - dual))
            before, x = x, solve(target + pull)
            moved = 1.7 * (difference @ x) - 0.7 * jumps + dual  # over-relaxed, to converge sooner
            dual = moved.clip(-strength / penalty, strength / penalty)
            jumps = moved - dual
            if np.sqrt(np.square(x - before).mean()) < ADMM_TOLERANCE * task.noise_std:
                break
        return error(x)

    return {
        "Tikhonov": tuned(lambda strength: error(solver(strength)(target)), 4 * task.noise_std**2),
        "total variation": tuned(total_variation, 2 * task.noise_std**2),
    }


def plane_fit(points: np.ndarray, neighbours: int) -> np.ndarray:
    """Moves each point onto the plane that best fits it and its nearest neighbours."""
    nearby = points[KDTree(points).query(points, neighbours + 1)[1]]
    centre = nearby.mean(axis=1)
    spread = nearby - centre[:, None]
    normal = np.linalg.eigh(spread.transpose(0, 2, 1) @ spread)[1][..., 0]
    return points - normal * ((points - centre) * normal).sum(axis=1, keepdims=True)
