"""What every route is given and returns."""

from dataclasses import dataclass
from typing import NamedTuple

from torch import Tensor

from pyg_glct.nn.response import CurveResponse, FreeResponse
from pyg_glct.spectral.polynomial import Polynomial
from pyg_glct.transforms.base import Transform
from pyg_glct.transforms.modulated import Modulated
from pyg_glct.transforms.parameters import ParameterMatrix


@dataclass(frozen=True)
class Filter:
    """The layer's S H A for one call, before it meets a graph, in the precision of the signal."""

    transform: Transform
    response: CurveResponse | FreeResponse
    weight: Tensor  # the response's values
    a: Tensor  # [J]
    b: Tensor
    d: Tensor
    profile: Tensor | None  # [..., N, J] from the features, or [1, N, J] for a fixed set of nodes
    gates: Tensor | None = None  # [E], from the edges' features

    @property
    def curve(self) -> CurveResponse:
        assert isinstance(self.response, CurveResponse)  # only an eigenbasis takes another
        return self.response

    def matrix(self) -> ParameterMatrix:
        return ParameterMatrix.of(self.a, self.b, self.d)

    def polynomial(self) -> Polynomial:
        """The same filter without an eigenbasis, where H is a curve over the graph frequency."""
        m, phases = self.matrix(), None
        if isinstance(self.transform, Modulated) and self.profile is not None:
            rates = self.transform.outer_rates(m)
            profile = self.profile.movedim(self.profile.dim() - 1, 0).unsqueeze(-1)  # no −1 in ONNX
            phases = rates.view(2, -1, *[1] * self.profile.dim()) * profile
        return Polynomial(self.curve.coefficients(self.weight, m), phases)


class Filtered(NamedTuple):
    out: Tensor  # in the shape of the signal, [..., N, C]
    directed: bool  # whether the graph was found to be directed
