"""The level of white noise on any graphs, from how rough the readings are, in linear time."""

import math
from collections.abc import Iterable, Iterator

import torch
from torch import Tensor

from pyg_glct.estimation.noise import MIN_STD
from pyg_glct.graph.averaging import Average, neighbour_mean
from pyg_glct.graph.graph import Graph

# Each pass of "subtract the neighbours' mean" removes more of a smooth signal, but spreads an edge
# in the signal further. So several counts are tried, and the lowest estimate is kept.
PASSES = 4
POOLING_ROUNDS = 3  # of averaging the squares, which gives each node its neighbourhood's power
QUANTILE = 0.25  # the share of the nodes that is assumed to lie in smooth places
MIN_DRAWS = 2**14  # of simulated noise, so that chance moves the estimate by about 1% at most


def local_noise_std(parts: Iterable[tuple[Tensor, Graph]], seed: int) -> float:
    """For standardised snapshots [T, N] on graphs: their roughness over that of simulated noise.

    Only the smoothest places count, so that edges in the signal do not.
    """
    generator, parts = torch.Generator().manual_seed(seed), list(parts)
    repeats = math.ceil(MIN_DRAWS / sum(signals.numel() for signals, _ in parts))
    found, simulated = [], []
    for signals, graph in parts:
        signals, average = signals[..., None], neighbour_mean(graph, signals)
        found.append(_local_power(signals, average))
        simulated.append(_local_power(_white_like(signals, repeats, generator), average))
    power, reference = (
        torch.stack([row.nanquantile(QUANTILE) for row in torch.cat(powers, dim=1)])
        for powers in (found, simulated)
    )
    return max(float((power / reference).nan_to_num(0).min().sqrt()), MIN_STD)


def roughness(parts: Iterable[tuple[Tensor, Tensor, Graph]], seed: int) -> tuple[Tensor, Tensor]:
    """The power of the readings' details, over that of noise alone, after each pass: [PASSES, C].

    Each part has readings [S, n, C], their noise levels and their graph. A signal can only add to
    the roughness of independent noise, so well below 1 there is no such noise. The second result
    says how many independent details each figure is worth.
    """
    generator, parts = torch.Generator().manual_seed(seed), list(parts)
    repeats = math.ceil(MIN_DRAWS / sum(signals[..., 0].numel() for signals, *_ in parts))
    if repeats > 1:  # many channels would make the draws costly, and the check is coarse anyway
        repeats = math.ceil(repeats / math.sqrt(parts[0][0].size(-1)))
    unit = parts[0][1].flatten(0, -2).nanmean(dim=0)
    sums = torch.zeros(3, PASSES, parts[0][0].size(-1), dtype=torch.float64)
    for signals, level, graph in parts:
        centred = ((signals - signals.nanmean(dim=(0, 1))) / unit).float()
        level = (level / unit).float().expand_as(signals).repeat(repeats, 1, 1)
        noise = level * _white_like(centred, repeats, generator)
        average = neighbour_mean(graph, centred)
        details = zip(_details(centred, average), _details(noise, average), strict=True)
        for place, (own, simulated) in enumerate(details):
            power = simulated.square()
            terms = own.square(), power / repeats, power.square() / repeats
            sums[:, place] += torch.stack([term.nansum(dim=(0, 1)) for term in terms])
    found, expected, squares = sums
    return (found / expected).where(expected > 0, math.inf), (expected**2 / squares).nan_to_num(0)


def _white_like(signals: Tensor, repeats: int, generator: torch.Generator) -> Tensor:
    """White noise with the same gaps, several times over."""
    gaps = signals.isnan().repeat(repeats, 1, 1)
    return (
        torch.randn(gaps.shape, generator=generator).to(signals.dtype).masked_fill(gaps, math.nan)
    )


def _details(signals: Tensor, average: Average) -> Iterator[Tensor]:
    """What is left after each pass. It is NaN at a gap, and where no neighbour has a reading."""
    present = signals.isfinite()
    share = 1.0 if present.all() else average(present.to(signals.dtype))
    for _ in range(PASSES):
        signals = signals - average(signals.nan_to_num()) / share
        yield signals


def _local_power(signals: Tensor, average: Average) -> Tensor:
    """[PASSES, readings]. It is NaN where no noise can show: in gaps, and on constant patches."""
    powers, shows_noise = [], None
    for detail in _details(signals, average):
        if shows_noise is None:
            # An isolated node is its own mean, and saturated readings differ by rounding alone.
            shows_noise = detail.abs() > 100 * torch.finfo(detail.dtype).eps
        pooled = torch.cat([detail.square().nan_to_num(), detail.isfinite()], dim=-1)
        for _ in range(POOLING_ROUNDS):
            pooled = (pooled + average(pooled)) / 2
        power, weight = pooled.chunk(2, dim=-1)
        powers.append((power / weight).where(shows_noise, torch.nan).flatten())
    return torch.stack(powers)
