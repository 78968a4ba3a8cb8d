"""Settings of a run that LightningCLI resumes."""

from pathlib import Path

import pytest
from fields import CLEAN, GRAPH

from pyg_glct.cli.denoiser_cli import DenoiserCLI
from pyg_glct.lightning import GLCTDenoiser, SnapshotDataModule

CONFIG = """
seed_everything: 0
model: {num_nodes: 20, noise_std: 3.0, schedule: %s}
trainer: {accelerator: cpu, logger: false, enable_progress_bar: false, max_steps: 30}
"""


class Field(SnapshotDataModule):
    def __init__(self):
        super().__init__(CLEAN[:8], *GRAPH, batch_size=1, val_fraction=0)


def run(*args):
    return DenoiserCLI(
        GLCTDenoiser, Field, load_from_checkpoint_support=False, save_config_callback=None,
        args=["fit", *args, "--config", "config.yaml"],
    )  # fmt: skip


def start(schedule="constant"):
    Path("config.yaml").write_text(CONFIG % schedule)
    cli = run("--model.heads", "2", "--trainer.max_epochs", "1")
    cli.trainer.save_checkpoint("run.ckpt")


@pytest.mark.parametrize("schedule", ["constant", "cosine"])
def test_the_command_line_outranks_the_checkpoint(schedule):
    start(schedule)
    kept = run("--ckpt_path", "run.ckpt").trainer.optimizers[0].param_groups
    cli = run("--model.lr=0.002", "--ckpt_path", "run.ckpt", "--model.noise_std", "5")
    rates = [group["lr"] for group in cli.trainer.optimizers[0].param_groups]
    assert rates == pytest.approx([kept[0]["lr"] / 10, kept[1]["lr"]])
    assert (cli.model.noise_std, cli.model.conv.heads, cli.trainer.global_step) == (5, 2, 30)


def test_what_cannot_change_is_refused_and_an_outranked_config_is_named():
    start()
    with pytest.raises(ValueError, match=r"--model\.heads 2, which cannot change"):
        run("--ckpt_path", "run.ckpt", "--model.heads", "4")
    with pytest.raises(ValueError, match="keeps its node_names"):
        run("--ckpt_path", "run.ckpt", f"--model.node_names={list('abcdefghijklmnopqrst')}")
    Path("config.yaml").write_text(CONFIG.replace("3.0", "4.0") % "constant")
    with pytest.warns(UserWarning, match="config has noise_std: 4.0"):
        assert run("--ckpt_path", "run.ckpt").model.noise_std == 3


def test_the_last_checkpoint_takes_a_new_rate_too():
    start()
    Path("run.ckpt").rename("checkpoints/last.ckpt")
    trainer = run("--ckpt_path", "last", "--model.heads=2", "--model.lr=0.5").trainer
    assert (trainer.optimizers[0].param_groups[0]["lr"], trainer.ckpt_path[-9:]) == (
        0.5,
        "last.ckpt",
    )


def test_a_damaged_checkpoint_gets_a_message():
    Path("config.yaml").write_text(CONFIG % "constant")
    Path("run.ckpt").write_text("text")
    with pytest.raises(ValueError, match=r"run\.ckpt is cut short"):
        run("--ckpt_path", "run.ckpt")
