"""The whole job on heartbeats, from files to report, beside a plain SciPy script and NeuroKit2."""

import compileall
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import hbest
import numpy as np
import pandas as pd
from common import DATA, command, machine, measured, run_parts, show

AGING = DATA / "aging"
BY_SEX_AND_AGE = ("--group", "sex", "--covariate", "age", "--skip-bad")
# Each peer is a whole program, given the folder and the sheet. It fills `powers` with each
# recording's LF and HF power, and is timed with its imports, as hbest is.
START = """
import csv, pathlib, sys
import numpy as np
from scipy import stats
with open(sys.argv[2]) as sheet:
    people = {row["id"]: row for row in csv.DictReader(sheet) if row["sex"] and row["age"]}
paths = [path for path in sorted(pathlib.Path(sys.argv[1]).glob("*.txt")) if path.stem in people]
powers = []
"""
SCIPY = """
from scipy import interpolate, signal
for path in paths:
    rr = np.loadtxt(path)
    times = np.cumsum(rr) / 1000
    even = interpolate.CubicSpline(times, rr)(np.arange(times[0], times[-1], 0.25))
    hz, density = signal.welch(even, 4, nperseg=min(1024, len(even)))
    bands = (0.04, 0.15), (0.15, 0.4)
    powers.append([density[(hz >= low) & (hz < high)].sum() * hz[1] for low, high in bands])
"""
NEUROKIT = """
import neurokit2 as nk
for path in paths:
    peaks = np.rint(np.append(0, np.cumsum(np.loadtxt(path)))).astype(int)
    _, peaks = nk.signal_fixpeaks(peaks, sampling_rate=1000, method="Kubios")
    found = nk.hrv_frequency(peaks, sampling_rate=1000, interpolation_rate=4, normalize=False)
    powers.append([found.HRV_LF[0], found.HRV_HF[0]])
"""
END = """
is_male = np.array([people[path.stem]["sex"] == "male" for path in paths])
ages = [float(people[path.stem]["age"]) for path in paths]
for logs in np.log(powers).T:
    print(stats.ttest_ind(logs[is_male], logs[~is_male]), stats.linregress(ages, logs))
"""


def job(files, sheet, *flags):
    with command("fit", files, "--rr", "ms", "--meta", sheet, "--seed", 1, *flags) as (cost, out):
        return cost | {
            "converged": "may not have converged" not in (out / "report.html").read_text("utf-8")
        }


def peer(code, files, sheet):
    return measured([sys.executable, "-c", START + code + END, files, sheet])


def in_turn(title, jobs, repeats):
    """The median of each job's runs, which take turns so that they meet the same machine. Times
    are also given over the last job's."""
    runs = [{"job": name, **run()} for _ in range(repeats) for name, run in jobs.items()]
    table = pd.DataFrame(runs).set_index("job").astype(float).groupby("job", sort=False).median()
    table.insert(1, f"over {table.index[-1]}", table.seconds / table.seconds.iloc[-1])
    show(f"{title}: median of {repeats} ({machine()})", table, 2)


@contextmanager
def written(series, columns):
    """Intervals in ms as files: their folder, and a subject sheet with these columns."""
    with tempfile.TemporaryDirectory() as folder:
        files, sheet = Path(folder, "rr"), Path(folder, "subjects.csv")
        files.mkdir()
        names = [f"s{at:05}" for at in range(len(series))]
        for name, x in zip(names, series, strict=True):
            (files / f"{name}.txt").write_text("\n".join(map(str, np.rint(x).astype(int).tolist())))
        pd.DataFrame({"id": names, **columns}).to_csv(sheet, index=False)
        yield files, sheet


def aging(args):
    paths = AGING / "rr_ms", AGING / "subjects.csv"
    jobs = {"hbest": lambda: job(*paths, *BY_SEX_AND_AGE), "SciPy": lambda: peer(SCIPY, *paths)}
    in_turn("Autonomic Aging, by sex and age", jobs, args.repeats)


def neurokit(args):
    people = pd.read_csv(AGING / "subjects.csv", dtype=str).dropna(subset=["sex", "age"])
    people = people[[(AGING / "rr_ms" / f"{name}.txt").exists() for name in people.id]]
    people = people.sample(args.subset, random_state=1)
    series = [np.loadtxt(AGING / "rr_ms" / f"{name}.txt") for name in people.id]
    with written(series, people[["sex", "age"]].to_dict("list")) as paths:
        jobs = {
            "hbest": lambda: job(*paths, *BY_SEX_AND_AGE),
            "SciPy": lambda: peer(SCIPY, *paths),
            "NeuroKit2": lambda: peer(NEUROKIT, *paths),
        }
        in_turn(f"{args.subset} of those people, drawn at random", jobs, min(args.repeats, 3))


def scale(args):
    """Simulated recordings of 1,000 beats, which is about as long as the real ones."""
    people = hbest.simulate.cohort(per_group=args.most // 2, n=1000, seed=1)
    series, groups = [900 + x for x in people.series], people.groups
    with (
        written(series, {"group": groups}) as many,
        written(series[::10], {"group": groups[::10]}) as few,
    ):
        jobs = {
            f"{len(series):,}": lambda: job(*many, "--group", "group"),
            f"{len(series[::10]):,}": lambda: job(*few, "--group", "group"),
        }
        in_turn("Simulated recordings, from files", jobs, 1)


def holter(_):
    people = hbest.simulate.cohort(per_group=10, n=86_400, seed=1)
    hours = np.arange(86_400) / 3600
    series = [
        1000 + x * np.exp(0.4 * np.sin(hours / 3.8 + at)) for at, x in enumerate(people.series)
    ]
    with written(series, {"group": people.groups}) as paths:
        cost = job(*paths, "--group", "group", "--window", 300)
    show("Twenty simulated 24-hour recordings, in 5-minute windows", pd.DataFrame([cost]), 1)


if __name__ == "__main__":
    # pip has compiled the peers. A checkout may not be, and would pay for that in every run.
    compileall.compile_dir(Path(hbest.__file__).parent, quiet=1)
    run_parts(__doc__, (aging, neurokit, scale, holter), repeats=5, subset=200, most=10_000)
