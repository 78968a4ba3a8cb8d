"""From readings to a trained denoiser in one call."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from pyg_glct.denoising.shapes import read_named_channels, read_noise_levels
from pyg_glct.estimation.report import FallbackWarning
from pyg_glct.graph.checks import check_count
from pyg_glct.graph.devices import on_host
from pyg_glct.lightning.denoiser import GLCTDenoiser
from pyg_glct.lightning.fit_filter import assemble, fit_filter
from pyg_glct.lightning.fit_network import fit_network
from pyg_glct.lightning.fit_parts import fit_on_parts
from pyg_glct.lightning.job import FitJob
from pyg_glct.readings.alignment import check_coverage, check_orientation, read_graph
from pyg_glct.readings.arrays import Readings
from pyg_glct.readings.caller import warn_caller
from pyg_glct.readings.faults import warn_of_faults
from pyg_glct.readings.screening import Flag

# Above this, a deep denoiser does without the linear filter, whose fit takes N³ time.
MAX_PILOT_NODES = 4000
# By default the heads are as many as keep heads × N² within this, and so the time of a step.
HEAD_BUDGET, MIN_HEADS, MAX_HEADS = 2**24, 4, 16


@on_host()
def fit_denoiser(
    signals: Readings,
    edge_index: Tensor,
    edge_weight: Tensor | None = None,
    noise_std: Readings | None = None,
    clean: bool = False,
    *,
    depth: int = 0,
    heads: int | None = None,
    steps: int = 600,
    seed: int = 0,
    node_names: Sequence[str] | None = None,
    progress: bool = True,
    **trainer_options: Any,
) -> GLCTDenoiser:
    r"""Fits a :class:`GLCTDenoiser` to snapshots, and chooses its settings on the last fifth.

    It starts from the GFT Wiener filter and minimises :math:`\mathbb{E} \| \mathbf{F} \mathbf{y} -
    \mathbf{x} \|^2` under a shrunk estimate of the covariance. With fewer than 10 snapshots, or if
    validation prefers it, it returns the plain graph filter and warns. :obj:`denoiser.report` says
    what was done. It warns of gap codes and stuck sensors, but takes every number as a reading.

    Args:
        signals (torch.Tensor, array or DataFrame): Readings of shape :math:`(T, N)` or
            :math:`(T, N, C)`, oldest first. NaN is a gap.
        edge_index (torch.Tensor): The edges, or an adjacency matrix, dense or sparse.
        edge_weight (torch.Tensor, optional): Their weights, of shape :math:`(E)`.
        noise_std (float or array, optional): The noise level in the readings' units, or one per
            node, one per channel, or a table :math:`(N, C)`; a Series is matched by name.
            (default: estimated from the readings)
        clean (bool, optional): Whether :obj:`signals` are noise-free examples of what is to be
            denoised later at :obj:`noise_std`. (default: :obj:`False`)
        depth (int, optional): The stages of a network that corrects the filter, and is kept only
            if it does better on the last fifth. Above 4,000 nodes the network works alone and is
            trained on parts of the graph, so one snapshot is enough. (default: :obj:`0`)
        heads (int, optional): The filter's heads. (default: 16, falling to 4 between 1,024 and
            2,048 nodes)
        steps (int, optional): The filter's training steps, before validation and again after it.
            A network takes a few times as many. (default: :obj:`600`)
        seed (int, optional): Fixes the result. (default: :obj:`0`)
        node_names (sequence of str, optional): The nodes' names, in their order, by which
            DataFrames are matched, here and later. (default: the columns of :obj:`signals`)
        progress (bool, optional): Whether to show progress bars in a terminal.
            (default: :obj:`True`)
        **trainer_options: Passed to a :class:`pytorch_lightning.Trainer`, such as
            :obj:`accelerator="gpu"`.
    """
    readings, names = read_named_channels("signals", signals, node_names)
    readings, size = readings.detach().cpu().double(), readings.size(1)
    graph = read_graph(edge_index, edge_weight, size, names)
    if heads is None:
        heads = min(MAX_HEADS, max(MIN_HEADS, HEAD_BUDGET // size**2))
    check_count("heads", heads)
    check_count("steps", steps)
    check_count("depth", depth, minimum=0)
    check_count("seed", seed, minimum=0)
    if size < 2:
        raise ValueError("'signals' has one node. Pass [T, N], with one column for each node.")
    check_orientation("signals", len(readings), size, graph)
    check_coverage("signals", signals, graph)
    if clean and noise_std is None:
        raise ValueError("Clean signals show no noise. Pass the 'noise_std' to be removed later.")
    levels = None if noise_std is None else read_noise_levels(noise_std, size, names)
    job = FitJob(
        readings, graph, names, levels, clean, heads, steps, seed, progress, trainer_options
    )

    if depth and size > MAX_PILOT_NODES:
        return fit_on_parts(job, depth)
    filters = []
    for channel, part in enumerate(readings.unbind(-1)):
        stuck = torch.from_numpy(warn_of_faults("signals", part, names) == Flag.STUCK)
        filters.append(fit_filter(job, channel, stuck))
    denoiser = assemble(job, filters)
    assert denoiser.report is not None
    if reason := denoiser.report.fallback:
        warn_caller(f"fit_denoiser returns the plain graph filter: {reason}.", FallbackWarning)
    if not depth:
        return denoiser
    deep = assemble(job, filters, depth)
    ratio, is_kept = fit_network(job, deep, filters)
    if is_kept:
        return deep
    denoiser.report = replace(denoiser.report, network_error_ratio=ratio)
    return denoiser
