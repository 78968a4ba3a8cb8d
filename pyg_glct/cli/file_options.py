"""The options that `denoise` and `restore` share, and the checks that come before any work."""

import argparse
import math
from functools import partial
from pathlib import Path

from pyg_glct.storage.paths import check_outputs, local_path, locate

NEIGHBOURS = 6
# Each option that describes a file, and that file's option.
NEEDS = dict.fromkeys(("ends", "weight", "distance", "edges_sheet"), "edges")
NEEDS |= dict.fromkeys(("name", "nodes_sheet"), "nodes")
FIT_OPTIONS = ("edges", "noise_std", "depth", "kind", "refine", "trust_readings")


def add_file_options(parser: argparse.ArgumentParser) -> None:
    add, add_path = parser.add_argument, partial(parser.add_argument, type=path_argument)
    add_path(
        "readings", nargs="+", help="CSV, .xlsx, Parquet or NetCDF files, a folder or an archive"
    )
    add_path("-o", "--output", required=True, help="where to write them, in the same form")
    add_path("--nodes", metavar="FILE", help="the stations' names and coordinates, if known")
    add_path("--edges", metavar="FILE", help="a list of edges, or an adjacency matrix")
    add("-k", "--neighbors", type=int, metavar="K", help=f"edges per station ({NEIGHBOURS})")
    add("--noise-std", type=float, metavar="STD", help="the noise level (estimated if not given)")
    add("--model", type=locate, metavar="FILE", help="apply a saved model instead of fitting one")
    add_path("--save-model", metavar="FILE", help="save the fitted model")
    add_path("--figure", metavar="PNG", help="draw the readings before and after")
    _add_readings_options(parser)
    _add_graph_options(parser)


def _add_readings_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "the readings, where the file does not show it",
        "COL is a heading, or a number counted from 1. COLS has commas between.",
    )
    add = group.add_argument
    add("--value", metavar="COL", help="the variable to use, if there are several")
    add_many = partial(add, action="append", default=[])
    add_many("--where", type=_condition, metavar="COL=TEXT", help="use only these rows; repeatable")
    add_many("--missing", metavar="VALUE", help="marks a gap, alone or beside a number; repeatable")
    add("--add-rows", action="store_true", help="give a long table a row for each time and station")
    add("--time", metavar="COLS", help="what gives each row's time")
    add("--timezone", metavar="NAME", help="that of the times, such as Europe/Paris")
    add("--step", metavar="LENGTH", help="put the times on a grid of this step, such as 10min")
    add("--station", metavar="COLS", help="what gives each row's station")
    add("--layout", choices=("wide", "long", "rows"), help="rows: one row per station")
    add("--header", type=int, metavar="LINE", help="the line of the headings, or 0 for none")
    order = partial(group.add_mutually_exclusive_group().add_argument, dest="day_first")
    order("--day-first", action="store_const", const=True, help="01/02/2024 is 1 February")
    order("--month-first", action="store_const", const=False, help="it is 2 January")
    add("--decimal", choices=("point", "comma"), help="the decimal mark, in any file")
    add("--encoding", metavar="NAME", help="that of any file not in Unicode, such as cp1250")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")


def _add_graph_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the stations and edges, where the files do not show it")
    add = group.add_argument
    add("--name", metavar="COL", help="the stations' names in --nodes")
    position = group.add_mutually_exclusive_group().add_argument
    position("--lat-lon", metavar="COLS", help="the latitude and longitude")
    position("--xy", metavar="COLS", help="two coordinates in a plane")
    add("--ends", metavar="COLS", help="the two ends of each edge")
    meaning = group.add_mutually_exclusive_group().add_argument
    meaning("--weight", nargs="?", const="", metavar="COL", help="the edges' numbers are weights")
    meaning("--distance", nargs="?", const="", metavar="COL", help="they are distances or costs")
    add("--nodes-sheet", metavar="NAME", help="the sheet of --nodes")
    add("--edges-sheet", metavar="NAME", help="the sheet of --edges")


def path_argument(text: str) -> Path:
    try:
        return local_path(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _condition(text: str) -> tuple[str, str]:
    column, sign, value = text.partition("=")
    if not sign:
        raise argparse.ArgumentTypeError("write the column, = and the text, as in type=PM10")
    return column, value


def outputs_of(args: argparse.Namespace) -> tuple[list[Path], list[Path]]:
    """The tables that the run will write, and its other files."""
    tables = [getattr(args, name, None) for name in ("output", "lower", "upper", "flags")]
    return [*filter(None, tables)], [*filter(None, (args.save_model, args.figure))]


def check_file_options(args: argparse.Namespace) -> list[Path]:
    """Returns all the files that the run will write."""
    if args.neighbors is not None and args.neighbors < 1:
        raise ValueError("-k must be 1 or more.")
    if args.noise_std is not None and not 0 < args.noise_std < math.inf:
        raise ValueError("--noise-std must be finite and above 0, in the units of the readings.")
    for option, file in NEEDS.items():
        if getattr(args, option) is not None and not getattr(args, file):
            raise ValueError(
                f"--{option.replace('_', '-')} is about --{file}. Pass that, or drop it."
            )
    for option in FIT_OPTIONS if args.model else ():
        if (value := getattr(args, option, None)) is not None and value is not False:
            raise ValueError(
                f"A saved model keeps what it was fitted with. Drop --{option.replace('_', '-')}."
            )
    if args.neighbors is not None and (args.model or args.edges):
        raise ValueError("-k builds a graph, but --edges or --model gives one. Drop -k.")
    if args.figure:
        from pyg_glct.cli.plots import check_format  # Matplotlib is slow to load

        check_format(args.figure)

    tables, others = outputs_of(args)
    inputs = (*args.readings, args.nodes, args.edges, args.model)
    # Which files go into a folder is known only once the readings are read.
    files = [path for path in tables if not path.is_dir()] + others
    check_outputs(files, [path for path in inputs if isinstance(path, Path)])
    return tables + others
