"""Summaries of a fit: their scale, their arithmetic, and their warnings."""

import re
import warnings

import arviz
import hbest
import numpy as np
import pytest
from arviz_stats.base import array_stats
from hbest import simulate
from hbest.posterior.curves import basis, normal_draws
from helpers import noise, quick
from scipy import integrate, signal

HF = {"HF": (0.15, 0.4)}


@pytest.mark.parametrize("model", ["adaptive", "paper", "common", "independent"])
def test_spectrum_is_on_welchs_scale(model):
    fs, series = 250.0, simulate.arma([0.6], [0.3], sigma=3, n_series=4, n=2**15, seed=1).series
    fit = hbest.sample(series, fs=fs, model=model, draws=200, seed=1, warn=False)
    freqs, welch = signal.welch(np.array(series), fs, nperseg=64, detrend=False)
    # Welch's mean over 4,000 half-overlapping windows has a relative SD of 1.7%.
    ratio = fit.spectrum(freqs[1:-1]).estimate[0] / welch.mean(axis=0)[1:-1]
    assert np.abs(ratio - 1).max() < 0.07
    # The taper reweights a tenth of the data, and so moves the variance by about 0.2%.
    integrals = fit.spectrum(level="individual").estimate.integrate("frequency")
    powers = fit.band_power({"all": (0, 125)}, "individual").estimate
    assert (integrals.mean().item(), powers.mean()) == pytest.approx([np.var(series)] * 2, rel=0.01)


def test_a_fitted_range_leaves_out_hum():
    series = noise(4, 4000) + 30 * np.sin(2 * np.pi * 50 * np.arange(4000) / 200)
    fit = hbest.sample(series, fs=200, fmin=2, fmax=30, draws=200, seed=1, warn=False)
    # 4 × 400 ordinates give a relative SD of 2.5%.
    assert fit.band_power({"b": (5, 25)}).estimate[0] == pytest.approx(0.2, rel=0.1)
    with pytest.raises(hbest.InputError, match="2 to 30 Hz"):
        fit.spectrum([40])


@pytest.mark.parametrize("scale", [1e-13, 1e9])
def test_scaling_the_data_only_scales_the_answer(cohort, scale):
    plain, scaled = (
        quick([x * k for x in cohort.series], groups=cohort.groups, draws=200) for k in (1, scale)
    )
    for level in ("population", "individual"):
        assert np.allclose(
            scaled.spectrum(level=level).upper / scale**2,
            plain.spectrum(level=level).upper,
            rtol=1e-6,
        )


def test_summaries_equal_the_plain_computation(fit):
    freqs = np.linspace(0.15, 0.4, 801)
    draws = fit.posterior.individual.sel(series="s03").values.reshape(1600, -1)
    curves = np.log(2) + draws @ basis(2 * np.pi * freqs, draws.shape[1]).T
    spectrum = np.log(fit.spectrum(freqs, "individual", 0.9, series="s03").isel(series=0))
    assert np.allclose(spectrum.estimate, curves.mean(axis=0))
    assert np.allclose(
        [spectrum.lower, spectrum.upper], np.quantile(curves, [0.05, 0.95], axis=0), atol=1e-5
    )
    inside = (spectrum.simultaneous_lower.values <= curves) & (
        curves <= spectrum.simultaneous_upper.values
    )
    assert inside.all(axis=1).mean() == pytest.approx(0.9, abs=0.002)
    power = np.log(integrate.simpson(np.exp(curves), x=freqs))
    row = fit.band_power(HF, "individual", method="spectrum").set_index("series").loc["s03"]
    expected = np.exp([power.mean(), *np.quantile(power, [0.025, 0.975])])
    assert np.allclose([row.estimate, row.lower, row.upper], expected, rtol=1e-5)


def test_between_sd_equals_the_plain_computation(fit):
    draws = fit.array("individual")[:, :, 6:]
    curves = draws @ basis(2 * np.pi * np.array([0.1, 0.3]), draws.shape[-1]).T
    expected = curves.std(axis=2, ddof=1).mean(axis=(0, 1))
    assert np.allclose(
        fit.between_sd([0.1, 0.3]).estimate.sel(group="treated"), expected, rtol=1e-4
    )


def test_the_first_mode_is_the_shape_that_varies():
    scores = np.random.default_rng(0).normal(size=30)
    truths = [lambda w, k=k: k * (np.cos(w) + np.cos(2 * w)) for k in scores]
    modes = hbest.sample(
        simulate.gaussian(truths, 600, seed=1).series, draws=200, seed=1, warn=False
    ).modes()
    angles = 2 * np.pi * modes.frequency
    assert np.corrcoef(modes.estimate[0], np.cos(angles) + np.cos(2 * angles))[0, 1] > 0.99
    assert modes.share[0] > 0.95


def test_presets_state_their_ratios_and_flags(fit):
    with pytest.warns(hbest.DataWarning, match="VLF .too short"):
        power = fit.band_power("hrv").set_index(["group", "band"]).estimate["control"]
    assert power["LF/HF"] == pytest.approx(power["LF"] / power["HF"])
    assert power["LFnu"] / power["HFnu"] == pytest.approx(power["LF/HF"])
    assert set(fit.band_flags("hrv").band) == {"VLF"}
    flags = quick(noise(2, 2000), fs=50).band_flags("eeg").set_index("band").flag
    assert flags["beta"].iloc[0].startswith("cut to 13 to 25 Hz")
    assert flags["gamma"].iloc[0].startswith("left out")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.band_power({"x": (0.3, 0.9)}), "outside the fitted"),
        (lambda fit: fit.band_power({"x": (0.3, 0.1)}), "low < high"),
        (lambda fit: fit.band_power("eeg"), "check fs"),
        (lambda fit: fit.spectrum(prob=95), "between 0 and 1"),
        (lambda fit: fit.spectrum(level="group"), "level must be"),
        (lambda fit: fit.compare("control", "other", HF), "no group 'other'"),
        (lambda fit: fit.compare("control", "control", HF), "both groups"),
    ],
)
def test_bad_questions_are_explained(fit, call, message):
    with pytest.raises(hbest.InputError, match=message):
        call(fit)


def test_individual_draws_can_be_thinned_or_left_out(cohort):
    full, thin, none = (
        quick(cohort.series, draws=1000, tune=200, **options)
        for options in ({}, {"individual_thin": 7}, {"keep_individual": False})
    )
    assert np.array_equal(thin.array("individual"), full.array("individual")[:, ::7])
    assert "individual" not in none.posterior
    assert np.array_equal(none.array("population"), full.array("population"))
    draws = full.array("individual")[:, :, 5].reshape(2000, -1)
    assert np.allclose(none.array("individual_mean")[5], draws.mean(axis=0))
    assert np.allclose(
        none.array("individual_cov")[5], np.cov(draws.T, ddof=0)[np.tril_indices(draws.shape[1])]
    )
    # A 2.5% quantile of about 1,000 draws has an SD of 0.09 SDs, and the SD here is 0.1.
    kept, approximate = (f.band_power(HF, "individual") for f in (full, none))
    assert np.allclose(kept.upper, approximate.upper, rtol=0.05)


def test_arviz_and_summary_agree(fit):
    theirs = arviz.summary(fit.to_arviz(), var_names=["tau"], round_to="none").loc["tau"]
    ours = fit.summary().loc["tau"]
    for column in ("mean", "ess_bulk", "r_hat"):
        assert ours[column] == pytest.approx(theirs[column], rel=1e-3)
    assert "zeta[s11]" in fit.summary(individual=True).index
    assert "12 series of 400 points" in repr(fit)


@pytest.mark.parametrize("sampler", ["fast", "gibbs"])
def test_the_quick_check_matches_arviz(sampler):
    fit = quick(noise(4, 300), model="paper", sampler=sampler, draws=1000, chains=4)
    draws = fit.array("population")[:, :, 0] @ basis(np.linspace(0, np.pi, 16), 16).T
    rhat, ess = fit.array("convergence")
    assert rhat == pytest.approx(array_stats.rhat(draws, 0, 1, method="split").max(), abs=1e-6)
    assert ess == pytest.approx(array_stats.ess(draws, 0, 1, method="mean").min(), rel=0.03)


def test_warnings_come_only_when_due():
    series = simulate.ma4(n_series=5, seed=1).series
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        hbest.sample(series, seed=1)
    with pytest.warns(hbest.ConvergenceWarning, match=r"ESS falls to \d+"):
        hbest.sample(series, seed=1, draws=50)
    with pytest.warns(hbest.ModelWarning, match="5 of 5 series.*raise n_basis"):
        hbest.sample(series, seed=1, n_basis=3, draws=3000)
    assert "too narrow" in str(quick(series, model="paper", sampler="published").warnings[0])


def test_automatic_draws_go_on_until_the_chains_have_mixed():
    # An easy cohort stops at the first check, unless its R-hat is high by chance.
    runs = [
        quick(noise(6, 200), draws="auto", chains=4, tune=200, individual_thin=10, seed=seed)
        for seed in range(8)
    ]
    easy = min(runs, key=lambda fit: fit.settings["draws"])
    assert (easy.settings["draws"], easy.settings["individual_thin"]) == (300, 10)
    options = {"model": "paper", "sampler": "gibbs", "n_basis": 2, "tune": 100, "chains": 4}
    hard = quick(noise(6, 60), draws="auto", individual_thin=10, **options)
    draws, thin = hard.settings["draws"], hard.settings["individual_thin"]
    assert draws == 30 * thin > 300
    assert not any(
        isinstance(w, hbest.ConvergenceWarning) for w in (*easy.warnings, *hard.warnings)
    )
    fixed = quick(noise(6, 60), draws=draws, individual_thin=thin, **options)
    assert all(np.allclose(hard.array(name), fixed.array(name)) for name in fixed.variables)


@pytest.mark.parametrize("freqs", [None, [0.4, 0.05, 0.2], [0.25]])
def test_a_normal_laws_simultaneous_band_holds_its_curves(freqs):
    fit, count = quick(noise(4, 300), keep_individual=False, draws=500), 20_000
    found = np.log(fit.spectrum(freqs, "individual").isel(series=0))
    law = (fit.array(name)[0] for name in ("individual_mean", "individual_cov"))
    psi = basis(2 * np.pi * found.frequency.values, fit.settings["n_basis"] + 1)
    reach = np.abs((normal_draws(*law, count, 1) - fit.array("individual_mean")[0]) @ psi.T)
    held = (reach < (found.simultaneous_upper - found.estimate).values).all(axis=1).mean()
    # The band is a bound, so it may hold a little more. Half of the draws mirror the others.
    assert 0.95 - 3 * np.sqrt(0.05 * 0.95 / (count / 2)) < held < 0.975


def test_many_short_epochs_get_no_more_cosines_than_they_resolve():
    peaked = [signal.lfilter([1], [1, -0.3 * at, 0.8], x) for at, x in enumerate(noise(6, 6000))]
    epochs = np.reshape(peaked, (6, 150, 40))
    series = list(np.pad(epochs, [(0, 0), (0, 0), (0, 1)], constant_values=np.nan).reshape(6, -1))

    def stalls(**options):
        fit = hbest.sample(series, seed=1, thin=4, warn=False, **options)
        return [str(w) for w in fit.warnings if isinstance(w, hbest.ConvergenceWarning)]

    assert not stalls()
    (warning,) = stalls(n_basis=50)
    assert not stalls(n_basis=int(re.search(r"lower n_basis to (\d+)", warning)[1]))
