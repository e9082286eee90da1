"""Sides of a comparison that come in unlike pieces must not differ for that reason."""

import re
import subprocess
import sys
from itertools import pairwise

import hbest
import numpy as np
import pandas as pd
import pytest
from hbest.cli import main
from hbest.preparation import matching
from hbest.preparation.gaps import Segment
from helpers import NO_RUN, noise
from scipy import signal

FS, PEOPLE, SECONDS = 128, 12, 240
BANDS = {"alpha": (8, 13), "beta": (13, 30)}
PEAKED = signal.lfilter([1], [1, -1.72, 0.95], noise(PEOPLE, FS * SECONDS))


def trials(lengths, signals=PEAKED, **options):
    """A fit of conditions that take turns in slots of 4 s. Each cycles through its lengths."""
    rows = [
        (f"p{person}", 8 * turn + 4 * at, own[(turn + person) % len(own)], label)
        for person in range(PEOPLE)
        for turn in range(SECONDS // 8)
        for at, (label, own) in enumerate(zip("ab", lengths, strict=True))
    ]
    events = pd.DataFrame(rows, columns=["id", "onset", "duration", "label"])
    recordings = {f"p{person}": x for person, x in enumerate(signals)}
    options = NO_RUN | {"fs": FS, "fmin": 1, "fmax": 45} | options
    return hbest.sample(recordings, events=events, **options)


def were_cut(fit):
    return any("cut into detrended pieces" in str(warning) for warning in fit.warnings)


def are_alike(fit):
    table = fit.compare("a", "b", BANDS, prob=0.999, warn=False)
    return bool(((table.lower < 1) & (table.upper > 1)).all())


@pytest.mark.parametrize(
    "lengths", [([0.5], [3.5]), ([0.5], [0.875]), ([0.5] * 9 + [3.5], [3.5]), ([3], [0.5, 1, 2])]
)
def test_trials_of_unlike_length_do_not_differ(lengths, monkeypatch):
    fit = trials(lengths, taper=0.1)
    assert were_cut(fit)
    assert are_alike(fit)
    monkeypatch.setattr(matching, "MATERIAL", 1)
    assert not are_alike(trials(lengths, taper=0.1))


def test_drift_on_one_side_does_not_turn_a_shared_course_into_a_difference(monkeypatch):
    """Drift calls for the Hann taper, which all but misses the loud start of every trial."""
    time = np.linspace(0, 1, 15 * FS)
    series = noise(60, len(time)) * np.where(time < 0.2, 1.3, 1)
    series[1::2] += 300 * np.exp(-4 * time)
    options = NO_RUN | {"fs": FS, "fmin": 1, "fmax": 45, "detrend": True}
    options |= {"subjects": np.arange(60) // 2, "conditions": ["a", "b"] * 30}
    fit = hbest.sample(series, **options)
    assert len(fit.context["hann"]) == 60
    assert are_alike(fit)
    monkeypatch.setattr(matching, "tapers_differ", lambda *_: False)
    assert not are_alike(hbest.sample(series, **options))


@pytest.mark.parametrize(("pairs", "drifting", "tapered"), [(150, 15, 300), (1000, 10, 10)])
def test_the_share_that_may_drift_on_one_side_goes_by_the_studys_size(pairs, drifting, tapered):
    series = noise(2 * pairs, 10 * FS)
    series[:drifting] += 300 * np.exp(-4 * np.linspace(0, 1, 10 * FS))
    options = NO_RUN | {"fs": FS, "fmin": 1, "fmax": 45, "detrend": True}
    fit = hbest.sample(series, groups=np.repeat(["a", "b"], pairs), **options)
    assert len(fit.context["hann"]) == tapered


def test_a_group_in_bursts_is_like_one_that_is_whole():
    bursts = np.where(np.arange(FS * SECONDS) % 80 < 64, PEAKED[:6], np.nan)
    series, options = [*bursts, *PEAKED[6:]], NO_RUN | {"fs": FS, "fmin": 1, "fmax": 45}
    fit = hbest.sample(series, groups=["a"] * 6 + ["b"] * 6, **options)
    assert are_alike(fit)
    assert {own.longest for own in fit.periodograms} == {64}
    assert were_cut(hbest.sample(series, covariates={"age": np.arange(12.0)}, **options))
    assert not were_cut(hbest.sample(series, **options))


def test_labels_of_heartbeats_are_cut_again_to_be_alike(tmp_path):
    """Only their digests were kept, and the command line made those in other processes."""
    names = [f"p{at:02}" for at in range(64)]
    beats = dict(zip(names, (900 + 30 * noise(64, 700)).round(), strict=True))
    spans = [(0, 300, "whole"), *((300 + 20 * k, 16, "bursts") for k in range(15))]
    rows = [(name, *span) for name in names for span in spans]
    events = pd.DataFrame(rows, columns=["id", "onset", "duration", "label"])
    fit = hbest.hrv.sample(beats, "ms", events=events, **NO_RUN)
    assert were_cut(fit)
    assert max(own.longest for own in fit.periodograms) <= 16 * 4

    (folder := tmp_path / "rr").mkdir()
    for name, own in beats.items():
        np.savetxt(folder / f"{name}.txt", own, "%d")
    events.to_csv(tmp_path / "events.csv", index=False)
    words = "fit rr --rr ms --events events.csv --draws 8 --tune 4 --n-basis 4 --threads 2 --out o"
    subprocess.run([sys.executable, "-m", "hbest", *words.split()], cwd=tmp_path, check=True)
    saved = hbest.load(tmp_path / "o" / "fit.nc")
    assert saved.series == fit.series
    for ours, theirs in zip(saved.periodograms, fit.periodograms, strict=True):
        assert np.allclose(ours.ordinates, theirs.ordinates, rtol=1e-6)


def test_a_wide_range_or_small_cells_do_not_hide_unlike_pieces():
    fast = signal.resample_poly(PEAKED, 8, 1, axis=1) + noise(PEOPLE, 8 * FS * SECONDS, 1)
    assert were_cut(trials(([2], [2.8]), fast, fs=8 * FS, fmax=4 * FS))
    assert were_cut(trials(([1], [3.5]), groups=np.arange(PEOPLE) // 2))


def test_a_window_that_one_side_cannot_fill_is_told_and_the_remedy_holds():
    fit = trials(([0.5], [3]), window=1, taper=0.1)
    assert not are_alike(fit)
    remedy = re.search(r"series 'p\d+:a'.*shorten it to ([\d.]+) s", str(fit.warnings))
    assert are_alike(trials(([0.5], [3]), window=float(remedy[1]), taper=0.1))


def test_the_report_withholds_what_the_pieces_cannot_show(tmp_path, capsys):
    for at, x in enumerate(noise(8, 1500)):
        times = np.cumsum(rr := 800 + 30 * x) / 1000
        kept = times % 40 < (30 if at < 4 else 40)
        pd.DataFrame({"time": times, "rr": rr})[kept].to_csv(tmp_path / f"p{at}.csv", index=False)
    sheet = tmp_path / "sheet.txt"
    sheet.write_text("id,group\n" + "".join(f"p{at},{'ab'[at // 4]}\n" for at in range(8)))
    flags = f"--rr ms --meta {sheet} --group group --draws 20 --seed 1 --out {tmp_path / 'out'}"
    assert main(["fit", *map(str, tmp_path.glob("p*.csv")), *flags.split()]) == 0
    assert re.search(
        "LF.*Total are not among the findings, because .* cut", capsys.readouterr().out
    )


def test_like_pieces_and_unbroken_recordings_are_left_alone():
    assert not were_cut(trials(([0.5, 1, 3], [3, 0.5, 1])))
    series = [x[: 64 if at < 6 else None] for at, x in enumerate(PEAKED)]
    assert not were_cut(hbest.sample(series, groups=["a"] * 6 + ["b"] * 6, **NO_RUN))


def test_hum_in_one_condition_gives_both_the_same_taper():
    times = np.arange(FS * SECONDS) / FS
    mild = signal.lfilter([1], [1, -0.5], noise(PEOPLE, len(times)))
    fit = trials(([1], [1]), mild + 30 * np.sin(2 * np.pi * 50.3 * times) * (times % 8 < 4))
    assert fit.context["hann"] == fit.series
    assert "hann" not in trials(([1], [1]), mild).context


def test_time_that_fills_no_piece_is_told_and_overlap_counts_once():
    fit = trials(([1], [1.125]), taper=0.1, fmax=20)
    assert "5.6% of the time filled no piece" in str(fit.warnings)
    assert not any("gaps" in str(warning) for warning in fit.warnings)
    assert fit.context["timelines"][0]["lost"]["too short"]["seconds"] == 30 * 0.125
    short, long = trials(([1], [1.5]), taper=0.1).periodograms[:2]
    information = [own.weight * len(own.ordinates) for own in (short, long)]
    assert information[1] == pytest.approx(1.5 * information[0])


@pytest.mark.parametrize("seed", range(20))
def test_pieces_cover_just_what_is_counted_as_used(seed):
    rng = np.random.default_rng(seed)
    edges = np.cumsum(rng.integers(20, 900, rng.integers(2, 30)))
    segments = [Segment(a, np.arange(a, b - 1.0)) for a, b in pairwise(edges)]
    rungs = np.sort(rng.integers(16, 400, 8)).tolist()
    pieces, covered = matching.cut(segments, rungs)
    used = np.concatenate([x.values for x in covered])
    assert np.array_equal(np.unique(np.concatenate(pieces)), used)
    assert all((np.diff(x) == 1).all() and len(x) <= rungs[-1] for x in pieces)
    left = [len(x.values) - len(y.values) for x, y in zip(segments, covered, strict=True)]
    assert max(left) <= rungs[-1] / 4
