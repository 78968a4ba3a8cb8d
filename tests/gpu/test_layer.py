"""The layer on a GPU gives what it gives on the host in float64."""

import copy
import pickle

import pytest
import torch
from graphs import SHIFTS, random_layer, sensors
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from kernel_checks import assert_near
from tally import Tally
from torch_geometric.datasets import KarateClub

from pyg_glct import GLCTWienerConv, GLCTWienerNet, eigenbasis, knn_graph

pytestmark = pytest.mark.filterwarnings(
    "ignore:The graph is directed", "ignore:The features", "ignore:The edges look"
)
EDGES, WEIGHT, N = sensors()
LAYERS = [
    {},
    {"heads": 3, "normalization": "rw", "directed": True},
    {"edge_dim": 2, "heads": 2},
    {"edge_dim": 2, "cached": True, "normalization": None},
    {"order": 0, "edge_dim": 2},
    {"order": 9},
    {"transform": "gft"},
    {"solver": "propagate"},
    {"solver": "eigen"},
    {"improved": True, "bias": False},
    {"num_eigenvectors": 5},
    {"num_eigenvectors": 5, "num_nodes": N},
    *({"transform": name, "num_nodes": N} for name in ("gfrft", "cddhf", "cm-cc-cm")),
]


def step(conv, x, edges, weight, device, dtype):
    """The output, and every gradient of a fixed weighted sum of it, on the host."""
    conv, x = copy.deepcopy(conv).to(dtype).to(device), x.to(dtype).to(device).requires_grad_()
    sources = [x, *conv.parameters()]
    features = edges.sum(dim=0, keepdim=True).T * torch.tensor([0.3, 0.7])
    features = features.cos().to(dtype).to(device) if conv.edge_dim else None
    if weight is not None:
        weight = weight.detach().to(dtype).to(device).requires_grad_(weight.requires_grad)
        sources += [weight] * weight.requires_grad
    out = conv(x, edges.to(device), weight, edge_attr=features)
    assert out.device == x.device
    slope = torch.arange(out.numel()).cos().view_as(out).to(out)
    grads = torch.autograd.grad(out, sources, slope, allow_unused=True, materialize_grads=True)
    return [tensor.detach().cpu() for tensor in (out, *grads)]


def assert_matches_host(conv, x, edges, weight, gpu, dtype=torch.float32):
    expected = step(conv, x.clone(), edges, weight, "cpu", torch.float64)
    scale = 0.1 * float(expected[0].norm())  # a gradient that cancels still has its terms' rounding
    for pair in zip(step(conv, x.clone(), edges, weight, gpu, dtype), expected, strict=True):
        assert_near(*pair, scale)


@pytest.mark.parametrize("options", LAYERS, ids=str)
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64], ids=str)
def test_each_kind_of_layer(gpu, options, dtype):
    conv = GLCTWienerConv(3, 5, **options)
    assert_matches_host(conv, torch.randn(2, N, 3), EDGES, WEIGHT, gpu, dtype)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=40)
@given(st.data())
def test_random_layers_on_graphs_with_loops_repeats_signs_and_lone_nodes(gpu, data):
    def one_of(*choices):
        return data.draw(st.sampled_from(choices))

    torch.manual_seed(data.draw(st.integers(0, 1000)))
    (shift, normalization), channels = one_of(*SHIFTS, ("laplacian", "rw")), one_of(1, 4)
    options = {"heads": one_of(1, 2), "order": one_of(0, 1, 2, 3), "directed": one_of(False, True)}
    options |= {"shift": shift, "normalization": normalization, "edge_dim": one_of(None, 2)}
    conv = random_layer(channels, one_of(None, 1, 3), **options)
    size, count = one_of(1, 2, 9), one_of(0, 1, 20)
    signed = torch.randn(count).requires_grad_(one_of(False, True))
    x = torch.randn(*one_of((), (1,), (2, 3)), size, channels)
    assert_matches_host(conv, x, torch.randint(size, (2, count)), one_of(None, signed), gpu)


@pytest.mark.parametrize("b", [0.0, -0.0, 5e-4, -5e-4, -0.7])
def test_b_near_and_below_zero(gpu, b):
    conv = GLCTWienerConv(2, 3, a=1.001, b=b, d=0.998)
    assert_matches_host(conv, torch.randn(N, 2), EDGES, None, gpu)


@pytest.mark.parametrize("options", [{}, {"edge_dim": 1}], ids=str)
def test_second_derivatives_a_second_backward_pass_and_a_change_in_place(gpu, options):
    conv, signal, found = GLCTWienerConv(3, 4, **options), torch.randn(N, 3), []
    for device in ("cpu", gpu):
        x, graph = signal.to(device).requires_grad_(), (EDGES.to(device), WEIGHT.float().to(device))
        loss = conv.to(device)(x, *graph).relu_().square().sum()
        grads = [torch.autograd.grad(loss, x, retain_graph=True)[0] for _ in range(2)]
        (slope,) = torch.autograd.grad(loss, x, create_graph=True)
        grads += torch.autograd.grad(slope.square().sum(), [x, conv.a])
        found.append([grad.cpu() for grad in grads])
    for pair in zip(*found, strict=True):
        assert_near(*pair)


@pytest.mark.parametrize("options", [{}, {"edge_dim": 1}, {"solver": "propagate"}], ids=str)
@pytest.mark.parametrize(
    ("edges", "weight", "batch", "message"),
    [
        ([[0, 4], [4, 0]], [1, 1], [0, 0, 0, 0], "node index 4"),
        ([[0, -1], [-1, 0]], [1, 1], [0, 0, 0, 0], "node index -1"),
        ([[0, 1], [1, 0]], [torch.inf] * 2, [0, 0, 0, 0], "finite"),
        ([[0, 1], [1, 0]], [torch.nan] * 2, [0, 0, 0, 0], "finite"),
        ([[0, 3], [3, 0]], [1, 1], [0, 0, 1, 1], "joins graphs 0 and 1"),
        ([[0, 1], [1, 0]], [1, 1], [0, 0, -1, -1], "negative entry"),
    ],
)
def test_a_bad_graph_is_named_before_the_device_can_stumble(
    gpu, options, edges, weight, batch, message
):
    edges, weight, batch = (torch.tensor(part).to(gpu) for part in (edges, weight, batch))
    conv, x = GLCTWienerConv(1, **options).to(gpu), torch.ones(4, 1).to(gpu)
    with pytest.raises(ValueError, match=message):
        conv(x, edges, weight.float(), batch, edge_attr=x[:2] if conv.edge_dim else None)


@pytest.mark.filterwarnings("error")
def test_only_a_directed_graph_is_warned_of(gpu):
    conv, x = GLCTWienerConv(1).to(gpu), torch.ones(N, 1).to(gpu)
    rounded = WEIGHT.float() * (1 + 1e-7 * torch.randn(len(WEIGHT)))
    conv(x, EDGES.to(gpu), rounded.to(gpu))
    with pytest.warns(UserWarning, match="The graph is directed"):
        conv(x, EDGES[:, 1:].to(gpu))


@pytest.mark.parametrize("options", [{}, {"num_eigenvectors": 4}], ids=str)
def test_graphs_of_one_size_are_told_apart(gpu, options):
    conv, x = GLCTWienerConv(2, **options), torch.randn(N, 2)
    graphs = [
        (EDGES, WEIGHT.float()),
        (EDGES, WEIGHT.float() ** 2),
        (N - 1 - EDGES, WEIGHT.float()),
    ]
    expected = [conv(x, *graph) for graph in graphs]
    for place in (0, 1, 1, 2, 0, 2):
        out = conv.to(gpu)(x.to(gpu), *(tensor.to(gpu) for tensor in graphs[place]))
        assert_near(out.cpu(), expected[place])


@pytest.mark.parametrize("options", [{}, {"edge_dim": 2}, {"order": 6}], ids=str)
def test_deterministic_algorithms_avoid_the_sparse_products(gpu, deterministic, options):
    conv, (edges, weight) = GLCTWienerConv(8, 8, **options), knn_graph(torch.rand(500, 2), 40)
    inputs = conv, torch.randn(500, 8), edges, weight
    assert_matches_host(*inputs, gpu)
    with Tally() as tally:
        first, second = (step(*inputs, gpu, torch.float32) for _ in range(2))
    assert all(map(torch.equal, first, second))
    assert tally.operators["_embedding_bag"] + tally.operators["_embedding_bag_forward_only"]
    assert not tally.operators["sparse_sampled_addmm"]


def test_the_eigenbasis_comes_back_on_the_device(gpu):
    found = eigenbasis(EDGES.to(gpu), WEIGHT.to(gpu), num_eigenvectors=4)
    assert {tensor.device for tensor in found} == {gpu}
    expected = eigenbasis(EDGES, WEIGHT, num_eigenvectors=4)
    torch.testing.assert_close([tensor.cpu() for tensor in found], list(expected))


@pytest.mark.cuda
def test_a_cached_layer_moves_between_devices_and_through_a_pickle(gpu):
    conv, x = GLCTWienerConv(2, 3, cached=True), torch.randn(N, 2)
    expected = conv(x, EDGES)
    assert_near(conv.to(gpu)(x.to(gpu), EDGES).cpu(), expected)
    assert_near(pickle.loads(pickle.dumps(conv)).cpu()(x, EDGES), expected)


@pytest.mark.cuda
@pytest.mark.parametrize("options", [{}, {"num_eigenvectors": 8}, {"transform": "gfrft"}], ids=str)
@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16], ids=str)
@pytest.mark.parametrize("mixed", [True, False])
def test_a_model_learns_in_half_precision(gpu, options, dtype, mixed):
    data, model = KarateClub()[0].to(gpu), GLCTWienerNet(34, 16, 2, 4, **options).to(gpu)
    if not mixed:
        model, data.x = model.to(dtype), data.x.to(dtype)
    adam = torch.optim.Adam(model.parameters(), 0.02, eps=1e-4)
    for _ in range(60):
        adam.zero_grad()
        with torch.autocast("cuda", dtype, enabled=mixed):
            out = model(data.x, data.edge_index)
            torch.nn.functional.cross_entropy(out.float(), data.y).backward()
        adam.step()
    assert out.dtype == dtype
    assert (out.argmax(dim=1) == data.y).float().mean() > 0.9


@pytest.mark.cuda
def test_a_hub_on_a_large_graph(gpu):
    size = 30_000
    edges = torch.stack([torch.zeros(size).long(), torch.arange(size)])
    edges = torch.cat([edges, edges.flip(0), knn_graph(torch.rand(size, 2))[0]], dim=1)
    assert_matches_host(GLCTWienerConv(4, 4), torch.randn(size, 4), edges, None, gpu)


@pytest.mark.cuda
def test_a_compiled_layer(gpu):
    conv, x = GLCTWienerConv(3, 4).to(gpu), torch.randn(N, 3).to(gpu).requires_grad_()
    outs = [layer(x, EDGES.to(gpu)) for layer in (torch.compile(conv, fullgraph=True), conv)]
    assert_near(*outs)
    assert_near(*(torch.autograd.grad(out.square().sum(), x)[0] for out in outs))


@pytest.mark.cuda
def test_a_cached_step_can_be_captured_as_a_cuda_graph(gpu):
    conv, edges = GLCTWienerConv(3, 4, cached=True).to(gpu), EDGES.to(gpu)
    x, other = (torch.randn(N, 3).to(gpu).requires_grad_() for _ in range(2))
    plain = copy.deepcopy(conv)
    graphed = torch.cuda.make_graphed_callables(conv, (x, edges))
    outs = graphed(other, edges), plain(other, edges)
    assert_near(*outs)
    assert_near(*(torch.autograd.grad(out.square().sum(), other)[0] for out in outs))
