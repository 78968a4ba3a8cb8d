"""A private Trainer, which is quiet, ignores any cluster, and leaves the process as it was."""

import ctypes
import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.plugins.environments import ClusterEnvironment, LightningEnvironment
from pytorch_lightning.utilities import rank_zero_only

from pyg_glct.graph.devices import own_random_state
from pyg_glct.trainer import internals

DEFAULTS: dict[str, Any] = {
    "accelerator": "cpu",
    "devices": 1,
    "logger": False,
    "enable_checkpointing": False,
    "enable_model_summary": False,
    "enable_progress_bar": False,
}


# `signal.getsignal` does not see a handler that was installed from C. This does.
_handler_address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(
    ("PyOS_getsig", ctypes.pythonapi)
)


class _ProcessLoan:
    """Lends the process's global settings to fits, and puts them back after the last has ended.

    Fits in several threads overlap. If each restored what it had found, the last to end would
    leave another fit's settings behind.
    """

    def __init__(self) -> None:
        self._lock, self._fits, self._undo = threading.Lock(), 0, ExitStack()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._fits:
                for change in _quiet, _outside_slurm, _keeping_rank, _keeping_torch_settings:
                    self._undo.enter_context(change())
            self._fits += 1
        try:
            yield
        finally:
            with self._lock:
                self._fits -= 1
                if not self._fits:
                    self._undo.close()


_borrowed_process = _ProcessLoan()
_seeding = threading.RLock()


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """New layers draw from torch's global generator, so only one fit at a time may seed it."""
    with _seeding, own_random_state(seed):
        yield


def fit_alone(module: pl.LightningModule, data: Any, *own: pl.Callback, **options: Any) -> None:
    plugins = _as_list(options.pop("plugins", None))
    if not any(isinstance(plugin, ClusterEnvironment) for plugin in plugins):
        plugins.append(LightningEnvironment())
    callbacks = [*_as_list(options.pop("callbacks", None)), *own]
    with _borrowed_process():
        trainer = pl.Trainer(**DEFAULTS | options, plugins=plugins, callbacks=callbacks)
        internals.leave_signals_alone(trainer)
        with _exit_on_sigterm(), _interrupt_raised():
            trainer.fit(module, data)
    module.trainer = None  # it holds the batches, which may not be fit to pickle or copy


def _as_list(items: Any) -> list[Any]:
    return [] if items is None else list(items) if isinstance(items, list | tuple) else [items]


@contextmanager
def _exit_on_sigterm() -> Iterator[None]:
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
def _interrupt_raised() -> Iterator[None]:
    """Lightning turns Ctrl-C into SystemExit, and ignores the signal from then on."""
    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        yield
    except SystemExit as stop:
        if not isinstance(stop.__context__, KeyboardInterrupt):
            raise
        signal.signal(signal.SIGINT, on_interrupt)
        raise stop.__context__ from None


@contextmanager
def _keeping_rank() -> Iterator[None]:
    """A Trainer makes its process rank 0, after which every process of a job would log and save."""
    rank = vars(rank_zero_only)["rank"]
    try:
        yield
    finally:
        vars(rank_zero_only)["rank"] = rank


@contextmanager
def _keeping_torch_settings() -> Iterator[None]:
    """A Trainer's options set these for the whole process."""
    determinism = torch.get_deterministic_debug_mode()
    benchmark = torch.backends.cudnn.benchmark
    try:
        with _keeping_variable("CUBLAS_WORKSPACE_CONFIG"):
            yield
    finally:
        torch.backends.cudnn.benchmark = benchmark
        if torch.get_deterministic_debug_mode() != determinism:  # 1 only warns, and 2 raises
            torch.use_deterministic_algorithms(determinism > 0, warn_only=determinism == 1)


@contextmanager
def _keeping_variable(name: str) -> Iterator[None]:
    value = os.environ.get(name)
    try:
        yield
    finally:
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value


@contextmanager
def _outside_slurm() -> Iterator[None]:
    """Under SLURM any Trainer resumes the folder's `hpc_ckpt_*`, unless the job is interactive."""
    with _keeping_variable("SLURM_JOB_NAME"):
        if "SLURM_NTASKS" in os.environ:
            os.environ["SLURM_JOB_NAME"] = "interactive"
        yield


@contextmanager
def _quiet() -> Iterator[None]:
    logger = logging.getLogger("pytorch_lightning")
    level = logger.level
    logger.setLevel(logging.WARNING)
    # `catch_warnings` would also take back the filters that other threads add meanwhile.
    warnings.filterwarnings("ignore", module=r"pytorch_lightning\b")
    filters: Any = warnings.filters
    ours = filters[0]
    try:
        yield
    finally:
        logger.setLevel(level)
        with suppress(ValueError):  # the caller may have reset the filters
            filters.remove(ours)
