"""The variational sampler, beside the exact one."""

import re

import hbest
import numpy as np
import pytest
from hbest import _core
from hbest.posterior.curves import basis
from helpers import eeg, noise, quick, said, same_draws
from scipy import signal

RUN = {"sampler": "variational", "seed": 1, "warn": False}


def ar(rng, n):
    return signal.lfilter([1], [1, -rng.uniform(0, 0.9)], rng.normal(size=n + 50))[50:]


def flat(rng):
    cohort = hbest.simulate.cohort(per_group=10, n=300, seed=rng)
    return {
        "series": cohort.series,
        "groups": cohort.groups,
        "covariates": {"x": rng.normal(size=20)},
    }


def lined_and_nested(rng):
    series = [eeg(rng, 100, 20, alpha=rng.uniform(0, 15)) * rng.uniform(1, 2) for _ in range(20)]
    design = {"subjects": np.arange(20) // 2, "conditions": ["a", "b"] * 10}
    return {"series": series, "fs": 100, "fmin": 1, "fmax": 30, **design}


def windowed(rng):
    return {"series": [ar(rng, 1000) for _ in range(10)], "window": 200}


def large(rng):
    return {"series": [ar(rng, 80) for _ in range(210)]}


def lone(rng):
    return {"series": [eeg(rng, 100, 30)], "fs": 100}


def laws(fit, level):
    found = fit.spectrum(level=level)
    return np.log(found.estimate.values), np.log(found.upper / found.lower).values / 3.92


@pytest.mark.parametrize("design", [flat, lined_and_nested, windowed, large, lone])
def test_means_and_widths_are_the_exact_samplers(design):
    arguments = design(np.random.default_rng(3))
    exact, near = hbest.sample(**arguments, seed=2, warn=False), hbest.sample(**arguments, **RUN)
    passed, named = near.array("verdict")
    # Among hundreds of short series, one may be named.
    assert (passed, named <= len(near.series) // 200) == (1, True)
    assert {
        k: v[0]
        for k, v in near.variables.items()
        if k not in ("misfit", "sampling_error", "spread_error")
    } == {k: v[0] for k, v in exact.variables.items()}
    for level in ["population", "individual"] + ["window"] * ("window" in arguments):
        (mean, sd), (own_mean, own_sd) = laws(exact, level), laws(near, level)
        assert np.sqrt(np.mean(((own_mean - mean) / sd) ** 2)) < 0.25
        assert np.sqrt(np.mean((own_sd / sd - 1) ** 2)) < 0.15


def test_the_models_own_columns_serve_where_members_cannot_be_regressed():
    """Two series and a covariate leave none to spare, which only the core allows."""
    parts = [("", p.angles, p.ordinates, p.weight) for p in quick(noise(2, 600)).periodograms]
    found = []
    for sampler in ("fast", "variational"):
        settings = [("sampler", sampler), ("n_basis", "4"), ("thin", "5")]
        arrays = _core.sample(_core.Data(parts, [], [[0.0, 1.0]]), settings, lambda *_: None)
        found.append({name: x for name, _, x in arrays})
    for name in ("population", "effect"):
        exact, near = (x[name] @ basis(np.linspace(0, np.pi, 9), 5).T for x in found)
        low, middle, high = np.quantile(exact, [0.25, 0.5, 0.75], axis=(0, 1))
        assert (np.abs(np.median(near, axis=(0, 1)) - middle) < 0.5 * (high - low)).all()
        assert (near.std(axis=(0, 1)) > 0.2 * (high - low)).all()


def test_draws_do_not_depend_on_threads_or_on_sweeps_that_it_does_not_use():
    series = noise(70, 120)
    one = hbest.sample(series, **RUN, draws=40, threads=1)
    assert same_draws(one, hbest.sample(series, **RUN, draws=40, threads=3, tune=9, thin=5))
    assert (one.settings["thin"], one.settings["tune"]) == (1, 64)


def test_series_too_short_for_the_basis_are_named_with_the_exact_sampler():
    rng = np.random.default_rng(2)
    series = {f"s{k}": ar(rng, 32 if k < 5 else 3000) for k in range(20)}
    with pytest.warns(
        hbest.ConvergenceWarning, match="cannot be trusted.*sampler='fast'"
    ) as caught:
        hbest.sample(series, **RUN | {"warn": True}, draws=100)
    (message,) = [str(w.message) for w in caught if w.category is hbest.ConvergenceWarning]
    named = set(re.findall(r"'(s\d+)'", message))
    assert named
    assert named <= {"s0", "s1", "s2", "s3", "s4"}


def test_a_span_that_was_left_out_is_named_unless_the_cosines_bridge_it():
    wide, narrow = (quick(noise(4, 400), **RUN, exclude=[x]) for x in ((0.2, 0.3), (0.2, 0.201)))
    assert re.search("within 0.2 to 0.3 Hz.*too narrow.*sampler='fast'", said(wide))
    assert "variational" not in said(narrow)


def test_spans_that_touch_count_as_one():
    spans = [(0.2 + k / 100, 0.209 + k / 100) for k in range(6)]
    assert "within 0.2 to 0.259 Hz" in said(quick(noise(4, 400), **RUN, exclude=spans))


def test_a_tone_that_the_cosines_miss_names_the_exact_sampler():
    series = noise(8, 8000)
    series[0] += 3 * np.sin(1.1 * np.arange(8000))
    near, exact = (quick(series, **RUN | {"sampler": x}) for x in ("variational", "fast"))
    assert re.search("smooths over a narrow peak.*sampler='fast' is exact", said(near))
    assert "smooths over a narrow peak" in said(exact)
    assert "is exact" not in said(exact)


def test_few_draws_fail_the_check():
    few, enough = (hbest.sample(noise(6, 400), **RUN, draws=n) for n in (99, 100))
    assert "396 draws give rough intervals" in said(few)
    assert (few.array("verdict")[0], enough.array("verdict")[0], said(enough)) == (0, 1, "")


@pytest.mark.parametrize("seed", [2, 3])
def test_a_large_cohort_of_short_alike_series_gets_no_false_spread(seed):
    series = noise(300, 128)
    exact = hbest.sample(series, seed=1, warn=False, individual_thin=10).between_sd()
    near = hbest.sample(series, **RUN | {"seed": seed}, individual_thin=10).between_sd()
    assert (near.estimate < exact.upper).all()


def test_short_real_series_find_their_modes_from_every_start(data):
    """Without them, the local scale doubles and each spectrum is a third of an SD off."""
    beats = hbest.read_beats(data / "gudb" / "rr_ms", "ms")
    series = [hbest.hrv.prepare(one).values for one in beats.values()]
    options = {"fs": 4, "fmax": 0.5, "groups": [name.split("_", 1)[1] for name in beats]}
    exact = hbest.sample(
        series, **options, chains=2, draws=500, thin=3, tune=400, warn=False, seed=2
    )
    mean, sd = laws(exact, "individual")
    for seed in range(4):
        near = hbest.sample(series, **options, **RUN | {"seed": seed}, draws=100)
        assert np.sqrt(np.mean(((laws(near, "individual")[0] - mean) / sd) ** 2)) < 0.2


def test_a_summary_of_few_kept_draws_comes_from_all():
    whole, lean = (hbest.sample(noise(4, 400), **RUN, individual_thin=k) for k in (1, 500))
    ours, wanted = (x.summary(individual=True) for x in (lean, whole))
    rows = ours.index.str.startswith("individual")
    assert np.allclose(ours[rows][["mean", "sd"]], wanted[rows][["mean", "sd"]], atol=1e-5)
    assert ours[ours.index.str.startswith("zeta")].lower.isna().all()


def test_other_models_are_refused():
    with pytest.raises(hbest.InputError, match=r"only the adaptive model.*sampler='fast'"):
        quick(noise(), **RUN, model="paper")


def test_progress_never_runs_backwards_and_ends_whole():
    seen = []
    hbest.sample(noise(5), **RUN, progress=lambda *pair: seen.append(pair))
    assert [done for done, _ in seen] == sorted(done for done, _ in seen)
    assert seen[-1][0] == seen[-1][1]


@pytest.mark.parametrize(
    ("channels", "options", "sampler"),
    [
        (3, {}, "fast"),
        (4, {}, "variational"),
        (4, {"tune": 20}, "fast"),
        (4, {"sampler": "fast"}, "fast"),
    ],
)
def test_a_study_of_many_channels_defaults_to_it_and_says_so(tmp_path, channels, options, sampler):
    recordings = list(np.random.default_rng(0).normal(size=(5, channels, 400)))
    names = ["O1", "O2", "Cz", "Pz"][:channels]
    study = hbest.eeg.sample(recordings, names, fs=100, seed=1, warn=False, **options)
    assert {fit.settings["sampler"] for fit in study.fits.values()} == {sampler}
    hbest.report.write_report(study, tmp_path / "report.html")
    page = " ".join((tmp_path / "report.html").read_text("utf-8").split())
    assert f"The “{sampler}” sampler" in page
    assert ("approximation passed its checks" in page) == (sampler == "variational")
