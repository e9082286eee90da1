"""A large simulated cohort and a clock, which import nothing slow."""

import time

import hbest
import numpy as np

GAINS = {"a": 1.0, "b": 1.5, "c": 2.0, "d": 0.7}


def cohort(count, shortest=200, longest=4000):
    each = -(-count // 4)
    lengths = np.random.default_rng(0).integers(shortest, longest + 1, 4 * each)
    people = hbest.simulate.cohort(GAINS, per_group=each, n=lengths, seed=1)
    return {"series": people.series[:count], "groups": people.groups[:count], "warn": False}


def timed(function, *args, **options):
    start = time.perf_counter()
    result = function(*args, **options)
    return result, time.perf_counter() - start
