"""Every command's arguments. Nothing heavy is imported here, so help and errors come at once.

The command NAME is run by `run(args)` in the module `pyg_glct.cli.NAME`.
"""

import argparse

from pyg_glct import __version__
from pyg_glct.cli.file_options import add_file_options, path_argument

KINDS = ("auto", "level", "amount", "angle", "total")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pyg-glct", description="Restore and denoise signals on graphs."
    )
    shown = "show the version, and whether the layer runs in its compiled kernel"
    parser.add_argument("--version", action=_Version, nargs=0, help=shown)
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary)

    demo = command("demo", "Restore blurred, thinned and noisy US temperatures, and draw them.")
    _add_output(demo, "pyg-glct-demo.png", "the figure")
    _restore(command("restore", "Restore a time series: remove noise, fill gaps, flag faults."))
    _denoise(command("denoise", "Denoise each row of a table alone, and fill its gaps."))
    _reproduce(command("reproduce", "Run the paper's experiments, and compare the figures."))
    command("fit", "Train a denoiser from a config, through LightningCLI.")
    return parser


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        try:
            from pyg_glct.kernels.loading import kernel
        except ValueError as error:
            parser.error(str(error))
        print(f"{__version__}\nkernel: {kernel.describe()}")
        parser.exit()


def _add_output(parser: argparse.ArgumentParser, default: str, what: str) -> None:
    shown = f"{what} ({default})"
    parser.add_argument("-o", "--output", type=path_argument, default=default, help=shown)


def _restore(parser: argparse.ArgumentParser) -> None:
    add_file_options(parser)
    add = parser.add_argument_group("what to restore, and what else to write").add_argument
    add("--fill-only", action="store_true", help="keep sound readings as they are")
    add("--trust-readings", action="store_true", help="flag no spikes, gap codes or stuck sensors")
    add("--kind", choices=KINDS, help="what is measured (auto); a total is a meter that runs up")
    add("--max-gap", metavar="LENGTH", help="leave longer gaps empty; steps, or a time such as 6h")
    add("--refine", action="store_true", help="train a network to fill gaps better; takes minutes")
    add("--min", type=float, help="the least value (0 if no reading is negative; =-inf for none)")
    add("--max", type=float, help="the greatest value")
    add("--lower", type=path_argument, metavar="FILE", help="write the error bars' lower ends")
    add("--upper", type=path_argument, metavar="FILE", help="write their upper ends")
    add("--level", type=float, default=0.9, help="the share that they hold (%(default)s)")
    add("--flags", type=path_argument, metavar="FILE", help="write what was found in each cell")


def _denoise(parser: argparse.ArgumentParser) -> None:
    add_file_options(parser)
    shown = "the stages of a network that corrects the filter, such as 4; takes minutes (0)"
    parser.add_argument("--depth", type=int, metavar="STAGES", help=shown)


def _reproduce(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("experiment", choices=("synthetic", "real"))
    parser.add_argument(
        "--quick", action="store_true", help="a coarse grid or few steps, to check that it runs"
    )
    _add_output(parser, "results", "the folder to write to")
