"""Every kind of graph keeps what the plain layer has: half precision, torch.func and recording."""

import pytest
import torch
from recorders import RECORDERS
from torch.func import functional_call
from torch.testing import assert_close

from pyg_glct import GLCTWienerConv

pytestmark = pytest.mark.filterwarnings(
    "ignore:The graph is directed", "ignore::DeprecationWarning", "ignore::FutureWarning"
)


class Network(torch.nn.Module):
    """One recording holds all that is new, for recording is slow."""

    def __init__(self):
        super().__init__()
        self.conv = GLCTWienerConv(2, 3, order=2, directed=True, edge_dim=2)
        for parameter in self.parameters():
            parameter.data.add_(0.2 * torch.randn_like(parameter))

    def forward(self, x, edge_index, weights, edge_attr):
        return self.conv(x, edge_index, weights, edge_attr=edge_attr)


def inputs(n=7, count=16, scale=1.0):
    """Three snapshots, each with its own signed weights on the same directed edges."""
    edge_index = torch.randint(n, (2, count))
    return scale * torch.randn(3, n, 2), edge_index, torch.randn(3, count), torch.randn(count, 2)


@pytest.mark.slow
@pytest.mark.parametrize("way", RECORDERS)
def test_a_recording_takes_another_graph_at_another_scale(way):
    model, first = Network().eval(), inputs()
    axes = {1: "nodes"}, {1: "edges"}, {1: "edges"}, {0: "edges"}
    recorded = RECORDERS[way](model, first, axes)
    assert_close(recorded(*first), model(*first))
    other = inputs(11, 29, scale=1000.0)
    assert_close(recorded(*other), model(*other), atol=0.01, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("way", ["export", "trace", "compile"])
def test_a_recording_takes_other_adjacency_matrices(way):
    conv, x, first = GLCTWienerConv(2, order=1), torch.randn(3, 5, 2), torch.eye(5).repeat(3, 1, 1)
    recorded, other = RECORDERS[way](conv, (x, first), ({}, {})), torch.randn(3, 5, 5)
    assert_close([recorded(x, first), recorded(x, other)], [conv(x, first), conv(x, other)])


@pytest.mark.slow
def test_a_compiled_directed_layer_trains_on_the_cached_matrix():
    conv, (x, edge_index, weights, _) = GLCTWienerConv(2, 3, order=1, directed=True), inputs()
    compiled = torch.compile(conv, fullgraph=True, backend="aot_eager")
    outs = [layer(x, edge_index, weights[0]) for layer in (compiled, conv)]
    assert_close(*outs)
    assert_close(*(torch.autograd.grad(o.square().sum(), list(conv.parameters())) for o in outs))


def test_torch_func_gives_the_gradients_of_each_sample():
    model, (x, edge_index, weights, attr) = Network().double(), inputs()
    x, weights, attr = x.double(), weights.double(), attr.double()

    def loss(parameters, x, weight):
        return functional_call(model, parameters, (x, edge_index, weight, attr)).square().sum()

    parameters = dict(model.named_parameters())
    found = torch.func.vmap(torch.func.grad(loss), (None, 0, 0))(parameters, x, weights)
    expected = torch.autograd.grad(loss(parameters, x[1], weights[1]), list(parameters.values()))
    assert_close([grad[1] for grad in found.values()], list(expected))


@pytest.mark.parametrize("way", ["autocast", torch.bfloat16, torch.float16], ids=str)
@pytest.mark.parametrize("scale", [1.0, 1000.0])
def test_half_precision(way, scale):
    model, given = Network(), inputs(scale=scale)
    expected, dtype = model(*given), torch.bfloat16 if way == "autocast" else way
    if way != "autocast":
        model, given = model.to(way), [t.to(way) if t.is_floating_point() else t for t in given]
    with torch.autocast("cpu", enabled=way == "autocast"):
        out = model(*given)
        (out.float() / scale).square().mean().backward()
    assert out.dtype == dtype
    assert_close(out.float() / scale, expected / scale, atol=0.06, rtol=0.03)
    assert all(parameter.grad.isfinite().all() for parameter in model.parameters())
