"""The kernel gives the dense reference's output, and the gradients of the plain torch path."""

import copy

import pytest
import torch
from graphs import SHIFTS, SYMMETRIC, random_layer, sensors
from hypothesis import given
from hypothesis import strategies as st
from kernel_checks import assert_matches_torch, assert_near, needs_kernel, step
from reference import layer_output

from pyg_glct import GLCTWienerConv, basis_cache
from pyg_glct.graph import rows

pytestmark = [
    needs_kernel,
    pytest.mark.filterwarnings("ignore:The graph is directed", "ignore:The features"),
    pytest.mark.usefixtures("instructions"),
]
both_transforms = pytest.mark.parametrize("transform", ["modulated", "gft"])


@st.composite
def cases(draw, shifts):
    """A layer and a graph with signed weights, loops, repeated edges and isolated nodes."""
    torch.manual_seed(draw(st.integers(0, 2**16)))

    def pick(*choices):  # Hypothesis would favour the first of them in so few examples
        return choices[torch.randint(len(choices), ())]

    shift, normalization = pick(*shifts)
    conv = random_layer(
        pick(1, 3, 8, 18, 35),
        pick(None, 1, 2, 7, 9, 16, 21, 50),
        pick("modulated", "modulated", "gft"),
        shift,
        normalization,
        heads=pick(1, 1, 3),
        order=pick(0, 1, 2, 3, 6),
        directed=pick(False, False, True),
        edge_dim=pick(None, None, 2),
        bias=pick(True, False),
    )
    nodes = pick(1, 2, 9, 14)
    edges = torch.randint(nodes, (2, pick(0, 5, 30)))
    weight = pick(None, torch.randn(edges.size(1)).double())
    features = torch.randn(edges.size(1), 2).double() if conv.edge_dim else None
    x = torch.randn(*pick((), (3,), (2, 2)), nodes, conv.in_channels).double()
    return conv, x, edges, weight, features


@given(cases(SHIFTS))
def test_random_layers_give_the_dense_reference(case):
    conv, x, edges, weight, features = case
    x = x.reshape(-1, *x.shape[-2:])
    expected = layer_output(conv, x[-1], (edges, weight, x.size(1)), features)
    found = conv.float()(x.float(), edges, weight, edge_attr=features)
    assert_near(found[-1], torch.from_numpy(expected))


@given(cases([*SHIFTS, *[("laplacian", "rw")] * 3]), st.booleans())
def test_random_layers_have_the_gradients_of_torch(case, learns_weights):
    conv, x, edges, weight, features = case
    if weight is not None:
        weight.requires_grad_(learns_weights)
    assert_matches_torch(conv, x, edges, weight, features)


def test_every_width_of_a_last_vector():
    edges, weight, size = sensors()
    for width in range(1, 35):
        conv = random_layer(width, 35 - width, order=1)
        assert_matches_torch(conv, torch.randn(size, width), edges, weight)


def test_a_mixing_that_is_left_to_torch():
    edges, weight, size = sensors()
    assert_matches_torch(random_layer(1000, 20), torch.randn(size, 1000), edges, weight)


@both_transforms
def test_graphs_with_repeated_eigenvalues_or_no_edges(transform):
    conv = random_layer(3, 5, transform)
    for edges, _, size in SYMMETRIC.values():
        assert_matches_torch(conv, torch.randn(size, 3), edges)


@both_transforms
@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("layout", ["renumbered", "unordered", "snapshots"])
def test_signals_too_long_to_keep_whole_terms_of(transform, threads, layout, monkeypatch):
    """Rows of 300 channels are so wide that a few hundred of them make many steps of the sweep."""
    if layout == "renumbered":
        monkeypatch.setattr(rows, "RENUMBER_NODES", 0)
        monkeypatch.setattr(rows, "NEARBY", 0)
    edges, weight, size = sensors(30 if layout == "snapshots" else 750)
    x = torch.randn(750 // size, size, 2)
    conv = random_layer(2, 300, transform, normalization="rw", order=2)
    assert_matches_torch(conv, x, edges, weight.requires_grad_(threads > 1), threads=threads)


def test_a_high_order():
    edges, weight, size = sensors(40)
    assert_matches_torch(random_layer(2, order=40), torch.randn(size, 2), edges, weight)


@pytest.mark.parametrize("b", [-0.7, -1e-4, 0.0, 5e-4])
def test_b_near_and_below_zero(b):
    conv, (edges, weight, size) = random_layer(2), sensors()
    with torch.no_grad():
        conv.b.fill_(b)
        conv.profile.weight.mul_(0.01)
    assert_matches_torch(conv, torch.randn(size, 2), edges, weight)


@both_transforms
@pytest.mark.parametrize("value", [torch.nan, torch.inf])
def test_a_nan_reaches_only_the_nodes_within_the_order(transform, value):
    path = torch.stack([torch.arange(19), torch.arange(1, 20)])
    conv, x = GLCTWienerConv(5, transform=transform, order=2), torch.randn(2, 20, 5)
    clean = conv(x, path)
    x[0, 10] = value
    out = conv(x, path)
    spoiled = torch.zeros(2, 20, dtype=torch.bool)
    spoiled[0, 8:13] = True
    assert not out[spoiled].isfinite().any()
    assert torch.equal(out[~spoiled], clean[~spoiled])


def test_views_with_any_strides_and_offsets():
    edges, weight, size = sensors()
    conv, numbers = random_layer(3), torch.randn(size * 6 + 1)
    for x in (
        numbers[1 : 1 + 3 * size].view(size, 3),
        numbers[1:].view(6, size)[::2].T,
        numbers[:3].expand(2, size, 3),
        torch._neg_view(numbers[: 3 * size].view(size, 3)),
    ):
        assert_matches_torch(conv, x, edges.T.contiguous().T.int(), weight.repeat(2)[::2])


def test_a_second_backward_pass_finds_all_as_the_first_left_it():
    edges, weight, size = sensors()
    conv, x = random_layer(3).float(), torch.randn(size, 3, requires_grad=True)
    sources = [x, weight.requires_grad_(), *conv.parameters()]
    out = conv(x, edges, weight)
    grad, given = out.detach().clone(), x.detach().clone()
    first, second = (torch.autograd.grad(out, sources, grad, retain_graph=True) for _ in range(2))
    assert all(map(torch.equal, (*first, x, grad), (*second, given, out)))


@pytest.mark.parametrize("directed", [False, True])
def test_second_derivatives(directed):
    edges, weight, size = sensors()
    conv, x = random_layer(2, 3, normalization="rw", directed=directed), torch.randn(size, 2)

    def second(conv, x, weight):
        sources = [x.requires_grad_(), weight.requires_grad_(), *conv.parameters()]
        first = torch.autograd.grad(
            conv(x, edges, weight).square().sum(), sources, None, True, True
        )
        return torch.autograd.grad(sum(grad.square().sum() for grad in first), sources)

    expected = second(copy.deepcopy(conv), x.double(), weight.clone())
    for pair in zip(second(conv.float(), x, weight.float()), expected, strict=True):
        assert_near(*pair)


def test_frozen_inputs_get_no_gradient_and_change_no_other():
    edges, weight, size = sensors()
    conv, x = random_layer(3, 4).float(), torch.randn(size, 3)
    step(conv, x, edges, weight)
    expected = [parameter.grad for parameter in conv.parameters()]
    for chosen, grad in zip(conv.parameters(), expected, strict=True):
        conv.requires_grad_(False).zero_grad()
        chosen.requires_grad_()
        step(conv, x, edges, weight, learns_x=False)
        assert torch.equal(chosen.grad, grad)
    assert basis_cache.info().entries == 1


KINDS_OF_STEP = [{}, {"edge_dim": 1}, {"num_eigenvectors": 5}, {"directed": True}]


@pytest.mark.parametrize("options", KINDS_OF_STEP, ids=str)
def test_a_gradient_penalty_on_an_l1_loss(options):
    edges, weight, size = sensors()
    conv, signal, found = GLCTWienerConv(3, 4, **options), torch.randn(size, 3), []
    for dtype in (torch.float32, torch.float64):
        x = signal.to(dtype).requires_grad_()
        out = conv.to(dtype)(x, edges, weight.to(dtype))
        loss = torch.nn.functional.l1_loss(out, torch.ones_like(out))
        (slope,) = torch.autograd.grad(loss, x, create_graph=True)
        found.append(torch.autograd.grad(slope.square().sum(), [x, conv.lin.weight]))
    for pair in zip(*found, strict=True):
        assert_near(*pair)


@pytest.mark.parametrize("options", KINDS_OF_STEP, ids=str)
@pytest.mark.parametrize("offset", [8, 40])
def test_saved_tensors_may_come_back_at_any_place_in_memory(options, offset):
    def moved(tensor):
        memory = torch.empty(offset + tensor.nbytes, dtype=torch.uint8)
        return memory[offset:].view(tensor.dtype).view(tensor.shape).copy_(tensor)

    edges, weight, size = sensors()
    conv, x = GLCTWienerConv(3, 4, **options), torch.randn(size, 3)
    expected = step(copy.deepcopy(conv), x, edges, weight.float())
    with torch.autograd.graph.saved_tensors_hooks(torch.Tensor.detach, moved):
        found = step(conv, x, edges, weight.float())
    torch.testing.assert_close(found, expected)


@pytest.mark.parametrize("normalization", ["sym", "rw", None])
@pytest.mark.parametrize("renumbered", [False, True])
def test_the_gates_have_the_gradients_of_torch_also_in_their_features(
    normalization, renumbered, monkeypatch
):
    edges, weight, size = sensors(200)
    conv = random_layer(3, 4, edge_dim=5, normalization=normalization)
    x, features, found = torch.randn(size, 3), 4 * torch.randn(len(weight), 5), []
    for dtype in (torch.float64, torch.float32):
        attr = features.to(dtype).requires_grad_()
        found.append(
            [*step(copy.deepcopy(conv).to(dtype), x.to(dtype), edges, weight, attr), attr.grad]
        )
        if renumbered:
            monkeypatch.setattr(rows, "RENUMBER_NODES", 0)
            monkeypatch.setattr(rows, "NEARBY", 0)
    for expected, own in zip(*found, strict=True):
        assert_near(own, expected)
