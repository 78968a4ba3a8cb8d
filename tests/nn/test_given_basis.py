"""A truncated basis that the caller hands to the layer: a stored one, or the caller's own."""

import pickle

import networkx as nx
import pytest
import torch
from graphs import SHIFTS, SYMMETRIC, from_networkx, randn, random_layer, sensors
from reference import weight_matrix
from torch.testing import assert_close
from torch_geometric.data import Batch, Data, InMemoryDataset
from torch_geometric.loader import DataLoader

from pyg_glct import AddEigenbasis, GLCTWienerConv, basis_cache, eigenbasis

K = 5
EDGES, WEIGHT, N = sensors(14)
X = randn(N, 2)


def layer(**options):
    return random_layer(2, 4, num_eigenvectors=K, **options)


def weighted(graph):
    edges, weight, size = graph
    weight = torch.ones(edges.size(1)).double() if weight is None else weight
    return Data(randn(size, 2), edges, edge_weight=weight)


def run(conv, data, **more):
    return conv(data.x, data.edge_index, data.edge_weight, **more)


@pytest.mark.parametrize(("shift", "normalization"), [*SHIFTS, ("laplacian", "rw")])
@pytest.mark.parametrize("directed", [False, True])
def test_stored_bases_collate_and_spare_the_solve(shift, normalization, directed):
    options = {"shift": shift, "normalization": normalization, "directed": directed}
    conv, transform = layer(**options), AddEigenbasis(num_eigenvectors=K, **options)
    graphs = [weighted(graph) for graph in (*SYMMETRIC.values(), sensors(30), sensors(30))]
    expected = torch.cat([run(conv, data) for data in graphs])
    (batch,) = DataLoader([transform(data) for data in graphs], batch_size=len(graphs))
    basis_cache.clear()
    assert_close(run(conv, batch, batch=batch.batch, basis=batch.eigenbasis), expected)
    assert basis_cache.info().decompositions == 0


def test_they_survive_a_data_set_on_disk():
    transform = pickle.loads(pickle.dumps(AddEigenbasis(num_eigenvectors=K)))
    graphs = [transform(weighted(graph)) for graph in (SYMMETRIC["pieces"], sensors(30))]
    InMemoryDataset.save(graphs, "graphs.pt")
    loaded, conv = InMemoryDataset(), layer()
    loaded.load("graphs.pt")
    for data in loaded:
        basis_cache.clear()
        assert_close(run(conv, data, basis=data.eigenbasis), run(conv, data))


def test_an_edge_attr_may_be_the_weights_or_not():
    conv, data = layer().float(), AddEigenbasis(num_eigenvectors=K)(Data(X.float(), EDGES, WEIGHT))
    for weight in (None, WEIGHT):
        basis_cache.clear()
        assert_close(
            conv(data.x, EDGES, weight, basis=data.eigenbasis), conv(data.x, EDGES, weight)
        )


def test_a_stored_basis_serves_snapshots():
    conv, x = layer(), randn(3, N, 2)
    basis = AddEigenbasis(num_eigenvectors=K)(weighted((EDGES, WEIGHT, N))).eigenbasis
    assert_close(conv(x, EDGES, WEIGHT, basis=basis), conv(x, EDGES, WEIGHT))


@pytest.mark.parametrize(
    ("graph", "options"),
    [
        (sensors(N, seed=1), {}),
        (sensors(N + 1), {}),
        ((EDGES, WEIGHT**2, N), {}),
        ((EDGES, WEIGHT, N), {"num_eigenvectors": K + 1}),
        ((EDGES, WEIGHT, N), {"normalization": None}),
        ((EDGES, WEIGHT, N), {"directed": True}),
    ],
)
def test_the_stored_basis_of_another_graph_is_refused(graph, options):
    basis = AddEigenbasis(**{"num_eigenvectors": K} | options)(weighted(graph)).eigenbasis
    with pytest.raises(ValueError, match="other edges, weights or options"):
        layer()(X, EDGES, WEIGHT, basis=basis)


def test_dense_and_truncated_bases_are_not_taken_for_each_other():
    with pytest.raises(ValueError, match=r"AddEigenbasis\(num_eigenvectors=5\)"):
        layer()(X, EDGES, basis=AddEigenbasis()(Data(X, EDGES)).eigenbasis)
    with pytest.raises(ValueError, match="only a layer with num_eigenvectors"):
        GLCTWienerConv(2)(X.float(), EDGES, basis=eigenbasis(EDGES, num_eigenvectors=K))


@pytest.mark.parametrize(("shift", "normalization"), SHIFTS)
@pytest.mark.parametrize("num_nodes", [None, N])
def test_the_functions_pair_is_the_layers_own(shift, normalization, num_nodes):
    options = {"shift": shift, "normalization": normalization}
    conv = layer(num_nodes=num_nodes, **options)
    for count in (K, K + 3):  # the layer takes the first K
        pair = eigenbasis(EDGES, WEIGHT, num_eigenvectors=count, **options)
        assert_close(conv(X, EDGES, WEIGHT, basis=pair), conv(X, EDGES, WEIGHT))


def test_the_callers_vectors_are_used_and_may_be_arrays():
    conv = GLCTWienerConv(2, transform="gft", num_nodes=N, num_eigenvectors=K).double()
    values, vectors = torch.arange(K), torch.linalg.qr(randn(N, K))[0]
    expected = vectors * conv.low.response.weight @ vectors.T @ X
    assert_close(conv(X, EDGES, basis=(values.numpy(), vectors.numpy())), expected)
    assert basis_cache.info().decompositions == 0


def test_the_callers_pairs_collate():
    conv, graphs = layer(), [weighted(sensors(size, k=5)) for size in (14, 25, 9)]
    for data in graphs:
        data.pair = eigenbasis(data.edge_index, data.edge_weight, num_eigenvectors=K)
    batch = Batch.from_data_list(graphs)
    expected = torch.cat([run(conv, data) for data in graphs])
    assert_close(run(conv, batch, batch=batch.batch, basis=batch.pair), expected)
    with pytest.raises(ValueError, match="'batch' too"):
        run(conv, batch, basis=batch.pair)
    with pytest.raises(ValueError, match="would join"):
        run(conv, batch, batch=batch.batch, basis=(graphs[0].pair[0], batch.pair[1]))


def test_with_the_callers_pair_the_weights_may_learn_and_differ_by_snapshot():
    conv, x, pair = layer(), randn(2, N, 2), eigenbasis(EDGES, WEIGHT, num_eigenvectors=K)
    weights = torch.stack([WEIGHT, WEIGHT**2]).requires_grad_()
    out = conv(x, EDGES, weights, basis=pair)
    assert_close(out[1], conv(x[1], EDGES, weights[1], basis=pair))
    assert torch.autograd.grad(out.square().sum(), weights)[0].all()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda values, vectors: (vectors, values), "shapes"),
        (lambda values, vectors: (values, vectors.T), "columns"),
        (lambda values, vectors: (values[:-1], vectors), "shapes"),
        (lambda values, vectors: (values.flip(0), vectors.flip(1)), "ascending"),
        (lambda values, vectors: (values, 2 * vectors), "mass matrix"),
        (lambda values, vectors: (values * torch.nan, vectors), "finite"),
        (lambda values, vectors: (values, vectors * 1j), "complex"),
    ],
)
def test_a_bad_pair_is_refused(spoil, message):
    conv, pair = layer(), eigenbasis(EDGES, WEIGHT, num_eigenvectors=K)
    conv(X, EDGES, WEIGHT, basis=pair)
    with pytest.raises((ValueError, TypeError), match=message):
        conv(X, EDGES, WEIGHT, basis=spoil(*pair))


def test_a_pair_may_span_several_pieces_and_hold_zeros_that_are_not_exact():
    graph = from_networkx(nx.disjoint_union(nx.path_graph(9), nx.path_graph(12)))
    weights = torch.tensor(weight_matrix(*graph))
    values, vectors = torch.linalg.eigh(weights.sum(dim=1).diag() - weights)
    conv, x = layer(normalization=None), randn(21, 2)
    pair = eigenbasis(graph[0], torch.ones(38).double(), num_eigenvectors=K, normalization=None)
    assert_close(conv(x, graph[0], basis=(values, vectors)), conv(x, graph[0], basis=pair))
