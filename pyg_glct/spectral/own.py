"""The caller's own eigenpairs, such as those of a cotangent Laplacian."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.utils.weak import WeakIdKeyDictionary
from torch_geometric.utils import to_dense_batch

from pyg_glct.graph.shift import Shift
from pyg_glct.graph.tracing import checking_shapes, has_values, is_recorded, outside_checkpoint
from pyg_glct.spectral.truncated import TIE, TruncatedBasis, relative_frequencies

ORTHONORMAL_TOLERANCE = 0.02  # vectors in half precision pass

# Looking at the numbers makes an accelerator wait, so each tensor is looked at only once.
_checked = WeakIdKeyDictionary()


class OwnBasis(NamedTuple):
    values: Tensor  # [k], or for a batch [G·k] or [G, k]
    vectors: Tensor  # [N, k]

    def for_nodes(
        self, batch: Tensor | None, size: int, shift: Shift, count: int, like: Tensor
    ) -> tuple[TruncatedBasis, Tensor | None]:
        """The first `count` pairs. For a batch also a mask [G, n], of the slots that hold nodes."""
        with checking_shapes():
            graphs = self._count_graphs(size, batch)
        values = self.values.reshape(graphs, -1)[:, :count]
        vectors, mask = self.vectors[:, :count].to(like.dtype).to(like.device), None
        if graphs == 1:
            vectors = vectors.unsqueeze(0)
            sizes = torch.ones_like(vectors[:, :, 0]).sum(dim=1)
        else:
            vectors, mask = to_dense_batch(vectors, batch, batch_size=graphs)
            sizes = mask.sum(dim=1).to(like.dtype)
        if has_values(vectors) and not all(tensor in _checked for tensor in self):
            with outside_checkpoint(), torch.no_grad():
                _check_pairs(values, vectors, shift)
            _checked[self.values] = _checked[self.vectors] = True
        values = values.to(torch.promote_types(values.dtype, like.dtype))
        frequencies = relative_frequencies(values).to(like.dtype).to(like.device)
        return TruncatedBasis(frequencies, vectors, sizes), mask

    def _count_graphs(self, size: int, batch: Tensor | None) -> int:
        values, vectors = self
        if (
            vectors.dim() != 2
            or vectors.size(0) != size
            or min(values.numel(), vectors.size(1)) == 0
            or values.numel() % vectors.size(1)
        ):
            raise ValueError(
                f"'basis' must be (values, vectors) of the shapes [k] and [{size}, k], but got "
                f"{list(values.shape)} and {list(vectors.shape)}. The eigenvectors are the "
                "columns, and a directed layer has two rows for each node."
            )
        graphs = int(values.numel() // vectors.size(1))
        if graphs > 1 and (batch is None or not _lists_in_order(batch, graphs)):
            raise ValueError(
                f"'basis' has the eigenvalues of {graphs} graphs. Pass their sorted 'batch' too. "
                "To export or trace a batch, use the basis of AddEigenbasis."
            )
        if graphs == 1 and batch is not None and has_values(batch) and batch.min() != batch.max():
            raise ValueError(
                "'basis' has the eigenvalues of one graph, which would join all the graphs of this "
                "batch. Store each graph's pair in its Data, or use AddEigenbasis."
            )
        return graphs


def _lists_in_order(batch: Tensor, graphs: int) -> bool:
    if is_recorded(batch) and not torch.compiler.is_dynamo_compiling():
        return False
    return int(batch[-1]) == graphs - 1 and bool((batch.diff() >= 0).all())


def _check_pairs(values: Tensor, vectors: Tensor, shift: Shift) -> None:
    if not (values.isfinite().all() and vectors.isfinite().all()):
        raise ValueError("'basis' must be finite. Replace its NaN or infinite values.")
    steps, slack = values.diff(), TIE * values.abs().max()
    # An adjacency's smoothest eigenvectors have its largest eigenvalues.
    if (steps < -slack).any() and (shift.is_laplacian or (steps > slack).any()):
        raise ValueError(
            "The values of 'basis' must run from smooth to rough, which for a Laplacian is "
            "ascending. Sort them, and the columns of the vectors with them."
        )
    gram = vectors.transpose(1, 2) @ vectors
    error = float((gram - torch.eye(gram.size(1), device=gram.device)).abs().max())
    if error > ORTHONORMAL_TOLERANCE:
        raise ValueError(
            f"The vectors of 'basis' are not orthonormal: UᵀU is {error:.2g} from I. If they are "
            "orthonormal under a mass matrix, as a cotangent Laplacian's often are, pass "
            "mass.sqrt()[:, None] * vectors."
        )
