"""The likelihood kernel beside the CPU's ceiling and NumPy."""

import json
import subprocess
import timeit
from pathlib import Path

import numpy as np
import pandas as pd
from common import show
from hbest.posterior.curves import basis

ROOT = Path(__file__).parents[1]
# As in rust/core/benches/kernel.rs.
ORDINATES, SIZE = 512, 16
# Vector operations an ordinate in the full sum: the recurrence, exp with its clamp, and the rest.
OPERATIONS = 2 * (SIZE - 2) + 19 + 7


def criterion():
    """Nanoseconds an element, by instruction set and kernel."""
    subprocess.run(
        ["cargo", "bench", "-q", "-p", "hbest-core", "--bench", "kernel"],
        cwd=ROOT,
        check=True,
        capture_output=True,
    )
    table = {}
    for path in (ROOT / "target" / "criterion").glob("*/*/new/benchmark.json"):
        about, estimates = (
            json.loads(p.read_text()) for p in (path, path.with_name("estimates.json"))
        )
        each = estimates["median"]["point_estimate"] / about["throughput"]["Elements"]
        table.setdefault(about["group_id"], {})[about["function_id"]] = each
    return pd.DataFrame(table).T


def numpy_pass():
    """The same sum for 15 series at once, which spares NumPy its overhead for each call."""
    rng = np.random.default_rng(0)
    psi = basis(np.linspace(0, np.pi, ORDINATES), SIZE).T.copy()
    theta, ordinates = rng.normal(0, 0.1, (15, SIZE)), rng.exponential(size=(15, ORDINATES))
    times = timeit.repeat(
        lambda: np.einsum("lj,lj->l", ordinates, np.exp(-theta @ psi)), number=200, repeat=9
    )
    return np.median(times) / 200 / ordinates.size * 1e9


def main():
    table = criterion()
    table["ceiling"] = OPERATIONS * table.fma
    table.loc["numpy", "full_sum"] = numpy_pass()
    show(f"Nanoseconds an ordinate ({ORDINATES} ordinates, 15 cosines), and for one FMA", table)


if __name__ == "__main__":
    main()
