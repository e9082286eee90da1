"""The command line, from files to the report."""

import sys

import hbest
import numpy as np
import pandas as pd
import pytest
from hbest.cli import main
from hbest.cli.commands import OUTPUTS
from helpers import noise, run

NAMES = ["<script>", "=1+1", "$x_{$", "a/b", "007", "@c"]
FAST = ["--draws", "50", "--tune", "50", "--seed", "1"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(noise(6, 300).T, columns=NAMES).to_csv("data.csv", index=False)
    sheet = {"id": NAMES, "arm": ["<b>$"] * 3 + ["=cmd"] * 3, "age": [3, 1, 4, 1, 5, 9]}
    pd.DataFrame(sheet).to_csv("sheet.csv", index=False)
    return tmp_path


def test_names_stay_text_everywhere(folder):
    flags = [
        "--fs",
        "2",
        "--meta",
        "sheet.csv",
        "--group",
        "ARM",
        "--covariate",
        "age",
        "--start",
        "10",
    ]
    assert (
        main(["fit", "data.csv", *flags, "--bands", "+low=0.1-0.4,hi=0.4:1", "--out", "o", *FAST])
        == 0
    )
    page = (folder / "o" / "report.html").read_text("utf-8")
    assert "<script" not in page
    assert "<b>" not in page
    assert "&lt;script&gt;" in page
    assert "http" not in page.replace("http-equiv", "").split("data:image")[0]
    expected = {"<script>", "'=1+1", "$x_{$", "a/b", "007", "'@c"}
    for name in ("bands.csv", "spectra.csv"):
        assert set(pd.read_csv(folder / "o" / name, dtype=str).series.dropna()) == expected
    contrasts = pd.read_csv("o/contrasts.csv")
    assert list(contrasts)[:7] == ["a", "b", "band", "ratio", "lower", "upper", "prob_greater"]
    assert contrasts.iloc[0, :3].tolist() == ["'=cmd", "<b>$", "'+low"]
    fit = hbest.load("o/fit.nc")
    assert (fit.series, fit.periodograms[0].points) == (NAMES, 280)

    assert main(["report", "o/fit.nc"]) == 1
    assert main(["report", "o/fit.nc", "--out", "again.html"]) == 0
    assert (folder / "again.html").read_text("utf-8") == page


def test_earlier_output_is_kept_unless_asked(folder, capsys):
    (folder / "o").mkdir()
    (folder / "o" / "bands.csv").write_text("mine")
    command = ["fit", "data.csv", "--fs", "1", "--column", "007", "--out", "o", *FAST]
    assert main(command) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert [path.read_text() for path in (folder / "o").iterdir()] == ["mine"]
    assert main([*command, "--overwrite"]) == 0
    assert {path.name for path in (folder / "o").iterdir()} == set(OUTPUTS)


@pytest.mark.parametrize(
    ("flags", "code", "message"),
    [
        ("absent.txt --fs 1", 1, "absent.txt"),
        ("data.csv", 1, "--rr ms|s"),
        ("data.csv --rr ms", 1, "data.csv, series '<script>'"),
        ("data.csv --rr ms --fs 1", 2, "not allowed"),
        ("data.csv --fs 1 --group arm", 1, "--meta"),
        ("data.csv --fs 1 --meta sheet.csv --group site", 1, "no column 'site'"),
        ("data.csv --fs 1 --meta sheet.csv --group arm --baseline x", 1, "choose from '<b>$'"),
        ("data.csv --fs 1 --margin 0.8", 1, "ratio over 1"),
        ("data.csv --fs 1 --bands HF", 1, "HF=0.15-0.4"),
        ("data.csv --fs 1 --bands eeg", 1, "check fs"),
        ("data.csv --fs 1 --start 999", 1, "lasts 300 s"),
        ("data.csv --fs nan", 1, "finite"),
        ("data.csv data.csv --fs 1", 1, "rename or drop"),
    ],
)
def test_an_error_is_one_line(folder, flags, code, message):
    done = run([sys.executable, "-m", "hbest", "fit", *flags.split(), "--out", "o"], check=False)
    assert (done.returncode, done.stderr.count("\n")) == (code, 1)
    assert message in done.stderr
    assert not (folder / "o").exists()


def hf_contrast(folder):
    return pd.read_csv(folder / "contrasts.csv").set_index("band").loc["HF"]


def test_demo_finds_its_own_effect(folder, capsys):
    assert main(["demo"]) == 0
    assert "The spectra of control and treated differ (p" in capsys.readouterr().out
    assert pd.read_csv("hbest-demo/tests.csv").p_value[0] < 0.01
    row = hf_contrast(folder / "hbest-demo")
    assert 1 < row.lower < 2.3 < row.upper
    assert "simulated" in (folder / "hbest-demo" / "report.html").read_text("utf-8")
    assert "simulated" in (folder / "hbest-demo" / "newcomer.html").read_text("utf-8")
    assert pd.read_csv("hbest-demo/scores.csv").centile.between(0, 100).all()


def test_fantasia(folder, data):
    fantasia = data / "fantasia"
    flags = [
        "--rr",
        "ms",
        "--meta",
        fantasia / "subjects.csv",
        "--group",
        "group",
        "--duration",
        "1200",
    ]
    assert (
        main(
            list(map(str, ["fit", fantasia / "rr_ms" / "*.txt", *flags, "--seed", 1, "--out", "o"]))
        )
        == 0
    )
    row = hf_contrast(folder / "o")
    assert (row.a, row.b) == ("young", "old")
    assert 4 < row.ratio < 16
    assert not any(isinstance(w, hbest.ConvergenceWarning) for w in hbest.load("o/fit.nc").warnings)


def test_every_export_in_one_run(folder, data):
    assert main(["fit", str(data / "exports" / "*"), "--rr", "ms", "--out", "o", *FAST]) == 0
    power = pd.read_csv("o/bands.csv").query("band == 'HF' and level == 'individual'").estimate
    assert len(power) == 5
    assert np.all((power > 10) & (power < 5000))
