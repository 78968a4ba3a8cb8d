"""The level of the noise from the evidence, where the readings' roughness cannot show it."""

from dataclasses import replace

import torch
from torch import Tensor

from pyg_glct.denoising.wiener_first.coverage import DENSE, mixes_far_nodes, network_share
from pyg_glct.estimation.noise_level import MIN_STD, estimate_level
from pyg_glct.estimation.trend import MAX_ROTATED, Trend
from pyg_glct.graph.averaging import neighbour_mean
from pyg_glct.observation.batch import SignalBatch

MAX_SNAPSHOTS = 3  # of a record; their median stands for all
# With fewer pairs of neighbouring readings, their roughness is mostly chance, unless they are on
# more than this share of the nodes.
MIN_NEIGHBOURING, MOSTLY_READ = 200, 0.5
# Undoing a blur makes noise rough. A result whose details have less than this share of its variance
# cannot hold much of that, and is spared the check.
MIN_DETAIL_SHARE = 0.05
# The prior never fits exactly, so the evidence cannot vouch for noise below this share of the
# readings' spread, or from fewer readings than this.
MIN_RESOLVED, MIN_READINGS = 0.015, 100


def level_by_evidence(part: SignalBatch) -> Tensor:
    """[C], for the snapshots of one graph on the host.

    Both the evidence and the roughness err high, where they take signal for noise. So where both
    can be had, the lower is kept.
    """
    is_plain = part.observation.is_direct and part.covariates is None
    if (
        is_plain
        and part.signals.isfinite().float().mean() >= DENSE
        and network_share(*part.inputs) is None
    ):
        return estimate_level([part], seed=0).std[0]
    channels = part.signals.double().split(1, dim=-1)
    return torch.tensor([_of_channel(replace(part, signals=own)) for own in channels]).double()


def understatement(batch: SignalBatch, restored: Tensor) -> float:
    """Under a blur, how many times the stated level the evidence finds in the first snapshot.

    A level that is too low lets the noise be sharpened too. It is 1 where nothing can be said.
    """
    degradation = batch.observation.degradation
    if degradation is None or not degradation.mixes_nodes or batch.observation.is_counted:
        return 1.0
    (row, nodes), first = next(batch.one_by_one())
    if degradation.shape[0] > MAX_ROTATED or mixes_far_nodes(first.graph, first.observation):
        return 1.0
    first, x = first.on_host(), restored[row, nodes, :1].cpu()
    readings, level = first.signals[..., :1].double(), first.level[..., :1].double()
    details = x - neighbour_mean(first.graph, x)(x)
    is_even = bool(level.max() == level.min())
    is_dense = readings.isfinite().sum() > max(MIN_READINGS, MOSTLY_READ * first.graph.num_nodes)
    if not (is_even and is_dense and details.var() > MIN_DETAIL_SHARE * x.var()):
        return 1.0
    unstated = replace(first, signals=readings).with_noise(None)
    found = Trend.fit(unstated).noise_power ** 0.5
    is_resolved = found > MIN_RESOLVED * readings[readings.isfinite()].std()
    return found / float(level.max()) if is_resolved else 1.0


def _of_channel(part: SignalBatch) -> float:
    part = replace(part, signals=part.signals[part.signals.isfinite().any(dim=1)[:, 0]])
    if not len(part.signals):
        return 1.0  # any level gives the same result
    spaced = part.rows(slice(None, None, -(-len(part.signals) // MAX_SNAPSHOTS)))
    snapshots = [snapshot for _, snapshot in spaced.one_by_one()]
    trends = [Trend.fit(snapshot) for snapshot in snapshots]
    level = float(torch.tensor([trend.noise_power for trend in trends]).double().median().sqrt())

    read_share = float(part.signals.isfinite().sum()) / len(part.signals) / part.graph.num_nodes
    pairs = read_share**2 * part.graph.edge_index.size(1) / 2 * len(part.signals)
    has_neighbours = pairs >= MIN_NEIGHBOURING or read_share > MOSTLY_READ
    if has_neighbours and not mixes_far_nodes(part.graph, part.observation):
        if part.covariates is not None:
            explained = [t.explained(own) for t, own in zip(trends, snapshots, strict=True)]
            left = spaced.signals - part.observation.degrade(torch.stack(explained)[..., None])
            part = replace(spaced, signals=left)
        level = min(level, float(estimate_level([part], seed=0).std))
    values = part.signals[part.signals.isfinite()]
    return max(level, MIN_STD * float(values.std(correction=0)))
