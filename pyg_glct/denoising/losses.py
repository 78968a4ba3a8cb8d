"""Estimates of a model's error, with and without the clean signal. Any model takes any loss.

Each loss makes trials: readings to give the model, and a target to score it against. Without a
clean signal, the target is a noisy reading whose noise is independent of what the model was given.
Its own noise then adds a known amount to the error, which is taken off.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np
import torch
from torch import Tensor

from pyg_glct.denoising.completion import complete_by_smoothness
from pyg_glct.denoising.errors import Errors
from pyg_glct.denoising.wrappers import BLIND_FOLDS, Model
from pyg_glct.observation.batch import SignalBatch
from pyg_glct.observation.draws import Draws
from pyg_glct.observation.observation import GaussianNoise, Noise, Observation, PoissonNoise, like

LOSSES = ("mse", "l1", "sure", "masked")
# The added noise, in units of the readings' own. With a narrow probe, a network can learn the
# lattice of rounded readings, on which it then has no slope. A linear filter cannot.
WIDE_PROBE, NARROW_PROBE = 0.5, 0.1
KEPT_COUNTS = 0.8  # the share of the events that the model sees
# Where readings have gaps, this share more is hidden and scored, or nothing would teach the fills.
PRACTICE_GAPS = 0.1
# Under a range of levels, the snapshots of a batch are shared among this many. With one level in
# each step, the weights swing from level to level, and the lowest had a fifth more error.
LEVELS_PER_STEP = 3
WITHOUT_NOISE = Observation(GaussianNoise(torch.full((1, 1), 1e-30, device="cpu")))


class Trial(NamedTuple):
    batch: SignalBatch  # what the model is given
    target: Tensor  # NaN where it is not scored
    floor: Tensor | float = 0.0  # what the target's own noise adds to a squared error


class Score(NamedTuple):
    loss: Tensor  # [C], what training lowers; in units of the noise, so that channels count alike
    errors: Errors


class Loss(ABC):
    power: int = 2  # of the error that it measures
    needs_clean: ClassVar[bool] = False
    repeats: ClassVar[int] = 1  # how many of its trials score each reading

    @abstractmethod
    def trials(self, batch: SignalBatch, draws: Draws) -> list[Trial]: ...

    def for_scoring(self) -> "Loss":
        """The variant that best measures a model, where no gradient is taken."""
        return self

    def value(self, model: Model, trials: list[Trial]) -> Tensor:
        """The loss alone, as [C]."""
        losses = [self._loss(t, self._error(t, model(*t.batch.inputs))) for t in trials]
        return torch.stack(losses).mean(dim=0)

    def score(self, model: Model, trials: list[Trial], baseline: Model | None = None) -> Score:
        """The errors compare the model with `baseline`, or else with the readings it was given."""
        losses, sums = [], []
        for trial in trials:
            error = self._error(trial, model(*trial.batch.inputs))
            losses.append(self._loss(trial, error))
            with torch.no_grad():
                start, before = self._before(trial, baseline)
                after, change = error.square() - self._floor(trial), (error - start).square()
                parts = torch.stack([torch.ones_like(error), before, after, change])
                sums.append(parts.where(_scored(trial) & start.isfinite(), 0).sum(dim=(1, 2)))
        errors = Errors(torch.stack(sums).sum(dim=0).cpu().double(), not self.needs_clean)
        return Score(torch.stack(losses).mean(dim=0), errors.repeated(self.repeats))

    def unit(self, batch: SignalBatch) -> Tensor:
        """[1] or [C], the size of the noise where the error is measured."""
        std = batch.observation.std
        std = batch.observation.level_on_nodes(std) if self.needs_clean else std
        return std.square().mean(dim=0).sqrt()

    def _error(self, trial: Trial, signals: Tensor) -> Tensor:
        """In units of the noise. A loss on the readings can score only what G shows of a signal."""
        seen = signals if self.needs_clean else trial.batch.observation.degrade(signals)
        return ((seen - trial.target) / like(self.unit(trial.batch), seen)).where(_scored(trial), 0)

    def _floor(self, trial: Trial) -> Tensor:
        return trial.floor / like(self.unit(trial.batch), trial.target) ** 2

    def _loss(self, trial: Trial, error: Tensor) -> Tensor:
        terms = error.abs() if self.power == 1 else error.square() - self._floor(trial)
        scored = _scored(trial)
        return terms.where(scored, 0).sum(dim=(0, 1)) / scored.sum(dim=(0, 1)).clamp(min=1)

    def _before(self, trial: Trial, baseline: Model | None) -> tuple[Tensor, Tensor]:
        """How far the baseline is from the target, and the estimate of its squared error."""
        batch = trial.batch
        start = self._error(trial, batch.signals if baseline is None else baseline(*batch.inputs))
        return start, start.square() - self._floor(trial)


@dataclass(frozen=True)
class Supervised(Loss):
    """From pairs, or from clean signals to which it applies G and fresh noise."""

    needs_clean: ClassVar[bool] = True
    power: int = 2
    noise_range: Sequence[float] | None = None

    def trials(self, batch: SignalBatch, draws: Draws) -> list[Trial]:
        if batch.targets is not None:
            return [Trial(batch, batch.targets.to(batch.signals.dtype))]
        if self.noise_range is None:
            return [self._observed(batch, draws)]
        trials, count = [], min(LEVELS_PER_STEP, len(batch.signals))
        for group in range(count):
            part = batch.rows(slice(group, None, count))
            part = part.with_noise(self._noise_of(draws, group / count))
            trials.append(self._observed(part, draws.of_group(group, count)))
        return trials

    def _observed(self, batch: SignalBatch, draws: Draws) -> Trial:
        clean, filled, observation = batch.signals, batch.signals, batch.observation
        if not observation.is_direct:  # a gap would spread to every reading
            filled = complete_by_smoothness(clean, batch.graph, WITHOUT_NOISE).readings
        readings = observation.known_noise.add(observation.degrade(filled), draws)
        return Trial(replace(batch, signals=readings), clean)

    def _noise_of(self, draws: Draws, shift: float) -> GaussianNoise:
        """Steps of the golden ratio cover the range evenly, even in a few batches."""
        assert self.noise_range is not None
        (low, high), (*_, epoch, step) = self.noise_range, draws.key
        place = (0.5 + shift + step * (math.sqrt(5) - 1) / 2 + epoch * math.sqrt(2)) % 1
        return GaussianNoise(torch.tensor([[low * (high / low) ** place]], dtype=torch.float64))


@dataclass(frozen=True)
class Recorrupted(Loss):
    """Stein's unbiased risk estimate with a wide probe: from y + αn it predicts y − n/α.

    See Pang et al. (2021), "Recorrupted-to-Recorrupted". Each n is used with both signs, which
    cancels the noise that the target would otherwise add to the gradient.
    """

    repeats: ClassVar[int] = 2
    probe: float = WIDE_PROBE

    def for_scoring(self) -> Loss:
        """A wide probe would report the gain on noisier readings, which is higher."""
        return Recorrupted(NARROW_PROBE)

    def trials(self, batch: SignalBatch, draws: Draws) -> list[Trial]:
        readings, observation, level = batch.signals, batch.observation, batch.level
        noise, given = level * draws.normal(readings), _with_practice_gaps(readings, draws)
        noisier = batch.with_noise(observation.known_noise.scaled(math.hypot(1, self.probe)))
        floor = level.square() + (noise / self.probe).square()
        pairs = [(given + self.probe * n, readings - n / self.probe) for n in (noise, -noise)]
        return [Trial(replace(noisier, signals=y), target, floor) for y, target in pairs]


@dataclass(frozen=True)
class Thinned(Loss):
    """Splits each count at random. The parts are independent, so one can predict the other."""

    def trials(self, batch: SignalBatch, draws: Draws) -> list[Trial]:
        counts = batch.signals
        kept = draws(lambda rng, n: rng.binomial(np.nan_to_num(n).astype(int), KEPT_COUNTS), counts)
        given = (kept / KEPT_COUNTS).where(_with_practice_gaps(counts, draws).isfinite(), torch.nan)
        target = (counts - kept) / (1 - KEPT_COUNTS)
        noisier = batch.with_noise(batch.observation.known_noise.scaled(KEPT_COUNTS**-0.5))
        floor = counts + (target - counts).square()  # a count is an estimate of its own variance
        return [Trial(replace(noisier, signals=given), target, floor)]


@dataclass(frozen=True)
class Masked(Loss):
    """Hides some readings, and scores only those. It holds for any independent noise.

    The level changes only the figures that it reports, and not its gradient.
    """

    complete: bool = False  # whether to hide each reading in turn, for a steadier figure

    def trials(self, batch: SignalBatch, draws: Draws) -> list[Trial]:
        readings = batch.signals
        folds = draws(lambda rng, y: rng.integers(BLIND_FOLDS, size=y.shape), readings[..., :1])
        floor = readings if batch.observation.is_counted else batch.level.square()
        return [
            Trial(
                replace(batch, signals=readings.masked_fill(folds == fold, torch.nan)),
                readings.where(folds == fold, torch.nan),
                floor,
            )
            for fold in range(BLIND_FOLDS if self.complete else 1)
        ]

    def _before(self, trial: Trial, baseline: Model | None) -> tuple[Tensor, Tensor]:
        """The baseline is the hidden reading itself, whose error is the noise."""
        return torch.zeros_like(trial.target), self._floor(trial).expand_as(trial.target)


def choose_loss(
    name: str, noise: Noise | None, has_network: bool, noise_range: Sequence[float] | None = None
) -> Loss:
    if name == "masked":
        return Masked()
    if name != "sure":
        return Supervised(1 if name == "l1" else 2, noise_range)
    if isinstance(noise, PoissonNoise):
        return Thinned()
    return Recorrupted(WIDE_PROBE if has_network else NARROW_PROBE)


def _scored(trial: Trial) -> Tensor:
    known, nodes = trial.target.isfinite(), trial.batch.scored
    return known & nodes if nodes is not None and len(nodes) == known.size(1) else known


def _with_practice_gaps(readings: Tensor, draws: Draws) -> Tensor:
    if not readings.isnan().any():
        return readings
    chances = draws(lambda rng, part: rng.random(part.shape), readings[..., :1])
    return readings.masked_fill(chances < PRACTICE_GAPS, torch.nan)
