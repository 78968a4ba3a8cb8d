"""A small record whose truth is known: fronts that cross a network from west to east."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from pyg_glct import knn_graph
from pyg_glct.series import GLCTSmoother

CASES = Path(__file__).parents[1] / "fixtures" / "records"

T, N, NOISE_STD = 240, 12, 0.5
_rng = np.random.default_rng(3)
POSITIONS = _rng.random((N, 2))
GRAPH = knn_graph(POSITIONS, 4)
NAMES = [f"S{i:02}" for i in range(N)]


def travelling(delays, rows, rng, memory=0.85):
    """One autoregression of unit variance, which each station sees so many steps later."""
    source = lfilter([1], [1, -memory], rng.standard_normal(2 * rows))
    shift = np.exp(-2j * np.pi * np.fft.rfftfreq(2 * rows)[:, None] * delays)
    record = np.fft.irfft(np.fft.rfft(source)[:, None] * shift, axis=0)[-rows:]
    return record / record.std()


CLEAN = 20 + 3 * POSITIONS[:, 1] + 4 * travelling(2 * POSITIONS[:, 0], T, _rng)
NOISY = CLEAN + NOISE_STD * _rng.standard_normal((T, N))


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def case_table(name, table="readings"):
    """A table of one of the small made-up records, each of which shows one way to do harm."""
    return pd.read_csv(
        CASES / name / f"{table}.csv.gz", index_col=0, parse_dates=table != "stations"
    )


def fitted_case(name, readings=None, **options):
    readings, positions = (
        case_table(name) if readings is None else readings,
        case_table(name, "stations"),
    )
    graph = knn_graph(positions.to_numpy(), min(6, len(positions) - 1), metric="haversine")
    return GLCTSmoother(*graph, **options).fit(readings), readings
