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

from pyg_glct.denoising.batch import SignalBatch
from pyg_glct.denoising.completion import Completed, complete_by_prior
from pyg_glct.denoising.errors import STANDARD_ERRORS, Errors
from pyg_glct.denoising.harm import warn_of_negative_error
from pyg_glct.denoising.losses import Loss, Trial
from pyg_glct.denoising.wrappers import Model
from pyg_glct.estimation.node_statistics import can_learn_embedding, node_statistics
from pyg_glct.estimation.prior import DensePrior
from pyg_glct.fitting import optimizer
from pyg_glct.graph.graph import Graph
from pyg_glct.lightning.denoiser import NETWORK_LR, GLCTDenoiser
from pyg_glct.lightning.fit_filter import FittedFilter
from pyg_glct.lightning.job import FitJob
from pyg_glct.observation.draws import Draws
from pyg_glct.observation.observation import Observation
from pyg_glct.readings.scaling import FEW_SNAPSHOTS
from pyg_glct.trainer.schedule import with_schedule

FOLDS = 5  # stretches of time; the last one validates
BATCH_NODES = 2**11  # nodes × snapshots in a batch
STEPS_PER_FILTER_STEP = 3
MAX_EPOCHS = 80  # on a short record, more passes only teach the network its examples by heart
CHECKS = 8  # times that it is validated in training
VALIDATION_NODES = 2**16  # nodes × snapshots × draws of noise in a validation
REFIT_SHARE = 0.3  # of the steps and of the rate, for training further on all snapshots
# The best of several checks looks a little better than it is, so it has to win by this much.
WINNING_RATIO = 0.98
# Most of any gain comes early. A network that has gained under 1% by this share of its steps stops.
GIVING_UP_SHARE, HOPEFUL_RATIO = 0.35, 0.99


def fit_network(
    job: FitJob, denoiser: GLCTDenoiser, filters: list[FittedFilter]
) -> tuple[float | None, bool]:
    """The held-out error over the filters', if it can be measured, and whether the network won."""
    signals = torch.stack([part.snapshots - part.signal.mean for part in filters], dim=-1)
    rows = signals.isfinite().flatten(1).all(dim=1).nonzero().flatten()
    if len(rows) < FEW_SNAPSHOTS:
        return None, False
    training = _Training(job, denoiser, filters, signals, rows)
    steps = STEPS_PER_FILTER_STEP * job.steps
    steps = min(steps, math.ceil(MAX_EPOCHS * len(rows) / training.batch_size))
    job.train(training, training.batches(steps, FOLDS - 1), steps, "Deepening")
    ratio = training.best_ratio
    if training.is_misled:
        warn_of_negative_error()
    # On noisy snapshots the win must also be beyond chance: it is the best of many tries, each of
    # which may happen to agree with the held-out noise.
    if training.is_misled or not ratio + STANDARD_ERRORS * training.uncertainty < WINNING_RATIO:
        return ratio, False

    network = training.network
    network.load_state_dict(training.best_state)
    training.lr, training.validates = REFIT_SHARE * training.lr, False
    steps = math.ceil(REFIT_SHARE * training.best_step)
    job.train(training, training.batches(steps, FOLDS), steps, "Refitting")
    with torch.no_grad():
        network.decoder.weight.mul_(training.best_blend[:, None].to(network.decoder.weight))
        network.decoder.bias.mul_(training.best_blend.to(network.decoder.bias))
    statistics = _statistics(job, denoiser, signals[rows])
    denoiser.adopt(replace(denoiser.calibration, node_statistics=statistics))
    assert denoiser.report is not None
    gain = denoiser.report.expected_gain_db
    # From readings under a G, the ratio is only of what G shows. And a level that came from the
    # readings tends to be too high, which makes the network's error look much smaller than it is.
    if not denoiser.calibration.saw_readings_only and job.plan.origin != "readings":
        gain -= 10 * math.log10(ratio)
    denoiser.report = replace(
        denoiser.report, expected_gain_db=gain, depth=len(network.stages), network_error_ratio=ratio
    )
    return ratio, True


class _Training(pl.LightningModule):
    """Each snapshot's first estimate, and the nodes' statistics, come from the other folds.

    A filter does better on its own snapshots than it will later, so the network would learn to
    trust it too much.
    """

    def __init__(
        self,
        job: FitJob,
        denoiser: GLCTDenoiser,
        filters: list[FittedFilter],
        signals: Tensor,
        rows: Tensor,
    ) -> None:
        super().__init__()
        self.job, self.denoiser, self.network = job, denoiser, denoiser.network
        self.assembly = denoiser.assembly(job.plan.observation)
        self.lr, self.validates, self.fits_begun = NETWORK_LR, True, 0
        self.batch_size = max(1, BATCH_NODES // job.graph.num_nodes)
        self.generator = torch.Generator().manual_seed(job.seed)
        self.best_ratio, self.best_step, self.uncertainty, self.is_misled = math.inf, 0, 0.0, False
        self.best_blend = torch.zeros(job.channels)
        self.best_state: dict[str, Any] = {}
        self.learns_embedding = can_learn_embedding(len(rows), job.clean)

        self.readings, self.folds = job.readings[rows], torch.arange(len(rows)) * FOLDS // len(rows)
        others = [rows[self.folds != fold] for fold in range(FOLDS)]
        self.priors = [DensePrior.of([part.prior(own) for part in filters]) for own in others]
        self.statistics = torch.stack([_statistics(job, denoiser, signals[own]) for own in others])

    def batches(self, steps: int, folds: int) -> Iterator[Tensor]:
        """Rows from the first folds, in the order of the folds."""
        count, self.fits_begun = int((self.folds < folds).sum()), self.fits_begun + 1
        for _ in range(steps):
            yield torch.randint(count, (self.batch_size,), generator=self.generator).sort().values

    def configure_optimizers(self) -> Any:
        groups = optimizer.network_groups(self.network, self.lr)
        return with_schedule(optimizer.make_optimizer(groups), "cosine", self.trainer)

    def training_step(self, rows: Tensor, batch_idx: int) -> Tensor:
        loss = self.job.plan.loss
        return loss.value(*self._trials(loss, rows.cpu(), (self.fits_begun, batch_idx))).mean()

    def on_before_optimizer_step(self, optimizer: Any) -> None:
        if not self.learns_embedding:
            self.network.embedding.grad = None

    def on_train_batch_end(self, *_: Any) -> None:
        steps, step = self.trainer.max_steps, self.global_step
        if not self.validates or (steps - step) % math.ceil(steps / CHECKS):
            return
        errors = self._validation_errors()
        best = errors.at_blend(share := errors.best_blend)
        self.is_misled |= errors.is_estimate and bool(best.is_impossible.any())
        if (ratio := float(best.believable_ratio.mean())) < self.best_ratio:
            self.best_ratio, self.best_step, self.best_blend = ratio, step, share
            self.uncertainty = float(best.uncertainty.mean()) if errors.is_estimate else 0.0
            self.best_state = copy.deepcopy(self.network.state_dict())
        if step >= GIVING_UP_SHARE * steps and self.best_ratio > HOPEFUL_RATIO:
            self.trainer.should_stop = True

    @torch.no_grad()
    def _validation_errors(self) -> Errors:
        """Against the filter's, with the same draws at every check."""
        held_out = (self.folds == FOLDS - 1).nonzero().flatten()
        count = VALIDATION_NODES // BATCH_NODES * self.batch_size
        rows = held_out[torch.arange(count) * len(held_out) // count]
        parts = enumerate(rows.split(self.batch_size))
        pilot = self.assembly.in_data_units(lambda y, _, seen: self.priors[-1].estimate(y, seen)[0])
        loss = self.job.plan.loss.for_scoring()
        found = [loss.score(*self._trials(loss, own, (0, k)), pilot).errors for k, own in parts]
        # A snapshot that comes several times brings the same noise of its own each time.
        return sum(found[1:], found[0]).repeated(max(1.0, count / len(held_out)))

    def _trials(self, loss: Loss, rows: Tensor, key: tuple[int, int]) -> tuple[Model, list[Trial]]:
        job = self.job
        batch = SignalBatch(self.readings[rows], job.graph, job.plan.observation)
        trials = loss.trials(batch, Draws((job.seed, *key), batch.sizes))
        complete = partial(self._complete, folds := self.folds[rows])
        model = self.assembly.corrected(
            complete, lambda first, *_: first.estimate, self.statistics[folds]
        )
        return model, trials

    def _complete(
        self, folds: Tensor, readings: Tensor, graph: Graph, observation: Observation
    ) -> Completed:
        parts = []
        for fold in folds.unique().tolist():
            rows = folds == fold
            own = readings[rows], graph, observation.of_snapshots(rows)
            parts.append(torch.broadcast_tensors(*complete_by_prior(self.priors[fold], *own)))
        return Completed(*map(torch.cat, zip(*parts, strict=True)))


def _statistics(job: FitJob, denoiser: GLCTDenoiser, signals: Tensor) -> Tensor:
    units, observation = denoiser.calibration, job.plan.observation
    is_clean = job.clean or observation.degradation is not None  # under a G they are drawn
    level = observation.level_on_nodes(units.noise_std)
    # Standard units hide the differences between the nodes' means, which are put back here.
    means = (units.offset - units.offset.mean(dim=0)) / units.scale
    return node_statistics(signals + means, level, is_clean)
