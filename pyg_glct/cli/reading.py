"""Passes the commands' options to `read_record`, and prints what it chose."""

import argparse
from dataclasses import fields

from pyg_glct.cli.file_options import NEIGHBOURS, outputs_of
from pyg_glct.tables import RecordFile, read_record
from pyg_glct.tables.options import ReadOptions


def read_files(
    args: argparse.Namespace, max_stations: float, node_names: list[str] | None
) -> RecordFile:
    """With --model, `node_names` are the stations that the model knows."""
    if args.model and node_names is None:
        raise ValueError(
            f"{args.model} has no station names to match the columns by. Use a model from "
            "--save-model, or one that was fitted with the stations' names."
        )
    record = read_record(
        args.readings,
        args.nodes,
        args.edges,
        k=args.neighbors or NEIGHBOURS,
        node_names=node_names,
        require_times=args.command == "restore",
        **{field.name: getattr(args, field.name) for field in fields(ReadOptions)},
    )
    record.check_outputs(*outputs_of(args))
    if (count := record.in_output.any(axis=0).sum()) > max_stations:
        raise ValueError(
            f"{args.readings[0]}: {count:,} stations are over this command's limit of "
            f"{max_stations:,}. Split the table{', or pass --depth' * (args.command == 'denoise')}."
        )
    if args.command == "denoise" and record.readings.shape[1] == 1:
        raise ValueError(
            f"{args.readings[0]} has one station, so a row alone cannot be denoised. Use "
            "pyg-glct restore, which goes by the times around each reading."
        )
    print(*record.notes, sep="\n")
    return record
