"""A stand-in holds the layer to the limits of Apple's MPS."""

import pytest
import torch
from graphs import TRANSFORMS, sensors
from simulated_gpu import DEVICE, running
from torch.func import functional_call
from torch.testing import assert_close
from torch_geometric.data import Data
from torch_geometric.datasets import KarateClub

from pyg_glct import AddEigenbasis, GLCTWienerConv, basis_cache, glct, glct_matrix, inverse_glct
from pyg_glct.graph import devices
from pyg_glct.graph.graph import Graph

EDGES, WEIGHT, N = sensors()
WEIGHT = WEIGHT.float()
LAYERS = [
    {},
    {"cached": True},
    {"normalization": "rw"},
    {"normalization": None, "heads": 2},
    {"solver": "eigen"},
    {"improved": True},
    {"transform": "gfrft"},
    {"num_eigenvectors": 5},
    {"num_eigenvectors": 5, "num_nodes": N},
    *({"transform": transform, "num_nodes": N} for transform in TRANSFORMS),
]
every_layer = pytest.mark.parametrize("options", LAYERS, ids=str)


@pytest.fixture
def device(monkeypatch):
    monkeypatch.setattr(devices, "WITHOUT_FLOAT64", (DEVICE.type,))
    with running() as copies:
        yield copies


def moved(*tensors):
    return [tensor.detach().to(DEVICE) for tensor in tensors]


def on_device(conv):
    parameters = {name: moved(value)[0] for name, value in conv.named_parameters()}
    return lambda *args, **kwargs: functional_call(conv, parameters, args, kwargs)


@every_layer
def test_a_step_on_the_graph_of_the_readme_matches_the_host(device, options):
    data = KarateClub()[0]
    conv = GLCTWienerConv(34, 16, **options | ({"num_nodes": 34} if "num_nodes" in options else {}))
    there = {name: moved(value)[0].requires_grad_() for name, value in conv.named_parameters()}
    out = functional_call(conv, there, tuple(moved(data.x, data.edge_index)))
    assert out.device == DEVICE
    found = [out, *torch.autograd.grad(out.square().sum(), list(there.values()))]
    out = conv(data.x, data.edge_index)
    expected = [out, *torch.autograd.grad(out.square().sum(), list(conv.parameters()))]
    assert_close([tensor.cpu() for tensor in found], expected, atol=1e-4, rtol=1e-4)


@every_layer
def test_a_warm_step_copies_no_graph(device, options):
    conv, arguments = GLCTWienerConv(2, 3, **options), (torch.randn(N, 2), EDGES, WEIGHT)
    expected, run = conv(*arguments), on_device(conv)
    run(*moved(*arguments))
    arguments = moved(*arguments)  # equal tensors will do, as from a loader
    device.clear()
    out = run(*arguments)
    assert (
        sum(shape.numel() for shape in device) <= 4
    )  # the answers of the checks, which come back in one piece
    assert_close(out.cpu(), expected)


def test_nor_does_it_copy_a_batch_or_its_bases(device):
    data = AddEigenbasis()(Data(torch.randn(N, 2), EDGES))
    run = on_device(GLCTWienerConv(2, transform="gfrft"))
    x, edge_index, batch, basis = moved(data.x, EDGES, torch.zeros(N).long(), data.eigenbasis)
    basis_cache.clear()
    for is_warm in (False, True):
        device.clear()
        run(x, edge_index, batch=batch, basis=basis)
        assert (not device) == is_warm


def test_a_graph_changed_on_the_device_is_noticed(device):
    conv, x = GLCTWienerConv(2, num_nodes=N), torch.randn(N, 2)
    run, arguments = on_device(conv), moved(x, EDGES, WEIGHT)
    run(*arguments)
    arguments[2].host.square_()  # as through `.data`, no version counter sees this
    assert_close(run(*arguments).cpu(), conv(x, EDGES, WEIGHT**2))


@pytest.mark.parametrize("options", [{}, {"num_nodes": N}], ids=str)
def test_a_graph_of_numpy_doubles_serves_a_signal_on_the_device(device, options):
    conv, x = GLCTWienerConv(2, **options), torch.randn(N, 2)
    graph = EDGES.numpy(), WEIGHT.double().numpy()
    assert_close(on_device(conv)(*moved(x), *graph).cpu(), conv(x, *graph))
    assert Graph.read(*graph, N).to(DEVICE).edge_weight.dtype == torch.float32


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_the_functions(device, transform):
    x, graph = torch.randn(N, 2), moved(EDGES, WEIGHT)
    spectrum = glct(*moved(x), *graph, transform=transform)
    assert_close(spectrum.cpu(), glct(x, EDGES, WEIGHT, transform=transform))
    assert_close(inverse_glct(spectrum, *graph, transform=transform).cpu().real, x)
    with pytest.raises(TypeError, match=r"dtype=torch\.complex64"):
        glct_matrix(*graph, transform=transform)
    matrix = glct_matrix(*graph, transform=transform, dtype=torch.complex64)
    assert_close(matrix.cpu() @ x.cfloat(), spectrum.cpu())


@every_layer
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64], ids=str)
@pytest.mark.parametrize("count", [len(WEIGHT), 7], ids=["undirected", "directed"])
@pytest.mark.filterwarnings("ignore:The graph is directed")
def test_the_default_device_does_not_matter(options, dtype, count):
    x, batch = torch.randn(N, 2, dtype=dtype), torch.zeros(N).long()
    outs = []
    for default in ("meta", "cpu"):
        with torch.device(default):
            conv = GLCTWienerConv(2, 3, **options).to(dtype).to_empty(device="cpu")
            torch.manual_seed(0)
            conv.reset_parameters()
            out = conv(x, EDGES[:, :count], WEIGHT[:count].numpy(), batch)
            outs.append((out, torch.autograd.grad(out.square().sum(), list(conv.parameters()))))
        basis_cache.clear()
    assert_close(*outs)


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_nor_does_it_to_the_functions_and_the_precomputed_bases(transform):
    x, outs = torch.randn(N, 2), []
    for default in ("meta", "cpu"):
        with torch.device(default):
            basis = AddEigenbasis()(Data(x, EDGES)).eigenbasis
            outs.append((basis, glct(x, EDGES, transform=transform), glct_matrix(EDGES.numpy())))
        basis_cache.clear()
    assert_close(*outs)


class Looking(GLCTWienerConv):
    def forward(self, x, *graph):
        return *self.frequency_response(*graph), self.spectrum(x, *graph)


@every_layer
def test_the_domain_is_shown_on_the_device(device, options):
    conv, arguments = Looking(2, 3, **options), (torch.randn(N, 2), EDGES, WEIGHT)
    found = on_device(conv)(*moved(*arguments))
    assert {tensor.device for tensor in found} == {DEVICE}
    assert_close([tensor.cpu() for tensor in found], conv(*arguments))


def test_a_pair_of_node_types_and_snapshots_without_batch(device):
    x = torch.randn(2 * N, 2)
    conv = GLCTWienerConv(2, 3, directed=True)
    out = on_device(conv)(moved(x[:N], x[N:]), *moved(EDGES))
    assert_close(out.cpu(), conv((x[:N], x[N:]), EDGES))
    conv, edges = GLCTWienerConv(2, 3, num_nodes=N), torch.cat([EDGES, EDGES + N], dim=1)
    assert_close(on_device(conv)(*moved(x, edges)).cpu(), conv(x, edges))
