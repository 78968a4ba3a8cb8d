"""The network's inputs: views of an estimate in units of its error, none of which has an offset."""

from typing import NamedTuple

import torch
from torch import Tensor

from pyg_glct.denoising.any_graph.evidence import Evidence
from pyg_glct.denoising.any_graph.neighbours import Neighbours
from pyg_glct.observation.per_graph import PerGraph

# Values of up to this many units pass nearly unchanged, and larger ones are compressed. With little
# noise they would otherwise be hundreds of times the other inputs.
LINEAR_RANGE = 3.0
# Each band is what so many further rounds of averaging remove. Later rounds remove less, so each
# has a factor that brings white noise to about the size that it has in the first.
BANDS = ((1, 1.0), (1, 3.0), (1, 3.0), (2, 5.0), (4, 6.0), (8, 8.0))
FINE_BANDS = 3

# The histogram of a signal has this many bins, half a unit wide. Where that would not reach this
# many mean deviations to each side, they are wider.
BINS, BIN_WIDTH, HISTOGRAM_REACH = 128, 0.5, 5.0
KERNEL_BINS = (1.0, 2.5)  # the deviations of the Gaussians that smooth it
RARE = 0.01  # values with a smaller share of the nodes near them all count as rare
HISTOGRAM_VIEWS = 2 * len(KERNEL_BINS)

# A node without a reading is taken to be off by this many times the pilot's mean detail, and at
# least by this share of the signal's deviation.
GAP_ERROR, MIN_GAP_ERROR = 3.0, 0.02
READING_VIEWS = 4


class Units(NamedTuple):
    """The rough size of the pilot's error. With a reading at every node, it is the noise's."""

    own: Tensor  # [*, N, C], at each node
    local: Tensor  # [*, N, C], around each node
    by_graph: Tensor  # [*, graphs, C]
    typical: Tensor  # the same, spread over the nodes

    @classmethod
    def of(cls, pilot: Tensor, evidence: Evidence, neighbours: Neighbours) -> "Units":
        per_graph, precision = evidence.per_graph, evidence.precision
        is_direct = per_graph.spread(evidence.is_direct)
        if not evidence.is_all_direct:
            detail = per_graph.mean((pilot - neighbours.average(pilot)).abs())
            gap_error = per_graph.spread(GAP_ERROR * detail + MIN_GAP_ERROR)
            precision = torch.where(is_direct, precision, precision + gap_error**-2)
        own = precision.rsqrt()
        by_graph = per_graph.mean(own.clamp(max=1)).clamp(min=torch.finfo(own.dtype).tiny)
        typical = per_graph.spread(by_graph)
        local = torch.where(is_direct, (own + neighbours.average(own)) / 2, typical)
        return cls(own, local, by_graph, typical)


def reading_views(evidence: Evidence, units: Units) -> list[Tensor]:
    """How each node was read: how precisely, whether at all, and mixed with how many others."""
    own_power = units.own.square()
    mixed = evidence.gram(torch.ones_like(own_power)) * own_power
    is_direct = evidence.per_graph.spread(evidence.is_direct).expand_as(own_power)
    return [
        (units.own / units.local).log().clamp(-4, 4),
        2 - 2 * evidence.precision * own_power,
        compress(mixed - 1) / 3,
        (~is_direct).to(own_power.dtype),
    ]


def compress(values: Tensor) -> Tensor:
    """Like asinh, which takes many times as long."""
    return LINEAR_RANGE * values.sign() * (values.abs() / LINEAR_RANGE).log1p()


def bands(x: Tensor, neighbours: Neighbours, count: int) -> list[Tensor]:
    """The signal's details, from the finest to coarser ones."""
    details = []
    for rounds, factor in BANDS[:count]:
        finer = x
        for _ in range(rounds):
            x = neighbours.average(x)
        details.append(factor * (finer - x))
    return [details[0] / neighbours.noise_gain, *details[1:]]


def histogram_views(x: Tensor, unit: Tensor, per_graph: PerGraph) -> list[Tensor]:
    """How common each node's value is in its graph, and on which side values are more common.

    Many signals return to a few values, such as a floor of zero or the labels of classes. Nodes
    that are far apart then tell each other what those values are.

    `x` has about zero mean and unit deviation, and `unit` is [*, graphs, C].
    """
    width = (BIN_WIDTH * unit).clamp(min=2 * HISTOGRAM_REACH / BINS)
    unbounded = x / per_graph.spread(width) + (BINS - 1) / 2
    place = unbounded.clamp(0, BINS - 1)
    is_inside = (place == unbounded).to(x.dtype)
    left = place.detach().nan_to_num().long().clamp(max=BINS - 2)
    right_share = place - left
    if per_graph.batch is not None:
        left = left + BINS * per_graph.batch[:, None]
    counts = x.new_zeros(*x.shape[:-2], per_graph.count * BINS, x.size(-1))
    counts = counts.scatter_add(-2, left, is_inside * (1 - right_share))
    counts = counts.scatter_add(-2, left + 1, is_inside * right_share)
    shares = counts.unflatten(-2, (-1, BINS)) / per_graph.sizes(x).unsqueeze(-1)

    def at_nodes(kernel: Tensor) -> Tensor:
        with torch.autocast(x.device.type, enabled=False):
            table = (shares.mT @ kernel.T).mT.flatten(-3, -2)
        return is_inside * table.gather(-2, left).lerp(table.gather(-2, left + 1), right_share)

    steps, views = torch.arange(BINS, dtype=x.dtype, device=x.device), []
    for deviation in KERNEL_BINS:
        # The bound keeps the Gaussian from numbers so small that the processor slows down on them.
        distance = ((steps - steps[:, None]) / deviation).clamp(-6, 6)
        kernel = (-distance.square() / 2).exp()
        density = at_nodes(kernel) + RARE
        views += [density.log() + 2, 3 * at_nodes(kernel * distance) / density]
    return views
