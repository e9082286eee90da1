"""When the chains go on, and when they stop."""

import hbest
import numpy as np
import pytest
from hbest import _core
from helpers import noise, said

# With this little tuning and this many cosines, a thousand draws a chain do not mix.
SLOW = {"n_basis": 30, "tune": 2, "seed": 1, "warn": False}


def slow_series():
    rng = np.random.default_rng(0)
    return np.cumsum(rng.normal(size=(6, 48)), axis=1)


def test_a_run_that_has_not_mixed_goes_on_from_where_it_was():
    seen = []
    fit = hbest.sample(slow_series(), **SLOW, progress=lambda *pair: seen.append(pair))
    thin = fit.settings["thin"]
    assert thin in (2, 4, 8)
    assert seen[-1] == (4 * (2 + 1000 * thin),) * 2
    # The same chains, had every sweep been kept.
    whole = hbest.sample(slow_series(), **SLOW, draws=1000 * thin, thin=1)
    for name in ("individual", "tau", "zeta"):
        assert np.array_equal(fit.array(name), whole.array(name)[:, ::thin])
    assert np.allclose(fit.array("individual_mean"), whole.array("individual_mean"), atol=1e-5)


@pytest.mark.parametrize("fixed", [{"timeout": 600}, {"thin": 1}, {"draws": 999}])
def test_a_timeout_a_given_thin_or_a_short_run_is_kept_as_asked(fixed):
    fit = hbest.sample(slow_series(), **SLOW, **fixed)
    assert fit.settings["thin"] == 1
    assert "may not have converged" in said(fit)


def test_a_run_that_has_mixed_or_of_another_model_does_not_go_on():
    assert hbest.sample(noise(12, 200), seed=1, warn=False).settings["thin"] == 1
    assert hbest.sample(slow_series(), **SLOW, model="paper").settings["thin"] == 1


def test_one_odd_series_is_named_and_not_waited_for():
    series = {f"s{at}": x * 1.15**at / 1000 for at, x in enumerate(noise(100, 400))}
    # A tone in a few points, where the cosines are free to do almost anything.
    series["odd"] = 30 * np.sin(1.3 * np.arange(16)) + noise(1, 16)[0]
    run = {"draws": "auto", "chains": 2, "n_basis": 30, "warn": False}
    fits = (hbest.sample(series, **run, seed=seed) for seed in range(1, 12))
    fit = next(fit for fit in fits if fit.array("verdict").tolist() == [1, 1])
    (odd,) = np.flatnonzero(fit.array("individual_rhat") > _core.MAX_INDIVIDUAL_RHAT)
    assert fit.settings["draws"] < 600 * 2**5
    assert "converged for the population" in said(fit)
    assert f"R-hat of series {fit.series[odd]!r} reaches" in said(fit)


@pytest.mark.parametrize("draws", [5, 32, 75])
def test_running_summaries_are_those_of_the_draws(draws):
    options = {"draws": draws, "chains": 3, "tune": 20, "seed": 1, "warn": False, "n_basis": 18}
    whole, lean = (hbest.sample(noise(9), **options, individual_thin=k) for k in (1, 2))
    kept = whole.array("individual").reshape(-1, 9, 19)
    assert np.allclose(lean.array("individual_mean"), kept.mean(axis=0), atol=1e-6)
    wanted = [np.cov(x.T, bias=True)[np.tril_indices(19)] for x in kept.swapaxes(0, 1)]
    assert np.allclose(lean.array("individual_cov"), wanted, atol=1e-6)
