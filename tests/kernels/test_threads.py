"""The kernel on torch's threads, on Python's, and in forked workers."""

import copy
import os
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch
from graphs import sensors
from kernel_checks import needs_kernel, step
from torch.utils.data import DataLoader

from pyg_glct import GLCTWienerConv

pytestmark = needs_kernel

# Enough work for the kernel to wake several threads, and too little for torch to do so.
EDGES, X = sensors(1500)[0], torch.randn(1500, 20)


def test_threads_give_the_same_output_and_the_same_gradients_in_every_run():
    conv = GLCTWienerConv(20, heads=2)
    alone = step(copy.deepcopy(conv), X, EDGES)
    torch.set_num_threads(3)
    first, second = (step(copy.deepcopy(conv), X, EDGES) for _ in range(2))
    assert all(map(torch.equal, first, second))
    assert torch.equal(first[0], alone[0])
    torch.testing.assert_close(first, alone, atol=1e-3, rtol=1e-4)


def test_calls_from_several_python_threads_do_not_disturb_each_other():
    conv = GLCTWienerConv(20, 9)

    def job(seed):
        edges = sensors(300, seed % 3)[0]
        return step(copy.deepcopy(conv), X[seed : seed + 300], edges)

    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(job, range(24)))
    torch.testing.assert_close(found, list(map(job, range(24))))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_worker_does_not_wait_for_its_parents_threads():
    conv = GLCTWienerConv(20).requires_grad_(False)
    torch.set_num_threads(2)
    expected = conv(X, EDGES)

    def in_worker(_):
        torch.set_num_threads(2)
        out = conv(X, EDGES)
        torch.set_num_threads(1)
        return out

    options = {"num_workers": 1, "multiprocessing_context": "fork", "timeout": 60}
    (found,) = DataLoader([0], collate_fn=in_worker, **options)
    assert torch.equal(found, expected)
