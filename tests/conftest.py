import gc
import os
import signal
import sys

import pytest
import torch
from hypothesis import settings

from pyg_glct import basis_cache

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--gpu", action="store_true", help="run tests/gpu on CUDA, not on a stand-in")


def pytest_configure(config):
    # The workers inherit this. Their idle BLAS threads would spin on each other's cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if config.getoption("--gpu") and not torch.cuda.is_available():
        pytest.exit(f"There is no GPU: torch {torch.__version__} finds no CUDA device.", 1)


def pytest_runtest_setup(item):
    if item.get_closest_marker("posix") and sys.platform == "win32":
        pytest.skip("not on Windows")


def pytest_collectstart():
    torch.manual_seed(0)  # for what a module draws as it is imported, before any fixture runs


def pytest_collection_finish():
    gc.freeze()  # the collector then skips the imported libraries' million objects
    gc.set_threshold(50_000)  # its default of 700 new objects suits a small program


@pytest.fixture(autouse=True)
def fresh_state(tmp_path, monkeypatch):
    torch.manual_seed(0)
    torch.set_num_threads(1)  # the tests run side by side, and their matrices are small
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts deaf to it
    basis_cache.clear()
    monkeypatch.chdir(tmp_path)
