"""Watches a fit, and holds back a denoiser whose final weights would do harm."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import torch
from torch import Tensor

from pyg_glct.denoising.denoiser import Denoiser
from pyg_glct.denoising.errors import STANDARD_ERRORS, Errors
from pyg_glct.denoising.harm import warn_of_harm, warn_of_negative_error
from pyg_glct.denoising.losses import Loss, Masked, choose_loss
from pyg_glct.denoising.wrappers import Model
from pyg_glct.fitting.plan import Plan
from pyg_glct.fitting.sample import PROBE_VALUES
from pyg_glct.observation.batch import SignalBatch
from pyg_glct.observation.draws import Draws

TOLERATED_RATIO = 1.005  # a validation set cannot resolve less harm, so that gets no warning
# Under a G or with gaps, the model is compared with a Wiener estimate that is already hard to beat.
TOLERATED_RATIO_TO_WIENER = 1.1
# The best blend of a blind prediction is the noise's power over the prediction's distance from the
# readings. Heavy tails make both unsteady, so a blend above this counts as the whole.
USABLE_BLIND_BLEND = 0.7
TOLERATED_SETBACK = 0.02  # of the error; the last steps of any run move it about this much
# Above this kurtosis, noise is too far from Gaussian for Stein's estimate. Gaussian noise beside
# some edges in the signal showed up to 4.3, and Student's t with 5 degrees of freedom 6.4.
HEAVY_TAILS = 5.0


@dataclass
class Guard:
    """It judges on the latest validation data or, for want of any, on the training sample."""

    plan: Plan
    training: list[SignalBatch]
    seed: int
    start: Denoiser | None  # the model before this fit, if that had learned anything
    held_out: list[SignalBatch] = field(default_factory=list)
    errors: Errors | None = None
    judged_weights: Tensor | None = None

    def start_validation(self, model: Denoiser) -> None:
        self.held_out, self.errors, self.judged_weights = [], None, _weights(model)

    def add(self, batch: SignalBatch, errors: Errors) -> None:
        self.errors = errors if self.errors is None else Errors.total([self.errors, errors])
        if sum(kept.signals.numel() for kept in self.held_out) < PROBE_VALUES:
            self.held_out.append(batch.on_host())

    def finish(self, model: Denoiser, broadcast: Callable[[Any], Any], is_first: bool) -> None:
        """Compares the final weights with the readings, and with the model that they came from.

        Under DDP all processes follow the first one's findings, and only that one warns.
        """
        hold_back(model, errors := broadcast(self._final_errors(model)))
        setback, is_sure = broadcast(self._setback(model))
        model._fallback = [self.start] if self.start and is_sure else []
        if is_first and setback:
            _warn_of_setback(setback, is_sure)
        if is_first and not is_sure:
            self._warn(model, errors)

    def _final_errors(self, model: Denoiser) -> Errors:
        """Further steps, or a callback that averages, may have changed the weights since."""
        loss, batches, judged = self.plan.loss, self.held_out or self.training, self.judged_weights
        if isinstance(loss, Masked):
            # An estimated level has to be compared with the very readings that it came from.
            batches = self.training if self.plan.origin == "readings" else batches
            loss = replace(loss, complete=True)
        elif self.errors and judged is not None and _weights(model).equal(judged):
            return self.errors
        return measure(model, loss, batches, self.seed)

    @torch.no_grad()
    def _setback(self, model: Denoiser) -> tuple[float | None, bool]:
        """By what factor the fit has made it worse, if so, and whether that can be trusted."""
        if self.start is None:
            return None, False
        loss, batches, served = self.plan.loss, self.held_out or self.training, model.as_model()
        if is_blind := isinstance(loss, Masked):
            # That loss cannot score a model which sees each reading, and Stein's estimate can.
            loss = choose_loss("sure", self.plan.observation.noise, has_network=False)
            batches = self.held_out + self.training
        errors = measure(model, loss, batches, self.seed, served, self.start.as_model())
        count, before, after, change = errors.sums.sum(dim=1)
        # Without clean signals, chance is that of the noise, whose power is 1, and not the error's.
        chance = 2 * (change * (1 if errors.is_estimate else before / count)).sqrt()
        if after - before <= chance + TOLERATED_SETBACK * before.abs():
            return None, False
        is_sure = not is_blind or _kurtosis_of_moves(served, batches) < HEAVY_TAILS
        return float(1 + (after - before) / before.maximum(chance)), is_sure

    def _warn(self, model: Denoiser, errors: Errors) -> None:
        calibration = model.calibration
        tolerated = TOLERATED_RATIO if calibration.prior is None else TOLERATED_RATIO_TO_WIENER
        # An estimate from the training data alone also has to be beyond chance.
        doubt = 0 if self.held_out else STANDARD_ERRORS * errors.uncertainty
        is_harm = errors.ratio - doubt > tolerated
        if calibration.is_blind:  # it never sees a node's own reading, which its blend makes up for
            is_harm = errors.ratio.isinf()
        if is_harm.any():
            ratio, data = float(errors.ratio.max()), "validation" if self.held_out else "training"
            blend = float(calibration.output_blend.min())
            warn_of_harm(
                f"The trained model does harm: on the {data} data its error is {ratio:.3g} times "
                f"its input's. So the denoiser applies only {blend:.0%} "
                "of its correction. Train it on more data or at a lower 'lr', and check "
                "'noise_std'."
            )
        elif errors.is_estimate and errors.is_impossible.any() and not calibration.is_blind:
            warn_of_negative_error()


def hold_back(model: Denoiser, errors: Errors) -> None:
    """Where the whole correction does harm, only its best blend is applied from now on."""
    best, calibration = errors.best_blend, model.calibration
    is_whole = best > USABLE_BLIND_BLEND if calibration.is_blind else errors.ratio <= 1
    model.adopt(replace(calibration, output_blend=best.where(~is_whole, 1.0)))


@torch.no_grad()
def measure(
    denoiser: Denoiser,
    loss: Loss,
    batches: list[SignalBatch],
    seed: int,
    model: Model | None = None,
    baseline: Model | None = None,
) -> Errors:
    """Of the denoiser as it is trained, or of another model. The draws are the same for any."""
    model = model or denoiser.as_model(as_trained=True)
    baseline, loss = (
        baseline or denoiser.assembly(batches[0].observation).baseline,
        loss.for_scoring(),
    )
    trials = (loss.trials(b, Draws.for_scoring(b.sizes, seed, k)) for k, b in enumerate(batches))
    return Errors.total([loss.score(model, own, baseline).errors for own in trials])


def _kurtosis_of_moves(model: Model, batches: list[SignalBatch]) -> float:
    moves = [(b.observation.degrade(model(*b.inputs)) - b.signals) / b.level for b in batches]
    power = torch.cat([move.flatten() for move in moves]).square()
    return float(power.square().nanmean() / power.nanmean() ** 2)


def _warn_of_setback(ratio: float, is_sure: bool) -> None:
    found = f"its error is about {ratio:.2g} times what it was before this fit"
    warn_of_harm(
        f"Training has made the denoiser worse: {found}. So it keeps the new weights for further "
        "training, but answers as it did before. Train it on more data, at a lower 'lr' or with "
        "another 'loss'."
        if is_sure
        else f"Training may have made the denoiser worse: if the noise is Gaussian, {found}. The "
        "new weights are used, because the readings have outliers or sharp edges. If those belong "
        "to the signal, train with loss='sure' instead."
    )


def _weights(model: Denoiser) -> Tensor:
    return torch.cat([weight.detach().flatten().cpu() for weight in model.parameters()])
