"""The Wiener estimate under a fitted prior, against the dense formulas of a Gaussian process."""

import numpy as np
import pytest
import scipy.linalg
import torch
from observations import observed
from reference import weight_matrix
from scipy.stats import multivariate_normal

from pyg_glct import knn_graph
from pyg_glct.estimation import evidence, smooth_basis
from pyg_glct.estimation.smooth_basis import SmoothBasis
from pyg_glct.estimation.trend import Trend
from pyg_glct.graph.graph import Graph, PerGraph
from pyg_glct.observation.batch import SignalBatch
from pyg_glct.observation.observation import Observation

SIZE = 60
POINTS = np.random.default_rng(0).random((SIZE, 2))
GRAPH = Graph(*knn_graph(POINTS), SIZE)


def test_the_basis_solves_the_random_walks_eigenproblem():
    weights = weight_matrix(GRAPH.edge_index, GRAPH.edge_weight, SIZE)
    weights = weights / np.sqrt(np.outer(*[weights.sum(axis=1)] * 2))
    mass = np.diag(weights.sum(axis=1))
    values, vectors = scipy.linalg.eigh(mass - weights, mass)
    basis = SmoothBasis.find(GRAPH)
    np.testing.assert_allclose(basis.values, values, atol=1e-6)
    np.testing.assert_allclose(basis.vectors.abs(), np.abs(vectors), atol=1e-3)


@pytest.mark.parametrize("count", [None, 25, 150])
def test_the_posterior_is_that_of_the_dense_gaussian_process(count):
    rng = np.random.default_rng(1)
    matrix = np.eye(SIZE) if count is None else rng.random((count, SIZE)) ** 8
    covariates, level = rng.standard_normal((SIZE, 2)), rng.uniform(0.05, 0.3, len(matrix))
    signal = 50 + np.sin(5 * POINTS[:, 0]) + covariates[:, 0] + 0.2 * rng.standard_normal(SIZE)
    y = matrix @ signal + level * rng.standard_normal(len(matrix))
    is_read = rng.random(len(y)) < 0.7
    readings = torch.tensor(np.where(is_read, y, np.nan))[None, :, None]
    observation = observed(torch.tensor(level)[:, None], None if count is None else matrix)
    trend = Trend.fit(
        SignalBatch(readings, GRAPH, observation, covariates=torch.tensor(covariates))
    )

    columns = np.hstack([trend.basis.vectors, trend.fixed])
    field, fixed, rough, noise = (part.numpy() for part in trend.prior)
    prior, seen = columns * np.concatenate([field, fixed]) @ columns.T, matrix[is_read]
    total = seen @ (prior + rough * np.eye(SIZE)) @ seen.T + noise * np.diag(level[is_read] ** 2)
    gain = prior @ seen.T @ np.linalg.inv(total)
    mean = 50 + gain @ (y[is_read] - 50 * seen.sum(axis=1))
    np.testing.assert_allclose(trend.mean, mean, atol=1e-3)
    np.testing.assert_allclose(trend.variance, np.diag(prior - gain @ seen @ prior), rtol=1e-4)


@pytest.mark.parametrize(("count", "is_even"), [(8, False), (40, False), (40, True)])
def test_the_cost_and_its_gradient_are_those_of_the_dense_likelihood(count, is_even, monkeypatch):
    monkeypatch.setattr(evidence, "COVARIATE_PENALTY", 0)
    field, fixed, y = torch.randn(count, 15, dtype=torch.float64).tensor_split([12, 14], dim=1)
    rough = torch.linspace(0.1, 0.1 if is_even else 2, count, dtype=torch.float64)
    values = torch.linspace(0, 1, 12, dtype=torch.float64)
    search = evidence._Search(values, evidence.Design(field, fixed, rough), y[:, 0], False)
    point = torch.randn(6, dtype=torch.float64)
    prior = search.variances(point)
    total = field * prior.field @ field.T + fixed * prior.fixed @ fixed.T
    total = total + torch.diag(prior.noise + prior.rough * rough)
    expected = -2 * multivariate_normal(cov=total).logpdf(y[:, 0]) - count * np.log(2 * np.pi)
    assert float(search.cost(prior)) == pytest.approx(expected)
    assert torch.autograd.gradcheck(
        lambda at: search.cost(search.variances(at)), point.requires_grad_(), atol=1e-4
    )


def test_a_merged_graph_gives_nearly_the_same_smooth_trend(monkeypatch):
    monkeypatch.setattr(smooth_basis, "NUM_EIGENVECTORS", 32)
    points = torch.rand(900, 2)
    signal, trends = (4 * points[:, 0]).sin() + points[:, 1], []
    readings = signal.where(torch.arange(900) < 60, torch.nan)[None, :, None]
    for parts in 900, 300:
        monkeypatch.setattr(smooth_basis, "MAX_PARTS", parts)
        monkeypatch.setattr(smooth_basis, "cached_for", lambda graph, options, build: build())
        trends.append(
            Trend.fit(SignalBatch(readings, Graph(*knn_graph(points), 900), Observation()))
        )
    whole, merged = ((trend.mean - signal).std() for trend in trends)
    assert len(trends[1].basis.vectors) < 350
    assert merged < 1.3 * whole < 0.3 * signal.std()


def test_each_graph_has_its_own_quantile():
    values, batch = torch.randn(2, 50, 3), torch.randint(3, (50,))
    values[torch.rand_like(values) < 0.3] = torch.nan
    found = PerGraph.of(batch).quantile(values, 0.3)
    for graph in range(3):
        expected = values[:, batch == graph].nanquantile(0.3, dim=1, interpolation="lower")
        torch.testing.assert_close(found[:, graph], expected)
