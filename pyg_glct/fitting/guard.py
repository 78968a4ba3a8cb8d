"""Watches a fit, and holds back a denoiser whose final weights would do harm."""

from dataclasses import replace

import torch
from torch import Tensor

from pyg_glct.denoising.denoiser import Denoiser
from pyg_glct.denoising.errors import STANDARD_ERRORS, Errors
from pyg_glct.denoising.harm import warn_of_harm, warn_of_negative_error
from pyg_glct.denoising.losses import Loss, Masked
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


class Guard:
    """It judges on the latest validation data or, for want of any, on the training sample."""

    def __init__(self, plan: Plan, training: list[SignalBatch], seed: int) -> None:
        self.plan, self.training, self.seed = plan, training, seed
        self.held_out: list[SignalBatch] = []
        self.errors: Errors | None = None
        self._judged_weights: Tensor | None = None

    def start_validation(self, model: Denoiser) -> None:
        self.held_out, self.errors, self._judged_weights = [], None, _weights(model)

    def add(self, batch: SignalBatch, errors: Errors) -> None:
        self.errors = errors if self.errors is None else Errors.total([self.errors, errors])
        if sum(kept.signals.numel() for kept in self.held_out) < PROBE_VALUES:
            self.held_out.append(batch.on_host())

    def final_errors(self, model: Denoiser) -> Errors:
        """Further steps, or a callback that averages, may have changed the weights since."""
        loss, batches = self.plan.loss, self.held_out or self.training
        if isinstance(loss, Masked):
            # An estimated level has to be compared with the very readings that it came from.
            batches = self.training if self.plan.origin == "readings" else batches
            loss = replace(loss, complete=True)
        elif (
            self.errors
            and self._judged_weights is not None
            and _weights(model).equal(self._judged_weights)
        ):
            return self.errors
        return measure(model, loss, batches, self.seed)

    def warn(self, model: Denoiser, errors: Errors) -> None:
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
) -> Errors:
    """Of the denoiser as it is trained, or of another model. The draws are the same for any."""
    model = model or denoiser.as_model(as_trained=True)
    baseline, loss = denoiser.assembly(batches[0].observation).baseline, loss.for_scoring()
    trials = (loss.trials(b, Draws.for_scoring(b.sizes, seed, k)) for k, b in enumerate(batches))
    return Errors.total([loss.score(model, own, baseline).errors for own in trials])


def _weights(model: Denoiser) -> Tensor:
    return torch.cat([weight.detach().flatten().cpu() for weight in model.parameters()])
