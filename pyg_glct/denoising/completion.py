"""Turns readings with gaps, or under a G, into one reading on each node, for a filter to denoise.

If x̂ is the Wiener estimate, then x̂ + σ² GᵀΣ⁻¹(y − Gx̂) are the direct readings from which the
Wiener filter for noise σ would reach that same estimate. Without a G, and at the readings' own
level, these are the readings themselves, with x̂ in the gaps. All is in standard units.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from pyg_glct.denoising.batch import graphs_of
from pyg_glct.denoising.calibration import StandardBatch
from pyg_glct.estimation import gaps
from pyg_glct.estimation.prior import DensePrior
from pyg_glct.graph.devices import HOST
from pyg_glct.graph.graph import Graph
from pyg_glct.graph.shift import Shift, symmetrize
from pyg_glct.observation.broadcasting import like, per_node

MIN_ERROR = 1e-4  # of an estimate, which a network's inputs are divided by

Filters = Callable[[Graph], Tensor]  # the linear filter of each channel on a graph, as [C, N, N]


class Completed(NamedTuple):
    readings: Tensor  # [S, N, C]
    error: Tensor  # about how far off they are, in a shape that broadcasts to them
    estimate: Tensor | None = None  # x̂, if they were made from one


def as_direct_readings(estimate: Tensor, batch: StandardBatch, direct_std: Tensor) -> Tensor:
    """`direct_std` is σ, as [1 or N, C]."""
    residual = (batch.signals - batch.observation.degrade(estimate)).nan_to_num()
    gradient = batch.observation.adjoint(residual / per_node(batch.std, residual).square())
    return estimate + per_node(direct_std, estimate).square() * gradient


def complete_by_prior(prior: DensePrior, batch: StandardBatch) -> Completed:
    observation = batch.observation
    filters = prior.filters(batch.std, observation.degradation)
    estimate = _by_channel(filters, batch.signals, len(filters[0].precision))
    direct = as_direct_readings(estimate, batch, observation.level_on_nodes(batch.std))
    if observation.degradation is None:
        in_gap = torch.stack([own.precision.diagonal().rsqrt() for own in filters], dim=-1)
        error = batch.level.where(batch.signals.isfinite(), per_node(in_gap, direct))
        return Completed(direct, error, estimate)
    error = torch.stack([own.error_var.sqrt().clamp(min=MIN_ERROR) for own in filters], dim=-1)
    return Completed(direct, per_node(error, direct), estimate)


def observable_part(
    prior: DensePrior, batch: StandardBatch, first: Completed, restored: Tensor
) -> Tensor:
    """Drops the part of a correction that G hides, which no loss on the readings has scored."""
    assert first.estimate is not None
    filters = prior.filters(batch.std, batch.observation.degradation)
    gains = [partial(torch.nn.functional.linear, weight=own.gain) for own in filters]
    seen = batch.observation.degrade(restored - first.estimate)
    return first.estimate + _by_channel(gains, seen, len(filters[0].precision))


class GapFiller:
    """Fills gaps on fixed nodes as a trained linear filter implies, for want of a prior.

    Preparing for a graph takes N³ time, so the latest result is kept.
    """

    def __init__(self, noise_std: Tensor) -> None:
        self._noise_std = noise_std  # only the ratios between the nodes matter
        self._latest: tuple[bytes, list[Tensor]] = b"", []

    def __call__(self, filters: Filters, readings: Tensor, graph: Graph, num_nodes: int) -> Tensor:
        snapshots = readings.cpu().double().unflatten(1, (-1, num_nodes))  # [S, graphs, N, C]
        gappy = snapshots.isnan().any(dim=(0, 2, 3)).nonzero().flatten().tolist()
        graph = graph.on(HOST)
        own = [graph.to(HOST)] if graph.batch is None else [g for _, g in graphs_of(graph, gappy)]
        groups: dict[bytes, tuple[Graph, list[int]]] = {}
        for number, part in zip(gappy, own, strict=True):
            groups.setdefault(part.fingerprint(), (part, []))[1].append(number)
        filled = snapshots.clone()
        for key, (part, numbers) in groups.items():
            fills = [
                partial(gaps.fill_from_precision, precision=precision)
                for precision in self._precisions(filters, key, part)
            ]
            chosen = snapshots[:, numbers]
            filled[:, numbers] = _by_channel(fills, chosen.flatten(0, 1), num_nodes).view_as(chosen)
        return like(filled.flatten(1, 2), readings)

    def _precisions(self, filters: Filters, key: bytes, graph: Graph) -> list[Tensor]:
        if (latest := self._latest)[0] != key:
            with torch.inference_mode(False), torch.no_grad():
                laplacian, _ = Shift("laplacian", None).dense(symmetrize(graph, torch.float64)[0])
                matrices = filters(graph).nan_to_num(0, 0, 0)
                variances = self._noise_std.square().T.expand(matrices.shape[:2])
                parts = zip(matrices, variances, strict=True)
                latest = key, [gaps.filter_precision(*part, laplacian) for part in parts]
            self._latest = latest
        return latest[1]


def _by_channel(maps: Sequence[Callable[[Tensor], Tensor]], values: Tensor, size: int) -> Tensor:
    """Applies each channel's map to its snapshots [T, size], on the host and in float64."""
    channels = values.cpu().double().unbind(-1)
    results = [own(part.reshape(-1, size)) for own, part in zip(maps, channels, strict=True)]
    return like(torch.stack(results, dim=-1).view(len(values), -1, len(maps)), values)
