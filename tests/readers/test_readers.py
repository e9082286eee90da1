"""Files as people save them give the same numbers, or a message that names the line."""

import warnings

import edfio
import hbest
import numpy as np
import openpyxl
import pandas as pd
import pytest
import wfdb
from hbest import ReadOptions
from hypothesis import given, settings
from hypothesis import strategies as st

pytestmark = pytest.mark.filterwarnings("ignore::hbest.DataWarning")
A, B = np.round(np.random.default_rng(0).normal(950, 80, (2, 40)), 2)
B = B[:30]
WIDE = pd.DataFrame({"007": pd.Series(A), "é": pd.Series(B)})
LONG = pd.concat(
    pd.DataFrame({"ID": k, "Time (s)": np.arange(len(x)) / 4, "Value": x})
    for k, x in (("007", A), ("é", B))
)
COLUMN = "\n".join(map(str, A)) + "\n"


def read(tmp_path, content, name="x.csv", **options):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return hbest.read_series(tmp_path / name, options=ReadOptions(**options))


def assert_both(series):
    np.testing.assert_equal(dict(series), {"007": A, "é": B})


@pytest.mark.parametrize("table", [WIDE, LONG], ids=["wide", "long"])
@pytest.mark.parametrize(
    "save",
    [
        lambda t: t.to_csv(index=False),
        lambda t: t.reset_index(drop=True).to_csv(),
        lambda t: t.to_csv(index=False, sep=";", decimal=",", lineterminator="\r\n"),
        lambda t: t.to_csv(index=False, sep="\t").encode("utf-16"),
        lambda t: t.to_csv(index=False, quoting=1, decimal=",").encode("utf-8-sig"),
        lambda t: t.to_csv(index=False, lineterminator="\r").replace(",", ", "),
        lambda t: "sep=|\n" + t.to_csv(index=False, sep="|"),
        lambda t: "Study 12, wave 2\n\n" + t.to_csv(index=False).replace("\n", "\n\n") + ",,\n",
        lambda t: t.to_csv(index=False).replace("é", "e\u0301"),
        lambda t: t.to_csv(index=False, float_format="%.8e"),
    ],
)
def test_tables_however_saved(tmp_path, table, save):
    assert_both(read(tmp_path, save(table)))


@pytest.mark.parametrize(
    "content",
    [
        COLUMN,
        "RR (ms)\n" + COLUMN.replace(".", ","),
        'A title\n""\nRR\n' + COLUMN,
        "# by a device\n" + COLUMN + "# end\n",
        "Signal (µV)\n".encode("cp1252") + COLUMN.encode(),
        "\n".join(f"{x:,.2f}".replace(",", "\xa0") for x in A),
        "\n".join(f'"{x:,.2f}"' for x in A),
        "\n".join(f"  {at / 4:6.2f}  {x}" for at, x in enumerate(A)),
    ],
)
def test_one_series_is_named_by_its_file(tmp_path, content):
    np.testing.assert_equal(dict(read(tmp_path, content, "007.txt")), {"007": A})


@pytest.mark.parametrize(
    ("content", "message", "option"),
    [
        (WIDE.to_csv(index=False).encode("cp1252"), "line 1.*not UTF-8", {"encoding": "cp1252"}),
        ("812,5\n799,25\n" * 20, "line 1.*decimal comma, or two", {"decimal": ","}),
        ("980\n1.012\n" * 20, "line 2.*1012 or 1.012", {"decimal": ","}),
        ("980\n1,012\n" * 20, "line 2.*1012 or 1.012", {"decimal": "."}),
        (
            pd.DataFrame({101: A, 102: A}).to_csv(index=False),
            "line 1.*names or data",
            {"header": True},
        ),
        (
            LONG.rename(columns={"Value": "u"}).assign(v=1).to_csv(index=False),
            "any of columns",
            {"column": "U"},
        ),
    ],
)
def test_an_ambiguity_is_named_and_an_option_settles_it(tmp_path, content, message, option):
    with pytest.raises(hbest.FileError, match=f"x.csv.*{message}"):
        read(tmp_path, content)
    assert all(x.min() > 700 for x in read(tmp_path, content, **option).values())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no column of numbers"),
        (COLUMN + "Total\n", "line 41"),
        ("1\n2\n#DIV/0!\n" + COLUMN, "line 3"),
        ("about 950\n" + COLUMN, "line 1.*value or a header"),
        ("a,a\n" + "1.5,2.5\n" * 20, "no name of its own"),
        (LONG.to_csv(index=False) + "É,9,1\n", "may or may not be"),
        (LONG.to_csv(index=False) + "Total,9,1\n", "only this row"),
        (bytes(range(256)), "not text"),
    ],
)
def test_damage_is_named(tmp_path, content, message):
    with pytest.raises(hbest.FileError, match=f"x.csv.*{message}"):
        read(tmp_path, content)


def test_missing_values_are_gaps_and_the_rate_is_checked(tmp_path):
    assert (
        np.isnan(
            read(tmp_path, pd.Series([None, 1.5, 2.5] * 9, name="v").to_csv(index=False))["x"]
        ).sum()
        == 9
    )
    assert read(tmp_path, LONG.to_csv(index=False)).fs == 4
    with pytest.raises(hbest.FileError, match="sampled at 4 Hz but the rate given is 2"):
        hbest.read_series(tmp_path / "x.csv", fs=2)


def test_workbooks(tmp_path):
    path = tmp_path / "x.xlsx"
    LONG.to_excel(path, index=False, startrow=2, startcol=1)
    book = openpyxl.load_workbook(path)
    for (cell,) in book.active["B4:B43"]:
        cell.value, cell.number_format = 7, "000"
    book.create_sheet("Empty")
    book.save(path)
    assert_both(hbest.read_series(path))
    book["Empty"]["A1"] = "=1+1"
    book.save(path)
    assert_both(hbest.read_series(path))
    book.copy_worksheet(book.active)
    book.save(path)
    with pytest.raises(hbest.FileError, match=r"name one \(--sheet"):
        hbest.read_series(path)
    with pytest.raises(hbest.FileError, match="no saved result"):
        hbest.read_series(path, options=ReadOptions(sheet="empty"))


def test_numpy_files(tmp_path):
    np.savez(tmp_path / "x.npz", **{"007": A, "é": B})
    assert_both(hbest.read_series(tmp_path / "x.npz"))
    np.save(tmp_path / "y.npy", WIDE.to_numpy().T.astype(">f8"))
    np.testing.assert_equal(dict(hbest.read_series(tmp_path / "y.npy")), {"y:1": A, "y:2": B})
    np.save(tmp_path / "z.npy", np.array([A, B], dtype=object))
    with pytest.raises(hbest.FileError, match=r"z\.npy"):
        hbest.read_series(tmp_path / "z.npy")


def write_edf(path):
    signals = [
        edfio.EdfSignal(A, rate, label=label, physical_dimension="uV")
        for label, rate in (("Cz", 4), ("Pz", 4))
    ]
    edfio.Edf([*signals, edfio.EdfSignal(A[:10], 1, label="Resp")]).write(path)


def write_annotations(folder):
    samples, symbols = np.cumsum(np.round(A / 4)).astype(int), ["N"] * 20 + ["V", "+"] + ["N"] * 18
    wfdb.wrann("r", "atr", samples, symbols, fs=250, write_dir=str(folder))
    return np.delete(samples, 21)


def test_edf(tmp_path):
    write_edf(tmp_path / "p.edf")
    with pytest.raises(hbest.FileError, match=r"different rates.*'Cz'"):
        hbest.read_series(tmp_path / "p.edf")
    series = hbest.read_series(tmp_path / "p.edf", options=ReadOptions(column="cz"))
    assert (series.fs, series.unit) == (4, "uV")
    assert np.allclose(series["p"], A, atol=0.01)


def test_wfdb(tmp_path):
    samples = write_annotations(tmp_path)
    beats = hbest.read_beats(tmp_path / "r.atr")["r"]
    assert np.allclose(beats.intervals, 4 * np.diff(samples))
    assert np.flatnonzero(beats.abnormal).tolist() == [19, 20]


@pytest.mark.parametrize(
    ("name", "count", "first", "seconds"),
    [
        ("polar.hrm", 4117, 1589, 2562),
        ("rest.txt", 910, 1114, 963),
        ("kubios_rr.txt", 423, 766, 299),
        ("polar_sensor_logger.csv", 5161, 888, 4982),
        ("empatica_IBI.csv", 4999, 609.403, 8851),
    ],
)
def test_device_exports(data, name, count, first, seconds):
    (beats,) = hbest.read_beats(data / "exports" / name).values()
    assert (len(beats.intervals), beats.intervals[0]) == (count, pytest.approx(first))
    assert beats.times[-1] == pytest.approx(seconds, abs=1)


def test_real_annotations_match_their_intervals(data):
    beats = hbest.read_beats(data / "fantasia" / "wfdb" / "f2y10.ecg")["f2y10"]
    assert np.allclose(beats.intervals, np.loadtxt(data / "fantasia" / "rr_ms" / "f2y10.txt"))


def subjects(tmp_path, text, **options):
    recordings = read(tmp_path, WIDE.to_csv(index=False))
    (tmp_path / "s.csv").write_text(text, "utf-8")
    return hbest.read_subjects(tmp_path / "s.csv", recordings, group="group", **options)


@pytest.mark.parametrize(
    "text",
    [
        "id,group,age\n007,old,70.5\né,young,20\n7,other,1\n",
        "Subjects\n\n ID ; Group ; AGE\né ; young ; 20\n;;\n007;old;70,5",
        "age\tgroup\tid\n70.5\told\t007\n20\tyoung\té\n",
    ],
)
def test_subject_sheets(tmp_path, text):
    expected = {
        "groups": {"007": "old", "é": "young"},
        "covariates": {"age": {"007": 70.5, "é": 20}},
    }
    assert subjects(tmp_path, text, covariates=["age"]) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,group\n7,old\né,young", "'7' is not '007'"),
        ("id,arm\n007,old\né,young", "no column 'group'"),
        ("id,group\n007,old\né,Old", "may or may not be"),
        ("id,group\n007,old\né,", "line 3: 'group' is missing"),
        ("id,group\n007,old\né,young\né,old", "line 4.*also on line 3"),
        ("id,group\nx,old\ny,young", "not independent"),
    ],
)
def test_bad_subject_sheets(tmp_path, text, message):
    with pytest.raises(hbest.FileError, match=f"s.csv.*{message}"):
        subjects(tmp_path, text)


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    WIDE.to_csv(folder / "w.csv", index=False)
    LONG.to_csv(folder / "l.csv", index=False)
    LONG.to_excel(folder / "l.xlsx", index=False)
    (folder / "c.txt").write_text(COLUMN)
    (folder / "t.csv").write_text(
        "time;rr\n" + "".join(f"10:00:{at:02}.5;1000\n" for at in range(40))
    )
    (folder / "p.hrm").write_text("[Params]\nInterval=238\n[HRData]\n" + COLUMN)
    np.save(folder / "n.npy", A)
    np.savez(folder / "n.npz", a=A, b=B)
    write_edf(folder / "e.edf")
    write_annotations(folder)
    return sorted(folder.iterdir())


TOKENS = [
    b",",
    b";",
    b"\n",
    b'"',
    b"\t",
    b" ",
    b"-",
    b".",
    b"e999",
    b"nan",
    b"#",
    b"\xff",
    b"9" * 30,
    b"\xc2\xb2",
]
EDITS = st.tuples(
    st.floats(0, 1),
    st.one_of(st.binary(max_size=3), st.sampled_from(TOKENS)),
    st.sampled_from([0, 1, 3, 10**6]),
)


@settings(max_examples=600)
@given(st.integers(0, 9), st.lists(EDITS, max_size=4), st.sampled_from([None, 1, 2]))
def test_any_damage_gives_numbers_or_our_error(samples, tmp_path, which, edits, column):
    content, path = samples[which].read_bytes(), tmp_path / samples[which].name
    for place, new, removed in edits:
        at = int(place**2 * len(content))
        content = content[:at] + new + content[at + removed :]
    path.write_bytes(content)
    for reader in (hbest.read_series, hbest.read_beats):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                found = reader(path, options=ReadOptions(column=column))
        except hbest.HbestError:
            continue
        assert not any(np.isinf(getattr(x, "times", x)).any() for x in found.values())


@pytest.mark.parametrize("head", ["a,b\n", "Exported by a logger\n\na,b\n", ""])
def test_a_large_file_reads_alike_from_disk_and_after_mending(tmp_path, head):
    values = np.random.default_rng(0).normal(800, 40, (5000, 2)).round(2)
    values[70, 1] = np.nan
    text = head + "".join(f"{a},{b}\n" for a, b in values) * 90
    for name, end in (("unix", "\n"), ("windows", "\r\n")):
        (tmp_path / f"{name}.csv").write_text(text, newline=end)
        found = np.transpose(list(hbest.read_series(tmp_path / f"{name}.csv").values()))
        assert np.allclose(found, np.tile(values, (90, 1)), rtol=1e-15, atol=0, equal_nan=True)
