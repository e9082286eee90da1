"""Large cohorts: time, threads, memory, and how soon a fit stops or is refused."""

import multiprocessing
import os
import resource
import signal
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress

import hbest
import numpy as np
import pandas as pd
from common import bulk_ess, log_spectra, mixing, show
from hbest import simulate
from hbest.posterior import diagnostics

GAINS = {"a": 1.0, "b": 1.5, "c": 2.0, "d": 0.7}


def cohort(count, shortest=200, longest=4000):
    each = -(-count // 4)
    lengths = np.random.default_rng(0).integers(shortest, longest + 1, 4 * each)
    people = simulate.cohort(GAINS, per_group=each, n=lengths, seed=1)
    return {
        "series": people.series[:count],
        "groups": people.groups[:count],
        "seed": 1,
        "warn": False,
    }


def timed(function, *args, **options):
    start = time.perf_counter()
    result = function(*args, **options)
    return result, time.perf_counter() - start


def ess_a_draw(fit):
    return bulk_ess(log_spectra(fit.array("population"))).mean() / (
        fit.settings["chains"] * fit.settings["draws"]
    )


def whole_job(count, **options):
    """A fit and all its summaries. Runs in a process of its own, so that the peak is its own."""
    fit, seconds = timed(hbest.sample, **cohort(count), **options)
    row = {"sample s": seconds, "checks s": timed(diagnostics.review, fit)[1]}
    contrast = timed(fit.compare, "b", "a", "hrv", warn=False)[1]
    row["population s"] = timed(fit.spectrum)[1] + contrast
    row["spectra s"] = timed(fit.spectrum, level="individual")[1]
    row["bands s"] = timed(fit.band_power, "hrv", "individual", warn=False)[1]
    with tempfile.TemporaryDirectory() as folder:
        row["save s"] = timed(fit.save, f"{folder}/fit.nc")[1]
    row["kept MB"] = sum(fit.array(name).nbytes for name in fit.drawn_variables) / 1e6
    row["peak MB"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    row |= {"allowed MB": 1.2 * row["kept MB"] + 400, "warnings": len(fit.warnings)}
    return row | mixing(fit) | {"ESS a draw": ess_a_draw(fit)}


def in_a_new_process(function, *args, **options):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args, **options).result()


def least_seconds(*cases):
    """For each set of arguments, the best of two alternating runs of one chain."""
    times = [[timed(hbest.sample, **case, chains=1)[1] for case in cases] for _ in range(2)]
    return np.min(times, axis=0)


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
    large, brief = cohort(1151), {"threads": 1, "tune": 100, "draws": 200}
    one_thread, two_threads = least_seconds(large | {"threads": 1}, large | {"threads": 2})
    few, many = least_seconds(cohort(200) | brief, cohort(2000) | brief)
    short, long = least_seconds(*(cohort(100, n, n) | brief for n in (1000, 10000)))
    series = simulate.ma4(seed=1).series
    small, seconds = timed(hbest.sample, series, model="paper", seed=1, warn=False)
    figures = {
        "two threads over one, one chain": one_thread / two_threads,
        "time for ten times the series": many / few,
        "time for ten times the length": long / short,
        "ESS a draw at 15 series": ess_a_draw(hbest.sample(**cohort(15))),
        "share of a small fit spent on checks": timed(diagnostics.review, small)[1] / seconds,
        "seconds from Ctrl-C to stop": ctrl_c_seconds(large),
        "seconds for three refusals under 2 GB": in_a_new_process(refusal_seconds),
    }
    show("Scaling", pd.Series(figures).to_frame("value"))
    show("1,151 series, defaults", pd.Series(in_a_new_process(whole_job, 1151)).to_frame("value"))
    huge = in_a_new_process(whole_job, 10_000, keep_individual=False, chains=2, tune=200, draws=300)
    show(
        "10,000 series without individual draws, 2 chains of 300", pd.Series(huge).to_frame("value")
    )


if __name__ == "__main__":
    main()
