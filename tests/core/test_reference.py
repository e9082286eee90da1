"""One harness for every sampler and model: agreement with NUTS, within Monte Carlo error."""

import json

import hbest
import numpy as np
import pytest
from arviz_stats.base import array_stats
from helpers import ROOT
from scipy import stats

QUANTITIES = {
    "log_zeta2m1": lambda fit: np.log(fit.array("zeta") ** 2 - 1),
    "log_mode_variance": lambda fit: np.log((fit.array("loading") ** 2).sum(axis=(2, 3))),
}


def draws_of(fit, name):
    if name in QUANTITIES:
        return QUANTITIES[name](fit)
    return np.log(fit.array(name[4:])) if name.startswith("log_") else fit.array(name)


def disagreements(case, **options):
    reference = json.loads((ROOT / "tests" / "reference" / f"{case}.json").read_text())
    options = (
        {"model": "paper", "n_basis": reference["n_basis"]} | reference.get("options", {}) | options
    )
    fit = hbest.sample(reference["series"], seed=1, warn=False, **options)
    count = sum(np.size(figures["mean"]) for figures in reference["posterior"].values())
    # Exact samplers exceed this somewhere in a case once in a thousand runs.
    limit = stats.norm.isf(0.001 / 2 / count)
    found = []
    for name, figures in reference["posterior"].items():
        mean, sd, mcse = (np.ravel(figures[key]) for key in ("mean", "sd", "mcse"))
        draws = draws_of(fit, name)
        draws = draws.reshape(*draws.shape[:2], -1)
        error = np.abs(draws.mean(axis=(0, 1)) - mean)
        own = array_stats.mcse(draws, chain_axis=0, draw_axis=1)
        checks = {
            "z score": (error / np.hypot(mcse, own), limit),
            "error in SDs": (error / sd, 0.1),
            "SD ratio": (np.abs(draws.std(axis=(0, 1)) / sd - 1), 0.07),
        }
        found += [
            f"{name} {k}: {x.max():.3f}" for k, (x, most) in checks.items() if not x.max() < most
        ]
    return found


@pytest.mark.parametrize(
    "case", ["small", "ma4", "ar2", "unequal", "adaptive", "nested", "common", "independent"]
)
def test_fast_agrees(case):
    # The cells of a few subjects have Student's heavy tails, whose SD takes more draws to pin down.
    run = {"draws": 20_000, "thin": 2} if case == "nested" else {"draws": 4000, "thin": 5}
    assert disagreements(case, **run) == []


@pytest.mark.parametrize("options", [{}, {"eta": 1.3, "tau_grid": 50, "zeta_grid": 12}])
def test_gibbs_agrees(options):
    assert disagreements("small", sampler="gibbs", draws=6000, thin=3, **options) == []


def test_lines_agree_with_a_plain_sampler():
    assert disagreements("lines", draws=4000, thin=5) == []


def test_fast_is_exact_on_a_coarse_grid_with_little_tuning():
    assert disagreements("small", draws=6000, thin=10, tune=30, zeta_grid=3) == []


def test_published_fails():
    found = " ".join(disagreements("small", sampler="published", draws=2000))
    assert "population SD ratio" in found
    assert "log_zeta2m1 error in SDs" in found
