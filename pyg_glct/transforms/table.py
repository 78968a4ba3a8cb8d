"""The transforms by name."""

from pyg_glct.graph.checks import check_choice, check_finite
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
