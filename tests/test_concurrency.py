"""Threads, signals, forks and memory limits. Timeouts here only turn a hang into a failure."""

import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import hbest
import numpy as np
import psutil
import pytest
from hbest.base.memory import cgroup_room
from helpers import ENDLESS, noise, python, quick, run, same_draws

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's signals, fork and limits")


@pytest.mark.parametrize(
    "options",
    [
        {"covariates": {"x": np.arange(70.0)}, "groups": [0, 1] * 35},
        {"keep_individual": False},
        {"model": "paper"},
        {"model": "paper", "sampler": "gibbs", "groups": [0, 1] * 35},
        {"model": "common", "groups": [0, 1] * 35},
        {"model": "independent"},
    ],
)
def test_draws_do_not_depend_on_threads(options):
    one, two, five = (quick(noise(70), threads=threads, **options) for threads in (1, 2, 5))
    assert same_draws(one, two)
    assert same_draws(one, five)
    assert not np.allclose(*one.array("population"))
    assert not same_draws(one, quick(noise(70), seed=2, **options))


def test_a_drawn_seed_is_kept():
    first = quick(noise(), seed=None)
    assert same_draws(first, quick(noise(), seed=first.settings["seed"]))


def test_fits_from_many_threads_equal_serial_ones_and_leave_nothing_behind():
    def one(seed):
        # Each fit holds 1 MB of draws, so leaking them would show as 200 MB.
        fit = quick(noise(6, 200, seed), seed=seed, draws=300, threads=1 + seed % 3)
        return hash(fit.array("individual").tobytes())

    process = psutil.Process()
    serial = [one(seed) for seed in range(200)]
    with ThreadPoolExecutor(16) as pool:
        assert list(pool.map(one, range(200))) == serial
        memory, threads = process.memory_info().rss, process.num_threads()
        assert list(pool.map(one, range(200))) == serial
        assert process.memory_info().rss - memory < 50e6
        assert process.num_threads() <= threads + 3


def test_another_python_thread_runs_during_a_fit_and_can_cancel_it():
    started, cancel = threading.Event(), threading.Event()
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(
            hbest.sample,
            noise(),
            cancel=cancel,
            progress=lambda done, _: done and started.set(),
            **ENDLESS,
        )
        assert started.wait(60)
        assert not future.done()
        cancel.set()
        assert isinstance(future.exception(60), hbest.Cancelled)


def test_timeout():
    with pytest.raises(TimeoutError, match=r"within 0\.1 s"):
        hbest.sample(noise(), timeout=0.1, **ENDLESS)


def test_progress_reaches_the_end_and_its_exception_propagates(capsys):
    calls = []
    quick(noise(), progress=lambda *args: calls.append(args))
    assert (calls[0], calls[-1]) == ((0, 80), (80, 80))
    with pytest.raises(ZeroDivisionError):
        hbest.sample(noise(), progress=lambda done, _: done and 1 / 0, **ENDLESS)
    assert capsys.readouterr().err == ""
    quick(noise(), progress=True)
    assert "80/80" in capsys.readouterr().err


@linux
def test_ctrl_c_raises():
    code = "hbest.sample(noise(), progress=lambda done, _: done and print(flush=True), **ENDLESS)"
    restore = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    with subprocess.Popen(
        python(restore + code), stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as child:
        child.stdout.readline()
        child.send_signal(signal.SIGINT)
        assert b"KeyboardInterrupt" in child.communicate(timeout=60)[1]


@linux
def test_fit_fork_fit():
    code = """
    before = quick(noise(50), threads=4)
    if os.fork() == 0:
        os._exit(7 if same_draws(before, quick(noise(50), threads=4)) else 1)
    print(os.waitstatus_to_exitcode(os.wait()[1]))
    """
    assert run(python(code)).stdout == "7\n"


@linux
def test_default_threads_follow_affinity():
    cpu = min(os.sched_getaffinity(0))
    assert (
        run(
            python(f"os.sched_setaffinity(0, [{cpu}]); print(hbest._core.available_threads())")
        ).stdout
        == "1\n"
    )


@linux
def test_fits_too_large_for_a_memory_cap_are_refused():
    code = """
    import resource
    resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
    for options in ({"draws": 10**9}, {"n_basis": 10**6}, {"draws": 10**6}):
        try:
            quick(noise(), threads=1, **options)
        except hbest.HbestError as error:
            print(error)
    print(len(quick(noise(), threads=1).series))
    """
    draws, basis, memory, ordinary = run(
        python(code), env={"OPENBLAS_NUM_THREADS": "1"}
    ).stdout.splitlines()
    assert "draws=1000000000" in draws
    assert "n_basis=1000000" in basis
    assert "GB" in memory
    assert "fewer draws" in memory
    assert ordinary == "3"


def test_a_containers_limit_is_read(tmp_path):
    (tmp_path / "pod" / "box").mkdir(parents=True)
    for folder, limit in (("pod", "1000"), ("pod/box", "max")):
        (tmp_path / folder / "memory.max").write_text(f"{limit}\n")
        (tmp_path / folder / "memory.stat").write_text("anon 300\nfile 500\n")
    (tmp_path / "self").write_text("0::/pod/box\n")
    assert cgroup_room(tmp_path, tmp_path / "self") == [700]


def test_a_fit_needs_no_slow_library():
    code = "quick(noise()); print({'pandas', 'xarray', 'scipy', 'matplotlib'} & set(sys.modules))"
    assert run(python(code)).stdout == "set()\n"


def test_a_tmpfs_counts_as_used_and_the_soft_limit_binds(tmp_path):
    (tmp_path / "self").write_text("0::/\n")
    for name, text in {
        "max": "9000",
        "high": "5000",
        "stat": "anon 1000\nfile 3000\nshmem 700\n",
    }.items():
        (tmp_path / f"memory.{name}").write_text(text)
    assert min(cgroup_room(tmp_path, tmp_path / "self")) == 3300
