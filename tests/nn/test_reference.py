"""The layer against the dense reference, and its gradients against finite differences."""

import numpy as np
import pytest
import torch
from graphs import SHIFTS, SYMMETRIC, TRANSFORMS, randn, random_layer, sensors
from reference import layer_output
from torch.func import functional_call

every_transform = pytest.mark.parametrize("transform", TRANSFORMS)
every_convention = pytest.mark.parametrize("convention", ["invertible", "published"])
every_mode = pytest.mark.parametrize("fixed", [True, False], ids=["N", "any"])


@every_transform
@every_convention
@every_mode
@pytest.mark.parametrize(("shift", "normalization"), SHIFTS)
def test_matches_the_reference(transform, convention, fixed, shift, normalization):
    for graph in [sensors(), *SYMMETRIC.values()]:
        n = graph[2]
        conv = random_layer(
            2, 3, transform, shift, normalization, convention, n if fixed else None, 2
        )
        for x in (randn(n, 2), randn(n, 2, complex=True)):
            out = conv(x, *graph[:2]).detach()
            assert out.dtype == x.dtype
            np.testing.assert_allclose(out, layer_output(conv, x, graph), atol=1e-8, rtol=0)


@every_transform
@every_mode
def test_a_leading_axis_holds_separate_signals_even_when_it_equals_n(transform, fixed):
    edge_index, weight, n = sensors(6)
    conv = random_layer(n, transform=transform, num_nodes=n if fixed else None, heads=2)
    x = randn(n, n, n)
    expected = torch.stack([conv(signal, edge_index, weight) for signal in x])
    torch.testing.assert_close(conv(x, edge_index, weight), expected)


@every_transform
@every_mode
def test_single_precision_follows_double(transform, fixed):
    edge_index, weight, n = sensors()
    conv = random_layer(2, transform=transform, num_nodes=n if fixed else None)
    x = randn(n, 2)
    expected = conv(x, edge_index, weight).float()
    torch.testing.assert_close(
        conv.float()(x.float(), edge_index, weight), expected, atol=1e-4, rtol=0
    )


@every_transform
@every_convention
@every_mode
@pytest.mark.parametrize("shift", ["laplacian", "adjacency"])
@pytest.mark.parametrize("complex", [False, True], ids=["real", "complex"])
def test_gradcheck(transform, convention, fixed, shift, complex):
    edge_index, weight, n = sensors(6)
    conv = random_layer(2, 2, transform, shift, "sym", convention, n if fixed else None, 2)
    names, values = zip(*conv.named_parameters(), strict=True)

    def run(x, flat):
        parts = zip(names, flat.split([value.numel() for value in values]), values, strict=True)
        parameters = {name: part.view_as(value) for name, part, value in parts}
        return functional_call(conv, parameters, (x, edge_index, weight))

    # One vector of all parameters takes fewer passes. The tolerances are far below torch's own,
    # so that a large gradient cannot hide the fault of a small one.
    flat = torch.cat([value.detach().flatten() for value in values]).requires_grad_()
    inputs = randn(n, 2, complex=complex).requires_grad_(), flat
    options = {"fast_mode": True, "atol": 1e-7, "rtol": 1e-6}
    assert torch.autograd.gradcheck(run, inputs, **options)
    assert torch.autograd.gradgradcheck(run, inputs, **options)


@every_transform
@every_convention
@pytest.mark.parametrize("start", [(1.0, 0.0, 1.0), (0.0, 0.0, 0.0), (2.0, -1e-5, 0.0)])
def test_b_may_pass_through_zero(transform, convention, start):
    edge_index, weight, n = sensors()
    conv = random_layer(1, transform=transform, convention=convention, num_nodes=n)
    for parameter, value in zip((conv.a, conv.b, conv.d), start, strict=True):
        parameter.data.fill_(value)
    conv(randn(n, 1), edge_index, weight).square().sum().backward()
    assert all(parameter.grad.isfinite().all() for parameter in conv.parameters())


def test_a_b_and_d_all_act_on_the_default_transform():
    edge_index, weight, n = sensors()
    conv = random_layer(1, num_nodes=n)
    conv(randn(n, 1), edge_index, weight).square().sum().backward()
    assert min(conv.a.grad.abs(), conv.b.grad.abs(), conv.d.grad.abs()) > 1e-4
