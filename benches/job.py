"""The whole job, from files to report, beside the first release and SciPy's Welch."""

import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from operator import itemgetter
from pathlib import Path

import hbest
import numpy as np
import pandas as pd
from common import FANTASIA, command, measured, run_parts, show
from probe import cohort

ROOT, RELEASE = Path(__file__).parents[1], "b2c0997"
WELCH = """
import pathlib, sys
import numpy as np
from scipy import interpolate, signal
for path in pathlib.Path(sys.argv[1]).glob("*.txt"):
    rr = np.loadtxt(path)
    times = np.cumsum(rr) / 1000
    even = interpolate.CubicSpline(times, rr)(np.arange(times[0], times[-1], 0.25))
    signal.welch(even, 4, nperseg=min(1024, len(even)))
"""
HUGE = """
import hbest, probe
run = {"draws": "auto", "tune": 200, "chains": 2, "keep_individual": False}
fit = hbest.sample(**probe.cohort(10_000), **run, seed=1)
assert not any(isinstance(w, hbest.ConvergenceWarning) for w in fit.warnings)
"""


def release():
    """An environment in which ``hbest`` is the first release. Its build is kept for later runs."""
    built = ROOT / "target" / RELEASE
    if not built.exists():
        source = f"git+{ROOT.as_uri()}@{RELEASE}"
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
        subprocess.run([*pip, "--target", built, source], check=True)
    return os.environ | {"PYTHONPATH": str(built)}


@contextmanager
def written(series, groups):
    """Simulated series as files of RR intervals: their folder, and the subject sheet."""
    with tempfile.TemporaryDirectory() as folder:
        files, sheet = Path(folder, "rr"), Path(folder, "subjects.csv")
        files.mkdir()
        names = [f"s{at:05}" for at in range(len(series))]
        for name, x in zip(names, series, strict=True):
            (files / f"{name}.txt").write_text("\n".join(map(str, np.rint(1000 + x).astype(int))))
        pd.DataFrame({"id": names, "group": groups}).to_csv(sheet, index=False)
        yield files, sheet


def job(files, sheet, *flags, **options):
    words = ["--rr", "ms", "--meta", sheet, "--group", "group", "--seed", 1, *flags]
    inputs = sorted(path.name for path in files.glob("*.txt"))
    with command("fit", *inputs, *words, cwd=files, **options) as (cost, folder):
        said = hbest.load(folder / "fit.nc").warnings
    return cost | {"converged": not any(isinstance(w, hbest.ConvergenceWarning) for w in said)}


def beside_others(title, files, sheet):
    rows = {RELEASE: job(files, sheet, env=release()), "now": job(files, sheet)}
    rows["now, one thread"] = job(files, sheet, "--threads", 1)
    # What the machine's two cores give to work that shares nothing.
    with ThreadPoolExecutor(2) as pool:
        both = [pool.submit(job, files, sheet, "--threads", 1) for _ in range(2)]
    rows["now, one thread, two at once"] = max(
        (x.result() for x in both), key=itemgetter("seconds")
    )
    rows["Welch"] = measured([sys.executable, "-c", WELCH, files])
    table = pd.DataFrame(rows).T
    table["times as fast"] = table.seconds[RELEASE] / table.seconds
    show(title, table.assign(over_Welch=table.seconds / table.seconds["Welch"]), 2)


def fantasia(_):
    beside_others("Fantasia", FANTASIA / "rr_ms", FANTASIA / "subjects.csv")


def large(_):
    people = cohort(1151)
    with written(people["series"], people["groups"]) as paths:
        beside_others("1,151 simulated recordings", *paths)


def sampler(_):
    probe = [sys.executable, Path(__file__).with_name("probe.py")]
    runs = {RELEASE: release(), "now": os.environ}
    table = pd.DataFrame(
        {k: json.loads(subprocess.check_output(probe, env=env)) for k, env in runs.items()}
    )
    show("At equal settings", table.assign(ratio=table.now / table[RELEASE]), 2)


def huge(_):
    cost = measured([sys.executable, "-c", HUGE], cwd=Path(__file__).parent)
    show("10,000 simulated series, sampled to convergence", pd.DataFrame([cost]), 1)


def holter(_):
    people = hbest.simulate.cohort(per_group=10, n=86_400, seed=1)
    hours = np.arange(86_400) / 3600
    series = [x * np.exp(0.4 * np.sin(hours / 3.8 + at)) for at, x in enumerate(people.series)]
    with written(series, people.groups) as paths:
        cost = job(*paths, "--window", 300)
    show("Twenty simulated 24-hour recordings, in 5-minute windows", pd.DataFrame([cost]), 1)


if __name__ == "__main__":
    run_parts(__doc__, (fantasia, large, sampler, huge, holter))
