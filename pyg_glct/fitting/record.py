"""The work of `fit_denoiser`: it reads a record of snapshots, and fits the model that suits it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import torch

from pyg_glct.denoising.denoiser import Denoiser
from pyg_glct.denoising.reading import check_readings_count, read_degradation
from pyg_glct.estimation.report import FallbackWarning
from pyg_glct.fitting.filters import assemble, fit_filters
from pyg_glct.fitting.job import Effort, FitJob
from pyg_glct.fitting.large_graph import fit_on_parts
from pyg_glct.fitting.network import fit_network
from pyg_glct.fitting.plan import Settings, plan_for_record
from pyg_glct.fitting.sample import Sample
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


@dataclass(frozen=True)
class Record:
    snapshots: SignalBatch  # in float64, on the host
    names: list[str] | None
    clean: bool

    def settings(self, noise: str, noise_std: Any, seed: int) -> Settings:
        batch, size = self.snapshots, self.snapshots.graph.num_nodes
        if read_noise(noise, None, noise_std is not None) is None and noise_std is not None:
            count = batch.observation.count_readings(size)
            levels = read_levels(noise_std, count, self.names if count == size else None)
            noise_std = noise_table(levels, count, batch.given_channels, batch.is_complex)
        elif noise == "gaussian" and self.clean:
            raise ValueError(
                "Clean signals show no noise. Pass the 'noise_std' to be removed later."
            )
        return Settings("mse" if self.clean else "sure", noise, noise_std, None, seed)


def read_snapshots(
    signals: Readings,
    graph: tuple[Any, Any],
    degradation: Any,
    names: Sequence[str] | None,
    clean: bool,
) -> Record:
    """`graph` has the edges and their weights."""
    matrix = None
    if degradation is not None:
        known = None if names is None else [str(name) for name in names]
        matrix, names = read_degradation(degradation, signals, known, None)
    if matrix is None or clean or len(set(matrix.shape)) == 1:
        readings, names = alignment.read_named_signals("signals", signals, names)
    else:  # the columns are not the nodes
        readings, names = read_signals("signals", signals), read_names(names, matrix.shape[1])
    size = readings.size(1) if matrix is None else matrix.shape[1]
    edges, observation = alignment.read_graph(*graph, size, names), Observation(None, matrix)
    readings = readings.detach().cpu().to(torch.promote_types(readings.dtype, torch.float64))
    snapshots = SignalBatch.of(readings, None, edges, observation)
    check_readings_count(snapshots, are_clean=clean)
    if size < 2:
        raise ValueError("'signals' has one node. Pass [T, N], with one column for each node.")
    if matrix is None:
        alignment.check_orientation("signals", len(readings), size, edges)
        alignment.check_coverage("signals", signals, edges)
    if readings.isnan().all():
        raise ValueError("Every reading is NaN, so there is nothing to learn from.")
    return Record(snapshots, names, clean)


def fit_record(record: Record, settings: Settings, depth: int, effort: Effort) -> Denoiser:
    readings, graph, _ = record.snapshots.inputs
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
    job = FitJob(readings, record.snapshots.is_complex, graph, plan, settings.seed, effort)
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
