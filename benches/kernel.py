"""The likelihood kernel beside the CPU's ceiling and NumPy, and its share of a fit."""

import json
import shutil
import subprocess
import sys
import tempfile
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
FIT = """
import hbest, time
series = hbest.simulate.ma4(seed=1).series
end = time.time() + 8
while time.time() < end:
    hbest.sample(series, model="paper", draws=4500, chains=1, threads=1, warn=False)
"""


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


def profile():
    with tempfile.TemporaryDirectory() as folder:
        record = ["perf", "record", "-q", "-D", "2000", sys.executable, "-c", FIT]
        subprocess.run(record, cwd=folder, check=True)
        report = ["perf", "report", "--stdio", "--no-children", "--sort", "symbol"]
        lines = subprocess.run(
            report, cwd=folder, check=True, capture_output=True, text=True
        ).stdout
    print("\nWhere a one-thread fit of the paper's model spends its time. The `vectorize` rows are")
    print(
        "SIMD regions: step 1, the likelihood kernel and step 2's carrying, usually in that order."
    )
    print(
        *[line.rstrip()[:110] for line in lines.splitlines() if line.strip()[:1].isdigit()][:14],
        sep="\n",
    )


def main():
    table = criterion()
    table["ceiling"] = OPERATIONS * table.fma
    table.loc["numpy", "full_sum"] = numpy_pass()
    show(f"Nanoseconds an ordinate ({ORDINATES} ordinates, 15 cosines), and for one FMA", table)
    if shutil.which("perf"):
        profile()
    else:
        print("\nInstall perf to see the profile.")


if __name__ == "__main__":
    main()
