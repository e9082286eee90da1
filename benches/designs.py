"""The same people in several conditions and over time, beside Welch and a paired t test."""

import time
from dataclasses import replace
from functools import partial

import cohorts
import hbest
import numpy as np
import pandas as pd
from cohorts import HRV, converged, is_clear, leaves_out
from common import NO_RUN, SHORT_RUN, bulk_ess, log_spectra, replicates, run_parts, show
from hbest.posterior.curves import basis
from scipy import signal, stats

PAIRED = {"GUDB": cohorts.gudb, "EEG, 60 s": partial(cohorts.eeg, 60)}


def pairs(cohort):
    """The rows of each person's two recordings: (person, condition)."""
    rows = cohort.sheet.reset_index().pivot(index="subject", columns="label", values="index")
    return rows[list(cohort.pair)].dropna().to_numpy(int)


def paired(cohort, logs, size, seed):
    rows = np.random.default_rng(seed).permutation(pairs(cohort))[:size]
    design = {"subjects": np.repeat(np.arange(len(rows)), 2), "conditions": ["a", "b"] * len(rows)}
    fit = cohort[rows.ravel()].fit(seed=seed, **design, **NO_RUN)
    ours = is_clear(fit.compare("a", "b", cohort.bands, warn=False))
    return [{"bands": ours.mean(), "Welch": (stats.ttest_rel(*logs[rows.T]).pvalue < 0.05).mean()}]


def conditions(args):
    power = {}
    for name, make in PAIRED.items():
        cohort = make()
        logs = cohort.welch()
        for size, count in ((10, args.count), (len(pairs(cohort)), 1)):
            power[name, size] = replicates(partial(paired, cohort, logs, size), count).mean()
    show("Power of single bands", pd.DataFrame(power).T)


def responders(seed):
    """Two groups of 12 in two conditions, with 2 to 6 trials and a fifth of the cells missing.

    People, their responses and their trials all vary in level and shape.
    """
    rng, size = np.random.default_rng([5, seed]), 6
    scale = np.r_[1, 0.5 / np.arange(1, size)]
    cells = np.array([[0.0, 0.6, 0.2, 0, 0, 0]] * 4).reshape(2, 2, size)
    cells[1, :, 0] += 0.3
    cells[:, 1, 1] -= 0.2
    cells[1, 1, 2] += 0.25
    rows = []
    for person in range(24):
        own, lost = rng.normal(0, 0.6 * scale), rng.choice(3, p=(0.2, 0.2, 0.6))
        for condition in (c for c in (0, 1) if c != lost):
            mean = cells[person // 12, condition] + own + rng.normal(0, 0.3 * scale)
            rows += [
                (person, condition, rng.normal(mean, 0.15 * scale))
                for _ in range(rng.integers(2, 7))
            ]
    people, labels, thetas = map(np.array, zip(*rows, strict=True))
    curves = [lambda w, theta=theta: basis(w, size) @ theta for theta in thetas]
    design = {
        "subjects": people,
        "groups": np.array(list("ab"))[people // 12],
        "conditions": np.array(list("xy"))[labels],
    }
    # A cell's true band power is the geometric mean over many further people.
    further = np.random.default_rng(0).normal(
        0, np.sqrt(0.6**2 + 0.3**2 + 0.15**2) * scale, (4000, 1, 1, size)
    )
    psis = [basis(2 * np.pi * np.linspace(*band, 30), size) for band in HRV.values()]
    logs = np.stack(
        [np.log(np.exp((cells + further) @ psi.T).mean(axis=-1)).mean(axis=0) for psi in psis],
        axis=-1,
    )
    return hbest.simulate.gaussian(curves, 128, seed=seed).series, design, cells, logs


def covered(seed):
    series, design, cells, logs = responders(seed)
    fit = hbest.sample(series, **design, seed=seed, threads=1, warn=False, **SHORT_RUN)
    cross, row = (("b", "a"), ("y", "x")), {}
    for name, weights, table, curve in (
        (
            "group",
            [[-0.5, -0.5], [0.5, 0.5]],
            fit.compare("b", "a", HRV, warn=False),
            fit.difference("b", "a"),
        ),
        (
            "condition",
            [[-0.5, 0.5]] * 2,
            fit.compare("y", "x", HRV, warn=False),
            fit.difference("y", "x"),
        ),
        (
            "interaction",
            [[1, -1], [-1, 1]],
            fit.interaction(*cross, HRV, warn=False),
            fit.interaction_curve(*cross),
        ),
    ):
        ratio, theta = np.exp(np.tensordot(weights, logs)), np.tensordot(weights, cells)
        row[name, "bands"] = ((table.lower <= ratio) & (ratio <= table.upper)).mean()
        row[name, "curve"] = not leaves_out(
            curve, basis(2 * np.pi * curve.frequency.values, len(theta)) @ theta
        )
    return [row]


def unbalanced(args):
    show(
        f"Coverage in {args.count} simulated unbalanced studies",
        replicates(covered, args.count).mean().to_frame("covered"),
    )


def four_each():
    """Four stretches of five minutes from each Fantasia recording, 20 minutes apart."""
    whole = cohorts.fantasia()
    series = [x[4800 * k :][:1200] for x in whole.series for k in range(4)]
    return replace(whole, series=series), np.repeat(np.arange(len(whole.series)), 4)


def alternate(cohort, seconds, count):
    """Each recording's odd and even windows, as two series."""
    size, fs = seconds * cohort.options["fs"], cohort.options["fs"]
    blocks = [x[: count * size].reshape(count, size) for x in cohort.series]
    halves = [own[side::2] for own in blocks if not np.isnan(own).any() for side in (0, 1)]
    fit = replace(cohort, series=halves).fit(
        window=seconds, subjects=np.arange(len(halves)) // 2, seed=1, threads=None
    )
    table = fit.band_power(cohort.bands, "individual", warn=False)
    centre, reach = (
        np.log(x.to_numpy()).reshape(-1, 2, len(cohort.bands))
        for x in (table.estimate, table.upper / table.estimate)
    )
    logs = np.array(
        [[cohorts.welch_powers(x, fs, cohort.segment, cohort.bands) for x in own] for own in halves]
    )
    plain = stats.t.ppf(0.975, count // 2 - 1) * stats.sem(logs, axis=1)
    agree = np.abs(centre[:, 0] - centre[:, 1]) < np.hypot(reach[:, 0], reach[:, 1])
    return {
        "agree": agree.mean(),
        "width over t's": np.median(reach.reshape(plain.shape) / plain),
        "converged": converged(fit),
    }


def changing(seed):
    """Three recordings of 30 windows, in which the level and a peak's height and place drift."""
    rng, size = np.random.default_rng([6, seed]), 240
    phases, times = rng.uniform(0, 2 * np.pi, (3, 1, 3)), np.linspace(0, 2 * np.pi, 30)[:, None]
    curves = [
        lambda w, a=a, b=b, c=c: (
            0.5 * a + np.cos(w) + (1.5 + b) * np.exp(-(((w - 1.6 - 0.3 * c) / 0.35) ** 2))
        )
        for a, b, c in np.sin(times * (1, 2, 1) + phases).reshape(-1, 3)
    ]
    truth = hbest.simulate.gaussian(curves, size, seed=seed)
    series = np.reshape(truth.series, (3, -1))
    fit = hbest.sample(series, window=size, seed=seed, threads=1, warn=False)
    freqs, _, density = signal.spectrogram(series, nperseg=size, noverlap=0)
    true, ours = np.log(truth.spectrum(freqs[1:-1])), np.log(fit.spectrum(freqs[1:-1], "window"))
    # The log of an exponential ordinate is low by Euler's constant, which SciPy is forgiven.
    theirs = np.log(density[:, 1:-1]).swapaxes(1, 2).reshape(true.shape) + np.euler_gamma
    row = {
        "hbest": np.mean((ours.estimate.values - true) ** 2),
        "SciPy": np.mean((theirs - true) ** 2),
    }
    return [
        row
        | {
            "covered": ((ours.lower <= true) & (true <= ours.upper)).values.mean(),
            "converged": converged(fit),
        }
    ]


def windows(args):
    found = {
        "Fantasia, 20 windows of 1 min": alternate(cohorts.fantasia(), 60, 20),
        "EEG at rest, 14 windows of 4 s": alternate(cohorts.eeg(60).labelled("rest"), 4, 14),
    }
    show("Band powers from alternate windows of one recording", pd.DataFrame(found).T)
    show(
        "A simulated changing spectrum: squared error in logs",
        replicates(changing, args.count // 20).mean().to_frame("mean"),
    )


def speed(_):
    cases = {"Fantasia, four each": (four_each()[0], {"subjects": four_each()[1]})}
    for name, make in PAIRED.items():
        cases[name] = (
            make(),
            {"subjects": list(make().sheet.subject), "conditions": list(make().sheet.label)},
        )
    cases["GUDB, 10 people"] = (
        cohorts.gudb()[pairs(cohorts.gudb())[:10].ravel()],
        {"subjects": np.arange(20) // 2, "conditions": ["a", "b"] * 10},
    )
    series, design, *_ = responders(0)
    cases["simulated, unbalanced"] = (
        cohorts.Cohort(series, pd.DataFrame(), HRV, {"fs": 1}, 128),
        design,
    )
    rows = {}
    for name, (cohort, design) in cases.items():
        rates = []
        for own in ({"groups": design.get("conditions")}, design):
            start = time.process_time()
            fit = cohort.fit(seed=1, threads=None, **own)
            seconds = time.process_time() - start
            rates.append(
                bulk_ess(
                    log_spectra(fit.array("cell" if fit.conditions else "population"), 12)
                ).mean()
                / seconds
            )
        rhat, ess = fit.array("convergence")
        rows[name] = {
            "ESS a second over flat": rates[1] / rates[0],
            "R-hat": rhat,
            "least ESS": ess,
            "converged": converged(fit),
        }
    show("Nested fits at the defaults, by processor time", pd.DataFrame(rows).T)


if __name__ == "__main__":
    run_parts(__doc__, (speed, windows, conditions, unbalanced), count=200)
