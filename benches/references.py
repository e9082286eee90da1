"""Write posteriors in tests/reference from PyMC statements of the models. Name any to write."""

import json
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from arviz_stats.base import array_stats
from peers import decay_sd, half_t, observe, run_nutpie
from scipy import signal

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from members import mean_draw, regression_draw

N_BASIS, N_MODES = 4, 2
LENGTHS = [48, 61, 80, 101, 64, 80, 48, 101]
GROUPS = np.array([0, 0, 0, 0, 1, 1, 1, 1])
AGE = np.array([21.0, 45, 60, 33, 70, 28, 52, 39])
SD = decay_sd(N_BASIS)


def simulated():
    rng = np.random.default_rng(5)
    draws = [(rng.uniform(0.1, 0.7), rng.lognormal(1, 0.4), rng.normal(size=n)) for n in LENGTHS]
    return [(size * signal.lfilter([1], [1, -phi], noise)).round(5) for phi, size, noise in draws]


def smooth(name, scale, count, level_sd=10.0, decay=SD):
    """``count`` rows of coefficients under the smoothing prior, in non-centred form."""
    ones = np.ones((count, 1))
    sd = pt.concatenate([ones * level_sd, ones * scale * decay], axis=1)
    return sd * pm.Normal(name, shape=(count, len(decay) + 1))


def keep(**values):
    for name, value in values.items():
        pm.Deterministic(f"kept_{name}", value)


# Four subjects in two conditions, with two trials in each.
SUBJECTS, CELLS = np.repeat(np.arange(4), 4), np.repeat(np.arange(8), 2)


def repeated():
    rng = np.random.default_rng(6)
    phi = rng.uniform(-0.2, 0.6, 4)[SUBJECTS] + rng.normal(0, 0.15, 8)[CELLS]
    size = np.exp(rng.normal(1, 0.4, 4)[SUBJECTS] + rng.normal(0, 0.2, 8)[CELLS])
    pairs = zip(phi, size, strict=True)
    return [(k * signal.lfilter([1], [1, -a], rng.normal(size=64))).round(5) for a, k in pairs]


# With the default bound of 0.001, NUTS diverges in the funnel where a scale nears 0, and misses its
# tail. Calibration covers that bound.
LEAST = 0.1
bounded = partial(half_t, lower=LEAST)


def learned(series, cells, n_basis=N_BASIS, n_modes=N_MODES, bounded=bounded):
    """The adaptive model's cells, modes and local parts, and a maker of further columns."""
    count, sd = len(series), decay_sd(n_basis)
    powers = [np.mean(np.abs(np.fft.rfft(x)[1:]) ** 2) / len(x) for x in series]
    level = np.r_[np.mean(np.log(powers)), np.zeros(n_basis)]
    tau, local_scale, delta = map(bounded, ["tau", "local", "delta"])
    zeta = half_t("zeta", 5, 1.001, 15, (count,))
    mode_scale = bounded("mode", shape=(n_modes,))[:, None]
    loading = smooth("loading", mode_scale, n_modes, mode_scale / np.sqrt(np.pi), sd)

    def shared(name, scale, count):
        """Columns G + F m, with the scores' means m ~ N(0, 10²) integrated out."""
        covariance = pt.diag(pt.concatenate([[10.0], scale * sd]) ** 2) + 100 * loading.T @ loading
        return pm.MvNormal(name, np.zeros(n_basis + 1), covariance, shape=(count, n_basis + 1))

    theta = level + shared("cells", tau, cells.max() + 1)[cells]
    theta += pm.Normal("scores", shape=(count, n_modes)) @ loading
    theta += smooth("own", local_scale * pt.sqrt(zeta**2 - 1)[:, None], count, delta, sd)
    keep(log_tau=pt.log(tau), log_zeta2m1=pt.log(zeta**2 - 1), log_delta=pt.log(delta))
    keep(log_local_scale=pt.log(local_scale), log_mode_variance=pt.log((loading**2).sum()))
    return theta, loading, shared


def adaptive(series):
    theta, _, shared = learned(series, GROUPS)
    effect_scale = bounded("effect")
    theta += ((AGE - AGE.mean()) / AGE.std())[:, None] * shared("slope", effect_scale, 1)
    observe(theta, series, N_BASIS)
    keep(individual=theta, log_effect_scale=pt.log(effect_scale))


def nested(series):
    theta, loading, _ = learned(series, CELLS % 2)
    for name, nodes in (("subject_scale", SUBJECTS), ("response_scale", CELLS)):
        scales, count = bounded(name, shape=(2,)), nodes.max() + 1
        scores = bounded(f"{name}_modes", shape=(N_MODES,)) * pm.Normal(
            f"{name}_scores", shape=(count, N_MODES)
        )
        theta += (scores @ loading + smooth(f"{name}_own", scales[1], count, scales[0]))[nodes]
        keep(**{f"log_{name}": pt.log(scales)})
    observe(theta, series, N_BASIS)
    keep(individual=theta)


def reported(state, individual):
    """What is drawn from the series' own spectra."""
    rng = np.random.default_rng(0)
    if state is nested:
        by_subject = individual.reshape(*individual.shape[:2], 4, 2, 2, -1).mean(axis=4)
        return {"cell": np.array([[mean_draw(x, rng) for x in chain] for chain in by_subject])}
    drawn = np.array(
        [[regression_draw(x, GROUPS, AGE[:, None], rng) for x in chain] for chain in individual]
    )
    return {"population": drawn[:, :, :2], "effect": drawn[:, :, 2:]}


def common(series):
    tau = half_t("tau")
    population = smooth("groups", tau, 2)
    observe(population[GROUPS], series, N_BASIS)
    keep(population=population, log_tau=pt.log(tau))


def independent(series):
    tau = half_t("tau", shape=(len(series),))
    theta = smooth("own", tau[:, None], len(series))
    observe(theta, series, N_BASIS)
    keep(individual=theta, log_tau=pt.log(tau))


def main():
    for state, options in [
        (
            adaptive,
            {"groups": GROUPS.tolist(), "covariates": {"age": AGE.tolist()}, "n_modes": N_MODES},
        ),
        (
            nested,
            {"subjects": SUBJECTS.tolist(), "conditions": (CELLS % 2).tolist(), "n_modes": N_MODES},
        ),
        (common, {"groups": GROUPS.tolist()}),
        (independent, {}),
    ]:
        if sys.argv[1:] and state.__name__ not in sys.argv[1:]:
            continue
        series = repeated() if state is nested else simulated()
        with pm.Model() as model:
            state(series)
        trace, _ = run_nutpie(
            model, chains=2, cores=1, tune=700, draws=7000, seed=1, target_accept=0.9
        )
        kept = {k[5:]: v.values for k, v in trace.posterior.items() if k.startswith("kept_")}
        if state in (adaptive, nested):
            kept |= reported(state, kept["individual"])
        posterior = {}
        for name, x in kept.items():
            mcse = array_stats.mcse(x, chain_axis=0, draw_axis=1)
            figures = {"mean": x.mean((0, 1)), "sd": x.std((0, 1)), "mcse": mcse}
            posterior[name] = {k: np.round(v, 7).tolist() for k, v in figures.items()}
        options |= {"model": "adaptive" if state is nested else state.__name__, "taper": 0}
        options |= {"prior": {"tau_min": LEAST}} if state in (adaptive, nested) else {}
        result = {"n_basis": N_BASIS, "options": options, "posterior": posterior}
        path = Path(__file__).parents[1] / "tests" / "reference" / f"{state.__name__}.json"
        path.write_text(json.dumps(result | {"series": [x.tolist() for x in series]}) + "\n")
        print(path.name, "divergences:", int(trace.sample_stats.diverging.sum()), flush=True)


if __name__ == "__main__":
    main()
