"""The neighbours of the known cases, and random cohorts in random mixtures of them."""

import gzip
import struct
from concurrent.futures import ThreadPoolExecutor

import edfio
import hbest
import numpy as np
import pandas as pd
import pytest
from fitdecode.utils import compute_crc
from hbest import ReadOptions
from hypothesis import given, settings
from hypothesis import strategies as st

pytestmark = pytest.mark.filterwarnings("ignore::hbest.DataWarning")
RR = np.random.default_rng(0).normal(900, 40, 120).round()
STAMPS = [
    *(
        f"{date} %H:%M:%S.%f"
        for date in ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d-%b-%Y", "%Y/%m/%d")
    ),
    *("%Y-%m-%dT%H:%M:%S.%fZ", "%Y-%m-%dT%H:%M:%S.%f+02:00", "%m/%d/%Y %I:%M:%S.%f %p"),
    *("%H:%M:%S.%f", "%I:%M:%S.%f %p", "%M:%S.%f"),
]
CLOCKS = st.sampled_from(
    [None, None, ("time (s)", 1), ("Time [ms]", 1e3), ("timestamp", 1e3), *STAMPS]
)
FORMS = st.fixed_dictionaries(
    {
        "clock": CLOCKS,
        "start": st.sampled_from(
            [
                "2024-03-04 10:00",
                "2024-03-04 23:59:30",
                "2023-12-31 23:59:40",
                "2024-01-12 11:59:30",
            ]
        ),
        "marks": st.sampled_from(
            [(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), ("|", ".")]
        ),
        "na_rep": st.sampled_from(["NaN", "NA", "n/a", "-", "?", "."]),
        "lineterminator": st.sampled_from(["\n", "\r\n", "\r"]),
        "quoting": st.sampled_from([0, 1]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
        "index": st.sampled_from([None, None, "pandas", "R"]),
        "title": st.sampled_from(["", "", "Study 12\n\n", "# exported\n"]),
        "packing": st.sampled_from([".csv", ".csv", ".txt", ".csv.gz", ".xlsx"]),
        "layout": st.sampled_from(["files", "long", "wide"]),
    }
)


def timed(values, seconds, form, column):
    clock, table = form["clock"], pd.DataFrame({column: values})
    if isinstance(clock, str):
        moments = pd.Timestamp(form["start"]) + pd.to_timedelta(np.round(seconds * 1000), "ms")
        table.insert(0, "time", moments.strftime(clock))
    elif clock:
        table.insert(0, clock[0], np.round(seconds * clock[1], 3))
    return table


def save(table, stem, form):
    path = stem.with_name(stem.name + form["packing"])
    if form["packing"] == ".xlsx":
        return table.to_excel(path, index=form["index"] == "pandas", na_rep=form["na_rep"])
    table = table.set_axis(np.arange(len(table)) + (form["index"] == "R"))
    options = {key: form[key] for key in ("na_rep", "lineterminator", "quoting")}
    options |= dict(zip(("sep", "decimal"), form["marks"], strict=True))
    text = table.to_csv(
        index=bool(form["index"]), index_label=False if form["index"] == "R" else None, **options
    )
    data = (form["title"] + text).encode(form["encoding"])
    path.write_bytes(gzip.compress(data) if form["packing"].endswith("gz") else data)


@settings(max_examples=250)
@given(st.lists(FORMS, min_size=1, max_size=3), st.booleans(), st.integers(0, 2**32))
def test_a_cohort_reads_back_equal_or_is_refused(tmp_path_factory, forms, are_beats, seed):
    folder, rng, expected = tmp_path_factory.mktemp("cohort"), np.random.default_rng(seed), {}
    for at, form in enumerate(forms):
        tables = {}
        for name in (f"p{at}a", f"p{at}b"):
            count = 90 if form["layout"] == "wide" else rng.integers(60, 500)
            values = (
                rng.normal(900, 60, count).round(rng.choice([0, 1]))
                if are_beats
                else rng.normal(size=count).round(4)
            )
            seconds = values.cumsum() / 1000 if are_beats else np.arange(count) / 4
            values[rng.integers(20, 50)] *= np.nan if rng.random() < 0.3 else 1
            expected[name], tables[name] = (
                values,
                timed(values, seconds, form, "rr" if are_beats else "x"),
            )
        if form["layout"] == "long":
            tables = {f"f{at}": pd.concat(tables, names=["subj"]).reset_index(0)}
        elif form["layout"] == "wide" and not (are_beats and form["clock"]):
            first = next(iter(tables.values())).iloc[:, :-1]
            tables = {
                f"f{at}": first.assign(**{name: own.iloc[:, -1] for name, own in tables.items()})
            }
        for name, table in tables.items():
            save(table, folder / name, form)
    try:
        found = hbest.read_beats(folder, "ms") if are_beats else hbest.read_series(folder, fs=4)
    except hbest.FileError as error:
        # The one true ambiguity among these forms: a lone column with a decimal comma.
        if all(
            "could be one number with a decimal comma" in line or "--skip-bad" in line
            for line in str(error).splitlines()
        ):
            return
        raise
    np.testing.assert_equal({k: getattr(x, "intervals", x) for k, x in found.items()}, expected)


def written(tmp_path, content, name="x.csv"):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return tmp_path / name


def test_nul_bytes_are_padding_only_at_the_end(tmp_path):
    text = "".join(f"{x:.0f}\n" for x in RR)
    assert np.array_equal(hbest.read_series(written(tmp_path, text + "\0" * 50))["x"], RR)
    with pytest.raises(hbest.FileError, match="line 51: NUL bytes"):
        hbest.read_series(written(tmp_path, text[:202] + "\0" * 9 + text[211:]))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1.5,2.5,3.5", "line 902: this row has more than the 2"),
        ("1.5,oops", "line 902: 'oops'"),
        ("inf,1", "line 902: 'inf'"),
    ],
)
def test_damage_far_below_the_head_is_found(tmp_path, line, message):
    rows = [f"{a:.3f},{b:.3f}" for a, b in np.random.default_rng(1).normal(size=(1000, 2))]
    rows[450], rows[900] = "", line
    with pytest.raises(hbest.FileError, match=message):
        hbest.read_series(written(tmp_path, "\n".join(["a,b", *rows])))


def test_a_thousands_point_far_below_the_head_is_not_a_decimal(tmp_path):
    with pytest.raises(hbest.FileError, match=r"line 1002: '1\.012' could be 1012"):
        hbest.read_series(written(tmp_path, "rr\n" + "980\n990\n" * 500 + "1.012\n"))


def test_a_beat_without_a_time_is_a_gap(tmp_path):
    times = RR.cumsum() / 1000
    times[60] = np.nan
    beats = hbest.read_beats(
        written(tmp_path, pd.Series(times).to_csv(index=False, header=False, na_rep="NaN"))
    )["x"]
    assert np.allclose(beats.intervals, np.r_[RR[1:60], np.nan, RR[62:]], equal_nan=True)
    assert beats.times[-1] == pytest.approx(RR[1:].sum() / 1000)


def test_whole_numbers_that_rise_may_be_samples(tmp_path):
    path = written(tmp_path, "".join(f"{x:.0f}\n" for x in RR.cumsum() / 2))
    with pytest.warns(hbest.DataWarning, match="--peak-rate"):
        hbest.read_beats(path, "ms")
    assert np.allclose(hbest.read_beats(path, peak_rate=500)["x"].intervals, RR[1:], atol=2)


def test_real_peaks_give_their_intervals(data):
    peaks = hbest.read_beats(data / "gudb" / "peaks", peak_rate=250)
    assert len(peaks) == 25
    for name, beats in peaks.items():
        assert np.allclose(beats.intervals, np.loadtxt(data / "gudb" / "rr_ms" / f"{name}.txt"))


def test_neurokits_peaks():
    peaks, expected = RR.cumsum().astype(int), hbest.hrv.prepare(RR[1:]).values
    marks = pd.DataFrame({"ECG_Raw": np.sin(np.arange(peaks[-1] + 9)), "ECG_R_Peaks": 0})
    marks.loc[peaks, "ECG_R_Peaks"] = 1
    assert np.allclose(
        hbest.hrv.prepare({"ECG_R_Peaks": peaks, "sampling_rate": 1000}).values, expected
    )
    assert np.allclose(hbest.hrv.prepare(marks, peak_rate=1000).values, expected)
    with pytest.raises(hbest.InputError, match="peak_rate"):
        hbest.hrv.prepare(marks)


def test_garmin_fit(tmp_path):
    # One definition of message 78, whose field 0 is five 16-bit times in ms, then its records.
    body = struct.pack("<BBBHBBBB", 0x40, 0, 0, 78, 1, 0, 10, 0x84)
    body += b"".join(
        struct.pack("<B5H", 0, *pair, *[0xFFFF] * 3) for pair in RR.astype(int).reshape(-1, 2)
    )
    data = struct.pack("<BBHI4s", 12, 16, 2100, len(body), b".FIT") + body
    data += struct.pack("<H", compute_crc(data))
    assert np.allclose(hbest.read_beats(written(tmp_path, data, "run.fit"))["run"].intervals, RR)
    with pytest.raises(hbest.FileError, match="not a readable FIT"):
        hbest.read_beats(written(tmp_path, data[:-30], "run.fit"))


def test_polar_flows_offline_time_is_a_gap(tmp_path):
    rows = [f"{x:.0f},false" for x in RR]
    rows[60] = "20000,true"
    beats = hbest.read_beats(written(tmp_path, "\n".join(["duration,offline", *rows])))["x"]
    assert np.isnan(beats.intervals).nonzero()[0].tolist() == [60]
    assert beats.times[-1] == pytest.approx((RR.sum() - RR[60]) / 1000 + 20)


def test_strides_are_read_by_row(tmp_path):
    strides = np.random.default_rng(0).normal(1.08, 0.02, 300).round(4)
    np.savetxt(tmp_path / "walk.txt", np.c_[strides.cumsum(), strides], fmt="%.4f", delimiter="\t")
    found = hbest.read_series(tmp_path / "walk.txt", fs=1, options=ReadOptions(column="2"))
    assert np.array_equal(found["walk"], strides)


SIGNAL = np.random.default_rng(2).normal(0, 20, 2560)


def edf(path, labels=("Oz",), unit="uV", scale=1, annotations=None, patch=(0, b"0")):
    signals = [
        edfio.EdfSignal(SIGNAL * scale, 128, label=k, physical_dimension=unit) for k in labels
    ]
    data = bytearray(edfio.Edf(signals, annotations=annotations).to_bytes())
    data[patch[0] : patch[0] + len(patch[1])] = patch[1]
    path.write_bytes(data)
    return path


def test_edf_habits(tmp_path):
    a, b = tmp_path / "a.edf", tmp_path / "b.edf"
    blinks = hbest.read_series(edf(a, annotations=[edfio.EdfAnnotation(5, 2, "BAD_blink")]))
    assert np.isnan(blinks["a"]).nonzero()[0].tolist() == list(range(640, 896))
    assert list(hbest.read_series(edf(a, ("C3", "C4", "Status")))) == ["C3", "C4"]
    with pytest.warns(hbest.DataWarning, match=r"no unit is stated for .*b\.edf"):
        hbest.read_series([edf(a), edf(b, unit="", scale=1e-6)])
    for other in (
        {"unit": "uv"},
        {"unit": "mV", "scale": 1e-3},
        {"patch": (352, b"\xb5V")},
        {"patch": (236, b"-1      ")},
    ):
        found = hbest.read_series([edf(a), edf(b, **other)])
        assert found.unit == "uV"
        assert np.allclose(found["b"], SIGNAL, atol=0.01)
    assert hbest.read_series(
        edf(a, ("EEG Fz", "EEG Oz")), options=ReadOptions(column="Oz")
    ).channels == {"a": "EEG Oz"}


def test_a_discontinuous_edf_has_its_gap(tmp_path):
    data = edf(tmp_path / "a.edf", annotations=[edfio.EdfAnnotation(0, None, "start")]).read_bytes()
    for second in range(19, 9, -1):
        data = data.replace(b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 3))
    found = hbest.read_series(written(tmp_path, data.replace(b"EDF+C", b"EDF+D"), "a.edf"))["a"]
    assert np.allclose(
        found, np.r_[SIGNAL[:1280], np.full(384, np.nan), SIGNAL[1280:]], atol=0.01, equal_nan=True
    )


def test_a_truncated_edf_is_refused_on_every_thread(tmp_path):
    good = edf(tmp_path / "good.edf")
    cut = written(tmp_path, good.read_bytes()[:-700], "cut.edf")

    def outcome(path):
        try:
            return len(hbest.read_series(path)[path.stem])
        except hbest.FileError as error:
            return "truncated" in str(error)

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(outcome, [good, cut] * 100)) == [2560, True] * 100


@pytest.mark.parametrize("negative", ["({})", "{}-"])
def test_accounting_negatives_and_a_row_of_dashes_for_units(tmp_path, negative):
    values = RR - 900
    cells = [negative.format(-x) if x < 0 else x for x in values]
    rows = [f"{at / 4},{cell}" for at, cell in enumerate(cells)]
    (path := tmp_path / "a.csv").write_text("\n".join(["time,x", "-,-", *rows]))
    assert np.array_equal(hbest.read_series(path)["a"], values)


def test_a_long_table_that_lost_its_names_is_not_one_series(tmp_path):
    table = pd.DataFrame({"time": np.arange(120) % 60 / 4, "value": RR})
    table.to_csv(path := tmp_path / "a.csv", index=False)
    with pytest.raises(hbest.InputError, match="add a column headed 'series'"):
        hbest.read_series(path)
    table.assign(series=np.repeat(["p", "q"], 60)).to_csv(path, index=False)
    assert np.array_equal(hbest.read_series(path)["q"], RR[60:])
    with pytest.raises(hbest.InputError, match="what read_series or read_beats returned"):
        hbest.read_subjects(path, ["p", "q"])


def test_a_sheet_without_rows(tmp_path):
    np.savetxt(path := tmp_path / "a.txt", RR)
    (sheet := tmp_path / "sheet.csv").write_text("id,group\n")
    with pytest.raises(hbest.FileError, match="line 1: there is a header but no rows"):
        hbest.read_subjects(sheet, hbest.read_beats(path, "ms"), group="group")
