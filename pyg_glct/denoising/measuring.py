"""What a sample of the training data says about its targets, its units and its noise."""

from collections.abc import Callable

import torch
from torch import Tensor

from pyg_glct.denoising.calibration import Calibration, per_node
from pyg_glct.denoising.sample import Sample
from pyg_glct.estimation.gaps import fill_channels
from pyg_glct.estimation.local_noise import local_noise_std, room_for_noise
from pyg_glct.estimation.noise import MIN_STD
from pyg_glct.estimation.working_sensors import noise_of_record
from pyg_glct.graph.graph import Graph
from pyg_glct.readings.caller import warn_caller
from pyg_glct.readings.scaling import FEW_SNAPSHOTS, Scaling

MAX_CLASSES = 100  # whole numbers with more distinct values than this are taken for readings
MAX_GRAPHS = 64  # of those that differ, to measure the noise and the filter's strength on
MAX_RECORD_NODES = 1500  # up to here the noise estimate can afford N × N matrices
PROBE_VALUES = 2**17  # readings on which the untrained filter is tried
# If a filter's best strength is 0.5, its full strength does exactly as well as the input. So a
# filter whose best strength is a little above that already helps, and is used in full.
USABLE_STRENGTH = 0.6
MIN_STRENGTH = 1e-6  # at 0 the filter would get no gradient
# From this many readings, chance moves their roughness by about 3%. So a shortfall of 10% is real.
MIN_ROOM_READINGS, MIN_ROOM = 2000, 0.9
DIFFERENT_UNITS = 10  # channels whose deviations differ by this factor hardly share a noise level


def holds_labels(signals: Tensor, targets: Tensor) -> bool:
    """Whether the targets are a few whole numbers, and the signals are not those plus noise."""
    known = signals.isfinite() & targets.isfinite()
    x, y = signals[known].double(), targets[known].double()
    if len(y) < 2 or not torch.equal(y, y.round()) or len(y.unique()) > MAX_CLASSES:
        return False
    # Noise has a mean of 0, and does not grow with the clean value. Half is a generous margin.
    noise, centred = x - y, y - y.mean()
    is_biased = noise.mean().abs() > noise.std() / 2
    return bool(is_biased or (noise * centred).mean().abs() > centred.square().mean() / 2)


def check_targets(sample: Sample) -> Sample:
    """Drops a `y` that is no clean signal, with a warning."""
    if not sample.has_y:
        return sample
    if not sample.has_targets:
        reason = "it has another shape than 'x'"
    elif holds_labels(*(pair := _paired_rows(sample))):
        reason = "it holds class labels"
    else:
        x, y = pair
        spread = (x - x.nanmean(dim=0)).square().nanmean(dim=0)
        # For x = y + noise, the left side is the smaller. The factor allows for chance.
        if ((x - y).square().nanmean(dim=0) > 1.5 * spread).any():
            warn_caller(
                "'y' is taken for the clean 'x', but does not resemble it. Remove 'y' if it is a "
                "label or another quantity."
            )
        return sample
    warn_caller(f"'y' is not used as the clean signal, because {reason}.")
    return sample.without_targets()


def measure_units(sample: Sample, num_nodes: int | None) -> Calibration:
    channels = cleanest_snapshots(sample, num_nodes or 1).unbind(-1)
    return Calibration.of([Scaling.of(c, per_node=num_nodes is not None) for c in channels])


def cleanest_snapshots(sample: Sample, num_nodes: int) -> Tensor:
    """The targets if there are any, and otherwise the signals, as [T, N, C]."""
    signals = (item.signals if item.targets is None else item.targets for item in sample.items)
    return torch.cat([part.reshape(-1, num_nodes, sample.channels) for part in signals])


def check_shared_level(scale: Tensor) -> None:
    if scale.max() > DIFFERENT_UNITS * scale.min():
        warn_caller(
            "'noise_std' is the same for all channels, but their deviations run from "
            f"{scale.min():.3g} to {scale.max():.3g}. If their units differ, give one level for "
            "each channel."
        )


def noise_of_pairs(sample: Sample, scale: Tensor) -> Tensor:
    """[1, C], in standard units."""
    signals, targets = _paired_rows(sample)
    level = (signals - targets).square().nanmean(dim=0).sqrt() / scale
    return level.nan_to_num(1.0).clamp(min=MIN_STD)[None]


def estimate_noise(sample: Sample, seed: int) -> Tensor:
    """[C], in the data's units."""
    stacks, levels = sample.stacks(MAX_GRAPHS), []
    first = stacks[0].signals
    is_record = len(first) >= FEW_SNAPSHOTS and 1 < first.size(1) <= MAX_RECORD_NODES
    for channel in range(sample.channels):
        parts = [(stack.signals[..., channel].double(), stack.graph) for stack in stacks]
        scaling = Scaling.of(torch.cat([signals.flatten() for signals, _ in parts]))
        parts = [(scaling.apply(signals), graph) for signals, graph in parts]
        is_dense = is_record and sample.shared_graph is not None
        level = noise_of_record(*parts[0], seed) if is_dense else local_noise_std(parts, seed)
        levels.append(level * scaling.scale)
    return torch.tensor(levels, dtype=torch.float64)


def measure_room_for_noise(sample: Sample, levels: Tensor, seed: int) -> Tensor:
    """[C], the share of `levels` that the readings can hold, or 1 if they may hold it all."""
    stacks, shares = sample.stacks(MAX_GRAPHS), []
    if sum(stack.signals[..., 0].isfinite().sum() for stack in stacks) < MIN_ROOM_READINGS:
        return torch.ones(sample.channels, dtype=torch.float64)
    for channel, level in enumerate(levels.expand(-1, sample.channels).T):
        parts = [(stack.signals[..., channel].double(), stack.graph) for stack in stacks]
        room = room_for_noise(parts, level, seed)
        shares.append(room if room < MIN_ROOM else 1.0)
    return torch.tensor(shares, dtype=torch.float64)


@torch.no_grad()
def measure_strength(
    linear: Callable[[Tensor, Graph, Tensor | None], Tensor],
    sample: Sample,
    calibration: Calibration,
    adds_noise: bool,
    seed: int,
) -> Tensor:
    """The share [C] of an untrained filter's correction d that leaves the least error.

    That is −E[n · d] / E[d²], where n is the noise. With little noise most of d is lost signal, and
    the full filter would start far above its input's error.
    """
    generator = torch.Generator().manual_seed(seed)
    removed, power = torch.zeros(2, sample.channels, dtype=torch.float64)
    stacks = sample.stacks(MAX_GRAPHS)
    for stack in stacks:
        rows = slice(None, None, max(1, stack.signals.numel() * len(stacks) // PROBE_VALUES))
        given = calibration.to_standard(stack.signals[rows].double())
        draws = torch.randn(2, *given.shape, generator=generator, dtype=given.dtype)
        noise, probe = draws * per_node(calibration.noise, given)
        x = fill_channels(given, stack.graph) + (noise if adds_noise else 0)
        correction = linear(x, stack.graph, stack.basis) - x
        if stack.targets is None:
            probed = linear(x + probe, stack.graph, stack.basis) - (x + probe)
            removed -= (probe * (probed - correction)).sum(dim=(0, 1))
        else:  # real noise need not be white, nor independent of the edges
            noise = given - calibration.to_standard(stack.targets[rows].double())
            correction = correction.where(noise.isfinite(), 0)
            removed -= (noise * correction).nansum(dim=(0, 1))
        power += correction.square().sum(dim=(0, 1))
    best = (removed / power).nan_to_num(1.0).clamp(min=MIN_STRENGTH)
    return best.where(best < USABLE_STRENGTH, 1.0)


def _paired_rows(sample: Sample) -> tuple[Tensor, Tensor]:
    """All signals and their targets, as two of [rows, C]."""
    pairs = [torch.stack([i.signals, i.targets]) for i in sample.items if i.targets is not None]
    signals, targets = torch.cat([pair.flatten(1, 2) for pair in pairs], dim=1).double()
    return signals, targets
