"""From beats to an evenly sampled series, with an account of what was changed."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from hbest.base import core
from hbest.base.checks import Array, positive
from hbest.base.errors import InputError
from hbest.inputs.beat_sources import Stated, as_beats, beat_recording
from hbest.inputs.beat_timing import Beats, Limits, Unit
from hbest.inputs.recording import Span
from hbest.preparation.artefacts import KINDS, artefact_codes

#: The longest time between usable beats, in seconds, that is interpolated. For a fast heart
#: it is no more than this many beats.
MAX_GAP, MAX_GAP_BEATS = 5.0, 15
#: The shortest stretch between gaps, in seconds, that is kept.
MIN_SEGMENT = 30.0


@dataclass(frozen=True)
class Quality:
    """What was found and done within the analysed window of one recording.

    Attributes
    ----------
    beats, heart_rate
        Intervals in the window, and the mean rate of the usable ones in beats a minute.
    ectopic, missed, extra, long, labelled
        Intervals set aside, by cause. ``labelled`` ones were found only by the file's own labels.
    seconds, bridged_seconds, dropped_seconds
        The window's length, the time filled in by interpolation, and the time left out.
    segments
        Unbroken stretches that remain.
    """

    beats: int
    heart_rate: float
    ectopic: int
    missed: int
    extra: int
    long: int
    labelled: int
    seconds: float
    bridged_seconds: float
    dropped_seconds: float
    segments: int

    #: The share of its time that a sound recording may have interpolated.
    MAX_BRIDGED: ClassVar[float] = 0.05

    @property
    def is_patched(self) -> bool:
        """Whether so much was interpolated that HF power is distorted."""
        return self.bridged_seconds > self.MAX_BRIDGED * self.seconds


@dataclass(frozen=True)
class Prepared:
    """Intervals in ms as ``values``, sampled at ``fs`` Hz, with NaN in gaps.

    The first value lies ``start`` seconds after the first beat. ``notes`` and ``unit`` are the
    :class:`Beats`'.
    """

    values: Array = field(repr=False)
    fs: float
    quality: Quality
    start: float = 0.0
    notes: tuple[str, ...] = ()
    unit: str = "ms"


def prepare(
    beats: Beats | ArrayLike,
    unit: Unit | None = None,
    *,
    fs: float = 4.0,
    correct: bool = True,
    detrend: bool = True,
    start: float = 0.0,
    duration: float | None = None,
    name: str = "the recording",
    peak_rate: float | None = None,
    heart_rate: str | Limits | None = None,
) -> Prepared:
    """Clean one recording and resample it evenly.

    Parameters
    ----------
    beats
        :class:`Beats`, intervals, beat times (told apart by rising throughout), or one of
        NeuroKit2's dicts of peaks or of ``RRI``.
    unit
        ``"ms"`` or ``"s"``. By default it is inferred.
    fs
        The new sampling rate in Hz.
    correct
        Set aside ectopic, missed and extra beats. Up to :data:`MAX_GAP` seconds is interpolated; a
        longer gap splits the recording. Nothing is extrapolated.
    detrend
        Remove a straight line from each stretch.
    start, duration
        The window to analyse, in seconds from the first beat.
    name
        What errors call this recording.
    peak_rate
        The sampling rate in Hz, if the beats are given as sample numbers.
    heart_rate
        ``"human"`` (the default), ``"newborn"``, ``"rat"``, ``"mouse"``, or the slowest and the
        fastest believable rate in beats a minute.
    """
    fs, span = positive(fs, "fs"), Span.checked(start, duration)
    start, stop, stated = span.start, span.stop, Stated.checked(unit, peak_rate, heart_rate)
    if not isinstance(beats, Beats):
        beats = as_beats(beat_recording(beats, name), stated, span)
    kinds = np.zeros(len(beats.times), dtype=np.intp)
    if correct:
        kinds = artefact_codes(beats.intervals, stated.limits if heart_rate else beats.limits)
        kinds[beats.abnormal & (kinds == 0)] = len(KINDS)
    window = (beats.times >= start) & (beats.times <= stop)
    usable = window & (kinds == 0) & ~np.isnan(beats.intervals)
    times, intervals = beats.times[usable], beats.intervals[usable]

    stretches = _stretches(beats, usable, span, name)
    origin = times[stretches[0].start]
    count = int((times[stretches[-1].stop - 1] - origin) * fs) + 1
    if count > core.MAX_ORDINATES:
        raise InputError(f"{name} would have {count:,} samples; check its units, or set duration")
    clock, values = origin + np.arange(count) / fs, np.full(count, np.nan)
    covered = bridged = 0.0
    for stretch in stretches:
        own = times[stretch]
        inside = slice(np.searchsorted(clock, own[0]), np.searchsorted(clock, own[-1], "right"))
        values[inside] = _interpolate(own, intervals[stretch], clock[inside], detrend)
        if inside.start > 0:
            values[inside.start - 1] = np.nan  # At a low fs, a short gap can fall between samples.
        covered += own[-1] - own[0] + intervals[stretch][0] / 1000
        bridged += own[-1] - own[0] - intervals[stretch][1:].sum() / 1000
    seconds = float(min(stop, beats.times[-1]) - start)
    found = np.bincount(kinds[window], minlength=len(KINDS) + 1).tolist()
    quality = Quality(
        beats=sum(found),
        heart_rate=float(60000 / intervals.mean()),
        **dict(zip((*KINDS[1:], "labelled"), found[1:], strict=True)),
        seconds=round(seconds, 1),
        bridged_seconds=round(abs(float(bridged)), 1),
        # The window's edges fall between beats, which loses nothing.
        dropped_seconds=round(float(seconds - covered), 1) if seconds - covered > 2.5 else 0.0,
        segments=len(stretches),
    )
    return Prepared(values, fs, quality, float(origin), beats.notes, beats.unit)


def _stretches(beats: Beats, usable: np.ndarray, span: Span, name: str) -> list[slice]:
    """The runs of ``usable`` beats, between gaps, that are long enough."""
    times, intervals = beats.times[usable], beats.intervals[usable] / 1000
    longest_hole = min(MAX_GAP, MAX_GAP_BEATS * np.median(intervals)) if times.size else MAX_GAP
    unknown_gaps = np.cumsum(np.isnan(beats.intervals))[usable]
    breaks = np.flatnonzero((np.diff(times) > longest_hole) | (np.diff(unknown_gaps) > 0)) + 1
    runs = [
        slice(first, last) for first, last in pairwise([0, *breaks, len(times)]) if last > first + 3
    ]
    lengths = [times[run.stop - 1] - times[run.start] + intervals[run.start] for run in runs]
    if max(lengths, default=0) >= MIN_SEGMENT:
        return [run for run, length in zip(runs, lengths, strict=True) if length >= MIN_SEGMENT]
    first = beats.times[np.argmax(beats.intervals < 60000 / beats.limits[0])]
    remedy = "choose another window or remove it"
    if first > span.start + MIN_SEGMENT:
        remedy = (
            f"its beats begin at {first:.0f} s, so start there (--start {first:.0f}) or remove it"
        )
    raise InputError(
        f"{name} has no {MIN_SEGMENT:g} s of usable beats in a row from {span.start:g} s to "
        f"{min(span.stop, beats.times[-1]):.0f} s (the most is "
        f"{np.floor(max(lengths, default=0)):.0f} s); {remedy}"
    )


def _interpolate(times: Array, intervals: Array, clock: Array, detrend: bool) -> Array:
    """A cubic spline through the beats. It would swing across a hole, so holes are first filled
    with beats from an interpolant that cannot overshoot."""
    from scipy.interpolate import CubicSpline, PchipInterpolator

    steps = np.diff(times)
    counts = np.rint(1000 * steps / np.maximum(intervals[1:], 100)).clip(1).astype(int)
    places = np.concatenate([[0], np.cumsum(counts)])
    knots = np.interp(np.arange(places[-1] + 1), places, times)
    filled = intervals if len(knots) == len(times) else PchipInterpolator(times, intervals)(knots)
    values: Array = CubicSpline(knots, filled)(clock)
    if detrend and len(clock) > 2 and np.ptp(intervals) > 0:
        centred = clock - clock.mean()
        values -= centred * ((centred * values).sum() / (centred * centred).sum())
    return values
