"""Shared by the tests."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

import hbest
import numpy as np

ROOT = Path(__file__).parents[1]
QUICK = {"draws": 20, "tune": 20, "chains": 2, "seed": 1, "warn": False}
# Never ends by itself within a test.
ENDLESS = {"tune": 10**8, "draws": 10, "warn": False}


def noise(count=3, n=100, seed=0):
    return np.random.default_rng(seed).standard_normal((count, n))


def quick(series, **options):
    return hbest.sample(series, **QUICK | options)


def same_draws(a, b):
    return a.variables.keys() == b.variables.keys() and all(
        np.array_equal(a.array(name), b.array(name), equal_nan=True) for name in a.variables
    )


def python(code):
    """The command that runs ``code`` in a new interpreter, with these helpers imported."""
    preamble = f"import sys; sys.path.insert(0, {str(ROOT / 'tests')!r})\nfrom helpers import *\n"
    return [sys.executable, "-c", preamble + textwrap.dedent(code)]


def run(command, check=True, env=None, **options):
    """Runs a command to its end. The timeout only turns a hang into a failure."""
    done = subprocess.run(
        list(map(str, command)),
        capture_output=True,
        text=True,
        timeout=600,
        env=os.environ | (env or {}),
        **options,
    )
    assert not check or done.returncode == 0, done.stdout[-2000:] + done.stderr[-4000:]
    return done
