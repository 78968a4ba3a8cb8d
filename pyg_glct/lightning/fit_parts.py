"""Trains the pretrained model further on parts of a graph that is too large for N × N matrices."""

import copy
from dataclasses import replace

import torch
from torch import Tensor

from pyg_glct.denoising.batch import SignalBatch
from pyg_glct.denoising.errors import Errors, gain_db
from pyg_glct.estimation.local_noise import local_noise_std
from pyg_glct.fitting import guard, initialisation
from pyg_glct.fitting.sample import PROBE_VALUES, Sample
from pyg_glct.lightning import sources
from pyg_glct.lightning.datamodule import SnapshotDataModule
from pyg_glct.lightning.denoiser import GLCTDenoiser
from pyg_glct.lightning.job import FitJob
from pyg_glct.observation.observation import GaussianNoise
from pyg_glct.readings.scaling import FEW_SNAPSHOTS, Scaling
from pyg_glct.trainer.isolation import seeded

PART_NODES, BATCH_SIZE = 1024, 3  # a part is as large as the graphs that the model was trained on
VALIDATION_SHARE, MAX_DRAWS = 0.15, 8
# Each node's mean counts as its own baseline if the means are this many times rougher, in power,
# than averaging the snapshots would leave them.
BASELINE_ROUGHNESS = 2.0


def fit_on_parts(job: FitJob) -> GLCTDenoiser:
    """The further training is kept only if it does better on held-out parts."""
    observation, graph = job.plan.observation, job.graph
    if observation.degradation is None and len(job.noise_std) > 1:
        raise ValueError(
            f"A deep denoiser for {graph.num_nodes:,} nodes is trained on parts of the graph, and "
            "takes one noise level for each channel. Pass that as 'noise_std', or use depth=0 or "
            "pyg_glct.denoise, which take one for each node."
        )
    readings = job.readings[job.readings.isfinite().flatten(1).any(dim=1)]
    baselines = _baselines(job, readings)
    whole = SignalBatch(readings - baselines, graph, observation)
    with seeded(job.seed):  # the loaders, too, draw from the global generator
        model = GLCTDenoiser.from_pretrained(
            edge_index=graph.edge_index, edge_weight=graph.edge_weight, channels=job.channels,
            schedule="cosine", seed=job.seed, **job.noise_arguments,
        )  # fmt: skip
        model._graph_is_given = False  # a later fit on other edges replaces these
        sample = Sample([whole.thinned(PROBE_VALUES)])
        initialisation.calibrate(model, job.plan, sample, standardize=True, seed=job.seed)
        initialisation.follow_plan(model, job.plan)
        if observation.degradation is None:
            model, expected, ratio = _train_further(job, model, whole)
        else:  # G cannot be cut into parts
            expected, ratio = _errors(job, model, sample.items).believable_ratio, None

    units = model.calibration
    model.adopt(replace(units, offset=units.offset + baselines))
    # A baseline from noisy readings keeps a share of their noise, which no estimate here shows.
    kept_noise = 1 / len(readings) if len(baselines) > 1 and not job.clean else 0
    model.node_names = job.names
    model.report = job.report(
        shrinkage=1.0,
        expected_gain_db=float(gain_db(expected + kept_noise).mean()),
        fallback=None,
        depth=model.hparams["depth"],
        network_error_ratio=ratio,
    )
    return model


def _train_further(
    job: FitJob, start: GLCTDenoiser, whole: SignalBatch
) -> tuple[GLCTDenoiser, Tensor, float]:
    """The better model, its error over its input's, and the trained one's over the start's."""
    data = SnapshotDataModule(
        whole.signals, job.graph.edge_index, job.graph.edge_weight, part_size=PART_NODES,
        batch_size=BATCH_SIZE, val_fraction=VALIDATION_SHARE, seed=job.seed,
    )  # fmt: skip
    trained = copy.deepcopy(start)
    job.train(trained, data, job.steps, "Training further", max_epochs=-1, limit_val_batches=0)
    initialisation.follow_plan(trained, job.plan)
    # The held-out parts are scored within whole snapshots, which is how the model will meet them.
    held_out = sources.snapshots_behind_parts(data.val_dataloader())
    held_out = held_out[:: 1 + len(held_out) * whole.signals[0].numel() // PROBE_VALUES]
    held_out = [replace(batch, observation=whole.observation) for batch in held_out] or [
        whole.rows(slice(1))
    ]
    before, after = (_errors(job, model, held_out) for model in (start, trained))
    change = after.believable_ratio / before.believable_ratio
    ratio = float(change.mean())
    # A few held-out parts may happen to be easy or hard, so the gain is measured on the whole. The
    # trained model has seen most of that, so it gets credit only for its held-out gain.
    spaced = [whole.thinned(PROBE_VALUES)]
    expected = _errors(job, start, spaced).believable_ratio
    if ratio < 1:
        expected = (change * expected).maximum(_errors(job, trained, spaced).believable_ratio)
    model, errors = (trained, after) if ratio < 1 else (start, before)
    guard.hold_back(model, errors)
    return model, expected, ratio


def _errors(job: FitJob, model: GLCTDenoiser, batches: list[SignalBatch]) -> Errors:
    """Clean snapshots get fresh noise several times, which steadies the figure if they are few."""
    values = sum(batch.signals.numel() for batch in batches)
    draws = max(1, min(MAX_DRAWS, PROBE_VALUES // values)) if job.clean else 1
    return guard.measure(model, job.plan.loss, batches * draws, job.seed)


def _baselines(job: FitJob, readings: Tensor) -> Tensor:
    """[N, C], each node's own mean in the channels where that stands out, or else zeros [1, C]."""
    observation, none = job.plan.observation, readings.new_zeros(1, job.channels)
    is_additive = isinstance(observation.noise, GaussianNoise) and observation.degradation is None
    if len(readings) < FEW_SNAPSHOTS or not is_additive:
        return none
    columns = []
    for channel in readings.unbind(-1):
        scaling = Scaling.of(channel, per_node=True)
        means, changes = (
            (scaling.offset[None] - scaling.offset.mean()) / scaling.scale,
            scaling.apply(channel[:: 1 + channel.numel() // PROBE_VALUES]),
        )
        own, by_chance = (
            local_noise_std([(part, job.graph)], job.seed) for part in (means, changes)
        )
        stands_out = own**2 > BASELINE_ROUGHNESS * by_chance**2 / len(readings)
        columns.append(stands_out * means[0] * scaling.scale)
    table = torch.stack(columns, dim=-1)
    return table if table.any() else none
