"""From beats to an evenly sampled series, with an account of what was changed."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from hbest.base import core
from hbest.base.checks import Array, positive, real
from hbest.base.errors import InputError
from hbest.inputs.beats import Beats, Unit, as_beats
from hbest.preparation.artefacts import find_artefacts

#: The longest time between usable beats, in seconds, that is interpolated.
MAX_GAP = 5.0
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


@dataclass(frozen=True)
class Prepared:
    """Intervals in ms as ``values``, sampled at ``fs`` Hz, with NaN in gaps."""

    values: Array = field(repr=False)
    fs: float
    quality: Quality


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
) -> Prepared:
    """Clean one recording and resample it evenly.

    Parameters
    ----------
    beats
        :class:`Beats`, intervals, or beat times (told apart by rising throughout).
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
    """
    fs, start = positive(fs, "fs"), real(start, "start")
    if start < 0:
        raise InputError(f"start must be 0 or more seconds, not {start:g}")
    stop = np.inf if duration is None else start + positive(duration, "duration")
    if not isinstance(beats, Beats):
        beats = as_beats(beats, unit, name)
    kinds = np.full(len(beats.times), "", dtype="U8")
    if correct:
        kinds[:] = find_artefacts(beats.intervals)
        kinds[beats.abnormal & (kinds == "")] = "labelled"
    window = (beats.times >= start) & (beats.times <= stop)
    usable = window & (kinds == "") & ~np.isnan(beats.intervals)
    times, intervals = beats.times[usable], beats.intervals[usable]

    unknown_gaps = np.cumsum(np.isnan(beats.intervals))[usable]
    breaks = np.flatnonzero((np.diff(times) > MAX_GAP) | (np.diff(unknown_gaps) > 0)) + 1
    stretches = [
        slice(first, last)
        for first, last in pairwise([0, *breaks, len(times)])
        if last > first and times[last - 1] - times[first] >= MIN_SEGMENT
    ]
    if not stretches:
        raise InputError(
            f"{name} lasts {beats.times[-1]:.0f} s and has no {MIN_SEGMENT:g} s of usable beats "
            f"from {start:g} s{'' if duration is None else f' to {stop:g} s'}; choose another "
            "window or remove it"
        )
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
    found = kinds[window].tolist()
    quality = Quality(
        beats=len(found),
        heart_rate=float(60000 / intervals.mean()),
        ectopic=found.count("ectopic"),
        missed=found.count("missed"),
        extra=found.count("extra"),
        long=found.count("long"),
        labelled=found.count("labelled"),
        seconds=round(seconds, 1),
        bridged_seconds=round(abs(float(bridged)), 1),
        # The window's edges fall between beats, which loses nothing.
        dropped_seconds=round(float(seconds - covered), 1) if seconds - covered > 2.5 else 0.0,
        segments=len(stretches),
    )
    return Prepared(values, fs, quality)


def _interpolate(times: Array, intervals: Array, clock: Array, detrend: bool) -> Array:
    """A cubic spline through the beats. It would swing across a hole, so holes are first filled
    with beats from an interpolant that cannot overshoot."""
    from scipy.interpolate import CubicSpline, PchipInterpolator

    steps = np.diff(times)
    counts = np.rint(1000 * steps / np.maximum(intervals[1:], 100)).clip(1).astype(int)
    places = np.concatenate([[0], np.cumsum(counts)])
    knots = np.interp(np.arange(places[-1] + 1), places, times)
    values: Array = CubicSpline(knots, PchipInterpolator(times, intervals)(knots))(clock)
    if detrend and len(clock) > 2 and np.ptp(intervals) > 0:
        centred = clock - clock.mean()
        values -= centred * (centred @ values) / (centred @ centred)
    return values
