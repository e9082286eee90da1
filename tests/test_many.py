"""sample_many on every kind of executor."""

import multiprocessing
import os
import pickle
import signal
import threading
import time
from concurrent.futures import ProcessPoolExecutor

import hbest
import numpy as np
import pytest
from distributed import Client, LocalCluster
from hbest.many import derived_seed
from helpers import QUICK, noise, quick, same_draws

SETS = {f"ch/{k}": noise(4, 200, k) for k in range(8)}


def assert_equals_serial(batch, **options):
    assert list(batch) == list(SETS), batch.errors
    for name, series in SETS.items():
        assert same_draws(batch[name], quick(series, seed=derived_seed(1, name), **options))


def test_threads_and_processes_equal_serial():
    assert_equals_serial(hbest.sample_many(SETS, **QUICK))
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert_equals_serial(hbest.sample_many(SETS, executor=pool, **QUICK))


def test_equal_data_gets_different_seeds():
    assert not same_draws(*hbest.sample_many([noise(), noise()], **QUICK).values())


def test_dask_equals_serial_even_if_a_worker_is_killed():
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        assert_equals_serial(hbest.sample_many(SETS, executor=client, **QUICK))
        victim, pid = client.run(os.getpid).popitem()
        killed = []

        def kill_when_busy():
            deadline = time.monotonic() + 60
            while not killed and time.monotonic() < deadline:
                if client.processing().get(victim):
                    killed.append(os.kill(pid, signal.SIGKILL))

        killer = threading.Thread(target=kill_when_busy)
        killer.start()
        batch = hbest.sample_many(SETS, executor=client, **QUICK | {"tune": 3000})
        killer.join()
    assert killed
    assert_equals_serial(batch, tune=3000)


@pytest.mark.parametrize("saved", [False, True])
def test_one_bad_data_set_loses_no_other(tmp_path, saved):
    with pytest.warns(hbest.DataWarning, match="'flat'.*constant"):
        batch = hbest.sample_many(
            {"flat": np.ones((2, 50)), "text": "x", **SETS},
            out=tmp_path if saved else None,
            **QUICK,
        )
    assert set(batch.errors) == {"flat", "text"}
    assert_equals_serial(batch)


def test_a_rerun_skips_only_what_is_unchanged(tmp_path):
    assert hbest.sample_many(SETS, out=tmp_path, **QUICK).reused == []
    again = hbest.sample_many(SETS, out=tmp_path, threads=2, **QUICK)
    assert again.reused == list(SETS)
    assert_equals_serial(again)
    changed = SETS | {
        "ch/0": SETS["ch/0"] * 2,
        "ch/1": hbest.Job(SETS["ch/1"], groups=[0, 0, 1, 1]),
    }
    next(tmp_path.glob("ch_2-*")).write_bytes(b"damaged")
    with pytest.warns(hbest.DataWarning, match=r"\.bak"):
        assert hbest.sample_many(changed, out=tmp_path, **QUICK).reused == list(SETS)[3:]
    assert hbest.sample_many(changed, out=tmp_path, **QUICK | {"seed": 2}).reused == []


def test_fits_pickle(fit):
    copy = pickle.loads(pickle.dumps(fit))
    assert copy.spectrum().identical(fit.spectrum())
    assert repr(copy) == repr(fit)


class Fatal:
    """Series whose worker dies on reading them."""

    def __iter__(self):
        os.kill(os.getpid(), signal.SIGKILL)


def test_a_dead_worker_fails_only_its_own_data_set():
    context = multiprocessing.get_context("fork")
    with (
        ProcessPoolExecutor(2, context) as pool,
        pytest.warns(hbest.DataWarning, match="1 data set"),
    ):
        batch = hbest.sample_many({"fatal": Fatal(), **SETS}, executor=pool, **QUICK)
    assert list(batch.errors) == ["fatal"]
    assert_equals_serial(batch)
