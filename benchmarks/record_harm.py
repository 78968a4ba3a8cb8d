"""What GLCTSmoother, with its defaults, does to the sound readings of real records."""

import argparse
import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from measure import RESULTS
from record_weather import weather
from torch import Tensor

from pyg_glct.data import SensorDataset
from pyg_glct.data.outages import random_outages
from pyg_glct.series import DriftWarning, GLCTSmoother, SelfCheckWarning

Network = tuple[np.ndarray, tuple[Tensor, Tensor]]
SEED = 0
MOST_TOTAL, MOST_STATION_TOTAL = 0.3, 2.0  # the targets for counts, in percent
GAP_TOTAL = (85, 115)  # the target for the fills of rain, in percent of what fell
COVERAGE = (85, 95)  # the target for the 90% band when it rains nearby


def public(name: str) -> Network:
    data = SensorDataset(name=name)
    return data.signals.double().numpy(), (data.edge_index, data.edge_weight)


def rain_since_midnight() -> Network:
    rain, graph = weather("rr1")
    totals = pd.DataFrame(rain.clip(min=0)).groupby(np.arange(len(rain)) // 24).cumsum()
    return totals.round(1).to_numpy(), graph


def weekly_cases() -> Network:
    cases, graph = public("covid")
    return np.diff(cases[::7], axis=0).clip(min=0), graph


RECORDS: dict[str, Callable[[], Network]] = {
    "temperature": partial(weather, "t"),
    "humidity": partial(weather, "u"),
    "wind speed": partial(weather, "ff"),
    "wind direction": partial(weather, "dd"),
    "sunlight": partial(weather, "ray_glo01"),
    "rain": partial(weather, "rr1"),
    "rain since midnight": rain_since_midnight,
    "cases to date": partial(public, "covid"),
    "weekly cases": weekly_cases,
    "AQI-36": partial(public, "aqi-36"),
    "Los-loop": partial(public, "los-loop"),
}


def harm(name: str) -> dict[str, Any]:
    """Outages are hidden to score the gaps. The readings that are left are taken to be sound."""
    truth, graph = RECORDS[name]()
    hidden = random_outages(truth.shape, np.random.default_rng(SEED)) & ~np.isnan(truth)
    record = np.where(hidden, np.nan, truth)
    with warnings.catch_warnings(action="ignore", category=SelfCheckWarning):
        smoother = GLCTSmoother(*graph).fit(record)
    with warnings.catch_warnings(record=True, action="always", category=DriftWarning) as caught:
        result, given = smoother.restore(record), ~np.isnan(record)
    values, sound = result.values, result.flags == 0
    report: Any = smoother.report
    row = {
        "kind": report.kind,
        "fell back": report.loses_to_interpolation,
        "fills": report.fills,
        "warned of drift": any(warning.category is DriftWarning for warning in caught),
        "flagged, %": 100 * (given & ~sound).sum() / given.sum(),
    }
    if name == "wind direction":
        return row | _of_directions(truth, record, hidden & (truth != 0), result)

    inside = (result.lower <= truth.clip(min=0)) & (truth <= result.upper)  # a trace counts as 0
    straight = pd.DataFrame(record).interpolate(limit_direction="both").to_numpy()
    before, after = (np.where(given, x, 0).sum(axis=0) for x in (record, values))
    top = given & (record >= np.nanquantile(record, 0.99))
    row |= {
        "moved, % of deviation": 100 * np.abs(values - record)[sound].mean() / np.nanstd(record),
        "total, %": 100 * (after.sum() / before.sum() - 1),
        "worst station's total, %": 100 * np.abs(after[before > 0] / before[before > 0] - 1).max(),
        "highest 1%, %": 100 * (values[top].mean() / record[top].mean() - 1),
        "gaps' MAE over interpolation's": np.abs(values - truth)[hidden].mean()
        / np.nanmean(np.abs(straight - truth)[hidden]),
        "gaps' total, % of the truth": 100 * values[hidden].sum() / truth.clip(min=0)[hidden].sum(),
        "band, %": 100 * inside[hidden].mean(),
    }
    for what, x in [("fills", values), ("readings", truth)]:
        highest = hidden & (x >= np.quantile(x[hidden], 0.9))
        row[f"band in the highest tenth of {what}, %"] = 100 * inside[highest].mean()
    if name == "rain":
        wet_nearby = np.zeros(truth.shape[::-1], dtype=bool)
        np.logical_or.at(wet_nearby, graph[0][1].numpy(), (record > 0).T[graph[0][0]])
        row["band when it rains nearby, %"] = 100 * inside[hidden & wet_nearby.T].mean()
    return row


def _of_directions(
    truth: np.ndarray, record: np.ndarray, scored: np.ndarray, result: Any
) -> dict[str, Any]:
    """Calms, which are written as 0, are not scored, and the rival leaves them out too."""
    radians = pd.DataFrame(np.radians(np.where(record == 0, np.nan, record)))
    sine, cosine = (f(radians).interpolate(limit_direction="both") for f in (np.sin, np.cos))
    straight = np.degrees(np.arctan2(sine, cosine)).to_numpy()

    def miss(angles: np.ndarray, cells: np.ndarray) -> float:
        return np.abs((angles - truth + 180) % 360 - 180)[cells].mean()

    inside = (truth - result.lower) % 360 <= (result.upper - result.lower) % 360
    deviation = np.degrees(np.sqrt(-2 * np.log(np.abs(np.nanmean(np.exp(1j * radians))))))
    return {
        "moved, % of deviation": 100 * miss(result.values, result.flags == 0) / deviation,
        "gaps' MAE over interpolation's": miss(result.values, scored) / miss(straight, scored),
        "band, %": 100 * inside[scored].mean(),
        "calms lost": int((result.values != 0)[record == 0].sum()),
    }


def misses(name: str, row: dict[str, Any]) -> list[str]:
    targets: dict[str, dict[str, tuple[float, float]]] = {
        "weekly cases": {
            "total, %": (-MOST_TOTAL, MOST_TOTAL),
            "worst station's total, %": (0, MOST_STATION_TOTAL),
        },
        "rain": {
            "band when it rains nearby, %": COVERAGE,
            "gaps' total, % of the truth": GAP_TOTAL,
        },
        "wind direction": {"gaps' MAE over interpolation's": (0, 1), "calms lost": (0, 0)},
        "rain since midnight": {"flagged, %": (0, 0), "moved, % of deviation": (0, 0)},
    }
    return [
        key for key, (low, high) in targets.get(name, {}).items() if not low <= row[key] <= high
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=RECORDS, default=RECORDS, help="these records")
    rows, missed = {}, False
    for name in parser.parse_args().only:
        rows[name] = row = harm(name)
        cells = (f"{k} {x:.3g}" if isinstance(x, float) else f"{k} {x}" for k, x in row.items())
        verdicts = [f"MISSED {key}" for key in misses(name, row)]
        print(f"{name}: {'; '.join([*cells, *verdicts])}", flush=True)
        missed |= bool(verdicts)
    RESULTS.mkdir(exist_ok=True)
    pd.DataFrame(rows).T.to_csv(RESULTS / "records-harm.csv")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
