"""From readings to a trained denoiser in one call."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from pyg_glct.denoising.batch import SignalBatch
from pyg_glct.denoising.reading import (
    check_count_under,
    noise_table,
    read_levels,
)
from pyg_glct.estimation.report import FallbackWarning
from pyg_glct.fitting.plan import Settings, plan_for_record
from pyg_glct.fitting.sample import Sample
from pyg_glct.graph.checks import check_count
from pyg_glct.graph.devices import on_host
from pyg_glct.lightning.denoiser import GLCTDenoiser
from pyg_glct.lightning.fit_filter import assemble, fit_filters
from pyg_glct.lightning.fit_network import fit_network
from pyg_glct.lightning.fit_parts import fit_on_parts
from pyg_glct.lightning.job import FitJob
from pyg_glct.observation.degradation import Degradation
from pyg_glct.observation.observation import Observation, read_noise
from pyg_glct.readings.alignment import (
    check_coverage,
    check_orientation,
    read_graph,
    read_named_signals,
)
from pyg_glct.readings.arrays import Readings, read_signals
from pyg_glct.readings.caller import warn_caller
from pyg_glct.readings.faults import warn_of_faults
from pyg_glct.readings.names import read_names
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
    noise: str = "gaussian",
    degradation: Any = None,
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
        noise (str, optional): :obj:`"gaussian"`, or :obj:`"poisson"` for counts, which need no
            level. (default: :obj:`"gaussian"`)
        degradation (torch.Tensor or matrix, optional): :math:`\mathbf{G}` in :math:`\mathbf{y} =
            \mathbf{G} \mathbf{x} + \mathbf{n}`, of shape :math:`(M, N)`, dense or sparse. Clean
            signals have :math:`N` columns, and readings :math:`M`. (default: the identity)
        depth (int, optional): The stages of a network that corrects the filter, and is kept only
            if it does better on the last fifth. Above 4,000 nodes, any depth trains the pretrained
            model further on parts of the graph, so one snapshot is enough. (default: :obj:`0`)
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
    matrix = Degradation.read(degradation)
    if matrix is None or clean or len(set(matrix.shape)) == 1:
        readings, names = read_named_signals("signals", signals, node_names)
    else:  # the columns are not the nodes
        readings, names = read_signals("signals", signals), read_names(node_names, matrix.shape[1])
    readings = readings.detach().cpu().double()
    count, size = (readings.size(1),) * 2 if matrix is None else matrix.shape
    if matrix is not None:
        check_count_under(matrix, readings.size(1), are_clean=clean)
    graph = read_graph(edge_index, edge_weight, size, names)
    if heads is None:
        heads = min(MAX_HEADS, max(MIN_HEADS, HEAD_BUDGET // size**2))
    check_count("heads", heads)
    check_count("steps", steps)
    check_count("depth", depth, minimum=0)
    check_count("seed", seed, minimum=0)
    if size < 2:
        raise ValueError("'signals' has one node. Pass [T, N], with one column for each node.")
    if matrix is None:
        check_orientation("signals", len(readings), size, graph)
        check_coverage("signals", signals, graph)
    if readings.isnan().all():
        raise ValueError("Every reading is NaN, so there is nothing to learn from.")
    if read_noise(noise, None, noise_std is not None) is None and clean and noise_std is None:
        raise ValueError("Clean signals show no noise. Pass the 'noise_std' to be removed later.")
    levels = None
    if noise_std is not None:
        levels = read_levels(noise_std, count, names if count == size else None)
        levels = noise_table(levels, count, readings.size(-1))

    # A stuck sensor shows no noise. Counts repeat by nature, and their zeros are no gap code.
    working = readings.clone()
    for part in working.unbind(-1) if noise == "gaussian" else ():
        flags = warn_of_faults("signals", part, names if part.size(1) == size else None)
        part.masked_fill_(torch.from_numpy(flags == Flag.STUCK), torch.nan)
    is_large = bool(depth) and size > MAX_PILOT_NODES
    settings = Settings("mse" if clean else "sure", noise, levels, None, matrix, seed)
    sample = Sample([SignalBatch(working, graph, Observation(None, matrix))])
    plan = plan_for_record(settings, sample, is_fixed=not is_large)
    job = FitJob(readings, graph, names, plan, heads, steps, seed, progress, trainer_options)
    return fit_on_parts(job) if is_large else _fit_on_fixed_nodes(job, depth)


def _fit_on_fixed_nodes(job: FitJob, depth: int) -> GLCTDenoiser:
    filters = fit_filters(job)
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
