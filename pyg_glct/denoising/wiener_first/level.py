"""The level of the noise from the evidence, where the readings' roughness cannot show it."""

from dataclasses import replace

import torch
from torch import Tensor

from pyg_glct.denoising.wiener_first.coverage import DENSE, mixes_far_nodes, network_share
from pyg_glct.estimation.noise_level import MIN_STD, estimate_level
from pyg_glct.estimation.trend import Trend
from pyg_glct.observation.batch import SignalBatch

MAX_SNAPSHOTS = 3  # of a record; their median stands for all
# With fewer pairs of neighbouring readings, their roughness is mostly chance.
MIN_NEIGHBOURING = 200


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
    has_neighbours = pairs >= MIN_NEIGHBOURING or read_share >= 3 * DENSE
    if has_neighbours and not mixes_far_nodes(part.graph, part.observation):
        if part.covariates is not None:
            explained = [t.explained(own) for t, own in zip(trends, snapshots, strict=True)]
            left = spaced.signals - part.observation.degrade(torch.stack(explained)[..., None])
            part = replace(spaced, signals=left)
        level = min(level, float(estimate_level([part], seed=0).std))
    values = part.signals[part.signals.isfinite()]
    return max(level, MIN_STD * float(values.std(correction=0)))
