"""Spans against sets of samples, and stamps against the times that they came from."""

import numpy as np
import pytest
from hbest import hrv
from hbest.inputs import spans
from hbest.inputs.clock import by_packets
from hbest.inputs.segments import Sampled, cut
from hypothesis import given
from hypothesis import strategies as st

ROWS = st.lists(st.tuples(st.integers(0, 60), st.integers(0, 60)), max_size=8)


def as_spans(rows):
    return spans.merged(np.array(rows, dtype=float).reshape(-1, 2))


def as_set(rows):
    return {at for start, stop in rows for at in range(int(start), int(stop))}


@given(ROWS, ROWS)
def test_arithmetic_is_that_of_sets(a, b):
    one, other = as_spans(a), as_spans(b)
    assert as_set(one) == as_set(a)
    assert (np.diff(one.ravel()) > 0).all()
    assert as_set(spans.within(one, other)) == as_set(a) & as_set(b)
    assert as_set(spans.without(one, other)) == as_set(a) - as_set(b)
    assert spans.total(one) == len(as_set(a))
    assert set(np.flatnonzero(spans.holder(one, np.arange(60) + 0.5) >= 0)) == as_set(a)


@given(ROWS, ROWS)
def test_a_cut_series_keeps_its_clock(a, b):
    """Each value is its own time, so it shows where it came from."""
    series = cut(cut(Sampled(np.arange(200) / 4, 4.0), as_spans(a)), as_spans(b))
    present = np.flatnonzero(~np.isnan(series.values))
    expected = [at + part / 4 for at in sorted(as_set(a) & as_set(b)) for part in range(4)]
    assert series.values[present].tolist() == [time for time in expected if time < 50]
    assert np.array_equal(series.seconds(present), series.values[present])
    assert series.points == len(present)
    assert (np.diff(series.values) == 0.25).sum() == max(len(present) - len(series.seams) - 1, 0)


STAMPS = {
    "exact": lambda t, rng: t,
    "in ms since 1970": lambda t, rng: np.rint(1000 * t) + 1.7e12,
    "to the second": lambda t, rng: np.floor(t),
    "every 2 s": lambda t, rng: np.ceil(t / 2) * 2,
    "every 5 s": lambda t, rng: np.ceil(t / 5) * 5,
    "every 5 s, a ms apart": lambda t, rng: np.ceil(t / 5) * 5 + 1e-3 * (t % 5),
    "jittered": lambda t, rng: t + rng.normal(0, 0.15, len(t)),
    "delayed": lambda t, rng: np.maximum.accumulate(t + rng.exponential(0.4, len(t))),
    "held for a minute": lambda t, rng: np.where((t > 20) & (t < 80), 80, t),
    "a clock that runs 0.3% fast": lambda t, rng: t * 1.003,
}


@pytest.mark.parametrize("stamp", STAMPS)
@given(seed=st.integers(0, 10**6), mean=st.floats(450, 1150), holes=st.integers(0, 3))
def test_gaps_are_found_however_beats_are_stamped(stamp, seed, mean, holes):
    rng = np.random.default_rng(seed)
    intervals = rng.normal(mean, 0.04 * mean, round(700e3 / mean))
    times, kept = np.cumsum(intervals) / 1000, np.ones(len(intervals), dtype=bool)
    for start in rng.uniform(0, 40, holes) + 150 * np.arange(1, holes + 1):
        kept &= (times < start) | (times > start + rng.uniform(10, 60))
    beats = hrv.Beats.from_intervals(intervals[kept], times=STAMPS[stamp](times, rng)[kept])
    is_gap = np.diff(beats.times) - intervals[kept][1:] / 1000 > 3
    assert np.array_equal(is_gap, np.diff(np.flatnonzero(kept)) > 1)
    assert np.abs(beats.times - times[kept]).max() < 3


@given(st.integers(0, 10**6), st.sampled_from([1, 12, 120]), st.floats(0, 0.01), st.booleans())
def test_samples_in_packets_keep_their_rows(seed, size, jitter, is_stated):
    rng = np.random.default_rng(seed)
    slots = np.r_[: 60 * 120, 70 * 120 : 130 * 120]
    sent = (slots // size + 1) * size / 250.3 + rng.exponential(jitter, len(slots) * 2)[
        slots // size
    ]
    grid = by_packets(sent.round(3), 1 / 250 if is_stated else None)
    assert np.flatnonzero(np.diff(grid.slots) > 1).tolist() == [60 * 120 - 1]
    assert np.abs(grid.slots - slots).max() < 8
    assert grid.step == pytest.approx(1 / 250.3, rel=1e-3)
