"""``hbest reference`` and ``hbest score``, and each person's page."""

import shutil
from itertools import product

import edfio
import hbest
import numpy as np
import pandas as pd
import pytest
from hbest.cli import main
from hbest.cli.scoring import page_names
from helpers import NO_RUN, eeg, noise, run

DESIGN = ["--rr", "ms", "--meta", "sheet.csv", "--covariate", "sex"]


@pytest.fixture
def beats(tmp_path, monkeypatch):
    """Thirty people's files in ``rr``, with their sheet and their reference."""
    monkeypatch.chdir(tmp_path)
    found, covariates = hbest.simulate.heartbeats(30, 200, seed=1)
    found = {f"s{at:02}": x for at, x in enumerate(found)}
    (tmp_path / "rr").mkdir()
    for name, x in found.items():
        np.savetxt(f"rr/{name}.txt", x)
    pd.DataFrame({"id": list(found)} | covariates)[::-1].to_csv("sheet.csv", index=False)
    assert main(["reference", "rr", *DESIGN, "--smooth", "age", "--out", "r.json"]) == 0
    return found


def test_the_commands_give_pythons_scores(beats, tmp_path):
    words = ["rr/s03.txt", "rr/s17.txt", "--meta", "sheet.csv", "--start", "20", "--duration", "60"]
    assert main(["score", "r.json", *words, "--out", "o"]) == 0
    sheet = pd.read_csv("sheet.csv", index_col="id")
    fit = hbest.hrv.sample(beats, covariates=sheet, window=100, draws=8, tune=4, warn=False)
    own = {name: beats[name] for name in ("s03", "s17")}
    scores = fit.reference(["age"]).score(own, covariates=sheet, start=20, duration=60, warn=False)
    table, expected = pd.read_csv("o/scores.csv"), scores.band_power("hrv", warn=False)
    pd.testing.assert_frame_equal(table[list(expected)], expected, rtol=1e-3, check_dtype=False)
    assert table.age.tolist() == sheet.age[table.series].tolist()
    page = (tmp_path / "o" / "s03.html").read_text("utf-8")
    assert "This is not a diagnosis" in page
    assert page.count("<img") == 2
    assert "s17" not in page.split("<img")[0]


def test_a_saved_fit_gives_the_same_reference(beats):
    words = ["--covariate", "age", "--keep-excerpts", "--draws", "8", "--tune", "4", "--out", "f"]
    assert main(["fit", "rr", *DESIGN, *words]) == 0
    assert main(["reference", "f/fit.nc", "--smooth", "age", "--out", "again.json"]) == 0
    assert hbest.load_reference("again.json").text == hbest.load_reference("r.json").text
    assert main(["reference", "f/fit.nc", "--duration", "60", "--out", "other.json"]) == 1


def test_the_column_of_groups_is_the_cohorts(beats):
    sheet = pd.read_csv("sheet.csv").assign(arm=[1, 2] * 15, group=[2, 1] * 15)
    sheet.to_csv("sheet.csv", index=False)
    assert main(["reference", "rr", *DESIGN, "--group", "arm", "--out", "g.json"]) == 0
    assert main(["score", "g.json", "rr/s29.txt", "--meta", "sheet.csv", "--out", "o"]) == 0
    assert set(pd.read_csv("o/scores.csv").group) == {1}


def test_a_sheet_that_shows_repeats_needs_its_subjects(beats, capsys):
    pd.read_csv("sheet.csv").assign(Subject=[*range(15)] * 2).to_csv("sheet.csv", index=False)
    words = ["reference", "rr", "--rr", "ms", "--meta", "sheet.csv", "--out", "g.json"]
    assert main(words) == 1
    assert "add --subject Subject" in capsys.readouterr().err
    assert main([*words, "--subject", "Subject"]) == 0
    assert hbest.load_reference("g.json").people == 15


def test_bids_is_scored_as_it_was_built_and_only_in_its_channel(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rng, people = np.random.default_rng(1), [f"sub-{at:02}" for at in range(17)]
    for person, task in product(people, ("rest", "sums")):
        (folder := tmp_path / "bids" / person / "eeg").mkdir(parents=True, exist_ok=True)
        signals = [
            edfio.EdfSignal(eeg(rng, 128, 12), 128, label=x, physical_dimension="uV")
            for x in ("O1", "Fz")
        ]
        edfio.Edf(signals).write(path := folder / f"{person}_task-{task}_eeg.edf")
    (tmp_path / "bids" / "dataset_description.json").write_text('{"Name": "x"}')
    sheet = pd.DataFrame({"participant_id": people, "age": range(20, 37)})
    sheet.to_csv("bids/participants.tsv", sep="\t", index=False)
    assert main(["reference", "bids", "--channels", "O1", "--covariate", "age", "--out", "r"]) == 0
    assert main(["score", "r", str(path), "--out", "o"]) == 0
    table = pd.read_csv("o/scores.csv")
    assert (set(table.condition), set(table.age)) == ({"sums"}, {36})
    hbest.eeg.sample("bids", keep_excerpts=True, **NO_RUN).save("study.nc")
    assert main(["reference", "study.nc", "--out", "s"]) == 1
    assert main(["reference", "study.nc", "--channels", "Fz", "--out", "s"]) == 0
    assert hbest.load_reference("s").preparation.channel == "Fz"
    assert main(["score", "r", str(path), "--column", "Fz", "--out", "p"]) == 1
    assert "it is Fz but the reference is of O1" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "needs 'sex', 'age'; give a sheet"),
        (["--covariate", "age"], "give NAME=VALUE"),
        (
            ["--covariate", "age=40", "--covariate", "sex=x"],
            "series 's00': covariate 'sex'",
        ),
        (["--meta", "sheet.csv", "--fs", "4"], "a reference of heartbeats"),
        (["--meta", "sheet.csv", "--bands", "x=0.3-0.9"], "reaches outside"),
        (["--meta", "sheet.csv", "--group", "sex"], "needs nothing more from --group"),
    ],
)
def test_what_is_refused(beats, capsys, tmp_path, words, message):
    assert main(["score", "r.json", "rr/s00.txt", *words, "--out", "o"]) == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / "o").exists()


def test_a_bad_file_may_be_skipped_and_nothing_is_overwritten(beats, capsys):
    np.savetxt("rr/s01.txt", beats["s01"][:9])
    words = ["score", "r.json", "rr/s00.txt", "rr/s01.txt", "--meta", "sheet.csv", "--out", "o"]
    assert main(words) == 1
    assert main([*words, "--skip-bad"]) == 0
    assert "skipped rr/s01.txt" in capsys.readouterr().err
    assert set(pd.read_csv("o/scores.csv").series) == {"s00"}
    assert main([*words, "--skip-bad"]) == 1
    assert (
        main(["reference", "rr", *DESIGN, "--out", "sheet.csv", "--overwrite", "--skip-bad"]) == 1
    )
    assert "is an input" in capsys.readouterr().err


def test_sampled_series_whose_names_stay_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(noise(12, 300).T).add_prefix("s").to_csv("known.csv", index=False)
    pd.DataFrame(noise(2, 80, 1).T, columns=["<script>", "=1+1"]).to_csv("new.csv", index=False)
    assert main(["reference", "known.csv", "--fs", "2", "--out", "r.json"]) == 0
    assert main(["score", "r.json", "new.csv", "--fs", "4", "--out", "o"]) == 1
    assert main(["score", "r.json", "new.csv", "--fs", "2", "--out", "o"]) == 0
    assert pd.read_csv("o/scores.csv").series.tolist() == ["<script>", "'=1+1"]
    page = (tmp_path / "o" / "_script_.html").read_text("utf-8")
    assert "<script>" not in page
    assert "10th centile to the 90th" in page


def test_pages_have_safe_and_distinct_names():
    names = page_names(["a/b", "a:b", "A_b", "..", "con", 7])
    assert names == [f"{x}.html" for x in ("a_b", "a_b~2", "A_b~3", "_..", "_con", 7)]


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not installed")
def test_each_person_prints_on_one_page(reference, tmp_path):
    beats = hbest.simulate.heartbeats(3, 400, seed=4)[0]
    beats[1][::7] /= 2
    beats[1][100:140], beats[1][200::60] = 900, 9000
    scores = reference.score(beats, covariates={"age": [30, 83, 200], "sex": "male"}, warn=False)
    hbest.report.write_report(scores, page := tmp_path / "pages.html")
    flags = ["--no-sandbox", "--headless", f"--user-data-dir={tmp_path}/profile"]
    run(["chromium", *flags, f"--print-to-pdf={tmp_path}/pages.pdf", page])
    assert b"/Count 3" in (tmp_path / "pages.pdf").read_bytes()


def test_plots(reference):
    scores = reference.score(
        hbest.simulate.heartbeats(2, 90, seed=4)[0],
        covariates={"age": 44, "sex": "male"},
        warn=False,
    )
    estimate = scores.band_power("hrv", warn=False).query("series == 1 & band == 'HF'").estimate
    dot = hbest.plots.centile_chart(scores, "hrv", "HF", 1).lines[-1].get_xydata()
    assert dot.tolist() == [[44, estimate.item()]]
    assert np.allclose(scores.plot(series=1).lines[0].get_ydata(), scores.spectrum().estimate[1])
    assert len(scores.plot().get_legend().get_texts()) == 2
    with pytest.raises(hbest.InputError, match="a chart is of one person"):
        hbest.plots.centile_chart(scores, "hrv", "HF")
