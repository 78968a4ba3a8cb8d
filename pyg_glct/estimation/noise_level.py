"""The level of the noise, as the readings alone suggest it. Parts are batches on the host."""

import math
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from pyg_glct.estimation import noise_bound
from pyg_glct.estimation.gaps import impute
from pyg_glct.estimation.noise_bound import details_of, noise_floor, roughness, white_like
from pyg_glct.graph.averaging import Average, diffused, neighbour_mean
from pyg_glct.observation.batch import SignalBatch
from pyg_glct.readings.scaling import Scaling

MAX_IMPUTED_NODES = 1500  # up to here the estimate can afford N × N matrices
MIN_STD = 1e-4  # of the readings' spread; an estimate of 0 would leave no filter to solve for
POOLING_ROUNDS = 3  # of averaging the squares, which gives each node its neighbourhood's power
QUANTILE = 0.25  # the share of the nodes that is assumed to lie in smooth places
# White noise is as rough after one pass of differences as after the last. If the readings lose more
# than this factor of their power, then the signal reaches into the finest details too.
MAX_FALL = 1.5


class Estimate(NamedTuple):
    std: Tensor  # [1, C], in the readings' units
    is_sure: bool  # whether the readings have the flat floor of white noise, in every channel


def estimate_level(parts: list[SignalBatch], seed: int, is_gaussian: bool = True) -> Estimate:
    """Each of its estimates errs high where it takes signal for noise, so the lowest is kept.

    Snapshots of one graph, in one part, also tell each node's own baseline from noise.
    """
    parts = [part for part in parts if part.signals.isfinite().any()]
    if not parts:
        raise ValueError("Every reading is NaN, so there is nothing to learn from.")
    channels = (
        [replace(part, signals=part.signals[..., place, None].double()) for part in parts]
        for place in range(parts[0].channels)
    )
    levels, are_sure = zip(*(_of_channel(own, seed, is_gaussian) for own in channels), strict=True)
    return Estimate(torch.tensor([levels], dtype=torch.float64), all(are_sure))


def _of_channel(parts: list[SignalBatch], seed: int, is_gaussian: bool) -> tuple[float, bool]:
    scaling = Scaling.of(torch.cat([part.signals.flatten() for part in parts]))
    parts = [replace(part, signals=scaling.apply(part.signals)) for part in parts]
    if len(parts) == 1 and min(parts[0].signals.shape[:2]) > 1:
        level, is_sure = _of_record(parts[0], seed, is_gaussian)
    else:
        level, is_sure = _of_snapshots(parts, seed), False
        if math.isfinite(level):
            placed = [(_on_nodes(part), torch.ones(1, 1), part.graph) for part in parts]
            power, _ = roughness(placed, seed)
            is_sure = bool(power[0] < MAX_FALL * power[-1])
    if math.isinf(level):
        raise ValueError(
            "The noise level cannot be estimated from so few snapshots, because each reading of "
            "this 'degradation' mixes nodes with both signs. Pass 'noise_std'."
        )
    return max(level, MIN_STD) * scaling.scale, is_sure


def _of_record(part: SignalBatch, seed: int, is_gaussian: bool) -> tuple[float, bool]:
    if (works := noise_bound.working_sensors(part.signals[..., 0])).sum() < 2:
        works = torch.ones_like(works)
    part = replace(part, signals=part.signals.where(works[:, None], torch.nan))
    record = part.signals[part.signals.isfinite().any(dim=1)[:, 0], :, 0]
    floor, has_gaps = noise_floor(record), bool(record[:, works].isnan().any())
    # The change from one snapshot to the next has no baseline.
    changes = replace(part, signals=part.signals.diff(dim=0) / math.sqrt(2))
    level = min(math.sqrt(floor.variance), *(_of_snapshots([p], seed) for p in (part, changes)))
    if has_gaps and part.observation.is_direct and len(works) <= MAX_IMPUTED_NODES:
        # Gaps raise the floor, unless they are filled with likely readings.
        noise_var = record.new_full(works.shape, max(level, MIN_STD) ** 2)
        floor = noise_floor(impute(record, part.graph, noise_var, seed)[:, works])
    # Under heavy tails the smoothest places show too little of the noise, and the floor is truer.
    others = math.inf if floor.is_flat and not is_gaussian else level
    return min(math.sqrt(floor.variance), others), floor.is_flat


def _on_nodes(part: SignalBatch) -> Tensor:
    """Puts each reading on the node that it weighs most. The other nodes get gaps."""
    if (degradation := part.observation.degradation) is None:
        return part.signals
    nodes = torch.as_tensor(degradation.to_scipy().tocsr().argmax(axis=1)).flatten().long()
    nodes = (torch.arange(0, part.graph.num_nodes, degradation.shape[1])[:, None] + nodes).flatten()
    signals = part.signals.new_full((len(part.signals), part.graph.num_nodes, 1), torch.nan)
    signals[:, nodes] = part.signals
    return signals


def _of_snapshots(parts: list[SignalBatch], seed: int) -> float:
    """Their roughness over that of simulated noise, or infinity if that says nothing.

    Only the smoothest places count, so that edges in the signal do not.
    """
    # A reading resembles the signal nearby only if it is a weighted mean of nodes.
    degradation = parts[0].observation.degradation
    is_local = degradation is None or degradation.to_scipy().min() >= 0
    if not is_local or not parts[0].signals.isfinite().any():
        return math.inf
    generator, found, simulated = torch.Generator().manual_seed(seed), [], []
    repeats = math.ceil(
        noise_bound.MIN_DRAWS / sum(len(p.signals) * p.graph.num_nodes for p in parts)
    )
    for part in parts:
        signals = _on_nodes(part) - part.signals.nanmean()
        average = neighbour_mean(part.graph, signals)
        found.append(_local_power(signals, average))
        simulated.append(_local_power(white_like(signals, repeats, generator), average))
    power, reference = (
        torch.stack([row.nanquantile(QUANTILE) for row in torch.cat(powers, dim=1)])
        for powers in (found, simulated)
    )
    return float((power / reference).nan_to_num(0).min().sqrt())


def _local_power(signals: Tensor, average: Average) -> Tensor:
    """[PASSES, readings]. It is NaN where no noise can show: in gaps, and on constant patches."""
    powers, shows_noise = [], None
    for detail in details_of(signals, average):
        if shows_noise is None:
            # An isolated node is its own mean, and saturated readings differ by rounding alone.
            shows_noise = detail.abs() > 100 * torch.finfo(detail.dtype).eps
        pooled = torch.cat([detail.square().nan_to_num(), detail.isfinite()], dim=-1)
        power, weight = diffused(pooled, average, POOLING_ROUNDS).chunk(2, dim=-1)
        powers.append((power / weight).where(shows_noise, torch.nan).flatten())
    return torch.stack(powers)
