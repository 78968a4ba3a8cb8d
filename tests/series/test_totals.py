"""Running totals never fall but at a reset, and their sound readings are kept."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from records import CLEAN, GRAPH, NOISY, N, T, fitted_case

from pyg_glct.series import Flag, GLCTSmoother, KindWarning

USE = np.random.default_rng(0).gamma(20, np.exp((CLEAN - 21) / 4) / 20)
METER = 5000 * np.arange(1, N + 1) + USE.cumsum(axis=0)
SINCE_MIDNIGHT = USE.reshape(-1, 24, N).cumsum(axis=1).reshape(T, N)


@pytest.fixture(scope="module")
def smoother():
    return GLCTSmoother(*GRAPH).fit(METER)


def outages(seed):
    rng = np.random.default_rng(seed)
    gaps = rng.random((T, N)) < 0.1
    for start, station in zip(rng.integers(-10, T, 8), rng.integers(N, size=8), strict=True):
        gaps[max(start, 0) : start + 30, station] = True
    return gaps


@pytest.mark.usefixtures("one_trial")
@pytest.mark.filterwarnings("ignore::pyg_glct.series.SelfCheckWarning")
def test_rain_since_midnight_comes_back_as_it_was():
    smoother, readings = fitted_case("running-total")
    result = smoother.restore(readings)
    assert smoother.report.kind == "total"
    assert not result.flags.any(axis=None)
    np.testing.assert_array_equal(result.values, readings)


@given(seed=st.integers(0, 9999), resets=st.booleans())
def test_it_falls_only_at_a_reset_and_keeps_its_readings(smoother, seed, resets):
    truth, gaps = SINCE_MIDNIGHT if resets else METER, outages(seed)
    values = smoother.denoise(np.where(gaps, np.nan, truth))
    np.testing.assert_array_equal(values[~gaps], truth[~gaps])
    assert not ((np.diff(values, axis=0) < 0) & (np.diff(truth, axis=0) >= 0)).any()


def test_a_meters_gaps_follow_the_neighbours_use(smoother):
    gaps = outages(0)
    gaps[[0, -1]] = False
    result = smoother.restore(np.where(gaps, np.nan, METER))
    steps = np.arange(T)
    straight = np.stack(
        [np.interp(steps, steps[~g], x[~g]) for g, x in zip(gaps.T, METER.T, strict=True)], 1
    )
    assert np.abs(result.values - METER).mean() < 0.5 * np.abs(straight - METER).mean()
    assert ((result.lower <= METER) & (result.upper >= METER))[gaps].mean() > 0.75


def test_a_reading_off_the_meters_course_is_a_spike_but_a_new_meter_is_not(smoother):
    readings = METER.copy()
    readings[50, 0], readings[80, 1], readings[120:, 2] = 0, 1e6, METER[120:, 2] - METER[119, 2]
    result = smoother.restore(readings, None)
    assert np.argwhere(result.flags).tolist() == [[50, 0], [80, 1]]
    assert result.flags[50, 0] == result.flags[80, 1] == Flag.SPIKE
    np.testing.assert_allclose(result.values[:, :2], METER[:, :2], atol=2)


@pytest.mark.usefixtures("short_fits")
def test_a_doubtful_choice_is_said(smoother):
    with pytest.warns(KindWarning, match="fall often"):
        smoother.denoise(NOISY)
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        GLCTSmoother(*GRAPH, noise_std=1).fit(METER[:30])
    assert any("look like a running total" in str(warning.message) for warning in caught)
    with pytest.raises(ValueError, match="drop 'noise_std'"):
        GLCTSmoother(*GRAPH, noise_std=1, kind="total")
