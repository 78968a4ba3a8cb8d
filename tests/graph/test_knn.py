import numpy as np
import pandas as pd
import pytest
import torch
from reference import weight_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist
from sklearn.metrics.pairwise import haversine_distances

from pyg_glct import knn_graph


@pytest.mark.parametrize("metric", ["euclidean", "haversine"])
def test_matches_a_brute_force_search(metric):
    points = np.random.default_rng(0).uniform([-80, -180], [80, 180], (30, 2))
    distance = (
        cdist(points, points) if metric == "euclidean" else haversine_distances(np.radians(points))
    )
    nearest = np.argsort(distance, axis=1)[:, 1:5]
    joined = np.zeros((30, 30), bool)
    np.put_along_axis(joined, nearest, True, axis=1)
    expected = (joined | joined.T) * np.exp(-((distance / distance[joined].mean()) ** 2))
    found = weight_matrix(*knn_graph(points, 4, metric=metric), 30)
    np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("distinct", [0, 3])
def test_positions_may_repeat(distinct):
    edge_index, weight = knn_graph(torch.cat([torch.zeros(8, 2), torch.rand(distinct, 2)]), 3)
    assert (edge_index[0] != edge_index[1]).all()
    assert edge_index[0].bincount().min() >= 3
    assert weight.isfinite().all()


def test_k_is_capped_by_the_nodes():
    assert knn_graph(torch.rand(3, 2), 10)[0].size(1) == 6
    assert knn_graph(torch.rand(1, 2))[0].size(1) == 0


@pytest.mark.parametrize(
    ("positions", "options", "message"),
    [
        ([[0.0, np.nan]], {}, "finite"),
        ([1.0, 2.0], {}, r"\[N, D\]"),
        ([[120.0, 0.0]], {"metric": "haversine"}, "latitude"),
        ([[0.0]], {"k": 0}, "'k' must"),
    ],
)
def test_bad_input(positions, options, message):
    with pytest.raises(ValueError, match=message):
        knn_graph(positions, **options)


def test_a_remote_node_stays_joined_and_most_strongly_to_the_nearest():
    points = np.append(np.arange(200.0), 5000)[:, None]
    weights = weight_matrix(*knn_graph(points, 3), 201)[200]
    assert 0 < weights[197] < weights[198] < weights[199] < 1e-6


def test_a_frame_of_nullable_columns_with_the_longitude_first():
    points = np.random.default_rng(0).uniform(-80, 80, (30, 2))
    frame = pd.DataFrame(points, columns=["Latitude", "Longitude"]).convert_dtypes()
    expected = knn_graph(points, metric="haversine")
    torch.testing.assert_close(knn_graph(frame.iloc[:, ::-1], metric="haversine"), expected)
    with pytest.raises(TypeError, match=r"set_index\(\['name'\]\)"):
        knn_graph(frame.assign(name="a"))


@pytest.mark.parametrize("repeats", [[9] * 12, [20] + [1] * 30, [8, 30]])
def test_crowded_spots_stay_joined(repeats):
    spots = np.arange(len(repeats))[:, None] * [1.0, 2.0]
    points = np.random.default_rng(0).permutation(spots.repeat(repeats, axis=0))
    weights = weight_matrix(*knn_graph(points, 4), len(points))
    assert connected_components(weights > 1e-4)[0] == 1


def test_each_graph_of_a_batch_gets_the_edges_that_it_gets_alone():
    batch = torch.tensor([0] * 9 + [3] * 20 + [1, 2, 2])[torch.randperm(32)]
    points = torch.rand(32, 2) * (1 + batch[:, None])
    expected = np.zeros((32, 32))
    for nodes in ((batch == graph).nonzero()[:, 0] for graph in range(4)):
        expected[np.ix_(*[nodes.numpy()] * 2)] = weight_matrix(
            *knn_graph(points[nodes], 3), len(nodes)
        )
    np.testing.assert_allclose(weight_matrix(*knn_graph(points, 3, batch=batch), 32), expected)
    with pytest.raises(ValueError, match=r"shape \[32\]"):
        knn_graph(points, batch=batch[1:])
