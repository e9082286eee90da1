"""The variational sampler beside the exact one, on every real cohort, and both beside Welch."""

from functools import partial

import cohorts
import hbest
import matplotlib.pyplot as plt
import numpy as np
import scalp
import sleep
from common import replicates, run_parts, show
from probe import timed
from scipy import signal

EXACT = {"sampler": "fast", "chains": 2, "draws": 1000, "thin": 3, "tune": 400, "seed": 2}
NEAR = {"sampler": "variational", "seed": 1}


def flat(make, size, rows=None, **options):
    cohort = make(size)[rows] if rows else make(size)
    return partial(cohort.fit, groups=cohort.sheet.label.values, **options)


def nested(make, size, **options):
    cohort = make(size)
    design = {"subjects": cohort.sheet.subject.values, "conditions": cohort.sheet.label.values}
    return partial(cohort.fit, **design, **options)


def channel(name):
    names, data = scalp.real()
    own = data[:, :, [names.index(name)]]
    return lambda seed, **run: scalp.study_of(own, [name], seed, threads=1, warn=False, **run)[name]


def stages(window):
    options = {"events": sleep.SLEEP / "stages", "labels": sleep.LABELS, "window": window}
    options |= {"subjects": dict(sleep.PEOPLE), "threads": 1, "warn": False}
    return partial(hbest.hrv.sample, sleep.BEATS, "s", **options)


CASES = {
    "aging, whole": partial(flat, cohorts.aging, None, individual_thin=10),
    "aging, 2 minutes of 100": partial(flat, cohorts.aging, 120, range(0, 1000, 10)),
    "fantasia, whole": partial(flat, cohorts.fantasia, None),
    "fantasia, 2 minutes": partial(flat, cohorts.fantasia, 120),
    "fantasia, 5 minutes of 6": partial(flat, cohorts.fantasia, 300, range(0, 40, 7)),
    "fantasia, in windows": partial(flat, cohorts.fantasia, 1800, window=300),
    "gait, whole": partial(flat, cohorts.gait, None),
    "gait, 64 strides": partial(flat, cohorts.gait, 64),
    "gudb, flat": partial(flat, cohorts.gudb, None),
    "gudb, nested": partial(nested, cohorts.gudb, None),
    "O1, whole, nested": partial(nested, cohorts.eeg, None, power_law=True),
    "O1, 10 s, nested": partial(nested, cohorts.eeg, 10, power_law=True),
    "O1, 10 s, flat": partial(flat, cohorts.eeg, 10),
    "O1, in windows": partial(nested, cohorts.eeg, 40, power_law=True, window=10),
    "Pz": partial(channel, "Pz"),
    "Fp1": partial(channel, "Fp1"),
    "sleep": partial(stages, None),
    "sleep, in windows": partial(stages, 300),
}


def laws(fit, level):
    found = fit.spectrum(level=level)
    return np.log(found.estimate.values), np.log(found.upper / found.lower).values / 3.92


def compared(at):
    name, make = list(CASES.items())[at]
    fit = make()
    exact, (near, seconds) = fit(**EXACT), timed(fit, **NEAR, draws=1000)
    is_named = any("variational" in str(warning) for warning in near.warnings)
    levels = ["condition" if exact.conditions else "population", "individual"]
    for level in levels + ["window"] * bool(exact.windows):
        (mean, sd), (own_mean, own_sd) = laws(exact, level), laws(near, level)
        errors, widths = ((own_mean - mean) / sd) ** 2, own_sd / sd
        yield {"cohort": name, "level": level, "error": np.sqrt(errors.mean())} | {
            "worst one's": np.sqrt(errors.mean(axis=1).max()),
            "width": widths.mean(),
            "width, RMS off": np.sqrt(np.mean((widths - 1) ** 2)),
            "seconds": seconds,
            "warned": is_named,
        }


def agreement(_):
    table = replicates(lambda at: list(compared(at)), len(CASES))
    show("In posterior SDs of the exact sampler", table.set_index(["cohort", "level"]), 2)


def picture(args):
    figure, panels = plt.subplots(2, 3, figsize=(13, 7), layout="constrained")
    for row, cohort in zip(panels, (cohorts.fantasia(300), cohorts.eeg(30)), strict=True):
        fits, fs = [cohort.fit(**run) for run in (EXACT, NEAR)], cohort.options["fs"]
        for ax, at in zip(row, (0, 13, 26), strict=True):
            for fit, colour in zip(fits, ("C0", "C1"), strict=True):
                own = fit.spectrum(level="individual").isel(series=at)
                ax.semilogy(own.frequency, own.estimate, colour, label=fit.settings["sampler"])
                ax.plot(own.frequency, np.transpose([own.lower, own.upper]), colour, lw=0.6)
            x = max(cohorts.stretches(cohort.series[at]), key=len)
            freqs, density = signal.welch(x, fs, nperseg=min(len(x), cohort.segment * fs // 2))
            inside = (freqs > fits[0].settings["fmin"]) & (freqs <= fits[0].settings["fmax"])
            ax.plot(freqs[inside], density[inside], "k.", ms=3, label="Welch")
            ax.set(xlabel="Hz", title=cohort.sheet.id[at])
    panels[0, 0].legend()
    figure.savefig(args.out)


if __name__ == "__main__":
    run_parts(__doc__, (agreement, picture), out="variational.png")
