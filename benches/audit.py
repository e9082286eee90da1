"""Every real cohort, small and large, short and whole, beside Welch's method with a t test."""

from functools import partial
from pathlib import Path

import cohorts
import hbest
import numpy as np
import pandas as pd
from cohorts import converged, is_clear
from common import SHORT_RUN, replicates, run_parts, show
from hbest.posterior.checks import distances
from matplotlib.figure import Figure
from scipy import signal

#: Each cohort, short and whole.
REAL = {
    "Fantasia": (partial(cohorts.fantasia, 120), cohorts.fantasia),
    "GUDB": (partial(cohorts.gudb, 60), cohorts.gudb),
    "gait": (partial(cohorts.gait, 64), cohorts.gait),
    "EEG": (partial(cohorts.eeg, 10), cohorts.eeg),
}
SIZES = (3, 6, 10, None)


def agreement(cohort, size, seed):
    """A fit at the defaults, with every label as a group, and how it stands to its members."""
    rng = np.random.default_rng(seed)
    labels = cohort.sheet.label
    own = cohort[
        np.concatenate(
            [rng.permutation(np.flatnonzero(labels == k))[:size] for k in labels.unique()]
        )
    ]
    fit = own.fit(groups=list(own.sheet.label), seed=seed)
    hann = fit.context.get("hann", [])
    sums = [
        cohorts.periodogram_powers(x, own.options["fs"], own.bands, at in hann)
        for at, x in enumerate(own.series)
    ]
    ours = np.log(fit.band_power(own.bands, warn=False).estimate.to_numpy()).reshape(
        len(fit.groups), -1
    )
    plain, welch = (
        pd.DataFrame(x).groupby(own.sheet.label).mean().loc[fit.groups].to_numpy()
        for x in (sums, own.welch())
    )
    row = {"rms": distances(fit).max(), "off band sums": np.abs(np.expm1(ours - plain)).max()}
    return (
        row
        | {
            "median off Welch": np.median(np.abs(np.expm1(ours - welch))),
            "unconverged": int(not converged(fit)),
        },
        own,
        fit,
    )


def draw(ax, title, cohort, fit):
    """The groups' spectra over the geometric mean of their members' Welch spectra."""
    hbest.plots.groups(fit, ax=ax)
    fs = cohort.options["fs"]
    for group, line in zip(fit.groups, list(ax.lines), strict=True):
        longest = [max(cohorts.stretches(x), key=len) for x in cohort.labelled(group).series]
        freqs, density = zip(
            *(
                signal.welch(x, fs, nperseg=min(round(cohort.segment * fs / 2), *map(len, longest)))
                for x in longest
            ),
            strict=True,
        )
        inside = (freqs[0] > fit.settings["fmin"]) & (freqs[0] < fit.settings["fmax"])
        ax.plot(
            freqs[0][inside],
            np.exp(np.log(density).mean(axis=0))[inside],
            ".",
            ms=3,
            color=line.get_color(),
        )
    ax.set_title(f"{title}; dots are Welch's", loc="left", fontsize="small")


def members(args):
    figure = Figure(figsize=(18, 12), layout="constrained")
    axes, rows = iter(figure.subplots(4, 4).ravel()), []
    for name, makers in REAL.items():
        for length, make in zip(("short", "whole"), makers, strict=True):
            cohort, cases = (
                make(),
                [(size, seed) for size in SIZES for seed in range(args.subsamples if size else 1)],
            )

            def one(at, cohort=cohort, cases=cases):
                row, own, fit = agreement(cohort, *cases[at])
                return [row | {"shown": (own, fit) if at in (0, len(cases) - 1) else None}]

            found = replicates(one, len(cases))
            for size, shown in zip(("3", "all"), found.pop("shown").dropna(), strict=True):
                draw(next(axes), f"{name}, {length}, {size} a group", *shown)
            rows.append(found.assign(cohort=name, length=length))
    table = pd.concat(rows).groupby(["cohort", "length"], sort=False)
    how = {"rms": "max", "off band sums": "max", "median off Welch": "median", "unconverged": "sum"}
    show(
        "Groups against their members: the worst of 3, 6, 10 and all people a group",
        table.agg(how).assign(fits=table.size()),
    )
    args.figure.parent.mkdir(exist_ok=True)
    figure.savefig(args.figure, dpi=80)


def band_verdicts(cohort, logs, size, seed):
    """Group band powers rest on the periodograms alone, so no more than a token run is needed."""
    rng, labels = np.random.default_rng(seed), cohort.sheet.label
    rows = np.concatenate(
        [rng.permutation(np.flatnonzero(labels == k))[:size] for k in cohort.pair]
    )
    fit = cohort[rows].fit(
        groups=list(labels[rows]), seed=seed, draws=1, tune=0, chains=1, n_basis=1
    )
    ours = is_clear(fit.compare(*cohort.pair, cohort.bands, warn=False))
    return [
        {
            "hbest": ours.mean(),
            "Welch": cohorts.t_test(logs[rows], np.arange(len(rows)) < size).mean(),
        }
    ]


def power(args):
    rows = {}
    for name, makers in REAL.items():
        for length, make in zip(("short", "whole"), makers, strict=True):
            cohort = make()
            logs = cohort.welch()
            found = {
                size: replicates(partial(band_verdicts, cohort, logs, size), args.splits).mean()
                for size in SIZES[:3]
            }
            rows[name, length] = pd.DataFrame(found).stack()
    table = pd.DataFrame(rows).T
    table[("gain", "")] = table["hbest"].mean(axis=1) - table["Welch"].mean(axis=1)
    show(f"Power on real contrasts, over bands, in {args.splits} subsamples of each size", table)
    print(f"Mean gain: {table['gain'].mean():.3f}")


def line_cohort(seed):
    """Five people with a sinusoid somewhere in LF, of 0.3 to 30 times the band's noise."""
    rng, n = np.random.default_rng([3, seed]), (300, 1200)[seed % 2]
    noise = 2 * 0.11
    # A line within one Fourier step of an edge lies on both sides of it.
    freqs, powers = (
        rng.uniform(0.04 + 1.5 / n, 0.15 - 1.5 / n, 5),
        noise * 10 ** rng.uniform(-0.5, 1.5, 5),
    )
    waves = np.sqrt(2 * powers)[:, None] * np.sin(
        2 * np.pi * (np.outer(freqs, np.arange(n)) + rng.random((5, 1)))
    )
    series = waves + rng.normal(size=(5, n))
    cases = [
        f"sinusoid {'over' if x > 3 * noise else 'under'} 3 × noise, {n // 60} min" for x in powers
    ]
    return errors(series, seed, {"LF": cohorts.HRV["LF"]}, powers + noise, cases)


def steep_cohort(seed):
    """Three people with a 1/f² spectrum, cut from a longer series so that its ends do not meet."""
    rng, hours = np.random.default_rng([4, seed]), (4, 8, 24)[seed % 3]
    n, bands = 3600 * hours, {name: hbest.bands.HRV[name] for name in ("VLF", "LF", "HF")}
    gain = 1 / np.maximum(np.fft.rfftfreq(4 * n), 1 / (4 * n)) / np.sqrt(2)
    series = np.fft.irfft(np.fft.rfft(rng.normal(size=(3, 4 * n))) * gain)[:, :n]
    return errors(
        series,
        seed,
        bands,
        np.tile([1 / low - 1 / high for low, high in bands.values()], 3),
        f"1/f², {hours} h",
    )


def errors(series, seed, bands, truth, case):
    fit = hbest.sample(series, seed=seed, threads=1, warn=False, **SHORT_RUN)
    welch = np.exp([cohorts.welch_powers(x, 1, 2048, bands) for x in series]).ravel()
    table = fit.band_power(bands, "individual", warn=False)
    covered = (table.lower <= truth) & (truth <= table.upper)
    found = {
        "case": case,
        "bias": np.log(table.estimate / truth),
        "error": np.abs(table.estimate / truth - 1),
    }
    return pd.DataFrame(
        found
        | {
            "Welch": np.abs(welch / truth - 1) < 0.1,
            "covered": covered,
            "width": table.upper / table.lower,
        }
    ).to_dict("records")


def hard_spectra(args):
    rows = pd.concat(
        [replicates(line_cohort, args.splits // 2), replicates(steep_cohort, args.splits // 5)]
    )
    how = {
        "bias": ("bias", "mean"),
        "median error": ("error", "median"),
        "within 10%": ("error", lambda x: (x < 0.1).mean()),
    }
    table = rows.groupby("case").agg(
        **how,
        Welch_within=("Welch", "mean"),
        covered=("covered", "mean"),
        upper_over_lower=("width", "median"),
    )
    show("Individual band power of lines and steep spectra", table)


def excerpt(minutes, at):
    """Squared errors in predicting 20 minutes of Fantasia from the minutes in their middle."""
    whole, middle, reach = cohorts.fantasia(), 4 * (600 + 1200 * at), 120 * minutes
    rows = [
        k
        for k, x in enumerate(whole.series)
        if len(x) > middle + 2400 and not np.isnan(x[middle - reach : middle + reach]).any()
    ]
    around, part = (
        cohorts.replace(
            whole[rows], series=[whole.series[k][middle - size : middle + size] for k in rows]
        )
        for size in (2400, reach)
    )
    table = part.fit(seed=at, **SHORT_RUN).band_power(part.bands, "individual", warn=False)
    truth, ours = around.welch(), np.log(table.estimate.to_numpy()).reshape(len(rows), -1)
    return [{"hbest": np.mean((ours - truth) ** 2), "Welch": np.mean((part.welch() - truth) ** 2)}]


def short_recordings(_):
    table = pd.DataFrame(
        {f"{k} min": replicates(partial(excerpt, k), 5).mean() for k in (1, 2, 5)}
    ).T
    show(
        "Squared error of log band power, against the surrounding 20 minutes",
        table.assign(ratio=table.hbest / table.Welch),
    )


if __name__ == "__main__":
    run_parts(
        __doc__,
        (members, power, hard_spectra, short_recordings),
        splits=200,
        subsamples=2,
        figure=Path("out/audit.png"),
    )
