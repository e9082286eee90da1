"""What the benchmarks share: mixing figures, tables, and running replicates."""

import argparse
import os
import platform
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from arviz_stats.base import array_stats
from hbest import _core
from hbest.base import forks
from hbest.posterior.curves import basis

# The real recordings are not part of the project; docs/benchmarks.md says where they come from.
DATA = Path(os.environ.get("HBEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
FANTASIA = DATA / "fantasia"
#: For studies of hundreds of fits, where Monte Carlo error is small beside that of the study.
SHORT_RUN = {"chains": 1, "tune": 150, "draws": 500}
#: For results that come from the periodograms alone, and so do not depend on the draws.
NO_RUN = {"chains": 1, "tune": 4, "draws": 8, "n_basis": 4, "n_modes": 0, "individual_thin": 1}
AXES = {"chain_axis": 0, "draw_axis": 1}


def log_spectra(coefficients, count=50):
    """Draws of coefficients, as log spectra at evenly spaced frequencies."""
    return coefficients @ basis(np.linspace(0, np.pi, count), coefficients.shape[-1]).T


def bulk_ess(draws):
    return array_stats.ess(draws, method="bulk", **AXES)


def tail_ess(draws):
    return array_stats.ess(draws, method="tail", prob=(0.05, 0.95), **AXES)


def mixing(fit):
    """The worst rank R-hat and bulk ESS of the population spectra and a contrast, if any."""
    curves = log_spectra(fit.array("population"))
    if len(fit.groups) > 1:
        curves = np.concatenate([curves, curves[:, :, :1] - curves[:, :, 1:2]], axis=2)
    return {"rhat": array_stats.rhat(curves, **AXES).max(), "ess": bulk_ess(curves).min()}


def replicates(function, count):
    """A DataFrame of the rows that ``function(index)`` returns, with a process for each core."""
    with forks.allowed(os.cpu_count()):
        return pd.DataFrame([row for rows in forks.spread(function, range(count)) for row in rows])


def measured(words, **options):
    """The seconds that a program takes, and the most memory that it and its workers hold."""
    start, peak, workers = time.perf_counter(), 0, []
    with tempfile.TemporaryFile() as log:
        process = psutil.Popen(list(map(str, words)), stdout=log, stderr=log, **options)
        while process.poll() is None:
            with suppress(psutil.Error):
                # Forked workers share most of their pages, so those are counted in shares.
                workers = process.children()
                held = (
                    [p.memory_full_info().pss for p in (process, *workers)]
                    if workers
                    else [process.memory_info().rss]
                )
                peak = max(peak, sum(held))
            time.sleep(0.5 if workers else 0.03)
        log.seek(0)
        assert process.returncode == 0, log.read().decode()[-2000:]
    return {"seconds": time.perf_counter() - start, "peak MB": peak / 1e6}


@contextmanager
def command(*words, **options):
    """Runs ``hbest`` with a folder of its own, and gives its cost and that folder."""
    with tempfile.TemporaryDirectory() as folder:
        cost = measured([sys.executable, "-m", "hbest", *words, "--out", folder], **options)
        yield cost | {"fit.nc MB": Path(folder, "fit.nc").stat().st_size / 1e6}, Path(folder)


def show(title, table, digits=3):
    print(f"\n{title}\n{table.to_string(float_format=lambda x: f'{x:.{digits}f}')}", flush=True)


def run_parts(description, parts, **numbers):
    """Runs the ``parts`` that the command line asks for, with its other options."""
    parser, named = argparse.ArgumentParser(description=description), {p.__name__: p for p in parts}
    parser.add_argument("--only", nargs="+", choices=named, default=list(named))
    for name, default in numbers.items():
        parser.add_argument(f"--{name}", type=type(default), default=default)
    args = parser.parse_args()
    for name in args.only:
        named[name](args)


def machine():
    return f"{platform.machine()}, {os.cpu_count()} cores, {_core.INSTRUCTION_SET}"
