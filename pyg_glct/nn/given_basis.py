"""What a caller may pass as the layer's `basis`."""

from typing import Any

from torch import Tensor

from pyg_glct.graph.forms import as_tensor
from pyg_glct.nn.bipartite import is_absent
from pyg_glct.spectral.own import OwnBasis
from pyg_glct.spectral.stored import StoredBasis

STORED = len(StoredBasis._fields)


def read_basis(
    basis: Any, num_eigenvectors: int | None, weighted: bool
) -> tuple[Tensor | None, StoredBasis | OwnBasis | None]:
    """A dense basis for the whole filter, or a truncated one for the low part."""
    if is_absent(basis) or _is_lambda_max(basis):
        return None, None
    is_truncated = isinstance(basis, (tuple, list)) and len(basis) in (2, STORED, 2 * STORED)
    if num_eigenvectors is None and is_truncated:
        raise ValueError(
            "'basis' holds a few eigenvectors, which only a layer with num_eigenvectors can use. "
            "Give the layer that argument, or pass the output of AddEigenbasis() without it."
        )
    if num_eigenvectors is None:
        return basis, None  # PackedBases refuses all that is no dense basis
    if not is_truncated:
        raise ValueError(
            "With num_eigenvectors, 'basis' must be a pair (values, vectors), or data.eigenbasis "
            f"from AddEigenbasis(num_eigenvectors={num_eigenvectors})."
        )
    tensors = [as_tensor("basis", part) for part in basis]
    if any(tensor.is_complex() for tensor in tensors):
        raise TypeError("'basis' is complex. Pass the real eigenpairs of a symmetric matrix.")
    if len(tensors) == 2:
        return None, OwnBasis(*tensors)
    # Where `edge_attr` may be the weights, a second basis for them follows the unweighted one.
    return None, StoredBasis(*(tensors[-STORED:] if weighted else tensors[:STORED]))


def _is_lambda_max(basis: Any) -> bool:
    """ChebConv takes `lambda_max` in this place: a number, or one for each graph."""
    if isinstance(basis, Tensor):
        return basis.is_floating_point() and basis.dim() <= 1
    return isinstance(basis, (int, float))
