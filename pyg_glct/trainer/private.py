"""A Trainer of the package's own, which leaves the caller's process as it was."""

import ctypes
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from tempfile import TemporaryDirectory
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.plugins.environments import ClusterEnvironment, LightningEnvironment
from pytorch_lightning.utilities import rank_zero_only

from pyg_glct.fitting.loop import Training
from pyg_glct.fitting.optimizer import make_optimizer
from pyg_glct.trainer import internals
from pyg_glct.trainer.schedule import with_schedule

QUIET = ("logger", "enable_checkpointing", "enable_model_summary", "enable_progress_bar")
DEFAULTS = {"accelerator": "cpu", "devices": 1, "max_epochs": 1} | dict.fromkeys(QUIET, False)
CUBLAS_VARIABLE = "CUBLAS_WORKSPACE_CONFIG"
# `signal.getsignal` does not see a handler that was installed from C. This does.
_handler_address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(
    ("PyOS_getsig", ctypes.pythonapi)
)


class _Steps(pl.LightningModule):
    def __init__(self, training: Training) -> None:
        super().__init__()
        self.run, self.trained = training, training.module

    def configure_optimizers(self) -> Any:
        return with_schedule(make_optimizer(self.run.groups), "cosine", self.trainer)

    def training_step(self, step: int) -> torch.Tensor:
        self.log("train_loss", loss := self.run.loss_at(step), batch_size=1)
        return loss

    def on_train_batch_end(self, _: Any, step: int, __: int) -> None:
        self.trainer.should_stop |= self.run.should_stop(step + 1)


def train_on_trainer(options: dict[str, Any], training: Training) -> None:
    """The loop of `fit_denoiser`, for a caller who passes a Trainer's options."""
    steps = (step for step in range(training.steps))
    fit_privately(_Steps(training), steps, {"max_steps": training.steps} | options)


def fit_privately(module: pl.LightningModule, data: Any, options: dict[str, Any]) -> None:
    """The Trainer takes no part in any cluster's job that this process belongs to."""
    plugins, callbacks = (_as_list(options.get(name)) for name in ("plugins", "callbacks"))
    if not any(isinstance(plugin, ClusterEnvironment) for plugin in plugins):
        plugins.append(LightningEnvironment())
    with _process_as_it_was(), TemporaryDirectory() as empty:
        # Under SLURM, a Trainer resumes any `hpc_ckpt_*` that it finds in its folder.
        writes = options.get("logger") or options.get("enable_checkpointing")
        options = {**DEFAULTS, "default_root_dir": None if writes else empty, **options}
        options |= {"plugins": plugins, "callbacks": callbacks}
        trainer = pl.Trainer(**options)
        internals.leave_signals_alone(trainer)
        trainer.fit(module, data)


@contextmanager
def exit_on_sigterm() -> Iterator[None]:
    """Lets the caller's `finally` blocks run, unless the caller handles the signal itself."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or _handler_address(signal.SIGTERM) is not None:
        yield
        return
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


@contextmanager
def _process_as_it_was() -> Iterator[None]:
    """A Trainer makes its process rank 0, and its options change torch for the whole process."""
    rank, variable = vars(rank_zero_only)["rank"], os.environ.get(CUBLAS_VARIABLE)
    determinism, benchmark = torch.get_deterministic_debug_mode(), torch.backends.cudnn.benchmark
    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        yield
    except SystemExit as stop:
        # Lightning turns Ctrl-C into SystemExit, and ignores the signal from then on.
        if not isinstance(stop.__context__, KeyboardInterrupt):
            raise
        signal.signal(signal.SIGINT, on_interrupt)
        raise stop.__context__ from None
    finally:
        vars(rank_zero_only)["rank"], torch.backends.cudnn.benchmark = rank, benchmark
        if torch.get_deterministic_debug_mode() != determinism:  # 1 only warns, and 2 raises
            torch.use_deterministic_algorithms(determinism > 0, warn_only=determinism == 1)
        os.environ.pop(CUBLAS_VARIABLE, None)
        os.environ.update({} if variable is None else {CUBLAS_VARIABLE: variable})


def _as_list(items: Any) -> list[Any]:
    return [] if items is None else list(items) if isinstance(items, list | tuple) else [items]
