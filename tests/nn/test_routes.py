"""The routes give one result, each is taken where it should be, and the rest is refused clearly."""

import copy
import warnings
from functools import partial

import numpy as np
import pytest
import torch
from graphs import SHIFTS, SYMMETRIC, TRANSFORMS, randn, random_layer, sensors
from torch._subclasses import FakeTensorMode
from torch.func import functional_call
from torch.testing import assert_close
from torch_geometric.data import Batch, Data
from torch_geometric.nn import to_hetero_with_bases

from pyg_glct import AddEigenbasis, GLCTWienerConv, basis_cache, glct
from pyg_glct.graph import rows
from pyg_glct.graph.graph import Graph
from pyg_glct.graph.shift import Shift
from pyg_glct.spectral import sparse_shift

EDGES, WEIGHT, N = sensors()
SOLVERS = ["sparse", "propagate", "eigen"]
every_solver = pytest.mark.parametrize("solver", SOLVERS)


def with_solver(conv, solver):
    other = copy.deepcopy(conv)
    other.solver = solver
    return other


def step(conv, x, *graph):
    x = x.detach().requires_grad_()
    out = conv(x, *graph)
    return out, torch.autograd.grad(out.abs().square().sum(), [x, *conv.parameters()])


@pytest.mark.parametrize("transform", ["modulated", "gft"])
@pytest.mark.parametrize(("shift", "normalization"), [*SHIFTS, ("laplacian", "rw")])
@pytest.mark.filterwarnings("ignore:The graph is directed")
def test_messages_give_what_the_eigenbasis_gives_and_cache_nothing(transform, shift, normalization):
    conv = random_layer(2, 3, transform, shift, normalization, heads=2, solver="propagate")
    directed = torch.tensor([[0, 1, 1, 3], [1, 2, 2, 3]]), None, 5
    graphs = [Data(randn(n, 2), edges) for edges, _, n in [*SYMMETRIC.values(), directed]]
    data = Batch.from_data_list(graphs)
    graph = data.edge_index, torch.rand(data.num_edges).double(), data.batch
    signals = [randn(2, 2, data.num_nodes, 2), randn(data.num_nodes, 2, complex=True)]
    found = [step(conv, x, *graph) for x in signals]
    assert basis_cache.info()[:4] == (0, 0, 0, 0)
    for solver in ("eigen", "sparse"):
        assert_close(found, [step(with_solver(conv, solver), x, *graph) for x in signals])


@pytest.mark.parametrize("transform", ["modulated", "gft"])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64, torch.complex64])
@pytest.mark.parametrize(("shape", "heads"), [((200, 5), 1), ((3, 200, 5), 2)])
def test_renumbering_changes_nothing(transform, dtype, shape, heads, monkeypatch):
    graph, x = sensors(200)[:2], torch.randn(shape, dtype=dtype)
    conv = random_layer(5, transform=transform, heads=heads).to(dtype.to_real())
    expected = step(with_solver(conv, "propagate"), x, *graph)
    monkeypatch.setattr(rows, "RENUMBER_NODES", 0)
    monkeypatch.setattr(rows, "NEARBY", 0)
    options = Shift("laplacian", "sym"), dtype.to_real(), x.device
    assert sparse_shift.SparseShift.find(Graph(*graph, 200), *options).order is not None
    assert_close(step(conv, x, *graph), expected, atol=1e-3, rtol=1e-4)
    if dtype == torch.float64:
        inputs = x.requires_grad_()
        assert torch.autograd.gradgradcheck(lambda x: conv(x, *graph), inputs, fast_mode=True)


@pytest.mark.parametrize("transform", ["modulated", "gft"])
@pytest.mark.parametrize("size", [1, N])
@pytest.mark.parametrize("heads", [1, 2])
def test_one_channel_whose_axis_has_any_stride(transform, size, heads):
    conv = random_layer(1, transform=transform, heads=heads)
    edges = EDGES[:, (size > EDGES).all(dim=0)]
    for x in (randn(1, size).T, randn(1, size, complex=True).T):
        assert_close(step(conv, x, edges), step(with_solver(conv, "propagate"), x, edges))


@every_solver
def test_the_random_walk_filter_is_a_polynomial_of_the_random_walk_matrix(solver):
    conv = random_layer(1, transform="gft", normalization="rw", solver=solver)
    weights = torch.zeros(N, N).double().index_put(tuple(EDGES), WEIGHT)
    shift = -(weights / weights.sum(dim=1, keepdim=True)).numpy()
    values = conv.response.weight[0, :, 0, 0].detach()
    powers = np.polyfit(np.polynomial.chebyshev.chebpts1(4), values, 3)[::-1]
    matrix = sum(c * np.linalg.matrix_power(shift, k) for k, c in enumerate(powers))
    x = randn(N, 1)
    np.testing.assert_allclose(conv(x, EDGES, WEIGHT).detach(), matrix @ x.numpy(), atol=1e-9)


@every_solver
@pytest.mark.parametrize("layout", [torch.sparse_coo, torch.sparse_csr], ids=str)
@pytest.mark.parametrize("out_channels", [None, 3])
@pytest.mark.filterwarnings("ignore:Sparse CSR")
def test_sparse_features(solver, layout, out_channels):
    conv, x = random_layer(4, out_channels, solver=solver), randn(N, 4).relu()
    outs = conv(x.to_sparse(layout=layout), EDGES), conv(x, EDGES)
    assert_close(*outs)
    assert_close(*(torch.autograd.grad(out.sum(), list(conv.parameters())) for out in outs))


@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize("num_nodes", [None, N])
def test_torch_func_with_the_eigen_solver_from_a_cold_cache(transform, num_nodes):
    conv = random_layer(2, 2, transform, num_nodes=num_nodes, solver="eigen")
    parameters, xs = dict(conv.named_parameters()), randn(3, N, 2)

    def loss(parameters, x, *graph):
        return functional_call(conv, parameters, (x, *graph)).square().sum()

    per_sample = torch.func.vmap(torch.func.grad(loss), in_dims=(None, 0, None, None))
    found = [grad[1] for grad in per_sample(parameters, xs, EDGES, WEIGHT).values()]
    assert_close(found, list(step(conv, xs[1], EDGES, WEIGHT)[1][1:]))
    assert basis_cache.info().decompositions == 1
    expected = torch.autograd.functional.jacobian(lambda x: conv(x, EDGES), xs[0])
    for jacobian in (torch.func.jacrev, torch.func.jacfwd):
        basis_cache.clear()
        assert_close(jacobian(conv)(xs[0], EDGES), expected)


def test_torch_func_with_a_precomputed_basis_and_with_the_functions():
    data, x = AddEigenbasis()(Data(edge_index=EDGES, num_nodes=N)), randn(N, 2)
    conv = random_layer(2, transform="gfrft")
    basis_cache.clear()
    found = torch.func.grad(lambda x, basis: conv(x, EDGES, basis=basis).square().sum())
    assert_close(found(x, data.eigenbasis), step(conv, x, EDGES)[1][0])
    values = torch.tensor([0.5, 2.0]).double()
    spectra = torch.func.vmap(lambda a: glct(x, EDGES, WEIGHT, a=a))(values)
    assert_close(spectra[0], glct(x, EDGES, WEIGHT, a=0.5))


def test_vmap_over_graphs_works_by_messages_and_is_refused_by_the_eigen_solver():
    conv, x = random_layer(2, normalization=None), randn(N, 2)
    edges, weights = torch.stack([EDGES, N - 1 - EDGES]), torch.stack([WEIGHT, WEIGHT**2])
    expected = torch.stack([conv(x, *graph) for graph in zip(edges, weights, strict=True)])
    assert_close(torch.func.vmap(conv, (None, 0, 0))(x, edges, weights), expected)
    with pytest.raises(ValueError, match="in_dims=None"):
        torch.func.vmap(with_solver(conv, "eigen"), (None, 0, 0))(x, edges, weights)


@pytest.mark.parametrize("options", [{"solver": "eigen"}, {"transform": "gfrft"}, {"num_nodes": N}])
@pytest.mark.parametrize(
    "record", [partial(torch.export.export, strict=False), torch.jit.trace], ids=["export", "trace"]
)
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_eigen_solver_is_never_recorded_with_one_graph_baked_in(options, record):
    with pytest.raises(RuntimeError, match=r"cannot be exported or traced.*num_nodes=None"):
        record(GLCTWienerConv(2, **options), (torch.randn(N, 2), EDGES))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_trace_keeps_each_graphs_own_radius_and_takes_a_negative_weight():
    conv, x = random_layer(2, normalization=None), randn(N, 2)
    with warnings.catch_warnings(action="error", category=torch.jit.TracerWarning):
        traced = torch.jit.trace(conv, (x, EDGES, WEIGHT, torch.zeros(N).long()))
    pair = randn(2 * N, 2), torch.cat([EDGES, EDGES + N], 1), torch.cat([WEIGHT, 3 * WEIGHT])
    batch = torch.arange(2).repeat_interleave(N)
    assert_close(traced(*pair, batch), conv(*pair, batch))
    assert_close(traced(x, EDGES, WEIGHT - 0.5, batch[:N]), conv(x, EDGES, WEIGHT - 0.5))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_torchscript_is_refused():
    with pytest.raises(RuntimeError, match=r"Use torch\.export"):
        torch.jit.script(torch.nn.Sequential(GLCTWienerConv(2)))


@pytest.mark.skipif(torch.__version__ < "2.8", reason="older torch shows no reason")
def test_a_full_graph_says_why_it_cannot_hold_the_eigen_solver():
    compiled = torch.compile(GLCTWienerConv(2, solver="eigen"), backend="eager", fullgraph=True)
    with pytest.raises(RuntimeError, match="leave solver at 'auto'"):
        compiled(torch.randn(N, 2), EDGES)


@pytest.mark.slow
def test_a_compiled_layer_keeps_the_cached_matrix():
    conv, x = random_layer(2, normalization=None), randn(3, N, 2)
    compiled = torch.compile(conv, backend="aot_eager", fullgraph=True)
    found = step(compiled, x, EDGES, WEIGHT)
    assert basis_cache.info().entries == hasattr(torch.compiler, "is_exporting")
    assert_close(found, step(conv, x, EDGES, WEIGHT))


@pytest.mark.slow
def test_a_strict_export_holds_only_operators_of_torch():
    program = torch.export.export(
        GLCTWienerConv(2, order=1), (torch.randn(N, 2), EDGES), strict=True
    )
    targets = " ".join(str(node.target) for node in program.graph.nodes)
    assert "scatter_add" in targets
    assert "pyg_glct" not in targets


def test_fake_and_meta_tensors_give_the_shape():
    for mode in (FakeTensorMode(), torch.device("meta")):
        with mode:
            out = GLCTWienerConv(3, 5)(torch.empty(7, 3), torch.empty(2, 9, dtype=torch.long))
        assert out.shape == (7, 5)


class OneLayer(torch.nn.Module):
    def __init__(self, **options):
        super().__init__()
        self.conv = GLCTWienerConv(2, 3, **options)

    def forward(self, x, edge_index):
        return self.conv(x, edge_index)


def test_to_hetero_with_bases_learns_its_relation_weights_or_is_refused():
    edges = {("v", "near", "v"): EDGES, ("v", "road", "v"): sensors(seed=1)[0]}
    x, metadata = {"v": torch.randn(N, 2)}, (["v"], list(edges))
    model = to_hetero_with_bases(OneLayer(), metadata, num_bases=2)
    model(x, edges)["v"].square().sum().backward()
    assert [bool(conv.edge_type_weight.grad.all()) for conv in model.conv.convs] == [True, True]
    with pytest.raises(ValueError, match="sends no messages"):
        to_hetero_with_bases(OneLayer(transform="gfrft"), metadata, num_bases=2)(x, edges)


@every_solver
def test_a_cached_layer_keeps_its_first_graph_until_it_is_reset(solver, monkeypatch):
    conv, x, weight = random_layer(2, solver=solver, cached=True), randn(N, 2), WEIGHT.clone()
    with torch.inference_mode():
        first = conv(x, EDGES.clone(), weight)
    weight.fill_(1)
    basis_cache.clear()
    with monkeypatch.context() as patch:
        patch.delattr(Graph, "fingerprint")
        for layer in (conv, copy.deepcopy(conv)):
            assert_close(step(layer, x, N - 1 - EDGES)[0], first)
    assert set(conv.state_dict()) == set(random_layer(2).state_dict())
    with pytest.raises(ValueError, match=r"first graph, of 12 nodes.*cached=False"):
        conv(x[:5], EDGES[:, :0])
    with pytest.raises(ValueError, match="requires gradients"):
        conv(x, EDGES, weight.requires_grad_())
    conv.reset_parameters()
    assert conv(x[:5], EDGES[:, :0]).shape == (5, 2)


def test_a_hub_does_not_stop_the_renumbering(monkeypatch):
    monkeypatch.setattr(rows, "RENUMBER_NODES", 0)
    monkeypatch.setattr(rows, "NEARBY", 0)
    monkeypatch.setattr(rows, "HUB_DEGREE", 50)
    spokes = torch.stack([torch.arange(200), torch.full((200,), 200)])
    edges = torch.cat([sensors(200)[0], spokes, spokes.flip(0)], dim=1)
    options = Shift("laplacian", "sym"), torch.float64, edges.device
    assert sparse_shift.SparseShift.find(Graph(edges, None, 201), *options).order is not None
    conv, x = random_layer(2), randn(201, 2)
    assert_close(step(conv, x, edges), step(with_solver(conv, "propagate"), x, edges))
