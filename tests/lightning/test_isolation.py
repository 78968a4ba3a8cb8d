"""`fit_denoiser` beside a cluster's variables, and when it is stopped."""

import logging
import os
import signal
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pytest
import torch
from fields import GRAPH, NOISY
from pytorch_lightning.callbacks import LambdaCallback

from pyg_glct.lightning import fit_denoiser

fit = partial(fit_denoiser, NOISY, *GRAPH, steps=5, heads=2)
SLURM = {"SLURM_JOB_NAME": "job", "SLURM_PROCID": "0", "SLURM_LOCALID": "0"}


@pytest.mark.parametrize(
    "variables",
    [
        SLURM | {"SLURM_NTASKS": "4"},
        {"SLURM_NTASKS": "1"},
        {"TORCHELASTIC_RUN_ID": "run", "WORLD_SIZE": "4", "RANK": "2", "LOCAL_RANK": "2"},
    ],
    ids=["four tasks", "one task", "torchrun"],
)
@pytest.mark.parametrize("options", [{}, {"accelerator": "cpu"}], ids=["plain", "on a Trainer"])
def test_the_cluster_is_ignored(variables, options, monkeypatch):
    expected = fit().denoise(NOISY)
    Path("hpc_ckpt_1.ckpt").write_text("of another model")
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    before = dict(os.environ)
    assert torch.equal(fit(**options).denoise(NOISY), expected)
    assert dict(os.environ) == before


def process_state():
    return (
        dict(os.environ),
        [signal.getsignal(number) for number in signal.valid_signals()],
        list(warnings.filters),
        logging.getLogger("pytorch_lightning").level,
        torch.get_rng_state().tolist(),
        torch.get_num_threads(),
        torch.are_deterministic_algorithms_enabled(),
        torch.backends.cudnn.benchmark,
    )


def test_a_fit_leaves_the_process_as_it_was(caplog):
    caplog.set_level(logging.INFO, "pytorch_lightning")
    fit()  # the first use imports modules, which add warning filters
    before = process_state()
    fit(deterministic=True, benchmark=True)
    assert process_state() == before


def test_so_do_fits_that_overlap_in_threads(caplog):
    caplog.set_level(logging.INFO, "pytorch_lightning")
    expected, before = fit().denoise(NOISY), process_state()
    first_runs, second_runs = threading.Event(), threading.Event()

    def meet_second(*_):
        first_runs.set()
        assert second_runs.wait(60)

    def outlast_first(*_):
        second_runs.set()
        first.result(60)

    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(fit, callbacks=LambdaCallback(on_train_start=meet_second))
        assert first_runs.wait(60)
        second = fit(callbacks=LambdaCallback(on_train_start=outlast_first))
    assert process_state() == before
    assert torch.equal(first.result().denoise(NOISY), expected)
    assert torch.equal(second.denoise(NOISY), expected)


@pytest.mark.parametrize("hook", ["setup", "on_train_batch_start", "on_train_end"])
def test_ctrl_c_is_a_keyboard_interrupt(hook):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    handler = signal.getsignal(signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        fit(callbacks=LambdaCallback(**{hook: interrupt}))
    assert signal.getsignal(signal.SIGINT) is handler


@pytest.mark.parametrize("hook", ["on_train_batch_start", "on_train_end"])
def test_sigterm_is_never_a_success(hook):
    callbacks = [LambdaCallback(**{hook: lambda *_: signal.raise_signal(signal.SIGTERM)})]
    with pytest.raises(SystemExit) as stop:
        fit(callbacks=callbacks)
    assert (stop.value.code, len(callbacks)) == (143, 1)
