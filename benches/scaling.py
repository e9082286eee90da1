"""How time grows with a cohort, and how soon a fit stops or is refused."""

import multiprocessing
import os
import resource
import signal
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress

import hbest
import numpy as np
import pandas as pd
from common import show
from hbest import simulate
from probe import cohort, timed


def in_a_new_process(function, *args, **options):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args, **options).result()


def least_seconds(*cases):
    """For each set of arguments, the best of two alternating runs of one chain."""
    times = [[timed(hbest.sample, **case, chains=1, seed=1)[1] for case in cases] for _ in range(2)]
    return np.min(times, axis=0)


def one_chain(threads, start):
    arguments = cohort(1000) | {"chains": 1, "seed": 1, "individual_thin": 12, "draws": 3000}
    time.sleep(max(start - time.time(), 0))
    return timed(hbest.sample, **arguments, threads=threads)[1]


def thread_gains():
    """What two threads gain in one chain, and what two separate jobs do: medians of five."""
    gains = []
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for _ in range(5):
            one, two = (pool.submit(one_chain, threads, 0).result() for threads in (1, 2))
            apart = np.mean(list(pool.map(one_chain, [1, 1], [time.time() + 3] * 2)))
            gains.append([one / two, 2 * one / apart])
    threads, jobs = np.median(gains, axis=0)
    return {"two threads over one": threads, "two jobs over one": jobs}


def refusal_seconds():
    resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
    start, series = time.perf_counter(), simulate.ma4(seed=1).series
    for options in ({"draws": 10**9}, {"n_basis": 10**6}, {"draws": 10**7}):
        with suppress(hbest.HbestError):
            hbest.sample(series, **options)
    return time.perf_counter() - start


def ctrl_c_seconds(arguments):
    """The longest wait after SIGINT, sent during set-up, tuning and sampling."""
    waits = []
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for delay in (0.1, 0.7, 2.0):
        threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT)).start()
        start = time.perf_counter()
        with suppress(KeyboardInterrupt):
            hbest.sample(**arguments, tune=50)
        waits.append(time.perf_counter() - start - delay)
    return max(waits)


def main():
    brief = {"threads": 1, "tune": 50, "draws": 100}
    few, many = least_seconds(cohort(200) | brief, cohort(2000) | brief)
    short, long = least_seconds(*(cohort(100, n, n) | brief for n in (1000, 10000)))
    figures = {
        "time for ten times the series": many / few,
        "time for ten times the length": long / short,
        "seconds from Ctrl-C to stop": ctrl_c_seconds(cohort(1151)),
        "seconds for three refusals under 2 GB": in_a_new_process(refusal_seconds),
    }
    show("Scaling", pd.Series(figures | thread_gains()).to_frame("value"))


if __name__ == "__main__":
    main()
