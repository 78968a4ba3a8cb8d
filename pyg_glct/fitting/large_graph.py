"""Trains the pretrained model further on parts of a graph that is too large for N × N matrices."""

import copy
import math
from dataclasses import replace

import torch
from torch import Tensor
from torch.utils.data import TensorDataset
from torch_geometric.data import Batch

from pyg_glct.denoising.architecture import Architecture
from pyg_glct.denoising.denoiser import Denoiser
from pyg_glct.denoising.errors import Errors, gain_db
from pyg_glct.fitting import guard, initialisation
from pyg_glct.fitting.job import FitJob
from pyg_glct.fitting.loop import Training
from pyg_glct.fitting.optimizer import PRETRAINED_LR, network_groups
from pyg_glct.fitting.parts import GraphParts
from pyg_glct.fitting.sample import PROBE_VALUES, Sample
from pyg_glct.observation.batch import SignalBatch
from pyg_glct.observation.draws import Draws

PART_NODES, BATCH_SIZE = 1024, 3  # a part is as large as the graphs that the model was trained on
VALIDATION_SHARE, MAX_DRAWS = 0.15, 8


def fit_on_parts(job: FitJob) -> Denoiser:
    """The further training is kept only if it does better on held-out parts."""
    observation, graph = job.plan.observation, job.graph
    if observation.is_direct and len(observation.std) > 1:
        raise ValueError(
            f"A deep denoiser for {graph.num_nodes:,} nodes is trained on parts of the graph, and "
            "takes one noise level for each channel. Pass that as 'noise_std', or use depth=0 or "
            "pyg_glct.denoise, which take one for each node."
        )
    baselines = initialisation.node_baselines(job.readings, graph, observation, job.seed)
    whole = SignalBatch(job.readings - baselines, graph, observation, is_complex=job.is_complex)
    probe = whole.thinned(PROBE_VALUES)
    model = Denoiser(
        replace(Architecture.pretrained(), channels=whole.channels, is_complex=job.is_complex),
        observation,
    )
    initialisation.calibrate(model, job.plan, Sample([probe]), standardize=True, seed=job.seed)
    initialisation.follow_plan(model, job.plan)
    # A few held-out parts may happen to be easy or hard, so the gain is measured on the whole.
    expected, ratio = _errors(job, model, [probe]).believable_ratio, None
    if observation.is_direct:  # G cannot be cut into parts
        trained = copy.deepcopy(model)
        held_out = _train_further(job, trained, whole)
        before, after = (_errors(job, own, held_out) for own in (model, trained))
        change = after.believable_ratio / before.believable_ratio
        if (ratio := float(change.mean())) < 1:
            # It has seen most of the whole, so it gets credit only for its held-out gain.
            model, on_whole = trained, _errors(job, trained, [probe])
            expected = (change * expected).maximum(on_whole.believable_ratio)
        guard.hold_back(model, after if ratio < 1 else before)

    model.adopt(replace(model.calibration, offset=model.calibration.offset + baselines))
    # A baseline from noisy readings keeps a share of their noise, which no estimate here shows.
    kept_noise = 1 / len(job.readings) if len(baselines) > 1 and not job.clean else 0
    model.report = job.report(
        shrinkage=1.0,
        expected_gain_db=float(gain_db(expected + kept_noise).mean()),
        fallback=None,
        depth=model.architecture.depth,
        network_error_ratio=ratio,
    )
    return model


def _train_further(job: FitJob, denoiser: Denoiser, whole: SignalBatch) -> list[SignalBatch]:
    """Returns the held-out parts within whole snapshots, which is how the model will meet them."""
    parts = GraphParts(
        TensorDataset(whole.as_given(whole.signals)), job.graph, PART_NODES, job.seed
    )
    count, loss = len(parts) - int(len(parts) * VALIDATION_SHARE), job.plan.loss

    def loss_at(step: int) -> Tensor:
        epoch, place = divmod(step, math.ceil(count / BATCH_SIZE))
        order = torch.randperm(count, generator=torch.Generator().manual_seed(job.seed + epoch))
        chosen = [parts[index] for index in order.split(BATCH_SIZE)[place].tolist()]
        batch = denoiser.reader().batch(Batch.from_data_list(chosen))
        trials = loss.trials(batch, Draws((job.seed, 1 + epoch, place), batch.sizes))
        return loss.value(denoiser.as_model(as_trained=True), trials).mean()

    groups = network_groups(denoiser.network, PRETRAINED_LR)
    job.train("Training further", Training(denoiser, groups, job.effort.steps, loss_at))
    held_out = parts.snapshots_of(range(count, len(parts)))
    held_out = held_out[:: 1 + len(held_out) * whole.signals[0].numel() // PROBE_VALUES]
    return [replace(b, observation=whole.observation) for b in held_out] or [whole.rows(slice(1))]


def _errors(job: FitJob, model: Denoiser, batches: list[SignalBatch]) -> Errors:
    """Clean snapshots get fresh noise several times, which steadies the figure if they are few."""
    values = sum(batch.signals.numel() for batch in batches)
    draws = max(1, min(MAX_DRAWS, PROBE_VALUES // values)) if job.clean else 1
    return guard.measure(model, job.plan.loss, batches * draws, job.seed)
