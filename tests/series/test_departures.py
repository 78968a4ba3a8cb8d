"""A station that parts from its neighbours is named, with the time."""

import numpy as np
import pytest
from records import GRAPH, N, fitted_case, travelling

from pyg_glct.graph.graph import Graph
from pyg_glct.series import DriftWarning
from pyg_glct.series.departures import find_departures
from pyg_glct.series.station_graph import StationGraph

STATIONS, STEPS = StationGraph.of(Graph.read(*GRAPH, N)), np.arange(1000)


def network(seed=0, shared=0):
    """Each station has its own level, gain and size of the seasons, and a tenth is missing."""
    rng = np.random.default_rng(seed)
    level, gain, season = rng.uniform(0.7, 1.3, (3, N, 1))
    weather = travelling(np.zeros(1), len(STEPS), rng).T + shared
    record = 10 * level + gain * weather + season * np.sin(STEPS / 170)
    record += rng.normal(0, 0.2, record.shape)
    return np.where(rng.random(record.shape) < 0.1, np.nan, record)


def test_a_step_is_named_and_no_reading_is_changed_for_it():
    smoother, readings = fitted_case("offset-step")
    with pytest.warns(DriftWarning, match=r"readings, 'C' steps by \+[45]\.\d+ .* 2024012600\. No"):
        result = smoother.restore(readings, None)
    assert not result.flags.any(axis=None)
    assert (result.values - readings).abs().max(axis=None) < 0.3


@pytest.mark.parametrize(
    ("added", "how", "start", "end", "slack"),
    [
        (1.5 * (STEPS >= 613), "step", 613, None, 2),
        (-1.5 * (STEPS >= 90), "step", 90, None, 2),
        (1.5 * ((STEPS >= 333) & (STEPS < 560)), "step", 333, 560, 2),
        ((STEPS - 500).clip(min=0) / 250, "drift", 500, None, 200),
        (STEPS / 400, "drift", 0, None, 100),
    ],
)
def test_steps_and_drifts(added, how, start, end, slack):
    record = network()
    record[3] += added
    (found,) = find_departures(record, STATIONS)
    assert (found.station, found.how) == (3, how)
    assert (found.start, found.end) == pytest.approx((start, end), abs=slack)
    assert found.size == pytest.approx(added[np.abs(added).argmax()], rel=0.25)


@pytest.mark.parametrize("is_flat", [False, True])
def test_a_station_that_goes_its_own_way(is_flat):
    record = network()
    own = travelling(np.zeros(1), 400, np.random.default_rng(5))[:, 0]
    record[3, 600:] = np.nanmean(record[3]) + own * (0.01 if is_flat else 1)
    (found,) = find_departures(record, STATIONS)
    assert (found.station, found.how, found.end) == (3, "own way", None)
    assert found.start == pytest.approx(600, abs=25)


@pytest.mark.parametrize("stations", [3, N])
def test_the_neighbours_are_not_blamed(stations):
    record = network()[:stations]
    record[1, 400:] += 3
    everyone = StationGraph.of(Graph.read(1 - np.eye(stations), None, stations))
    assert [found.station for found in find_departures(record, everyone)] == [1]


@pytest.mark.parametrize("seed", range(5))
def test_a_change_that_all_share_is_no_departure(seed):
    record = network(seed, shared=2.0 * (STEPS > 500))
    record[2, :500] = record[5, 700:] = record[7] = np.nan
    assert not find_departures(record, STATIONS)
