"""The kinds of noise n in y = Gx + n. Readings are [S, M, C], and NaN is a gap."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Self

import numpy as np
import torch
from torch import Tensor

from pyg_glct.graph.checks import check_choice
from pyg_glct.graph.devices import HOST
from pyg_glct.observation.broadcasting import per_node
from pyg_glct.observation.draws import Draws

# Where no count is seen nearby, the rate is still taken to be this much, and not exactly 0.
MIN_RATE = 0.1


@dataclass(frozen=True)
class GaussianNoise:
    """Independent noise whose level does not depend on the signal."""

    name: ClassVar[str] = "gaussian"
    std: Tensor  # [1 or M, 1 or C], in float64 on the host

    def level(self, readings: Tensor, expected: Callable[[], Tensor]) -> Tensor:
        """The deviation of each reading. `expected` gives a rough estimate of Gx, if needed."""
        return per_node(self.std, readings)

    def add(self, exact: Tensor, draws: Draws) -> Tensor:
        return exact + per_node(self.std, exact) * draws.normal(exact)

    def scaled(self, factor: float) -> Self:
        """The same kind of noise, with this many times the deviation."""
        return replace(self, std=factor * self.std)


@dataclass(frozen=True)
class PoissonNoise:
    """Each reading is a count, whose variance equals its mean."""

    name: ClassVar[str] = "poisson"
    std: Tensor  # the deviation at the mean rate, which is all that a linear filter can use
    count: float = 1.0  # what one event adds to a reading

    def level(self, readings: Tensor, expected: Callable[[], Tensor]) -> Tensor:
        return (self.count * expected().clamp(min=MIN_RATE)).sqrt()

    def add(self, exact: Tensor, draws: Draws) -> Tensor:
        if (exact < 0).any():
            raise ValueError(
                "With noise='poisson' the clean signals are mean counts, but some are negative. "
                "Pass rates of 0 or more, or use noise='gaussian'."
            )
        counts = draws(lambda rng, rate: rng.poisson(np.nan_to_num(rate)), exact / self.count)
        return torch.where(exact.isnan(), exact, self.count * counts)

    def scaled(self, factor: float) -> Self:
        return replace(self, std=factor * self.std, count=factor**2 * self.count)


Noise = GaussianNoise | PoissonNoise
# Where the noise is known from: the caller, the pairs, or noisy readings that came with no targets.
NoiseOrigin = Literal["stated", "pairs", "readings"]
NOISES: dict[str, type[Noise]] = {"gaussian": GaussianNoise, "poisson": PoissonNoise}


def read_noise(name: str, std: Tensor | None, has_level: bool) -> Noise | None:
    """The noise that the arguments state. `has_level` is whether they give any level."""
    check_choice("noise", name, NOISES)
    if name == "gaussian":
        return None if std is None else GaussianNoise(std)
    if has_level:
        raise ValueError("Poisson counts set their own level. Drop 'noise_std' and 'noise_range'.")
    return PoissonNoise(torch.ones(1, 1, dtype=torch.float64, device=HOST))


def holds_counts(readings: Tensor) -> bool:
    present = readings[readings.isfinite()]
    return bool(((present >= 0) & (present == present.round())).all())


def check_counts(readings: Tensor) -> None:
    if not holds_counts(readings):
        raise ValueError(
            "With noise='poisson' the readings must be counts: whole numbers of 0 or more, with "
            "NaN for a gap. Undo any scaling, or use noise='gaussian' with a 'noise_std'."
        )
