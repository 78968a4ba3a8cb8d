"""Every form of `adj_t` means what it means to PyG. `make test-torch-sparse` runs the last form."""

import pytest
import torch
from graphs import randn, random_layer, sensors
from torch.testing import assert_close
from torch_geometric.data import Data
from torch_geometric.nn import SimpleConv
from torch_geometric.typing import WITH_TORCH_SPARSE, SparseTensor
from torch_geometric.utils import coalesce

from pyg_glct import AddEigenbasis, GLCTWienerConv, glct

pytestmark = pytest.mark.filterwarnings("ignore:Sparse CS. tensor", "ignore:Converting sparse")

N = 9
# Directed edges, in the order of the rows of adj_t.
EDGES = coalesce(torch.randint(N, (2, 25))).flip(0)
WEIGHT, FEATURES = randn(EDGES.size(1)), randn(EDGES.size(1), N)


def coo(edges, values):
    shape = N, N, *values.shape[1:]
    return torch.sparse_coo_tensor(edges.flip(0), values, shape, check_invariants=True)


FORMS = {
    "COO": coo,
    "coalesced COO": lambda *graph: coo(*graph).coalesce(),
    "CSR": lambda *graph: coo(*graph).to_sparse_csr(),
    "CSC": lambda *graph: coo(*graph).to_sparse_csc(),
    "torch-sparse": lambda e, values: SparseTensor.from_edge_index(e.flip(0), values, (N, N)),
}
needs_torch_sparse = pytest.mark.skipif(not WITH_TORCH_SPARSE, reason="needs torch-sparse")


@pytest.fixture(
    params=[*list(FORMS)[:-1], pytest.param("torch-sparse", marks=needs_torch_sparse)], name="form"
)
def each_form(request):
    return FORMS[request.param]


@pytest.mark.parametrize(
    "options",
    [{}, {"solver": "propagate"}, {"solver": "eigen"}, {"transform": "cddhf"}, {"num_nodes": N}],
    ids=str,
)
@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.filterwarnings("ignore:The graph is directed")
def test_it_is_the_graph_of_the_edge_indices(form, options, directed):
    conv, x = random_layer(2, 2, directed=directed, **options), randn(N, 2)
    assert_close(conv(x, form(EDGES, WEIGHT)), conv(x, EDGES, WEIGHT))
    assert_close(conv(x, form(EDGES, WEIGHT.unsqueeze(1))), conv(x, EDGES, WEIGHT))
    conv, x = conv.float(), x.float()
    assert_close(conv(x, form(EDGES, WEIGHT.float())), conv(x, EDGES, WEIGHT.float()))


def test_pyg_reads_these_forms_the_same_way(form):
    x, adj_t = randn(N, 2), form(EDGES, WEIGHT)
    assert_close(SimpleConv()(x, adj_t), SimpleConv()(x, EDGES, WEIGHT))
    with pytest.raises(ValueError, match=r"adj_t\.t\(\)"):
        SimpleConv(flow="target_to_source")(x, adj_t)


def test_a_reversed_flow_is_refused_and_the_advice_works(form):
    conv, x = random_layer(2, 2, directed=True, flow="target_to_source"), randn(N, 2)
    expected, adj_t = conv(x, EDGES, WEIGHT), form(EDGES, WEIGHT)
    with pytest.raises(ValueError, match=r"adj_t\.t\(\)"):
        conv(x, adj_t)
    conv.flow = "source_to_target"
    assert_close(conv(x, adj_t.t()), expected)


def test_gradients_reach_its_values(form):
    conv, x, weight = random_layer(2, directed=True), randn(N, 2), WEIGHT.clone().requires_grad_()
    outs = conv(x, form(EDGES, weight)), conv(x, EDGES, weight)
    assert_close(*(torch.autograd.grad(out.square().sum(), weight) for out in outs))


def test_its_values_may_be_the_edge_features(form):
    """There are as many features as nodes, so the matrix has the shape of a stack of snapshots."""
    conv, x, adj_t = random_layer(2, directed=True, edge_dim=N), randn(N, 2), form(EDGES, FEATURES)
    assert_close(conv(x, adj_t), conv(x, EDGES, FEATURES))
    with pytest.raises(ValueError, match="build the layer with 'edge_dim'"):
        GLCTWienerConv(2)(randn(N, N, 2), adj_t)


@pytest.mark.parametrize(
    "sparse", ["COO", "CSR", pytest.param("torch-sparse", marks=needs_torch_sparse)]
)
def test_edge_features_beside_it_follow_its_stored_entries(sparse):
    conv, x = random_layer(2, directed=True, edge_dim=N), randn(N, 2)
    order = torch.randperm(len(WEIGHT)) if sparse == "COO" else torch.arange(len(WEIGHT))
    found = conv(x, FORMS[sparse](EDGES[:, order], WEIGHT[order]), FEATURES[order])
    assert_close(found, conv(x, EDGES, WEIGHT, edge_attr=FEATURES))


def test_features_are_refused_where_learned_entries_would_have_to_be_sorted():
    conv, x = random_layer(2, directed=True, edge_dim=N), randn(N, 2)
    weight = WEIGHT.clone().requires_grad_()
    assert_close(conv(x, coo(EDGES, weight), FEATURES), conv(x, EDGES, WEIGHT, edge_attr=FEATURES))
    with pytest.raises(ValueError, match="Sort both first"):
        conv(x, coo(EDGES.flip(1), weight), FEATURES)


@needs_torch_sparse
def test_torch_sparse_without_values():
    edges, _, n = sensors(N)
    conv, x, adj_t = random_layer(2), randn(n, 2), FORMS["torch-sparse"](edges, None)
    assert_close(conv(x, adj_t), conv(x, edges))
    assert_close(glct(x, adj_t), glct(x, edges))


def test_a_stored_basis_reads_it_as_the_layer_does(form):
    conv, x = random_layer(2, transform="gfrft", directed=True), randn(N, 2)
    data = AddEigenbasis(directed=True)(Data(x, adj_t=form(EDGES, WEIGHT)))
    assert_close(conv(x, data.adj_t, basis=data.eigenbasis), conv(x, EDGES, WEIGHT))


def test_between_two_node_types(form):
    x, conv = (randn(N, 2), randn(N, 3)), random_layer((2, 3), 4, directed=True)
    assert_close(conv(x, form(EDGES, WEIGHT)), conv(x, EDGES, WEIGHT))
    gated = random_layer((2, 3), 4, directed=True, edge_dim=N)
    assert_close(gated(x, form(EDGES, FEATURES)), gated(x, EDGES, FEATURES))
