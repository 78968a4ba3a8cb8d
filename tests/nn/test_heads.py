"""Several heads are several filters."""

import pytest
import torch
from graphs import sensors

from pyg_glct import GLCTWienerConv

EDGES, WEIGHT, N = sensors()
PAPER = ["gfrft", "cddhf", "cm-cc-cm"]


@pytest.mark.parametrize("transform", PAPER)
@pytest.mark.parametrize("start", [(2, 1, 0), (1, 0, 1), (0, 1, 0), (-2, 1, 3), (0.5, -0.25, 1)])
def test_the_first_head_keeps_the_start_and_no_two_share_an_angle(transform, start):
    conv = GLCTWienerConv(1, transform=transform, heads=4, **dict(zip("abd", start, strict=True)))
    assert (conv.a[0], conv.b[0], conv.d[0]) == start
    assert torch.pdist(torch.atan2(conv.b, conv.a).unsqueeze(1)).min() > 0.02
    assert transform != "cm-cc-cm" or (conv.b.abs() >= abs(start[1])).all()  # the rates' divisor


@pytest.mark.parametrize("transform", PAPER)
def test_four_heads_learn_what_one_cannot(transform):
    clean = torch.randn(64, N, 1)
    mixed = (torch.eye(N) + 0.1 * torch.randn(N, N)) @ clean  # diagonal in no one domain

    def error(heads):
        conv = GLCTWienerConv(1, transform=transform, num_nodes=N, heads=heads)
        optimizer = torch.optim.Adam(conv.parameters(), 0.03)
        for _ in range(100):
            optimizer.zero_grad()
            loss = (conv(mixed, EDGES, WEIGHT) - clean).square().mean()
            loss.backward()
            optimizer.step()
        return loss.item()

    assert error(4) < 0.8 * error(1)
