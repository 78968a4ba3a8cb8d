"""GLCTSmoother on real records, with its defaults, beside other ways to restore them."""

import argparse
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from measure import RESULTS
from record_baselines import interpolation, iterative_imputer, kalman

from pyg_glct.data import SensorDataset
from pyg_glct.data.outages import random_outages
from pyg_glct.lightning import fit_denoiser
from pyg_glct.series import DriftWarning, Flag, GLCTSmoother

OURS, NO_DELAYS, KALMAN = "GLCTSmoother", "GLCTSmoother, no delays", "Kalman smoother"
REFINED, RATIO = "GLCTSmoother, refined", "MAE over interpolation's"
SEED = 0
COVERAGE = (0.87, 0.93)  # the target for the 90% band
Method = Callable[[np.ndarray, np.ndarray], np.ndarray]  # fits on one record, restores another
NOISE_TARGETS = {
    "sst": 0.6, "us-weather": 0.83, "pm25": 0.88, "covid": 0.8, "australia-weather": 0.83,
}  # fmt: skip


class Row(NamedTuple):
    record: str
    measure: str
    method: str
    value: float
    target: tuple[float, float] | None = None

    @property
    def is_missed(self) -> bool:
        return self.target is not None and not self.target[0] <= self.value <= self.target[1]


def load(name: str, prepared: bool = True) -> tuple[SensorDataset, np.ndarray]:
    data = SensorDataset(name=name, prepared=prepared)
    return data, data.signals.double().numpy()


def smoother(data: SensorDataset, **options: Any) -> GLCTSmoother:
    return GLCTSmoother(data.edge_index, data.edge_weight, **options)


def smooth(data: SensorDataset, fitting: np.ndarray, record: np.ndarray, **options: Any) -> Any:
    return smoother(data, **options).fit(fitting).denoise(record)


def rivals(data: SensorDataset) -> dict[str, Method]:
    return {
        NO_DELAYS: partial(smooth, data, delays=False),
        "Linear interpolation": interpolation,
        "IterativeImputer": iterative_imputer,
        KALMAN: kalman,
    }


class Task(NamedTuple):
    """Fit on `fitting`, restore `record`, and compare with `truth` in the `scored` cells."""

    name: str
    data: SensorDataset
    truth: np.ndarray
    fitting: np.ndarray
    record: np.ndarray
    scored: np.ndarray

    def error(self, restored: np.ndarray, power: int = 1) -> float:
        return float(np.mean(np.abs(restored - self.truth)[self.scored] ** power))

    def scores(self, method: str, restored: np.ndarray, most: dict[str, float]) -> Iterator[Row]:
        straight = self.error(interpolation(self.fitting, self.record))
        for measure, value in [
            ("MAE", self.error(restored)),
            ("MSE", self.error(restored, 2)),
            (RATIO, self.error(restored) / straight),
        ]:
            target = (0, most[measure]) if measure in most else None
            yield Row(self.name, measure, method, value, target)

    def ours(self, most: dict[str, float], refine: bool = False) -> Iterator[Row]:
        method, start = REFINED if refine else OURS, time.process_time()
        result = smoother(self.data, refine=refine).fit(self.fitting).restore(self.record)
        seconds = time.process_time() - start
        yield from self.scores(method, result.values, most)
        inside = ((result.lower <= self.truth) & (self.truth <= result.upper))[self.scored].mean()
        yield Row(self.name, "share inside the 90% band", method, inside, COVERAGE)
        yield Row(self.name, "CPU seconds", method, seconds)

    def with_rivals(self, most: dict[str, float]) -> Iterator[Row]:
        yield from self.ours(most)
        for method, restore in rivals(self.data).items():
            yield from self.scores(method, restore(self.fitting, self.record), {})


def aqi_task() -> Task:
    data, truth = load("aqi-36", prepared=False)
    assert data.times is not None
    assert data.held_out is not None
    held_out, is_test = data.held_out.numpy(), data.times.month.isin([3, 6, 9, 12])[:, None]
    other_months, record = (np.where(cells, np.nan, truth) for cells in (is_test, held_out))
    return Task("AQI-36", data, truth, other_months, record, held_out & is_test)


def los_loop_task(outages: bool) -> Task:
    (data, truth), rng = load("los-loop"), np.random.default_rng(SEED)
    hidden = random_outages(truth.shape, rng) if outages else rng.random(truth.shape) < 0.25
    name, record = "outages" if outages else "25% hidden", np.where(hidden, np.nan, truth)
    return Task(f"Los-loop, {name}", data, truth, record, record, hidden)


def in_sample(task: Task) -> Task:
    """Fits on the record with its gaps, as a user would."""
    return task._replace(name=f"{task.name}, in sample", fitting=task.record)


def aqi() -> Iterator[Row]:
    yield from aqi_task().with_rivals({"MAE": 9.8, "MSE": 340})
    yield from in_sample(aqi_task()).ours({})


def los_loop() -> Iterator[Row]:
    yield from los_loop_task(outages=False).with_rivals({RATIO: 0.93})
    yield from los_loop_task(outages=True).with_rivals({RATIO: 0.8})


def refined() -> Iterator[Row]:
    yield from aqi_task().ours({"MAE": 9.6, "MSE": 345}, refine=True)
    yield from los_loop_task(outages=True).ours({RATIO: 0.69}, refine=True)
    yield from in_sample(aqi_task()).ours({}, refine=True)


def no_graph() -> Iterator[Row]:
    """What it costs to take the graph from the readings."""
    (data, truth), rng = load("us-weather"), np.random.default_rng(SEED)
    record = np.where(hidden := random_outages(truth.shape, rng), np.nan, truth)
    short = Task("US weather, outages", data, truth, record, record, hidden)
    yield from short.scores(OURS, smooth(data, record, record), {})
    for task in short, aqi_task(), los_loop_task(outages=False), los_loop_task(outages=True):
        restored = GLCTSmoother().fit(task.fitting).denoise(task.record)
        yield from task.scores(f"{OURS}, graph from the readings", restored, {})


def added_noise(targets: dict[str, float] = NOISE_TARGETS, blind: bool = True) -> Iterator[Row]:
    for name, most in targets.items():
        data, truth = load(name)
        noise_std = 0.5 * truth.std()
        record = truth + noise_std * np.random.default_rng(SEED).standard_normal(truth.shape)
        for told in (noise_std, None)[: 1 + blind]:
            denoiser = fit_denoiser(record, data.edge_index, data.edge_weight, told)
            reference = np.square(denoiser.denoise(record).numpy() - truth).mean()
            measure = f"squared error over fit_denoiser's, level {'given' if told else 'not given'}"
            methods = {
                OURS: partial(smooth, data, noise_std=told),
                NO_DELAYS: partial(smooth, data, noise_std=told, delays=False),
                KALMAN: partial(kalman, noise_std=told),
            }
            for method in methods if blind else [OURS]:
                ratio = np.square(methods[method](record, record) - truth).mean() / reference
                target = (0, most if told else 1) if method == OURS else None
                yield Row(name, measure, method, ratio, target)


def faults() -> Iterator[Row]:
    data, truth = load("us-weather")
    rng, deviation, size = np.random.default_rng(SEED), truth.std(), truth.shape[1]
    noise, stations = 0.2 * deviation * rng.standard_normal(truth.shape), rng.permutation(size)
    row = partial(Row, "US weather", method=OURS)

    def errors(record: np.ndarray, **options: Any) -> np.ndarray:
        return np.square(smooth(data, record, record, **options) - truth).mean(axis=0)

    sound = errors(truth + noise)
    planted = rng.random(truth.shape) < 0.01
    jumps = deviation * rng.uniform(3, 8, truth.shape) * rng.choice([-1, 1], truth.shape)
    spiky = truth + noise + planted * jumps
    result = smoother(data).fit(spiky).restore(spiky, None)
    ratio = np.square(result.values - truth).mean() / sound.mean()
    yield row("spikes: error over that without", value=ratio, target=(0, 1.15))
    yield row("spikes: share found", value=(result.flags == Flag.SPIKE)[planted].mean())
    yield row("spikes: sound readings flagged", value=(result.flags != 0)[~planted].sum())

    factors = np.where(np.isin(np.arange(size), stations[: round(size / 5)]), 8, 1)
    uneven = truth + factors * noise
    ratio = errors(uneven).mean() / errors(uneven, noise_std=0.2 * deviation * factors).mean()
    yield row("noisy stations: error over that with the levels given", value=ratio, target=(0, 1.2))

    dead, constant, others = np.split(stations, [size // 10, 2 * (size // 10)])
    broken = truth + noise
    broken[:, dead], broken[:, constant] = np.nan, broken[0, constant]
    ratio = errors(broken)[others].mean() / sound[others].mean()
    yield row(
        "dead and constant: the others' error over that without", value=ratio, target=(0, 1.2)
    )


PARTS: dict[str, Callable[[], Iterator[Row]]] = {
    "aqi": aqi,
    "los-loop": los_loop,
    "no-graph": no_graph,
    "refined": refined,
    "noise": added_noise,
    "faults": faults,
    "covid-usa": partial(added_noise, {"covid-usa": 1.0}, blind=False),
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="run these parts")
    parts, missed = parser.parse_args().only, False
    warnings.simplefilter("ignore", DriftWarning)  # record_harm.py counts these
    RESULTS.mkdir(exist_ok=True)
    for part in parts:
        rows = []
        for row in PARTS[part]():
            verdict = "  MISSED" if row.is_missed else "  met" if row.target else ""
            print(
                f"{row.record}, {row.measure}: {row.method}: {row.value:.4g}{verdict}", flush=True
            )
            rows.append(row)
            missed |= row.is_missed
        pd.DataFrame(rows).to_csv(RESULTS / f"records-{part}.csv", index=False)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
