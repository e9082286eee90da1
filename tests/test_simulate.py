"""Simulations match their stated truth, and the metrics measure what they say."""

from functools import partial

import hbest
import numpy as np
import pytest
from hbest import metrics, simulate
from hbest.inputs.frequencies import FrequencyRange
from hbest.posterior.curves import basis
from hbest.preparation.periodogram import periodogram


@pytest.mark.parametrize(
    "make",
    [
        partial(simulate.ma4, "high"),
        simulate.ar2_mixture,
        partial(simulate.hierarchical, "high"),
        partial(simulate.arma, [0.5, -0.3], [0.4], sigma=2),
        simulate.cohort,
    ],
)
def test_the_periodograms_mean_is_the_truth(make):
    truth = make(n=4096, seed=1)
    parts = [periodogram([x], FrequencyRange(1, 0, 0.5), 1.0, False, len(x)) for x in truth.series]
    ratios = np.array([p.ordinates for p in parts]) / np.exp(truth.log_spectrum(parts[0].angles))
    means = ratios.reshape(len(parts), 8, -1).mean(axis=(0, 2))
    assert np.abs(means - 1).max() < 4 / np.sqrt(ratios.size / 8 * parts[0].weight)


def test_arma_has_the_textbook_autocovariance():
    x = simulate.arma([0.8], sigma=0.6, n_series=1, n=200_000, seed=1).series[0]
    assert (x.var(), np.mean(x[1:] * x[:-1])) == pytest.approx((1, 0.8), abs=0.03)
    with pytest.raises(hbest.InputError, match="AR root"):
        simulate.arma([1.0])


def test_aepl_is_the_papers_formula():
    truth = simulate.ma4(n_series=3, seed=1)
    fit = hbest.sample(truth.series, model="paper", draws=100, seed=1, warn=False)
    angles = np.pi * np.arange(50, 950) / 999
    curves = fit.array("individual") @ basis(angles, 16).T
    assert metrics.aepl(fit, truth) == pytest.approx(
        np.mean((curves - truth.log_spectrum(angles)) ** 2)
    )
    lower, upper = np.quantile(curves, [0.025, 0.975], axis=(0, 1))
    inside = (lower <= truth.log_spectrum(angles)) & (truth.log_spectrum(angles) <= upper)
    assert metrics.coverage(fit, truth, trim=True) == pytest.approx(inside.mean(), abs=1e-3)


def test_the_default_beats_the_papers_model():
    truth = simulate.ar2_mixture(seed=1)
    default, paper = (
        hbest.sample(truth.series, model=m, draws=300, seed=1, warn=False)
        for m in ("adaptive", "paper")
    )
    assert metrics.squared_error(default, truth) < 0.75 * metrics.squared_error(paper, truth)
