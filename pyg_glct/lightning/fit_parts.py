"""Fits a denoiser to a graph that is too large for N × N matrices, on parts of it."""

import math
from dataclasses import replace
from functools import partial
from itertools import islice

import torch
from torch import Tensor

from pyg_glct.denoising import losses
from pyg_glct.denoising.batch import SignalBatch
from pyg_glct.denoising.measuring import estimate_noise
from pyg_glct.denoising.sample import Sample
from pyg_glct.denoising.shapes import channel_levels
from pyg_glct.estimation.report import FitReport
from pyg_glct.lightning.datamodule import SnapshotDataModule
from pyg_glct.lightning.denoiser import NETWORK_LR, GLCTDenoiser
from pyg_glct.lightning.isolation import seeded
from pyg_glct.lightning.job import FitJob
from pyg_glct.lightning.survey import MAX_VALUES

PART_NODES, BATCH_SIZE = 512, 6  # a part is wider than the network's reach on a grid or a mesh
VALIDATION_SHARE, VALIDATION_BATCHES = 0.15, 64
# A network's steps for each of the filter's. More with Stein's estimate gained nothing on the
# validation photographs.
SUPERVISED_STEPS, SURE_STEPS = 3, 1.5
SELF_TRAINING_LR = NETWORK_LR / 2  # it starts from trained weights


def fit_on_parts(job: FitJob, depth: int) -> GLCTDenoiser:
    """A network or a linear filter for graphs of any size, whichever validates better."""
    graph, levels = job.graph, job.noise_std
    if levels is None:
        signals = job.readings[:: 1 + job.readings.numel() // MAX_VALUES]
        sample = Sample([SignalBatch(signals, None, graph)], False, False, False)
        levels = channel_levels(estimate_noise(sample, job.seed), None)
    elif levels.shape[:1] == (graph.num_nodes,):
        raise ValueError(
            f"A deep denoiser for {graph.num_nodes:,} nodes is trained on parts of the graph, and "
            "takes one noise level for each channel. Pass that as 'noise_std', or use depth=0."
        )
    data = _parts(job, job.readings)
    loss = "mse" if job.clean else "sure"
    build = partial(GLCTDenoiser, loss=loss, noise_std=levels, schedule="cosine", seed=job.seed)
    with seeded(job.seed):  # the loaders, too, draw from the global generator
        linear, deep = build(depth=0), build(depth=depth)
        _train(job, linear, data, 1, "Fitting")
        _train(job, deep, data, SUPERVISED_STEPS if job.clean else SURE_STEPS, "Deepening")
        linear_error, deep_error = (_held_out_error(job, m, data, levels) for m in (linear, deep))
        if not job.clean and math.isfinite(deep_error):
            student = build(depth=depth, loss="mse", noise_std=deep.noise_std, lr=SELF_TRAINING_LR)
            _self_train(job, student, deep)
            if (student_error := _held_out_error(job, student, data, levels)) < deep_error:
                deep.load_state_dict(student.state_dict())
                deep_error = student_error
    denoiser, error = (deep, deep_error) if deep_error < linear_error else (linear, linear_error)
    denoiser.node_names = job.names
    denoiser.report = FitReport(
        noise_std=levels.tolist(),
        noise_estimated=job.noise_std is None,
        num_snapshots=len(job.readings),
        num_gaps=int(job.readings.isnan().sum()),
        shrinkage=1.0,
        expected_gain_db=float(losses.gain_db(levels.square().mean(), torch.tensor(error))),
        fallback=None,
        depth=denoiser.hparams["depth"],
        network_error_ratio=1 + (deep_error - linear_error) / abs(linear_error),
    )
    return denoiser


def _parts(job: FitJob, signals: Tensor) -> SnapshotDataModule:
    """The seed fixes the cuts, so the same parts are held out for any signals."""
    return SnapshotDataModule(
        signals, job.graph.edge_index, job.graph.edge_weight, part_size=PART_NODES,
        batch_size=BATCH_SIZE, val_fraction=VALIDATION_SHARE, seed=job.seed,
    )  # fmt: skip


def _train(
    job: FitJob, model: GLCTDenoiser, data: SnapshotDataModule, step_factor: float, title: str
) -> None:
    """One validation at the end lets the model hold itself back if it does harm."""
    steps = math.ceil(step_factor * job.steps)
    job.train(
        model, data, steps, title, max_epochs=-1, check_val_every_n_epoch=None,
        val_check_interval=steps, limit_val_batches=VALIDATION_BATCHES, num_sanity_val_steps=0,
    )  # fmt: skip


def _self_train(job: FitJob, student: GLCTDenoiser, teacher: GLCTDenoiser) -> None:
    """Trains a copy of the teacher to recover the teacher's estimates from fresh noise.

    Those targets are imperfect, but they give far steadier gradients than Stein's estimate does.
    """
    student.load_state_dict(teacher.state_dict())
    estimates = teacher.denoise(job.readings, job.graph.edge_index, job.graph.edge_weight)
    estimates = estimates.masked_fill(job.readings.isnan(), torch.nan)
    _train(job, student, _parts(job, estimates), SUPERVISED_STEPS, "Self-training")


@torch.no_grad()
def _held_out_error(
    job: FitJob, model: GLCTDenoiser, data: SnapshotDataModule, levels: Tensor
) -> float:
    """The mean squared error in the readings' units. Every model meets the same draws of noise."""
    generator, errors = torch.Generator().manual_seed(job.seed), []
    for batch in islice(data.val_dataloader(), VALIDATION_BATCHES):
        part = SignalBatch.read(batch, None)
        signals = part.signals
        noise = (levels * torch.randn(signals.shape, generator=generator)).to(signals.dtype)

        def restore(noisy: Tensor, part: SignalBatch = part) -> Tensor:
            return model._denoise_batch(replace(part, signals=noisy))

        errors.append(losses.without_targets(restore, signals, noise, job.clean).squared)
    return float(torch.stack(errors).mean()) if errors else math.nan
