"""The graph Fourier transform: A = Uᵀ."""

from typing import ClassVar

from torch import Tensor

from pyg_glct.spectral.basis import Basis
from pyg_glct.spectral.operators import Diagonal, Operator, Orthogonal
from pyg_glct.transforms.base import Transform
from pyg_glct.transforms.parameters import ParameterMatrix


class GFT(Transform):
    """Its H acts on graph frequencies, so a polynomial of the shift can stand for U H Uᵀ."""

    search_axes: ClassVar[tuple[str, ...]] = ()

    @property
    def needs_rotation(self) -> bool:
        return False

    @property
    def inverts_exactly(self) -> bool:
        return True

    def analysis(self, basis: Basis, m: ParameterMatrix, profile: Tensor | None) -> Operator:
        return Orthogonal(basis.vectors.mT)

    def filter(
        self, basis: Basis, m: ParameterMatrix, response: Tensor, profile: Tensor | None
    ) -> Operator:
        vectors = Orthogonal(basis.vectors)
        return self.around(vectors @ Diagonal(response) @ vectors.inverse(), m, profile)

    def around(self, spectral: Operator, m: ParameterMatrix, profile: Tensor | None) -> Operator:
        """The whole filter, given its stage U H Uᵀ."""
        return spectral

    def curve_position(self, basis: Basis) -> Tensor:
        return basis.frequency_position
