"""An eigenbasis that depends on the graph alone, not on the LAPACK that found it."""

import torch
from torch import Tensor

REPEAT_TOLERANCE = 1e-9  # eigenvalues this close, relative to the largest, count as one
DEPENDENCE_TOLERANCE = 1e-6  # Gram–Schmidt skips a column with less than this left of it
SIGN_TOLERANCE = 1e-6
BLOCK = 64


def canonical_eigh(matrix: Tensor, descending: bool = False) -> tuple[Tensor, Tensor]:
    """Returns the eigenvalues [N] and the eigenvectors [N, N] of a symmetric float64 matrix."""
    values, vectors = torch.linalg.eigh(matrix)
    if descending:
        values, vectors = values.flip(0), vectors.flip(1)
    for run in close_runs(values, REPEAT_TOLERANCE * float(values.abs().max())):
        if run.stop - run.start > 1:
            values[run] = values[run].mean()
            vectors[:, run] = vectors[:, run] @ _gram_schmidt(vectors[:, run]).T
    return values, fix_signs(vectors)


def close_runs(values: Tensor, tolerance: float) -> list[slice]:
    """Cuts sorted values wherever neighbours differ by more than the tolerance."""
    cuts = ((values.diff().abs() > tolerance).nonzero().flatten() + 1).tolist()
    return [slice(*ends) for ends in zip([0, *cuts], [*cuts, len(values)], strict=True)]


def _gram_schmidt(space: Tensor) -> Tensor:
    """Orthonormalises the columns of the projector V Vᵀ in node order.

    Column j of the projector is V times row j of V, so the work is done on those short rows.
    """
    dimension = space.size(1)
    basis = space.new_empty(dimension, dimension)
    found = 0
    for block in space[space.norm(dim=1) > DEPENDENCE_TOLERANCE].split(BLOCK):
        start = found
        for row in _project_out(block, basis[:start]):
            rest = _project_out(row, basis[start:found])
            length = float(rest.norm())
            if length > DEPENDENCE_TOLERANCE:
                basis[found] = rest / length
                found += 1
            if found == dimension:
                return _polish(basis)
    raise RuntimeError("The eigensolver returned vectors that are not orthonormal.")


def _project_out(rows: Tensor, basis: Tensor) -> Tensor:
    for _ in range(2):  # one pass loses orthogonality when little is left
        rows = rows - (rows @ basis.T) @ basis
    return rows


def _polish(basis: Tensor) -> Tensor:
    """One Newton step toward orthogonality removes what short remainders have magnified."""
    return 1.5 * basis - 0.5 * (basis @ basis.T) @ basis


def fix_signs(vectors: Tensor) -> Tensor:
    magnitude = vectors.abs()
    near_largest = magnitude >= (1 - SIGN_TOLERANCE) * magnitude.amax(dim=0)
    first = near_largest.to(torch.uint8).argmax(dim=0, keepdim=True)
    return vectors.mul_(vectors.gather(0, first).sign())
