"""`eigenbasis`, and the iterative solver behind it, against dense decompositions."""

import networkx as nx
import numpy as np
import pytest
import scipy.linalg
import torch
from graphs import SHIFTS, SYMMETRIC, from_networkx, sensors
from reference import weight_matrix
from torch.testing import assert_close

from pyg_glct import basis_cache, eigenbasis
from pyg_glct.spectral import subspace, truncated

K = 12


@pytest.fixture
def iterative(monkeypatch):
    """Graphs that are quick to check take the solver of the large ones."""
    monkeypatch.setattr(truncated, "DENSE_NODES", 0)


def with_weights(graph, draw):
    edges, _, size = graph
    table = draw(size, size).double().triu()
    return edges, (table + table.T)[tuple(edges)], size


def spider(legs, length):
    graph = nx.Graph()
    for leg in range(legs):
        nx.add_path(graph, ["body", *((leg, joint) for joint in range(length))])
    return graph


GRAPHS = {
    "sensors": sensors(300, k=6),
    "grid": from_networkx(nx.grid_2d_graph(18, 18)),
    "cube": from_networkx(nx.hypercube_graph(8)),
    "chain": from_networkx(nx.path_graph(300)),
    "ring": from_networkx(nx.cycle_graph(300)),
    "star": from_networkx(nx.star_graph(300)),
    "wheel": from_networkx(nx.wheel_graph(300)),
    "spider": from_networkx(spider(30, 10)),
    "complete": from_networkx(nx.complete_graph(150)),
    "barbell": from_networkx(nx.barbell_graph(100, 50)),
    "hubs": from_networkx(nx.barabasi_albert_graph(300, 3, seed=0)),
    "signed": with_weights(sensors(300, k=6), torch.randn),
    "uneven": with_weights(sensors(300, k=6), lambda *shape: 10 ** (2 * torch.randn(shape))),
}


def assert_smoothest(graph, shift="laplacian", normalization="sym", count=K):
    options = {"num_eigenvectors": count, "shift": shift, "normalization": normalization}
    values, vectors = (tensor.double().numpy() for tensor in eigenbasis(*graph, **options))
    weights = weight_matrix(*graph)
    degree = np.abs(weights).sum(axis=1)
    if normalization:
        root = np.sqrt(np.where(degree > 0, degree, 1))
        weights, degree = weights / np.outer(root, root), np.ones_like(degree)
    matrix = np.diag(degree) - weights if shift == "laplacian" else weights
    expected = scipy.linalg.eigvalsh(matrix)[:: 1 if shift == "laplacian" else -1][:count].copy()
    tolerance = 1e-3 * np.ptp(expected) + 1e-6 * np.abs(expected).max() + 1e-12
    assert_close(values, expected, atol=tolerance, rtol=0)
    assert_close(vectors.T @ vectors, np.eye(len(expected)), atol=1e-5, rtol=0)
    rounding = 1e-5 * np.abs(matrix).max()
    assert_close(matrix @ vectors, vectors * values, atol=tolerance + rounding, rtol=0)


@pytest.mark.usefixtures("iterative")
@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize(("shift", "normalization"), SHIFTS)
def test_the_iteration_finds_the_smoothest_pairs(name, shift, normalization):
    assert_smoothest(GRAPHS[name], shift, normalization)


@pytest.mark.parametrize("name", SYMMETRIC)
@pytest.mark.parametrize(("shift", "normalization"), SHIFTS)
@pytest.mark.parametrize("count", [3, 100])
def test_small_graphs_and_graphs_in_pieces(name, shift, normalization, count):
    assert_smoothest(SYMMETRIC[name], shift, normalization, count)


def test_a_long_chain_has_its_known_eigenvalues():
    size = 5_000
    edges = from_networkx(nx.path_graph(size))[0]
    values, _ = eigenbasis(edges, num_eigenvectors=K, normalization=None)
    expected = 2 - 2 * torch.cos(torch.pi * torch.arange(K).double() / size)
    assert_close(values.double(), expected, atol=1e-4 * expected[-1], rtol=0)


def test_the_lone_zero_below_a_large_stars_crowd_of_ones_is_found():
    edges = from_networkx(nx.star_graph(20_000))[0]
    values, _ = eigenbasis(edges, num_eigenvectors=4, normalization=None)
    assert_close(values, torch.tensor([0.0, 1, 1, 1]), atol=1e-4, rtol=0)


@pytest.mark.usefixtures("iterative")
def test_it_is_cached_repeatable_and_leaves_the_generators_alone():
    state = torch.get_rng_state()
    pair = eigenbasis(*GRAPHS["grid"], num_eigenvectors=K)
    for tensor in eigenbasis(*GRAPHS["grid"], num_eigenvectors=K):
        tensor.zero_()  # the cache's own copy stays as it is
    assert_close(eigenbasis(*GRAPHS["grid"], num_eigenvectors=K), pair)
    assert basis_cache.info().decompositions == 1
    basis_cache.clear()
    with torch.autocast("cpu"), torch.device("meta"):
        assert_close(eigenbasis(*GRAPHS["grid"], num_eigenvectors=K), pair)
    assert torch.equal(torch.get_rng_state(), state)


@pytest.mark.usefixtures("iterative")
def test_a_solve_that_stops_short_says_so(monkeypatch):
    monkeypatch.setattr(subspace, "MAX_ROUNDS", 1)
    with pytest.raises(RuntimeError, match=r"did not converge.*basis=\(values, vectors\)"):
        eigenbasis(*GRAPHS["hubs"], num_eigenvectors=K)
    monkeypatch.setattr(subspace, "USABLE_TOLERANCE", 10)
    with pytest.warns(RuntimeWarning, match="did not converge"):
        eigenbasis(*GRAPHS["hubs"], num_eigenvectors=K)


@pytest.mark.usefixtures("iterative")
def test_only_a_long_solve_shows_its_progress(monkeypatch, capsys):
    eigenbasis(*GRAPHS["grid"], num_eigenvectors=K)
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(subspace, "QUIET_SECONDS", 0)
    eigenbasis(*GRAPHS["hubs"], num_eigenvectors=K)
    assert "Eigenvectors of 300 nodes" in capsys.readouterr().err


def test_it_reads_graphs_as_the_layer_does():
    edges, weight, size = graph = sensors()
    expected = eigenbasis(edges, weight, num_eigenvectors=3)
    assert_close(eigenbasis(weight_matrix(*graph), num_eigenvectors=3), expected)
    assert_close(eigenbasis(*graph, num_eigenvectors=3, normalization="rw"), expected)
    assert eigenbasis(edges[:, :9], None, size, num_eigenvectors=3, directed=True)[1].shape == (
        24,
        3,
    )
    with pytest.warns(UserWarning, match="directed"):
        eigenbasis(edges[:, :9], num_eigenvectors=3)
    with pytest.raises(ValueError, match="Detach"):
        eigenbasis(edges, weight.requires_grad_(), num_eigenvectors=3)
    with pytest.raises(ValueError, match="num_eigenvectors"):
        eigenbasis(edges, num_eigenvectors=0)
