"""What files know of their own time: starts, joins, pauses, packets and bursts. All simulated."""

import re
import struct
from pathlib import Path

import edfio
import hbest
import mne
import numpy as np
import pandas as pd
import pytest
import wfdb
import xarray as xr
from fitdecode.utils import compute_crc
from hbest import hrv
from hbest.cli import main
from helpers import CASES, EEG_POWER, QUICK, eeg, said, same_draws

pytestmark = pytest.mark.filterwarnings("ignore::hbest.HbestWarning")
RR = np.loadtxt(CASES / "bpm-advice" / "true_beats.txt")
TIMES = RR.cumsum() / 1000
FAST = "--draws 60 --tune 100 --chains 2 --seed 1 --out out --overwrite"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def powers(flags):
    assert main(["fit", *f"{flags} {FAST}".split()]) == 0
    return pd.read_csv("out/bands.csv").query("level == 'individual'").set_index("band").fillna("")


def beats(text, unit=None):
    Path("x.csv").write_text(text if isinstance(text, str) else text.to_csv(index=False))
    return hbest.read_beats("x.csv", unit)["x"]


@pytest.mark.parametrize(
    ("flags", "band", "expected"),
    [
        ("start-offset/IBI.csv --start 240 --duration 120", "HF", 105),
        ("batched-stamps/every_5s.csv --rr ms", "HF", 475),
        ("batched-stamps/late_packets.csv --rr ms", "HF", 475),
        ("duty-cycle/RR.csv --rr s", "HF", 495),
        ("polar-ppi/PPI.txt --rr ms", "HF", 475),
        ("several-per-row/packets.csv --rr ms", "HF", 475),
        ("empatica-hr/HR.csv --fs 1 --bands hrv", "LF", 2.56),
        ("empatica-hr/HR.csv --bands hrv", "LF", 2.56),
    ],
)
def test_cases(flags, band, expected):
    found = powers(f"{CASES}/{flags}")
    assert (found.estimate[band], found.flag[band]) == (pytest.approx(expected, rel=0.05), "")
    assert found.flag["LF"].startswith("too short") == ("duty" in flags or "--duration" in flags)


def test_the_interpolated_share_is_of_the_time_used():
    fit = hrv.sample(hbest.read_beats(CASES / "filled-share" / "IBI.csv"), **QUICK)
    assert "35% of the time used" in said(fit)


def test_start_counts_from_the_first_beat_where_no_start_is_stated():
    window = {"start": 100, "duration": 60}
    expected = hrv.prepare(RR, **window).values
    for late in (np.r_[0, TIMES] + 500, beats(pd.DataFrame({"time": TIMES + 500, "rr": RR}))):
        assert np.allclose(hrv.prepare(late, **window).values, expected)


def packets(join):
    rows = pd.Series(RR.astype(int)).groupby(np.ceil(TIMES).astype(int)).agg(list)
    return "time,rr\n" + "".join(f"{at},{join(rows.get(at, []))}\n" for at in range(1, 422))


def spread(header):
    text = packets(lambda own: ",".join([*map(str, own), "", ""][:2]))
    return text.replace("time,rr", header)


@pytest.mark.parametrize(
    "text",
    [
        *(
            packets(lambda own, x=x: f'"{x.join(map(str, own))}"')
            for x in (" ", ",", ";", "|", ", ")
        ),
        packets(lambda own: f'"{own}"'),
        packets(lambda own: " ".join(str(x / 1000) for x in own)),
        packets(lambda own: ",".join(map(str, own))),
        spread("time,rr1,rr2"),
        spread("time,RR,RR2"),
    ],
    ids=lambda text: repr(text[:70]),
)
def test_several_beats_in_a_row(text):
    found = beats(text)
    assert np.allclose(found.intervals, RR)
    assert np.allclose(found.times, TIMES)


def test_decimals_and_thousands_are_not_several_beats():
    cells = [f"{x:.3f}".replace(".", ",") for x in RR + np.arange(len(RR)) % 8 / 8]
    assert len(beats("hr;rr\n" + "".join(f"70,5;{x}\n" for x in cells)).intervals) == len(RR)
    cells = [f"{x:,.0f}".replace(",", " ") for x in RR + 200]
    assert np.array_equal(
        beats("hr;rr\n" + "".join(f"70;{x}\n" for x in cells)).intervals, RR + 200
    )


def test_polars_blocked_intervals_are_set_aside():
    rows = pd.read_csv(CASES / "polar-ppi" / "PPI.txt", sep=";")
    rows.loc[[50, 90], "blocker"] = 1
    assert hrv.prepare(beats(rows)).quality.labelled == 2


@pytest.mark.parametrize("form", ["times", "stamped", "rounded"])
def test_a_lone_missing_beat_is_the_same_as_nan_or_absent(form):
    stamps = TIMES.round() if form == "rounded" else TIMES
    rows = pd.DataFrame({"beats": TIMES} if form == "times" else {"time": stamps, "rr": RR})
    blank = rows.copy()
    blank.iloc[200, -1] = np.nan
    one, other = (
        hrv.prepare(beats(own.to_csv(index=False, na_rep="NaN"))) for own in (blank, rows.drop(200))
    )
    assert np.allclose(one.values, other.values)
    assert (one.quality.segments, one.quality.bridged_seconds) == (1, other.quality.bridged_seconds)


def test_without_times_a_lone_nan_is_bridged_and_a_run_is_a_gap():
    lone, run = RR.copy(), RR.copy()
    lone[200] = run[200:202] = np.nan
    assert [hrv.prepare(x).quality.segments for x in (lone, run)] == [1, 2]
    assert hrv.prepare(lone).values.var() == pytest.approx(hrv.prepare(RR).values.var(), rel=0.01)


@pytest.mark.parametrize(
    ("column", "row", "value"),
    [
        *(("rr", 100, x) for x in (65535, 99999, 1.7e9, 1e30)),
        *(("beats", row, x) for row, x in ((100, 99999), (100, 0), (0, 1e9), (-1, 1e12))),
        *(("time", row, x) for row, x in ((100, 4e9), (100, 0), (0, 0), (-1, 0))),
    ],
)
def test_an_absurd_value_costs_only_its_own_row(column, row, value):
    columns = {
        "rr": {"rr": RR},
        "beats": {"beats": TIMES},
        "time": {"time": TIMES + 1.7e9, "rr": RR},
    }
    rows = pd.DataFrame(columns[column])
    rows.iloc[row, 0] = value
    one = hrv.prepare(beats(rows), duration=400)
    assert (one.quality.seconds, one.quality.segments, one.quality.dropped_seconds) == (400, 1, 0)
    assert re.search(f"at (beat|row) {row % len(RR) + 1}\\b", " ".join(one.notes))


def test_an_absurd_time_in_a_sampled_series():
    rows = pd.DataFrame({"time (s)": np.arange(len(RR)) / 4, "x": RR})
    rows.iloc[100, 0] = 9e9
    rows.to_csv("x.csv", index=False)
    assert np.array_equal(hbest.read_series("x.csv")["x"], RR)


def test_a_long_interval_is_a_pause_and_says_so():
    found = beats(pd.DataFrame({"rr": np.r_[RR[:100], 500123, RR[100:]]}))
    assert found.times[-1] == pytest.approx(TIMES[-1] + 500.123)
    assert "beat 101 was taken as a pause of 500 s" in found.notes[0]


@pytest.mark.parametrize(
    ("fs", "kind", "is_timed"),
    [
        (4, "cubic", False),
        (4, "linear", False),
        (4, "previous", False),
        (4, "cubic", True),
        (1, "cubic", True),
    ],
)
def test_an_evenly_sampled_rr_channel_is_not_beats(fs, kind, is_timed, capsys):
    from scipy.interpolate import interp1d

    clock = np.arange(1, 419, 1 / fs)
    rows = pd.DataFrame({"time": clock, "rr": interp1d(TIMES, RR, kind)(clock).round()})
    rows.iloc[:, 1 - is_timed :].to_csv("x.csv", index=False)
    assert main(["check", "x.csv", "--rr", "ms"]) == 1
    advice = re.search(
        r"evenly sampled RR channel.*; (--fs .*) in place of --rr", capsys.readouterr().err
    )
    found = powers(f"x.csv {advice[1].replace('with its rate and', str(fs))}").estimate
    assert found["LF"] == pytest.approx(620, rel=0.1)
    assert kind != "cubic" or found["HF"] == pytest.approx(475, rel=0.06)


def test_no_real_heart_is_taken_for_a_sampled_channel(data):
    for cohort in ("aging", "fantasia", "gudb"):
        read = hbest.read_beats(data / cohort / "rr_ms", "ms")
        assert [name for name, one in read.items() if "sampled" in " ".join(one.notes)] == []


def test_a_heart_rate_is_not_turned_into_beats():
    for name in ("bpm_1hz.txt", "bpm_divided.txt"):
        with pytest.raises(
            hbest.InputError, match=r"export the intervals.*--fs 1 in place of --rr"
        ):
            hbest.read_beats(CASES / "bpm-advice" / name, "ms")
    found = powers(f"{CASES}/bpm-advice/bpm_1hz.txt --fs 1 --bands hrv")
    assert found.estimate["LF"] == pytest.approx(2.56, rel=0.05)


def test_an_empty_column_is_named():
    with pytest.warns(hbest.DataWarning, match="column 'Cleo' is empty"):
        assert list(hbest.read_series(CASES / "empty-column" / "wide.csv", fs=4)) == ["Anna", "Ben"]
    with pytest.raises(hbest.FileError, match="column 'rr' is empty"):
        hbest.read_beats(CASES / "empty-column" / "rr_stamps.csv")


def fit_file(body):
    def define(local, number, fields):
        return struct.pack("<BBBHB", 0x40 | local, 0, 0, number, len(fields)) + bytes(
            sum(fields, ())
        )

    body = (
        define(0, 20, [(253, 4, 0x86)])
        + define(1, 78, [(0, 10, 0x84)])
        + define(2, 21, [(253, 4, 0x86), (0, 1, 0), (1, 1, 0)])
        + body
    )
    data = struct.pack("<BBHI4s", 12, 16, 2100, len(body), b".FIT") + body
    return data + struct.pack("<H", compute_crc(data))


def fit_stretch(first, last, is_running=True):
    """The records and beats of these seconds. A stopped timer writes only the beats."""
    body = struct.pack("<BIBB", 2, 10**9 + first, 0, 0) * is_running
    for second in range(first, last):
        own = RR[TIMES.astype(int) == second].astype(int).tolist()
        body += struct.pack("<BI", 0, 10**9 + second) * is_running
        body += struct.pack("<B5H", 1, *own, *[65535] * (5 - len(own)))
    return body + struct.pack("<BIBB", 2, 10**9 + last, 0, 4) * is_running


def test_a_fit_files_pause_is_a_gap_unless_the_beats_go_on():
    before, after = fit_stretch(0, 120), fit_stretch(300, 421)
    for data, dropped in (
        (fit_file(before + after), 180),
        (fit_file(before) + fit_file(after), 180),
        (fit_file(before + fit_stretch(120, 200, False) + after), 100),
        (fit_file(before + fit_stretch(120, 300, False) + after), 0),
    ):
        Path("x.fit").write_bytes(data)
        quality = hrv.prepare(hbest.read_beats("x.fit")["x"]).quality
        assert (quality.seconds, quality.dropped_seconds) == pytest.approx((420, dropped), abs=1.5)
        assert quality.segments == 1 + bool(dropped)


@pytest.mark.parametrize("hole", [6, 0])
def test_an_unreadable_mark_that_is_never_closed(hole):
    times = TIMES[(TIMES < 100) | (100 + hole < TIMES)]
    at = np.searchsorted(times, 100 + hole / 2)
    symbols, kinds = np.insert(["N"] * len(times), at, "~"), np.insert(0 * times, at, 0x33)
    samples = np.insert(times, at, 100 + hole / 2) * 250
    wfdb.wrann("r", "atr", samples.round().astype(int), list(symbols), kinds.astype(int), fs=250)
    assert hrv.prepare(hbest.read_beats("r.atr")["r"]).quality.dropped_seconds == pytest.approx(
        hole, abs=2
    )


def raw(data, names=("Oz",)):
    return mne.io.RawArray(data * 1e-6, mne.create_info(list(names), 128, "eeg"), verbose="error")


@pytest.mark.parametrize(
    ("text", "early", "length"),
    [("EDGE boundary", 0, 0), ("boundary", 0.5, 3), ("New Segment/", 0, 1 / 128)],
)
def test_joins_are_not_signal(text, early, length):
    rng = np.random.default_rng(0)
    raws = [raw((eeg(rng, 128, 60) + rng.normal(0, 300, 6).repeat(1280))[None]) for _ in range(4)]
    for one in raws:
        one.set_annotations(mne.Annotations(np.arange(10, 60, 10) - early / 128, length, text))
    study = hbest.eeg.sample(raws, n_basis=8, **QUICK)
    assert study.band_power().estimate[0] == pytest.approx(EEG_POWER["delta"], rel=0.12)
    assert {p.used for p in study["Oz"].periodograms} == {60 * 128 - 5}
    assert said(study).count("joined at 5 place") == 1


def test_overlapping_epochs_tell_no_more():
    rng = np.random.default_rng(0)
    raws, widths = [raw(eeg(rng, 128, 30)[None]) for _ in range(4)], []
    for overlap in (0, 1.5):
        options = {"overlap": overlap, "preload": True, "verbose": "error"}
        epochs = [mne.make_fixed_length_epochs(one, 2, **options) for one in raws]
        epochs[0].save("a-epo.fif", overwrite=True, verbose="error")
        fit = hbest.eeg.sample(["a-epo.fif", *epochs[1:]], seed=1, warn=False)["Oz"]
        rows = fit.band_power({"beta": (13, 30)}, level="individual")
        widths.append(np.log(rows.upper / rows.lower).mean())
    assert widths[1] == pytest.approx(widths[0], rel=0.15)
    # EpochsArray numbers its events 0, 1, 2, which is no overlap.
    made = mne.EpochsArray(raws[0].get_data().reshape(15, 1, 256), raws[0].info, verbose="error")
    assert "overlap" not in said(hbest.eeg.sample(made, n_basis=8, **QUICK))


def test_an_edf_annotation_of_one_channel():
    signals = [edfio.EdfSignal(RR[:400], 10, label=name) for name in ("O1", "O2")]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(10, 12, "BAD_x@@O2")]).write("x.edf")
    assert [np.isnan(x).sum() for x in hbest.read_series("x.edf").values()] == [0, 120]


SIGNAL = np.random.default_rng(0).normal(0, 20, (2400, 4)).round(2)


@pytest.mark.parametrize("fs", [256, None])
def test_jittered_stamps_keep_the_rows_in_order(fs):
    late = np.random.default_rng(1).normal(0, 0.004, 200).repeat(12)
    rows = pd.DataFrame({"time (s)": 2e5 + np.arange(2400) / 256 + late, "TP9": SIGNAL[:, 0]})
    rows.round(3).drop(range(1200, 1440)).to_csv("x.csv", index=False)
    found = hbest.read_series("x.csv", fs=fs)
    missing = np.isnan(found["x"])
    assert np.array_equal(found["x"][~missing], np.delete(SIGNAL[:, 0], range(1200, 1440)))
    assert (found.fs, missing.argmax()) == (pytest.approx(256, abs=0 if fs else 1), 1200)
    assert missing.sum() == pytest.approx(240, abs=4)


@pytest.mark.parametrize("is_headed", [True, False])
def test_openbci(is_headed):
    stamps = 1.6e9 + (np.arange(2400) // 120) * 0.48 + (np.arange(2400) % 120) * 1e-5
    rows = pd.DataFrame(np.c_[np.arange(2400) % 256, SIGNAL, np.ones((2400, 3)), stamps]).drop(1000)
    names = ["Sample Index", *(f"EXG Channel {at}" for at in range(4)), *["Other"] * 3, "Timestamp"]
    head = "%OpenBCI Raw EEG Data\n%Number of channels = 4\n%Sample Rate = 250 Hz\n"
    text = rows.to_csv(index=False, header=is_headed and names).replace(",", ", ")
    Path("x.txt").write_text(head + text + "96, 1.5")
    found, expected = hbest.read_series("x.txt"), SIGNAL.T.copy()
    expected[:, 1000] = np.nan
    assert (list(found), found.fs, found.unit) == (names[1:5], 250, "uV")
    np.testing.assert_equal(list(found.values()), list(expected))


def test_labchart():
    text = (CASES / "labchart" / "export.txt").read_text()
    found = hbest.read_series(CASES / "labchart" / "export.txt")
    assert (list(found), found.fs, found["RR"][0], found["SBP"][-1]) == (
        ["RR", "SBP"],
        2,
        867.1,
        float(text.split()[-1]),
    )
    second = text.replace("4.5292375e+004", str(45292.375 + 600 / 86400))
    second = re.sub(r"(?m)^(100\t.*)$", r"\1\t#* stand up ", second)
    for mark in ".,":
        Path("x.txt").write_text((text + second).replace(".", mark))
        read = hbest.read_series("x.txt", options=hbest.ReadOptions(column="RR"))
        np.testing.assert_equal(read["x"], np.r_[found["RR"], [np.nan] * 361, found["RR"]])
        fit = hbest.sample(read, events="annotations", **QUICK)
        assert (fit.series, fit.periodograms[0].points) == (["x:stand up"], 839 - 200)


def test_neurokits_pair_is_one_recording():
    peaks = RR.cumsum().astype(int)
    signals = pd.DataFrame({"ECG_R_Peaks": np.isin(np.arange(peaks[-1] + 9), peaks).astype(int)})
    pair = signals, {"ECG_R_Peaks": peaks, "sampling_rate": 1000}
    ours, plain = (hrv.sample(x, **QUICK).band_power("hrv") for x in (pair, [RR[1:]]))
    assert np.allclose(ours.estimate, plain.estimate)
    assert hrv.sample({"a": pair, "b": pair}, **QUICK).series == ["a", "b"]


def test_epochs_with_times_in_ms():
    data, names = SIGNAL[:1500, :2].T.reshape(2, 3, 500).swapaxes(0, 1), ["O1", "O2"]
    labelled = xr.DataArray(
        data, {"time": 4.0 * np.arange(500), "channel": names}, ("epoch", "channel", "time")
    )
    ours, plain = (hbest.eeg.sample([x], names, fs=250, **QUICK)["O1"] for x in (labelled, data))
    assert same_draws(ours, plain)


def test_input_past_a_limit_is_refused_before_it_is_read():
    np.lib.format.open_memmap("many.npy", "w+", np.int8, (1_000_001, 16))
    with pytest.raises(hbest.FileError, match=r"many\.npy: there are 1000001 series"):
        hbest.read_series("many.npy", fs=1)
    Path("events.csv").write_text("onset,label\n" + "1,a\n" * 1_100_000)
    with pytest.raises(hbest.InputError, match=r"events\.csv has over 1,000,000 events"):
        hrv.sample([RR], events="events.csv")
    with pytest.raises(hbest.InputError, match=r"300 labels.*choose from 1 to 256"):
        hrv.sample([RR], events=pd.DataFrame({"onset": range(300), "label": range(300)}))


def test_bursts_whose_stamps_each_show_another_rate():
    rng = np.random.default_rng(0)
    times = [40 * at + np.arange(1024) / rng.normal(256, 5) for at in range(10)]
    rows = pd.DataFrame({"time (s)": np.concatenate(times).round(3), "x": eeg(rng, 256, 40)})
    rows.to_csv("x.csv", index=False)
    unaided = hbest.sample(hbest.read_series("x.csv"), **QUICK)
    assert unaided.frequency_range.fs == pytest.approx(256, rel=0.015)
    fit = hbest.sample(hbest.read_series("x.csv"), fs=256, **QUICK)
    assert fit.periodograms[0].longest == 1024
    assert fit.context["timelines"][0]["lost"]["missing"]["seconds"] == pytest.approx(324, abs=0.1)


@pytest.mark.parametrize(("size", "jitter"), [(32, 0.005), (12, 0.01), (1, 0.002)])
def test_lost_packets_do_not_lower_the_rate(size, jitter):
    rng, packet = np.random.default_rng(0), np.arange(128 * 240) // 32
    stamps = np.arange(len(packet)) // size
    arrival = (stamps + 1) * size / 128 + rng.exponential(jitter, stamps[-1] + 1)[stamps]
    rows = pd.DataFrame({"time (s)": arrival, "x": eeg(rng, 128, 240)})
    is_lost = rng.random(len(rows))[packet if size == 1 else stamps] < 0.05
    rows[~is_lost].to_csv("x.csv", index=False)
    fit = hbest.sample(hbest.read_series("x.csv"), **QUICK)
    assert fit.frequency_range.fs == pytest.approx(128, rel=0.003)
    lost = fit.context["timelines"][0]["lost"]["missing"]["seconds"]
    assert lost == pytest.approx(is_lost.sum() / 128, rel=0.1)


@pytest.mark.parametrize(("every", "batch"), [(1, 0.001), (10, 0.001), (1, 5), (10, 5)])
def test_rows_that_were_logged_twice_are_no_more_beats(every, batch):
    rows = pd.DataFrame({"time": np.ceil(TIMES / batch) * batch, "rr": RR})
    twice = pd.concat([rows, rows[::every]]).sort_index()
    if (every, batch) == (10, 5):
        with pytest.raises(hbest.InputError, match="remove the rows that are there twice"):
            beats(twice)
    else:
        assert "rows repeat earlier ones" in beats(twice).notes[0]
        assert np.allclose(*(hrv.prepare(beats(x)).values for x in (twice, rows)), rtol=1e-3)


def test_samples_that_were_logged_twice_do_not_double_the_rate():
    rows = pd.DataFrame({"time (s)": np.arange(1000) / 50, "x": np.sin(np.arange(1000))})
    pd.concat([rows, rows]).sort_index().to_csv("x.csv", index=False)
    with pytest.raises(hbest.InputError, match="two values at time 0"):
        hbest.read_series("x.csv")


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("date, rr", "%F %T.%f +0000"),
        ("Date,Time,RRData", "%d.%m.%Y,%T.%f"),
        ("Time,Date,RR", "%T.%f,%F"),
        ("date,posture,time,rr", "%F,lying,%T.%f"),
    ],
)
def test_stamps_as_apps_write_them(header, form):
    began = pd.Timestamp("2024-03-14 23:58:00")
    stamps = (began + pd.to_timedelta(TIMES, "s")).strftime(form)
    found = beats("\n".join([header, *(f"{a},{b:.0f}" for a, b in zip(stamps, RR, strict=True))]))
    assert np.allclose(found.times, TIMES, atol=0.1)
    assert found.timeline.wall.seconds == pytest.approx(began.timestamp(), abs=0.1)


def test_beats_in_columns_padded_with_zeros():
    rows = pd.Series(RR.astype(int)).groupby(np.ceil(TIMES)).agg(list)
    cells = [[*row, None][:2] for row in rows]
    rows = pd.DataFrame(cells, rows.index.rename("time"), ["RR1", "RR2"], dtype="Int64")
    for text in (rows.fillna(0).to_csv(), rows.to_csv(index=False)):
        assert np.array_equal(beats(text).intervals, RR.astype(int))


def test_beats_that_were_lost_between_coarse_stamps_are_noted():
    rows = pd.DataFrame({"time": np.ceil(TIMES), "rr": RR})
    assert not beats(rows).notes
    assert "beats were lost where" in beats(rows[rows.index % 15 > 0]).notes[0]
    with pytest.raises(hbest.InputError, match="reverse the rows"):
        beats(rows[::-1])


def test_a_stated_rate_holds_where_lost_rows_cannot_be_found():
    rng = np.random.default_rng(0)
    arrival = np.maximum.accumulate(np.arange(4800) / 16 + rng.exponential(0.1, 4800))
    stamps = arrival[rng.random(4800) > 0.03].repeat(8)
    pd.DataFrame({"time (s)": stamps, "Sample": rng.normal(size=len(stamps))}).to_csv("x.csv")
    with pytest.warns(hbest.DataWarning, match="3% were lost where the times cannot show it"):
        read = hbest.read_series("x.csv", fs=128)
    fit = hbest.sample(read, events=[(200, 95, "late")], **QUICK)
    assert fit.periodograms[0].longest == pytest.approx(
        np.sum(abs(stamps - 247.5) < 47.5), rel=0.02
    )


def test_each_beats_rate_is_no_jittered_channel():
    pd.DataFrame({"time (s)": TIMES, "HR": 60000 / RR}).to_csv("x.csv", index=False)
    with pytest.raises(hbest.InputError, match="not evenly sampled"):
        hbest.read_series("x.csv")


def test_the_starts_that_wfdb_and_polar_state():
    wfdb.wrann("x", "atr", (TIMES * 250).astype(int), ["N"] * len(TIMES), fs=250)
    Path("x.hea").write_text("# A comment\nx 0 250 105000 23:07:00 19/01/1989\n")
    head = "[Params]\nDate=19890119\nStartTime=23:07:00.0\nInterval=238\n[HRData]\n"
    Path("y.hrm").write_text(head + "\n".join(f"{x:.0f}" for x in RR))
    for one in hbest.read_beats(["x.atr", "y.hrm"]).values():
        assert str(one.timeline.wall) == "1989-01-19 23:07:00"


def test_rows_that_were_sent_twice_count_once():
    rows = pd.DataFrame({"time": TIMES, "rr": RR})
    twice = beats(pd.concat([rows[:200], rows[150:]]))
    assert "50 rows repeat earlier ones" in twice.notes[0]
    assert np.allclose(hrv.prepare(twice).values, hrv.prepare(beats(rows)).values, rtol=1e-3)


def test_stamps_cut_to_their_minute_keep_the_start():
    began = pd.Timestamp("2024-03-14 09:00:40")
    stamps = (began + pd.to_timedelta(TIMES, "s")).strftime("%F %H:%M")
    wall = beats(pd.DataFrame({"time": stamps, "rr": RR})).timeline.wall
    assert wall.seconds == pytest.approx(began.timestamp(), abs=1.5)


@pytest.mark.parametrize(
    ("rows", "value", "words"),
    [(50, 55000, "a pause of 55 s"), (slice(50, 70), np.nan, "add a column of timestamps")],
)
def test_events_are_doubted_after_time_that_is_unknown(rows, value, words):
    spoilt = RR.copy()
    spoilt[rows] = value
    events = [(0, 200, "rest"), (200, 200, "task")]
    assert said(hrv.sample({"x": spoilt}, events=events, **QUICK)).count(words) == 1
    assert words not in said(hrv.sample({"x": RR}, events=events, **QUICK))
