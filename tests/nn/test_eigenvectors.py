"""The layer with `num_eigenvectors`: its maths, and what its output must not depend on."""

import networkx as nx
import pytest
import torch
from graphs import SHIFTS, SYMMETRIC, from_networkx, randn, random_layer, sensors
from hypothesis import given
from hypothesis import strategies as st
from reference import layer_output, weight_matrix
from torch.testing import assert_close
from torch_geometric.data import Batch, Data

from pyg_glct import GLCTWienerConv, basis_cache

K = 5
EDGES, WEIGHT, N = GRAPH = sensors(14)
both_transforms = pytest.mark.parametrize("transform", ["modulated", "gft"])
both_modes = pytest.mark.parametrize("is_fixed", [False, True], ids=["any size", "fixed nodes"])


def layer(*channels, **options):
    return random_layer(*channels or (2, 4), **{"num_eigenvectors": K} | options)


def assert_matches_reference(conv, x, graph):
    assert_close(conv(x, *graph[:2]).detach().numpy(), layer_output(conv, x, graph))


@both_transforms
@both_modes
@pytest.mark.parametrize(("shift", "normalization"), SHIFTS)
@pytest.mark.parametrize("out_channels", [None, 4])
@pytest.mark.parametrize("is_complex", [False, True])
def test_it_is_the_formula(transform, is_fixed, shift, normalization, out_channels, is_complex):
    options = {"transform": transform, "shift": shift, "normalization": normalization, "heads": 2}
    conv = layer(2, out_channels, num_nodes=N if is_fixed else None, **options)
    assert_matches_reference(conv, randn(N, 2, complex=is_complex), GRAPH)


@both_modes
@pytest.mark.parametrize("name", SYMMETRIC)
@pytest.mark.parametrize("count", [1, 2, K, 100])
def test_repeated_eigenvalues_small_pieces_and_isolated_nodes(is_fixed, name, count):
    *_, size = graph = SYMMETRIC[name]
    conv = layer(num_eigenvectors=count, num_nodes=size if is_fixed else None)
    x = randn(size, 2).requires_grad_()
    assert_matches_reference(conv, x.detach(), graph)
    grads = torch.autograd.grad(conv(x, graph[0]).square().sum(), [x, *conv.parameters()])
    assert all(grad.isfinite().all() for grad in grads)


@both_transforms
@both_modes
@pytest.mark.parametrize("out_channels", [None, 4])
def test_directions_and_signed_weights(transform, is_fixed, out_channels):
    options = {"transform": transform, "num_nodes": N if is_fixed else None, "directed": True}
    graph = torch.randint(N, (2, 40)), randn(40), N
    assert_matches_reference(layer(2, out_channels, **options), randn(N, 2), graph)


def test_the_random_walk_is_the_symmetric_filter_between_roots_of_the_degrees():
    walk, symmetric = (layer(2, transform="gft", normalization=name) for name in ("rw", "sym"))
    symmetric.load_state_dict(walk.state_dict())
    x, root = randn(N, 2), torch.tensor(weight_matrix(*GRAPH)).sum(dim=1, keepdim=True).sqrt()
    assert_close(walk(x, EDGES, WEIGHT), symmetric(root * x, EDGES, WEIGHT) / root)


@both_modes
def test_the_gradients_are_those_of_finite_differences(is_fixed):
    conv = layer(num_nodes=N if is_fixed else None)
    names, values = zip(*conv.named_parameters(), strict=True)

    def run(x, *values):
        state = dict(zip(names, values, strict=True))
        return torch.func.functional_call(conv, state, (x, EDGES, WEIGHT))

    inputs = randn(N, 2).requires_grad_(), *values
    assert torch.autograd.gradcheck(run, inputs, fast_mode=True)
    assert torch.autograd.gradgradcheck(run, inputs, fast_mode=True)


def test_it_reaches_the_far_end_of_a_chain_and_the_default_does_not():
    edges, _, size = from_networkx(nx.path_graph(60))
    for count, reaches in ((None, False), (8, True)):
        x = randn(size, 2).requires_grad_()
        layer(num_eigenvectors=count)(x, edges)[0].sum().backward()
        assert bool(x.grad[-1].abs().max() > 1e-6) == reaches


@both_modes
def test_a_new_filter_passes_the_smoothest_signal(is_fixed):
    options = {"normalization": None, "num_nodes": N if is_fixed else None, "transform": "gft"}
    x = torch.ones(N, 2)
    assert_close(GLCTWienerConv(2, num_eigenvectors=K, **options)(x, EDGES), x)


def relabelled_output(conv, x, edges):
    order = torch.randperm(len(x))
    return conv(x[order], order.argsort()[edges])[order.argsort()]


# These are too large for the dense solver, and the cut runs through a repeated eigenvalue of some.
LARGE = {
    "grid": lambda: nx.grid_2d_graph(34, 34),
    "torus": lambda: nx.grid_2d_graph(34, 34, periodic=True),
    "ring": lambda: nx.cycle_graph(1100),
    "star": lambda: nx.star_graph(1100),
    "tree": lambda: nx.balanced_tree(4, 5),
}


@pytest.mark.parametrize("name", LARGE)
@pytest.mark.parametrize("count", [14, 15])
def test_the_order_of_the_nodes_does_not_matter(name, count):
    edges, _, size = from_networkx(LARGE[name]())
    conv, x = layer(num_eigenvectors=count).float(), torch.randn(size, 2)
    assert_close(relabelled_output(conv, x, edges), conv(x, edges), atol=2e-3, rtol=0)


@pytest.mark.parametrize("count", [14, 15])
def test_nor_does_it_to_free_weights(count):
    edges, _, size = from_networkx(LARGE["grid"]())
    conv, x = layer(1, transform="gft", num_nodes=size, num_eigenvectors=count), randn(size, 1)
    assert_close(relabelled_output(conv, x, edges), conv(x, edges), atol=1e-3, rtol=0)


@given(st.integers(1, 20), st.integers(0, 30), st.integers(1, 8), st.integers(0, 1000))
def test_nor_on_any_small_graph(size, edges, count, seed):
    torch.manual_seed(seed)
    ends = torch.randint(size, (2, edges))
    conv, x, ends = (
        layer(num_eigenvectors=count),
        randn(size, 2),
        torch.cat([ends, ends.flip(0)], 1),
    )
    assert_close(relabelled_output(conv, x, ends), conv(x, ends))


@both_transforms
@pytest.mark.parametrize("passes_batch", [False, True])
def test_batch_mates_do_not_matter(transform, passes_batch):
    graphs = [*SYMMETRIC.values(), GRAPH, sensors(40), GRAPH]
    graphs = [Data(randn(size, 2), edges) for edges, _, size in graphs]
    conv, batch = layer(transform=transform), Batch.from_data_list(graphs)
    out = conv(batch.x, batch.edge_index, batch=batch.batch if passes_batch else None)
    assert_close(out, torch.cat([conv(data.x, data.edge_index) for data in graphs]))


@both_modes
@pytest.mark.parametrize("directed", [False, True])
def test_snapshots_in_every_form(is_fixed, directed):
    conv, x = layer(num_nodes=N if is_fixed else None, directed=directed), randn(3, N, 2)
    expected = torch.stack([conv(one, EDGES, WEIGHT) for one in x])
    assert_close(conv(x[None], EDGES, WEIGHT)[0], expected)
    batch = Batch.from_data_list([Data(one, EDGES, WEIGHT) for one in x])
    out = conv(batch.x, batch.edge_index, batch.edge_attr, batch.batch)
    assert_close(out, expected.flatten(0, 1))
    assert basis_cache.info().decompositions == 1
    weights = torch.stack([WEIGHT, WEIGHT**2, WEIGHT.sqrt()])
    expected = torch.stack([conv(one, EDGES, own) for one, own in zip(x, weights, strict=True)])
    assert_close(conv(x, EDGES, weights), expected)


@both_modes
@pytest.mark.parametrize("solver", ["eigen", "sparse", "propagate"])
def test_every_solver_gives_the_same(is_fixed, solver):
    conv = layer(solver=solver, num_nodes=N if is_fixed else None)
    assert_matches_reference(conv, randn(N, 2), GRAPH)


@pytest.mark.parametrize("shape", [(0, 2), (0, N, 2)])
def test_an_empty_batch_gives_every_parameter_a_gradient(shape):
    conv = GLCTWienerConv(2, 4, num_eigenvectors=K)
    out = conv(torch.zeros(shape), EDGES[:, : 0 if len(shape) == 2 else None])
    out.sum().backward()
    assert out.shape == (*shape[:-1], 4)
    assert all(not parameter.grad.any() for parameter in conv.parameters())


def test_fixed_nodes_may_be_many_and_have_a_weight_for_each_eigenvector():
    edges, _, size = from_networkx(nx.grid_2d_graph(30, 40))
    options = {"transform": "gft", "num_nodes": size, "max_dense_nodes": 1000}
    with pytest.raises(ValueError, match="num_eigenvectors"):
        GLCTWienerConv(1, **options)(torch.randn(size, 1), edges)
    conv = GLCTWienerConv(1, num_eigenvectors=16, **options)
    conv(torch.randn(size, 1), edges).square().sum().backward()
    assert conv.low.response.weight.grad.count_nonzero() == 16


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"transform": name}, "'modulated' or 'gft'") for name in ("gfrft", "cddhf", "cm-cc-cm")),
        ({"edge_dim": 2}, "Use two layers"),
        *(({"num_eigenvectors": count}, "num_eigenvectors") for count in (0, -1, 2.5, True, "8")),
    ],
    ids=str,
)
def test_what_cannot_work_is_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        layer(**options)


def test_bad_graphs_are_refused():
    conv, x = layer(), randn(N, 2)
    with pytest.raises(ValueError, match="detach"):
        conv(x, EDGES, WEIGHT.clone().requires_grad_())
    with pytest.raises(ValueError, match="finite"):
        conv(x, EDGES, WEIGHT * torch.nan)
    with pytest.raises(ValueError, match="num_nodes"):
        layer(num_nodes=N)(x, EDGES[:, :0], batch=torch.arange(N) % 2)
