"""A reference's estimates, intervals, centiles and test, in people whom it has not seen."""

from dataclasses import replace

import hbest
import numpy as np
import pandas as pd
import pytest
from helpers import NO_RUN, said
from scipy import signal, stats

BANDS = {"LF": (0.04, 0.15), "HF": (0.15, 0.4)}
# Off the cells' edges, and a ratio.
OTHERS = {"a": (0.07, 0.13), "b": (0.19, 0.33), "a/b": "a/b"}


def welch(x, fs, bands, seconds):
    freqs, density = signal.welch(x, fs, nperseg=min(len(x), round(seconds * fs)))
    total = np.cumsum(density) * freqs[1]
    return np.log([np.diff(np.interp(x, freqs + freqs[1] / 2, total))[0] for x in bands.values()])


def is_near(hits, share, *sizes):
    """Within 3.5 standard errors, from the people who were scored and those in the reference."""
    error = np.sqrt(share * (1 - share) * sum(1 / n for n in sizes))
    return bool((np.abs(np.mean(hits, axis=0) - share) < 3.5 * error).all())


def wide(table, column):
    return table[column].to_numpy().reshape(-1, table.band.nunique())


@pytest.fixture(scope="module")
def newcomers():
    beats, covariates = hbest.simulate.heartbeats(1000, seed=2)
    return beats, covariates, [hbest.hrv.prepare(x, "ms").values for x in beats]


def against_the_rest(reference, newcomers, seconds, bands=BANDS):
    """The scores, their squared error over Welch's, and whether each interval covers."""
    beats, covariates, series = newcomers
    scores = reference.score(beats, "ms", covariates=covariates, duration=seconds, warn=False)
    table = scores.band_power(bands, warn=False)
    own, rest = (
        np.array([welch(x[part], 4, bands, 128) for x in series])
        for part in (slice(4 * seconds), slice(4 * seconds, None))
    )
    estimate, lower, upper = (np.log(wide(table, x)) for x in ("estimate", "lower", "upper"))
    ratio = ((estimate - rest) ** 2).mean(axis=0) / ((own - rest) ** 2).mean(axis=0)
    return scores, ratio, (lower < rest) & (rest < upper)


@pytest.mark.parametrize("seconds", [30, 85, 300])
def test_every_figure_holds_at_its_length(reference, newcomers, seconds):
    bands = BANDS | {"b": OTHERS["b"]}
    scores, ratio, covered = against_the_rest(reference, newcomers, seconds, bands)
    assert (ratio < 0.9).all()
    assert is_near(covered, 0.95, 1000, 400)
    centiles = wide(scores.band_power(BANDS | OTHERS, warn=False), "centile")
    for share in (0.05, 0.5, 0.95):
        assert is_near(centiles < 100 * share, share, 1000, 400)
    assert is_near(scores.test().p_value < 0.05, 0.05, 1000, 400)
    ages = np.array(newcomers[1]["age"])
    for third in (ages < 40, (ages >= 40) & (ages < 60), ages >= 60):
        assert is_near(np.abs(centiles[third] - 50) > 40, 0.2, third.sum(), 133)


def test_a_fit_without_excerpts_works_and_says_what_it_leaves_out(healthy, newcomers):
    with pytest.warns(hbest.ModelWarning, match="minute to minute.*too narrow"):
        plain = replace(healthy, excerpts=None).reference(["age"])
    scores, ratio, covered = against_the_rest(plain, newcomers, 120)
    assert "minute to minute" in str(scores.warnings[0])
    assert (ratio < 1).all()
    # The control: these intervals must fail the check that the others pass.
    assert not is_near(covered, 0.95, 1000, 400)
    assert covered.mean() > 0.7


def test_the_normal_range_follows_a_curve_and_a_growing_spread(reference, newcomers):
    _, covariates, series = newcomers
    logs = np.array([welch(x, 4, BANDS, 128) for x in series])
    table = reference.centiles(BANDS, covariates, centiles=[10, 90])
    ends = np.log(table.power.to_numpy()).reshape(-1, 2, 2)
    assert is_near(logs < ends[..., 0], 0.1, 1000, 400)
    assert is_near(logs > ends[..., 1], 0.1, 1000, 400)
    table = reference.centiles({"HF": BANDS["HF"]}, {"age": [22, 50, 78], "sex": "male"})
    young, middle, old = np.log(table.power.to_numpy()).reshape(3, 5)
    assert young[2] - middle[2] > 1.5 * (middle[2] - old[2]) > 0
    assert np.ptp(old) > 1.1 * np.ptp(young)


def test_a_centile_is_the_estimates_place_in_the_normal_range(reference, newcomers):
    who = {"age": 61, "sex": "female"}
    scores = reference.score(newcomers[0][0], "ms", covariates=who, duration=45)
    table, seconds = scores.band_power("hrv", warn=False), scores.test().seconds[0]
    for at, row in table.iterrows():
        own = reference.centiles("hrv", who, centiles=[row.centile], seconds=seconds)
        assert own.power[at] == pytest.approx(row.estimate, rel=1e-6)
    own = table.set_index("band")
    assert own.estimate["LF/HF"] == pytest.approx(own.estimate.LF / own.estimate.HF)
    assert own.estimate.LFnu + own.estimate.HFnu == pytest.approx(100)
    assert own.centile.LFnu == pytest.approx(100 - own.centile.HFnu)


def test_a_stranger_is_flagged_and_keeps_its_own_power(reference, newcomers):
    beats = newcomers[0][0][:330]
    beats = beats + 150 * np.sin(2 * np.pi * 0.37 * beats.cumsum() / 1000)
    with pytest.warns(hbest.DataWarning, match="unlike the cohort's"):
        scores = reference.score(beats, "ms", covariates={"age": 70, "sex": "male"})
    row = scores.band_power(BANDS, warn=False).iloc[1]
    own = np.exp(welch(hbest.hrv.prepare(beats).values, 4, BANDS, 64)[1])
    assert row.lower < own < row.upper
    assert row.estimate > own / 2
    assert row.centile > 99
    assert scores.test().p_value[0] < 0.005


def test_repeats_count_once_and_conditions_have_their_own_norms():
    rng = np.random.default_rng(3)

    def drawn(people):
        levels = rng.normal(0, 0.7, (people, 1)) + np.array([0, 0, -1.5])
        series = np.exp(levels / 2).reshape(-1, 1) * rng.normal(size=(3 * people, 600))
        return series, ["rest", "rest", "task"] * people

    series, conditions = drawn(100)
    design = {"subjects": np.arange(300) // 3, "conditions": conditions}
    reference = hbest.sample(series, window=300, **design, **NO_RUN).reference()
    assert (reference.people, reference.covariates) == (100, ["condition"])
    series, conditions = drawn(300)
    table = reference.score(list(series[:, :100]), conditions=conditions, warn=False).band_power(
        {"all": (0, 0.5)}, warn=False
    )
    assert is_near(np.abs(table.centile.to_numpy().reshape(-1, 3) - 50) > 40, 0.2, 300, 100)
    # The true spread between people is known.
    ends = reference.centiles({"all": (0, 0.5)}, {"condition": "task"}, centiles=[50, 84.13]).power
    assert np.log(ends[0]) == pytest.approx(-1.5, abs=3.5 * 0.07)
    assert np.log(ends[1] / ends[0]) == pytest.approx(0.7, abs=3.5 * 0.07)


def test_real_heartbeats(data):
    sheet = pd.read_csv(data / "aging" / "subjects.csv", dtype={"id": str}).set_index("id")
    beats = {x: np.loadtxt(data / "aging" / "rr_ms" / f"{x}.txt") for x in sheet.index}
    known, new = ({x: beats[x] for x in sheet.index[at::2]} for at in (0, 1))
    options = NO_RUN | {"covariates": sheet[["age", "sex"]], "keep_excerpts": True}
    reference = hbest.hrv.sample(known, "ms", **options).reference(["age"])
    series = {name: hbest.hrv.prepare(x, "ms") for name, x in new.items()}
    series = {x: own.values for x, own in series.items() if not own.quality.dropped_seconds}
    people = {name: new[name] for name in series}, sheet, list(series.values())
    scores, ratio, covered = against_the_rest(reference, people, 60)
    assert (ratio < [0.6, 0.8]).all()
    assert is_near(covered, 0.95, 500, 530)
    centiles = wide(scores.band_power(BANDS, warn=False), "centile")
    assert is_near(centiles < 5, 0.05, 500, 530)
    assert is_near(centiles > 95, 0.05, 500, 530)
    assert is_near(scores.test().p_value < 0.05, 0.05, 500, 530)
    assert abs(stats.spearmanr(centiles[:, 1], sheet.age[list(series)]).statistic) < 0.2


def built(series, smooth=None, **design):
    fit = hbest.sample(list(series), keep_excerpts=True, **design, **NO_RUN)
    return fit.reference(smooth, warn=False)


def test_a_band_off_the_cells_edges_keeps_a_tone_on_its_own_side():
    rng = np.random.default_rng(4)
    reference = built(rng.normal(size=(40, 4000)) * rng.lognormal(0, 0.3, (40, 1)))
    low, high = reference.edges[22:24]
    tone, middle = 0.8 * high + 0.2 * low, (low + high) / 2
    x = rng.normal(size=4000) + 0.5 * np.sin(2 * np.pi * tone * np.arange(4000))
    bands = {"without": (middle - 0.03, middle), "with": (middle, middle + 0.03)}
    scores = reference.score(x, warn=False)
    table, truth = scores.band_power(bands, warn=False), 0.06 + np.array([0, 0.125])
    assert ((table.lower < truth) & (truth < table.upper)).all()
    assert np.abs(np.log(table.estimate / truth)).max() < 0.35
    assert "wider band" in scores.band_flags(bands).flag[0]


def test_a_member_in_another_unit_is_named_and_moves_no_norm():
    rng = np.random.default_rng(5)
    series = rng.normal(size=(36, 500)) * rng.lognormal(0, 0.3, (36, 1))
    clean, spoiled = built(series[:35]), built([*series[:35], 30 * series[35]])
    assert clean.text == spoiled.text
    assert not clean.warnings
    assert "series 35 was left out" in said(spoiled)


@pytest.mark.parametrize(
    ("level", "smooth", "message"),
    [
        (lambda age, _: ((age - 50) / 20) ** 2, None, "does not follow 'age'"),
        (lambda age, _: ((age - 50) / 20) ** 2, "age", ""),
        (lambda age, _: 5 * np.exp((20 - age) / 2), "age", "people with age up to 2"),
        (lambda age, odd: (age - 50) * (odd - 0.5) / 15, "age", "and group"),
        (lambda age, _: 5.0 * (np.arange(len(age)) % 10 < 2), "age", "mix unlike people"),
    ],
)
def test_a_reference_says_what_it_fails_to_follow(level, smooth, message):
    rng, odd = np.random.default_rng(6), np.arange(400) % 2
    ages = rng.uniform(20, 80, 400)
    logs = level(ages, odd) + rng.normal(0, 0.5, 400)
    series = rng.normal(size=(400, 200)) * np.exp(logs / 2)[:, None]
    reference = built(series, smooth, covariates={"age": ages}, groups=odd)
    scores = reference.score(series[0], covariates={"age": 50}, groups=0, warn=False)
    assert message in said(scores)
    assert bool(message) == bool(reference.warnings)


def test_a_group_that_scatters_more_keeps_its_members_and_its_spread():
    rng, is_wide = np.random.default_rng(8), np.arange(200) < 40
    logs = rng.normal(0, np.where(is_wide, 2.0, 0.3))
    reference = built(rng.normal(size=(200, 400)) * np.exp(logs / 2)[:, None], groups=is_wide)
    assert not reference.warnings
    ends = reference.centiles({"all": (0, 0.5)}, {"group": True}, centiles=[15.87, 84.13]).power
    assert np.log(ends[1] / ends[0]) / 2 == pytest.approx(logs[is_wide].std(), rel=0.15)


@pytest.mark.parametrize("seconds", [55, 300])
def test_a_group_of_short_recordings_has_the_same_norms(newcomers, seconds):
    beats, covariates = hbest.simulate.heartbeats(300, 480, seed=3)
    beats[150:] = [x[x.cumsum() < 55_000] for x in beats[150:]]
    design = {"groups": ["long"] * 150 + ["short"] * 150, "covariates": covariates}
    reference = hbest.hrv.sample(beats, keep_excerpts=True, **design, **NO_RUN).reference(["age"])
    own = {"covariates": newcomers[1], "groups": "short", "duration": seconds, "warn": False}
    scores = reference.score(newcomers[0], "ms", **own)
    assert is_near(scores.test().p_value < 0.05, 0.05, 1000, 150)
    assert is_near(wide(scores.band_power("hrv", warn=False), "centile") < 50, 0.5, 1000, 150)
    assert "longer" not in said(scores)


def test_a_wild_covariate_is_pointed_out():
    ages = np.append(np.linspace(20, 80, 59), 220)
    series = np.random.default_rng(9).normal(size=(60, 200))
    assert "age runs from 20 to 220" in said(built(series, covariates={"age": ages}))


def test_a_cohort_that_has_not_settled_says_so():
    series = np.random.default_rng(7).normal(size=(20, 600)) * np.linspace(4, 1, 600)
    assert "falls" in said(built(series))
