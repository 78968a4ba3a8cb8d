"""The level of white noise on any graphs, from their smoothest places, in time linear in edges."""

import math
from collections.abc import Iterable

import torch
from torch import Tensor

from pyg_glct.estimation.gaps import fill_from_neighbours
from pyg_glct.estimation.noise import MIN_STD
from pyg_glct.graph.averaging import neighbour_mean
from pyg_glct.graph.graph import Graph

# Each pass of "subtract the neighbours' mean" removes more of a smooth signal, but spreads an edge
# in the signal further. So several counts are tried, and the lowest estimate is kept.
PASSES = 4
POOLING_ROUNDS = 3  # of averaging the squares, which gives each node its neighbourhood's power
QUANTILE = 0.25  # the share of the nodes that is assumed to lie in smooth places
MIN_DRAWS = 2**14  # of simulated noise, so that chance moves the estimate by about 1% at most


def local_noise_std(parts: Iterable[tuple[Tensor, Graph]], seed: int) -> float:
    """For standardised snapshots [T, N] on graphs: their roughness over that of simulated noise."""
    power, reference = map(_low_quantile, _powers_beside_noise(parts, 1.0, seed))
    return max(float((power / reference).nan_to_num(0).min().sqrt()), MIN_STD)


def room_for_noise(parts: Iterable[tuple[Tensor, Graph]], level: Tensor, seed: int) -> float:
    """How rough the snapshots are, as a share of what noise of this level, [1] or [N], would be.

    A signal can only add to the roughness of independent noise, so below 1 there is no such noise.
    """
    power, reference = (part.nanmean(dim=1) for part in _powers_beside_noise(parts, level, seed))
    return float((power / reference).nan_to_num(math.inf).min().sqrt())


def _powers_beside_noise(
    parts: Iterable[tuple[Tensor, Graph]], level: Tensor | float, seed: int
) -> tuple[Tensor, Tensor]:
    generator, parts = torch.Generator().manual_seed(seed), list(parts)
    repeats = math.ceil(MIN_DRAWS / sum(signals.numel() for signals, _ in parts))
    found, simulated = [], []
    for signals, graph in parts:
        gaps = signals.isnan()
        noise = torch.randn(repeats * len(signals), graph.num_nodes, generator=generator)
        noise = (level * noise.to(signals.dtype)).masked_fill(gaps.repeat(repeats, 1), torch.nan)
        found.append(_local_power(signals, graph))
        simulated.append(_local_power(noise, graph))
    return torch.cat(found, dim=1), torch.cat(simulated, dim=1)


def _local_power(signals: Tensor, graph: Graph) -> Tensor:
    """[PASSES, readings]. It is NaN where no noise can show: in gaps, and on constant patches."""
    mean = neighbour_mean(graph, signals)
    rough, powers = fill_from_neighbours(signals, graph).T, []
    # An isolated node is its own mean, and saturated readings differ from theirs by rounding alone.
    varies = (rough - mean(rough)).abs() > 100 * torch.finfo(rough.dtype).eps
    shows_noise = varies & signals.T.isfinite()
    for _ in range(PASSES):
        rough = rough - mean(rough)
        power = rough.square()
        for _ in range(POOLING_ROUNDS):
            power = (power + mean(power)) / 2
        powers.append(power.where(shows_noise, torch.nan).flatten())
    return torch.stack(powers)


def _low_quantile(powers: Tensor) -> Tensor:
    return torch.stack([row.nanquantile(QUANTILE) for row in powers])
