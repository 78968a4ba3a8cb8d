"""The network's inputs: details of an estimate in units of its error, which have no offset."""

from dataclasses import dataclass

import torch
from torch import Tensor

from pyg_glct.denoising.any_graph.neighbours import Neighbours
from pyg_glct.denoising.any_graph.wiener import MIN_NOISE, Likelihood
from pyg_glct.graph.graph import PerGraph
from pyg_glct.graph.tracing import constant
from pyg_glct.spectral.precision import without_autocast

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
HISTOGRAM_FEATURES = 2 * len(KERNEL_BINS)

# A node without a reading is taken to be off by the noise, plus this many times the pilot's mean
# detail, plus this share of the signal's deviation.
GAP_ERROR, MIN_GAP_ERROR = 2.0, 0.02
READING_FEATURES = 4
FAINT_POWER = 1e-3  # lower powers all count as this one
TYPICAL_LEVEL = 0.2  # of noise on a standardised signal; the level's feature is centred on it


@dataclass(frozen=True)
class Features:
    """Describes estimates [*, N, C] of one signal, as lists of tensors that broadcast together.

    The unit is the rough size of the pilot's error. With a reading at every node, it is the noise.
    """

    data: Likelihood
    neighbours: Neighbours
    pilot: Tensor
    own_error: Tensor  # [*, N, C], at each node
    local_error: Tensor  # [*, N, C], around each node
    graph_error: Tensor  # [*, graphs, C]
    unread: Tensor  # [*, N, C], from 0 where the readings set the error to 1 where there is none

    @classmethod
    def of(cls, data: Likelihood, neighbours: Neighbours, pilot: Tensor) -> "Features":
        per_graph, precision = data.per_graph, data.precision
        if not data.is_all_direct:
            detail = per_graph.mean((pilot - neighbours.average(pilot)).abs())
            noise = per_graph.mean(precision).clamp(min=1).rsqrt()
            least = ~data.is_direct / (GAP_ERROR * detail + noise + MIN_GAP_ERROR).square()
            precision = precision.maximum(per_graph.spread(least))
        own, unread = precision.rsqrt(), 1 - data.precision / precision
        # Where gaps are many, they set the unit even among nodes that all have their readings.
        local = (own + neighbours.average(own)) / 2 + per_graph.spread(per_graph.mean(own * unread))
        by_graph = per_graph.mean(own.clamp(max=1)).clamp(min=MIN_NOISE)
        return cls(data, neighbours, pilot, own, local, by_graph, unread)

    def of_pilot(self, adaptive: bool, sees_level: bool) -> list[Tensor]:
        x, data, unit, per_graph = self.pilot, self.data, self.local_error, self.data.per_graph
        count = len(BANDS) if adaptive else FINE_BANDS
        details = [compress(band / unit) for band in bands(x, self.neighbours, count)]
        # These four say how each node was read. They are 0 for direct readings of one level.
        features = [
            compress(data.gradient(x) * self.own_error),
            (self.own_error / unit).log().clamp(-4, 4),
            2 * self.unread,
            compress((data.gram_of_ones - data.precision) * self.own_error.square()) / 3,
        ]
        features += [*details, self.neighbours.traits]
        if sees_level:
            features.append((unit * per_graph.spread(data.scale).to(x.dtype) / TYPICAL_LEVEL).log())
        if adaptive:
            features.append(self._powers(x, [features[0], *details]))
            features += [compress(x), compress(x / unit) / 3, unit.log().clamp(min=-6) / 2 + 1]
            features += histogram_features(x, self.graph_error, per_graph)
            size = per_graph.spread(10 * per_graph.sizes(x).rsqrt())
            features += [self.neighbours.degree.log() / 2, size]
        return features

    def of_estimate(self, x: Tensor, adaptive: bool) -> list[Tensor]:
        details = [*bands(x, self.neighbours, FINE_BANDS), x - self.pilot]
        features = [compress(detail / self.local_error) for detail in details]
        features.append(compress(self.data.gradient(x) * self.own_error))
        if adaptive:
            features.append(self._powers(x, features))
            features += histogram_features(x, self.graph_error, self.data.per_graph)
        return features

    def _powers(self, x: Tensor, features: list[Tensor]) -> Tensor:
        """How large the features are over each graph, and how well x fits its readings."""
        per_graph, misfit = self.data.per_graph, self.data.misfit(x).clamp(max=100)
        powers = torch.cat([per_graph.mean(torch.cat(features, dim=-1).square()), misfit], dim=-1)
        return per_graph.spread((powers + FAINT_POWER).log() / 2)


def count_features(adaptive: bool) -> tuple[int, int]:
    """For each channel: those of the pilot, and those of a later estimate."""
    later = 2 + FINE_BANDS
    if not adaptive:
        return READING_FEATURES + FINE_BANDS, later
    # The bands have their powers beside them.
    first = READING_FEATURES + 2 * len(BANDS) + HISTOGRAM_FEATURES + 5
    return first, 2 * later + HISTOGRAM_FEATURES + 1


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


def histogram_features(x: Tensor, unit: Tensor, per_graph: PerGraph) -> list[Tensor]:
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

    with without_autocast(x):
        tables = (shares.mT @ _kernels(x)).unflatten(-1, (BINS, -1))
    tables = tables.transpose(-3, -2).flatten(-4, -3)  # [*, graphs · BINS, C, kernels]
    left = left.unsqueeze(-1).expand(*left.shape, tables.size(-1))
    found = tables.gather(-3, left).lerp(tables.gather(-3, left + 1), right_share.unsqueeze(-1))
    density, slope = (is_inside.unsqueeze(-1) * found).chunk(2, dim=-1)
    density = density + RARE
    return [(density.log() + 2).flatten(-2), (3 * slope / density).flatten(-2)]


@constant
def _kernels(dtype: torch.dtype, device: torch.device) -> Tensor:
    """The Gaussians and then their slopes, from each bin to each: [BINS, BINS · kernels]."""
    steps = torch.arange(BINS, dtype=dtype, device=device)
    distance = (steps[:, None] - steps).unsqueeze(-1) / steps.new_tensor(KERNEL_BINS)
    # Numbers close to 0 would slow the processor down.
    kernels = torch.where(distance.abs() < 6, (-distance.square() / 2).exp(), 0)
    return torch.cat([kernels, kernels * distance], dim=-1).flatten(1)
