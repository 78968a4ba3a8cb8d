"""The lowest eigenpairs of a large sparse matrix, by Chebyshev-filtered subspace iteration.

A block of vectors is multiplied by a polynomial that is small on the unwanted part of the spectrum,
and then turned into the best eigenvectors that it spans. Unlike Lanczos's method, a block finds
every copy of a repeated eigenvalue. See Zhou, Saad, Tiago and Chelikowsky, J. Comput. Phys. 219
(2006).

The dense steps are NumPy's, so that torch's autocast and reduced precisions cannot reach them.
"""

import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
import torch
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits
from tqdm.auto import tqdm

from pyg_glct.graph.rows import Rows
from pyg_glct.kernels import calls

# The solve ends when every residual ‖Av − λv‖ is this share of the span of the wanted eigenvalues.
TOLERANCE = 1e-5
# A solve that stalls above the tolerance is still of use up to this share, and then only warns.
USABLE_TOLERANCE = 1e-2
MAX_ROUNDS = 100
# Rounding leaves residuals of a few times the machine's epsilon, however long the solve goes on.
ROUNDING_EPSILONS = 8
# The wanted eigenvalues converge at a pace that is set by their distance from the block's last one.
MIN_SPARE_VECTORS, SPARE_SHARE = 12, 0.35
# Where one eigenvalue fills the end of the block, this share of the span stands for that distance.
MIN_GAP = 0.01
# In one round the smoothest vector may outgrow the last wanted one by this factor. Beyond it, the
# smoothest one's traces in the other vectors would drown them in float32.
MAX_GROWTH = 1e7
# The degree rises step by step, for the first rounds know too little of the spectrum to bound it.
FIRST_DEGREE, DEGREE_RISE = 10, 4
# Eigenvalues within this span are too close for float32, and need thousands of products besides.
CROWDED_SPAN = 4e-5
# A graph whose neighbours lie so few rows apart on average is like a chain.
CHAIN_DISTANCE = 16
# The inverse is taken this share of the span below the spectrum, and anew once it is far too low.
POLE_MARGIN, POLE_SLACK = 0.05, 10
STALL_RATIO = 0.8  # a round that leaves more of the residual than this has gained nothing
# So many vectors are filtered at a time, so that they stay in the processor's cache.
STRIP_WIDTH = 32
QUIET_SECONDS = 5  # a shorter solve shows no progress

# (term, before) → M · term − before, for some matrix M. It may overwrite `before`.
Recurrence = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Estimate(NamedTuple):
    """The Ritz pairs of a block, and how far the wanted ones are from being eigenpairs."""

    values: np.ndarray  # [B], ascending
    vectors: np.ndarray  # [N, B]
    residuals: np.ndarray  # [wanted]

    @property
    def last(self) -> float:
        """The highest of the wanted values."""
        return float(self.values[len(self.residuals) - 1])

    @property
    def span(self) -> float:
        return self.last - float(self.values[0])

    @property
    def residual(self) -> float:
        return float(self.residuals.max())

    def goal(self, tolerance: float = TOLERANCE) -> float:
        rounding = ROUNDING_EPSILONS * float(np.finfo(self.vectors.dtype).eps)
        return max(tolerance * self.span, rounding)


class Direct:
    """The matrix itself. It needs only products, so it suits any graph."""

    top = 2.0

    def __init__(self, matrix: scipy.sparse.csr_array, dtype: type) -> None:
        self.matrix, self.dtype = matrix, dtype

    def eigenvalue(self, value: float) -> float:
        return value

    def recurrence(self, centre: float, scale: float) -> Recurrence:
        return _recurrence(scale * (self.matrix - centre * _identity(self.matrix)), self.dtype)


class Inverted:
    """−(A − σI)⁻¹ for a pole σ below the spectrum. It draws crowded low eigenvalues apart."""

    dtype: type = np.float64
    top = 0.0

    def __init__(self, matrix: scipy.sparse.csr_array, pole: float) -> None:
        self.pole = pole
        # The matrix is symmetric and definite, so the factors need no pivoting and stay sparser.
        self.factors = splu(
            (matrix - pole * _identity(matrix)).tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )

    def is_definite(self) -> bool:
        """By Sylvester's law of inertia, each eigenvalue below the pole gives a negative pivot."""
        return self.pole < 0 or bool((self.factors.U.diagonal() > 0).all())

    def eigenvalue(self, value: float) -> float:
        return -1 / (value - self.pole)

    def recurrence(self, centre: float, scale: float) -> Recurrence:
        return lambda term, before: -scale * (self.factors.solve(term) + centre * term) - before


def block_size(count: int) -> int:
    return count + max(MIN_SPARE_VECTORS, math.ceil(SPARE_SHARE * count))


def lowest_eigenpairs(matrix: scipy.sparse.csr_array, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Values [count] and vectors [N, count] of a symmetric matrix with its spectrum in [0, 2]."""
    # After each dense step NumPy's and SciPy's threads spin, and keep the cores from torch's.
    with threadpool_limits(1, user_api="blas"):
        estimate = _iterate(matrix, count)
    return estimate.values[:count], estimate.vectors[:, :count]


def _iterate(matrix: scipy.sparse.csr_array, count: int) -> Estimate:
    size = matrix.shape[0]
    start = np.random.default_rng(0).standard_normal((size, block_size(count)), dtype=np.float32)
    estimate = _rayleigh_ritz(matrix, start, count)
    operator: Direct | Inverted = Direct(matrix, np.float32)
    inverts, max_degree = _has_sparse_factors(matrix), FIRST_DEGREE
    title = f"Eigenvectors of {size:,} nodes"
    with tqdm(desc=title, unit=" products", delay=QUIET_SECONDS, mininterval=1) as progress:
        for _ in range(MAX_ROUNDS):
            if inverts:
                operator = _inverted(matrix, estimate, operator)
            block, degree = _filtered(operator, estimate, max_degree, progress.update)
            before, estimate = estimate, _rayleigh_ritz(matrix, block, count)
            max_degree = max(FIRST_DEGREE, DEGREE_RISE * degree)
            state = f"residual {estimate.residual:.0e}, to reach {estimate.goal():.0e}"
            progress.set_postfix_str(state, refresh=False)
            if not inverts and estimate.span + estimate.residual < CROWDED_SPAN:
                inverts = True
            elif estimate.residual <= estimate.goal():
                break
            elif not inverts and _has_stalled(before, estimate):
                operator = Direct(matrix, np.float64)  # a hub's long sum loses digits in float32
        else:
            _report_stall(estimate)
    return estimate


def _filtered(
    operator: Direct | Inverted, estimate: Estimate, max_degree: int, tick: Callable[[int], object]
) -> tuple[np.ndarray, int]:
    """The block times a Chebyshev polynomial that stays within ±1 above it, and that degree.

    It overwrites the estimate's vectors.
    """
    # The leading vectors that have converged are left as they are.
    done = int(np.argmax(estimate.residuals > estimate.goal()))
    values, last = estimate.values, estimate.last
    edge = max(values[-1], last + MIN_GAP * (last - values[done]) + estimate.residual)
    edge = operator.eigenvalue(min(edge, (last + Direct.top) / 2))
    centre, radius = (operator.top + edge) / 2, (operator.top - edge) / 2
    # Below the edge, a polynomial of degree m is cosh(m · rate).
    lowest_rate, first_rate, last_rate = (
        math.acosh((centre - operator.eigenvalue(value)) / radius)
        for value in (values[0], values[done], last)
    )
    needed = math.acosh(1 + 2 * estimate.residual / estimate.goal()) / last_rate
    safe = math.log(MAX_GROWTH) / max(first_rate - last_rate, last_rate / 2)
    degree = math.ceil(min(needed, safe, max_degree))
    # The converged vectors grow faster still, so their traces are taken out this often.
    period = math.ceil(math.log(MAX_GROWTH) / max(lowest_rate - last_rate, last_rate / 2))

    step = operator.recurrence(centre, 2 / radius)
    block: np.ndarray = estimate.vectors.astype(operator.dtype, copy=False)
    converged = block[:, :done]
    for first in range(done, block.shape[1], STRIP_WIDTH):
        strip = block[:, first : first + STRIP_WIDTH]
        before = strip.copy()
        term = step(before, np.zeros_like(before)) / 2
        for hops in range(1, degree):
            if hops % period == 0:
                term, before = (x - converged @ (converged.T @ x) for x in (term, before))
            term, before = step(term, before), term
            tick(strip.shape[1])
        strip[:] = term
    return block, degree


def _has_stalled(before: Estimate, after: Estimate) -> bool:
    fall = before.last - after.last
    return after.residual > STALL_RATIO * before.residual and fall < after.residual


def _rayleigh_ritz(matrix: scipy.sparse.csr_array, block: np.ndarray, count: int) -> Estimate:
    basis = np.ascontiguousarray(scipy.linalg.qr(block, mode="economic", check_finite=False)[0])
    image = _recurrence(matrix, block.dtype.type)(basis, np.zeros_like(basis))
    values, rotation = np.linalg.eigh((basis.T @ image).astype(np.float64))
    rotation = rotation.astype(block.dtype)
    vectors = np.matmul(basis, rotation, out=block)
    misses = np.matmul(image, rotation, out=basis)
    misses -= np.multiply(vectors, values.astype(block.dtype), out=image)
    return Estimate(values, vectors, np.sqrt(np.einsum("nb,nb->b", misses, misses))[:count])


def _inverted(
    matrix: scipy.sparse.csr_array, estimate: Estimate, current: Direct | Inverted
) -> Inverted:
    lowest = estimate.values[0]
    # An eigenvalue lies within one residual of the lowest estimate, and a lower one may yet appear.
    floor = max(lowest - 3 * estimate.residuals[0], 0)
    margin = max(POLE_MARGIN * (estimate.span + estimate.residual), 1e3 * np.finfo(float).eps)
    pole = min(floor, lowest) - margin
    if isinstance(current, Inverted) and 0 < lowest - current.pole < POLE_SLACK * (lowest - pole):
        return current
    operator = Inverted(matrix, pole)
    while not operator.is_definite():  # the block had missed a lower eigenvalue
        operator = Inverted(matrix, lowest - POLE_SLACK * (lowest - operator.pole))
    return operator


def _has_sparse_factors(matrix: scipy.sparse.csr_array) -> bool:
    """Whether the connected graph is like a chain or a tree, whose low eigenvalues crowd."""
    size, entries = matrix.shape[0], matrix.tocoo()
    cycles = np.count_nonzero(entries.row < entries.col) - (size - 1)
    return bool(cycles**2 <= size or np.abs(entries.row - entries.col).mean() <= CHAIN_DISTANCE)


def _report_stall(estimate: Estimate) -> None:
    message = (
        f"The {len(estimate.residuals)} lowest eigenvectors of a graph of "
        f"{len(estimate.vectors):,} nodes did not converge in {MAX_ROUNDS} rounds: their residual "
        f"is {estimate.residual:.1e}, and their eigenvalues span {estimate.span:.1e}. Many "
        "eigenvalues lie close to the last one. Try another num_eigenvectors, drop edges of tiny "
        "weight, or pass your own basis=(values, vectors)."
    )
    if not estimate.residual <= estimate.goal(USABLE_TOLERANCE):
        raise RuntimeError(message)
    warnings.warn(message, RuntimeWarning, stacklevel=2)


def _identity(matrix: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
    return scipy.sparse.csr_array(scipy.sparse.identity(matrix.shape[0], format="csr"))


def _recurrence(matrix: scipy.sparse.csr_array, dtype: type) -> Recurrence:
    if dtype is np.float64:
        return lambda term, before: np.subtract(matrix @ term, before, out=before)
    arrays = matrix.indptr, matrix.indices, matrix.data.astype(np.float32)
    rows = Rows(*map(torch.from_numpy, arrays))

    def step(term: np.ndarray, before: np.ndarray) -> np.ndarray:
        x, older = torch.from_numpy(term), torch.from_numpy(before)
        if calls.serves(x) and rows.col.dtype == torch.int32:
            return calls.recur(*rows, x, older).numpy()
        return torch.sub(rows.weighted_sums(x), older, out=older).numpy()

    return step
