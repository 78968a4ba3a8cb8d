"""More information never makes the result much worse, and a useless reading acts as a gap."""

import warnings
from itertools import pairwise

import numpy as np
import pytest
import torch
from reference import weight_matrix
from surveys import GRAPH, OTHER_WHITE, POINTS, SIZE, WHITE, error_of, read_at, wave

from pyg_glct import HarmWarning, denoise, knn_graph

pytestmark = pytest.mark.filterwarnings("error::pyg_glct.HarmWarning")
SEEDS = range(2)
SLACK = 1.25  # by chance, one draw of further readings can raise a squared error this much


def random_signal(rng, points=POINTS):
    """Waves, and for every other seed a cliff."""
    waves = np.sin(points @ rng.normal(0, 3, (2, 4)) + rng.uniform(0, 7, 4)).sum(axis=1)
    return waves + rng.integers(2) * (points[:, 0] > 0.5)


def assert_never_much_worse(errors):
    assert all(after < SLACK * before for before, after in pairwise(errors)), errors
    assert errors[-1] < errors[0]


@pytest.mark.parametrize("seed", SEEDS)
def test_more_readings(seed):
    truth = random_signal(rng := np.random.default_rng(seed))
    noisy = truth + rng.normal(0, 0.1, SIZE)
    counts = 8, 16, 32, 48, 70, 150, SIZE
    assert_never_much_worse([error_of(read_at(n, noisy), truth, noise_std=0.1) for n in counts])


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("share", [0.3, 0.95])
def test_more_precise_readings_from_useless_ones_on(seed, share):
    truth = random_signal(rng := np.random.default_rng(seed))
    is_poor, white = rng.random(SIZE) < share, rng.standard_normal(SIZE)
    without = error_of(np.where(is_poor, np.nan, truth + 0.02 * white), truth, noise_std=0.02)
    levels = [np.where(is_poor, poor, 0.02) for poor in (1e6, 200, 2, 0.2, 0.02)]
    errors = [error_of(truth + own * white, truth, noise_std=own) for own in levels]
    assert errors[0] == pytest.approx(without, rel=0.1)
    assert_never_much_worse([without, *errors])


@pytest.mark.parametrize("count", [120, SIZE, 360], ids=["wide", "blur", "tall"])
def test_more_precise_readings_under_a_g(count):
    truth = random_signal(rng := np.random.default_rng(count))
    matrix, white = rng.normal(0, SIZE**-0.5, (count, SIZE)), rng.standard_normal(count)
    if count == SIZE:
        weights = weight_matrix(*GRAPH, SIZE)
        matrix = (np.eye(SIZE) + weights / weights.sum(axis=1, keepdims=True)) / 2
    errors = [
        error_of(matrix @ truth + level * white, truth, noise_std=level, degradation=matrix)
        for level in (0.1, 0.01, 0.001, 0)
    ]
    assert_never_much_worse(errors)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_finer_grid(seed):
    errors, gauges = [], POINTS[:150]
    for side in 0, 12, 29:
        points = np.vstack([gauges, np.indices((side, side)).reshape(2, -1).T / max(1, side - 1)])
        truth = random_signal(np.random.default_rng(seed), points)
        readings = read_at(50, truth + 0.05 * np.resize(WHITE, len(truth)))
        errors.append(error_of(readings, truth, slice(50, 150), knn_graph(points), noise_std=0.05))
    assert_never_much_worse(errors)


@pytest.mark.parametrize(("size", "gap"), [(200, slice(120, 190)), (2500, slice(100, 300))])
def test_a_long_gap_in_a_ramp_stays_near_it(size, gap):
    ramp = np.arange(float(size))
    readings = ramp.copy()
    readings[gap] = np.nan
    chain = torch.stack([torch.arange(size - 1), torch.arange(1, size)])
    found = denoise(readings, torch.cat([chain, chain.flip(0)], dim=1), noise_std=0).numpy()
    assert np.abs(found - ramp).max() < 0.06 * (gap.stop - gap.start)


@pytest.mark.parametrize("count", [30, 200])
def test_a_huge_spike_stays_with_its_node(count):
    readings, is_far = (
        read_at(count, wave() + 0.05 * WHITE),
        np.hypot(*(POINTS - POINTS[0]).T) > 0.3,
    )
    without = error_of(readings, wave(), is_far, noise_std=0.05)
    readings[0] += 1e6
    found = denoise(readings, *GRAPH, noise_std=0.05).numpy()
    assert np.square(found - wave())[is_far].mean() < 2 * without
    assert abs(found[0] - readings[0]) < 0.2


@pytest.mark.parametrize("matrix", [None, np.eye(SIZE)], ids=["direct", "under G"])
def test_low_counts_among_high_ones_are_not_harmed(matrix):
    rates = np.exp(2 + 2 * OTHER_WHITE)
    counts, is_low = np.random.default_rng(0).poisson(rates), rates < np.quantile(rates, 0.3)
    error = error_of(counts, rates, is_low, noise="poisson", degradation=matrix)
    assert error < 1.2 * np.square(counts - rates)[is_low].mean()


@pytest.mark.parametrize("count", [10, SIZE])
@pytest.mark.parametrize("options", [{"noise_std": 1}, {"noise_std": 0}, {"noise": "poisson"}, {}])
def test_a_constant_stays(count, options):
    with warnings.catch_warnings(action="ignore"):  # no noise leaves readings this smooth
        found = denoise(read_at(count, np.full(SIZE, 5.0)), *GRAPH, **options)
    np.testing.assert_allclose(found, 5, atol=1e-6)


@pytest.mark.parametrize(("share", "most"), [(0, 1.1), (0.1, 2)])
def test_channels_help_each_other_under_gaps(share, most):
    rng = np.random.default_rng(0)
    truth = np.outer(wave() + OTHER_WHITE, [1, -2, 3, 1, 0.5, 1])
    readings = truth + rng.normal(0, 0.3, truth.shape)
    whole = error_of(readings, truth, noise_std=0.3)
    readings[rng.random(truth.shape) < share] = readings[0, 0] = np.nan
    assert error_of(readings, truth, noise_std=0.3) < most * whole


def test_unrelated_channels_with_gaps_do_each_other_no_harm():
    rng, truth = np.random.default_rng(0), np.column_stack([wave(), OTHER_WHITE])
    readings = np.where(rng.random((SIZE, 2)) < 0.3, np.nan, truth + rng.normal(0, 0.1, (SIZE, 2)))
    alone = error_of(readings[:, 0], wave(), noise_std=0.1)
    assert error_of(readings, truth, (..., 0), noise_std=0.1) < 1.05 * alone


@pytest.mark.parametrize("channels", [1, 16])
def test_a_graph_of_the_noisy_features_gets_a_warning(channels):
    features = torch.randn(SIZE, channels) + 0.3 * torch.randn(SIZE, channels)
    with pytest.warns(HarmWarning, match="edges join the nodes whose noisy readings"):
        denoise(features, *knn_graph(features), noise_std=0.3)


@pytest.mark.parametrize("rate", [0.005, 0.03, 0.3])
def test_rare_counts_and_tied_values_get_none(rate):
    counts = np.random.default_rng(0).poisson(rate, (4, SIZE))
    assert float(denoise(counts, *GRAPH, noise="poisson").mean()) == pytest.approx(counts.mean())
    denoise(np.round(rate * wave() + 0.3 * WHITE), *GRAPH, noise_std=0.3)
