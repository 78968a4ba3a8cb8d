"""The time and memory of the truncated eigenbasis, beside SciPy's shift-invert Lanczos."""

import argparse
import sys
import time

import numpy as np
import torch
from measure import (
    THREADS,
    in_new_process,
    median_seconds,
    peak_process_bytes,
    random_graph,
    training_step,
)
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import eigsh
from torch_geometric.utils import to_scipy_sparse_matrix

from pyg_glct import GLCTWienerConv, basis_cache, eigenbasis, knn_graph

COUNT, NEIGHBOURS, CHANNELS = 48, 8, 32
# Points, their dimensions, and the most time that we may take over SciPy's.
CLOUDS = {"plane": (100_000, 2, 1.0), "cube": (30_000, 3, 0.25)}
MAX_VALUE_ERROR = 0.01  # as a share of the largest value
POLES = -1e-3, -1e-6  # SciPy is timed with each, and the faster counts
MILLION_COUNT, MAX_GIGABYTES = 64, 4


def against_eigsh(size: int, dimensions: int) -> tuple[float, float, float]:
    """Our seconds, SciPy's, and the error of our values. SciPy gets a ready matrix."""
    graph = knn_graph(torch.rand(size, dimensions), NEIGHBOURS)
    matrix = laplacian(to_scipy_sparse_matrix(*graph).astype(float), normed=True).tocsc()
    values = {}

    def ours() -> None:
        basis_cache.clear()
        values["ours"] = eigenbasis(*graph, num_eigenvectors=COUNT)[0].numpy()

    def theirs(pole: float) -> None:
        values["theirs"] = np.sort(eigsh(matrix, COUNT, sigma=pole)[0])

    jobs = [lambda pole=pole: theirs(pole) for pole in POLES]
    seconds, *others = median_seconds(ours, *jobs, rounds=3)
    error = np.abs(values["ours"] - values["theirs"]).max() / values["theirs"][-1]
    return seconds, min(others), float(error)


def million_nodes() -> tuple[float, float, float]:
    """The seconds of the first step, which solves, those of the next, and the process's peak GB."""
    torch.set_num_threads(THREADS)
    torch.manual_seed(0)
    conv = GLCTWienerConv(CHANNELS, CHANNELS, num_eigenvectors=MILLION_COUNT)
    edge_index = random_graph(10**6, NEIGHBOURS)
    step, times = training_step(conv, torch.randn(10**6, CHANNELS), edge_index), []
    for _ in range(2):
        start = time.perf_counter()
        step()
        times.append(time.perf_counter() - start)
    return times[0], times[1], peak_process_bytes() / 1e9


def misses(name: str, found: float, most: float) -> bool:
    print(f"  {name:<36}{found:>9.3g}  ≤ {most}{'  MISSED' if found > most else ''}", flush=True)
    return found > most


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", default=[*CLOUDS, "million"])
    cases, missed = parser.parse_args().cases, False
    torch.set_num_threads(THREADS)
    for name, (size, dimensions, most) in CLOUDS.items():
        if name in cases:
            torch.manual_seed(0)
            ours, theirs, error = against_eigsh(size, dimensions)
            print(f"{size:,} points in a {name}: {ours:.1f} s, and {theirs:.1f} s by eigsh")
            missed |= misses("time / eigsh's", ours / theirs, most)
            missed |= misses("error of the values / the largest", error, MAX_VALUE_ERROR)
    if "million" in cases:
        first, later, gigabytes = in_new_process(million_nodes)
        print(f"1,000,000 nodes: {first:.0f} s for the solve and a step, and {later:.1f} s a step")
        missed |= misses("peak GB", gigabytes, MAX_GIGABYTES)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
