"""A linear map whose result stays bounded, however large its input is.

An angle that grew with the features would wrap around many times, and training could not follow it.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import linear

# A row of features counts as if its root mean square were at most this. Standardised features pass
# nearly unchanged, and an angle that starts near 0.1 per unit stays far below a quarter turn.
FEATURE_BOUND = 3.0


def bounded_projection(x: Tensor, weight: Tensor, bound: float = FEATURE_BOUND) -> Tensor:
    """x Wᵀ / √(1 + mean(x²) / bound²), each row by itself: [..., C] → [..., J]."""
    if bound == math.inf:
        return linear(x, weight)
    if x.layout == torch.strided:
        squares = x.square().sum(dim=-1, keepdim=True)
    else:
        squares = linear(x * x, torch.ones_like(weight[:1]))
    return linear(x, weight) * (1 + damping_rate(weight, bound) * squares).rsqrt()


def damping_rate(weight: Tensor, bound: float) -> float:
    """What the squared length of a row is multiplied by, under the root."""
    return 1 / (weight.shape[1] * bound**2)
