"""The CM-CC-CM chain with H in its frequency stage, and a learned profile v in its outer chirps.

    y = e^{iξ₁v} ⊙ U · diag(H · e^{−iπξ₂(λ/λmax)²}) · Uᵀ (e^{iξ₃v} ⊙ x)

This variant is not in the paper.
"""

import torch
from torch import Tensor

from pyg_glct.spectral.basis import Basis
from pyg_glct.spectral.operators import Diagonal, Operator, Orthogonal
from pyg_glct.transforms.chirps import quadratic_phase
from pyg_glct.transforms.gft import GFT
from pyg_glct.transforms.parameters import ParameterMatrix


class Modulated(GFT):
    has_profile = True
    search_axes = ("a", "b", "d")

    def analysis(self, basis: Basis, m: ParameterMatrix, profile: Tensor | None) -> Operator:
        """The spectrum that H sees. Its inverse is the filter's last stage when a + d = 2."""
        fourier = super().analysis(basis, m, profile)
        return fourier if profile is None else fourier @ Diagonal.from_phase(m.xi3 * profile)

    def sides(
        self, basis: Basis, m: ParameterMatrix, profile: Tensor | None = None
    ) -> tuple[Operator, Operator]:
        """All that comes before the learned weights, and all that comes after them."""
        assert profile is not None
        last = Diagonal.from_phase(m.xi1 * profile)
        middle = Diagonal.from_phase(self.response_phase(m, basis.relative_frequency))
        return middle @ self.analysis(basis, m, profile), last @ Orthogonal(basis.vectors)

    def around(self, spectral: Operator, m: ParameterMatrix, profile: Tensor | None) -> Operator:
        if profile is None:
            return spectral
        first, last = (Diagonal.from_phase(rate * profile) for rate in self.outer_rates(m))
        return last @ spectral @ first

    def outer_rates(self, m: ParameterMatrix) -> Tensor:
        """ξ₃ and ξ₁, the rates before and after the frequency stage, along a new first axis."""
        return (torch.stack([m.a, m.d]) - 1) / m.divisor

    def response_phase(self, m: ParameterMatrix, frequency: Tensor) -> Tensor:
        return quadratic_phase(frequency, m.xi2)
