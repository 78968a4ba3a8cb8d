"""What the smoother makes of noise, gaps and faults."""

import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from records import (
    CLEAN,
    GRAPH,
    NOISE_STD,
    NOISY,
    POSITIONS,
    N,
    T,
    case_table,
    fitted_case,
    rms,
    travelling,
)

from pyg_glct import knn_graph
from pyg_glct.graph.graph import Graph
from pyg_glct.series import Flag, GLCTSmoother, SelfCheckWarning, partition
from pyg_glct.series.station_graph import StationGraph


def restore(readings, graph=GRAPH, **options):
    return GLCTSmoother(*graph, **options).fit(readings).restore(readings)


@pytest.fixture(scope="module")
def smoother():
    return GLCTSmoother(*GRAPH).fit(NOISY)


def test_it_finds_and_removes_the_noise(smoother):
    np.testing.assert_allclose(smoother.report.noise_std, NOISE_STD, rtol=0.25)
    assert rms(smoother.denoise(NOISY) - CLEAN) < 0.7 * NOISE_STD
    assert smoother.report.error < 0.6 * smoother.report.interpolation_error
    assert not any(smoother.report.faults.values())


def test_a_noisy_station_is_not_taken_for_a_spiky_one():
    levels = np.where(np.arange(N) < 2, 8, 1) * NOISE_STD
    readings = CLEAN + levels * np.random.default_rng(0).standard_normal((T, N))
    smoother = GLCTSmoother(*GRAPH).fit(readings)
    np.testing.assert_allclose(smoother.report.noise_std, levels, rtol=0.25)
    assert not smoother.restore(readings).flags.any()


@pytest.mark.parametrize(
    ("cells", "most"),
    [(np.s_[::7, 3], 0.6), (np.s_[50:150, 3], 0.6), (np.s_[100], 1.5), (np.s_[:, 3], 1.3)],
    ids=["single gaps", "outage", "empty time", "silent station"],
)
def test_gaps_are_filled(cells, most):
    readings = NOISY.copy()
    readings[cells] = np.nan
    result = restore(readings)
    assert rms((result.values - CLEAN)[cells]) < most  # the readings' deviation is 4
    assert ((result.lower < NOISY) & (result.upper > NOISY))[cells].mean() > 0.75
    assert ((result.flags != 0) == np.isnan(readings)).all()


def test_the_error_bars_hold_their_share():
    gaps = np.random.default_rng(0).random((T, N)) < 0.3
    readings = np.where(gaps, np.nan, NOISY)
    smoother = GLCTSmoother(*GRAPH).fit(readings)
    for level in 0.5, 0.9:
        result = smoother.restore(readings, level)
        for truth, cells in [(NOISY, gaps), (CLEAN, ~gaps)]:
            inside = (result.lower < truth) & (truth < result.upper)
            assert inside[cells].mean() == pytest.approx(level, abs=0.08)


def test_faults_are_flagged_by_kind_and_harm_no_other_reading(smoother):
    readings, expected = NOISY.copy(), np.zeros((T, N))
    for cells, value, flag in [
        (np.s_[10, 0], 45, Flag.SPIKE),
        (np.s_[90:92, 5], -3, Flag.SPIKE),
        (np.s_[200, 6], 1e9, Flag.SPIKE),
        (np.s_[150:156, 8], 1e6 * np.arange(1, 7), Flag.SPIKE),
        (np.s_[30:33, 1], -999, Flag.GAP_CODE),
        (np.s_[120:160, 2], 19.5, Flag.STUCK),
        (np.s_[:, 4], np.nan, Flag.DEAD),
        (np.s_[7, 7], np.nan, Flag.GAP),
    ]:
        readings[cells], expected[cells] = value, flag
    sound, before = expected == 0, smoother.denoise(NOISY) - CLEAN
    for result in restore(readings), smoother.restore(readings):
        np.testing.assert_array_equal(result.flags, expected)
        assert rms((result.values - CLEAN)[sound]) < 1.15 * rms(before[sound])
        assert np.abs(result.values - CLEAN).max() < 4


@pytest.mark.filterwarnings("ignore:On .* hidden readings")
@pytest.mark.usefixtures("short_fits")
def test_readings_can_be_trusted():
    readings = NOISY[:60].copy()
    readings[10, 0], readings[30, 1], readings[:, 2] = 60, -999, 19.5
    assert not restore(readings, find_faults=False).flags.any()


def test_real_peaks_survive():
    peaks = np.zeros((T, N))
    peaks[40] = 30  # everywhere at once
    peaks[100:105, 3] = [4, 14, 30, 14, 4]  # a plume at one station
    peaks[180] = 30 * np.exp(-8 * np.square(POSITIONS - POSITIONS[0]).sum(axis=1))  # a shower
    result = restore(NOISY + peaks)
    assert not result.flags.any()
    assert np.abs(result.values - CLEAN - peaks)[peaks == 30].max() < 3


def test_a_thermometer_that_often_freezes_is_stuck_when_the_others_move_on():
    smoother, readings = fitted_case("often-frozen")
    result, truth = smoother.restore(readings, None), case_table("often-frozen", "truth").S2
    stuck = result.flags.S2 == Flag.STUCK
    assert stuck.sum() == (result.flags != 0).to_numpy().sum() == 70
    assert (result.values.S2 - truth)[stuck].abs().mean() < 1


def test_without_delays_a_travelling_wave_is_filled_worse():
    rng = np.random.default_rng(0)
    clean = travelling(6 * POSITIONS[:, 0], 120, rng, memory=0.5)
    readings = clean + 0.2 * rng.standard_normal(clean.shape)
    readings[40:80, 3] = np.nan
    errors = [
        rms((GLCTSmoother(*GRAPH, delays=delays).fit(readings).denoise(readings) - clean)[40:80, 3])
        for delays in (True, False)
    ]
    assert errors[0] < 0.8 * errors[1]


def test_bounds_and_filling_only(smoother):
    gaps = np.random.default_rng(0).random((T, N)) < 0.1
    readings = np.where(gaps, np.nan, NOISY)
    result = smoother.restore(readings, bounds=(18, 24))
    assert (result.lower.min(), result.upper.max()) == (18, 24)
    result = smoother.restore(readings, fill_only=True)
    np.testing.assert_array_equal(result.values[~gaps], NOISY[~gaps])
    np.testing.assert_array_equal(result.values[gaps], smoother.denoise(readings)[gaps])
    assert ((result.lower <= result.values) & (result.values <= result.upper)).all()


@pytest.mark.parametrize("rows", [1, 2, 5, 1000])
def test_a_model_applies_to_any_length(smoother, rows):
    rng = np.random.default_rng(1)
    clean = 20 + 3 * POSITIONS[:, 1] + 4 * travelling(2 * POSITIONS[:, 0], 1000, rng)[:rows]
    readings = clean + NOISE_STD * rng.standard_normal(clean.shape)
    readings[0, :2] = np.nan, -999
    result = smoother.restore(readings)
    assert rms(result.values - clean) < 1.3 * NOISE_STD
    assert result.flags[0, :3].tolist() == [Flag.GAP, Flag.GAP_CODE, Flag.SOUND]


def test_a_daily_cycle_carries_over_a_blackout():
    hours = np.arange(720)[:, None]
    clean = 10 * np.sin(2 * np.pi * hours / 24 + POSITIONS[:, 0])
    rng = np.random.default_rng(0)
    readings = clean + travelling(np.zeros(N), 720, rng) + rng.normal(0, 0.3, clean.shape)
    readings[300:348] = np.nan
    smoother = GLCTSmoother(*GRAPH).fit(readings)
    assert smoother.report.cycles == [24]
    assert rms((smoother.denoise(readings) - clean)[300:348]) < 2


def test_a_short_record_crosses_an_empty_time_nearly_straight():
    level = np.array([20, 20, 24, 20, 25, 24, 120, 301, np.nan, 322, 290, 150])[:, None]
    readings = level + np.random.default_rng(0).normal(0, 2, (12, N))
    np.testing.assert_allclose(restore(readings).values[8], 311, atol=8)


def test_it_falls_back_on_interpolation_when_that_wins():
    lines = np.arange(60.0)[:, None] * np.random.default_rng(0).normal(size=N)
    lines[[0, -1]] = np.nan
    with pytest.warns(SelfCheckWarning, match="interpolation's is only"):
        smoother = GLCTSmoother(*GRAPH, noise_std=5, kind="level").fit(lines)
    assert smoother.report.loses_to_interpolation
    readings = lines.copy()
    readings[20:22, 3] = np.nan
    np.testing.assert_allclose(smoother.denoise(readings)[1:-1], lines[1:-1])


@pytest.mark.slow
def test_sparse_samples_get_no_worse():
    readings, truth = (case_table("sparse-samples", name)[:60] for name in ("readings", "truth"))
    with pytest.warns(SelfCheckWarning):
        smoother, _ = fitted_case("sparse-samples", readings)
    values, gaps = smoother.denoise(readings), readings.isna().to_numpy()
    straight = readings.interpolate("time", limit_direction="both")
    np.testing.assert_array_equal(values.to_numpy()[~gaps], readings.to_numpy()[~gaps])
    ours, theirs = ((x - truth).abs().to_numpy()[gaps].mean() for x in (values, straight))
    assert ours <= theirs + 1e-9
    assert np.median(smoother.report.noise_std) < 1.5  # it is 0.5


@pytest.mark.slow
@pytest.mark.parametrize("whole", [N, 5], ids=["one patch", "several"])
def test_relabelling_the_stations_only_relabels_the_output(monkeypatch, whole):
    for name, value in {"LARGEST_WHOLE": whole, "CORE_SIZE": 5, "HALO_SIZE": 4}.items():
        monkeypatch.setattr(partition, name, value)
    readings, order = NOISY[:100].copy(), np.random.default_rng(0).permutation(N)
    readings[::9, 2] = readings[:, 4] = readings[:, 7] = np.nan
    graph = torch.tensor(np.argsort(order))[GRAPH[0]], GRAPH[1]
    first, second = restore(readings), restore(readings[:, order], graph)
    for name, part in vars(first).items():
        np.testing.assert_allclose(getattr(second, name), part[:, order], rtol=1e-9)
    assert rms((first.values - CLEAN[:100])[~np.isnan(readings)]) < 0.9 * NOISE_STD


def test_patches_cover_a_large_network_with_a_silent_part():
    points = np.random.default_rng(0).random((700, 2))
    points[:100] += 5  # a piece of its own
    graph = StationGraph.of(Graph.read(*knn_graph(points), 700))
    is_live = (points[:, 0] > 0.6) & (points[:, 0] < 5)
    patches = partition.partition(graph, is_live)
    assert sorted(np.concatenate([p.stations[: p.core] for p in patches])) == list(range(700))
    for patch in patches:
        assert (
            len(set(patch.stations))
            == len(patch.stations)
            <= partition.CORE_SIZE + 2 * partition.HALO_SIZE
        )
        assert is_live[patch.stations].any()


ODD = {
    "constant": np.full((30, N), 7.0),
    "zeros": np.zeros((30, N)),
    "four rows": NOISY[:4],
    "no noise": np.sin(np.arange(200)[:, None] / 9 + POSITIONS[:, 0]),
    "tiny": 1e-12 * NOISY,
    "huge": 1e15 * NOISY,
    "far from zero": 1e9 + NOISY,
    "unlike scales": NOISY * np.logspace(-2, 3, N),
    "one station reports": np.where(np.arange(N) == 0, NOISY, np.nan),
    "one reading at a station": np.where(
        np.outer(np.arange(T) > 0, np.arange(N) == 0), np.nan, NOISY
    ),
    "mostly gaps": np.where(np.random.default_rng(0).random((T, N)) < 0.85, np.nan, NOISY),
    "every other row": np.where(np.arange(T)[:, None] % 2, np.nan, NOISY),
    "identical stations": NOISY[:, [0] * N],
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ODD)
def test_an_odd_record_stays_near_its_readings(name):
    readings = pd.DataFrame(ODD[name])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", "On .* hidden readings")
        result = restore(readings)
    assert ((result.lower <= result.values) & (result.values <= result.upper)).all(axis=None)
    moves = (result.values - readings).abs().mean()
    assert (
        not (moves > 0.5 * readings.std() + 1e-9 * readings.abs().max())
        .where(readings.count() > 1, False)
        .any()
    )


@pytest.mark.parametrize("size", [1, 2, 5])
def test_stations_without_edges_are_smoothed_in_time(size):
    clean = 5 * np.sin(np.arange(T)[:, None] / 8 + np.arange(size))
    readings = clean + np.random.default_rng(0).normal(size=clean.shape)
    assert rms(restore(readings, [torch.zeros(2, 0, dtype=torch.long)]).values - clean) < 0.6
