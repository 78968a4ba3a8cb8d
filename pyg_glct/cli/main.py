"""The entry point: picks the command, and turns errors into one line."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version

from pyg_glct.cli import demo, denoise, fit, reproduce

COMMANDS = {"demo": demo, "denoise": denoise, "reproduce": reproduce}


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="pyg-glct", description="Denoise signals on graphs.")
    parser.add_argument("--version", action="version", version=version("pyg-glct"))
    commands = parser.add_subparsers(dest="command", required=True)
    for name, module in COMMANDS.items():
        module.add_arguments(
            commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        )
    commands.add_parser("fit", help=fit.__doc__)

    argv = list(sys.argv[1:] if argv is None else argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            if argv[:1] == ["fit"]:
                fit.run(argv[1:])  # LightningCLI has its own parser
            else:
                args = parser.parse_args(argv)
                COMMANDS[args.command].run(args)
    except (ValueError, OSError, ImportError) as error:
        has_file = isinstance(error, OSError) and error.filename
        _say("error", f"{error.filename}: {error.strerror}." if has_file else error)  # type: ignore[union-attr]
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


def _say(kind: str, message: object) -> None:
    print(f"pyg-glct: {kind}: {message}", file=sys.stderr)
