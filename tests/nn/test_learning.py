"""The layer learns from any start, and at the rates that suit other layers."""

import pytest
import torch
from graphs import randn, random_layer, sensors
from torch.testing import assert_close

from pyg_glct import GLCTWienerConv

RING = torch.stack([torch.arange(40), torch.arange(40).roll(-1)])


def error_after(conv, edges, draw, rate, steps, enough=0.0):
    """The error over the target's mean square, on a signal that the layer has not seen."""
    optimizer = torch.optim.Adam(conv.parameters(), rate, fused=True)
    for _ in range(steps):
        x, target = draw()
        error = (conv(x, edges) - target).square().mean() / target.square().mean()
        if error < enough:
            break
        optimizer.zero_grad()
        error.backward()
        optimizer.step()
    return error.item()


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize(("inputs", "outputs"), [(1, 1), (2, 1), (8, 2)])
def test_a_narrow_layer_learns_to_copy_its_neighbours_from_any_start(directed, inputs, outputs):
    edges = RING if directed else torch.cat([RING, RING.flip(0)], dim=1)
    for seed in range(12 if inputs == 1 else 4):
        torch.manual_seed(seed)
        conv = GLCTWienerConv(inputs, outputs, K=2, directed=directed)
        mixing = torch.randn(inputs, outputs)
        mixing /= mixing.norm(dim=0)

        def draw(mixing=mixing):
            x = torch.randn(4, 40, inputs)
            return x, (x.roll(1, 1) if directed else (x.roll(1, 1) + x.roll(-1, 1)) / 2) @ mixing

        assert error_after(conv, edges, draw, (0.01, 0.05)[seed % 2], 400, enough=0.02) < 0.02


def test_a_high_order_learns_a_sharp_peak_at_the_usual_rate():
    """The signal is one level, read at a twentieth of the nodes, so the gain has to reach 20."""
    edges = sensors(100, k=8)[0]

    def draw():
        level = torch.randn(8, 1, 1).sign().expand(8, 100, 1)
        return level * (torch.rand(8, 100).argsort() < 5).unsqueeze(-1), level

    assert error_after(GLCTWienerConv(1, 1, order=40), edges, draw, 0.01, 200, enough=0.3) < 0.3


@pytest.mark.parametrize("solver", ["sparse", "propagate", "eigen"])
def test_a_released_curve_of_a_high_order_keeps_its_values(solver):
    (edges, _, n), conv = sensors(), random_layer(2, order=7, solver=solver)
    x, released = randn(n, 2), conv.state_dict()
    expected, pace = conv(x, edges), released.pop("response._extra_state")
    released["response.weight"] = pace * released["response.weight"]
    for _ in range(2):  # it survives another save
        conv = GLCTWienerConv(2, order=7, solver=solver).double()
        conv.load_state_dict(released)
        assert_close(conv(x, edges), expected)
        released = conv.state_dict()


def test_every_order_starts_as_the_same_filter():
    edges, x = sensors()[0], torch.randn(12, 2)
    low, high = (GLCTWienerConv(2, transform="gft", order=order) for order in (3, 40))
    assert_close(high(x, edges), low(x, edges))
