"""Tests, regions, pairs, margins and plans: what they find, and what they refuse."""

import hbest
import numpy as np
import pandas as pd
import pytest
from hbest.output import report
from hbest.output.analysis import Asked
from helpers import NO_RUN, noise
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, stats

BANDS = {"low": (0.04, 0.15), "high": (0.15, 0.4)}


def people(count, n=400, seed=0, spread=0.3):
    return np.random.default_rng([1, seed]).lognormal(0, spread, (count, 1)) * noise(count, n, seed)


def fitted(series, **design):
    return hbest.sample(series, **NO_RUN | design)


def paired(count, conditions=("a", "b")):
    return {"subjects": np.repeat(range(count), len(conditions)), "conditions": conditions * count}


def tilted(series, gain):
    """More power from 0.2 to 0.25, and as much less from 0.3 to 0.35."""
    freqs = np.fft.rfftfreq(series.shape[1])
    up, down = ((low < freqs) & (freqs < low + 0.05) for low in (0.2, 0.3))
    return np.fft.irfft(np.fft.rfft(series) * np.sqrt(1 + gain * up - gain * down))


@pytest.fixture(scope="module")
def four():
    """Four groups of 12, of which the last has four times the power."""
    groups = np.repeat(list("abcd"), 12)
    return fitted(people(48) * np.where(groups == "d", 2, 1)[:, None], groups=groups)


def test_a_change_of_shape_that_bands_miss_is_found_where_it_is():
    series = people(30, 1000)
    series[15:] = tilted(series[15:], 0.7)
    fit = fitted(series, groups=["a"] * 15 + ["b"] * 15)
    bands = fit.compare("b", "a", BANDS)
    assert ((bands.lower < 1) & (bands.upper > 1)).all()
    assert fit.test(bands=BANDS).p_value[0] < 0.002
    found = fit.regions("b", "a")
    lower = found.frequency[(found.p_value <= 0.05) & (found.cluster < 0)]
    assert 0.28 < lower.min() < 0.31
    assert 0.34 < lower.max() < 0.37


def test_a_ratio_of_bands_is_looked_at_where_one_is_asked_for():
    """Power varies widely, and so does that above the bands, but their ratio hardly does."""
    rng, freqs = np.random.default_rng(0), np.fft.rfftfreq(4000)
    gains = np.where(freqs > 0.41, rng.lognormal(0, 1, (24, 1)), 1.0)
    gains[12:] *= np.where(freqs < 0.15, 1.08, 1)
    series = np.fft.irfft(np.fft.rfft(people(24, 4000, spread=1)) * gains)
    fit = fitted(series, groups=["a"] * 12 + ["b"] * 12)
    assert fit.test(bands=BANDS).p_value[0] > 0.1
    for ratio in (hbest.bands.Ratio("low", ("high",)), hbest.bands.Ratio("high", ("low", "high"))):
        assert fit.test(bands=BANDS | {"ratio": ratio}).p_value[0] < 0.01


def test_each_term_has_a_row_and_only_true_ones_are_found():
    rng, design = np.random.default_rng(0), paired(24)
    groups, age = np.repeat(["x", "y"], 24), rng.normal(50, 10, 24).repeat(2)
    gains = np.exp(age / 20) * np.where((groups == "y") & (np.arange(48) % 2 == 1), 1.5, 1)
    covariates = {"age": age, "site": rng.choice(list("pqr"), 24).repeat(2)}
    series = gains[:, None] * people(24, 800).reshape(48, 400)
    fit = fitted(series, groups=groups, covariates=covariates, **design)
    table = fit.test().set_index("term")
    assert list(table.index) == ["groups", "conditions", "interaction", "age", "site"]
    assert (table.p_value[["conditions", "interaction", "age"]] < 0.01).all()
    assert table.p_value["site"] > 0.05
    assert fit.test("b", "a", "y").p_value[0] < 0.01 < fit.test("b", "a", "x").p_value[0]


@settings(max_examples=15)
@given(st.integers(0, 1000), st.integers(4, 9), st.integers(4, 9), st.floats(1e-6, 1e6))
def test_threads_units_and_the_order_of_a_pair_change_nothing(seed, first, second, unit):
    series, groups = people(first + second, 200, seed), ["a"] * first + ["b"] * second
    fit = fitted(series, groups=groups)
    found, regions = fit.test("a", "b", threads=1), fit.regions("a", "b", threads=1)
    assert found.equals(fit.test("a", "b", threads=3))
    assert regions.equals(fit.regions("a", "b", threads=3))
    other = fitted(unit * series, groups=groups).test("b", "a")
    assert other.statistic[0] == pytest.approx(found.statistic[0], rel=1e-3)
    # Two runs of 1,999 resamples differ with an SD of at most 0.016.
    assert other.p_value[0] == pytest.approx(found.p_value[0], abs=0.06)


def test_few_pairs_are_enumerated():
    series = people(8, 800).reshape(16, 400) * np.tile([1, 3], 8)[:, None]
    fit = fitted(series, **paired(8))
    assert [fit.test(seed=seed).p_value[0] for seed in (1, 2)] == [2 / 2**8] * 2


def test_pairwise_holds_over_every_pair(four):
    table = four.pairwise(BANDS)
    assert list(table)[:3] == ["a", "b", "band"]
    clear = table[(table.simultaneous_lower > 1) | (table.simultaneous_upper < 1)]
    assert (len(table), len(clear), set(clear.a)) == (12, 6, {"d"})
    alone = four.compare("d", "b", BANDS)
    assert np.allclose(table.query("a == 'd' and b == 'b'")[list(alone)[1:]], alone.iloc[:, 1:])
    against = four.pairwise(BANDS, baseline="d")
    assert (list(against.a[::2]), set(against.b)) == (["a", "b", "c"], {"d"})


def test_bounds_widen_as_tukeys_for_pairs_as_sidaks_for_bands_and_not_for_copies():
    def widening(fit, bands):
        table = fit.pairwise(bands)
        return (np.log(table.simultaneous_upper / table.ratio) / np.log(table.upper / table.ratio))[
            0
        ]

    alone, series = stats.t.ppf(0.975, 58), noise(120, 400)
    tukey = stats.studentized_range.ppf(0.95, 4, 58) / np.sqrt(2)
    sidak = stats.t.ppf((1 + 0.95 ** (1 / 8)) / 2, 58)
    apart = {f"b{k}": (0.05 * k, 0.05 * k + 0.04) for k in range(1, 9)}
    two, many = (fitted(series[: 30 * k], groups=np.arange(30 * k) % k) for k in (2, 4))
    # The 95% point of 1,999 resamples has a relative SD of about 2%.
    assert widening(many, {"all": (0.1, 0.4)}) == pytest.approx(tukey / alone, rel=0.06)
    assert widening(two, apart) == pytest.approx(sidak / alone, rel=0.06)
    assert widening(two, dict.fromkeys(apart, (0.1, 0.4))) == pytest.approx(1, rel=0.06)


def test_a_margin_is_two_one_sided_tests(four):
    inner = four.compare("b", "a", BANDS, 0.9).iloc[0]
    edge = max(inner.upper, 1 / inner.lower)
    found = [four.compare("b", "a", BANDS, margin=edge * k).equivalent[0] for k in (0.99, 1.01)]
    assert found == [False, True]


def test_a_plan_agrees_with_the_textbook():
    series = people(400, spread=0.4)
    fit = fitted(series, groups=[0, 1] * 200)
    freqs, density = signal.periodogram(series)
    spread = np.log(density[:, (freqs > 0.15) & (freqs < 0.4)].sum(axis=1)).std()
    for ratio, power in ((1.3, 0.8), (1 / 1.5, 0.9)):
        expected = (2 * stats.norm.ppf([0.975, power]).sum() * spread / np.log(ratio)) ** 2 + 2
        assert fit.plan(BANDS, ratio, power).people[1] == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({}, "nothing to compare"),
        (paired(5), "only 16 arrangements"),
        ({"groups": list("aaabbb")}, "only 10 arrangements"),
        ({"covariates": {"x": [1, 2, 3, 5, 8]}}, "only 16 arrangements"),
        ({"covariates": {"x": [0] * 9 + [1]}}, "single person"),
        ({"groups": list("aaaaaaaaaabb")}, "too few to show how people scatter"),
        ({"covariates": {"age": range(12), "born": [*range(12, 1, -1), 2]}}, "'age' and 'born'"),
        ({"subjects": range(12), "conditions": list("ab") * 6}, "nobody was recorded in both"),
        (
            {"groups": list("ab") * 6, "covariates": {"age": np.tile([20, 70], 6) + range(12)}},
            "'age' is confounded",
        ),
    ],
)
def test_a_design_that_cannot_answer_says_why(design, message):
    sizes = [len(own) for own in (design | design.get("covariates", {})).values()]
    fit = fitted(people(max(sizes, default=8)), **design)
    with pytest.raises(hbest.DesignError, match=message):
        fit.test()
    if "groups" in design or "conditions" in design:
        with pytest.raises(hbest.DesignError, match=message):
            fit.regions("a", "b")


def test_a_term_that_cannot_be_tested_has_no_number():
    fit = fitted(people(20), groups=list("ab") * 10, covariates={"x": [0] * 19 + [1]})
    with pytest.warns(hbest.DataWarning, match="effect of x cannot be tested, because one side"):
        table = fit.test(warn=False)
    assert table.p_value.isna().tolist() == table.statistic.isna().tolist() == [False, True]


def test_a_level_that_one_person_holds_is_left_out_even_as_the_reference():
    fit = fitted(people(21), covariates={"site": ["a"] + ["b", "c"] * 10})
    with pytest.warns(hbest.DataWarning, match=r"site\[.\] was left out, because one side"):
        assert fit.test().p_value.notna().all()


def missed(make, count=60):
    """How many of so many intervals for two conditions leave out 1."""
    tables = (
        make(np.random.default_rng(k)).compare("b", "a", BANDS, warn=False) for k in range(count)
    )
    return sum(table.lower[1] > 1 or table.upper[1] < 1 for table in tables)


def test_who_drops_out_makes_no_change_between_conditions():
    def make(rng):
        levels, design = rng.normal(size=40).repeat(2), paired(40)
        kept = (levels > 0) | (np.arange(80) % 2 == 0)
        series = np.exp(levels + rng.normal(0, 0.5, 80))[:, None] * rng.normal(size=(80, 64))
        return fitted(series[kept], **{k: np.array(own)[kept] for k, own in design.items()})

    assert missed(make) <= stats.binom.isf(0.005, 60, 0.05)


def test_a_slope_between_people_is_not_applied_within_them():
    def make(rng):
        usual = rng.normal(0, 2, 24).repeat(2)
        x = usual + rng.normal(0, 0.5, 48) + np.tile([0, 1.5], 24)
        series = np.exp(0.3 * usual + rng.normal(0, 0.15, 48))[:, None] * rng.normal(size=(48, 64))
        return fitted(series, covariates={"x": x}, **paired(24))

    assert missed(make) <= stats.binom.isf(0.005, 60, 0.05)


def test_a_band_that_was_left_out_supports_no_claim():
    fit = fitted(people(24, spread=0.05), groups=list("ab") * 12, exclude=[(0.2, 0.3)])
    bands = {"hole": (0.22, 0.28), "wide": (0.1, 0.45)}
    with pytest.warns(hbest.DataWarning, match="hole .*left out of the fit"):
        assert list(fit.compare("a", "b", bands, margin=2).equivalent) == [False, True]
    page = report.Outcome(fit, bands).page()
    assert "hole is not among the findings" in page
    assert "Nothing is known of 0.2 to 0.3 Hz" in page


def test_one_persons_trials_are_not_called_people():
    fit = fitted(people(20), subjects=["s"] * 20, conditions=list("ab") * 10)
    assert "from 20 recordings of one person" in report.Outcome(fit, BANDS).page()
    with pytest.raises(hbest.InputError, match="three people at least"):
        fit.plan(BANDS, 1.5)


def test_opposite_responses_are_not_called_no_response():
    gains = np.array([[1, 1.6]] * 10 + [[1.6, 1]] * 10).reshape(-1, 1)
    fit = fitted(gains * noise(40, 400), groups=np.repeat(["x", "y"], 20), **paired(20))
    assert fit.compare("b", "a", BANDS, margin=1.5).equivalent.all()
    outcome = report.Outcome(fit, BANDS, Asked(margin=1.5))
    assert not outcome.tables()["contrasts.csv"].equivalent.any()
    assert "The groups respond differently" in outcome.page()


def test_an_interval_that_answers_another_question_warns():
    fit = fitted(people(12), subjects=range(12), conditions=list("ab") * 6)
    with pytest.warns(hbest.DataWarning, match="do not rely on 'a / b', because nobody"):
        fit.compare("a", "b", BANDS)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.test("a"), "two groups or two conditions"),
        (lambda fit: fit.test("a", "z"), "'z'"),
        (lambda fit: fit.test(resamples=5), "resamples must be from 19"),
        (lambda fit: fit.regions("a", "a"), "'a'"),
        (lambda fit: fit.pairwise(BANDS, baseline="z"), "not a group or a condition"),
        (lambda fit: fit.pairwise(BANDS, baseline=["a", "b"]), "cannot both"),
        (lambda fit: fit.compare("a", "b", BANDS, margin=0.8), "ratio over 1"),
        (lambda fit: fit.plan(BANDS, 1), "no difference"),
        (lambda fit: fit.plan(BANDS, 1.5, 80), "such as 0.8"),
    ],
)
def test_a_bad_question_names_its_remedy(four, call, message):
    with pytest.raises(hbest.InputError, match=message):
        call(four)


def test_real_sexes_differ_in_shape_more_often_than_in_bands(data):
    sheet, rng = pd.read_csv(data / "aging" / "subjects.csv", dtype=str), np.random.default_rng(0)
    found = []
    for _ in range(12):
        rows = sheet.groupby("sex").sample(30, random_state=rng)
        beats = hbest.read_beats([data / "aging" / "rr_ms" / f"{k}.txt" for k in rows.id], "ms")
        fit = hbest.hrv.sample(beats, groups=list(rows.sex), duration=300, **NO_RUN)
        bands = fit.compare("male", "female", BANDS, 0.975, warn=False)
        found.append([fit.test().p_value[0] <= 0.05, ((bands.lower > 1) | (bands.upper < 1)).any()])
    whole, by_bands = np.sum(found, axis=0)
    assert whole >= 6 > by_bands
