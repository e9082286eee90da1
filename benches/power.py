"""What test(), regions() and plan() find, beside Welch's band tests and MNE's cluster test."""

import time
import warnings
from dataclasses import replace
from functools import cache, partial
from itertools import combinations

import cohorts
import hbest
import numpy as np
import pandas as pd
import scalp
from common import NO_RUN, replicates, run_parts, show
from scipy import stats

SIZES = (6, 8, 10, 12, 16, 24, 40)
warnings.simplefilter("ignore", hbest.HbestWarning)


def split(cohort, first, second):
    """The cohort, with those in two selections labelled a and b."""
    labels = np.select([first, second], ["a", "b"], "")
    return replace(cohort, sheet=cohort.sheet.assign(label=labels), pair=("a", "b"))


def one_channel(name):
    names, data = scalp.real()
    sheet = pd.DataFrame(
        {"subject": np.arange(2 * len(data)) // 2, "label": ["a", "b"] * len(data)}
    )
    series = list(data[:, :, names.index(name)].reshape(len(sheet), -1))
    options = {"fs": scalp.FS, "fmin": 1, "fmax": 45}
    return cohorts.Cohort(series, sheet, cohorts.EEG, options, 4, ("a", "b"))


@cache
def contrasts():
    """Every pair of labels that the data offers, and the bands that a fit of it is made for."""
    aging, gudb, gait = cohorts.aging(), cohorts.gudb(), cohorts.gait()
    age, bmi = aging.sheet.age, aging.sheet.bmi
    found = {"aging: sex": aging, "aging, 2 minutes: sex": cohorts.aging(120)}
    for young, old in ((20, 30), (20, 40), (30, 50), (40, 60)):
        found[f"aging: {young}s, {old}s"] = split(
            aging, *(age // 10 * 10 == x for x in (young, old))
        )
    found["aging: BMI over 27, under 22"] = split(aging, bmi > 27, bmi < 22)
    found |= {f"fantasia, {n} minutes: age": cohorts.fantasia(60 * n) for n in (2, 10)}
    for name, cohort in (("gudb", gudb), ("gait", gait)):
        for pair in combinations(sorted(set(cohort.sheet.label)), 2):
            found[f"{name}: {', '.join(pair)}"] = replace(cohort, pair=pair)
    found |= {f"eegmat {name}: task": one_channel(name) for name in ("Fz", "C3", "T4", "Pz", "O1")}
    return {name: one.labelled(*one.pair) for name, one in found.items()}


@cache
def welch(name):
    return contrasts()[name].welch()


def subsample(name, size, seed):
    """The rows of so many people on each side, in order: (side, person)."""
    cohort, rng = contrasts()[name], np.random.default_rng([16, seed])
    sheet = cohort.sheet
    if "subject" in sheet:
        both = sheet.reset_index().pivot(index="subject", columns="label", values="index").dropna()
        return rng.permutation(both.to_numpy(int))[:size].T
    sides = [rng.permutation(np.flatnonzero(sheet.label == label))[:size] for label in cohort.pair]
    return np.array([side[: min(map(len, sides))] for side in sides])


def by_bands(name, rows):
    """Whether a t test of Welch's band powers finds anything, with Bonferroni's correction."""
    paired = "subject" in contrasts()[name].sheet
    test = stats.ttest_rel if paired else partial(stats.ttest_ind, equal_var=False)
    p_values = test(*welch(name)[rows]).pvalue
    return p_values.min() * len(p_values) <= 0.05


def size_for(name):
    """The size at which the band tests are nearest to finding it half of the time."""
    most = subsample(name, 10**6, 0).shape[1]
    sizes = [size for size in SIZES if size <= 0.8 * most]
    rate = [np.mean([by_bands(name, subsample(name, n, k)) for k in range(100)]) for n in sizes]
    return sizes[np.argmin(np.abs(np.array(rate) - 0.5))]


def fit_of(name, rows):
    cohort, size = contrasts()[name], rows.shape[1]
    design = {"groups": ["a"] * size + ["b"] * size}
    if "subject" in cohort.sheet:
        design = {"conditions": design["groups"], "subjects": [*range(size)] * 2}
    return cohort[rows.ravel()].fit(**design, **NO_RUN, seed=1)


def one_contrast(sizes, count, at):
    name, found = list(sizes)[at], []
    preset = "eeg" if "eeg" in name else None if "gait" in name else "hrv"
    for seed in range(1000, 1000 + count):
        fit = fit_of(name, rows := subsample(name, sizes[name], seed))
        tests = [fit.test(bands=bands, seed=seed, threads=1) for bands in (preset, None)]
        found.append([by_bands(name, rows), *(test.p_value[0] <= 0.05 for test in tests)])
    rates = dict(zip(("Welch", "test()", "octaves"), 100 * np.mean(found, axis=0), strict=True))
    return [{"contrast": name, "people a side": sizes[name], **rates}]


def real_contrasts(args):
    sizes = {name: size_for(name) for name in contrasts()}
    table = replicates(partial(one_contrast, sizes, args.count), len(sizes)).set_index("contrast")
    show("% of subsamples with a finding", table, 0)
    rates = table[["Welch", "test()", "octaves"]]
    kept = rates[(rates.max(axis=1) > 10) & (rates.min(axis=1) < 95)]
    gains = kept.sub(kept.Welch, axis=0).agg(["mean", "min"]).iloc[:, 1:]
    show(f"Points gained, over the {len(kept)} that are neither near 5% nor near 100%", gains, 1)
    show("Mean", kept.mean().to_frame().T, 1)


def few_people(size, seed):
    names, data = scalp.real()
    chosen = np.random.default_rng([17, seed]).permutation(data)[:size]
    study = scalp.study_of(chosen, names, seed, threads=1, warn=False, **NO_RUN)
    found = {
        "test()": study.test(threads=1).p_value[0],
        "regions()": float(study.regions("a", "b", threads=1).p_value.min()),
        "MNE clusters": scalp.mne_clusters(scalp.changes(chosen)[1], names, seed).min(),
    }
    return [{name: 100 * (p <= 0.05) for name, p in found.items()}]


def real_scalp(args):
    scalp.real()
    rows = {n: replicates(partial(few_people, n), args.count // 2).mean() for n in (8, 10, 12)}
    show("% of subsamples of 19 channels with a finding, by people", pd.DataFrame(rows), 1)


def speed(_):
    names, data = scalp.real()
    study, rows = scalp.study_of(data, names, 1, warn=False, **NO_RUN), []
    change = scalp.changes(data)[1]
    jobs = {
        "test() and regions()": lambda: (study.test(), study.regions("a", "b")),
        "the same, one thread": lambda: (study.test(threads=1), study.regions("a", "b", threads=1)),
        "MNE's cluster test": lambda: scalp.mne_clusters(change, names, 1, 2000),
    }
    for _ in range(5):
        rows.append({})
        for name, job in jobs.items():
            start = time.perf_counter()
            job()
            rows[-1][name] = time.perf_counter() - start
    show("Seconds for 36 people and 2,000 resamples", pd.DataFrame(rows).median().to_frame(), 2)


def planned_groups(ratio, pilot, seed):
    """A pilot from the aging cohort plans a study, whose second group is then given the effect."""
    cohort, rng = cohorts.aging(), np.random.default_rng([18, seed])

    def fit(people, gain):
        chosen = cohort[rng.permutation(len(cohort.series))[:people]]
        series = [x * gain ** (at % 2 / 2) for at, x in enumerate(chosen.series)]
        return replace(chosen, series=series).fit(groups=np.arange(people) % 2, **NO_RUN, seed=1)

    return tried(fit, cohort.bands, ratio, pilot)


def planned_pairs(ratio, pilot, seed):
    rng = np.random.default_rng([19, seed])

    def fit(people, gain):
        levels = rng.normal(0, 1, (people, 1, 1)) + rng.normal(0, 0.3, (people, 2, 1))
        series = np.exp(levels / 2) * rng.normal(size=(people, 2, 400)) * [[1], [gain**0.5]]
        design = {"subjects": np.arange(2 * people) // 2, "conditions": [0, 1] * people}
        return hbest.sample(series.reshape(-1, 400), **design, **NO_RUN, threads=1, seed=1)

    return tried(fit, cohorts.HRV, ratio, pilot)


def tried(fit, bands, ratio, pilot):
    rows = []
    for band, people in fit(pilot, 1).plan(bands, ratio).to_numpy():
        found = fit(people, ratio).compare(1, 0, {band: bands[band]}).lower[0] > 1
        rows.append({"band": band, "people": people, "power": 100 * found})
    return rows


def plans(args):
    cohorts.aging()
    cases = [("aging", planned_groups, r, n) for r, n in ((2, 30), (2, 200), (3, 30))]
    cases += [("paired", planned_pairs, r, n) for r, n in ((1.3, 10), (1.3, 60), (1.7, 10))]
    rows = {
        (name, ratio, pilot): replicates(partial(study, ratio, pilot), 3 * args.count)
        .groupby("band")
        .mean()
        .stack()
        for name, study, ratio, pilot in cases
    }
    table = pd.DataFrame(rows).T.rename_axis(["data", "ratio", "pilot"])
    show("The mean size planned for 80% power, and the power that it gave", table, 1)


if __name__ == "__main__":
    run_parts(__doc__, (real_contrasts, real_scalp, speed, plans), count=400)
