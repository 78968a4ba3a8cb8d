"""The work of `fit_denoiser`: it reads a record of snapshots, and fits the model that suits it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import torch

from pyg_glct.denoising.denoiser import Denoiser
from pyg_glct.denoising.reading import check_readings_count, read_degradation
from pyg_glct.estimation.report import FallbackWarning
from pyg_glct.fitting.filters import assemble, fit_filters
from pyg_glct.fitting.job import FitJob
from pyg_glct.fitting.large_graph import fit_on_parts
from pyg_glct.fitting.loop import Training
from pyg_glct.fitting.network import fit_network
from pyg_glct.fitting.plan import Settings, plan_for_record
from pyg_glct.fitting.sample import Sample
from pyg_glct.graph.checks import check_count
from pyg_glct.observation.batch import SignalBatch
from pyg_glct.observation.observation import Observation, read_noise
from pyg_glct.readings import alignment
from pyg_glct.readings.arrays import Readings, noise_table, read_levels, read_signals
from pyg_glct.readings.caller import warn_caller
from pyg_glct.readings.faults import warn_of_faults
from pyg_glct.readings.names import read_names
from pyg_glct.readings.screening import Flag

# Above this, a deep denoiser does without the linear filter, whose fit takes N³ time.
MAX_PILOT_NODES = 4000
# By default the heads are as many as keep heads × N² within this, and so the time of a step.
HEAD_BUDGET, MIN_HEADS, MAX_HEADS = 2**24, 4, 16


@dataclass(frozen=True)
class Record:
    snapshots: SignalBatch  # in float64, on the host
    names: list[str] | None
    settings: Settings

    @classmethod
    def read(
        cls, signals: Readings, edges: Any, weight: Any, noise_std: Readings | None, clean: bool,
        noise: str, degradation: Any, node_names: Sequence[str] | None, seed: int,
    ) -> "Record":  # fmt: skip
        matrix = None
        if degradation is not None:
            known = None if node_names is None else [str(name) for name in node_names]
            matrix, node_names = read_degradation(degradation, signals, known, None)
        if matrix is None or clean or len(set(matrix.shape)) == 1:
            readings, names = alignment.read_named_signals("signals", signals, node_names)
        else:  # the columns are not the nodes
            readings, names = (
                read_signals("signals", signals),
                read_names(node_names, matrix.shape[1]),
            )
        count, size = (readings.size(1),) * 2 if matrix is None else matrix.shape
        graph = alignment.read_graph(edges, weight, size, names)
        readings = readings.detach().cpu().to(torch.promote_types(readings.dtype, torch.float64))
        snapshots = SignalBatch.of(
            readings, None, graph=graph, observation=Observation(None, matrix)
        )
        check_readings_count(snapshots, are_clean=clean)
        check_count("seed", seed, minimum=0)
        if size < 2:
            raise ValueError("'signals' has one node. Pass [T, N], with one column for each node.")
        if matrix is None:
            alignment.check_orientation("signals", len(readings), size, graph)
            alignment.check_coverage("signals", signals, graph)
        if readings.isnan().all():
            raise ValueError("Every reading is NaN, so there is nothing to learn from.")
        if read_noise(noise, None, noise_std is not None) is None and clean and noise_std is None:
            raise ValueError(
                "Clean signals show no noise. Pass the 'noise_std' to be removed later."
            )
        levels = None
        if noise_std is not None:
            levels = read_levels(
                alignment.in_order_of(noise_std, signals), count, names if count == size else None
            )
            levels = noise_table(levels, count, snapshots.given_channels, snapshots.is_complex)
        return cls(
            snapshots, names, Settings("mse" if clean else "sure", noise, levels, None, seed)
        )


def fit_record(
    record: Record,
    depth: int,
    heads: int | None,
    steps: int,
    progress: bool,
    loop: Callable[[Training], None],
) -> Denoiser:
    (readings, graph, _), settings = record.snapshots.inputs, record.settings
    if heads is None:
        heads = min(MAX_HEADS, max(MIN_HEADS, HEAD_BUDGET // graph.num_nodes**2))
    check_count("heads", heads)
    check_count("steps", steps)
    check_count("depth", depth, minimum=0)
    # A stuck sensor shows no noise. Counts repeat by nature, and their zeros are no gap code.
    working = readings.clone()
    names = record.names if readings.size(1) == graph.num_nodes else None
    for part in working.unbind(-1) if settings.noise == "gaussian" else ():
        is_stuck = warn_of_faults("signals", part, names) == Flag.STUCK
        part.masked_fill_(torch.from_numpy(is_stuck), torch.nan)

    is_large = bool(depth) and graph.num_nodes > MAX_PILOT_NODES
    sample = Sample([replace(record.snapshots, signals=working)])
    plan = plan_for_record(settings, sample, is_fixed=not is_large)
    readings = readings[readings.isfinite().flatten(1).any(dim=1)]
    job = FitJob(
        readings,
        record.snapshots.is_complex,
        graph,
        plan,
        heads,
        steps,
        settings.seed,
        progress,
        loop,
    )
    denoiser = fit_on_parts(job) if is_large else _fit_on_fixed_nodes(job, depth)
    denoiser._graph, denoiser.node_names = graph, record.names
    return denoiser


def _fit_on_fixed_nodes(job: FitJob, depth: int) -> Denoiser:
    filters = fit_filters(job)
    denoiser = assemble(job, filters)
    assert denoiser.report is not None
    if reason := denoiser.report.fallback:
        warn_caller(f"fit_denoiser returns the plain graph filter: {reason}.", FallbackWarning)
    if depth:
        ratio, has_won = fit_network(job, deep := assemble(job, filters, depth), filters)
        denoiser = deep if has_won else denoiser
        denoiser.report = denoiser.report and replace(denoiser.report, network_error_ratio=ratio)
    return denoiser
