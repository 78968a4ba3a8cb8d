"""The precision that a denoiser runs in."""

import warnings

from pytorch_lightning import Trainer
from pytorch_lightning.plugins.precision import Precision

from pyg_glct.trainer import internals
from pyg_glct.trainer.packages import package_of


def suspend_half_precision(trainer: Trainer) -> Precision | None:
    """Returns the plugin that it took out. That one rounds a batch before a model can scale it."""
    plugin = trainer.precision_plugin
    if plugin.precision not in ("16-true", "bf16-true"):
        return None
    warnings.warn(
        f"precision={plugin.precision!r} would round the readings and Adam's steps, so the "
        "denoiser runs in 32 bits instead. Use '32-true', '16-mixed' or 'bf16-mixed'.",
        stacklevel=2,
    )
    internals.set_precision(trainer, package_of(trainer).plugins.Precision())
    return plugin
