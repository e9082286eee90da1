"""Estimates that a model can get wrong however well it is sampled."""

import sys

import hbest
import numpy as np
import pandas as pd
import pytest
from hbest.cli import main
from helpers import CASES, EEG_POWER, ROOT, eeg, noise, quick, said
from scipy import signal, stats
from scipy.ndimage import gaussian_filter1d

SHORT = {"draws": 200, "tune": 200, "chains": 2, "seed": 1, "warn": False}
ALPHA = {"alpha": (8, 13)}


def against_truth(fit):
    """Each band's mean individual power, over the simulation's."""
    table = fit.band_power("eeg", "individual", warn=False)
    return table.groupby("band").estimate.mean() / pd.Series(EEG_POWER)


def test_groups_whose_people_differ_in_slope_and_peak_keep_their_shape():
    rng, fs, n = np.random.default_rng(1), 128, 128 * 60
    hz, groups = np.fft.rfftfreq(n, 1 / fs), np.repeat(["closed", "open"], 10)
    level, slope, peak = (rng.normal(*law, (20, 1)) for law in ((3.5, 0.5), (1.8, 0.3), (10, 0.7)))
    height = np.exp(rng.normal(np.where(groups == "closed", 3.2, 1.8), 0.6))[:, None]
    logs = level - slope * np.log1p(hz) + np.log1p(height / (1 + (hz - peak) ** 2) ** 1.5)
    series = np.fft.irfft(
        np.fft.rfft(rng.normal(size=(20, n))) * np.exp(logs / 2) * np.sqrt(fs / 2)
    )
    fit = hbest.sample(series, fs=fs, fmin=1, fmax=45, groups=groups, **SHORT)
    own = np.log(np.exp(logs[:, (hz >= 8) & (hz < 13)]).sum(axis=1) / 60).reshape(2, 10)
    # A person's sum over about 100 effective ordinates has an SD of 0.1, and a group's 0.03.
    assert np.allclose(np.log(fit.band_power(ALPHA).estimate), own.mean(axis=1), atol=0.12)
    ratio = fit.compare("closed", "open", ALPHA).iloc[0]
    assert 1 < ratio.lower < np.exp(own[0].mean() - own[1].mean()) < ratio.upper
    inside = (hz >= 2) & (hz <= 44)
    errors = np.log(fit.spectrum(hz[inside]).estimate.values) - logs[:, inside].reshape(
        2, 10, -1
    ).mean(axis=1)
    assert np.sqrt(np.mean(errors**2)) < 0.06
    assert not any(isinstance(w, hbest.ModelWarning) for w in fit.warnings)


@pytest.mark.parametrize("odd", ["dead", "other units"])
def test_an_outlying_series_counts_once_and_is_named(odd):
    rng = np.random.default_rng(0)
    series = [eeg(rng, 256, 20) * rng.lognormal(0, 0.2) for _ in range(15)]
    series.append(rng.normal(0, 0.1, 5120) if odd == "dead" else series[0][::-1] * 1000)
    fit = hbest.sample(series, fs=256, fmin=1, fmax=45, **SHORT)
    each = fit.band_power(ALPHA, "individual").estimate
    assert fit.band_power(ALPHA).estimate[0] == pytest.approx(stats.gmean(each))
    spectra = fit.spectrum([10], "individual").estimate
    assert fit.spectrum([10]).estimate.item() == pytest.approx(
        stats.gmean(spectra).item(), rel=0.15
    )
    assert "series 15 is far from the others" in said(fit)


def test_a_range_far_wider_than_the_bands(tmp_path):
    rng = np.random.default_rng(0)
    series = np.array([eeg(rng, 500, 60) for _ in range(6)])
    fit = hbest.sample(series, fs=500, **SHORT)
    assert np.allclose(against_truth(fit), 1, atol=0.1)
    assert "narrow peak: near 11 Hz" in said(fit)
    np.save(tmp_path / "x.npy", series)
    assert (
        main(
            [
                "fit",
                str(tmp_path / "x.npy"),
                "--fs",
                "500",
                "--bands",
                "eeg",
                "--seed",
                "1",
                "--out",
                str(tmp_path),
            ]
        )
        == 0
    )
    fit = hbest.load(tmp_path / "fit.nc")
    assert (fit.settings["fmin"], fit.settings["fmax"]) == (1, 45)
    assert fit.spectrum([10]).estimate.item() == pytest.approx(15.5, rel=0.15)


@pytest.mark.parametrize(
    ("spoil", "note"),
    [
        (lambda x, *_: np.r_[x + 2000, np.zeros(200)], "constant runs"),
        (lambda x, *_: np.r_[x[:3840], np.zeros(3840)], "constant runs"),
        (lambda x, t, _: np.where((t % 10 > 9) & (t < 29.5), 500, x), "constant runs"),
        (lambda x, t, _: np.where(t % 2, x + 20 * t, np.nan), ""),
        (lambda x, t, _: (x + 20 * t).reshape(15, -1), ""),
        (
            lambda x, t, _: np.where(
                np.arange(7680) % 250, x + 50 * np.sin(2 * np.pi * 50.03 * t), np.nan
            ),
            "",
        ),
        (lambda x, t, _: (x + 50 * np.sin(2 * np.pi * 50.03 * t)).reshape(30, -1), ""),
        (lambda x, _, rng: np.where(rng.random(7680) < 0.03, np.nan, x), "brief holes"),
    ],
    ids=[
        "padding",
        "dropout",
        "clipping",
        "drift",
        "drift in epochs",
        "hum",
        "hum in epochs",
        "pinholes",
    ],
)
def test_spoiled_recordings_keep_their_band_powers(spoil, note):
    rng = np.random.default_rng(0)
    series = [spoil(eeg(rng, 256, 30), np.arange(7680) / 256, rng) for _ in range(8)]
    fit = hbest.sample(series, fs=256, fmin=1, fmax=45, **SHORT)
    # A mean of eight has an SD near 0.06, and one-second epochs blur the bands' edges.
    assert np.allclose(against_truth(fit), 1, atol=0.22)
    assert note in said(fit)


def test_a_stated_taper_that_leaks_is_kept_with_a_warning():
    hum = 50 * np.sin(2 * np.pi * 50.03 * np.arange(7680) / 256)
    epochs = (eeg(np.random.default_rng(0), 256, 30) + hum).reshape(30, -1)
    assert "leave taper unset" in said(quick([epochs], fs=256, fmin=1, fmax=45, taper=0.1))


def test_runs_that_rounding_explains_are_data():
    slow = gaussian_filter1d(noise(3, 3000), 8) * 10
    for series in (slow.round(), np.repeat(noise(3, 300), 10, axis=1), noise(3, 3000) > 1):
        assert [p.used for p in quick(series).periodograms] == [3000] * 3
    padded = np.pad(noise(2, 200), ((0, 0), (0, 50)))
    assert [quick(padded, keep_constant=keep).periodograms[0].used for keep in (False, True)] == [
        200,
        250,
    ]


def test_power_that_waxes_and_wanes_is_noticed_and_covered_by_windows():
    rng = np.random.default_rng(0)
    slow = gaussian_filter1d(rng.normal(size=(30, 7680)), 256, mode="wrap") * np.sqrt(
        512 * np.sqrt(np.pi)
    )
    steady = np.array([eeg(rng, 128, 60) for _ in range(30)])
    options = {"fs": 128, "fmin": 1, "fmax": 45}
    assert "window=" not in said(quick(steady, **options))
    series = steady * np.exp(0.25 * slow)
    assert "pass window=" in said(quick(series, **options))
    table = quick(series, window=10, **options).band_power("eeg", "individual", warn=False)
    true = table.band.map(EEG_POWER)
    # Bands of one person move together, so 30 people give an SD of 0.04.
    assert ((table.lower < true) & (true < table.upper)).mean() > 0.83


def heartbeats(case, **options):
    beats = hbest.read_beats(sorted((CASES / case).glob("*.txt*")), "ms")
    return beats, hbest.hrv.sample(beats, **options, **SHORT)


def test_long_recordings_and_paced_breathing():
    beats, fit = heartbeats("long-group-collapse", groups=["ill"] * 3 + ["well"] * 3)
    welch = [signal.welch(hbest.hrv.prepare(one).values, 4, nperseg=8192) for one in beats.values()]
    own = np.reshape([x[(f >= 0.0033) & (f < 0.04)].sum() * f[1] for f, x in welch], (2, 3))
    vlf = {"VLF": hbest.bands.HRV["VLF"]}
    assert fit.band_power(vlf).estimate.tolist() == pytest.approx(
        stats.gmean(own, axis=1), rel=0.05
    )
    # The smooth spectra spill slower power into VLF, and the groups' follow their members' in that.
    assert fit.band_power(vlf, method="spectrum").estimate.tolist() == pytest.approx(
        [266, 1860], rel=0.1
    )
    _, fit = heartbeats("long-vlf")
    assert fit.band_power("hrv", "individual").estimate[0] == pytest.approx(810, rel=0.05)
    _, fit = heartbeats("paced-breathing")
    row = fit.band_power("hrv", "individual", series="p0", warn=False).iloc[1]
    assert row.lower < 4490 < row.upper
    assert row.estimate == pytest.approx(4490, rel=0.05)


@pytest.mark.parametrize("options", [{}, {"keep_individual": False}])
def test_band_contrasts_are_welchs_t_test_of_the_members(options):
    rng, first = np.random.default_rng(3), np.arange(14) < 4
    series = noise(14, 300) * rng.lognormal(0, np.where(first, 0.6, 0.2))[:, None]
    band = {"b": (0.1 + 1 / 600, 0.3 + 1 / 600)}
    fit = quick(series, groups=np.where(first, "a", "b"), **options)
    logs = np.log([p.ordinates[30:90].sum() for p in fit.periodograms])
    expected = stats.ttest_ind(logs[first], logs[~first], equal_var=False).confidence_interval()
    row = fit.compare("a", "b", band).iloc[0]
    assert np.log([row.lower, row.upper]) == pytest.approx(expected)
    own = fit.band_power(band, "individual").estimate
    assert fit.band_power(band).estimate.tolist() == pytest.approx(
        [stats.gmean(own[first]), stats.gmean(own[~first])]
    )


def test_covariates_act_on_band_power_as_in_least_squares():
    age, groups = np.linspace(20, 80, 16), np.arange(16) % 2
    fit = quick(
        noise(16, 400) * np.exp(0.01 * age)[:, None], groups=groups, covariates={"age": age}
    )
    logs = np.log(fit.band_power({"all": (0, 0.5)}, "individual").estimate)
    expected = np.linalg.lstsq(np.c_[groups == 0, groups == 1, age - age.mean()], logs)[0]
    assert np.log(fit.band_power({"all": (0, 0.5)}).estimate).tolist() == pytest.approx(
        expected[:2]
    )
    effect = fit.band_effects({"all": (0, 0.5)}).iloc[0]
    assert np.log(effect.ratio) == pytest.approx(expected[2])
    assert effect.lower < np.exp(0.02) < effect.upper


@pytest.mark.parametrize(
    ("name", "length", "size"), [("Fantasia", 1, 3), ("GUDB", 0, 3), ("gait", 1, 6), ("EEG", 0, 6)]
)
def test_a_slice_of_the_audit(data, monkeypatch, name, length, size):
    monkeypatch.setattr(sys, "path", [str(ROOT / "benches"), *sys.path])
    import audit

    row, *_ = audit.agreement(audit.REAL[name][length](), size, 0)
    assert row["rms"] < 0.25
    assert row["off band sums"] < 0.12
    assert not row["unconverged"]
