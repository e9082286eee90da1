"""What the benchmarks share: mixing figures, tables, and running replicates."""

import os
import platform
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from hbest import _core
from hbest.posterior.curves import basis

# The real recordings are not part of the project; docs/benchmarks.md says where they come from.
DATA = Path(os.environ.get("HBEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
FANTASIA = DATA / "fantasia"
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
    """A DataFrame of the rows that ``function(index)`` returns, with a thread for each core."""
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return pd.DataFrame([row for rows in pool.map(function, range(count)) for row in rows])


def show(title, table, digits=3):
    print(f"\n{title}\n{table.to_string(float_format=lambda x: f'{x:.{digits}f}')}", flush=True)


def machine():
    return f"{platform.machine()}, {os.cpu_count()} cores, {_core.INSTRUCTION_SET}"
