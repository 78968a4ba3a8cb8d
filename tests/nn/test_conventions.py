"""What PyG's users expect of any layer."""

import copy
import pickle
import warnings

import pytest
import torch
from graphs import SHIFTS, SYMMETRIC, TRANSFORMS, randn, random_layer, sensors
from torch_geometric import EdgeIndex
from torch_geometric.explain import Explainer, GNNExplainer
from torch_geometric.nn import HeteroConv, SAGEConv, Sequential, to_hetero

from pyg_glct import GLCTWienerConv

EDGES, WEIGHT, N = sensors()
every_path = pytest.mark.parametrize(
    "options",
    [{}, {"solver": "propagate"}, {"solver": "eigen"}, {"transform": "cddhf"}, {"num_nodes": N}],
    ids=str,
)


@every_path
@pytest.mark.parametrize("edges", [EDGES.int(), EdgeIndex(EDGES, sparse_size=(N, N))], ids=type)
def test_other_kinds_of_edge_indices(options, edges):
    conv, x = random_layer(2, **options), randn(N, 2)
    torch.testing.assert_close(conv(x, edges, WEIGHT), conv(x, EDGES, WEIGHT))


@every_path
@pytest.mark.parametrize("out_channels", [None, 4])
def test_a_lazy_layer_takes_its_size_from_the_input_or_a_state_dict(options, out_channels):
    first, second = (GLCTWienerConv(-1, out_channels, **options) for _ in range(2))
    second.load_state_dict(copy.deepcopy(first).state_dict())
    x = torch.randn(N, 3)
    expected = first(x, EDGES)
    second.load_state_dict(first.state_dict())
    assert torch.equal(second(x, EDGES), expected)
    assert second.in_channels == 3


@every_path
def test_a_first_call_in_inference_mode_does_not_break_training(options):
    conv, x = GLCTWienerConv(-1, 4, **options), torch.randn(N, 3)
    optimizer = torch.optim.SGD(conv.parameters(), lr=0.01)
    with torch.inference_mode():
        before = conv(x, EDGES.clone(), WEIGHT.clone()).square().sum()
    conv(x, EDGES, WEIGHT).square().sum().backward()
    optimizer.step()
    assert conv(x, EDGES, WEIGHT).square().sum() < before


@every_path
def test_reset_parameters_returns_to_the_start(options):
    torch.manual_seed(1)
    fresh = GLCTWienerConv(2, 3, a=0.5, **options)
    used = random_layer(2, 3, a=0.5, **options).float()
    torch.manual_seed(1)
    used.reset_parameters()
    torch.testing.assert_close(used.state_dict(), fresh.state_dict())
    assert used.a.item() == 0.5


def test_the_random_start_is_standard_normal():
    conv = GLCTWienerConv(1, num_nodes=20, heads=400, init="random")
    for parameter in conv.parameters():
        assert torch.stack(torch.std_mean(parameter)).tolist() == pytest.approx([1, 0], abs=0.15)


def test_repr():
    assert repr(GLCTWienerConv(16, 32)) == (
        "GLCTWienerConv(16, 32, transform='modulated', shift='laplacian', normalization='sym', "
        "order=3, heads=1)"
    )


def test_sequential():
    first, second, x = GLCTWienerConv(2, 4), GLCTWienerConv(4, 1), torch.randn(N, 2)
    model = Sequential(
        "x, edge_index",
        [(first, "x, edge_index -> x"), torch.nn.ReLU(), (second, "x, edge_index -> x")],
    )
    assert torch.equal(model(x, EDGES), second(first(x, EDGES).relu(), EDGES))


class OneLayer(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.conv = GLCTWienerConv(-1, 3)

    def forward(self, x, edge_index):
        return self.conv(x, edge_index)


NEAR, ROAD, OWNS = ("v", "near", "v"), ("v", "road", "v"), ("u", "owns", "v")


def test_hetero_conv_and_to_hetero_sum_the_edge_types():
    x, edges = torch.randn(N, 2), {NEAR: EDGES, ROAD: sensors(seed=1)[0]}
    convs = {NEAR: GLCTWienerConv(-1, 3), ROAD: GLCTWienerConv(-1, 3)}
    out = HeteroConv(convs)({"v": x}, edges)["v"]
    torch.testing.assert_close(out, sum(convs[kind](x, edges[kind]) for kind in edges))

    model = to_hetero(OneLayer(), (["v"], list(edges)))
    out = model({"v": x}, edges)["v"]
    torch.testing.assert_close(
        out, sum(model.conv["__".join(kind)](x, edges[kind]) for kind in edges)
    )


@pytest.mark.filterwarnings("ignore:There exist node types")
def test_a_bipartite_edge_type_is_refused():
    x, edges = {"u": torch.randn(N, 2), "v": torch.randn(N, 2)}, {OWNS: EDGES}
    assert HeteroConv({OWNS: SAGEConv(2, 3)})(x, edges)["v"].shape == (N, 3)
    for model in (
        HeteroConv({OWNS: GLCTWienerConv(2, 3)}),
        to_hetero(OneLayer(), (["u", "v"], [OWNS])),
    ):
        with pytest.raises(ValueError, match="bipartite"):
            model(x, edges)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "backend"),
    [
        pytest.param({}, "inductor", marks=pytest.mark.posix),
        pytest.param({"solver": "propagate"}, "inductor", marks=pytest.mark.posix),
        ({"transform": "gfrft"}, "aot_eager"),
    ],
)
def test_compile(options, backend):
    conv, x = GLCTWienerConv(2, 3, **options), torch.randn(N, 2)
    compiled = torch.compile(conv, backend=backend, fullgraph=backend == "inductor")
    for edge_index in (EDGES, N - 1 - EDGES):
        outs = compiled(x, edge_index), conv(x, edge_index)
        torch.testing.assert_close(*outs)
        torch.testing.assert_close(
            *(torch.autograd.grad(o.square().sum(), list(conv.parameters())) for o in outs)
        )


@every_path
@pytest.mark.parametrize("way", ["autocast", torch.bfloat16, torch.float16, torch.float64], ids=str)
def test_other_precisions(options, way):
    conv, x = GLCTWienerConv(2, 3, **options), torch.randn(N, 2)
    expected, dtype = conv(x, EDGES), torch.bfloat16 if way == "autocast" else way
    with torch.autocast("cpu", enabled=way == "autocast"):
        out = conv(x, EDGES) if way == "autocast" else conv.to(way)(x.to(way), EDGES)
        out.square().sum().backward()
    assert out.dtype == dtype
    torch.testing.assert_close(out.float(), expected, atol=0.05, rtol=0.02)
    assert all(parameter.grad.isfinite().all() for parameter in conv.parameters())


@every_path
def test_deepcopy_and_pickle(options):
    conv, x = random_layer(2, 3, **options), randn(N, 2)
    expected = conv(x, EDGES)
    for other in (copy.deepcopy(conv), pickle.loads(pickle.dumps(conv))):
        assert torch.equal(other(x, EDGES), expected)


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_the_work_happens_on_the_device_of_the_input(transform):
    conv = GLCTWienerConv(2, 3, transform, solver="eigen").to("meta")
    assert conv(torch.empty(N, 2, device="meta"), EDGES).device.type == "meta"


def test_the_explainer_gives_edge_masks():
    config = {"mode": "regression", "task_level": "node", "return_type": "raw"}
    edge_index, _, n = sensors(60)
    explainer = Explainer(
        OneLayer(), GNNExplainer(epochs=5), "model", config, edge_mask_type="object"
    )
    mask = explainer(torch.randn(n, 2), edge_index, index=0).edge_mask
    assert (mask[edge_index[1] == 0] > 0).all()
    assert (mask == 0).any()


@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize("solver", ["eigen", "auto"])
def test_only_the_gft_family_ignores_the_order_of_the_nodes(transform, solver):
    edge_index, _, n = SYMMETRIC["ring"]
    conv, x, order = (
        random_layer(2, transform=transform, solver=solver),
        randn(n, 2),
        torch.randperm(n),
    )
    same = torch.allclose(conv(x[order], order.argsort()[edge_index]), conv(x, edge_index)[order])
    assert same == (transform in ("modulated", "gft"))


@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize(("shift", "normalization"), SHIFTS)
@pytest.mark.filterwarnings("ignore:The graph is directed")
def test_odd_graphs_give_finite_outputs_and_gradients(transform, shift, normalization):
    conv = GLCTWienerConv(2, 3, transform, shift, normalization)
    directed = torch.tensor([[0, 1, 1], [1, 2, 2]]), None, 5
    for edge_index, _, n in [*SYMMETRIC.values(), directed]:
        x, weight = torch.randn(n, 2, requires_grad=True), torch.ones(edge_index.size(1))
        inputs = [x, *conv.parameters()]
        if transform in ("modulated", "gft"):
            inputs.append(weight.requires_grad_())
        out = conv(x, edge_index, weight)
        assert all(
            t.isfinite().all() for t in (out, *torch.autograd.grad(out.square().sum(), inputs))
        )


@every_path
def test_a_directed_graph_is_symmetrised_with_one_warning(options):
    conv, x, upper = random_layer(1, **options), randn(N, 1), EDGES[0] < EDGES[1]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        outs = [conv(x, EDGES[:, upper], 2 * WEIGHT[upper]) for _ in range(3)]
    assert ["directed" in str(warning.message) for warning in caught] == [True]
    torch.testing.assert_close(outs[0], conv(x, EDGES, WEIGHT))


@every_path
@pytest.mark.parametrize("directed", [False, True])
def test_an_empty_batch_gives_every_parameter_a_gradient(options, directed):
    conv = GLCTWienerConv(2, 3, directed=directed, **options)
    calls = [(torch.empty(0, N, 2), EDGES), (torch.empty(0, 2), EDGES[:, :0], None, EDGES[0, :0])]
    for x, *graph in calls:
        out = conv(x, *graph)
        assert out.shape == (*x.shape[:-1], 3)
        assert not any(g.any() for g in torch.autograd.grad(out.sum(), list(conv.parameters())))
