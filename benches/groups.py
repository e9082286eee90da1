"""Can a comparison of groups be trusted? Random splits of real cohorts, and known effects."""

import argparse
from functools import partial

import hbest
import numpy as np
import pandas as pd
from common import DATA, FANTASIA, mixing, replicates, show
from hbest import simulate

HRV = {"LF": (0.04, 0.15), "HF": (0.15, 0.4)}
# In cycles a stride, and fixed before any result was seen.
GAIT = {"slow": (0.02, 0.15), "fast": (0.15, 0.45)}
GAIN = 2.0


def fantasia(standardise=False):
    """The first 5 to 25 minutes of each recording, cleaned and resampled at 1 Hz."""
    beats = hbest.read_beats(sorted((FANTASIA / "rr_ms").iterdir()), "ms")
    durations = np.random.default_rng(0).uniform(300, 1500, len(beats))
    series = {}
    for (name, one), duration in zip(beats.items(), durations, strict=True):
        x = hbest.hrv.prepare(one, fs=1, duration=duration).values
        series[name] = (x - np.nanmean(x)) / np.nanstd(x) if standardise else x
    return series


def gait():
    """Left stride intervals as recorded, outliers and all."""
    return [np.loadtxt(path)[:, 1] for path in sorted((DATA / "gait" / "strides").iterdir())]


def null_split(series, bands, model, index):
    groups = np.random.default_rng(index).permutation(len(series)) % 2
    fit = hbest.sample(series, groups=groups, model=model, seed=index, threads=1, warn=False)
    table = fit.compare(0, 1, bands, warn=False).set_index("band")
    return [((table.lower > 1) | (table.upper < 1)).to_dict() | mixing(fit)]


def known_effect(index):
    """The truth is the geometric mean over the simulated population, of 2,000 further people."""
    cohort = simulate.cohort({"a": GAIN, "b": 1.0}, seed=index)
    fit = hbest.sample(cohort.series, groups=cohort.groups, seed=index, threads=1, warn=False)
    table = fit.compare("a", "b", HRV, warn=False).set_index("band")
    curve = fit.difference("a", "b")
    true = simulate.cohort_effect(GAIN, 2 * np.pi * curve.frequency.values)
    row = {band: table.lower[band] <= ratio <= table.upper[band] for band, ratio in RATIOS.items()}
    row["curve"] = bool(
        ((curve.simultaneous_lower <= true) & (true <= curve.simultaneous_upper)).all()
    )
    return [row | mixing(fit)]


def true_ratios():
    people = simulate.cohort({"b": 1.0}, per_group=2000, n=16, seed=10**6)
    ratios = {}
    for band, edges in HRV.items():
        angles = 2 * np.pi * np.linspace(*edges, 400)
        base = np.exp(people.log_spectrum(angles).mean(axis=0))
        ratios[band] = (base * np.exp(simulate.cohort_effect(GAIN, angles))).sum() / base.sum()
    return ratios


RATIOS = true_ratios()


def report(title, rows):
    figures = rows.drop(columns=["rhat", "ess"]).mean().to_dict()
    figures |= {"worst rhat": rows.rhat.max(), "rhat >= 1.01": (rows.rhat >= 1.01).mean()}
    show(title, pd.DataFrame([figures | {"least ess": rows.ess.min(), "fits": len(rows)}]), 4)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--splits", type=int, default=200)
    parser.add_argument("--model", default="adaptive")
    args = parser.parse_args()
    in_ms = fantasia()
    cases = {"Fantasia, ms": (in_ms, HRV), "Fantasia, standardised": (fantasia(True), HRV)}
    for title, (series, bands) in (cases | {"Gait": (gait(), GAIT)}).items():
        rows = replicates(partial(null_split, series, bands, args.model), args.splits)
        report(f"{title}: share of random splits whose 95% interval excludes 1", rows)
    if args.model == "adaptive":
        ages = {name: {"y": "young", "o": "old"}[name[2]] for name in in_ms}
        fit = hbest.sample(in_ms, groups=ages, seed=0, warn=False)
        show(
            f"Fantasia, young over old {mixing(fit)}", fit.compare("young", "old", HRV, warn=False)
        )
        report("Simulated effect: coverage of 95% intervals", replicates(known_effect, args.splits))


if __name__ == "__main__":
    main()
