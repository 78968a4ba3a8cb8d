"""Events that recur are kept, and faults that only look like them are not."""

import numpy as np
import pytest
from records import NOISY, fitted_case

from pyg_glct.series import Flag, GLCTSmoother
from pyg_glct.series.events import find_events

ROWS = 2000


def kept_share(*peaks, stations=6):
    """Each of the peaks is a station, its times and its heights. All are taken for spikes."""
    values = np.random.default_rng(0).normal(size=(stations, ROWS))
    spikes = np.zeros(values.shape, dtype=bool)
    for station, times, heights in peaks:
        values[station, times] += heights
        spikes[station, times] = True
    return find_events(values, spikes).among(spikes, values).sum() / spikes.sum()


def at_random(count, seed=0):
    rng = np.random.default_rng(seed)
    return 10 * rng.choice(np.arange(1, ROWS // 10), count, replace=False) + rng.integers(
        -3, 4, count
    )


def test_a_weekly_peak_is_kept_and_a_saved_model_knows_it_in_a_single_week():
    smoother, readings = fitted_case("weekly-peak")
    is_peak = readings.A > 16
    assert is_peak.sum() == smoother.report.recurring_events[0] == 10
    assert smoother.report.faults["spike"] == 0
    readings.iloc[100, 0], readings.iloc[120, 1] = 200, 27
    for rows in slice(None), slice(168):
        result = smoother.restore(readings[rows])
        assert np.argwhere(result.flags == Flag.SPIKE).tolist() == [[100, 0], [120, 1]]
        assert (readings.A[rows] == result.values.A)[is_peak[rows]].all()
        assert ((result.lower < result.values) & (result.values < result.upper)).all(axis=None)


WEEKLY, SIZES = np.arange(50, ROWS, 168), np.geomspace(20, 100, 12)
EVENTS = {
    "weekly, of any height": [(0, WEEKLY, SIZES)],
    "weekly dips": [(0, WEEKLY, -SIZES)],
    "across a clock change": [(0, WEEKLY + (WEEKLY > 900), SIZES)],
    "up to a step early or late": [(0, WEEKLY + np.array([0, 1, -1] * 4), np.roll(SIZES, 5))],
    "one shape, of any height": [(0, at_random(12), SIZES), (0, at_random(12) + 1, SIZES / 2)],
    "at one hour of some days": [(0, 2 + 24 * np.array([1, 4, 5, 17, 30, 32, 51, 70]), SIZES[:8])],
    "three weeks": [(0, WEEKLY[:3], 30)],
    "one height": [(0, at_random(6), np.linspace(25, 35, 6))],
    "a height for each station": [(i, at_random(8, i), 15 * 2**i) for i in range(6)],
    "one shape everywhere": [
        (i, at_random(6, i) + step, height)
        for i in range(6)
        for step, height in enumerate([40, 20])
    ],
}
FAULTS = {
    "two": [(0, WEEKLY[:2], 30)],
    "any height": [(0, at_random(12), SIZES)],
    "two steps, each of any height": [
        (0, at_random(12), SIZES),
        (0, at_random(12) + 1, np.roll(SIZES, 4)[::-1]),
    ],
    "both signs": [(0, at_random(12), 30 * (-1) ** np.arange(12))],
    "one height everywhere": [(i, at_random(8, i), 30) for i in range(6)],
}


@pytest.mark.parametrize("name", EVENTS)
def test_events_are_kept(name):
    assert kept_share(*EVENTS[name]) == 1


@pytest.mark.parametrize("name", FAULTS)
def test_faults_are_not(name):
    assert kept_share(*FAULTS[name]) == 0


def test_glitches_of_two_steps_have_no_one_shape_although_their_heights_are_alike():
    rng = np.random.default_rng(0)
    peaks = [
        (i, at_random(6, i) + step, rng.uniform(6, 25, 6)) for i in range(6) for step in (0, 1)
    ]
    assert kept_share(*peaks) == 0


def test_a_glitch_to_the_very_same_reading_is_a_fault():
    values = np.random.default_rng(0).normal(size=(1, ROWS))
    values[0, at_random(8)] = 85
    assert not find_events(values, values == 85).stations


def test_random_spikes_in_a_large_network_make_no_schedule():
    rng = np.random.default_rng(0)
    peaks = [
        (i, at_random(5, i), rng.uniform(15, 40, 5) * rng.choice([-1, 1], 5)) for i in range(150)
    ]
    assert kept_share(*peaks, stations=150) == 0


def test_one_reading_on_a_schedule_is_no_gap_code_unless_it_is_a_usual_one():
    readings = NOISY[:, :3].copy()
    readings[5::24, 0], readings[9::24, 1], readings[[30, 71, 150, 163], 2] = 60, -999, -40
    result = GLCTSmoother().fit(readings).restore(readings, None)
    np.testing.assert_array_equal(result.flags != 0, readings < 0)
    assert (result.values[5::24, 0] == 60).all()
