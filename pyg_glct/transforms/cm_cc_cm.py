"""The GLCT by three chirps: A = CM(ξ₁) · U · CM(ξ₂) · Uᵀ · CM(ξ₃)."""

from torch import Tensor

from pyg_glct.spectral.basis import Basis
from pyg_glct.spectral.operators import Operator, Orthogonal
from pyg_glct.transforms.base import Transform
from pyg_glct.transforms.parameters import ParameterMatrix


class CMCCCM(Transform):
    @property
    def needs_rotation(self) -> bool:
        return not self.shift.is_laplacian

    @property
    def inverts_exactly(self) -> bool:
        """M⁻¹ negates the rates and reverses their order, which undoes chirps of modulus 1."""
        return super().inverts_exactly or not self.shift.is_laplacian

    def analysis(self, basis: Basis, m: ParameterMatrix, profile: Tensor | None) -> Operator:
        last, middle, first = (self.chirp(basis, rate) for rate in (m.xi1, m.xi2, m.xi3))
        vectors = Orthogonal(basis.vectors)
        return last @ vectors @ middle @ vectors.inverse() @ first
