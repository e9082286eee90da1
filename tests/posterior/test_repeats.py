"""Subjects, conditions and windows."""

import hbest
import numpy as np
import pandas as pd
import pytest
from hbest.cli import main
from helpers import noise, quick, said, same_draws
from scipy import stats

ALL = {"all": (0, 0.5)}
PEOPLE, CONDITIONS = np.arange(24) // 2, np.tile(["rest", "task"], 12)
GROUPS = np.where(PEOPLE < 5, "ill", "well")
# People differ far more than conditions do. Only the well respond, with twice the power.
LEVELS = np.random.default_rng(0).normal(0, 1, 12)[PEOPLE] + np.log(2) * (
    (GROUPS == "well") & (CONDITIONS == "task")
)
SERIES = noise(24, 512) * np.exp(LEVELS / 2)[:, None]
DESIGN = {"subjects": PEOPLE, "conditions": CONDITIONS, "groups": GROUPS}


@pytest.fixture(scope="module")
def crossed():
    return hbest.sample(SERIES, **DESIGN, seed=1, warn=False)


def own_logs(fit):
    return np.log([p.ordinates[:-1].sum() + p.ordinates[-1] / 2 for p in fit.periodograms])


def ends(table):
    return np.log([table.lower[0], table.upper[0]])


def test_contrasts_are_the_classical_tests(crossed):
    logs = own_logs(crossed).reshape(12, 2)
    change, means = logs[:, 1] - logs[:, 0], logs.mean(axis=1)
    for table, test in (
        (
            crossed.compare("task", "rest", ALL, within="well"),
            stats.ttest_rel(logs[5:, 1], logs[5:, 0]),
        ),
        (
            crossed.compare("well", "ill", ALL),
            stats.ttest_ind(means[5:], means[:5], equal_var=False),
        ),
        (
            crossed.interaction(("well", "ill"), ("task", "rest"), ALL),
            stats.ttest_ind(change[5:], change[:5], equal_var=False),
        ),
    ):
        assert ends(table) == pytest.approx(test.confidence_interval())
    assert np.log(crossed.compare("task", "rest", ALL).ratio[0]) == pytest.approx(
        (change[5:].mean() + change[:5].mean()) / 2
    )


def test_curves_find_the_response(crossed):
    assert not any(isinstance(w, hbest.ConvergenceWarning) for w in crossed.warnings)
    for curve, truth in (
        (crossed.difference("task", "rest", within="well", prob=0.99), np.log(2)),
        (crossed.difference("task", "rest", within="ill", prob=0.99), 0),
        (crossed.interaction_curve(("well", "ill"), ("task", "rest"), prob=0.99), np.log(2)),
    ):
        assert ((curve.simultaneous_lower < truth) & (truth < curve.simultaneous_upper)).all()
        assert (curve.upper - curve.lower).mean() < 1  # Unpaired, it would be about 3.


def test_each_level_is_the_mean_of_the_one_below(crossed):
    def logs(level, **options):
        powers = np.log(crossed.band_power(ALL, level, **options).estimate.to_numpy())
        return np.c_[powers, np.log(crossed.spectrum([0.2], level, **options).estimate)]

    own = logs("individual").reshape(12, 2, 2)
    assert np.allclose(logs("subject"), own.mean(axis=1))
    assert np.allclose(logs("subject", within="task"), own[:, 1])
    assert np.allclose(logs("condition", within="well"), own[5:].mean(axis=0), atol=0.04)
    assert np.allclose(
        logs("population"), [own[:5].mean(axis=(0, 1)), own[5:].mean(axis=(0, 1))], atol=0.05
    )


def test_people_seen_once_add_to_a_paired_contrast():
    kept = np.setdiff1d(np.arange(10, 24), [10, 13])
    fit = quick(SERIES[kept], subjects=PEOPLE[kept], conditions=CONDITIONS[kept])
    logs = own_logs(fit)[2:].reshape(5, 2)
    complete = stats.ttest_rel(logs[:, 1], logs[:, 0]).confidence_interval()
    assert ends(fit.compare("task", "rest", ALL)) == pytest.approx(complete, abs=0.05)


def test_repeatability_is_the_share_of_variance_between_people():
    rng = np.random.default_rng(1)
    levels = rng.normal(0, 1, 60).repeat(3) + rng.normal(0, 0.7, 180)
    fit = quick(noise(180, 256) * np.exp(levels / 2)[:, None], subjects=np.arange(180) // 3)
    logs = own_logs(fit).reshape(60, 3)
    between, within = 3 * logs.mean(axis=1).var(ddof=1), logs.var(axis=1, ddof=1).mean()
    row = fit.repeatability(ALL).iloc[0]
    assert row.icc == pytest.approx((between - within) / (between + 2 * within), abs=0.01)
    assert 0.3 < row.lower < 1 / 1.5 < row.upper < 0.85


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": np.arange(24) % 2, "subjects": PEOPLE}, "subject 0 is in groups 0 and 1"),
        (
            {"groups": GROUPS, "conditions": np.char.upper(GROUPS)},
            "no series of group 'ill' in condition 'WELL'",
        ),
        ({"groups": PEOPLE < 1, "subjects": PEOPLE}, "'True' has only one subject, 0"),
        ({"groups": PEOPLE % 2, "conditions": np.arange(24) % 2}, "both a group and a condition"),
        (
            DESIGN | {"covariates": {"order": np.arange(24) % 2}},
            "collinear with the groups, the conditions",
        ),
        (DESIGN | {"covariates": {"who": PEOPLE.astype(str)}}, "12 subjects are too few"),
        (DESIGN | {"model": "paper"}, "only the adaptive model"),
        ({"window": 8}, "window=8 s is too short"),
        ({"window": 2000}, "series 0 has only 512 s"),
    ],
)
def test_a_design_that_cannot_be_estimated_says_why(options, message):
    with pytest.raises(hbest.InputError, match=message):
        quick(SERIES, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.compare("task", "well", ALL), "no condition 'well'"),
        (lambda fit: fit.compare("task", "rest", ALL, within="task"), "no group 'task'"),
        (lambda fit: fit.interaction("well", ("task", "rest"), ALL), "as a pair"),
        (lambda fit: fit.spectrum(level="window"), "pass window="),
    ],
)
def test_bad_questions_are_explained(crossed, call, message):
    with pytest.raises(hbest.InputError, match=message):
        call(crossed)


def test_windows_follow_a_change_and_never_span_a_gap():
    series = noise(2, 2300) * np.where(np.arange(2300) < 1000, 1, 3)
    series[0, 700:1000] = np.nan
    fit = quick(series, fs=2, window=125, draws=200, tune=200)
    table = fit.band_power({"all": (0, 1)}, "window", series=0)
    assert table.start.tolist() == [0, 125, 250, 500, 625, 750, 875, 1000]
    assert table.stop.tolist()[2] == 350
    assert "350 of 2300 points" in said(fit)
    # A window's log variance has an SD of 0.09.
    assert np.allclose(np.log(table.estimate), np.log(np.where(table.start < 500, 1, 9)), atol=0.3)
    spectra = fit.spectrum(level="window", series=0)
    assert np.allclose(
        np.log(spectra.estimate).mean("frequency"), np.log(table.estimate), atol=0.15
    )
    assert spectra.time.values.tolist() == table.time.tolist()
    typical = fit.band_power({"all": (0, 1)}, "individual", series=0)
    logs = np.log(table.estimate)
    assert ends(typical) == pytest.approx(
        stats.t.interval(0.95, 7, logs.mean(), stats.sem(logs)), abs=0.05
    )


def test_draws_are_equal_on_any_number_of_threads():
    options = DESIGN | {
        "window": 128,
        "draws": "auto",
        "chains": 1,
        "n_basis": 4,
        "individual_thin": 7,
    }
    first, *others = (quick(SERIES, threads=threads, **options) for threads in (1, 2, 5))
    assert all(same_draws(first, other) for other in others)


def test_many_fits_take_a_design(tmp_path):
    jobs = {"a": hbest.Job(SERIES, **DESIGN), "b": hbest.Job(SERIES, subjects=PEOPLE, window=256)}
    options = {"draws": 10, "tune": 10, "seed": 1, "warn": False, "out": tmp_path}
    assert hbest.sample_many(jobs, **options)["a"].conditions == ["rest", "task"]
    jobs["b"].options["subjects"] = PEOPLE // 2
    assert hbest.sample_many(jobs, **options).reused == ["a"]


def test_gudb_gives_a_paired_finding(data, tmp_path):
    gudb = data / "gudb"
    files = [gudb / "rr_ms" / f"*_{task}.txt" for task in ("sitting", "maths")]
    design = ["--meta", gudb / "recordings.csv", "--subject", "subject", "--condition", "condition"]
    assert (
        main(list(map(str, ["fit", *files, "--rr", "ms", *design, "--seed", 1, "--out", tmp_path])))
        == 0
    )
    row = pd.read_csv(tmp_path / "contrasts.csv").set_index("band").loc["HF"]
    # Welch's method with a paired t interval gives 1.6 to 3.7.
    assert (row.a, row.b, row.kind) == ("sitting", "maths", "condition")
    assert 1.4 < row.lower < 2.5 < row.upper < 4.2
    assert "HF power is higher in sitting than in maths" in (tmp_path / "report.html").read_text(
        "utf-8"
    )
