"""Checks of the arguments of `GLCTDenoiser`, and the architecture that they describe."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

from pyg_glct.denoising.architecture import FILTER_OPTIONS, Architecture
from pyg_glct.denoising.denoiser import Denoiser
from pyg_glct.denoising.losses import LOSSES
from pyg_glct.graph.checks import check_choice, check_count
from pyg_glct.observation.degradation import Degradation

SHAPING = ("num_nodes", "depth", "width", "channels", *FILTER_OPTIONS)


def architecture(settings: Mapping[str, Any]) -> Architecture:
    options = {name: settings[name] for name in FILTER_OPTIONS if name in settings}
    sizes = settings["num_nodes"], settings["depth"], settings["width"]
    has_range = settings["noise_range"] is not None
    return Architecture(*sizes, options, settings["channels"] or 1, has_range)


def check(
    shaping: Mapping[str, Any],
    degradation: Degradation | None,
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
    if degradation is not None and size not in (None, degradation.shape[1]):
        raise ValueError(
            f"'degradation' has shape {list(degradation.shape)}, but needs a column for each of "
            f"num_nodes={size} nodes, and a row for each reading."
        )
    if noise_range is not None:
        _check_range(noise_range, depth, loss)


def check_other_degradation(model: Denoiser) -> None:
    """A saved model can take another G only if it was trained under one, or needs no training."""
    can_lift = model.architecture.has_prior or (model.num_nodes is None and model.conv is not None)
    if not (can_lift or model.architecture.kind == "pretrained" or model.observation.degradation):
        raise ValueError(
            "This denoiser was trained without a 'degradation', and cannot take one now. Train a "
            "new one with it, or use pyg_glct.denoise."
        )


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
