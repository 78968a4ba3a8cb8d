"""The principal components of channels that move together, such as a photograph's colours."""

from dataclasses import dataclass

import torch
from torch import Tensor

from pyg_glct.denoising.estimate import Estimate
from pyg_glct.denoising.wrappers import Estimator
from pyg_glct.graph.devices import has_float64, precise
from pyg_glct.graph.graph import Graph, PerGraph
from pyg_glct.observation.observation import GaussianNoise, Observation, like

# Channels are taken in blocks, which keeps the time linear in their number. A block needs many more
# readings than channels, or its components would follow the noise.
MAX_BLOCK, READINGS_PER_CHANNEL = 128, 8
# Components pay where the channels' correlations fill less than this share of their directions.
# Otherwise mixing would only blur what is plain in each channel, such as a floor or a label.
MAX_RANK_SHARE = 0.7
# The noise of the components is taken to be independent. That holds if each level is the product
# of one for the reading and one for the channel, and it may be off by this much in the logarithm.
MAX_UNEVENNESS = 0.3


@dataclass(frozen=True)
class _Block:
    """Some channels of one graph. Each tensor has the leading axes of the readings."""

    rows: Tensor | slice
    nodes: Tensor | slice
    channels: slice
    is_mixed: Tensor  # [*, 1, 1]; other snapshots keep their channels
    level: Tensor  # [*, 1, c], the noise of each channel
    axes: Tensor  # [*, c, c], with a column for each component
    excess: Tensor  # [*, 1, c], see `_excess_noise`


@dataclass(frozen=True)
class PrincipalComponents(Estimator):
    """Restores channels that move together as components, most of which are little but noise.

    Each snapshot and each graph has its own. A gradient treats their axes as fixed.
    """

    model: Estimator

    def estimate(
        self,
        readings: Tensor,
        graph: Graph,
        observation: Observation,
        filled: Tensor | None = None,
    ) -> Estimate:
        """Components need whole nodes. They take what a node lacks from `filled`.

        Where direct readings are not mixed, that is also the result in their gaps.
        """
        given = precise(readings if filled is None else filled)  # so that an offset costs no digits
        noise = observation.level(given, graph).expand_as(given)
        if not (blocks := _find_blocks(given, noise, graph, observation)) and filled is None:
            return self.model.estimate(readings, graph, observation)
        mixed, mixed_noise = precise(readings).clone(), noise.clone()
        for block in blocks:
            place = ..., block.rows, block.channels
            is_used = block.is_mixed & ~given[place].isnan()
            components = (given[place].nan_to_num() / block.level) @ block.axes
            power = (noise[place].where(is_used, block.level) / block.level).square()
            levels = (power @ block.axes.square()).sqrt() * block.excess
            mixed[place] = components.where(is_used, mixed[place])
            mixed_noise[place] = levels.where(is_used, noise[place])

        as_mixed = Observation(GaussianNoise(mixed_noise), observation.degradation)
        components, own_error = found = self.model.estimate(mixed, graph, as_mixed)
        restored, error = found.map(torch.clone)
        if filled is not None and observation.is_direct:
            restored = given.where(readings.isnan() & given.isfinite(), restored)
        for block in blocks:
            place = ..., block.nodes, block.channels
            mean = components[place].mean(dim=-2, keepdim=True)
            shrunk = mean + (components[place] - mean) / block.excess
            channels = shrunk @ block.axes.mT * block.level
            restored[place] = channels.where(block.is_mixed, components[place])
            if error is not None and own_error is not None:
                power = own_error[place].square() @ block.axes.mT.square()
                error[place] = (power.sqrt() * block.level).where(block.is_mixed, own_error[place])
        return Estimate(restored, error).map(lambda part: part.to(readings.dtype))


@torch.no_grad()
def _find_blocks(
    readings: Tensor, noise: Tensor, graph: Graph, observation: Observation
) -> list[_Block]:
    """Those that are best mixed in some snapshot."""
    exact = (readings if has_float64(readings.device) else readings.cpu()).double()
    noise, constant = like(noise, exact), observation.degrade(exact.new_ones(graph.num_nodes, 1))
    per_graph = PerGraph.of(None if graph.batch is None else graph.batch.to(exact.device))
    members = observation.per_reading(per_graph).members(), per_graph.members()
    blocks, channels = [], readings.size(-1)
    for rows, nodes in zip(*members, strict=True):
        size = min(MAX_BLOCK, len(constant[rows]) // READINGS_PER_CHANNEL)
        count = -(-channels // size) if size > 1 else 0
        for index in range(count):
            some = slice(index * channels // count, (index + 1) * channels // count)
            place = ..., rows, some
            is_mixed, *rest = _analyse(exact[place], noise[place], constant[rows])
            if is_mixed.any():
                rest = [like(part, readings) for part in rest]
                blocks.append(_Block(rows, nodes, some, is_mixed.to(readings.device), *rest))
    return blocks


def _analyse(readings: Tensor, noise: Tensor, constant: Tensor) -> tuple[Tensor, ...]:
    """The tensors of a `_Block`. `constant` holds the readings of a signal of ones."""
    is_gap = readings.isnan()
    is_read = ~is_gap.any(dim=-1, keepdim=True)
    count, channels = is_read.sum(dim=-2, keepdim=True).clamp(min=1), readings.size(-1)
    log_noise = noise.where(is_read, 1).log()
    log_level = log_noise.sum(dim=-2, keepdim=True) / count
    log_factor = (log_noise - log_level).mean(dim=-1, keepdim=True)
    uneven = is_read * (log_noise - log_level - log_factor)

    weight = is_read * (-log_factor).exp()
    white, constant = weight * readings.nan_to_num() / log_level.exp(), weight * constant
    constant = torch.nn.functional.normalize(constant, dim=-2, eps=1e-300)
    white = white - constant @ (constant.mT @ white)
    covariance = white.mT @ white / count
    power, axes = torch.linalg.eigh(covariance)
    # An axis may point either way. Fixing that keeps the result from turning on rounding.
    irregular = torch.arange(1, channels + 1, dtype=axes.dtype, device=axes.device).sqrt()
    axes = torch.where((irregular @ axes).unsqueeze(-2) < 0, -axes, axes)

    # A channel of noise alone counts as having a weak signal that no other shares.
    signal = (covariance.diagonal(dim1=-2, dim2=-1) - 1).clamp(
        min=(2 * channels / count[..., 0]).sqrt()
    )
    correlation = covariance / (signal.unsqueeze(-1) * signal.unsqueeze(-2)).sqrt()
    correlation.diagonal(dim1=-2, dim2=-1).fill_(1)
    rank_share = channels / correlation.square().sum(dim=(-2, -1), keepdim=True)
    is_mixed = (
        (rank_share < MAX_RANK_SHARE)
        & (count >= 2 * channels)
        & (is_gap == ~is_read).all(dim=(-2, -1), keepdim=True)
        & (uneven.square().mean(dim=(-2, -1), keepdim=True) < MAX_UNEVENNESS**2)
    )
    return is_mixed, log_level.exp(), axes, _excess_noise(power.unsqueeze(-2), channels / count)


def _excess_noise(power: Tensor, ratio: Tensor) -> Tensor:
    """By what factor a component's noise exceeds 1, because its axis was fitted to that noise.

    Its signal is too large by the same factor. Both follow from the spiked covariance model, in
    which a signal of power ℓ shows as (1 + ℓ)(1 + ratio / ℓ), for `ratio` channels per reading.
    """
    half = (power - 1 - ratio) / 2
    signal = half + (half.square() - ratio).clamp(min=0).sqrt()
    return torch.where(half > ratio.sqrt(), 1 + ratio / signal, power.clamp(min=1).sqrt())
