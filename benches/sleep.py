"""REM against the other stages of sleep, beside Welch's method with a paired t test.

Each row averages over other pieces of the night. Welch's side shares only the artefact rule.
Its taper discounts the ends of a piece, so one periodogram of each whole piece is shown too.
"""

import sys
from pathlib import Path

import hbest
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import DATA, show
from scipy import interpolate, signal, stats

SLEEP, FS = DATA / "sleep", 4
PEOPLE = pd.read_csv(SLEEP / "recordings.csv").set_index("id").subject
LABELS = {"REM": ["REM"], "NREM": ["S1", "S2", "S3", "S4"]}
STATE = {stage: state for state, stages in LABELS.items() for stage in stages}
BEATS = {name: np.loadtxt(SLEEP / "beats" / f"{name}.txt") for name in PEOPLE.index}
HZ = np.fft.rfftfreq(2048, 1 / FS)
RUN = {"draws": "auto", "tune": 200, "seed": 1, "warn": False}


def bouts(is_merged):
    """Each unbroken run of one state, or of one stage."""
    for name in BEATS:
        rows = pd.read_csv(SLEEP / "stages" / f"{name}_events.tsv", sep="\t")
        key = rows.trial_type.replace(STATE) if is_merged else rows.trial_type
        for _, own in rows.groupby(((key != key.shift()) | (rows.onset.diff() > 30)).cumsum()):
            if state := STATE.get(own.trial_type.iloc[0]):
                yield name, state, own.onset.iloc[0], min(own.onset.iloc[-1] + 30, BEATS[name][-1])


def windows(seconds):
    for name, state, start, stop in bouts(True):
        for at in np.arange(start, stop - seconds / 2 + 1, seconds):
            yield name, state, at, min(at + seconds, stop)


def spline(times):
    intervals = 1000 * np.diff(times)
    kept = hbest.hrv.find_artefacts(intervals) == ""
    return interpolate.CubicSpline(times[1:][kept], intervals[kept], extrapolate=False)


SPLINES = {name: spline(times) for name, times in BEATS.items()}


def welch(pieces, is_pooled, is_whole):
    """Each person's log REM over NREM, for LF, HF and then each frequency."""
    rows, index = [], []
    for name, state, start, stop in pieces:
        x = SPLINES[name](np.arange(start, stop, 1 / FS))
        x = x[~np.isnan(x)]
        if len(x) >= 25 * FS:
            size, taper = (len(x), ("tukey", 0.1)) if is_whole else (min(512, len(x)), "hann")
            fine = -(-size // 2048)
            density = signal.welch(x, FS, taper, size, nfft=2048 * fine, detrend="linear")[1]
            density = np.append(density[:-1].reshape(-1, fine).mean(axis=1), density[-1])
            sums = [
                density[(low <= HZ) & (high > HZ)].sum()
                for low, high in [(0.04, 0.15), (0.15, 0.4)]
            ]
            rows.append([*sums, *density])
            index.append((PEOPLE[name], name, state, len(x)))
    table = pd.DataFrame(rows, pd.MultiIndex.from_tuples(index))
    if is_pooled:
        sizes = pd.Series(table.index.get_level_values(3), table.index)
        table = table.mul(sizes, axis=0).groupby(level=[0, 1, 2]).sum()
        table = table.div(sizes.groupby(level=[0, 1, 2]).sum(), axis=0)
    logs = np.log(table).groupby(level=[0, 1, 2]).mean().groupby(level=[2, 0]).mean()
    return (logs.loc["REM"] - logs.loc["NREM"]).dropna().to_numpy()


def by_events(window):
    options = {"events": SLEEP / "stages", "labels": LABELS, "window": window}
    return hbest.hrv.sample(BEATS, "s", subjects=dict(PEOPLE), **options, **RUN)


def by_hand(pieces):
    cut = [BEATS[x][(BEATS[x] >= start) & (BEATS[x] <= stop)] for x, _, start, stop in pieces]
    design = {"subjects": [PEOPLE[x[0]] for x in pieces], "conditions": [x[1] for x in pieces]}
    return hbest.hrv.sample(cut, "s", **design, **RUN)


def main(path):
    long = [bout for bout in bouts(False) if bout[3] - bout[2] >= 240]
    cases = {
        "all time pooled": (by_events(None), list(bouts(True)), True),
        "3-minute windows": (by_events(180), list(windows(180)), False),
        "5-minute windows": (by_events(300), list(windows(300)), False),
        "bouts of one stage, from 4 minutes": (by_hand(long), long, False),
    }
    figure, axes = plt.subplots(2, 2, figsize=(11, 7), layout="constrained")
    rows, shown = {}, (HZ > 0.01) & (HZ <= 0.5)
    for ax, (name, (fit, *pieces)) in zip(axes.flat, cases.items(), strict=True):
        ours = fit.compare("REM", "NREM", "hrv", warn=False).set_index("band")
        logs, whole = welch(*pieces, False), welch(*pieces, True)
        for band, weights in (("LF/HF", [1, -1]), ("HF", [0, 1])):
            own = logs[:, :2] @ weights
            plain = [own.mean(), *stats.ttest_1samp(own, 0).confidence_interval()]
            plain = np.exp([*plain, np.mean(whole[:, :2] @ weights)])
            rows[name, band] = [*ours.loc[band, ["ratio", "lower", "upper"]], *plain]
        hbest.plots.contrast(fit, "REM", "NREM", ax=ax).set_title(name, loc="left")
        ax.plot(HZ[shown], np.exp(logs[:, 2:].mean(axis=0))[shown], "k", lw=0.8, label="Welch")
        ax.legend()
    columns = ["hbest", "lower", "upper", "Welch", "lower", "upper", "periodogram"]
    show("REM over NREM", pd.DataFrame(rows, columns).T.astype(float), 2)
    figure.savefig(path)


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "sleep.png"))
