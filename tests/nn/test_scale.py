"""The layer learns alike at any scale of features. Run as a script, this file trains under DDP."""

import os
import subprocess
import sys

import pytest
import torch
from graphs import sensors
from torch import distributed, nn
from torch.nn.parallel import DistributedDataParallel
from torch_geometric.utils import scatter

from pyg_glct import GLCTWienerConv

SCALES = 0.01, 1000.0
LOOPBACK = "lo0" if sys.platform == "darwin" else "lo"
RING = torch.stack([torch.arange(100), torch.arange(100).roll(1)])
RING = torch.cat([RING, RING.flip(0)], dim=1)


@pytest.mark.parametrize("scale", [0.01, 1, 30, 1000])
@pytest.mark.parametrize("mean", [0, 3])
def test_a_sum_over_neighbours_is_learned(scale, mean):
    conv, head = GLCTWienerConv(4, 8), nn.Sequential(nn.BatchNorm1d(8, eps=1e-9), nn.Linear(8, 1))
    optimizer = torch.optim.Adam([*conv.parameters(), *head.parameters()], lr=0.03)
    for _ in range(150):
        x = torch.randn(100, 4)
        target = scatter(x[RING[0], :1], RING[1])
        error = (head(conv(scale * (x + mean), RING)) - target + target.mean()).square().mean()
        optimizer.zero_grad()
        error.backward()
        optimizer.step()
    assert error / target.var() < 0.02


def gradients(model, rank):
    """Each process has features of its own scale, and at the second step one has none at all."""
    edge_index, found = sensors()[0], []
    for step in range(2):
        model.zero_grad()
        for own in [rank] if rank is not None else range(2):
            x = torch.randn(2, 12, 4, generator=torch.Generator().manual_seed(own)).double()
            out = model(SCALES[own] * x[: 0 if step and own else 2], edge_index) / SCALES[own]
            (out.square().sum() / (2 if rank is None else 1)).backward()
        found.append([parameter.grad.clone() for parameter in model.parameters()])
    return found


def layer():
    torch.manual_seed(0)
    return GLCTWienerConv(4, 8).double()


@pytest.mark.slow
def test_two_processes_agree_with_one_whatever_their_scales_and_with_an_empty_batch():
    env = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "GLOO_SOCKET_IFNAME": LOOPBACK}
    workers = [subprocess.Popen([sys.executable, __file__, rank], env=env) for rank in "01"]
    try:
        assert [worker.wait(timeout=300) for worker in workers] == [0, 0]
    finally:
        for worker in workers:
            worker.kill()
    for rank in range(2):
        torch.testing.assert_close(torch.load(f"{rank}.pt"), gradients(layer(), None))


if __name__ == "__main__":
    rank = int(sys.argv[1])
    distributed.init_process_group(
        "gloo", store=distributed.FileStore("store"), rank=rank, world_size=2
    )
    torch.save(gradients(DistributedDataParallel(layer()), rank), f"{rank}.pt")
    distributed.barrier()
    distributed.destroy_process_group()
