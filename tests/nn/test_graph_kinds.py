"""Directed graphs, negative weights, edge features, and a graph for each snapshot."""

import copy
import warnings

import numpy as np
import pytest
import torch
from graphs import SHIFTS, TRANSFORMS, randn, random_layer, sensors
from hypothesis import given
from hypothesis import strategies as st
from reference import layer_output
from torch.testing import assert_close
from torch_geometric.data import Batch, Data
from torch_geometric.utils import to_dense_adj, to_torch_coo_tensor

from pyg_glct import AddEigenbasis, GLCTWienerConv

SOLVERS = ["sparse", "propagate", "eigen"]
KINDS = {
    "signed": {},
    "directed": {"directed": True},
    "edge features": {"edge_dim": 2},
    "both": {"directed": True, "edge_dim": 2},
}
every_kind_and_solver = pytest.mark.parametrize(
    ("kind", "solver"),
    [(k, s) for k in KINDS for s in SOLVERS if not (s == "eigen" and "edge_dim" in KINDS[k])],
)
pytestmark = pytest.mark.filterwarnings("ignore:The graph is directed", "ignore:The features")


def tangle(n=7, count=16):
    """Random directed edges with weights of both signs. Some are loops, and some repeat."""
    return torch.randint(n, (2, count)), randn(count), n


def features_for(conv, *shape):
    return None if conv.edge_dim is None else randn(*shape, conv.edge_dim)


def assert_is_reference(conv, x, graph, edge_attr=None):
    out = conv(x, *graph[:2], edge_attr=edge_attr).detach()
    np.testing.assert_allclose(out, layer_output(conv, x, graph, edge_attr), atol=1e-8, rtol=0)


@every_kind_and_solver
@pytest.mark.parametrize("transform", ["modulated", "gft"])
def test_matches_the_reference(kind, solver, transform):
    for (shift, normalization), out_channels in zip(SHIFTS, [3, None, None, 3], strict=True):
        options = KINDS[kind] | {"heads": 2, "solver": solver}
        conv = random_layer(2, out_channels, transform, shift, normalization, **options)
        for x in (randn(7, 2), randn(7, 2, complex=True)):
            assert_is_reference(conv, x, tangle(), features_for(conv, 16))


@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize("num_nodes", [None, 7])
@pytest.mark.parametrize("directed", [False, True])
def test_every_transform_and_mode_takes_signs_and_directions(transform, num_nodes, directed):
    conv = random_layer(2, 3, transform, num_nodes=num_nodes, directed=directed)
    assert_is_reference(conv, randn(7, 2), tangle(count=30))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("order", [0, 6])
def test_a_wide_directed_layer_of_any_order(solver, order):
    conv = random_layer(50, 2, order=order, directed=True, solver=solver)
    assert_is_reference(conv, randn(7, 50), tangle())


@every_kind_and_solver
@given(seed=st.integers(0, 2**16), n=st.integers(1, 9), count=st.integers(0, 30))
def test_relabelling_only_relabels_the_output(kind, solver, seed, n, count):
    torch.manual_seed(seed)
    conv = random_layer(2, 2, solver=solver, **KINDS[kind])
    x, (edges, weight, _), attr = randn(n, 2), tangle(n, count), features_for(conv, count)
    nodes, order = torch.randperm(n), torch.randperm(count)
    graph = nodes.argsort()[edges][:, order], weight[order]
    moved = conv(x[nodes], *graph, edge_attr=None if attr is None else attr[order])
    assert_close(moved, conv(x, edges, weight, edge_attr=attr)[nodes])


@every_kind_and_solver
@pytest.mark.parametrize("normalization", ["sym", "rw", None])
def test_a_batch_gives_what_its_graphs_give_alone(kind, solver, normalization):
    conv = random_layer(2, 3, normalization=normalization, solver=solver, **KINDS[kind])
    graphs = [
        Data(randn(n, 2), edges, features_for(conv, len(weight)), weight=n * weight)
        for edges, weight, n in [tangle(), tangle(3, 0), tangle(5, 9)]
    ]

    def run(data):
        return conv(data.x, data.edge_index, data.weight, data.batch, edge_attr=data.edge_attr)

    assert_close(run(Batch.from_data_list(graphs)), torch.cat([run(data) for data in graphs]))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("solver", ["sparse", "propagate"])
@pytest.mark.parametrize(("normalization", "order"), [("sym", 3), ("rw", 5), (None, 2)])
def test_gradients_match_finite_differences(kind, solver, normalization, order):
    options = KINDS[kind] | {"normalization": normalization, "order": order, "solver": solver}
    conv, (edges, weight, n) = random_layer(2, 2, **options), tangle()
    names, attr = [name for name, _ in conv.named_parameters()], features_for(conv, 16)

    def run(x, weight, attr, *values):
        parameters = dict(zip(names, values, strict=True))
        return torch.func.functional_call(conv, parameters, (x, edges, weight), {"edge_attr": attr})

    inputs = [t if t is None else t.requires_grad_() for t in (randn(n, 2), weight, attr)]
    assert torch.autograd.gradcheck(run, [*inputs, *conv.parameters()], fast_mode=True)
    assert torch.autograd.gradgradcheck(run, [*inputs, *conv.parameters()], fast_mode=True)


@pytest.mark.parametrize("solver", ["sparse", "propagate"])
def test_a_learned_weight_crosses_zero(solver):
    edges, weight, n = sensors()
    conv, x = random_layer(2, solver=solver).requires_grad_(False), randn(16, n, 2)
    is_first_pair = edges.sort(dim=0).values.T.eq(edges[:, 0].sort().values).all(dim=1)
    learned = torch.nn.Parameter(torch.tensor(0.5).double())
    target = conv(x, edges, weight.where(~is_first_pair, -0.5))
    optimizer = torch.optim.Adam([learned], lr=0.05)
    for _ in range(120):
        optimizer.zero_grad()
        (conv(x, edges, weight.where(~is_first_pair, learned)) - target).square().sum().backward()
        optimizer.step()
    assert learned.item() == pytest.approx(-0.5, abs=0.02)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_directed_layer_reads_each_form_of_the_edges_as_pyg_does(solver):
    conv, x = random_layer(2, 2, directed=True, solver=solver), randn(7, 2)
    edges, weight, n = tangle()
    expected = conv(x, edges, weight)
    assert not torch.allclose(conv(x, edges.flip(0), weight), expected, atol=0.01)
    assert_close(conv(x, to_dense_adj(edges, edge_attr=weight, max_num_nodes=n)[0]), expected)
    assert_close(conv(x, to_torch_coo_tensor(edges.flip(0), weight, n)), expected)
    backwards = GLCTWienerConv(2, 2, directed=True, solver=solver, flow="target_to_source").double()
    backwards.load_state_dict(conv.state_dict())
    assert_close(backwards(x, edges.flip(0), weight), expected)


@pytest.mark.parametrize("solver", SOLVERS)
def test_only_an_undirected_layer_warns_of_directions(solver):
    x, (edges, weight, _) = torch.randn(7, 2), tangle()
    with pytest.warns(UserWarning, match="directed=True"):
        GLCTWienerConv(2, solver=solver)(x, edges, weight)
    with warnings.catch_warnings(action="error"):
        GLCTWienerConv(2, solver=solver, directed=True)(x, edges, weight)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_directed_layer_keeps_a_graph_and_takes_a_stored_basis(solver):
    conv, x, edges = random_layer(2, directed=True, solver=solver), randn(7, 2), tangle()[0]
    expected, kept = conv(x, edges), copy.deepcopy(conv)
    kept.cached = True
    assert_close([kept(x, edges), kept(x, edges[:, :3])], [expected] * 2)
    data = AddEigenbasis(directed=True)(Data(x, edges))
    assert_close(conv(x, edges, basis=data.eigenbasis), expected)


def test_edge_features_go_in_third_place_and_may_be_of_lazy_size():
    conv, x, edges, attr = GLCTWienerConv(-1, 3, edge_dim=-1), torch.randn(7, 2), *tangle()[:2]
    attr = torch.stack([attr, attr.square(), attr.cos()], dim=1).float()
    assert_close(conv(x, edges, attr), conv(x, edges, edge_attr=attr))
    assert (conv.in_channels, conv.edge_dim) == (2, 3)
    assert conv(x, edges, attr.round().long()).isfinite().all()


def test_edge_features_can_strengthen_weaken_and_reverse_a_coupling():
    conv = GLCTWienerConv(1, transform="gft", order=1, edge_dim=1)
    torch.nn.init.ones_(conv.gates.weight)
    x, edges = torch.tensor([[0.0], [1.0]]), torch.tensor([[0, 1], [1, 0]])
    stronger, usual, weaker, opposite = (
        conv(x, edges, torch.full((2, 1), value))[0] for value in (-0.7, 0.0, 0.5, 3.0)
    )
    assert stronger > usual > weaker > 0 > opposite


@pytest.mark.parametrize(
    ("attr", "message"),
    [
        (None, "got no edge features"),
        (torch.ones(16, 3), r"needs \[E, 2\]"),
        (torch.ones(15, 2), "not one row per edge"),
        (torch.ones(16, 2) * 1j, "real and imaginary parts"),
    ],
)
def test_bad_edge_features(attr, message):
    with pytest.raises((ValueError, TypeError), match=message):
        GLCTWienerConv(2, edge_dim=2)(torch.ones(7, 2), tangle()[0], attr)


@pytest.mark.parametrize("options", [{"solver": "eigen"}, {"transform": "gfrft"}, {"num_nodes": 7}])
def test_an_eigenbasis_refuses_edge_features(options):
    with pytest.raises(ValueError, match=r"no gradient in them.*num_nodes=None"):
        GLCTWienerConv(2, edge_dim=2, **options)


@every_kind_and_solver
@pytest.mark.parametrize("normalization", ["sym", None])
def test_each_snapshot_may_have_its_own_graph(kind, solver, normalization):
    conv = random_layer(2, 3, normalization=normalization, solver=solver, **KINDS[kind])
    x, edges, attr = randn(3, 7, 2), tangle()[0], features_for(conv, 3, 16)
    weights = randn(3, 16) * torch.arange(3)[:, None]
    expected = [
        layer_output(conv, x[i], (edges, weights[i], 7), None if attr is None else attr[i])
        for i in range(3)
    ]
    found = [conv(x, edges, weights, edge_attr=attr)]
    found.append(conv(x[:, None].expand(3, 2, 7, 2), edges, weights, edge_attr=attr)[:, 1])
    if attr is None:
        adjacency = torch.cat([to_dense_adj(edges, None, w, max_num_nodes=7) for w in weights])
        found.append(conv(x, adjacency))
    for out in found:
        np.testing.assert_allclose(out.detach(), expected, atol=1e-8, rtol=0)


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_a_fixed_set_of_nodes_takes_a_graph_for_each_snapshot(transform):
    conv, x, adjacency = random_layer(2, 3, transform, num_nodes=5), randn(5, 5, 2), randn(5, 5, 5)
    expected = torch.stack([conv(*pair) for pair in zip(x, adjacency, strict=True)])
    assert_close(conv(x, adjacency), expected)


def test_gradients_reach_the_graph_of_each_snapshot_even_where_it_is_zero():
    conv, x, adjacency = random_layer(2, normalization=None), randn(2, 4, 2), randn(2, 4, 4)
    assert torch.autograd.gradcheck(lambda a: conv(x, a), adjacency.requires_grad_())
    upper = adjacency.detach().triu().requires_grad_()
    (grad,) = torch.autograd.grad(conv(x, upper).square().sum(), upper)
    assert grad[:, *torch.tril_indices(4, 4, -1)].all()


@pytest.mark.parametrize("lead", [(3,), (3, 2), (1, 2), (3, 1)], ids=str)
@pytest.mark.parametrize("sparse", [False, True])
def test_a_stack_of_matrices_costs_only_its_own_entries(lead, sparse):
    adjacency = randn(*lead, 7, 7) * (torch.rand(*lead, 7, 7) < 0.2)
    adjacency[2:] = 0
    each = (adjacency if len(lead) == 2 else adjacency[:, None]).expand(3, 2, 7, 7).flatten(0, 1)
    conv, x, sent = random_layer(2, directed=True), randn(3, 2, 7, 2), set()
    expected = torch.stack([conv(*pair) for pair in zip(x.flatten(0, 1), each, strict=True)])
    conv.register_propagate_forward_pre_hook(lambda _, inputs: sent.add(inputs[0].size(1)))
    found = conv(x, adjacency.mT.to_sparse() if sparse else adjacency)
    assert_close(found.flatten(0, 1), expected)
    assert sent == {each.count_nonzero().item()}


def test_features_beside_a_stack_have_a_row_for_each_edge_of_any_snapshot():
    conv, x = random_layer(2, directed=True, edge_dim=2), randn(3, 7, 2)
    adjacency = randn(3, 7, 7) * (torch.rand(3, 7, 7) < 0.2)
    edges = adjacency.any(dim=0).nonzero().T
    attr = randn(3, edges.size(1), 2)
    assert_close(conv(x, adjacency, attr), conv(x, edges, adjacency[:, *edges], edge_attr=attr))


@pytest.mark.parametrize("solver", ["sparse", "propagate"])
@pytest.mark.parametrize("cached", [False, True])
@pytest.mark.parametrize("scale", [1e-4, 1, 1e4])
def test_an_undirected_layer_warns_once_of_features_that_differ_by_direction(solver, cached, scale):
    edges, x, pos = sensors()[0], torch.randn(12, 2), torch.rand(12, 2)
    offset = pos[edges[0]] - pos[edges[1]]
    length = offset.norm(dim=1, keepdim=True)
    alike, unlike = (torch.cat([scale * part, length], dim=1) for part in (offset.abs(), offset))

    def warnings_of(*calls, **options):
        conv = GLCTWienerConv(2, edge_dim=3, solver=solver, cached=cached, **options)
        with warnings.catch_warnings(record=True, action="always") as caught:
            for attr in calls:
                conv(x, edges, attr)
        return ["directed=True" in str(warning.message) for warning in caught]

    assert warnings_of(unlike, unlike) == [True]
    assert warnings_of(alike, unlike) == ([] if cached else [True])
    assert warnings_of(alike) == warnings_of(unlike, directed=True) == []


def test_a_kept_graph_refuses_snapshots():
    with pytest.raises(ValueError, match="cached=False"):
        GLCTWienerConv(2, cached=True)(torch.ones(3, 4, 2), torch.ones(3, 4, 4))
