"""Checks of options and signals, with errors that name the cause and the fix."""

from collections.abc import Collection
from numbers import Integral

import numpy as np
from torch import Tensor

from pyg_glct.graph.tracing import is_transformed


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    if value not in list(choices):
        listed = ", ".join(repr(choice) for choice in choices)
        raise ValueError(f"Unknown {name} {value!r}. Use one of: {listed}.")


def check_count(name: str, value: object, minimum: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"'{name}' must be an integer of {minimum} or more, but got {value!r}.")


def check_features(x: Tensor) -> None:
    if not isinstance(x, Tensor):
        raise TypeError(f"'x' must be a tensor, but got {type(x).__name__}. Use torch.as_tensor.")
    if x.dim() < 2:
        raise ValueError(
            f"'x' must have shape [N, C] or [..., N, C], but got {list(x.shape)}. "
            "For one signal of shape [N], pass x.unsqueeze(-1)."
        )
    if not (x.is_floating_point() or x.is_complex()):
        raise TypeError(f"'x' must be floating-point or complex, but got {x.dtype}. Use x.float().")


def check_finite(**values: float | Tensor) -> None:
    for name, value in values.items():
        if isinstance(value, Tensor):
            # torch.func may be mapping over it, and then there is no one answer.
            finite = is_transformed() or value.is_meta or bool(value.isfinite().all())
        else:
            finite = bool(np.isfinite(value).all())
        if not finite:
            raise ValueError(f"'{name}' must be finite. Replace its NaN or infinite values.")
