"""Effective draws a second beside NUTS, on one thread. Also the kernel, and large cohorts."""

import os

# Every library gets one thread. This must come before they are imported.
for name in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
    os.environ[f"{name}_NUM_THREADS"] = "1"
os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"

import argparse
import json
import time
from pathlib import Path

import cohorts
import hbest
import kernel
import numpy as np
import pandas as pd
import peers
import pymc as pm
import references
import scaling
from common import bulk_ess, log_spectra, machine, show, tail_ess
from probe import timed

CASES = ("ma4", "ar2", "unequal")
TUNE, DRAWS = 500, 4500
MEASURES = ["bulk", "tail", "worst series", "tau"]


def rates(population, individual, tau, seconds):
    assert np.ptp(tau) > 0, "the chain never moved, so its ESS means nothing"
    curves = log_spectra(population)
    ess = [bulk_ess(curves).mean(), tail_ess(curves).mean()]
    ess += [bulk_ess(log_spectra(individual)).mean(axis=-1).min(), float(bulk_ess(tau))]
    row = {name: value / seconds for name, value in zip(MEASURES, ess, strict=True)}
    return row | {"seconds": seconds, "ESS a draw": ess[0] / DRAWS}


def ours(series, repeats, **options):
    """The whole call is timed. It is short, so the median of several is taken."""
    rows = []
    for seed in range(repeats):
        start = time.perf_counter()
        fit = hbest.sample(
            series,
            n_basis=15,
            tune=TUNE,
            draws=DRAWS,
            chains=1,
            threads=1,
            seed=seed,
            warn=False,
            **options,
        )
        seconds = time.perf_counter() - start
        rows.append(rates(*map(fit.array, ("population", "individual", "tau")), seconds))
    return pd.DataFrame(rows).median().to_dict()


def nutpie(series, centred):
    model = peers.pymc_paper(series, 15, centred)
    trace, seconds = peers.run_nutpie(model, tune=TUNE, draws=DRAWS, chains=1, cores=1, seed=1)
    return rates(
        *(trace.posterior[name].values for name in ("population", "individual", "tau")), seconds
    )


def numpyro(series, centred):
    draws, seconds = peers.run_numpyro(series, 15, centred, TUNE, DRAWS, seed=1)
    return rates(draws["population"], draws["individual"], draws["tau"], seconds)


def better_form(run, series):
    """Each rate comes from whichever of the centred and non-centred forms is better at it."""
    forms = pd.DataFrame([run(series, centred) for centred in (True, False)])
    return forms.loc[forms.bulk.idxmax()].to_dict() | forms[MEASURES].max().to_dict()


def against_nuts():
    ratios = []
    for case in CASES:
        reference = json.loads(
            (Path(__file__).parents[1] / "tests/reference" / f"{case}.json").read_text()
        )
        series = list(map(np.array, reference["series"]))
        rows = {
            "nutpie": better_form(nutpie, series),
            "paper": ours(series, 5, model="paper"),
            "gibbs": ours(series, 1, model="paper", sampler="gibbs"),
            "numpyro": better_form(numpyro, series),
        }
        table = pd.DataFrame(rows).T
        show(f"{case}: ESS a second", table, 2)
        ratios.append(np.log(table[MEASURES] / table.loc["nutpie", MEASURES]))
    show("Over nutpie, geometric mean", np.exp(sum(ratios) / len(ratios)), 2)


def default_model():
    """Judged by the series' own spectra, since the population's draws hold fresh noise."""
    series, draws = hbest.simulate.ma4(seed=1).series, 500
    with pm.Model() as model:
        theta = references.learned(series, np.zeros(len(series), int), 15, 6, peers.half_t)[0]
        peers.observe(pm.Deterministic("individual", theta), series, 15)
    trace, seconds = peers.run_nutpie(model, tune=TUNE, draws=draws, chains=1, cores=1, seed=1)
    runs = {"nutpie": (trace.posterior.individual.values, seconds)}
    fit, seconds = timed(
        hbest.sample,
        series,
        n_basis=15,
        taper=0,
        tune=TUNE,
        draws=draws,
        chains=1,
        threads=1,
        seed=1,
    )
    runs["adaptive"] = fit.array("individual"), seconds
    rows = {k: [bulk_ess(log_spectra(x)).mean() / s, s] for k, (x, s) in runs.items()}
    show("The default model", pd.DataFrame(rows, ["individual ESS a second", "seconds"]).T, 2)


def real_cohort():
    """The whole call, at its defaults but for one chain, as medians of five seeds."""
    people, rows = cohorts.aging(None)[range(600)], {}
    for name, prior in {"default": None, "without lines": {"line_chance": 0}}.items():
        found = []
        for seed in range(5):
            options = {"groups": people.sheet.label.values, "prior": prior, "seed": seed}
            fit, seconds = timed(people.fit, chains=1, **options)
            own = log_spectra(fit.array("individual")[:, :, ::10], 10)
            found.append([bulk_ess(own).mean() / seconds, tail_ess(own).mean() / seconds, seconds])
        rows[name] = np.median(found, axis=0)
    columns = ["bulk ESS a second", "tail", "seconds"]
    show("The own spectra of 600 real people", pd.DataFrame(rows, columns).T, 2)


PARTS = {
    "nuts": against_nuts,
    "default": default_model,
    "real": real_cohort,
    "kernel": kernel.main,
    "scaling": scaling.main,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS)
    only = parser.parse_args().only
    print(machine())
    for part in [only] if only else PARTS:
        PARTS[part]()
