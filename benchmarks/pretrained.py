"""The pretrained model, with no training on the data, against rivals tuned on the truth."""

import argparse
import resource
import sys
import time
from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
import pandas as pd
import pretrained_tasks as tasks
import torch
from denoising_baselines import photograph_baselines, remembered
from measure import THREADS, in_new_process
from pretrained_rivals import plane_fit, rival_errors
from scipy.stats import gmean

from pyg_glct import denoise, knn_graph, restore
from pyg_glct.data import meshes, photographs

PHOTOGRAPH_NOISES = 0.04, 0.1, 0.2  # of the range from black to white
CLOUD_NOISES = 0.25, 0.5, 1.0  # of the spacing of the points
CLOUD_NEIGHBOURS, PLANE_NEIGHBOURS = 12, (6, 8, 12, 18, 27, 40, 60, 90)
# Four times the size may take this many times as long for each node or channel.
MAX_GROWTH = 1.3


def verdict(label: str, value: float, target: float) -> bool:
    print(f"{label}: {value:.3f} (target {target}{'' if value <= target else ', MISSED'})\n")
    return value <= target


def show(cells: dict[tuple[str, str], float]) -> None:
    table = pd.Series(cells).unstack(sort=False)
    table.loc["Geometric mean"] = gmean(table)
    print(table.round(3).to_string(), flush=True)


@remembered
def tuned_rivals(name: str, spoiler: str, validation: bool, normalised: bool) -> dict[str, float]:
    signals = (tasks.VALIDATION if validation else tasks.TEST)[name]()
    return rival_errors(tasks.spoil(signals, spoiler), normalised)


def signals(validation: bool) -> bool:
    ratios, over_either, within = {}, {}, {}
    for name, load in (tasks.VALIDATION if validation else tasks.TEST).items():
        clean = load()
        for spoiler in tasks.SPOILERS:
            task, graph = tasks.spoil(clean, spoiler), (clean.edge_index, clean.edge_weight)
            ours = restore(task.readings.T, *graph, noise_std=task.noise_std, degradation=task.blur)
            (values, lower, upper), truth = (
                (part.numpy().T for part in ours[:3]),
                task.signals.clean,
            )
            error = np.square(values - truth).mean()
            within[name, spoiler] = ((lower <= truth) & (truth <= upper)).mean()
            best = [min(tuned_rivals(name, spoiler, validation, n).values()) for n in (False, True)]
            ratios[name, spoiler], over_either[name, spoiler] = error / best[0], error / min(best)

    print("Our squared error over the rival's, if that may also normalise the graph's weights:")
    show(over_either)
    print("\nOur squared error over the rival's, on the graph as it is:")
    show(ratios)
    print("\nThe share of the truth within the 90% band:")
    show(within)
    shares = np.array(list(within.values()))
    noise, gaps, blur = (
        [ratio for (_, spoiler), ratio in ratios.items() if spoiler.startswith(kind)]
        for kind in ("noise", "gaps", "blur")
    )
    met = [
        verdict("Noise", gmean(noise), 0.84),
        verdict("Noise, the worst task", max(noise), 1.03),
        verdict("Gaps", gmean(gaps), 0.92),
        verdict("Blur", gmean(blur), 0.94),
        verdict("The band's mean miss", 1 - shares.mean(), 0.14),
        verdict("The band's mean share", shares.mean(), 0.95),
        verdict("The band's worst miss", 1 - shares.min(), 0.2),
    ]
    return all(met)


def photograph_error(name: str, noise: float, method: Callable[[np.ndarray], np.ndarray]) -> float:
    clean = photographs.load_photograph(name).numpy()
    noisy = clean + noise * np.random.default_rng(0).standard_normal(clean.shape, dtype=np.float32)
    return float(np.square(method(noisy) - clean).mean())


@remembered
def non_local_means_error(name: str, noise: float) -> float:
    return photograph_error(name, noise, photograph_baselines(noise)["Non-local means"])


@remembered
def bm3d_error(name: str, noise: float) -> float:
    from bm3d import bm3d  # type: ignore[import-not-found,import-untyped,unused-ignore]

    return photograph_error(name, noise, lambda noisy: bm3d(noisy, noise))


def our_photograph_error(name: str, noise: float) -> float:
    def ours(noisy: np.ndarray) -> np.ndarray:
        edges = photographs.pixel_edges(*noisy.shape)
        return np.asarray(denoise(noisy.ravel(), edges, noise_std=noise)).reshape(noisy.shape)

    return photograph_error(name, noise, ours)


def pictures(validation: bool) -> bool:
    def ratios(label: str, error: Callable[[str, float], float]) -> list[float]:
        cells = {
            (name, f"noise {noise}"): error(name, noise) / non_local_means_error(name, noise)
            for name in (photographs.VALIDATION if validation else photographs.TEST)
            for noise in PHOTOGRAPH_NOISES
        }
        print(f"The squared error of {label} over that of non-local means:")
        show(cells)
        return list(cells.values())

    if find_spec("bm3d"):
        print(f"BM3D: {gmean(ratios('BM3D', bm3d_error)):.3f}\n")
    else:
        print("To compare with BM3D too, run: pip install bm3d\n")
    return verdict("Photographs", gmean(ratios("our model", our_photograph_error)), 0.9)


@remembered
def best_plane_fit(name: str, share: float) -> float:
    cloud = tasks.cloud(name, share)
    return min(cloud.distance(plane_fit(cloud.points, count)) for count in PLANE_NEIGHBOURS)


def clouds(validation: bool) -> bool:
    ratios = {}
    for name in meshes.VALIDATION if validation else meshes.TEST:
        for share in CLOUD_NOISES:
            points, noise_std, distance = tasks.cloud(name, share)
            graph = knn_graph(points, CLOUD_NEIGHBOURS)
            ours = np.asarray(denoise(points[None], *graph, noise_std=noise_std))[0]
            ratios[name, f"noise {share}"] = distance(ours) / best_plane_fit(name, share)
    print("Our points' distance to the surface over that of the best local plane fit:")
    show(ratios)
    return verdict("Point clouds", gmean(list(ratios.values())), 0.85)


def photograph_seconds(threads: int) -> tuple[float, float]:
    """By the clock and of CPU time, for a first call, which also has to prepare the graph."""
    torch.set_num_threads(threads)
    clean = photographs.load_photograph("camera")
    noisy, edges = clean + 0.1 * torch.randn_like(clean), photographs.pixel_edges(*clean.shape)
    start, cpu_start = time.perf_counter(), time.process_time()
    denoise(noisy.flatten(), edges, noise_std=0.1)
    return time.perf_counter() - start, time.process_time() - cpu_start


def speed(validation: bool) -> bool:
    _, cpu_seconds = in_new_process(photograph_seconds, 1)
    print(f"A photograph of 512 × 512 takes {cpu_seconds:.2f} s of CPU time on one thread")
    seconds = min(in_new_process(photograph_seconds, THREADS)[0] for _ in range(3))
    return verdict(f"Seconds by the clock, on {THREADS} cores", seconds, 3)


def cost(nodes: int, channels: int) -> tuple[float, float]:
    """The CPU seconds on one thread, and the peak memory of the whole process in GB."""
    torch.set_num_threads(1)
    positions = torch.rand(nodes, 2, generator=torch.manual_seed(0))
    waves = (positions @ (20 * torch.randn(2, channels))).sin()
    noisy, graph = waves + 0.3 * torch.randn_like(waves), knn_graph(positions, 6)
    start = time.process_time()
    denoise(noisy[None], *graph, noise_std=0.3)
    return time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def scale(validation: bool) -> bool:
    met = []
    for sizes in ([(500_000, 1), (2_000_000, 1)], [(2000, 250), (2000, 1000)]):
        costs = [in_new_process(cost, *size) for size in sizes]
        for (nodes, channels), (seconds, memory) in zip(sizes, costs, strict=True):
            print(f"{nodes:,} nodes, {channels:,} channels: {seconds:.1f} s, {memory:.2f} GB")
        met.append(
            verdict("Growth of the time per value", costs[1][0] / costs[0][0] / 4, MAX_GROWTH)
        )
        met.append(verdict("Memory in GB", costs[1][1], 4))
    return all(met)


ROWS = {row.__name__: row for row in (signals, pictures, clouds, speed, scale)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=list(ROWS))
    parser.add_argument("--validation", action="store_true", help="score validation data, to tune")
    options = parser.parse_args()
    torch.set_num_threads(1)
    met = [ROWS[row](options.validation) for row in options.rows]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
