"""Denoise each row of a table alone, and fill its gaps."""

import argparse
import math
import warnings

import numpy as np
import pandas as pd

from pyg_glct.cli import plots
from pyg_glct.cli.file_options import check_file_options
from pyg_glct.cli.reading import read_files
from pyg_glct.lightning import FallbackWarning, FaultWarning, GLCTDenoiser, fit_denoiser
from pyg_glct.readings import respect_zero
from pyg_glct.storage.atomic import together
from pyg_glct.tables import RecordFile

MAX_STATIONS = 5000  # for the filter alone, which needs a dense basis
# These tell whether the rows look like a time series, which only decides whether a hint is printed.
FEWEST_TIMES = 5
EVEN_SHARE = 0.8  # of the steps between dates, which must be of the usual length
MONTHS_DIFFER = 0.11  # by this share of their length
STRONG_CORRELATION = 0.5  # of a station's reading with its next


def run(args: argparse.Namespace) -> None:
    outputs = check_file_options(args)
    if (args.depth or 0) < 0:
        raise ValueError("--depth must be 0 or more.")
    saved = args.model and GLCTDenoiser.load_from_checkpoint(args.model, map_location="cpu")
    limit = math.inf if args.depth or saved else MAX_STATIONS
    record = read_files(args, limit, saved.node_names if saved else None)
    values, names = record.readings.to_numpy(), list(record.readings)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FallbackWarning)  # the summary says it
        denoiser = saved or fit_denoiser(
            values,
            record.edge_index,
            record.edge_weight,
            args.noise_std,
            depth=args.depth or 0,
            node_names=names,
        )
        if not saved:
            warnings.simplefilter("ignore", FaultWarning)  # the fit has already warned
        restored = respect_zero(denoiser.denoise(values), values)

    with together():
        record.write(args.output, restored)
        if args.save_model:
            denoiser.save(args.save_model)
        if args.figure:
            plots.before_and_after(args.figure, values, restored, names, _map_points(record))
    _summarise(denoiser, record)
    for path in outputs:
        print(f"Saved {path}")
    if _is_time_series(values, record.readings.index):
        print("The rows look like a time series. pyg-glct restore also uses the times around each.")


def _map_points(record: RecordFile) -> np.ndarray | None:
    """Where to draw each station, with east to the right."""
    if record.positions is None:
        return None
    return record.positions.to_numpy()[:, :: -1 if "latitude" in record.positions else 1]


def _is_time_series(values: np.ndarray, times: pd.Index) -> bool:
    """Whether the rows have evenly spaced dates, or each resembles the one before it."""
    if len(values) < FEWEST_TIMES:
        return False
    if isinstance(times, pd.DatetimeIndex):
        days = (np.diff(times.sort_values()) / pd.Timedelta(days=1)).astype(float)
        is_usual = np.isclose(days, np.median(days), rtol=MONTHS_DIFFER)
        if is_usual.mean() > EVEN_SHARE and np.median(days) > 0:
            return True
    part = np.ma.masked_invalid(values[:2000, :: 1 + values.shape[1] // 200])  # a sample is enough
    part = part - part.mean(axis=0)
    return bool(np.ma.mean(part[1:] * part[:-1]) > STRONG_CORRELATION * np.ma.mean(part**2))


def _summarise(denoiser: GLCTDenoiser, record: RecordFile) -> None:
    in_output, report = record.in_output, denoiser.report
    gaps = record.readings.isna().to_numpy()
    filled, gaps = gaps[in_output], gaps[:, in_output.any(axis=0)]
    print(f"Readings: {len(gaps):,} times at {gaps.shape[1]:,} stations")
    if report is not None:
        source = "estimated" if report.noise_estimated else "given"
        print(f"Noise level: {np.mean(report.noise_std):.4g} ({source})")
        print(f"Expected gain: {report.expected_gain_db:.1f} dB")
        if report.fallback:
            print(f"Used the plain graph filter: {report.fallback}")
        if (ratio := report.network_error_ratio) is not None:
            fate = f"{report.depth} stages" if report.depth else "not kept"
            start = "pretrained model" if denoiser.conv is None else "filter"
            print(f"Network: {fate}, with {ratio:.2f} of the {start}'s error on held-out rows")
    print(f"Gaps filled: {filled.sum():,} ({filled.mean():.1%})")
    if empty := gaps.all(axis=1).sum():
        print(f"Times with no reading at all, set to the stations' means: {empty:,}")
    if silent := gaps.all(axis=0).sum():
        print(f"Stations with no reading at all, inferred from the others: {silent:,}")
