"""What a reference takes, refuses and flags, and its file."""

import json
import pickle
import zlib
from concurrent.futures import ThreadPoolExecutor

import hbest
import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import NO_RUN, ROOT, eeg, noise, said
from hypothesis import given, settings
from hypothesis import strategies as st

BANDS = {"LF": (0.04, 0.15), "HF": (0.15, 0.4)}
WHO = {"age": 54, "sex": "female"}
BEATS, OTHER = hbest.simulate.heartbeats(2, 120, seed=7)[0]
FIXTURES = ROOT / "tests" / "fixtures"


def figures(scores, bands=BANDS):
    return scores.band_power(bands, warn=False).iloc[:, 2:].to_numpy()


def scored(reference, recordings=BEATS, unit=None, **options):
    return reference.score(recordings, unit, **{"covariates": WHO, "warn": False} | options)


@pytest.fixture(scope="module")
def brain():
    """A reference of simulated O1, in µV at 128 Hz, from a study of two channels."""
    rng = np.random.default_rng(1)
    people = [raw(rng, 30) for _ in range(25)]
    options = NO_RUN | {"keep_excerpts": True, "reject": 400, "exclude": [(20, 24)]}
    return hbest.eeg.sample(people, sampler="fast", **options)["O1"].reference()


def raw(rng, seconds, fs=128):
    values = [eeg(rng, fs, seconds, alpha=rng.lognormal(2.5)) * rng.lognormal(0, 0.3) for _ in "ab"]
    return mne.io.RawArray(
        1e-6 * np.array(values), mne.create_info(["O2", "O1"], fs, "eeg"), verbose=0
    )


def test_every_form_of_heartbeats_gives_one_score(reference):
    times = np.append(0, BEATS.cumsum()) / 1000
    for form in [
        BEATS.tolist(),
        BEATS / 1000,
        times,
        [BEATS],
        {"a": BEATS},
        pd.Series(BEATS),
        pd.DataFrame({"rr": BEATS}),
        {"RRI": BEATS},
        hbest.hrv.prepare(BEATS),
    ]:
        assert figures(scored(reference, form)) == pytest.approx(figures(scored(reference)))
    peaks = scored(reference, np.rint(times * 1e5), peak_rate=1e5)
    assert figures(peaks) == pytest.approx(figures(scored(reference)), rel=1e-3)


def test_covariates_go_by_name_in_order_or_to_all(reference):
    sheet = pd.DataFrame({"sex": ["male", "female"], "age": [30, 54], "bmi": None}, ["b", "a"])
    both = {"a": BEATS, "b": OTHER}
    expected = figures(scored(reference, both, covariates=sheet))
    assert np.array_equal(expected[:2], figures(scored(reference)))
    assert np.array_equal(
        expected[2:], figures(scored(reference, OTHER, covariates=sheet.loc["b"]))
    )
    lists = {"age": [54, 30], "sex": ["female", "male"]}
    assert np.array_equal(expected, figures(scored(reference, both, covariates=lists)))


def test_a_column_of_ids_says_whose_each_row_is(reference):
    sheet = pd.DataFrame({"id": ["b", "c", "a"], "sex": "female", "age": [30, 70, 54]})
    both = {"a": BEATS, "b": OTHER}
    expected = figures(scored(reference, both, covariates=sheet.set_index("id")))
    for form in (sheet, sheet[::-2], sheet.rename(columns={"id": "code"}), sheet.to_dict("list")):
        assert np.array_equal(figures(scored(reference, both, covariates=form)), expected)
    for form, message in [
        (sheet[:2], "no entry for series 'a'"),
        (sheet.assign(id=["B", "C", "A"]), "column 'id' has 'B', 'C', 'A'"),
        (sheet.assign(x=["b.txt", "c.txt", "a.txt"]).drop(columns="id"), "column 'x' has"),
        (sheet.replace("c", "a"), "lists series 'a' twice"),
        (sheet.set_index("id").loc["c"], "those of 'c'"),
    ]:
        with pytest.raises(hbest.InputError, match=message):
            scored(reference, both, covariates=form)


@pytest.mark.parametrize("header", ["id", "record_id", "StudyID", "nsrrid"])
@pytest.mark.parametrize("ids", [[2, 0, 1], ["002", "000", "001"]])
def test_ids_that_are_numbers_are_not_row_numbers(reference, header, ids):
    sheet = pd.DataFrame({header: ids, "sex": "female", "age": [54, 30, 70]})
    for form in (sheet, sheet.to_dict(), sheet.iloc[0] if header != "nsrrid" else sheet):
        found = scored(reference, {ids[0]: BEATS}, covariates=form)
        assert np.array_equal(figures(found), figures(scored(reference)))
    with pytest.raises(hbest.InputError, match="those of"):
        scored(reference, {ids[0]: BEATS}, covariates=sheet.set_index(header).loc[ids[2]])


def test_ids_are_no_covariate():
    covariates = {"record_id": np.arange(20)[::-1], "age": np.arange(20) ** 2}
    with pytest.raises(hbest.InputError, match="'record_id' seems to hold IDs"):
        hbest.sample(noise(20), covariates=covariates, **NO_RUN).reference()


def test_truth_is_spelled_any_way():
    traits = [{"smoker": [True, False] * 10}, {"smoker": ["True", "False"] * 10}]
    for own in traits:
        reference = hbest.sample(
            noise(20), covariates=own, keep_excerpts=True, **NO_RUN
        ).reference()
        found = reference.centiles(BANDS, {"smoker": [True, "TRUE", 1, False]}, centiles=[50])
        assert found.power.nunique() == 2 * len(BANDS)


def test_prepared_beats_bring_their_cleaning(reference):
    beats = hbest.simulate.heartbeats(20, 200, seed=1)[0]
    kept = [hbest.hrv.prepare(x, correct=False, heart_rate=(20, 400)) for x in beats]
    own = hbest.hrv.sample(kept, keep_excerpts=True, **NO_RUN).reference()
    assert own.preparation.cleaning == {"correct": False, "limits": [20, 400]}
    with pytest.raises(hbest.InputError, match="prepared with correct=False, unlike the cohort"):
        scored(reference, kept[0])
    with pytest.raises(hbest.InputError, match="only some of the cohort's beats were corrected"):
        hbest.hrv.sample(kept[:10] + beats[10:], **NO_RUN).reference()


def test_the_electrode_and_its_reference_are_held_against_the_cohorts():
    rng = np.random.default_rng(6)
    people = [raw(rng, 20).pick("O1").rename_channels({"O1": "EEG O1-LE"}) for _ in range(12)]
    plain = hbest.sample(people, fmin=1, fmax=45, keep_excerpts=True, **NO_RUN).reference()
    with pytest.raises(hbest.InputError, match="none of the channels"):
        plain.score(raw(rng, 5).pick("O2"))
    assert "named like another electrode" in said(plain.score({"Fz": eeg(rng, 128, 5)}, warn=False))
    linked = hbest.eeg.sample(people, keep_excerpts=True, **NO_RUN)["O1"].reference()
    assert "measured against" not in said(linked.score(people[0], warn=False))
    other = people[0].copy().rename_channels({"EEG O1-LE": "O1-AVG"})
    assert "measured against the average" in said(linked.score(other, warn=False))


def test_bad_recordings_may_be_skipped_and_scores_pickle(reference):
    scores = scored(reference, {"a": BEATS, "b": BEATS[:9]}, skip_bad=True, duration=200)
    assert scores.series == ["a"]
    assert "skipped 'b'" in said(scores)
    assert "ends before" in said(scores)
    ages = WHO | {"age": {"a": 54, "b": np.nan}}
    assert scored(
        reference, dict.fromkeys("abc", BEATS), covariates=ages, skip_bad=True
    ).series == ["a"]
    again = pickle.loads(pickle.dumps(scores))
    assert np.array_equal(figures(again), figures(scores))
    assert said(again) == said(scores)
    with pytest.raises(hbest.InputError, match="series 'b'"):
        scored(reference, {"b": BEATS[:9]}, skip_bad=True)


def test_beats_are_cleaned_as_the_cohorts_were(reference):
    flawed = BEATS.copy()
    flawed[50:52] += -350, 350
    assert figures(scored(reference, flawed))[:, 0] == pytest.approx(
        figures(scored(reference))[:, 0], rel=0.1
    )
    beats = hbest.simulate.heartbeats(20, 200, seed=1)[0]
    kept = hbest.hrv.sample(beats, correct=False, keep_excerpts=True, **NO_RUN).reference()
    assert figures(scored(kept, flawed))[1, 0] > 1.5 * figures(scored(kept))[1, 0]


def test_every_form_of_a_series_gives_one_score(brain):
    both = raw(np.random.default_rng(2), 8)
    x, times = both.get_data("O1")[0] * 1e6, both.times
    expected = figures(brain.score(x, warn=False), "eeg")
    for form, unit in [
        (both, None),
        ({"p": both}, None),
        ({"p": pd.DataFrame({"time": times, "Fz": x[::-1], "O1": x})}, None),
        (x / 1e3, "mV"),
        (pd.DataFrame({"time": times, "O1": x}), None),
        (xr.DataArray(x / 1e6, {"time": times}, attrs={"units": "V"}), None),
    ]:
        assert figures(brain.score(form, unit, warn=False), "eeg") == pytest.approx(expected, 1e-6)
    later = figures(brain.score(np.append(x[::-1], x), start=8, warn=False), "eeg")
    assert later == pytest.approx(expected)
    blink = x + 3000 * np.exp(-(((times - 4) / 0.1) ** 2))
    assert figures(brain.score(blink, warn=False), "eeg")[0, 0] < 2 * expected[0, 0]


def test_a_label_is_its_series_condition():
    series = noise(20, 800) * np.repeat([1, 3], 400)
    table = pd.DataFrame({"onset": [0, 400], "duration": 400, "label": ["rest", "task"]})
    events = dict.fromkeys(range(20), table)
    reference = hbest.sample(series, fs=1, events=events, keep_excerpts=True, **NO_RUN).reference()
    own = noise(1, 800, seed=1)[0] * np.repeat([1, 3], 400)
    cut = reference.score({"p": own}, events={"p": table}, warn=False)
    apart = reference.score([own[:400], own[400:]], conditions=["rest", "task"], warn=False)
    assert cut.series == ["p:rest", "p:task"]
    assert figures(cut) == pytest.approx(figures(apart))
    with pytest.raises(hbest.InputError, match="'task' is its own condition"):
        reference.score({"p": own}, events={"p": table}, labels=["task"], conditions="rest")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": None}, "series 0: covariate 'age' is missing"),
        ({"covariates": {"age": 54}}, "covariate 'sex' is missing"),
        ({"covariates": WHO | {"age": np.nan}}, "covariate 'age' is missing for series 0"),
        ({"covariates": WHO | {"age": "old"}}, "'age' is 'old'; give a number"),
        ({"covariates": WHO | {"age": np.inf}}, "give a number"),
        ({"covariates": WHO | {"sex": "F"}}, "'F', which nobody.*'female', 'male'"),
        ({"covariates": WHO | {"age": [1, 2]}}, "2 values for 1 series"),
        ({"groups": "a"}, "had no groups"),
        ({"unit": "s"}, "series 0"),
        ({"fs": 2}, "the reference's is 4"),
        ({"duration": 10}, "no 12 s of usable beats"),
        ({"recordings": hbest.hrv.prepare(BEATS, fs=2)}, "sampled at 2 Hz but the reference at 4"),
        ({"recordings": hbest.hrv.prepare(BEATS), "duration": 60}, "already resampled"),
    ],
)
def test_heartbeats_that_are_refused(reference, options, message):
    with pytest.raises(hbest.InputError, match=message):
        scored(reference, **options)


def test_series_that_are_refused(brain):
    rng = np.random.default_rng(3)
    x = eeg(rng, 128, 5)
    for form, unit, message in [
        (x * 1e-6, None, "as if it were in another unit"),
        (x, "ms", "in ms but the reference in uV"),
        (raw(rng, 5, 256), None, "256 Hz but the reference at 128 Hz"),
        (raw(rng, 5).pick("O2"), None, "none of the channels"),
        (x[:17], None, "needs 0.172 s"),
        (0 * x, None, "constant"),
    ]:
        with pytest.raises(hbest.InputError, match=message):
            brain.score(form, unit)


def test_a_covariate_outside_the_range(reference):
    with pytest.warns(hbest.DataWarning, match=r"age is outside.*nearer end \(20 to 80\)"):
        near = scored(reference, covariates=WHO | {"age": 84}, warn=True)
    assert np.array_equal(figures(near), figures(scored(reference, covariates=WHO | {"age": 80})))
    far = scored(reference, covariates=WHO | {"age": 5})
    assert "no centile" in said(far)
    assert np.isnan([*figures(far)[:, 3], far.test().p_value[0]]).all()
    with pytest.warns(hbest.DataWarning, match="far outside"):
        assert reference.centiles(BANDS, WHO | {"age": 5}).power.isna().all()


def test_flags(reference, brain):
    def flags(scores, bands):
        return dict(scores.band_flags(bands)[["band", "flag"]].to_numpy())

    assert flags(scored(reference, duration=30), BANDS) == {}
    with pytest.warns(hbest.DataWarning, match=r"LF \(too short: needs 25 s"):
        scored(reference, duration=20).band_power(BANDS)
    assert "narrower" in flags(scored(reference), {"x": (0.25, 0.255)})["x"]
    assert "too slow" in flags(scored(reference, 1.7 * BEATS), BANDS)["HF"]
    long = hbest.simulate.heartbeats(1, 1800, seed=1)[0][0]
    assert "longer than the cohort's" in said(scored(reference, long))
    bursts = np.insert(long[:600], np.arange(35, 600, 35), 8000)
    assert "shorter pieces" in flags(scored(reference, bursts), BANDS)["LF"]
    own = raw(np.random.default_rng(4), 20)
    assert "unseen" in flags(brain.score(own, warn=False), {"x": (20.5, 24)})["x"]
    assert "low-pass filter at 30 Hz" in said(
        brain.score(own.filter(None, 30, verbose=0), warn=False)
    )


def test_a_cohort_that_is_too_small(brain):
    assert len(brain.centiles("eeg", centiles=[4, 96])) == 10
    with pytest.raises(
        hbest.DesignError, match=r"25 is too small for centile 2\.5, which needs 40"
    ):
        brain.centiles("eeg", centiles=[2.5])
    loud = brain.score(8 * eeg(np.random.default_rng(5), 128, 5), warn=False)
    assert "a cohort of 25 can show" in loud.band_flags("eeg").flag[0]
    with pytest.raises(hbest.DesignError, match="9 is too small for a reference"):
        hbest.sample(noise(9), **NO_RUN).reference()
    with pytest.raises(hbest.DesignError, match="under 5 people have group 'b'"):
        hbest.sample(noise(20), groups=["a"] * 17 + ["b"] * 3, **NO_RUN).reference()
    with pytest.raises(hbest.DesignError, match="too short for a reference"):
        hbest.sample(noise(20, 18), keep_excerpts=True, **NO_RUN).reference()


def test_smooth_names_numeric_covariates(healthy):
    for smooth in (["sex"], ["height"], 3):
        with pytest.raises(
            hbest.InputError, match="numeric covariates of the fit, which has 'age'"
        ):
            healthy.reference(smooth)
    assert healthy.reference("age").text == healthy.reference(["age"]).text


@settings(max_examples=10)
@given(st.floats(-30, 30), st.floats(-1e3, 1e3))
def test_neither_the_unit_nor_an_offset_moves_a_centile(log, offset):
    def found(scale, shift):
        *known, new = scale * (noise(21, 200) * np.linspace(1, 3, 21)[::-1, None] + shift)
        reference = hbest.sample(known, keep_excerpts=True, **NO_RUN).reference()
        return figures(reference.score(new[:90], warn=False)) / [*[scale**2] * 3, 1]

    assert found(np.exp(log), offset) == pytest.approx(found(1, 0), rel=0.02)


def test_sixteen_threads_give_the_scores_of_one(reference):
    people = hbest.simulate.heartbeats(200, 60, seed=3)[0]

    def of(beats):
        return figures(scored(reference, beats))

    with ThreadPoolExecutor(16) as pool:
        assert np.array_equal(list(pool.map(of, people)), list(map(of, people)))


def test_the_spectrum_integrates_to_the_bands(reference):
    scores = scored(reference, hbest.simulate.heartbeats(1, 500, seed=2)[0])
    curve = scores.spectrum(freqs := np.linspace(0.15, 0.4, 200)).squeeze()
    assert np.trapezoid(curve.estimate, freqs) == pytest.approx(figures(scores)[1, 0], rel=0.15)
    assert ((curve.lower < curve.estimate) & (curve.normal_lower < curve.normal_upper)).all()
    with pytest.raises(hbest.InputError, match="freqs must lie"):
        scores.spectrum([0.6])


def test_the_file_is_small_nameless_and_exact(healthy, reference, tmp_path):
    reference.save(path := tmp_path / "reference.json")
    text = path.read_text("utf-8")
    assert len(text) < 400_000
    assert "member" not in text
    expected = figures(scored(reference))
    indented = json.dumps(json.loads(text), indent=1).replace("\n", "\r\n")
    for content, encoding in [(text, "utf-8"), (indented, "utf-8-sig"), (text, "utf-16")]:
        path.write_bytes(content.encode(encoding))
        assert np.array_equal(figures(scored(hbest.load_reference(path))), expected)
    assert np.array_equal(figures(scored(pickle.loads(pickle.dumps(reference)))), expected)
    healthy.save(tmp_path / "fit.nc")
    assert hbest.load(tmp_path / "fit.nc").reference(["age"]).text == reference.text


def test_a_damaged_file(reference, tmp_path):
    def resealed(change):
        whole = json.loads(reference.text)
        change(whole["content"])
        content = json.dumps(whole["content"], separators=(",", ":"))
        return json.dumps(whole | {"checksum": zlib.crc32(content.encode())}).encode()

    text, path = reference.text, tmp_path / "bad.json"
    at = text.index(b"1", len(text) // 2)
    for content, message in [
        (text.replace(b'"female"', b'"fe male"'), "truncated or damaged"),
        (text[:-99], "truncated or damaged"),
        (text[:at] + b"2" + text[at + 1 :], "truncated or damaged"),
        (resealed(lambda own: own["rungs"][0]["gain"]["counts"].pop()), "damaged"),
        (resealed(lambda own: own["grid"].update(edges=[])), "damaged"),
        (resealed(lambda own: own.pop("about")), "damaged"),
        (text.replace(b'"format_version": 1', b'"format_version": 2'), "upgrade hbest"),
        (b'{"a": 1}', "not an hbest reference"),
        ((FIXTURES / "version3.nc").read_bytes(), "not an hbest reference"),
        (b"", "empty"),
    ]:
        path.write_bytes(content)
        with pytest.raises(hbest.FileError, match=f"bad.json.*{message}"):
            hbest.load_reference(path)


def test_version_1_keeps_its_scores():
    kept = json.loads((FIXTURES / "scores1.json").read_text())
    reference = hbest.load_reference(FIXTURES / "reference1.json")
    assert figures(scored(reference, kept["beats"])) == pytest.approx(np.array(kept["figures"]))
