"""Trains a network to correct the linear filters of one fixed graph, and validates it."""

import copy
import math
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from pyg_glct.denoising.completion import Completed, complete_by_prior
from pyg_glct.denoising.denoiser import Denoiser
from pyg_glct.denoising.errors import STANDARD_ERRORS, Errors
from pyg_glct.denoising.harm import warn_of_negative_error
from pyg_glct.denoising.losses import Loss, Trial
from pyg_glct.denoising.wrappers import Model
from pyg_glct.estimation.node_statistics import can_learn_embedding, node_statistics
from pyg_glct.estimation.prior import DensePrior
from pyg_glct.fitting.filters import FittedFilter
from pyg_glct.fitting.job import FitJob
from pyg_glct.fitting.loop import Training
from pyg_glct.fitting.optimizer import NETWORK_LR, network_groups
from pyg_glct.graph.graph import Graph
from pyg_glct.observation.batch import SignalBatch
from pyg_glct.observation.draws import Draws
from pyg_glct.observation.observation import Observation
from pyg_glct.readings.scaling import FEW_SNAPSHOTS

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
# On a record that drifts, this share of each node's highest values counts as unusual, and of its
# lowest. On validation data from COVID cases, anything from 0.1 to 0.2 did about equally well.
UNUSUAL_SHARE = 0.1
# A record drifts if its last stretch has this many times that share on one side. Steady records of
# traffic, air and sea had up to 1.3.
DRIFT_FACTOR = 1.75


def fit_network(
    job: FitJob, denoiser: Denoiser, filters: list[FittedFilter]
) -> tuple[float | None, bool]:
    """The held-out error over the filters', if it can be measured, and whether the network won."""
    signals = torch.stack([part.snapshots - part.signal.mean for part in filters], dim=-1)
    rows, network = signals.isfinite().flatten(1).all(dim=1).nonzero().flatten(), denoiser.network
    if len(rows) < FEW_SNAPSHOTS:
        return None, False
    network.embedding.requires_grad_(can_learn_embedding(len(rows), job.clean))
    folds = _Folds(job, denoiser, filters, signals, rows)
    steps = math.ceil(MAX_EPOCHS * len(rows) / folds.batch_size)
    search = _Search(folds, network, steps := min(steps, STEPS_PER_FILTER_STEP * job.effort.steps))
    groups, loss_at = network_groups(network, NETWORK_LR), partial(folds.loss_at, FOLDS - 1, 1)
    job.train("Deepening", Training(network, groups, steps, loss_at, search.check))
    if search.is_misled:
        warn_of_negative_error()
    # On noisy snapshots the win must also be beyond chance: it is the best of many tries, each of
    # which may happen to agree with the held-out noise.
    if search.is_misled or not search.ratio + STANDARD_ERRORS * search.uncertainty < WINNING_RATIO:
        return search.ratio, False

    network.load_state_dict(search.state)
    groups = network_groups(network, REFIT_SHARE * NETWORK_LR)
    steps, loss_at = math.ceil(REFIT_SHARE * search.step), partial(folds.loss_at, FOLDS, 2)
    job.train("Refitting", Training(network, groups, steps, loss_at))
    with torch.no_grad():
        network.decoder.weight.mul_(search.blend[:, None].to(network.decoder.weight))
        network.decoder.bias.mul_(search.blend.to(network.decoder.bias))
    statistics = _statistics(job, denoiser, signals[rows])
    usual = folds.usual_range()
    denoiser.adopt(replace(denoiser.calibration, node_statistics=statistics, usual_range=usual))
    assert denoiser.report is not None
    gain = denoiser.report.expected_gain_db
    # From readings under a G, the ratio is only of what G shows. And a level that came from the
    # readings tends to be too high, which makes the network's error look much smaller than it is.
    if not job.plan.sees_readings_only and job.plan.origin != "readings":
        gain -= 10 * math.log10(search.ratio)
    denoiser.report = replace(denoiser.report, expected_gain_db=gain, depth=len(network.stages))
    return search.ratio, True


class _Folds:
    """Each snapshot's pilot, and the nodes' statistics, come from the other stretches of time.

    A filter does better on its own snapshots than it will later, so the network would learn to
    trust it too much.
    """

    def __init__(
        self,
        job: FitJob,
        denoiser: Denoiser,
        filters: list[FittedFilter],
        signals: Tensor,
        rows: Tensor,
    ) -> None:
        self.job, self.assembly = job, denoiser.assembly(job.plan.observation)
        self.batch_size = max(1, BATCH_NODES // job.graph.num_nodes)
        self.generator = torch.Generator().manual_seed(job.seed)
        self.readings, self.folds = job.readings[rows], torch.arange(len(rows)) * FOLDS // len(rows)
        others = [rows[self.folds != fold] for fold in range(FOLDS)]
        self.priors = [DensePrior.of([part.prior(own) for part in filters]) for own in others]
        self.statistics = torch.stack([_statistics(job, denoiser, signals[own]) for own in others])

    def loss_at(self, folds: int, run: int, step: int) -> Tensor:
        """On random snapshots from the first folds. Each run draws its own noise."""
        count, loss = int((self.folds < folds).sum()), self.job.plan.loss
        rows = torch.randint(count, (self.batch_size,), generator=self.generator).sort().values
        return loss.value(*self._trials(loss, rows, (run, step))).mean()

    @torch.no_grad()
    def validate(self) -> Errors:
        """On the last fold and against its pilot, with the same draws at every check."""
        held_out, loss = (
            (self.folds == FOLDS - 1).nonzero().flatten(),
            self.job.plan.loss.for_scoring(),
        )
        count = VALIDATION_NODES // BATCH_NODES * self.batch_size
        parts = held_out[torch.arange(count) * len(held_out) // count].split(self.batch_size)
        pilot = self.assembly.in_data_units(lambda y, _, seen: self.priors[-1].estimate(y, seen)[0])
        trials = (self._trials(loss, rows, (0, place)) for place, rows in enumerate(parts))
        errors = Errors.total([loss.score(*trial, pilot).errors for trial in trials])
        # A snapshot that comes several times brings the same noise of its own each time.
        return errors.repeated(max(1.0, count / len(held_out)))

    @torch.no_grad()
    def usual_range(self) -> Tensor:
        """[2, N, C], of the filter's estimates: all of them, unless the channel drifts."""
        job, units = self.job, self.assembly.calibration
        batch = SignalBatch(self.readings, job.graph, job.plan.observation)
        trial, *_ = job.plan.loss.for_scoring().trials(batch, Draws.for_scoring(batch.sizes))
        pilots = (
            (self.assembly.linear()(*trial.batch.inputs) - units.offset) / units.scale
        ).numpy()
        is_last, middle = (self.folds == FOLDS - 1).numpy(), [UNUSUAL_SHARE, 1 - UNUSUAL_SHARE]
        low, high = np.quantile(pilots[~is_last], middle, axis=0)
        beyond = np.mean([pilots[is_last] < low, pilots[is_last] > high], axis=(1, 2)).max(axis=0)
        narrow, whole = (np.quantile(pilots, ends, axis=0) for ends in (middle, [0, 1]))
        return torch.from_numpy(np.where(beyond > DRIFT_FACTOR * UNUSUAL_SHARE, narrow, whole))

    def _trials(self, loss: Loss, rows: Tensor, key: tuple[int, int]) -> tuple[Model, list[Trial]]:
        """`rows` are in the order of the folds."""
        job, folds = self.job, self.folds[rows]
        batch = SignalBatch(self.readings[rows], job.graph, job.plan.observation)
        complete, statistics = partial(self._complete, folds), self.statistics[folds]
        model = self.assembly.corrected(complete, lambda first, *_: first.estimate, statistics)
        return model, loss.trials(batch, Draws((job.seed, *key), batch.sizes))

    def _complete(
        self, folds: Tensor, readings: Tensor, graph: Graph, observation: Observation
    ) -> Completed:
        parts = []
        for fold in folds.unique().tolist():
            rows = folds == fold
            own = readings[rows], graph, observation.of_snapshots(rows)
            parts.append(torch.broadcast_tensors(*complete_by_prior(self.priors[fold], *own)))
        return Completed(*map(torch.cat, zip(*parts, strict=True)))


class _Search:
    """Keeps the weights that have validated best, with their best blend."""

    def __init__(self, folds: _Folds, network: torch.nn.Module, steps: int) -> None:
        self.folds, self.network, self.steps = folds, network, steps
        self.ratio, self.step, self.uncertainty, self.is_misled = math.inf, 0, 0.0, False

    def check(self, step: int) -> bool:
        """Whether to give up."""
        if (self.steps - step) % math.ceil(self.steps / CHECKS):
            return False
        errors = self.folds.validate()
        best = errors.at_blend(errors.best_blend)
        self.is_misled |= errors.is_estimate and bool(best.is_impossible.any())
        if (ratio := float(best.believable_ratio.mean())) < self.ratio:
            self.ratio, self.step, self.blend = ratio, step, errors.best_blend
            self.uncertainty = float(best.uncertainty.mean()) if errors.is_estimate else 0.0
            self.state = copy.deepcopy(self.network.state_dict())
        return step >= GIVING_UP_SHARE * self.steps and self.ratio > HOPEFUL_RATIO


def _statistics(job: FitJob, denoiser: Denoiser, signals: Tensor) -> Tensor:
    units, observation = denoiser.calibration, job.plan.observation
    is_clean = job.clean or not observation.is_direct  # under a G they are drawn
    level = observation.level_on_nodes(units.noise_std)
    # Standard units hide the differences between the nodes' means, which are put back here.
    means = (units.offset - units.offset.mean(dim=0)) / units.scale
    return node_statistics(signals + means, level, is_clean)
