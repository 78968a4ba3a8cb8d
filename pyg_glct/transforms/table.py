"""The transforms by name, and their options."""

from typing import Any

import torch
from torch import Tensor

from pyg_glct.graph.checks import check_choice, check_finite
from pyg_glct.graph.forms import as_tensor
from pyg_glct.graph.shift import Shift
from pyg_glct.transforms.base import Transform
from pyg_glct.transforms.cddhf import CDDHF
from pyg_glct.transforms.cm_cc_cm import CMCCCM
from pyg_glct.transforms.gfrft import GFRFT
from pyg_glct.transforms.gft import GFT
from pyg_glct.transforms.modulated import Modulated

TRANSFORMS: dict[str, type[Transform]] = {
    "modulated": Modulated,
    "gft": GFT,
    "gfrft": GFRFT,
    "cddhf": CDDHF,
    "cm-cc-cm": CMCCCM,
}


def make_transform(
    transform: str, shift: str, normalization: str | None, convention: str, epsilon: float = 1.0
) -> Transform:
    check_choice("transform", transform, TRANSFORMS)
    check_choice("convention", convention, ("invertible", "published"))
    check_finite(epsilon=epsilon)
    return TRANSFORMS[transform](Shift(shift, normalization), convention, epsilon)


def read_profile(profile: Any, transform: Transform, num_nodes: int | None) -> Tensor:
    """A chirp profile that the caller knows, as [N]."""
    if not transform.has_profile:
        raise ValueError("'profile' needs transform='modulated', for no other transform has one.")
    values = as_tensor("profile", profile)
    if values.shape not in ((num_nodes,), (num_nodes, 1)):
        needs = "num_nodes=N and the shape [N]" if num_nodes is None else f"the shape [{num_nodes}]"
        raise ValueError(
            f"'profile' needs {needs}, one number for each node, but got {list(values.shape)}."
        )
    if values.is_complex():
        raise TypeError("'profile' is complex. Pass the real phase v of the chirp exp(iv).")
    check_finite(profile=values)
    return values.flatten().to(values.dtype if values.is_floating_point() else torch.float32)
