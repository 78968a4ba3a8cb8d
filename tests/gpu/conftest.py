"""With --gpu these tests run on CUDA. Without it, a stand-in device takes CUDA's routes."""

import pytest
import torch
from simulated_gpu import DEVICE, running

from pyg_glct.graph import devices


def pytest_runtest_setup(item):
    if item.get_closest_marker("cuda") and not item.config.getoption("--gpu"):
        pytest.skip("it needs a real GPU: run make test-gpu")


@pytest.fixture
def gpu(request, monkeypatch):
    if request.config.getoption("--gpu"):
        yield torch.device("cuda", 0)
        return
    monkeypatch.setattr(devices, "WITH_CSR_PRODUCT", ("cpu", DEVICE.type))
    with running(like_mps=False):
        yield DEVICE


@pytest.fixture
def deterministic(monkeypatch):
    monkeypatch.setenv("CUBLAS_WORKSPACE_CONFIG", ":4096:8")
    torch.use_deterministic_algorithms(True)
    yield
    torch.use_deterministic_algorithms(False)
