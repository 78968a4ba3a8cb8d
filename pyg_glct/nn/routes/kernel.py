"""The fast route on a CPU: both passes of the step run in the compiled kernel."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import torch
from torch import Tensor

from pyg_glct.graph.devices import HOST
from pyg_glct.graph.shift import Shift
from pyg_glct.graph.tracing import needs_torch, outside_checkpoint
from pyg_glct.kernels import calls
from pyg_glct.kernels.calls import Inputs, Settings
from pyg_glct.nn.projection import damping_rate
from pyg_glct.nn.routes.step import Gradients, Step
from pyg_glct.spectral import chebyshev
from pyg_glct.transforms.chirps import quadratic_phase
from pyg_glct.transforms.parameters import MIN_DIVISOR


class KernelStep(Step):
    def forward(self, inputs: Inputs, needs_grad: bool) -> Sequence[Any]:
        shift, response, weights = self.shift, self.response, inputs.profile_weights
        curve = response.transform.shift.kind, inputs.curves.size(1), response.even_gain
        self.settings = Settings(
            shift.rows.starts,
            shift.rows.col,
            shift.order,
            shift.bandwidth,
            self.doubled,
            shift.learned is not None,
            *_curve_constants(*curve),
            0.0 if weights is None else damping_rate(weights, self.feature_bound),
            MIN_DIVISOR,
        )
        return calls.forward(inputs, self.settings, needs_grad)

    def backward(
        self, inputs: Inputs, kept: Sequence[Any], grad: Tensor, wanted: Sequence[bool]
    ) -> Gradients:
        return calls.backward(inputs, self.settings, kept[0], grad, wanted)

    def needs_autograd(self, grad: Tensor) -> bool:
        return needs_torch(grad)


@cache
def _curve_constants(kind: str, count: int, even_gain: float) -> tuple[Tensor, Tensor]:
    """The [P, P] matrix from a curve's values to its factors, and the spectral chirp's rates."""
    with outside_checkpoint():
        like = torch.empty(0, dtype=torch.float64, device=HOST)
        points = chebyshev.chebyshev_points(count, like)
        to_factors = chebyshev.with_even_gain(chebyshev.second_kind(points).inverse(), even_gain)
        rates = quadratic_phase(Shift(kind, None).relative_frequency(points), -1)
        return to_factors.float().contiguous(), rates.float()
