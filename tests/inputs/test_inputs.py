"""Series as people hold them, and the errors for those that cannot be used."""

import hbest
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hbest.preparation.periodogram import tukey
from helpers import noise, quick, same_draws
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import signal

X = np.round(noise(3, 60) * 100)
RAGGED = {"a": X[0], "b": X[1, :40], "c": X[2, :51]}
LONG = pd.concat(
    pd.DataFrame({"subject": k, "time": np.arange(len(x)), "value": x}) for k, x in RAGGED.items()
)


@pytest.mark.parametrize(
    "held",
    [
        X.tolist(),
        tuple(X),
        iter(X),
        np.asfortranarray(X),
        np.repeat(X, 2, axis=1)[:, ::2],
        *(X.astype(kind) for kind in (">f8", "f4", "i2", ">i8", "longdouble", object)),
        [x[:, None] for x in X],
        pd.DataFrame(X.T).astype("Int64"),
        xr.DataArray(X.T, dims=("time", "channel")),
    ],
)
def test_equal_lengths_in_any_form(held):
    assert same_draws(quick(held), quick(X))


@pytest.mark.parametrize(
    "held",
    [
        pd.DataFrame({name: pd.Series(x) for name, x in RAGGED.items()}),
        pd.Series(RAGGED),
        LONG,
        LONG.set_index("subject"),
        LONG.set_index(["subject", "time"]),
        LONG.set_index(["subject", "time"]).value,
        LONG.drop(columns="time").rename(columns={"subject": "who"}),
        pd.concat([LONG[LONG.time == 0], LONG[LONG.time > 0].sample(frac=1, random_state=0)]),
    ],
)
def test_unequal_lengths_in_any_form(held):
    fit = quick(held)
    assert fit.series == ["a", "b", "c"]
    assert same_draws(fit, quick(RAGGED))
    notes = [str(w) for w in fit.warnings if isinstance(w, hbest.DataWarning)]
    is_shuffled = "time" in held and not held.groupby("subject").time.is_monotonic_increasing.all()
    said = "series 'a': the rows were not in time order, so they were sorted"
    assert notes == [f"{said} (likewise series 'b', series 'c')"] * int(is_shuffled)


@pytest.mark.parametrize(
    "clock",
    [
        pd.date_range("2020-01-01", periods=60, freq="4ms", tz="UTC"),
        pd.to_timedelta(np.arange(60), "s"),
        pd.Index(np.arange(60) / 250, name="Time (s)"),
    ],
)
def test_an_index_of_times_reveals_gaps(clock):
    kept = np.r_[0:25, 30:60]
    holed = np.where(np.isin(np.arange(60), kept), X, np.nan)
    frame = pd.DataFrame(X.T, clock).iloc[kept]
    array = xr.DataArray(X[:, kept], {"time": clock[kept].rename("time")}, ("channel", "time"))
    for held in (frame, array):
        assert same_draws(quick(held), quick(holed))
    for held in (frame[0], array[0]):
        assert same_draws(quick(held), quick(holed[0]))
    for held in ([frame[at] for at in range(3)], dict(enumerate(array))):
        assert same_draws(quick(held), quick(holed))


def test_stacked_series_are_not_run_together():
    with pytest.raises(hbest.InputError, match="name the one that tells the series apart"):
        quick(pd.concat({name: pd.Series(x) for name, x in RAGGED.items()}))


@pytest.mark.parametrize("held", [X[0], X[0].tolist(), pd.Series(X[0]), X[0][:, None]])
def test_one_series_is_its_own_population(held):
    fit = quick(held)
    assert np.allclose(fit.array("population"), fit.array("individual"), rtol=0, atol=1e-12)
    assert same_draws(fit, quick([X[0]]))


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (np.full(50, 0.1), "constant"),
        (X[0, :9], "too short"),
        (np.r_[X[0], np.inf], "infinite at index 60"),
        (X[0] + 1j, "complex"),
        ([], "empty"),
        (np.full(50, np.nan), "empty"),
        (["1"] * 50, "not real numbers"),
        (X[None], "shape"),
        (X.T, "epochs in rows"),
        (X[0] * 1e200, "rescale"),
    ],
)
def test_a_bad_series_is_named(bad, cause):
    with pytest.raises(hbest.InputError, match=f"series 'bad'.*{cause}"):
        quick({"good": X[0], "bad": bad})


@pytest.mark.parametrize(
    ("held", "cause"),
    [
        (noise(1000, 5), "transposed"),
        (noise(1000, 40), "transposed"),
        (pd.DataFrame(noise(5, 1000)), "transposed"),
        ([], "0 series"),
        ("rr.txt", "read_series"),
        ({1: X[0], "1": X[1]}, "used twice"),
        (LONG.assign(time=LONG.time**1.5), "not evenly sampled"),
        (LONG.assign(time=LONG.time // 2), "too coarse to show its rate"),
    ],
)
def test_a_bad_collection_is_explained(held, cause):
    with pytest.raises(hbest.InputError, match=cause):
        quick(held)


@pytest.mark.parametrize(
    "setting",
    [
        *({name: 0} for name in ("fs", "draws", "chains", "thin", "threads", "n_basis", "eta")),
        *({name: -1} for name in ("tune", "seed", "taper", "fmin", "timeout", "individual_thin")),
        {"draws": 2.5},
        {"draws": 10**30},
        {"seed": 2**64},
        {"fmax": 0.6},
        {"fs": np.nan},
        {"model": "best"},
        {"sampler": "gibbs"},
        {"n_modes": 17},
        {"zeta_grid": 1},
        {"prior": {"nu": 3}},
        {"progress": "yes"},
    ],
)
def test_an_impossible_setting_is_named(setting):
    with pytest.raises(hbest.InputError, match=next(iter(setting))):
        quick(X, **setting)


@pytest.mark.parametrize("sampler", ["fast", "gibbs", "published"])
@pytest.mark.parametrize(
    "change",
    [
        *({name: 30.0} for name in ("sigma2_alpha", "delta2", "nu_tau", "nu_zeta", "zeta_max")),
        {"tau_min": 0.5},
        {"tau_max": 0.5},
        {"zeta_min": 1.5},
        {"intercept_mean": 4},
    ],
)
def test_every_hyperparameter_reaches_the_sampler(sampler, change):
    options = {"model": "paper", "sampler": sampler, "draws": 200}
    fit, prior = quick(X, prior=change, **options), hbest.Prior(**change)
    assert not same_draws(fit, quick(X, **options))
    for name in ("tau", "zeta"):
        assert fit.array(name).min() >= getattr(prior, f"{name}_min") - 1e-9
        assert fit.array(name).max() <= getattr(prior, f"{name}_max") + 1e-9


def test_gaps_split_a_series_and_are_reported():
    x = noise(1, 300)[0]
    x[100:110] = x[115:120] = np.nan
    with pytest.warns(hbest.HbestWarning) as caught:
        fit = quick({"g": x, "h": noise()[0]}, warn=True)
    assert any("20 of 300 points (6.7%) in series 'g'" in str(w.message) for w in caught)
    apart = quick([x[:100], x[120:]]).periodograms
    assert np.array_equal(
        fit.periodograms[0].ordinates, np.concatenate([p.ordinates for p in apart])
    )
    masked = np.ma.masked_equal(np.nan_to_num(x, nan=-99), -99)
    assert same_draws(fit, quick([masked, noise()[0]]))


def test_rows_missing_from_a_timed_table_are_a_gap():
    fit = quick(LONG[(LONG.subject != "a") | (LONG.time != 30)])
    assert (fit.periodograms[0].points, fit.periodograms[0].used) == (60, 59)


@pytest.mark.parametrize("sampler", ["fast", "gibbs"])
def test_exact_zeros_in_a_periodogram(sampler):
    fit = quick([np.tile(X[0, :16], 4), X[1]], model="paper", sampler=sampler, n_basis=5)
    assert (fit.periodograms[0].ordinates == 0).any()
    assert np.abs(fit.array("individual")[..., 0, 0] - np.log(X[0, :16].var())).max() < 2


@pytest.mark.parametrize("share", [0, 0.1, 0.5, 1])
def test_taper_is_scipys(share):
    for n in (16, 101):
        assert np.allclose(tukey(n, share), signal.windows.tukey(n, share))


VALUES = st.one_of(st.floats(), st.floats(-10, 10), st.sampled_from([0.0, 1.0]))
SERIES = st.one_of(
    arrays(float, st.integers(0, 80), elements=VALUES),
    arrays(float, st.integers(16, 80), elements=st.floats(-1e6, 1e6)),
    st.builds(lambda n, e: noise(1, n, n)[0] * 10.0**e, st.integers(16, 200), st.integers(-99, 99)),
)
MODELS = [("adaptive", "fast"), ("common", "fast"), ("independent", "fast")]
MODELS += [("paper", sampler) for sampler in ("fast", "gibbs", "published")]


@settings(max_examples=400)
@given(
    st.lists(SERIES, min_size=1, max_size=3),
    st.sampled_from(MODELS),
    st.fixed_dictionaries(
        {"tune": st.integers(0, 30), "draws": st.integers(1, 9)},
        optional={
            "n_basis": st.integers(1, 40),
            "n_modes": st.integers(0, 16),
            "taper": st.floats(0, 1),
            "fmax": st.floats(0.2, 0.5),
            "keep_individual": st.booleans(),
            "individual_thin": st.integers(1, 12),
            "prior": st.dictionaries(
                st.sampled_from(
                    ["delta2", "sigma2_alpha", "tau_min", "tau_max", "zeta_max", "nu_tau"]
                ),
                st.sampled_from([1e-8, 0.1, 2.0, 1e4]),
                max_size=2,
            ),
        },
    ),
)
def test_any_input_gives_finite_draws_or_our_error(series, method, options):
    try:
        fit = quick(series, model=method[0], sampler=method[1], **options)
    except hbest.HbestError:
        return
    assert all(np.isfinite(fit.array(name)).all() for name in fit.drawn_variables)
