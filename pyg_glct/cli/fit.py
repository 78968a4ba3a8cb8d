"""Train a denoiser from a config, through LightningCLI."""

import argparse
import re
import sys
from typing import Any

from jsonargparse import DefaultHelpFormatter
from pytorch_lightning.cli import LightningArgumentParser

from pyg_glct.cli.denoiser_cli import DenoiserCLI
from pyg_glct.lightning import GLCTDenoiser, SnapshotDataModule

SYMBOLS = {"mu": "μ", "sigma": "σ", "alpha": "α", "lambda": "λ", "xi": "ξ", "times": "×"}


class PlainHelp(DefaultHelpFormatter):
    """The help comes from docstrings, ours and Lightning's, which are written for Sphinx."""

    def _expand_help(self, action: argparse.Action) -> str:
        return without_markup(super()._expand_help(action))

    def _format_text(self, text: str) -> str:
        return super()._format_text(without_markup(text))

    def start_section(self, heading: str | None) -> None:
        super().start_section(heading and without_markup(heading).rstrip(":"))


class PlainParser(LightningArgumentParser):
    """jsonargparse builds further parsers of this class, such as that of `--data.help`."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        kwargs.setdefault("formatter_class", PlainHelp)
        super().__init__(*args, **kwargs)


def without_markup(text: str) -> str:
    text = re.sub(r"\s*\.\. \w+::.*?(?=\(type:|\Z)", " ", text, flags=re.S)  # formulas and notes
    text = re.sub(r"\s*\(default: :obj:`[^`]*`\)", "", text)  # the parser states it too
    text = re.sub(r":\w+:`~(?:\w+\.)*", "`", text)
    text = re.sub(r"\\(?:boldsymbol|math\w+|text\w*)\{([^{}]*)\}", r"\1", text)
    text = re.sub(r"\\([a-zA-Z]+)", lambda match: SYMBOLS.get(match[1], match[1]), text)
    return re.sub(r":\w+:(?=`)|(?<=>)`_+|`|\*\*", "", text).rstrip()


def run(argv: list[str]) -> None:
    DenoiserCLI(
        GLCTDenoiser,
        SnapshotDataModule,
        subclass_mode_data=True,
        # The checkpoint must open without the parser, and hold only the model's own settings.
        load_from_checkpoint_support=False,
        parser_class=PlainParser,
        parser_kwargs={"prog": "pyg-glct"},
        # Lightning warns if it is handed arguments that it could read from the command line.
        args=None if sys.argv[1:] == ["fit", *argv] else ["fit", *argv],
    )
