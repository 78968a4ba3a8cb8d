"""Where the heads' a, b and d start.

Heads that start alike get the same gradients, and stay one filter for ever.
"""

import math

from pyg_glct.transforms.base import Transform
from pyg_glct.transforms.gft import GFT
from pyg_glct.transforms.parameters import MIN_DIVISOR

Start = tuple[float, float, float]  # a, b and d

# From the first head on, a moves towards 0 and b away from it, by up to so much. That changes the
# angle of M and each chirp's rate, and never brings the divisor b near 0. On made-up tasks, spreads
# of half to four times this size did equally well.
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
    a_step, b_step = math.copysign(A_SPREAD, a) / heads, math.copysign(B_SPREAD, b) / heads
    return [(a - head * a_step, b + head * b_step, d) for head in range(heads)]
