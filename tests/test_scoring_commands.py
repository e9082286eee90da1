"""``hbest reference`` and ``hbest score``, and each person's page."""

import shutil

import hbest
import numpy as np
import pandas as pd
import pytest
from hbest.cli import main
from hbest.cli.scoring import page_names
from helpers import noise, run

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


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "needs 'sex', 'age'; give a sheet"),
        (["--covariate", "age"], "give NAME=VALUE"),
        (
            ["--covariate", "age=40", "--covariate", "sex=x"],
            "s00.txt: series 's00': covariate 'sex'",
        ),
        (["--meta", "sheet.csv", "--fs", "4"], "a reference of heartbeats"),
        (["--meta", "sheet.csv", "--bands", "x=0.3-0.9"], "reaches outside"),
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
