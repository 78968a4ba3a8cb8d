"""Runs the patches side by side through joblib, and shows progress."""

import ctypes
import multiprocessing
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import torch
from joblib import Parallel, delayed
from joblib.parallel import ThreadingBackend, get_active_backend
from tqdm.auto import tqdm

from pyg_glct.graph.devices import on_host

T = TypeVar("T")
THREAD_LIMITS = ("omp_set_num_threads", "MKL_Set_Num_Threads_Local")
BAR = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"


def map_patches(
    function: Callable[..., T], jobs: Sequence[tuple[Any, ...]], advance: Callable[[float], None]
) -> list[T]:
    """Calls `function` on each job's arguments, and reports the share that each one adds.

    By default the jobs run in as many threads as torch uses. Within `joblib.parallel_config` they
    run where it says. A single job runs in the caller's thread, where it can use every core.
    """
    if len(jobs) == 1:
        with plain_torch():
            return [function(*jobs[0])]
    backend, workers = get_active_backend(prefer="threads")[0], get_active_backend()[1]
    workers = workers or (torch.get_num_threads() if isinstance(backend, ThreadingBackend) else -1)
    results = []
    with _start_method_kept():
        # The "multiprocessing" backend gives its results only once it has them all.
        form = "generator" if backend.supports_return_generator else "list"
        parallel = Parallel(workers, prefer="threads", return_as=form, max_nbytes=None)
        for result in parallel(delayed(_on_one_thread)(function, job) for job in jobs):
            results.append(result)
            advance(1 / len(jobs))
    return results


@contextmanager
def progress_bar(title: str, is_wanted: bool) -> Iterator[Callable[[float], None]]:
    """Gives a function that adds a share to the bar. Only long work on a terminal shows one."""
    options = {"bar_format": BAR, "leave": False, "delay": 1, "disable": not is_wanted or None}
    with _start_method_kept(), _Bar(desc=title, total=1, **options) as bar:
        yield lambda share: bar.update(min(share, 1 - bar.n))


@contextmanager
def plain_torch() -> Iterator[None]:
    """On the host, with gradients and in full precision, whatever modes the caller is in."""
    with (
        torch.inference_mode(False),
        torch.enable_grad(),
        torch.autocast("cpu", enabled=False),
        on_host(),
    ):
        yield


class _Bar(tqdm):
    monitor_interval = 0  # or tqdm would leave a thread running


def _on_one_thread(function: Callable[..., T], arguments: tuple[Any, ...]) -> T:
    """A patch's matrices are too small to share among threads.

    The limits of OpenMP and MKL hold for this thread alone, while `torch.set_num_threads` would
    also reach every thread that the caller starts meanwhile. Where torch's build does not show
    them, as on Windows, the work is slower, and its result depends on the number of threads.
    """
    threads = torch.get_num_threads()  # torch sets a thread up on first use, so this comes first
    libraries = ctypes.CDLL(torch._C.__file__)
    limits = [getattr(libraries, name) for name in THREAD_LIMITS if hasattr(libraries, name)]
    try:
        for limit in limits:
            limit(1)
        with plain_torch():
            return function(*arguments)
    finally:
        for limit in limits:
            limit(threads)


@contextmanager
def _start_method_kept() -> Iterator[None]:
    """A thread pool or a bar's lock fixes multiprocessing's start method, which is the caller's."""
    was_open = multiprocessing.get_start_method(allow_none=True) is None
    try:
        yield
    finally:
        if was_open:
            multiprocessing.set_start_method(None, force=True)
