"""The graph fractional Fourier transform: A = F^α."""

from torch import Tensor

from pyg_glct.spectral.basis import Basis
from pyg_glct.spectral.operators import FractionalFourier, Operator
from pyg_glct.transforms.base import Transform
from pyg_glct.transforms.parameters import ParameterMatrix


class GFRFT(Transform):
    search_axes = ("alpha",)

    @property
    def inverts_exactly(self) -> bool:
        """The paper's inverse is F^−α: only the rotation in M counts, and M⁻¹ turns it back."""
        return True

    def analysis(self, basis: Basis, m: ParameterMatrix, profile: Tensor | None) -> Operator:
        return FractionalFourier(basis, m.alpha)
