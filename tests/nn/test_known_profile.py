"""`profile=` fixes v, which makes (a − 1)/b a chirp rate."""

import networkx as nx
import numpy as np
import pytest
import torch
from graphs import from_networkx, randn, random_layer, sensors
from reference import layer_output
from torch.testing import assert_close

from pyg_glct import GLCTWienerConv

GRAPH = EDGES, WEIGHT, N = sensors()
SQUARES = torch.linspace(0, 2, N).double() ** 2


@pytest.mark.parametrize("options", [{}, {"directed": True}, {"num_eigenvectors": 5}], ids=str)
@pytest.mark.parametrize("heads", [1, 3])
def test_matches_the_reference_alone_and_in_a_batch(options, heads):
    conv = random_layer(2, 3, num_nodes=N, heads=heads, profile=SQUARES, **options)
    x = randn(2, N, 2)
    expected = np.concatenate([layer_output(conv, signal, GRAPH) for signal in x])
    np.testing.assert_allclose(conv(x, EDGES, WEIGHT).detach().flatten(0, 1), expected, atol=1e-8)
    both = torch.cat([EDGES, EDGES + N], dim=1), WEIGHT.repeat(2), torch.arange(2 * N) // N
    np.testing.assert_allclose(conv(x.flatten(0, 1), *both).detach(), expected, atol=1e-8)


def test_it_is_saved_and_neither_learned_nor_reset_nor_shared_with_the_caller():
    given = SQUARES.clone().requires_grad_()
    conv = GLCTWienerConv(1, num_nodes=N, profile=given).requires_grad_()
    given.data.zero_()
    conv.reset_parameters()
    conv(torch.randn(N, 1), EDGES).sum().backward()
    assert given.grad is None
    assert {name for name, _ in conv.named_parameters()} == {"a", "b", "d", "response.weight"}
    other = GLCTWienerConv(1, num_nodes=N, profile=np.zeros((N, 1)))
    other.load_state_dict(conv.state_dict())
    assert_close(other.profile.values, SQUARES)


def test_training_finds_the_rate_of_a_chirp():
    chain, rate = from_networkx(nx.path_graph(32))[0], 6.0
    squares = torch.linspace(-1, 1, 32) ** 2
    clean = randn(64, 1, 1, complex=True).cfloat() * torch.exp(-1j * rate * squares).unsqueeze(1)
    noisy = clean + torch.randn_like(clean)
    conv = GLCTWienerConv(1, normalization=None, num_nodes=32, profile=squares)
    optimizer = torch.optim.Adam(conv.parameters(), 0.03)
    for _ in range(300):
        optimizer.zero_grad()
        (conv(noisy, chain) - clean).abs().square().mean().backward()
        optimizer.step()
    assert ((conv.a - 1) / conv.b).item() == pytest.approx(rate, rel=0.05)


@pytest.mark.parametrize("scale", [1e-3, 1, 1e3])
def test_heads_start_half_a_turn_apart_whatever_the_units(scale):
    conv = GLCTWienerConv(1, num_nodes=N, heads=3, profile=scale * SQUARES, a=1.0, b=0.5, d=1.0)
    turns = (conv.a - 1) / conv.b * 4 * scale / (2 * torch.pi)
    assert_close(turns, torch.tensor([0, 0.5, 1]), atol=1e-3, rtol=0)
    assert_close(conv.a + conv.d, torch.full((3,), 2.0), atol=1e-3, rtol=0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"num_nodes": None}, "needs num_nodes=N"),
        ({"num_nodes": N + 1}, r"the shape \[13\]"),
        ({"transform": "gfrft"}, "needs transform='modulated'"),
        ({"profile": SQUARES / 0}, "must be finite"),
        ({"profile": 1j * SQUARES}, "the real phase"),
    ],
)
def test_bad_profiles(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        GLCTWienerConv(1, **{"num_nodes": N, "profile": SQUARES} | options)
