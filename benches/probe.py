"""Times the sampler and the summaries through the released interface alone, so that ``job.py``
can run it on any commit. Prints JSON."""

import json
import time

import hbest
import numpy as np

GAINS = {"a": 1.0, "b": 1.5, "c": 2.0, "d": 0.7}
PAPER = {"model": "paper", "draws": 3000, "warn": False}


def cohort(count, shortest=200, longest=4000):
    each = -(-count // 4)
    lengths = np.random.default_rng(0).integers(shortest, longest + 1, 4 * each)
    people = hbest.simulate.cohort(GAINS, per_group=each, n=lengths, seed=1)
    return {"series": people.series[:count], "groups": people.groups[:count], "warn": False}


def timed(function, *args, **options):
    start = time.perf_counter()
    result = function(*args, **options)
    return result, time.perf_counter() - start


def mean_ess(coefficients):
    from arviz_stats.base import array_stats  # Large, and not wanted where memory is measured.

    cosines = np.cos(np.outer(np.arange(coefficients.shape[-1]), np.linspace(0, np.pi, 20)))
    cosines[1:] *= np.sqrt(2)
    return array_stats.ess(coefficients @ cosines, method="bulk", chain_axis=0, draw_axis=1).mean()


def rates(name, repeats, **arguments):
    rows = []
    for seed in range(repeats):
        fit, seconds = timed(hbest.sample, **arguments, chains=1, threads=1, seed=seed)
        draws = fit.array("population"), fit.array("individual")[:, :, ::7][:, :, :20]
        rows.append([mean_ess(x) / seconds for x in draws])
    group, own = np.median(rows, axis=0)
    return {f"{name}: population ESS/s": group, f"{name}: individual ESS/s": own}


def summaries(name, **options):
    fit = hbest.sample(**cohort(160), seed=1, **options)
    calls = {
        "spectra": lambda: fit.spectrum(level="individual"),
        "band powers": lambda: fit.band_power("hrv", "individual", warn=False),
    }
    return {
        f"{name}: {kind} a second": 160 / min(timed(call)[1] for _ in range(2))
        for kind, call in calls.items()
    }


def main():
    figures = rates("paper", 5, series=hbest.simulate.ma4(seed=1).series, **PAPER)
    figures |= rates("15 series", 3, **cohort(15), draws=3000)
    figures |= rates("1,151 series", 1, **cohort(1151))
    figures |= summaries("4,000 draws") | summaries("no draws kept", keep_individual=False)
    print(json.dumps(figures))


if __name__ == "__main__":
    main()
