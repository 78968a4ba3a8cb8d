"""The fast route on a CPU: both passes of the step run in the compiled kernel."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from pyg_glct.graph.tracing import needs_torch
from pyg_glct.kernels import calls
from pyg_glct.kernels.calls import Inputs, Settings
from pyg_glct.nn.projection import damping_rate
from pyg_glct.nn.routes.step import Gradients, Step, curve_constants
from pyg_glct.transforms.parameters import MIN_DIVISOR


class KernelStep(Step):
    def forward(self, inputs: Inputs, needs_grad: bool) -> Sequence[Any]:
        shift, response, weights = self.shift, self.response, inputs.profile_weights
        curve = response.transform.shift.kind, inputs.curves.size(1), response.even_gain
        to_factors, chirp_rates = curve_constants(*curve)
        self.settings = Settings(
            shift.rows.starts,
            shift.rows.col,
            shift.order,
            shift.bandwidth,
            self.doubled,
            shift.learned is not None,
            to_factors,
            chirp_rates,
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
