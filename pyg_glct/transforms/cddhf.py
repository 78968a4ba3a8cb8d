"""The GLCT by rotation, scaling and a chirp: A = CM(ξ) · ST(σ) · F^α."""

import torch
from torch import Tensor

from pyg_glct.spectral.basis import Basis
from pyg_glct.spectral.operators import Diagonal, FractionalFourier, Operator
from pyg_glct.transforms.base import Transform
from pyg_glct.transforms.parameters import ParameterMatrix


class CDDHF(Transform):
    def analysis(self, basis: Basis, m: ParameterMatrix, profile: Tensor | None) -> Operator:
        chirp, rotation = self.chirp(basis, m.xi), FractionalFourier(basis, m.alpha)
        if not self.shift.is_laplacian:
            return chirp @ rotation  # W/σ has the eigenvectors of W, so ST(σ) = I
        roots = Diagonal.from_phase(basis.phases).values
        return chirp @ Diagonal(torch.exp(-self.epsilon * m.sigma.log() * roots)) @ rotation
