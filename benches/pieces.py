"""Conditions that come in short pieces of unlike length, beside Welch's method."""

from functools import cache

import hbest
import numpy as np
import pandas as pd
from cohorts import stretches
from common import DATA, FANTASIA, NO_RUN, replicates, run_parts, show
from scipy import signal, stats

FS, PEOPLE = 125, 24
EEG = {"alpha": (8, 13), "beta": (13, 30), "gamma": (30, 45)}
HRV = {"LF": (0.04, 0.15), "HF": (0.15, 0.4)}
# The seconds that a trial of each condition may last, and the first's hum in µV.
TRIALS = {
    "1 s against 1 s": ([1], [1], 0),
    "0.5 s against 0.7 s": ([0.5], [0.7], 0),
    "1 s against 5 s": ([1], [5], 0),
    "mostly 0.7 s against 6 s": ([0.7, 0.7, 0.7, 6], [6], 0),
    "0.5 to 3 s against 2 to 3 s": (np.linspace(0.5, 3), np.linspace(2, 3), 0),
    "1 s, with simulated hum in one": ([1], [1], 10),
}


@cache
def resting():
    files = sorted((DATA / "eegmat" / "o1").glob("*_rest.edf"))
    series = (next(iter(hbest.read_series(path).values())) for path in files)
    return [signal.resample_poly(x, 1, 4)[: 170 * FS] for x in series if len(x) > 175 * 500]


@cache
def beats():
    return [np.loadtxt(path) for path in sorted((FANTASIA / "rr_ms").iterdir())]


def welch(pieces, fs, length, bands):
    """Log band powers, from half-overlapping Hann windows of one length."""
    rows = [x[at - length : at] for x in pieces for at in range(length, len(x) + 1, length // 2)]
    freqs, found = signal.periodogram(np.array(rows), fs, "hann", 4 * length, "linear")
    mean = found.mean(axis=0)
    return np.log([mean[(freqs >= low) & (freqs < high)].sum() for low, high in bands.values()])


def outcome(name, fit, pairs, length, bands):
    fs = fit.settings["fs"]
    change = [np.subtract(*(welch(own, fs, length, bands) for own in pair)) for pair in pairs]
    p_values = stats.ttest_1samp(change, 0).pvalue
    return {
        "design": name,
        "test": fit.test(bands=bands, warn=False).p_value[0] <= 0.05,
        "regions": float(fit.regions("a", "b", warn=False).p_value.min()) <= 0.05,
        "Welch": p_values.min() * len(bands) <= 0.05,
        **dict(zip(bands, fit.compare("a", "b", bands, warn=False).ratio, strict=True)),
    }


def trials(name, seed, gain):
    """Resting EEG, with trials labelled at random. The first condition's power is ``gain`` times
    what it was."""
    rng, (*lengths, hum) = np.random.default_rng(seed), TRIALS[name]
    slot, recordings, rows, pairs = round(FS * (max(map(max, lengths)) + 0.2)), {}, [], []
    for person in rng.permutation(len(resting()))[:PEOPLE]:
        x = recordings[f"p{person}"] = resting()[person].copy()
        starts = np.array_split(slot * rng.permutation(len(x) // slot), 2)
        for at in starts[0]:
            wave = np.sin(2 * np.pi * (50 * np.arange(slot) / FS + rng.random()))
            x[at : at + slot] = gain**0.5 * x[at : at + slot] + hum * wave
        pairs.append([[], []])
        for label, own, seconds, pieces in zip("ab", starts, lengths, pairs[-1], strict=True):
            for at, size in zip(own, np.rint(FS * rng.choice(seconds, len(own))), strict=True):
                rows.append((f"p{person}", at / FS, size / FS, label))
                pieces.append(x[at : at + int(size)])
    events = pd.DataFrame(rows, columns=["id", "onset", "duration", "label"])
    options = {"fs": FS, "fmin": 1, "fmax": 45, "detrend": True, "power_law": True, "seed": seed}
    fit = hbest.sample(recordings, events=events, warn=False, **options, **NO_RUN)
    return outcome(name, fit, pairs, round(FS * min(map(min, lengths))), EEG)


def bursts(seed, gain):
    """Five-minute blocks of heartbeats, labelled at random. In one condition they come in bursts
    of 10 to 30 s, of which one in 16 runs to the block's end."""
    rng, recordings = np.random.default_rng(seed), []
    for at in rng.permutation(len(beats()))[:PEOPLE]:
        intervals = beats()[at]
        times = np.cumsum(intervals) / 1000
        blocks = np.split(300 * rng.permutation(20), 2)
        for is_first, starts in zip((True, False), blocks, strict=True):
            kept = np.zeros(len(times), dtype=bool)
            for block in starts:
                start = block
                while start < block + 280:
                    length = rng.uniform(10, 30) if is_first and rng.random() > 1 / 16 else 300
                    kept |= (times >= start) & (times < min(start + length, block + 292))
                    start += length + rng.uniform(6, 15)
            beat = hbest.hrv.Beats.from_intervals(intervals[kept], times=times[kept])
            recordings.append(hbest.hrv.prepare(beat).values * (gain**0.5 if is_first else 1))
    design = {"subjects": np.arange(2 * PEOPLE) // 2, "conditions": ["a", "b"] * PEOPLE}
    fit = hbest.sample(recordings, fs=4, fmax=0.5, seed=seed, warn=False, **design, **NO_RUN)
    pieces = list(map(stretches, recordings))
    return outcome(
        "heartbeats in bursts", fit, zip(pieces[::2], pieces[1::2], strict=True), 100, HRV
    )


def studies(title, count, gain):
    def one(seed):
        return [*(trials(name, seed, gain) for name in TRIALS), bursts(seed, gain)]

    rows = replicates(one, count).groupby("design", sort=False)
    found = 100 * rows[["test", "regions", "Welch"]].mean()
    show(title, pd.concat([found, rows[[*EEG, *HRV]].mean()], axis=1))


def alarms(args):
    studies("% of studies with a finding where none is true, and mean ratios", args.count, 1)


def power(args):
    studies("% that find a simulated rise of 5%, and mean ratios", args.count // 2, 1.05)


if __name__ == "__main__":
    run_parts(__doc__, [alarms, power], count=200)
