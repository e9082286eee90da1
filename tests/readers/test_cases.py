"""Small simulated files that were once misread or refused, through the command line."""

import gzip
import re
import shutil

import hbest
import numpy as np
import pandas as pd
import pytest
from hbest.cli import main
from hbest.cli.arguments import parser
from hbest.cli.gathering import gather
from helpers import CASES, quick

pytestmark = pytest.mark.filterwarnings("ignore::hbest.HbestWarning")
META = "rr/*.txt --rr ms --meta subjects.csv --group group"
FAST = "--draws 30 --tune 60 --chains 2 --seed 1"
REFERENCE = np.loadtxt(CASES / "reference" / "rr.txt")


@pytest.fixture
def at(monkeypatch, tmp_path):
    """Goes into a copy of one case's folder."""
    return lambda case: monkeypatch.chdir(shutil.copytree(CASES / case, tmp_path / case))


def read(flags):
    found = gather(parser().parse_args(["check", *flags.split()]))
    found.items.settle(skip_bad=False)
    return found


def refusal(flags):
    with pytest.raises(hbest.InputError) as caught:
        read(flags)
    return str(caught.value)


def fitted(flags):
    assert main(["fit", *f"{flags} {FAST} --out out --overwrite".split()]) == 0
    return hbest.load("out/fit.nc")


def powers(flags):
    fitted(flags)
    return pd.read_csv("out/bands.csv").query("level == 'individual'").set_index("band").estimate


def last_column(path, **options):
    return pd.read_csv(path, **options).iloc[:, -1].to_numpy(float)


@pytest.mark.parametrize(
    ("case", "flags"),
    [
        ("sample-numbers", "peaks500.csv --peak-rate 500"),
        ("sample-numbers", "peaks250.csv --rr ms --peak-rate 250"),
        ("two-columns-one-person", "nk.csv --rr ms"),
        ("two-columns-one-person", "raw_corrected.csv --rr ms --column 2"),
        ("clock-step-back", "stepback.csv --rr ms"),
        ("clock-step-back", "stepback2.csv --rr ms"),
        ("same-stem", "S1/IBI.csv"),
        ("wfdb-extension", "rec.wabp --rr auto"),
        *(
            (name, ". --rr auto")
            for name in ("zero-every-35", "polar-flow-offline", "one-line", "garmin-csv")
        ),
    ],
)
def test_the_reference_beats_in_other_forms(at, case, flags):
    at(case)
    (one,) = read(flags).items.values()
    ours, expected = (
        quick(x.values, fs=4, fmax=0.5).band_power("hrv", warn=False).estimate[1:3]
        for x in (one, hbest.hrv.prepare(REFERENCE))
    )
    assert one.quality.heart_rate == pytest.approx(75.3, abs=0.3)
    assert one.quality.segments == 1
    assert np.allclose(ours, expected, rtol=0.05)


@pytest.mark.parametrize(
    ("case", "flags", "fs"),
    [
        ("space-stamp-misread", "hr.csv --fs 1", 1),
        ("space-stamp-refused", "wide.csv --fs 1", 1),
        ("time-as-series", "frame.csv --fs 100", 100),
        ("hhmm-as-mmss", "act.csv --fs 0.0166667", 0.0166667),
        ("clock-wrap", "dst.csv", 1),
        ("clock-wrap", "mmss.csv", 1),
        *(("rounded-times", f"r{fs}.csv --fs {fs}", fs) for fs in (128, 512, 90)),
        ("rounded-times", "r90.csv", 90),
        ("rounded-times", "jitter.csv --fs 50", 50),
        ("time-units", "ns.csv --fs 50", 50),
        ("time-units", "min.csv --fs 4", 4),
        ("time-units", "min.csv", 4),
        ("xlsx", "gap.csv --fs 1", 1),
    ],
)
def test_one_series_in_the_files_order(at, case, flags, fs):
    at(case)
    (one,) = read(flags).items.values()
    np.testing.assert_equal(one.values, last_column(flags.split()[0]))
    assert one.fs == fs


def test_a_clock_without_a_header_and_a_window_of_one_that_wraps(at):
    at("time-as-series")
    assert np.array_equal(
        read("nohdr.txt --fs 128").items["nohdr"].values, np.loadtxt("nohdr.txt")[:, 1]
    )
    at("clock-wrap")
    assert np.array_equal(
        read("mmss.csv --duration 60").items["mmss"].values, last_column("mmss.csv")[:60]
    )


@pytest.mark.parametrize(
    ("case", "name", "expected"),
    [
        (
            "german",
            "rr.txt",
            lambda: 1000 * last_column("rr.txt", encoding="utf-16", sep=";", decimal=","),
        ),
        ("space-stamp-refused", "rr.csv", lambda: last_column("rr.csv")),
        ("day-first", "dots.csv", lambda: last_column("dots.csv")),
        ("day-first", "slash.csv", lambda: last_column("slash.csv")),
        (
            "gz",
            "a.txt.gz",
            lambda: np.array(gzip.decompress((CASES / "gz/a.txt.gz").read_bytes()).split(), float),
        ),
        ("xlsx", "empty.xlsx", lambda: pd.read_excel("empty.xlsx").rr),
        ("xlsx", "tod2.xlsx", lambda: pd.read_excel("tod2.xlsx").rr),
        ("duplicate-beat", "times.txt", lambda: 1000 * np.diff(np.loadtxt("clean.txt"))),
    ],
)
def test_intervals_without_a_gap(at, case, name, expected):
    at(case)
    beats = hbest.read_beats(name)[name.split(".")[0]]
    assert np.allclose(beats.intervals, expected())
    assert beats.times[-1] == pytest.approx(beats.intervals.sum() / 1000)


@pytest.mark.parametrize(
    ("case", "flags", "message", "advice"),
    [
        (
            "sample-numbers",
            "peaks500.csv --rr ms",
            "sample numbers.*--peak-rate",
            "--peak-rate 500",
        ),
        (
            "two-columns-one-person",
            "raw_corrected.csv --rr ms",
            "one person.*--column",
            "--column RRVector",
        ),
        ("hhmm-as-mmss", "act.csv", "hours and minutes.*(--fs 0.0166667)", None),
        ("one-bad-file", "late.txt --rr ms --duration 600", "begin at 901 s.*(--start 901)", None),
        (
            "one-bad-file",
            ". --rr ms --duration 600",
            r"(?s)late\.txt.*late2\.txt.*(--skip-bad)",
            None,
        ),
        ("rat", "rr.txt --rr ms", "(--heart-rate rat)", None),
        (
            "meta-sheet-flag",
            "rr --rr ms --meta subjects.xlsx --group group",
            "--meta-sheet",
            "--meta-sheet baseline",
        ),
        (
            "meta-sheet-flag",
            "rr --rr ms --meta subjects.xlsx --group group",
            "name one",
            "--sheet baseline",
        ),
        (
            "meta-sheet-flag",
            "rr --rr ms --meta dec.csv --covariate height",
            "(--meta-decimal ,)",
            None,
        ),
        (
            "meta-sheet-flag",
            "rr --rr ms --meta dec.csv --covariate height",
            "1755 or 1.755",
            "--decimal ,",
        ),
        (
            "missing-advice",
            "rr --rr ms --meta subjects.csv --covariate age",
            "line 2: 'age' is missing.*(--skip-bad)",
            None,
        ),
    ],
)
def test_the_advice_works(at, case, flags, message, advice):
    at(case)
    found = re.search(message, refusal(flags))
    assert found
    assert fitted(f"{flags} {advice or found[1]}").series


@pytest.mark.parametrize(
    ("case", "flags", "message"),
    [
        ("ragged-sheet", f"{META} --covariate bmi", "line 2: this row has more than the 4 cells"),
        ("edf", "blankrange.edf", "no usable physical and digital range"),
        ("edf", "r254.edf r256.edf", "256 Hz but r254.edf is 254 Hz"),
        ("edf", "r254.edf --fs 256", "254 Hz but the rate given is 256"),
        ("rounded-times", "r90.csv --fs 80", "the rate given is 80"),
        ("xlsx", "zero.xlsx --fs 1", "line 92: a formula has no saved result"),
    ],
)
def test_what_cannot_be_known_is_refused(at, case, flags, message):
    at(case)
    assert message in refusal(flags)


def test_ids_come_from_the_id_column_and_never_from_row_numbers(at):
    at("id-rownumber")
    sheet = pd.read_csv("subjects.csv", dtype=str)
    assert read(META).described["groups"] == dict(zip(sheet.id, sheet.group, strict=True))
    sheet.assign(id="p" + sheet.id).to_csv("subjects.csv", index=False)
    assert "has no row for '1': its IDs are 'p5'" in refusal(META)
    sheet.rename(columns={"id": "code"}).to_csv("subjects.csv", index=False)
    assert "could each hold the IDs" in refusal(META)


def test_the_sheets_ids_are_shown_and_can_be_mended(at):
    at("id-forms")
    assert "its IDs are '1', '2', '3', '4'. Write 'sub-01' in column 1" in refusal(META)
    sheet = pd.read_csv("subjects.csv", dtype=str)
    sheet.assign(id="sub-0" + sheet.id).to_csv("subjects.csv", index=False)
    assert read(META).described["groups"]["sub-03"] == "b"


def test_a_covariate_with_a_unit_is_numbers(at):
    at("age-with-unit")
    assert read(f"{META} --covariate age").described["covariates"]["age"]["s11"] == 52
    sheet = pd.read_csv("subjects.csv")
    for cell, message in (("6 mo", "several units"), ("?", "is missing"), ("old", "")):
        sheet.assign(age=[cell, *sheet.age[1:].str.removesuffix(" y" * (cell == "old"))]).to_csv(
            "subjects.csv", index=False
        )
        assert (message or "is not a number like the rest") in refusal(f"{META} --covariate age")


@pytest.mark.parametrize(
    ("case", "flags", "names"),
    [
        ("subj-merged", "rr.csv --rr ms", "1 2 3 4"),
        ("subj-merged", "eeg.csv --fs 100", "1 2 3 4"),
        ("same-stem", "*/IBI.csv", "S1 S2"),
        ("same-stem", ".", "S1 S2"),
        ("junk-files", "rr/* --rr ms", "a b c d"),
        ("junk-files", "rr --rr ms", "a b c d"),
        ("cjk-labels", ". --rr ms --meta subjects.csv --group group", "a b c d"),
    ],
)
def test_names(at, case, flags, names):
    at(case)
    assert list(read(flags).items) == names.split()


def test_neurokits_frame_is_one_person():
    frame = pd.read_csv(CASES / "two-columns-one-person" / "nk.csv")
    for held in (frame, frame.to_dict("list"), {"p": frame}):
        assert [q["beats"] for q in hbest.hrv.sample(held, draws=8, tune=8).context["quality"]] == [
            753
        ]


@pytest.mark.parametrize(
    ("case", "flags", "note"),
    [
        ("duplicate-beat", "times.txt --rr auto", "listed twice"),
        ("clock-step-back", "stepback.csv --rr ms", "steps back at beat 6"),
        ("wfdb", "n.atr", "80 s marked unreadable"),
        ("wfdb", "af.atr", "80 s not in sinus rhythm"),
        (
            "leading-offset",
            "rr.txt --rr ms --duration 600",
            r"loses its first 451 s.*\(--start 450\)",
        ),
        (
            "one-bad-file",
            ". --rr ms --duration 600 --skip-bad",
            r"(?s)Skipped late\.txt.*Skipped late2\.txt",
        ),
        ("thirty-seconds", "rr.txt --rr ms", "LF is not among the findings"),
    ],
)
def test_the_report_says_what_was_done(at, case, flags, note):
    at(case)
    fitted(flags)
    with open("out/report.html", encoding="utf-8") as page:
        assert re.search(note, page.read())


def test_marked_spans_and_offsets_are_left_out(at):
    at("wfdb")
    found = read(".").items
    assert [round(found[name].quality.dropped_seconds) for name in ("n", "af", "cm")] == [81, 81, 0]
    at("leading-offset")
    assert (
        read("rr.txt --rr ms --duration 600 --start 450").items["rr"].quality.dropped_seconds == 0
    )


def test_edf_headers_as_devices_write_them(at):
    at("edf")
    found = read("plain.edf comma.edf nulrange.edf").items
    assert [round(one.values.std(), 1) for one in found.values()] == [19.9] * 3
    assert [(len(x.values), x.fs) for x in read("c0.3.edf").items.values()] == [(2100, 100)]
    assert list(read("dup.edf").items) == ["T8-P8", "T8-P8 (2)", "Oz"]


@pytest.mark.parametrize(
    ("case", "bands", "expected"),
    [
        ("rat", "LF=0.2-0.75,HF=0.75-2", {"LF": 4, "HF": 6}),
        ("neonate", "LF=0.04-0.24,HF=0.24-1.04", {"HF": 40}),
    ],
)
def test_limits_and_range_follow_the_bands(at, case, bands, expected):
    at(case)
    found = powers(f"rr.txt --rr ms --bands {bands}")
    assert {band: found[band] for band in expected} == pytest.approx(expected, rel=0.2)


def test_check_prints_what_was_understood(at, capsys):
    at("id-rownumber")
    assert main(["check", *META.split()]) == 0
    header, first = (re.split(" {2,}", line) for line in capsys.readouterr().out.splitlines()[:2])
    assert dict(zip(header, first, strict=True)) == {
        "series": "1",
        "column": "-",
        "unit": "ms",
        "rate": "67 a minute",
        "duration": "90 s",
        "gaps": "0 (0 s)",
        "cleaned": "0.0%",
        "sheet line": "6",
        "group": "low",
    }


@pytest.mark.parametrize(
    ("fault", "kind"), [("oops", "--rr ms"), ("-800", "--rr ms"), ("oops", "--fs 1.25")]
)
def test_a_fault_outside_the_window_is_ignored(tmp_path, fault, kind):
    lines = [f"{x:.0f}" for x in REFERENCE]
    lines[600] = fault
    (path := tmp_path / "a.txt").write_text("\n".join(lines))
    assert re.search("line 601|beat 601", refusal(f"{path} {kind}"))
    for window in ("--duration 400", "--start 500"):
        assert list(read(f"{path} {kind} {window}").items) == ["a"]
