"""The layer in float32, which takes the kernel, against itself in float64, which takes torch."""

import copy
from unittest import mock

import pytest
import torch

from pyg_glct.kernels import calls
from pyg_glct.kernels.loading import kernel

needs_kernel = pytest.mark.skipif(kernel.native is None, reason=f"the kernel {kernel.why_not}")


def assert_near(found, expected, scale=0.0):
    """Float32 rounds relative to the largest entry, not to each."""
    largest = max(scale, 1e-3, float(expected.detach().abs().max()) if expected.numel() else 0)
    torch.testing.assert_close(found.double(), expected.double(), atol=1e-4 * largest, rtol=0)


def step(conv, x, edges, weight=None, features=None, learns_x=True):
    """The output, and every gradient of a fixed weighted sum of it."""
    x = x.detach().requires_grad_(learns_x)
    if weight is not None:
        weight = weight.detach().requires_grad_(weight.requires_grad)
    out = conv(x, edges, weight, edge_attr=features)
    out.backward(torch.arange(out.numel()).cos().view_as(out).to(out.dtype))
    sources = [x, *[weight] * (weight is not None), *conv.parameters()]
    return [out, *(torch.zeros_like(t) if t.grad is None else t.grad for t in sources)]


def assert_matches_torch(conv, x, *graph, threads=1):
    expected = step(copy.deepcopy(conv), x.double(), *graph)
    torch.set_num_threads(threads)
    with mock.patch.object(calls, "backward", wraps=calls.backward) as backward:
        found = step(copy.deepcopy(conv).float(), x.float(), *graph)
    torch.set_num_threads(1)
    assert backward.call_count == 1
    # A gradient that cancels to nearly 0 still has the rounding of its terms.
    scale = 0.1 * float(expected[0].detach().norm())
    for pair in zip(found, expected, strict=True):
        assert_near(*pair, scale)
