"""The graph that comes from the readings."""

import numpy as np
import torch
from torch_geometric.utils import to_dense_adj

from pyg_glct.readings import similarity
from pyg_glct.readings.similarity import similarity_graph

RNG = np.random.default_rng(0)
GROUPS = np.arange(12) % 3
READINGS = RNG.normal(size=(200, 3))[:, GROUPS] + 0.5 * RNG.normal(size=(200, 12))


def adjacency(readings, k=3):
    edge_index, edge_weight = similarity_graph(readings, k)
    return to_dense_adj(edge_index, edge_attr=edge_weight)[0].numpy()


def test_stations_that_read_alike_are_joined_despite_units_gaps_and_faults():
    readings = READINGS * np.logspace(0, 1, 12) + np.arange(12)
    readings[RNG.random(readings.shape) < 0.3] = np.nan
    readings[:70, :2], readings[100, 3:5] = -999, 1e4
    expected = (GROUPS[:, None] == GROUPS) & ~np.eye(12, dtype=bool)
    np.testing.assert_array_equal(adjacency(readings) > 0, expected)


def test_silent_and_constant_stations_are_joined_too():
    readings = READINGS.copy()
    readings[:, 0], readings[:, 1] = np.nan, 7
    assert (adjacency(readings) > 0).sum(axis=1).min() >= 3
    assert torch.isfinite(similarity_graph(np.zeros((5, 4)))[1]).all()


def test_neither_the_order_nor_the_size_of_the_parts_matters(monkeypatch):
    expected, order = adjacency(READINGS), RNG.permutation(12)
    monkeypatch.setattr(similarity, "PAIRS_AT_ONCE", 40)
    found = adjacency(READINGS[::-1, order])
    np.testing.assert_allclose(found, expected[np.ix_(order, order)], rtol=1e-5)
