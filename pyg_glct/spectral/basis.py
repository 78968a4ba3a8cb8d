"""The spectral data of one or more graphs, shaped to broadcast against signals.

Signals have five axes throughout: [G graphs, n nodes, J heads, S snapshots, C channels].
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from pyg_glct.graph.shift import Entries, Shift
from pyg_glct.spectral.eigenbasis import canonical_eigh
from pyg_glct.spectral.rotation import find_planes


@dataclass(frozen=True)
class Basis:
    vectors: Tensor  # [G, n, n], U, its columns from smooth to rough
    eigenvalues: Tensor  # [G, n, 1, 1, 1], λ
    relative_frequency: Tensor  # [G, n, 1, 1, 1], λ/λmax
    frequency_position: Tensor  # [G, n, 1, 1, 1], λ within the bound on the spectrum, in [−1, 1]
    index_position: Tensor  # [G, n, 1, 1, 1], the coefficient's index, in [−1, 1]
    # The rest is empty until `with_rotation`; `Planes` describes it.
    axes: Tensor  # [G, n, 2P]
    angles: Tensor  # [G, P, 1, 1, 1]
    mirrors: Tensor  # [G, n, M]
    phases: Tensor  # [G, n, 1, 1, 1]

    @classmethod
    def decompose(cls, weights: Entries, shift: Shift, degree: Tensor | None = None) -> "Basis":
        matrix, radius = shift.dense(weights, degree)
        return cls.of(*canonical_eigh(matrix, descending=not shift.is_laplacian), shift, radius)

    @classmethod
    def of(cls, values: Tensor, vectors: Tensor, shift: Shift, radius: Tensor) -> "Basis":
        largest = values.abs().max() if len(values) else radius
        columns = (
            values,
            values / torch.where(largest > 0, largest, 1),
            shift.position(values, radius),
            torch.linspace(-1, 1, len(values), dtype=values.dtype, device=values.device),
        )
        eigenvalues, relative, position, index = (_column(column) for column in columns)
        empty = values.new_empty(1, 0)
        return cls(vectors.contiguous()[None], eigenvalues, relative, position, index, *[empty] * 4)

    @classmethod
    def stack(cls, bases: Sequence["Basis"]) -> "Basis":
        """Pads with zeros, so the padding neither takes from nor adds to the real nodes."""
        if len(bases) == 1:
            return bases[0]
        return cls(*(_stack(parts) for parts in zip(*(b.tensors for b in bases), strict=True)))

    @property
    def tensors(self) -> tuple[Tensor, ...]:
        return tuple(vars(self).values())

    @property
    def has_rotation(self) -> bool:
        return self.phases.numel() > 0

    def with_rotation(self) -> "Basis":
        axes, angles, mirrors, phases = find_planes(self.vectors[0])
        return replace(
            self,
            axes=axes[None],
            angles=_column(angles),
            mirrors=mirrors[None],
            phases=_column(phases),
        )

    def map(self, function: Callable[[Tensor], Tensor]) -> "Basis":
        return Basis(*(function(tensor) for tensor in self.tensors))


def _column(values: Tensor) -> Tensor:
    return values[None, :, None, None, None]


def _stack(parts: Sequence[Tensor]) -> Tensor:
    shapes = {part.shape[1:] for part in parts}
    if len(shapes) == 1:
        return torch.cat(list(parts))
    stacked = parts[0].new_zeros(len(parts), *(max(sizes) for sizes in zip(*shapes, strict=True)))
    for slot, part in zip(stacked, parts, strict=True):
        slot[: part.size(1), : part.size(2)] = part[0]
    return stacked
