"""Timing and memory, shared by the benchmarks."""

import itertools
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import torch
from torch import Tensor
from torch_geometric.utils import to_undirected

from pyg_glct import knn_graph

THREADS = 2
RESULTS = Path("results")
Job = Callable[[], object]


def random_graph(num_nodes: int, k: int = 8) -> Tensor:
    """The edges of a k-NN graph on random points, numbered in no helpful order."""
    return knn_graph(torch.rand(num_nodes, 2), k)[0]


def random_tree(size: int) -> Tensor:
    children = torch.arange(1, size)
    parents = (torch.rand(size - 1) * children).long()
    return to_undirected(torch.stack([parents, children]), num_nodes=size)


def by_turns(jobs: list[Job]) -> Job:
    steps = itertools.cycle(jobs)
    return lambda: next(steps)()


def training_step(layer: torch.nn.Module, x: Tensor, *graph: Any, **options: Any) -> Job:
    """Forward and backward, with the gradient of the input too, as inside a network."""
    x = x.detach().requires_grad_()

    def step() -> None:
        layer.zero_grad()
        x.grad = None
        out = layer(x, *graph, **options)
        out.backward(out.detach())

    return step


def median_seconds(*jobs: Job, seconds: float = 5, rounds: int = 5) -> list[float]:
    """The jobs take turns after a warm-up, so that a slow spell of the machine hits them alike.

    One thread is timed by the CPU time that it gets, which other processes hardly change.
    """
    is_alone = torch.get_num_threads() == 1 and not torch.cuda.is_initialized()
    clock = time.process_time if is_alone else time.perf_counter
    for job in jobs:
        job()
    times: list[list[float]] = [[] for _ in jobs]
    end = time.perf_counter() + seconds
    while len(times[0]) < rounds or time.perf_counter() < end:
        for job, record in zip(jobs, times, strict=True):
            start = clock()
            job()
            record.append(clock() - start)
    return [statistics.median(record) for record in times]


def in_new_process(function: Callable[..., Any], *args: Any) -> Any:
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def peak_process_bytes() -> int:
    """On Linux. The figure of `getrusage` would start from that of the parent process."""
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.partition("VmHWM:")[2].split()[0])
