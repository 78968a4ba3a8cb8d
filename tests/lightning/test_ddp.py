"""Two processes against one. Lightning starts the second by running this file again."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from fields import CLEAN, GRAPH, NOISE_STD, NOISY, N, quiet_trainer

from pyg_glct.lightning import GLCTDenoiser, SnapshotDataModule

# d has no effect on cm-cc-cm, and none of a, b and d has any on gft.
CASES = [("modulated", "mse"), ("modulated", "sure"), ("cm-cc-cm", "mse"), ("gft", "mse")]


def train(transform, loss, devices):
    torch.manual_seed(0)
    model = GLCTDenoiser(N, transform=transform, loss=loss, noise_std=NOISE_STD).double()
    signals = (CLEAN if loss == "mse" else NOISY)[:90].double()
    strategy = "ddp" if devices > 1 else "auto"
    trainer = quiet_trainer(max_epochs=3, devices=devices, strategy=strategy)
    trainer.fit(model, SnapshotDataModule(signals, *GRAPH, batch_size=16 // devices))
    return (
        model.denoise(NOISY.double()),
        model.conv.d.detach(),
        trainer.callback_metrics["val_loss"].float(),
    )


@pytest.mark.slow
def test_two_processes_reach_what_one_does():
    support = str(Path(sys.modules["fields"].__file__).parent)
    env = os.environ | {"PYTHONPATH": os.pathsep.join([support, *sys.path]), "OMP_NUM_THREADS": "1"}
    subprocess.run(
        [sys.executable, __file__], env=env | {"MASTER_ADDR": "127.0.0.1"}, check=True, timeout=600
    )
    expected = [train(*case, devices=1) for case in CASES]
    for rank in range(2):
        torch.testing.assert_close(torch.load(f"{rank}.pt"), expected)


if __name__ == "__main__":
    results = [train(*case, devices=2) for case in CASES]
    assert torch.distributed.get_backend() == "gloo"
    torch.save(results, f"{torch.distributed.get_rank()}.pt")
    torch.distributed.barrier()
