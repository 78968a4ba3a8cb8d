"""Restore a record: remove noise, fill gaps and flag faults."""

import argparse
import warnings

import numpy as np
import pandas as pd

from pyg_glct.cli.file_options import check_file_options
from pyg_glct.cli.peaks import warn_of_lowered_peaks
from pyg_glct.cli.reading import read_files
from pyg_glct.cli.record_summary import summarise
from pyg_glct.readings.bounds import read_bounds
from pyg_glct.series import Flag, GLCTSmoother, Restoration, SelfCheckWarning, SmootherReport
from pyg_glct.series.gaps import read_max_gap
from pyg_glct.storage.atomic import together
from pyg_glct.tables import RecordFile

MAX_STATIONS = 20_000
WORDS = np.array([flag.name.lower() if flag else "" for flag in Flag], dtype=object)


def run(args: argparse.Namespace) -> None:
    outputs = check_file_options(args)
    bounds = read_bounds((args.min, args.max))
    if not 0 < args.level < 1:
        raise ValueError(f"--level must lie between 0 and 1, such as 0.9, but is {args.level:g}.")
    saved = args.model and GLCTSmoother.load(args.model)
    record = read_files(args, MAX_STATIONS, saved.node_names if saved else None)
    values, index = record.readings.to_numpy(), record.readings.index
    times = None if isinstance(index, pd.RangeIndex) else index
    read_max_gap(args.max_gap, record.step)  # a mistake should not wait for the fit
    smoother = saved or _fit(record, args)
    if not isinstance(report := smoother.report, SmootherReport):
        raise ValueError(f"{args.model} was fitted on several variables. Use a model of one.")

    level = args.level if args.lower or args.upper or args.figure else None
    result = smoother.restore(
        values, level, bounds=bounds, fill_only=args.fill_only, max_gap=args.max_gap, times=times
    )
    with together():
        _write_tables(args, record, result)
        if args.save_model:
            smoother.save(args.save_model)
        if args.figure:
            from pyg_glct.cli import record_figure  # Matplotlib is slow to load

            record_figure.save(
                args.figure, values, result, list(record.readings), times, args.level
            )
    print(summarise(record, times, result, report, fitted_here=not saved))
    if args.refine and report.keeps_gap_totals:
        print("  Not refined: a network's fills of rain would add up to too little")
    if report.kind != "angle":  # directions have no peaks
        is_sound = (result.flags == Flag.SOUND) & record.in_output
        warn_of_lowered_peaks(record.readings, result.values, is_sound)
    for path in outputs:
        print(f"Saved {path}")


def _fit(record: RecordFile, args: argparse.Namespace) -> GLCTSmoother:
    # Left to itself the smoother makes the same graph from the readings, and its model says so.
    has_graph = record.positions is not None or args.edges or args.neighbors
    smoother = GLCTSmoother(
        record.edge_index if has_graph else None,
        record.edge_weight if has_graph else None,
        args.noise_std,
        kind=args.kind or "auto",
        refine=args.refine,
        find_faults=not args.trust_readings,
        node_names=list(record.readings),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SelfCheckWarning)  # the summary says it
        return smoother.fit(record.readings.to_numpy(), times=record.readings.index)


def _write_tables(args: argparse.Namespace, record: RecordFile, result: Restoration) -> None:
    tables = {args.output: result.values, args.lower: result.lower, args.upper: result.upper}
    for path, values in tables.items():
        if path:
            record.write(path, values)
    if args.flags:
        record.write(args.flags, WORDS[result.flags])
