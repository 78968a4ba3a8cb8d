"""What ten times the rows cost `pyg-glct denoise`, in time and in peak memory."""

import contextlib
import io
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import torch
from measure import THREADS, in_new_process, peak_process_bytes

from pyg_glct.cli.main import main as command
from pyg_glct.data.synthetic import synthetic_field, synthetic_graph

STATIONS, ROWS, MOST = 100, (2_000, 20_000, 200_000), 11


def write_tables(rows: int, folder: Path) -> None:
    """Readings with noise, of which a twentieth are missing."""
    torch.manual_seed(0)
    positions, names = synthetic_graph("sensor", STATIONS).pos, [f"s{i}" for i in range(STATIONS)]
    noisy = synthetic_field(positions, rows) + 3 * torch.randn(rows, STATIONS)
    readings = pd.DataFrame(noisy.where(torch.rand_like(noisy) > 0.05, torch.nan), columns=names)
    readings.to_csv(folder / "in.csv", index_label="time", float_format="%.3f")
    pd.DataFrame(positions, names, ["x", "y"]).to_csv(folder / "nodes.csv", index_label="name")


def cost(folder: Path) -> tuple[float, float]:
    """Seconds and bytes, beyond those of the imports."""
    torch.set_num_threads(THREADS)
    start, before, printed = time.perf_counter(), peak_process_bytes(), io.StringIO()
    with (
        contextlib.chdir(folder),
        contextlib.redirect_stdout(printed),
        contextlib.redirect_stderr(printed),
    ):
        if command(["denoise", "in.csv", "--nodes", "nodes.csv", "-o", "out.csv"]):
            raise RuntimeError(printed.getvalue())
    return time.perf_counter() - start, peak_process_bytes() - before


def main() -> int:
    costs = pd.DataFrame(columns=["seconds", "MB"], dtype=float).rename_axis("rows")
    for rows in ROWS:
        with TemporaryDirectory() as folder:
            in_new_process(write_tables, rows, Path(folder))  # a child inherits its parent's peak
            seconds, peak = in_new_process(cost, Path(folder))
        costs.loc[rows] = seconds, peak / 1e6
    ratios = (costs / costs.shift()).add_suffix(", ratio")
    print(costs.join(ratios).round(1))
    return int((ratios > MOST).any(axis=None))


if __name__ == "__main__":
    sys.exit(main())
