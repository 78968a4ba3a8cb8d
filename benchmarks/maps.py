"""Maps, tomography and disease rates by `restore`, beside each field's own method.

No level is given. Every score is of readings that were held out.
"""

import argparse
import resource
import sys
import time
import warnings

import map_rivals as rivals
import numpy as np
import pandas as pd
import scipy.sparse
import torch
from measure import THREADS, in_new_process
from pretrained import verdict
from scipy.special import xlogy

from pyg_glct import HarmWarning, knn_graph, restore
from pyg_glct.data import maps

GRID_CELLS = 0, 300, 850, 1_000, 3_000, 10_000, 30_000, 100_000, 400_000
FOLDS, DEVIATIONS = 5, 1.645  # a 90% band reaches so far to each side
COVARIATES = ["dist", "ffreq", "soil"]
LARGE_CELLS, LARGE_READINGS, LARGE_NOISE, WAVES = 100_000, 5_000, 0.1, 2_000


def root_mean_square(values: np.ndarray) -> float:
    return float(np.sqrt(np.square(values).mean()))


def folds_of(count: int) -> list[np.ndarray]:
    fold = np.random.default_rng(0).permutation(count) % FOLDS
    return [fold == number for number in range(FOLDS)]


def grid_over(places: np.ndarray, cells: int) -> np.ndarray:
    if not cells:
        return places[:0]
    low, high = places.min(axis=0), places.max(axis=0)
    step = np.sqrt(np.prod(high - low) / cells)
    axes = [np.arange(start, end + step / 2, step) for start, end in zip(low, high, strict=True)]
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)


def rain() -> bool:
    gauges = maps.swiss_rain()
    places, truth, is_given = (gauges[name].to_numpy() for name in (["x", "y"], "rain", "given"))
    process = rivals.gaussian_process(places[is_given], truth[is_given])
    rival = root_mean_square(process.predict(places[~is_given]) - truth[~is_given])
    rows, held = {}, np.flatnonzero(~is_given)
    for cells in GRID_CELLS:
        nodes = np.vstack([places, grid_over(places, cells)])
        readings = np.full(len(nodes), np.nan)
        readings[np.flatnonzero(is_given)] = truth[is_given]
        start, result = time.perf_counter(), restore(readings, *knn_graph(nodes), bounds=(0, None))
        seconds = time.perf_counter() - start
        values, lower, upper = (part.numpy()[held] for part in result[:3])
        error = root_mean_square(values - truth[held])
        within = ((lower <= truth[held]) & (truth[held] <= upper)).mean()
        rows[cells] = error, error / rival, within, float(result.noise_std), seconds
    columns = ["RMS error", "over the rival's", "within the band", "level", "seconds"]
    table = pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("cells")
    print(f"SIC97. The Gaussian process has an error of {rival:.1f}.\n{table.round(3)}")
    return verdict("Rain, the worst grid", table["over the rival's"].max(), 1)


def soil() -> bool:
    sites, grid = maps.meuse()
    nodes = pd.concat([sites, grid], ignore_index=True)
    truth, places = np.log(sites["zinc"].to_numpy()), nodes[["x", "y"]].to_numpy(float)
    ones, count = np.ones((len(sites), 1)), len(sites)
    drift = np.hstack([ones, pd.get_dummies(sites[COVARIATES], drop_first=True).to_numpy(float)])
    useless = np.random.default_rng(0).standard_normal((len(nodes), 5))

    def ours(readings: np.ndarray, size: int, covariates: object) -> np.ndarray:
        padded = np.concatenate([readings, np.full(size - count, np.nan)])
        result = restore(padded, *knn_graph(places[:size]), covariates=covariates)
        return result.values.numpy()[:count]

    methods = {
        "ordinary kriging": lambda y: rivals.kriging(places[:count], y, ones),
        "universal kriging": lambda y: rivals.kriging(places[:count], y, drift),
        "universal kriging, by hand with √dist": lambda y: rivals.kriging(
            places[:count], y, np.column_stack([ones, np.sqrt(sites["dist"]), drift[:, 2:]])
        ),
        "ours": lambda y: ours(y, len(nodes), nodes[COVARIATES]),
        "ours, with no grid": lambda y: ours(y, count, sites[COVARIATES]),
        "ours, with no covariates": lambda y: ours(y, len(nodes), None),
        "ours, with five random covariates": lambda y: ours(y, len(nodes), useless),
    }
    errors = pd.Series(0.0, methods)
    for is_held in folds_of(count):
        for name, method in methods.items():
            found = np.asarray(method(np.where(is_held, np.nan, truth)))
            errors[name] += np.square(found - truth)[is_held].sum() / count
    ratios = errors / errors["ordinary kriging"]
    print(
        f"Meuse, the logarithm of zinc.\n{pd.DataFrame({'MSE': errors, 'ratio': ratios}).round(3)}"
    )
    return verdict("Soil", max(ratios["ours"], ratios["ours, with no grid"]), 0.75)


def radar() -> bool:
    times, lengths, cells = maps.radar()
    edge_index, edge_weight = knn_graph(cells, 4)
    weights = scipy.sparse.coo_array((edge_weight.double().numpy(), edge_index.numpy())).toarray()
    ours, rival, levels = np.zeros_like(times), np.zeros_like(times), []
    for is_held in folds_of(len(times)):
        readings = np.where(is_held, np.nan, times)
        result = restore(readings, edge_index, edge_weight, degradation=lengths)
        smooth = rivals.tikhonov_by_gcv(lengths[~is_held].toarray(), times[~is_held], weights)
        ours[is_held], rival[is_held] = (
            lengths[is_held] @ x for x in (result.values.numpy(), smooth)
        )
        levels.append(float(result.noise_std))
    error, rival_error = root_mean_square(ours - times), root_mean_square(rival - times)
    print(f"Radar: {error:.3f} ns, against {rival_error:.3f}. The level is {np.mean(levels):.2f}.")
    return verdict("Radar", error / rival_error, 1)


def deaths() -> bool:
    """Each period's rates predict the other's counts, up to their total."""
    counties, touching = maps.infant_deaths()
    deviances = pd.Series(0.0, ["ours", "BYM", "one rate for all"])
    for seen, other in ("74", "79"), ("79", "74"):
        counts, births, later, later_births = (
            counties[name + period].to_numpy(float)
            for period in (seen, other)
            for name in ("SID", "BIR")
        )
        result = restore(counts, touching, noise="poisson", degradation=scipy.sparse.diags(births))
        rates = result.values.numpy(), rivals.bym(counts, births, touching.toarray()), 1
        for name, rate in zip(deviances.index, rates, strict=True):
            expected = rate * later_births * later.sum() / (rate * later_births).sum()
            deviances[name] += 2 * xlogy(later, later / expected).sum()
    print(f"Infant deaths, as a Poisson deviance.\n{deviances.round(1).to_string()}")
    return verdict("Disease rates", deviances["ours"] / deviances["BYM"], 1.04)


def large_map(is_ours: bool) -> tuple[float, float, float]:
    """The seconds, the peak GB and the error, on a Matérn 3/2 field with a tenth of the width."""
    torch.set_num_threads(THREADS)
    warnings.simplefilter("ignore", HarmWarning)
    rng = np.random.default_rng(0)
    gauges = rng.random((LARGE_READINGS, 2))
    nodes, truth = np.vstack([gauges, grid_over(gauges, LARGE_CELLS)]), 0.0
    for _ in range(WAVES):  # that field's frequencies follow Student's t with three degrees
        wave = 10 * rng.standard_normal(2) / np.sqrt(rng.chisquare(3) / 3)
        truth = truth + np.sqrt(2 / WAVES) * np.cos(nodes @ wave + rng.uniform(0, 2 * np.pi))
    readings = np.asarray(truth + LARGE_NOISE * rng.standard_normal(len(nodes)))
    readings[LARGE_READINGS:], start = np.nan, time.perf_counter()
    if is_ours:
        found = restore(readings, *knn_graph(nodes)).values.numpy()
    else:
        process = rivals.gaussian_process(gauges, readings[:LARGE_READINGS])
        parts = np.array_split(nodes, len(nodes) // LARGE_READINGS)
        found = np.concatenate([process.predict(part, return_std=True)[0] for part in parts])
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / 1e6, root_mean_square(found - truth)


def large() -> bool:
    for name, is_ours in ("ours", True), ("the Gaussian process", False):
        seconds, memory, error = in_new_process(large_map, is_ours)
        print(
            f"A large map by {name}: {seconds:.0f} s, {memory:.1f} GB, an error of {error:.3f}",
            flush=True,
        )
    return True


ROWS = {row.__name__: row for row in (rain, soil, radar, deaths, large)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=list(ROWS))
    warnings.filterwarnings("ignore", "No 'noise_std' was given", HarmWarning)
    met = [ROWS[row]() for row in parser.parse_args().rows]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
