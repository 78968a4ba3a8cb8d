"""Train a denoiser from a config, through LightningCLI."""

import warnings

from pytorch_lightning.cli import LightningCLI

from pyg_glct.lightning import GLCTDenoiser, SnapshotDataModule


def run(argv: list[str]) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "LightningCLI's args parameter")
        LightningCLI(
            GLCTDenoiser,
            SnapshotDataModule,
            subclass_mode_data=True,
            # The checkpoint must open without the parser, and hold only the model's own settings.
            load_from_checkpoint_support=False,
            parser_kwargs={"prog": "pyg-glct"},
            args=["fit", *argv],
        )
