"""Checks of the arguments of `GLCTDenoiser`, and the architecture that they describe."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

from pyg_glct.denoising.architecture import FILTER_OPTIONS, Architecture
from pyg_glct.denoising.losses import LOSSES
from pyg_glct.graph.checks import check_choice, check_count

SHAPING = ("num_nodes", "depth", "width", "channels", *FILTER_OPTIONS)


def architecture(settings: Mapping[str, Any]) -> Architecture:
    options = {name: settings[name] for name in FILTER_OPTIONS if name in settings}
    sizes = settings["num_nodes"], settings["depth"], settings["width"]
    has_range = settings["noise_range"] is not None
    return Architecture(*sizes, options, settings["channels"] or 1, has_range)


def check(
    shaping: Mapping[str, Any],
    loss: str,
    schedule: str,
    seed: int,
    noise_range: Sequence[float] | None,
) -> None:
    size, depth = shaping["num_nodes"], shaping["depth"]
    check_choice("loss", loss, LOSSES)
    check_choice("schedule", schedule, ("auto", "constant", "cosine"))
    check_count("seed", seed, minimum=0)
    check_count("depth", depth, minimum=0)
    if shaping["channels"] is not None:
        check_count("channels", shaping["channels"])
    if depth and size is None:  # no filter is built that would check it
        check_choice("transform of a network", shaping["transform"], ("modulated", "gft"))
        if shaping["num_eigenvectors"] is not None:
            raise ValueError(
                "'num_eigenvectors' is for the linear filter, which a deep denoiser has only on "
                "fixed nodes. Pass 'num_nodes' too, or use depth=0."
            )
    if noise_range is not None:
        _check_range(noise_range, depth, loss)


def _check_range(noise_range: Any, depth: int, loss: str) -> None:
    ends = list(noise_range) if hasattr(noise_range, "__len__") else []
    is_pair = len(ends) == 2 and all(isinstance(end, Real) for end in ends)
    if not (is_pair and 0 < ends[0] <= ends[1] < math.inf):
        raise ValueError(
            f"'noise_range' must be two levels with 0 < low <= high, but got {noise_range!r}."
        )
    if not depth or loss not in ("mse", "l1"):
        raise ValueError(
            "'noise_range' trains a network on clean snapshots. Pass a 'depth', such as 4, and the "
            "loss 'mse' or 'l1', or pass one 'noise_std' instead."
        )
