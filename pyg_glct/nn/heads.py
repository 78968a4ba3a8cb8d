"""Where the heads' a, b and d start.

Heads that start alike get the same gradients, and stay one filter for ever.
"""

import cmath
import math

from pyg_glct.transforms.base import Transform
from pyg_glct.transforms.cm_cc_cm import CMCCCM
from pyg_glct.transforms.gft import GFT
from pyg_glct.transforms.parameters import MIN_DIVISOR

Start = tuple[float, float, float]  # a, b and d

# Under three chirps, a moves towards 0 and b away from it, by up to so much. That changes each
# chirp's rate, and never brings their divisor b near 0. On made-up tasks, twice this spread did
# no better.
A_SPREAD, B_SPREAD = 2.0, 1.0


def starts_of_heads(first: Start, heads: int, transform: Transform, span: float) -> list[Start]:
    """`span` is the range of a profile that the heads share, and 0 if there is none."""
    a, b, d = first
    if span > 0:
        # From one end of the profile to the other, each chirp turns half a turn more than the last.
        step = math.pi / span * math.copysign(max(abs(b), MIN_DIVISOR), b)
        return [(a + head * step, b, d - head * step) for head in range(heads)]
    if isinstance(transform, GFT):  # it has one domain, or else a random profile for each head
        return [first] * heads
    if isinstance(transform, CMCCCM):
        a_step, b_step = math.copysign(A_SPREAD, a) / heads, math.copysign(B_SPREAD, b) / heads
        return [(a - head * a_step, b + head * b_step, d) for head in range(heads)]
    # The angle of (a, b) is the order of the fractional transform. The heads share its full period.
    turns = [cmath.rect(1, math.tau * head / heads) for head in range(1, heads)]
    points = [(complex(a, b) or 1) * turn for turn in turns]
    return [first, *((point.real, point.imag, d) for point in points)]
