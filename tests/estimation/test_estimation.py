"""Covariances, noise levels and gaps, on signals whose truth is known."""

import numpy as np
import pytest
import torch
from graphs import randn, sensors
from reference import Dense

from pyg_glct import ObservationModel, knn_graph
from pyg_glct.estimation import gaps
from pyg_glct.estimation.covariance import CovarianceEstimator, CovarianceOptions
from pyg_glct.estimation.node_statistics import node_statistics
from pyg_glct.estimation.noise_level import estimate_level
from pyg_glct.graph.graph import Graph
from pyg_glct.observation.batch import SignalBatch

N = 60
GRAPH = sensors(N, k=5)
VECTORS = torch.tensor(Dense(GRAPH, normalization=None).u)
NOISE_VAR = torch.full((N,), 0.25).double()


def smooth(count):
    return 3 * randn(count, 5) @ VECTORS[:, :5].T


def estimate_noise_std(snapshots, graph=None):
    return float(estimate_level([SignalBatch(snapshots[..., None], graph or Graph(*GRAPH))], 0).std)


def with_gaps(signals, share):
    return signals.where(torch.rand_like(signals) > share, torch.nan)


@pytest.mark.parametrize(("count", "tolerance"), [(1, 0.3), (5, 0.15), (500, 0.03)])
def test_the_noise_level_is_found(count, tolerance):
    found = estimate_noise_std(smooth(count) + 0.5 * randn(count, N))
    assert found == pytest.approx(0.5, rel=tolerance)


def test_a_rough_signal_of_low_rank_is_not_taken_for_noise():
    noisy = randn(400, 8) @ randn(8, N) + 0.5 * randn(400, N)
    assert estimate_noise_std(noisy) == pytest.approx(0.5, rel=0.04)


def test_sure_estimates_the_true_error():
    variance, matrix = torch.rand(N).double() + 0.1, 0.5 * torch.eye(N) + 0.05 * randn(N, N)
    clean = smooth(20_000)
    noisy = clean + variance.sqrt() * torch.randn_like(clean)
    true = (noisy @ matrix.T - clean).square().mean().item()
    for signals, is_clean in [(clean, True), (noisy, False)]:
        found = CovarianceEstimator(VECTORS, variance, is_clean).error(
            signals, torch.zeros(N), matrix
        )
        assert found == pytest.approx(true, rel=0.02)


def test_noisy_snapshots_give_nearly_the_optimal_filter():
    factors = randn(3, N)
    truth = ObservationModel(factors.T @ factors, NOISE_VAR)
    noisy = randn(600, 3) @ factors + 0.5 * randn(600, N)
    estimate = CovarianceEstimator(VECTORS, NOISE_VAR, False).estimate(
        noisy, CovarianceOptions(True, 0.0)
    )
    errors = [truth.expected_error(model.optimal_filter()) for model in (estimate.model, truth)]
    assert errors[0] < 1.2 * errors[1]


def test_validation_shrinks_a_stationary_signal_more_than_one_that_is_not():
    estimator = CovarianceEstimator(VECTORS, NOISE_VAR, True)
    stationary = randn(100, N) * torch.linspace(1, 0.1, N) @ VECTORS.T
    assert estimator.choose(*stationary.split(60)).shrinkage >= 0.7
    assert estimator.choose(*(randn(100, 3) @ randn(3, N)).split(60)).shrinkage <= 0.1


def test_gaps_get_their_conditional_mean_from_the_wiener_filter(monkeypatch):
    monkeypatch.setattr(gaps, "SMOOTHNESS", 0)
    root = randn(N, N)
    model = ObservationModel(root @ root.T, torch.rand(N).double() + 0.1)
    precision = gaps.filter_precision(
        model.optimal_filter(), model.noise_cov.diagonal(), Graph(*GRAPH)
    )
    readings, cov = with_gaps(randn(9, N), 0.2), model.observation_cov
    for row, filled in zip(readings, gaps.fill_from_precision(precision, readings), strict=True):
        seen = row.isfinite()
        torch.testing.assert_close(
            filled, cov[:, seen] @ torch.linalg.solve(cov[seen][:, seen], row[seen])
        )


def test_a_gap_takes_the_weighted_mean_of_its_neighbours():
    graph = Graph(torch.tensor([[0, 1, 1, 2], [1, 0, 2, 1]]), torch.tensor([1.0, 1, 3, 3]), 4)
    readings = torch.tensor([[4.0, torch.nan, 8, torch.nan]]).double()
    [filled] = gaps.fill_from_precision(gaps.smoothness_precision(graph), readings)
    assert filled.tolist() == pytest.approx([4, 7, 8, 0], abs=0.01)


def test_imputation_keeps_the_readings_and_the_noise_level():
    readings = with_gaps(smooth(300) + 0.5 * randn(300, N), 0.3)
    filled = gaps.impute(readings, Graph(*GRAPH), NOISE_VAR, seed=1)
    torch.testing.assert_close(filled[readings.isfinite()], readings[readings.isfinite()])
    assert estimate_noise_std(filled) == pytest.approx(0.5, rel=0.06)


@pytest.mark.parametrize("fault", ["none", "gaps", "saturated", "isolated"])
def test_the_local_estimate_is_not_misled_by_edges_in_the_signal(fault):
    pos = torch.rand(4000, 2)
    graph = Graph(*knn_graph(pos), len(pos) + (4000 if fault == "isolated" else 0))
    clean = torch.cat([(8 * pos[:, 0]).sin().sign() + pos[:, 1], pos[:, 0]])[: graph.num_nodes]
    noisy = clean.double() + 0.05 * randn(1, graph.num_nodes)
    noisy = {"gaps": with_gaps(noisy, 0.3), "saturated": noisy.clamp(max=0.5)}.get(fault, noisy)
    assert estimate_noise_std(noisy, graph) == pytest.approx(0.05, rel=0.15)


def test_node_statistics_are_the_same_from_clean_and_from_noisy_snapshots():
    clean = torch.empty(200_000, 3, 1).double().exponential_() * torch.tensor([[1], [-2], [1]])
    clean[5:, 2] = torch.nan
    noise = torch.ones(1, 1).double()
    half_log_ratio = np.log(5 / 2) / 2  # the variances are 1 and 4, and the noise adds 1
    expected = [
        [1.5, -half_log_ratio, np.arcsinh(2 / 2**1.5)],
        [-1.5, half_log_ratio, np.arcsinh(-16 / 5**1.5)],
        [0, 0, 0],
    ]
    for signals, is_clean in (clean, True), (clean + torch.randn_like(clean), False):
        np.testing.assert_allclose(node_statistics(signals, noise, is_clean), expected, atol=0.03)
