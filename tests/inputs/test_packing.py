"""Channels from files are held as counts, and lose nothing by it."""

import pickle
import tracemalloc
from dataclasses import replace

import edfio
import hbest
import numpy as np
import pytest
from hbest.base import forks
from hbest.inputs.packing import Packed, Shelves, packed, unpacked
from hbest.inputs.spans import WHOLE
from hbest.readers import ReadOptions
from hbest.readers.collect import find_files
from hbest.readers.montages import read_montages
from helpers import NO_RUN, eeg

FS, NAMES = 128, ["Fz", "C3", "O1"]


def write(path, seed, unit="uV", seconds=20):
    kind, signal = (
        (edfio.Bdf, edfio.BdfSignal) if path.suffix == ".bdf" else (edfio.Edf, edfio.EdfSignal)
    )
    values = [eeg(np.random.default_rng([seed, at]), FS, seconds) for at in range(len(NAMES))]
    values[0][500:540] += 400 * np.hanning(40)
    size = {"uV": 1, "mV": 1e-3}[unit]
    pairs = zip(values, NAMES, strict=True)
    kind([signal(size * x, FS, label=k, physical_dimension=unit) for x, k in pairs]).write(path)
    return path


def read(path):
    return read_montages(find_files(path), ReadOptions(), None, None, WHOLE)


@pytest.mark.parametrize(
    ("name", "unit", "share"), [("a.edf", "uV", 0.3), ("a.edf", "mV", 0.3), ("a.bdf", "uV", 0.55)]
)
def test_counts_give_back_every_bit(tmp_path, name, unit, share):
    path = write(tmp_path / name, 0, unit, seconds=100)
    for series, values in zip(
        read(path)["a"].values(), hbest.read_series(path).values(), strict=True
    ):
        assert np.array_equal(series.values, values * (1e-3 / 1e-6 if unit == "mV" else 1))
        assert len(sent := pickle.dumps(series)) < share * values.nbytes
        assert np.array_equal(pickle.loads(sent).values, series.values)


def test_gaps_are_kept_and_other_values_are_not_packed(tmp_path):
    series = unpacked(read(write(tmp_path / "a.edf", 0))["a"]["O1"])
    holed = replace(
        series, values=np.where(np.arange(series.points) % 700 < 9, np.nan, series.values)
    )
    kept = Shelves().keep({"O1": holed})["O1"]
    assert isinstance(kept, Packed)
    assert kept.points == series.points
    assert np.array_equal(kept.values, holed.values, equal_nan=True)
    for values in (series.values + 1e-9, series.values * 1e6):
        assert packed(other := replace(series, values=values)) is other


def test_reading_holds_one_recording_as_floats(tmp_path):
    for at in range(24):
        write(tmp_path / f"{at}.edf", at, seconds=100)
    read(tmp_path / "0.edf")
    tracemalloc.start()
    held, peak = read(tmp_path), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < sum(x.values.nbytes for own in held.values() for x in own.values()) / 4


@pytest.mark.parametrize("reject", [None, "auto"])
def test_files_give_what_their_values_do_on_any_workers(tmp_path, reject):
    paths = [write(tmp_path / f"p{at:02}.edf", at) for at in range(16)]
    arrays = {x.stem: np.array(list(hbest.read_series(x).values())) for x in paths}
    options = {"reject": reject, "seed": 1, **NO_RUN}
    studies = [hbest.eeg.sample(arrays, NAMES, fs=FS, threads=1, **options)]
    studies.append(hbest.eeg.sample(tmp_path, threads=2, **options))
    with forks.allowed(2):
        studies.append(hbest.eeg.sample(read(tmp_path), threads=2, **options))
    first, *others = (
        np.concatenate([x.ordinates for fit in own.values() for x in fit.periodograms])
        for own in (study.fits for study in studies)
    )
    assert all(np.array_equal(first, own) for own in others)
    assert len({tuple(map(str, study.warnings)) for study in studies}) == 1
    assert [study["Fz"].threads for study in studies] == [1, 2, 2]


def test_a_bad_file_among_many_is_named_by_any_workers(tmp_path):
    for at in range(9):
        write(tmp_path / f"{at}.edf", at)
    (tmp_path / "4.edf").write_bytes((tmp_path / "4.edf").read_bytes()[:-7])
    with forks.allowed(2):
        before, found = forks.available(), read(tmp_path)
        assert forks.available() == before
    assert len(found) == 8
    assert "4.edf is truncated" in found.problems()[0]


def test_a_field_of_records_is_screened_as_its_values_are():
    values = eeg(np.random.default_rng(0), FS, 20)
    values[500:540] += 900 * np.hanning(40)
    records = np.zeros(len(values), dtype=[("flag", "u1"), ("value", "f8")])
    records["value"] = values
    plain, strided = (
        hbest.eeg.sample([{"Oz": x}], fs=FS, reject="auto", **NO_RUN)["Oz"]
        for x in (values, records["value"])
    )
    assert plain.context["rejected"] == strided.context["rejected"] != [0]
