"""The course of the learning rate over a Trainer's run."""

import math
from typing import Any

from torch.optim import Optimizer
from torch.optim.lr_scheduler import LambdaLR

from pyg_glct.fitting.loop import warm_cosine
from pyg_glct.trainer import internals


def with_schedule(optimizer: Optimizer, schedule: str, trainer: Any) -> Any:
    """What `configure_optimizers` returns."""
    if schedule == "constant":
        return optimizer
    if schedule == "cosine" and not 0 < trainer.estimated_stepping_batches < math.inf:
        raise ValueError(
            "schedule='cosine' needs an end. Give the Trainer max_steps, or max_epochs and data "
            "with a length."
        )
    cosine = LambdaLR(optimizer, lambda step: warm_cosine(step, _progress(trainer) if step else 0))
    return [optimizer], [{"scheduler": cosine, "interval": "step"}]


def adopt_rate(trainer: Any, lr: float) -> None:
    """A rate finder sets the groups' rates, which their schedule would soon overwrite."""
    for schedule in (config.scheduler for config in trainer.lr_scheduler_configs):
        if isinstance(schedule, LambdaLR):
            for place, group in enumerate(schedule.optimizer.param_groups):
                if group["lr"] == lr:
                    schedule.base_lrs[place] = group["initial_lr"] = lr
                    group["lr"] = lr * schedule.lr_lambdas[place](schedule.last_epoch)


def _progress(trainer: Any) -> float:
    """The share of the run that is done. Epochs count too, since their steps may change."""
    done = trainer.global_step / trainer.max_steps if trainer.max_steps > 0 else 0
    batches, group = trainer.num_training_batches, trainer.accumulate_grad_batches
    if (trainer.max_epochs or 0) > 0 and 0 < batches < math.inf:
        of_epoch = math.ceil(internals.batches_begun(trainer) / group) / math.ceil(batches / group)
        done = max(done, (trainer.current_epoch + min(of_epoch, 1)) / trainer.max_epochs)
    return min(done, 1)
