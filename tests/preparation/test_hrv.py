"""From heartbeats to series."""

import hbest
import numpy as np
import pandas as pd
import pytest
from hbest import hrv
from helpers import NO_RUN, QUICK, same_draws


def breathing(beats=600):
    """Intervals in ms whose 0.25 Hz wave, of amplitude 40, has power 800 ms²."""
    times = [0.0]
    for _ in range(beats):
        times.append(times[-1] + 0.8 + 0.04 * np.sin(2 * np.pi * 0.25 * (times[-1] + 0.8)))
    return 1000 * np.diff(times)


def test_units_and_beat_times_give_one_series():
    rr = breathing()
    expected = hrv.prepare(rr, "ms").values
    assert expected.var() == pytest.approx(800, rel=0.05)
    for form in (rr, rr / 1000, np.r_[0, rr.cumsum()] / 1000 + 50, np.r_[0, rr.cumsum()]):
        assert np.allclose(hrv.prepare(form).values, expected, atol=1e-5)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (breathing(), {"unit": "s"}, "looks like ms"),
        (60000 / breathing(), {}, "beats a minute"),
        (np.r_[breathing(), -5], {}, "negative interval -5 at beat 601"),
        (breathing(5), {}, "only 5 beats"),
        (breathing(), {"start": 900}, "no 30 s of usable beats"),
    ],
)
def test_implausible_recordings_are_explained(values, options, message):
    with pytest.raises(hbest.InputError, match=f"p7.*{message}"):
        hrv.prepare(values, name="p7", **options)


def test_artefacts_are_found_counted_and_bridged():
    rr = breathing()
    spoiled = np.r_[
        rr[:100],
        rr[100] - 300,
        rr[101] + 300,
        rr[102:200],
        rr[200:202].sum(),
        rr[202:300],
        300,
        rr[300] - 300,
        rr[301:],
    ]
    kinds = hrv.find_artefacts(spoiled)
    assert {at: kind for at, kind in enumerate(kinds) if kind} == {
        100: "ectopic",
        101: "ectopic",
        200: "missed",
        299: "extra",
        300: "extra",
    }
    cleaned = hrv.prepare(spoiled)
    quality = cleaned.quality
    assert (quality.ectopic, quality.missed, quality.extra, quality.segments) == (2, 1, 2, 1)
    assert quality.bridged_seconds == pytest.approx(
        rr[[100, 101, 200, 201, 300]].sum() / 1000, abs=0.05
    )
    assert cleaned.values.var() == pytest.approx(800, rel=0.05)
    assert hrv.prepare(spoiled, correct=False).values.var() > 1500


@pytest.mark.parametrize(
    "stamp",
    [lambda t, rr: t, lambda t, rr: t - rr, lambda t, rr: 1000 * t, lambda t, rr: t.round()],
)
def test_timestamps_reveal_a_gap_that_is_never_bridged(stamp):
    rr = breathing()
    kept = np.r_[:200, 250:600]
    beats = hrv.Beats.from_intervals(rr[kept], times=stamp(rr.cumsum() / 1000, rr / 1000)[kept])
    prepared = hrv.prepare(beats)
    assert prepared.quality.segments == 2
    assert np.isnan(prepared.values).sum() / 4 == pytest.approx(40.8, abs=1)
    assert prepared.quality.dropped_seconds == pytest.approx(40, abs=1)


def test_nothing_is_extrapolated_over_bad_beats_at_the_start():
    rr = breathing()
    beats = hrv.Beats.from_times(np.r_[0, rr.cumsum()], normal=np.arange(601) >= 50)
    prepared = hrv.prepare(beats, detrend=False)
    assert prepared.quality.labelled == 50
    assert np.abs(prepared.values - 800).max() < 1.1 * np.abs(rr - 800).max()


def test_a_slow_heart_is_flagged_for_hf():
    rr = breathing() + np.random.default_rng(0).normal(0, 10, 600)
    flags = hrv.sample({"usual": rr, "slow": 2 * rr}, **QUICK).band_flags({"HF": (0.15, 0.4)})
    assert flags.values.tolist() == [["slow", "HF", "too slow: needs 48 beats a minute"]]


def test_agrees_with_kubios(data):
    beats = hbest.read_beats(data / "exports" / "kubios_rr.txt")
    power = (
        hrv.sample(beats, correct=False, taper=1, seed=1)
        .band_power("hrv", warn=False)
        .set_index("band")
        .estimate
    )
    assert pytest.approx((5673, 1874), rel=0.15) == (power.LF, power.HF)


def test_timestamps_in_a_table_place_the_gaps():
    intervals = np.random.default_rng(0).normal(900, 30, (2, 200))
    times = np.cumsum(intervals, axis=1) / 1000 + 60 * (np.arange(200) >= 100)
    pairs = dict(zip("ab", zip(intervals, times, strict=True), strict=True))
    beats = {name: hrv.Beats.from_intervals(x, times=t) for name, (x, t) in pairs.items()}
    expected = hrv.sample(beats, **QUICK)
    assert [quality["segments"] for quality in expected.context["quality"]] == [2, 2]
    long = pd.concat(pd.DataFrame({"id": k, "time": t, "rr": x}) for k, (x, t) in pairs.items())
    indexed = [pd.Series(x, pd.Index(t, name="time")) for x, t in pairs.values()]
    for held in (long, long.set_index(["id", "time"]).rr, indexed):
        assert same_draws(hrv.sample(held, **QUICK), expected)


DRIFTING = np.round(900 + np.linspace(0, 60, 900) + np.random.default_rng(3).normal(0, 30, 900))


def power_and_rmssd(beats, **options):
    fit = hbest.hrv.sample([beats], **NO_RUN, **options)
    power = np.mean(fit.periodograms[0].ordinates[fit.periodograms[0].angles > 1])
    rmssd = fit.measures("individual").set_index("measure").estimate["RMSSD"]
    return np.array([power, rmssd]), any("constant runs" in str(w) for w in fit.warnings)


@pytest.mark.parametrize("detrend", [True, False])
def test_a_repeated_interval_is_a_gap_in_power_and_in_rmssd(detrend):
    """A device that loses the beat may go on giving the last one."""
    stuck = np.where(np.abs(np.arange(900) - 450) < 150, DRIFTING[300], DRIFTING)
    kept = np.r_[DRIFTING[:300], np.full(300, np.nan), DRIFTING[600:]]
    ours, is_said = power_and_rmssd(stuck, detrend=detrend)
    expected = power_and_rmssd(kept, detrend=detrend)[0]
    assert is_said
    assert np.allclose(ours, expected, rtol=0.03)
    times = np.cumsum(np.r_[0.1, stuck / 1000])
    assert np.allclose(power_and_rmssd(times, detrend=detrend)[0], ours)
    as_data, is_said = power_and_rmssd(stuck, detrend=detrend, keep_constant=True)
    assert not is_said
    assert (as_data < 0.85 * expected).all()


@pytest.mark.parametrize("value", [500, 1000, 2000])
def test_a_stuck_end_leaves_no_trace_in_the_trend_or_the_beats(value):
    clean, stuck = hrv.prepare(DRIFTING), hrv.prepare(np.r_[DRIFTING, np.full(300, value)])
    assert np.allclose(stuck.values, clean.values)
    assert np.array_equal(stuck.normal.intervals, clean.normal.intervals)
    assert stuck.quality.heart_rate == clean.quality.heart_rate
    assert stuck.quality.dropped_seconds == pytest.approx(0.3 * value)


def test_frequent_stuck_runs_do_not_hide_each_other():
    def held(count):
        return np.concatenate([np.r_[x, np.full(12, x[-1])] for x in np.split(DRIFTING, count)])

    ours, is_said = power_and_rmssd(held(50))
    assert is_said
    assert ours[1] == pytest.approx(np.sqrt(np.mean(np.diff(DRIFTING) ** 2)), rel=0.05)
    with pytest.raises(hbest.InputError, match=r"no 30 s of usable.*keep_constant=True"):
        hrv.prepare(held(150))
    assert hrv.prepare(held(150), keep_constant=True).quality.segments == 1


def test_a_steady_heart_on_a_coarse_clock_is_not_stuck():
    steady = 8 * np.round(np.random.default_rng(5).normal(800, 2.2, 150) / 8)
    beats = np.r_[8 * np.round(DRIFTING / 8), steady]
    assert np.diff(np.flatnonzero(np.diff(steady))).max() > 20
    assert hrv.prepare(beats).quality.dropped_seconds == 0
    assert hrv.prepare(np.r_[beats, np.full(2000, 808)]).quality.dropped_seconds > 1600
