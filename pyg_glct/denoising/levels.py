"""What noisy readings say of their own noise level. Parts are batches on the host."""

import math
from dataclasses import replace
from typing import NamedTuple

import torch
from scipy.special import gammaincinv
from torch import Tensor

from pyg_glct.denoising.batch import SignalBatch
from pyg_glct.estimation.local_noise import local_noise_std, roughness
from pyg_glct.estimation.noise import MIN_STD
from pyg_glct.estimation.working_sensors import floor_of_record, noise_of_record
from pyg_glct.graph.graph import Graph
from pyg_glct.observation.observation import GaussianNoise
from pyg_glct.readings.scaling import FEW_SNAPSHOTS, Scaling

MAX_DENSE_NODES = 1500  # up to here the estimate can afford N × N matrices
# The bounds on the level are themselves a little off on real noise, so this much less is allowed.
BOUND_TOLERANCE = 0.87
FALSE_ALARM = 1e-6  # the chance that noise of the right level looks too smooth, or too loud
# Chance lowers the bound of a record of n readings by no more than this, over the root of n.
FLOOR_CHANCE = 6.0
MAX_FLOOR_CHANNELS = 16  # each costs a singular value decomposition
# White noise is as rough after one pass of differences as after the last. If the readings lose more
# than this factor of their power, then the signal reaches into the finest details too.
MAX_FALL = 1.5


class Estimate(NamedTuple):
    std: Tensor  # [1, C], in the readings' units
    is_sure: bool  # whether the readings have the flat floor of white noise, in every channel


def estimate_level(parts: list[SignalBatch], seed: int) -> Estimate:
    """Snapshots of one graph, in one part, also tell each node's own baseline from noise."""
    parts = [part for part in parts if part.signals.isfinite().any()]
    if not parts:
        raise ValueError("Every reading is NaN, so there is nothing to learn from.")
    found = [_of_channel([_channel(p, c) for p in parts], seed) for c in range(parts[0].channels)]
    levels, are_sure = zip(*found, strict=True)
    return Estimate(torch.tensor([levels], dtype=torch.float64), all(are_sure))


def noise_upper_bound(parts: list[SignalBatch], seed: int) -> tuple[Tensor, Tensor]:
    """The most noise that the readings can hold, as a share [C] of what their observation states.

    Whatever predicts a reading from the others bounds the noise: its neighbours can, and so can the
    other columns of a record. The second result is the share that chance alone would not go below.
    """
    first = parts[0]
    bound = torch.full((first.channels,), math.inf, dtype=torch.float64)
    least = torch.zeros_like(bound)
    if (degradation := first.observation.degradation) is None or len(set(degradation.shape)) == 1:
        # Noise is independent between any readings, so a square G can borrow the nodes' graph.
        levels = [
            (_fluctuations(p), p.observation.level(p.signals, p.graph), p.graph) for p in parts
        ]
        power, count = roughness(levels, seed)
        by_chance = power_by_chance(count, FALSE_ALARM)
        clearest = (power / by_chance).argmin(dim=0, keepdim=True)
        bound, least = (values.gather(0, clearest)[0].sqrt() for values in (power, by_chance))
    is_steady = isinstance(first.observation.noise, GaussianNoise)
    if len(parts) == 1 and is_steady and first.channels <= MAX_FLOOR_CHANNELS:
        whitened = first.signals.double() / first.observation.level(first.signals, first.graph)
        of_record = bound.new_tensor(
            [floor_of_record(c).variance for c in whitened.unbind(-1)]
        ).sqrt()
        by_chance = 1 - FLOOR_CHANCE / whitened.isfinite().sum(dim=(0, 1)).sqrt()
        is_clearer = (of_record * least < bound * by_chance) & (by_chance > 0)
        bound, least = of_record.where(is_clearer, bound), by_chance.where(is_clearer, least)
    return bound, BOUND_TOLERANCE * least


def power_by_chance(count: Tensor, quantile: float) -> Tensor:
    """That quantile of the mean square of so many standard normal values."""
    half = count.clamp(min=1).double() / 2
    return torch.from_numpy(gammaincinv(half.numpy(), quantile)) / half


def _fluctuations(part: SignalBatch) -> Tensor:
    """Without each node's own baseline, which would pass for roughness, if it can be known."""
    count = part.signals.isfinite().sum(dim=0)
    if len(part.signals) < FEW_SNAPSHOTS:
        return part.signals
    # A mean takes one reading's worth of the noise with it.
    return (part.signals - part.signals.nanmean(dim=0)) * (count / (count - 1)).sqrt()


def _channel(part: SignalBatch, place: int) -> SignalBatch:
    return replace(part, signals=part.signals[..., place, None])


def _of_channel(parts: list[SignalBatch], seed: int) -> tuple[float, bool]:
    scaling = Scaling.of(torch.cat([part.signals.flatten() for part in parts]))
    record = scaling.apply(parts[0].signals[..., 0].double()) if len(parts) == 1 else None
    is_record = record is not None and min(record.shape) > 1
    is_direct = parts[0].observation.degradation is None
    if record is not None and is_record and is_direct and record.size(1) <= MAX_DENSE_NODES:
        level, floor = noise_of_record(record, parts[0].graph, seed)
        return level * scaling.scale, floor.is_flat

    level, is_sure = math.inf, False
    if record is not None and is_record:
        floor = floor_of_record(record)
        level, is_sure = math.sqrt(floor.variance), floor.is_flat
    if placed := [_on_nodes(part) for part in parts if _is_local(part)]:
        snapshots = [(signals / scaling.scale, graph) for signals, graph in map(_centred, placed)]
        level = min(level, local_noise_std(snapshots, seed))
        if is_record:  # the change from one snapshot to the next has no baseline
            [(signals, graph)] = snapshots
            if (changes := signals.diff(dim=0) / math.sqrt(2)).isfinite().any():
                level = min(level, local_noise_std([(changes, graph)], seed))
        else:
            unit = torch.ones(1, 1, dtype=torch.float64)
            power, _ = roughness([(s[..., None], unit, graph) for s, graph in snapshots], seed)
            is_sure = bool(power[0] < MAX_FALL * power[-1])
    if math.isinf(level):
        raise ValueError(
            "The noise level cannot be estimated from so few snapshots, because each reading of "
            "this 'degradation' mixes nodes with both signs. Pass 'noise_std'."
        )
    return max(level, MIN_STD) * scaling.scale, is_sure


def _centred(part: SignalBatch) -> tuple[Tensor, Graph]:
    signals = part.signals[..., 0].double()
    return signals - signals.nanmean(), part.graph


def _is_local(part: SignalBatch) -> bool:
    """Whether each reading is a weighted mean of nodes, and so resembles the signal there."""
    degradation = part.observation.degradation
    return degradation is None or degradation.to_scipy().min() >= 0


def _on_nodes(part: SignalBatch) -> SignalBatch:
    """Puts each reading on the node that it weighs most. The other nodes get gaps."""
    if (degradation := part.observation.degradation) is None:
        return part
    nodes = torch.as_tensor(degradation.to_scipy().tocsr().argmax(axis=1)).flatten().long()
    nodes = (torch.arange(0, part.graph.num_nodes, degradation.shape[1])[:, None] + nodes).flatten()
    signals = part.signals.new_full((len(part.signals), part.graph.num_nodes, 1), torch.nan)
    signals[:, nodes] = part.signals
    return replace(part, signals=signals)
