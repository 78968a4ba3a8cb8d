"""Trains a network to correct the linear filters of one fixed graph, and validates it."""

import copy
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import pytorch_lightning as pl
import torch
from torch import Tensor

from pyg_glct.denoising import losses
from pyg_glct.denoising.calibration import like, per_node
from pyg_glct.estimation.node_statistics import can_learn_embedding, node_statistics
from pyg_glct.lightning import optimizer
from pyg_glct.lightning.denoiser import NETWORK_LR, GLCTDenoiser
from pyg_glct.lightning.fit_filter import FittedFilter
from pyg_glct.lightning.job import FitJob
from pyg_glct.readings.scaling import FEW_SNAPSHOTS

FOLDS = 5  # stretches of time; the last one validates
BATCH_NODES = 2**11  # nodes × snapshots in a batch
STEPS_PER_FILTER_STEP = 3
MAX_EPOCHS = 80  # on a short record, more passes only teach the network its examples by heart
CHECKS = 8  # times that it is validated in training
VALIDATION_NODES = 2**16  # nodes × snapshots × draws of noise in a validation
REFIT_SHARE = 0.3  # of the steps and of the rate, for training further on all snapshots
STRENGTHS = (0.0, 0.25, 0.5, 0.75, 1.0)  # the shares of the correction that validation tries
# The best of several checks looks a little better than it is, so it has to win by this much.
WINNING_RATIO = 0.98
# On noisy snapshots the win must also be this many standard errors beyond that. It is the best of
# about 30 tries, each of which may happen to agree with the held-out noise.
STANDARD_ERRORS = 3
# Most of any gain comes early. A network that has gained under 1% by this share of its steps stops.
GIVING_UP_SHARE, HOPEFUL_RATIO = 0.35, 0.99


def fit_network(
    job: FitJob, denoiser: GLCTDenoiser, filters: list[FittedFilter]
) -> tuple[float | None, bool]:
    """The held-out error over the filters', if it can be measured, and whether the network won."""
    snapshots = torch.stack([part.snapshots - part.signal.mean for part in filters], dim=-1)
    is_complete = snapshots.isfinite().flatten(1).all(dim=1)
    if is_complete.sum() < FEW_SNAPSHOTS:
        return None, False
    training = _Training(job, denoiser, filters, snapshots[is_complete], is_complete)
    count = int(is_complete.sum())
    steps = STEPS_PER_FILTER_STEP * job.steps
    steps = min(steps, math.ceil(MAX_EPOCHS * count / training.batch_size))
    job.train(training, training.batches(steps, FOLDS - 1), steps, "Deepening")
    ratio = training.best_ratio
    if not ratio + STANDARD_ERRORS * training.standard_error() < WINNING_RATIO:
        return ratio, False

    network = training.network
    network.load_state_dict(training.best_state)
    training.lr, training.validates = REFIT_SHARE * training.lr, False
    steps = math.ceil(REFIT_SHARE * training.best_step)
    job.train(training, training.batches(steps, FOLDS), steps, "Refitting")
    with torch.no_grad():
        network.decoder.weight.mul_(training.best_strength[:, None].to(network.decoder.weight))
        network.decoder.bias.mul_(training.best_strength.to(network.decoder.bias))
    statistics = _statistics(job, denoiser, snapshots[is_complete])
    denoiser._calibration = replace(denoiser.calibration, node_statistics=statistics)
    assert denoiser.report is not None
    gain = denoiser.report.expected_gain_db - 10 * math.log10(ratio)
    depth = len(network.stages)
    denoiser.report = replace(
        denoiser.report, expected_gain_db=gain, depth=depth, network_error_ratio=ratio
    )
    return ratio, True


class _Training(pl.LightningModule):
    """Each snapshot's first estimate, and the nodes' statistics, come from the other folds.

    A filter does better on its own snapshots than it will later, so the network would learn to
    trust it too much.
    """

    snapshots: Tensor  # [T, N, C], in the denoiser's standard units
    known: Tensor  # [T, N, C], false where a gap was filled with a draw
    folds: Tensor  # [T]
    means: Tensor  # [FOLDS, N, C]
    matrices: Tensor  # [FOLDS, C, N, N]
    statistics: Tensor  # [FOLDS, N, 3 C]

    def __init__(
        self,
        job: FitJob,
        denoiser: GLCTDenoiser,
        filters: list[FittedFilter],
        snapshots: Tensor,
        rows: Tensor,
    ) -> None:
        super().__init__()
        assert denoiser.network is not None
        assert denoiser.network.embedding is not None
        self.job, self.network = job, denoiser.network
        self.noise_std, self.graph_copies = denoiser.calibration.noise, denoiser._graph_copies
        self.lr, self.validates = NETWORK_LR, True
        self.batch_size = max(1, BATCH_NODES // job.graph.num_nodes)
        self.generator = torch.Generator().manual_seed(job.seed)
        self.best_ratio, self.best_step = math.inf, 0
        self.filter_error = 1.0  # on the held-out snapshots, over the noise's power
        self.best_strength = torch.zeros(job.channels)
        self.best_state: dict[str, Any] = {}
        denoiser.network.embedding.requires_grad_(can_learn_embedding(len(snapshots), job.clean))

        folds = torch.arange(len(snapshots)) * FOLDS // len(snapshots)
        pilots = [_wiener_filters(filters, snapshots[folds != fold]) for fold in range(FOLDS)]
        means, matrices = (
            torch.stack(part).to(denoiser.dtype) for part in zip(*pilots, strict=True)
        )
        statistics = [_statistics(job, denoiser, snapshots[folds != fold]) for fold in range(FOLDS)]
        self.register_buffer("statistics", like(torch.stack(statistics), means))
        self.register_buffer("snapshots", snapshots.to(denoiser.dtype))
        self.register_buffer("known", job.readings[rows].isfinite())
        self.register_buffer("folds", folds)
        self.register_buffer("means", means)
        self.register_buffer("matrices", matrices)

    def batches(self, steps: int, folds: int) -> Iterator[tuple[Tensor, Tensor]]:
        """Rows from the first folds, and noise for them."""
        count = int((self.folds < folds).sum())
        for _ in range(steps):
            rows = torch.randint(count, (self.batch_size,), generator=self.generator)
            yield rows, self._draw(len(rows), self.generator)

    def configure_optimizers(self) -> Any:
        groups = optimizer.network_groups(self.network, self.lr)
        return optimizer.configure(groups, "cosine", self.trainer)

    def training_step(self, batch: tuple[Tensor, Tensor]) -> Tensor:
        return self._errors(*batch, strengths=(1.0,)).mean()

    def on_train_batch_end(self, *_: Any) -> None:
        steps, step = self.trainer.max_steps, self.global_step
        if not self.validates or (steps - step) % math.ceil(steps / CHECKS):
            return
        errors = self._validation_errors()
        self.filter_error = float(errors[0].abs().mean())
        # Stein's estimate can fall below 0 by chance, which would turn the ratio upside down.
        ratios = 1 + (errors - errors[0]) / errors[0].abs()
        ratios, choice = ratios.nan_to_num(math.inf).min(dim=0)
        if (ratio := max(float(ratios.mean()), 1e-3)) < self.best_ratio:
            self.best_ratio, self.best_step = ratio, step
            self.best_strength = torch.tensor(STRENGTHS)[choice]
            self.best_state = copy.deepcopy(self.network.state_dict())
        if step >= GIVING_UP_SHARE * steps and self.best_ratio > HOPEFUL_RATIO:
            self.trainer.should_stop = True

    def standard_error(self) -> float:
        """How far the noise in the held-out snapshots may have moved `best_ratio`.

        Stein's estimate holds twice the mean product of that noise and the correction. At its best
        strength, the correction's power is the error that it removes.
        """
        if self.job.clean or not self.best_ratio < 1:
            return 0.0
        readings = int(self.known[self.folds == FOLDS - 1].sum())
        return 2 * math.sqrt((1 - self.best_ratio) / max(readings * self.filter_error, 1))

    @torch.no_grad()
    def _validation_errors(self) -> Tensor:
        """[strengths, C], with the same noise at every check."""
        generator = torch.Generator().manual_seed(self.job.seed + 1)
        held_out = (self.folds == FOLDS - 1).nonzero().flatten()
        count = VALIDATION_NODES // BATCH_NODES * self.batch_size
        rows = held_out[torch.arange(count, device=self.device) * len(held_out) // count]
        errors = [
            self._errors(part, self._draw(len(part), generator).to(self.device), STRENGTHS)
            for part in rows.split(self.batch_size)
        ]
        return torch.stack(errors).mean(dim=0).cpu()

    def _errors(self, rows: Tensor, noise: Tensor, strengths: tuple[float, ...]) -> Tensor:
        """[strengths, C], in units of the noise's power. Values drawn for gaps are not scored."""
        signals, known = self.snapshots[rows], self.known[rows]
        model = partial(self._estimates, self.folds[rows], signals.new_tensor(strengths))
        noise = noise.to(signals.dtype) * (level := per_node(self.noise_std, signals))
        errors = losses.without_targets(model, signals, noise, self.job.clean, known)
        return errors.squared / level.square().mean(dim=0)

    def _estimates(self, folds: Tensor, strengths: Tensor, noisy: Tensor) -> Tensor:
        means, pilot = self.means[folds], torch.empty_like(noisy)
        for fold, matrices in enumerate(self.matrices):
            centred = (noisy - means)[rows := folds == fold]
            pilot[rows] = torch.einsum("cij,sjc->sic", matrices, centred).to(pilot.dtype)
        pilot += means
        graph = self.graph_copies.on(self.device, self.job.graph)
        features, noise = self.statistics[folds], per_node(self.noise_std, noisy)
        corrected = self.network(noisy, *graph.tensors, pilot=pilot, features=features, noise=noise)
        return pilot + strengths.view(-1, 1, 1, 1) * (corrected - pilot)

    def _draw(self, count: int, generator: torch.Generator) -> Tensor:
        return torch.randn(count, *self.snapshots.shape[1:], generator=generator)


def _statistics(job: FitJob, denoiser: GLCTDenoiser, snapshots: Tensor) -> Tensor:
    units = denoiser.calibration
    return node_statistics(units.to_common_offset(snapshots), units.noise, job.clean)


def _wiener_filters(filters: list[FittedFilter], snapshots: Tensor) -> tuple[Tensor, Tensor]:
    """The means [N, C] and the matrices [C, N, N] for these snapshots."""
    means, matrices = [], []
    for part, channel in zip(filters, snapshots.unbind(-1), strict=True):
        signal = part.estimator.estimate(channel + part.signal.mean, part.options)
        means.append(signal.mean - part.signal.mean)
        is_plain = part.conv is None
        matrices.append(
            part.estimator.graph_filter(signal) if is_plain else signal.model.optimal_filter()
        )
    return torch.stack(means, dim=-1), torch.stack(matrices)
