"""The kernel's passes for the low part and for its solver, against torch in float64."""

import copy
from unittest import mock

import pytest
import torch
from graphs import SYMMETRIC, random_layer, sensors
from kernel_checks import assert_matches_torch, assert_near, needs_kernel, step
from torch_geometric.data import Batch, Data

from pyg_glct.kernels import calls
from pyg_glct.kernels.loading import kernel

pytestmark = [needs_kernel, pytest.mark.usefixtures("instructions")]

EDGES, WEIGHT, N = sensors(37, k=5)


@pytest.mark.parametrize(("inputs", "outputs"), [(1, 1), (3, 5), (16, 16), (33, 17), (20, 70)])
@pytest.mark.parametrize("count", [1, 7, 20])
def test_widths_that_fill_a_vector_and_those_that_do_not(inputs, outputs, count):
    conv = random_layer(inputs, outputs, num_eigenvectors=count)
    with mock.patch.object(kernel, "native", mock.Mock(wraps=kernel.native)) as spy:
        assert_matches_torch(conv, torch.randn(N, inputs), EDGES, WEIGHT)
    assert spy.project_back.call_count == 1
    assert spy.analyse.call_count == spy.synthesise.call_count == 2


@pytest.mark.parametrize(
    "options", [{"heads": 3}, {"directed": True}, {"normalization": "rw"}], ids=str
)
@pytest.mark.parametrize("outputs", [None, 6])
def test_the_layers_options_on_snapshots(options, outputs):
    conv = random_layer(3, outputs, num_eigenvectors=7, **options)
    assert_matches_torch(conv, 3 * torch.randn(2, N, 3), EDGES, WEIGHT)


def test_fixed_nodes_whose_channels_share_a_chirp():
    conv, x = random_layer(3, num_nodes=N, num_eigenvectors=7, heads=2), torch.randn(2, N, 3)
    found = step(copy.deepcopy(conv).float(), x, EDGES)
    for pair in zip(found, step(conv, x.double(), EDGES), strict=True):
        assert_near(*pair, scale=1.0)


@pytest.mark.parametrize("threads", [1, 3])
def test_a_batch_of_large_and_small_pieces(threads):
    graphs = [sensors(900, k=6), sensors(800, k=6), SYMMETRIC["ring"], SYMMETRIC["no edges"]]
    batch = Batch.from_data_list([Data(torch.randn(n, 32), edges) for edges, _, n in graphs])
    conv = random_layer(32, 32, num_eigenvectors=16)
    assert_matches_torch(conv, batch.x, batch.edge_index, threads=threads)


def test_second_derivatives_and_mapped_gradients_go_through_torch():
    conv, x, results = random_layer(3, 5, num_eigenvectors=7), torch.randn(N, 3), []
    for dtype in (torch.float32, torch.float64):
        layer, own = copy.deepcopy(conv).to(dtype), x.detach().to(dtype).requires_grad_()
        out = layer(own, EDGES)
        seeds = torch.stack([out.detach().cos(), out.detach()])
        mapped = torch.autograd.grad(out, own, seeds, retain_graph=True, is_grads_batched=True)
        (slope,) = torch.autograd.grad(out.sin().sum(), own, create_graph=True)
        second = torch.autograd.grad(slope.square().sum(), [own, *layer.low.parameters()])
        results.append([*mapped, *second])
    for pair in zip(*results, strict=True):
        assert_near(*pair)


def test_a_hook_on_the_mixing_is_not_skipped():
    conv, x = random_layer(3, 5, num_eigenvectors=7).float(), torch.randn(N, 3)
    doubled = copy.deepcopy(conv)
    doubled.low.lin.weight.data *= 2
    conv.low.lin.register_forward_hook(lambda module, inputs, out: 2 * out)
    assert_near(step(conv, x, EDGES)[0], step(doubled, x, EDGES)[0])


@pytest.mark.parametrize("width", [1, 7, 16, 32, 45])
@pytest.mark.parametrize("threads", [1, 3])
def test_the_solvers_recurrence(width, threads):
    matrix = torch.randn(500, 500) * (torch.rand(500, 500) < 0.05)
    matrix[3] = 0
    rows, columns = matrix.nonzero().T
    starts = torch.searchsorted(rows.contiguous(), torch.arange(501))
    term, before = torch.randn(2, 500, width)
    expected = matrix.double() @ term.double() - before
    torch.set_num_threads(threads)
    assert_near(
        calls.recur(starts.int(), columns.int(), matrix[rows, columns], term, before), expected
    )
