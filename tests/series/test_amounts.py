"""Rain, counts and occupancy: limits, totals, real events and the band in a storm."""

import numpy as np
import pytest
from records import CLEAN, GRAPH, NOISY, N, T, case_table, fitted_case, rms

from pyg_glct.readings.stuck import find_stuck
from pyg_glct.series import Flag, GLCTSmoother
from pyg_glct.series.kinds.amount import behaves_like_trace
from pyg_glct.series.kinds.total import looks_like_total

pytestmark = pytest.mark.filterwarnings("ignore::pyg_glct.series.SelfCheckWarning")


@pytest.mark.usefixtures("one_trial")
def test_showers_are_no_noise_and_dry_days_stay_dry():
    rng = np.random.default_rng(0)
    wet = rng.random((T, 1)) < 0.3
    rain = (wet * rng.gamma(0.7, 8, (T, N))).round(1)
    gaps = rng.random((T, N)) < 0.05
    readings = np.where(gaps, np.nan, rain)
    result = GLCTSmoother(*GRAPH).fit(readings).restore(readings)
    np.testing.assert_array_equal(result.values[~gaps], rain[~gaps])
    assert result.lower.min() == 0
    assert not result.values[~wet[:, 0]].any()


@pytest.mark.slow
def test_the_band_holds_its_share_in_storms():
    """The record's own 40 gaps in storms are too few to tell, so a new record has 500."""
    smoother, readings = fitted_case("rain-band")
    storms, rng = case_table("rain-band", "truth-in-storms"), np.random.default_rng(0)
    truth = readings.fillna(0).mask(readings.isna(), storms).fillna(0).to_numpy()
    later = np.vstack([truth[:, rng.permutation(8)] for _ in range(12)])
    gaps = (rng.random(later.shape) < 0.14) & later.any(axis=1, keepdims=True)
    result = smoother.restore(np.where(gaps, np.nan, later))
    assert 0.85 <= ((result.lower <= later) & (later <= result.upper))[gaps].mean() <= 0.95


@pytest.mark.usefixtures("one_trial")
def test_a_shower_that_all_gauges_see_is_no_spike_but_an_absurd_reading_is():
    smoother, readings = fitted_case("rare-rain")
    result = smoother.restore(readings, None)
    assert not result.flags.any(axis=None)
    np.testing.assert_array_equal(result.values, readings)
    readings.iloc[100, 2] = 55.5
    assert smoother.restore(readings, None).flags.iloc[100, 2] == Flag.SPIKE


@pytest.mark.parametrize("factor", [1, 10], ids=["-0.1 in mm", "-1 in tenths of mm"])
@pytest.mark.usefixtures("one_trial")
def test_a_trace_code_does_not_cost_the_floor(factor):
    smoother, readings = fitted_case("trace-code", factor * case_table("trace-code"))
    result = smoother.restore(readings, None)
    values, given = result.values.to_numpy(), readings.to_numpy()
    assert not values[given == 0].any()
    np.testing.assert_array_equal(values < 0, given < 0)
    np.testing.assert_array_equal(result.flags != 0, np.isnan(given))


def test_a_code_that_ignores_the_weather_is_no_trace():
    rain = (10 * case_table("trace-code")).clip(lower=0).to_numpy().T
    is_code = np.random.default_rng(0).random(rain.shape) < 0.03
    assert not behaves_like_trace(is_code, np.where(is_code, np.nan, rain))


def test_a_dock_that_stays_full_at_its_own_ceiling_is_not_stuck():
    docks = 10 + 3 * np.arange(N)
    bicycles = (docks * (NOISY - 12) / 14).round().clip(0, docks)
    bicycles[100:140, 0] = docks[0]
    bicycles[100:140, 1] = 5
    assert np.flatnonzero(find_stuck(bicycles).any(axis=0)).tolist() == [1]


def test_a_river_that_recedes_to_its_base_flow_is_not_stuck():
    flows = NOISY.round(1)
    flows[100:170, 0] = np.repeat([3.4, 3.3, 3.2, 3.1], [2, 4, 10, 54])
    assert not find_stuck(flows).any()
    flows[100:116, 0] = NOISY[100:116, 0]
    assert find_stuck(flows).sum() == 54


def test_a_state_that_is_on_or_off_is_no_running_total():
    is_on = 1.0 * (CLEAN.T > 21)
    assert not looks_like_total(is_on)
    assert looks_like_total(is_on.cumsum(axis=1))


@pytest.mark.parametrize("noise_std", [None, 1.0])
def test_a_shared_ceiling_is_kept(noise_std):
    smoother, readings = fitted_case("full-docks", noise_std=noise_std)
    result = smoother.restore(readings)
    assert smoother.report.kind == "amount"
    assert result.upper.max(axis=None) == 20
    if noise_std is None:
        assert (result.values.to_numpy()[readings == 20] == 20).all()


def test_counts_keep_each_stations_total():
    smoother, readings = fitted_case("counts-lose-total")
    values = smoother.denoise(readings)
    np.testing.assert_allclose(values.sum(), readings.sum())
    assert (values - readings).abs().mean(axis=None) > 1


def test_counts_lose_their_noise_even_in_one_row():
    means = 3 * np.exp((CLEAN - 21) / 4)
    counts = np.random.default_rng(0).poisson(means)
    smoother = GLCTSmoother(*GRAPH).fit(counts)
    assert (smoother.report.kind, smoother.report.square_roots) == ("amount", True)
    assert smoother.report.fills == "medians"
    assert rms(smoother.denoise(counts) - means) < 0.75 * rms(counts - means)
    by_row = np.array([smoother.denoise(row) for row in counts[:20]])
    assert rms(by_row - means[:20]) < 0.9 * rms(counts[:20] - means[:20])


def test_a_steady_low_flow_is_kept_while_the_neighbours_are_steady_too():
    smoother, readings = fitted_case("steady-low-flow")
    result = smoother.restore(readings, None)
    assert not result.flags.any(axis=None)
    assert result.values.min(axis=None) >= readings.min(axis=None)


@pytest.mark.usefixtures("one_trial")
def test_patchy_showers_get_their_total_although_a_gauge_is_dead():
    """The amounts of a wet day differ freely, so the model gives the neighbours little weight."""
    rng = np.random.default_rng(0)
    is_wet = (rng.random((1500, 1)) < 0.3) & (rng.random((1500, 5)) < 0.8)
    rain = (is_wet * rng.gamma(0.7, 8, is_wet.shape)).round(1)
    gaps = (rng.random((300, 5)) < [1, 0.2, 0.2, 0.2, 0.2]).repeat(5, axis=0)
    filled = GLCTSmoother().fit_transform(np.where(gaps, np.nan, rain))
    assert filled[gaps].sum() == pytest.approx(rain[gaps].sum(), rel=0.15)


@pytest.mark.usefixtures("one_trial")
def test_the_gaps_of_rain_get_what_fell():
    smoother, readings = fitted_case("rain-totals", refine=True)
    assert (smoother.report.fills, smoother.report.refined) == ("means", False)
    truth, rng = case_table("rain-totals", "truth").to_numpy(), np.random.default_rng(0)
    blackouts = np.arange(len(truth))[:, None].repeat(6, axis=1) % 9 < 4
    for gaps in readings.isna().to_numpy(), rng.random(truth.shape) < 0.4, blackouts:
        result = smoother.restore(np.where(gaps, np.nan, truth))
        assert result.values[gaps].sum() == pytest.approx(truth[gaps].sum(), rel=0.15)
        assert ((result.lower <= result.values) & (result.values <= result.upper)).all()
        assert result.values.min() == 0
