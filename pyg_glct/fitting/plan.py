"""Resolves the loss and the noise of a fit, once, from the caller's settings and the data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from pyg_glct.denoising.edges_from_readings import EDGES_FOLLOW_READINGS, edges_follow_readings
from pyg_glct.denoising.harm import LEVEL_TOLERANCE, Expectations, too_smooth, warn_of_harm
from pyg_glct.denoising.losses import Loss, Supervised, choose_loss
from pyg_glct.denoising.reading import check_readings_count
from pyg_glct.estimation.noise_bound import noise_upper_bound
from pyg_glct.estimation.noise_level import MIN_STD, estimate_level
from pyg_glct.fitting.sample import Sample
from pyg_glct.fitting.targets import check_targets
from pyg_glct.observation.batch import SignalBatch
from pyg_glct.observation.degradation import Degradation
from pyg_glct.observation.observation import (
    MIN_RATE,
    GaussianNoise,
    Noise,
    NoiseOrigin,
    Observation,
    PoissonNoise,
    check_counts,
    holds_counts,
)
from pyg_glct.readings.caller import warn_caller
from pyg_glct.readings.names import listed
from pyg_glct.readings.scaling import FEW_SNAPSHOTS

# Whole numbers are taken for Poisson counts if their noise is within this factor of a count's.
COUNT_TOLERANCE = 1.35
# Pairs show white Gaussian noise if its fourth moment is below this. Gaussian noise has 3, and
# levels that vary by snapshot or by node raise it.
MAX_KURTOSIS = 3.5
MAX_RANK_NODES = 4000  # up to here, the rank of G can be found by a dense decomposition
WEAK_GAIN = 0.05  # G nearly hides a direction that it scales by less than this share of the most
ROUGH_SIGNAL = (
    "A rough signal cannot be told from noise here, and would be smoothed away. Pass 'noise_std' "
    "if you know it."
)


@dataclass(frozen=True)
class Settings:
    """What the caller has said."""

    loss: str = "mse"
    noise: str = "gaussian"
    noise_std: Tensor | None = None  # as a table [1 or M, 1 or C]
    noise_range: Sequence[float] | None = None
    seed: int = 0
    standardize: bool = True


@dataclass(frozen=True)
class Plan:
    loss: Loss
    observation: Observation  # of the training data; with a range of levels, the lowest
    origin: NoiseOrigin
    uses_targets: bool
    expectations: Expectations

    @property
    def has_range(self) -> bool:
        return isinstance(self.loss, Supervised) and self.loss.noise_range is not None

    @property
    def sees_readings_only(self) -> bool:
        """Whether it trains under a G, and has no clean signal to show what that hides."""
        return not self.observation.is_direct and not self.loss.needs_clean

    def view(self, sample: Sample) -> Sample:
        """The sample as this plan trains on it."""
        sample = sample if self.uses_targets else sample.without_targets()
        return sample.map(lambda item: replace(item, observation=self.observation))


def make_plan(settings: Settings, sample: Sample, has_network: bool, is_fixed: bool) -> Plan:
    """For a Trainer's data. Snapshots without targets are noisy if nothing says otherwise."""
    needs_clean = settings.loss in ("mse", "l1")
    sample = check_targets(sample) if needs_clean else sample.without_targets()
    if sample.has_targets:
        return _for_pairs(settings, sample)
    noise = _stated_noise(settings, sample, is_fixed)
    is_inferred = noise is None or (needs_clean and _are_noisy_counts(sample, noise))
    name = "sure" if is_inferred and needs_clean else settings.loss
    for item in sample.items:
        check_readings_count(item, are_clean=name in ("mse", "l1"))
    if noise is None and name == "masked":
        noise = _estimated_noise(sample, settings.seed, is_gaussian=False)
    elif noise is None:
        noise = _inferred_noise(sample, settings.seed, is_fixed)
    elif name in ("sure", "masked"):
        noise = _limited_noise(noise, sample, settings.seed)
    loss = choose_loss(name, noise, has_network, settings.noise_range)
    is_loose = name == "masked" or (is_inferred and isinstance(noise, GaussianNoise))
    return _without_targets(loss, noise, sample, is_fixed, is_inferred, is_loose)


def plan_for_record(settings: Settings, sample: Sample, is_fixed: bool) -> Plan:
    """For snapshots of which the caller has said whether they are clean."""
    noise = stated = _stated_noise(settings, sample, is_fixed)
    if noise is None:
        noise = _estimated_noise(sample, settings.seed)
    elif settings.loss == "sure":
        noise = _limited_noise(noise, sample, settings.seed)
    loss = choose_loss(settings.loss, noise, has_network=True)
    return _without_targets(loss, noise, sample, is_fixed, noise is not stated, stated is None)


def _without_targets(
    loss: Loss, noise: Noise, sample: Sample, is_fixed: bool, is_inferred: bool, is_loose: bool
) -> Plan:
    if not loss.needs_clean and sample.degradation is not None:
        _check_what_is_hidden(sample.degradation, is_fixed)
    elif not loss.needs_clean and edges_follow_readings(sample.whole_snapshots(noise)):
        warn_of_harm(EDGES_FOLLOW_READINGS)
    expectations = Expectations(True, level_tolerance=LEVEL_TOLERANCE if is_loose else 1.0)
    origin: NoiseOrigin = "readings" if is_inferred else "stated"
    return Plan(loss, Observation(noise, sample.degradation), origin, False, expectations)


def _for_pairs(settings: Settings, sample: Sample) -> Plan:
    if settings.noise_range is not None:
        raise ValueError(
            "With 'noise_range' the denoiser adds its own noise to clean snapshots, but these data "
            "are pairs. Pass the clean signals alone, or drop 'noise_range'."
        )
    for item in sample.items:
        check_readings_count(item)
    readings, exact = sample.paired_readings()
    power, loss = (readings - exact).square(), choose_loss(settings.loss, None, has_network=True)
    spread = (exact - exact.nanmean(dim=0)).square().nanmean(dim=0).sqrt().nan_to_num(1.0)
    std = power.nanmean(dim=0).sqrt().nan_to_num(0).maximum(MIN_STD * spread.where(spread > 0, 1))
    std = std.where(power.isfinite().any(dim=0), spread)[None]
    if settings.noise == "poisson":
        observation = Observation(PoissonNoise(std), sample.degradation)
        return Plan(loss, observation, "pairs", True, Expectations(needs_independent_edges=True))
    # Levels for each node are kept as they were stated, since the pairs give one for each channel.
    stated = settings.noise_std
    noise = GaussianNoise(std if stated is None or len(stated) == 1 else stated)
    bound, least = _bound(sample, noise, settings.seed)
    is_white = (bound >= least).all() and _is_white(sample, noise, settings.seed)
    is_even = (power.square().nanmean(dim=0) < MAX_KURTOSIS * std**4).all() or len(noise.std) > 1
    expectations = Expectations(
        not edges_follow_readings(sample.whole_snapshots(noise), if_unclear=True),
        min_roughness=1.0 if is_white else min(1.0, float(bound.min())),
        level_tolerance=1.0 if is_white and is_even else LEVEL_TOLERANCE,
    )
    origin: NoiseOrigin = "pairs" if stated is None else "stated"
    return Plan(loss, Observation(noise, sample.degradation), origin, True, expectations)


def _stated_noise(settings: Settings, sample: Sample, is_fixed: bool) -> Noise | None:
    if settings.noise == "poisson":
        return _counting_noise(sample, is_fixed, settings.loss in ("mse", "l1"))
    if settings.noise_range is not None:
        return GaussianNoise(torch.tensor([[settings.noise_range[0]]], dtype=torch.float64))
    return None if settings.noise_std is None else GaussianNoise(settings.noise_std)


def _limited_noise(noise: Noise, sample: Sample, seed: int) -> Noise:
    """Told of more noise than there is, a loss on the readings alone rewards doing harm."""
    if isinstance(noise, PoissonNoise):
        for item in sample.items:
            check_counts(item.signals)
    bound, least = _bound(sample, noise, seed)
    if not (is_smooth := bound < least).any():
        return noise
    message = too_smooth(float(bound[is_smooth].min()))
    if isinstance(noise, PoissonNoise):
        warn_of_harm(f"These counts are steadier than Poisson counts. {message}")
        return noise
    if edges_follow_readings(sample.whole_snapshots(noise)):
        return noise  # such edges make any noise look smooth, and get a warning of their own
    warn_of_harm(f"{message} For now, the level is lowered to that share.")
    return GaussianNoise(noise.std * bound.where(is_smooth, 1.0).clamp(min=MIN_STD))


def _check_what_is_hidden(degradation: Degradation, is_fixed: bool) -> None:
    """On fixed nodes, the prior keeps a correction out of the directions that G only weakens."""
    count, size = degradation.shape
    is_hidden = count < size or not is_fixed
    if count >= size and size <= MAX_RANK_NODES:
        gains = torch.linalg.svdvals(degradation.matrix.to_dense().double())
        least = size * torch.finfo(torch.float32).eps / 100 if is_fixed else WEAK_GAIN
        is_hidden = bool(gains[-1] < least * gains[0])
    if is_hidden:
        warn_of_harm(
            "'degradation' hides part of the signal, which the readings alone can neither teach "
            "nor score. That part is only guessed from the graph. Train on clean signals or on "
            "pairs, or use pyg_glct.denoise, which is pretrained."
        )


def _is_white(sample: Sample, noise: Noise, seed: int) -> bool:
    def noise_alone(item: SignalBatch) -> SignalBatch:
        assert item.targets is not None
        exact = item.observation.degrade(item.targets.to(item.signals))
        return replace(item, signals=item.signals - exact)

    bound, least = _bound(replace(sample, whole=None).map(noise_alone), noise, seed)
    return bool((bound >= least).all())


def _estimated_noise(sample: Sample, seed: int, is_gaussian: bool = True) -> Noise:
    std, is_sure = estimate_level(sample.whole_snapshots(None), seed, is_gaussian)
    if not is_sure:
        warn_of_harm(f"The readings are taken for {_with_level(std)}. {ROUGH_SIGNAL}")
    return GaussianNoise(std)


def _inferred_noise(sample: Sample, seed: int, is_fixed: bool) -> Noise:
    """For data of which nothing is stated, not even that they are noisy."""
    std, is_sure = estimate_level(sample.whole_snapshots(None), seed)
    noise: Noise = GaussianNoise(std)
    taken = _with_level(std)
    if all(holds_counts(item.signals) for item in sample.items):
        counting = _counting_noise(sample, is_fixed, may_be_clean=False)
        if (_bound(sample, counting, seed)[0].log().abs() < math.log(COUNT_TOLERANCE)).all():
            noise, taken, is_sure = counting, "Poisson counts", True
    advice = "Pass 'noise_std' or 'noise' if you know it, or if the data are clean."
    (warn_caller if is_sure else warn_of_harm)(
        "The data have no clean targets and no 'noise_std' was given, so they are taken for "
        f"{taken}, and the loss is 'sure'. {advice if is_sure else ROUGH_SIGNAL}"
    )
    return noise


def _with_level(std: Tensor) -> str:
    return f"noisy, with an estimated noise_std of {listed(std[0], show='{:.4g}'.format)}"


def _counting_noise(sample: Sample, is_fixed: bool, may_be_clean: bool) -> PoissonNoise:
    """Each sensor has a mean rate of its own, if there are enough snapshots of it."""
    degradation = sample.degradation
    if degradation is not None and degradation.to_scipy().min() < 0:
        raise ValueError(
            "Counts need a 'degradation' with no negative entry. Use noise='gaussian'."
        )
    parts = [item.signals.double() for item in sample.items]
    if may_be_clean and degradation is not None and parts[0].size(1) == degradation.shape[1]:
        parts = [degradation(part.nan_to_num()) for part in parts]
    rate = torch.cat([part.flatten(0, 1) for part in parts]).nanmean(dim=0, keepdim=True)
    if is_fixed and sample.num_snapshots >= FEW_SNAPSHOTS:
        own = torch.cat(parts).nanmean(dim=0)
        rate = own.where(own.isfinite(), rate)
    return PoissonNoise(rate.nan_to_num().clamp(min=MIN_RATE).sqrt())


def _are_noisy_counts(sample: Sample, noise: Noise) -> bool:
    """Clean rates can be whole numbers too, but are then smoother than counts."""
    if isinstance(noise, GaussianNoise) or not all(holds_counts(i.signals) for i in sample.items):
        return False
    degradation = sample.degradation
    if degradation is not None and len(set(degradation.shape)) == 2:
        return sample.items[0].signals.size(1) == degradation.shape[0]
    bound, least = _bound(sample, noise, 0)
    return bool((bound >= least).all())


def _bound(sample: Sample, noise: Noise, seed: int) -> tuple[Tensor, Tensor]:
    return noise_upper_bound(sample.whole_snapshots(noise), seed)
