"""How often a station that parts from its neighbours is named, in real records."""

from functools import partial

import numpy as np
from record_harm import RECORDS, public

from pyg_glct.graph.graph import Graph
from pyg_glct.series.departures import find_departures
from pyg_glct.series.station_graph import StationGraph

SEED, TRIALS = 1, 20
NETWORKS = {name: RECORDS[name] for name in ("temperature", "humidity", "wind speed", "AQI-36")}
NETWORKS |= {name: partial(public, name) for name in ("los-loop", "sst", "us-weather", "pm25")}


def with_fault(station: np.ndarray, fault: str, rng: np.random.Generator) -> np.ndarray:
    """It starts somewhere in the middle two fifths of the record."""
    before, after = np.split(station, [int(rng.uniform(0.3, 0.7) * len(station))])
    deviation = np.nanstd(station)
    changed = {
        "step": after + deviation,
        "drift": after + np.linspace(0, 2 * deviation, len(after)),
        "shuffled": rng.permutation(after),
    }
    return np.r_[before, changed[fault]]


def main() -> None:
    for name, load in NETWORKS.items():
        (readings, edges), rng = load(), np.random.default_rng(SEED)
        record, graph = readings.T, StationGraph.of(Graph.read(*edges, readings.shape[1]))
        cells = [f"as it is, {len(find_departures(record, graph))} of {len(graph)} stations named"]
        for fault in "step", "drift", "shuffled":
            named = 0
            for station in rng.integers(len(graph), size=TRIALS):
                faulty = record.copy()
                faulty[station] = with_fault(record[station], fault, rng)
                named += any(found.station == station for found in find_departures(faulty, graph))
            cells.append(f"{fault} {named / TRIALS:.0%}")
        print(f"{name}: {'; '.join(cells)}", flush=True)


if __name__ == "__main__":
    main()
