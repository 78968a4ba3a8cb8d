"""Patches give the same result wherever they run."""

import threading

import joblib
import numpy as np
import pytest
import torch
from distributed import Client, LocalCluster
from records import GRAPH, NOISY
from short_fits import shorten_fits

from pyg_glct.series import GLCTSmoother, partition
from pyg_glct.series.parallel import map_patches

pytestmark = pytest.mark.posix  # on Windows, torch does not show the limits of its threads

READINGS = np.where(np.random.default_rng(0).random((40, 12)) < 0.1, np.nan, NOISY[:40])


def restore_in_two_patches():
    with pytest.MonkeyPatch.context() as patch:
        shorten_fits(patch)
        for name, value in {"LARGEST_WHOLE": 5, "CORE_SIZE": 6, "HALO_SIZE": 3}.items():
            patch.setattr(partition, name, value)
        return np.stack(list(vars(GLCTSmoother(*GRAPH).fit(READINGS).restore(READINGS)).values()))


@pytest.fixture(scope="module")
def expected():
    torch.set_num_threads(1)
    return restore_in_two_patches()


def test_threads_change_nothing(expected):
    torch.set_num_threads(2)
    np.testing.assert_array_equal(restore_in_two_patches(), expected)
    assert torch.get_num_threads() == 2


def test_a_thread_that_starts_meanwhile_keeps_torchs_threads():
    def job():
        found = [torch.get_num_threads()]
        thread = threading.Thread(target=lambda: found.append(torch.get_num_threads()))
        thread.start()
        thread.join()
        return found

    torch.set_num_threads(2)
    assert map_patches(job, [(), ()], lambda share: None) == [[1, 2], [1, 2]]


@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
def test_other_processes_give_the_same_result(expected):
    with joblib.parallel_config(backend="multiprocessing", n_jobs=2):
        np.testing.assert_array_equal(restore_in_two_patches(), expected)


def test_a_dask_cluster_gives_the_same_result(expected):
    """Over TCP the tasks are pickled, although the worker is in this process."""
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **loopback) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        found = restore_in_two_patches()
        (tasks,) = client.run(lambda dask_worker: dask_worker.state.executed_count).values()
    np.testing.assert_array_equal(found, expected)
    assert tasks >= 4  # two patches, each fitted and restored
