"""From beats to an evenly sampled series, with an account of what was changed."""

from copy import copy
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hbest.base import core
from hbest.base.checks import Array, positive
from hbest.base.errors import InputError
from hbest.inputs.beat_checks import Limits, Unit
from hbest.inputs.beat_sources import Stated, as_beats, beat_recording
from hbest.inputs.beat_timing import Beats
from hbest.inputs.segments import MISSING, Seams
from hbest.inputs.spans import NO_SPANS, Span, Spans, holder, merged, total, where, within, without
from hbest.inputs.timeline import UNTIMED, Timeline
from hbest.inputs.vectors import median, steps
from hbest.preparation.artefacts import KINDS, artefact_codes
from hbest.preparation.gaps import CONSTANT, TOO_SHORT
from hbest.preparation.periodogram import line
from hbest.preparation.repeats import stuck_beats
from hbest.preparation.time_domain import Normal, coarseness

#: The longest time between usable beats, in seconds, that is interpolated. For a fast heart
#: it is no more than this many beats.
MAX_GAP, MAX_GAP_BEATS = core.MAX_GAP
#: The shortest stretch between gaps, in seconds, that is kept. Where such stretches hold under
#: :data:`MOSTLY` of the usable time, the data come in bursts, and shorter ones are pooled too.
MIN_SEGMENT, MIN_BURST, MOSTLY = core.STRETCHES
# The edges of a span fall between beats, which loses up to this many seconds and is no fault.
_EDGE = 2.5
# A gap of over this many seconds is held as a break, and not as NaN.
_LONG_GAP = 6 * 3600
IF_REAL = "If they are real, as from a pacemaker, pass keep_constant=True (--keep-constant)"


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
        The length of the window, or of a label's spans; the time filled in by interpolation;
        and the time left out.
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

    #: The share of its used time that a sound recording may have interpolated.
    MAX_BRIDGED: ClassVar[float] = 0.05

    @property
    def bridged_share(self) -> float:
        """The share of the time used that was interpolated."""
        return self.bridged_seconds / max(self.seconds - self.dropped_seconds, 1e-9)

    @property
    def is_patched(self) -> bool:
        """Whether so much was interpolated that HF power is distorted."""
        return self.bridged_share > self.MAX_BRIDGED


@dataclass(frozen=True)
class Prepared:
    """Intervals in ms as ``values``, sampled at ``fs`` Hz, with NaN in gaps.

    The first value lies ``start`` seconds after the start that the file states, or else the first
    beat. ``notes`` and ``unit`` are the :class:`Beats`'. ``timeline`` has the time that was lost,
    and ``seams`` where the values skip time that was not chosen, or a gap of many hours.
    ``normal`` has the intervals that were kept as they were, in the stretches that remain.
    ``cleaning`` says whether beats were corrected, and within what limits of heart rate.
    """

    values: Array = field(repr=False)
    fs: float
    quality: Quality
    start: float = 0.0
    notes: tuple[str, ...] = ()
    unit: str = "ms"
    timeline: Timeline = field(default=UNTIMED, repr=False)
    seams: Seams = field(default=(), repr=False)
    normal: Normal | None = field(default=None, repr=False, compare=False)
    cleaning: tuple[bool, Limits] | None = field(default=None, repr=False)

    @property
    def coarseness(self) -> tuple[float, float]:
        """The step in ms of a slow clock that timed the beats, and its share of RMSSD squared."""
        return coarseness(self.normal)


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
    keep_constant: bool = False,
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
        Remove a straight line from each stretch, leaving all at the recording's mean.
    start, duration
        The window to analyse, in seconds from the start that the file states, or else from the
        first beat.
    name
        What errors call this recording.
    peak_rate
        The sampling rate in Hz, if the beats are given as sample numbers.
    heart_rate
        ``"human"`` (the default), ``"newborn"``, ``"rat"``, ``"mouse"``, or the slowest and the
        fastest believable rate in beats a minute.
    keep_constant
        Keep long runs of one interval. By default they are gaps, since a stuck device gives them.
    """
    fs, span = positive(fs, "fs"), Span.checked(start, duration)
    stated = Stated.checked(unit, peak_rate, heart_rate)
    if not isinstance(beats, Beats):
        beats = as_beats(beat_recording(beats, name), stated, span)
    beats = replace(beats, limits=stated.limits) if heart_rate else beats
    return Cleaned(beats, correct, span, keep_constant).resampled(fs, detrend, name)


class Cleaned:
    """One recording's beats on its clock, each judged once, ready to be cut by any spans. A series
    needs ``least`` seconds of them."""

    def __init__(
        self,
        beats: Beats,
        correct: bool,
        span: Span,
        keep_constant: bool,
        least: float = MIN_SEGMENT,
    ) -> None:
        self.beats, self.times, self.least = beats, beats.timeline.lead + beats.times, least
        self.cleaning = bool(correct), beats.limits
        self.timeline = replace(beats.timeline, length=float(self.times[-1]), chosen=span.spans)
        self.kinds, intervals = np.zeros(len(self.times), dtype=np.intp), beats.intervals
        if not keep_constant and (is_stuck := stuck_beats(intervals)).any():
            firsts, lasts = (where(is_stuck) - [0, 1]).T
            starts = self.times[firsts] - intervals[firsts] / 1000
            self.timeline = self.timeline.losing(CONSTANT, np.array([starts, self.times[lasts]]).T)
            intervals = np.where(is_stuck, np.nan, intervals)
        if correct:
            self.kinds = artefact_codes(intervals, beats.limits)
            self.kinds[beats.abnormal & (self.kinds == 0)] = len(KINDS)

    def within(self, timeline: Timeline, spans: Spans) -> "Cleaned":
        """The same beats in only these spans, on a timeline that may know of more losses."""
        result = copy(self)
        result.timeline = replace(timeline, chosen=within(spans, timeline.chosen))
        return result

    def resampled(self, fs: float, detrend: bool, name: str) -> Prepared:
        """The chosen beats as one series."""
        timeline = self.timeline
        extent = within(timeline.chosen, np.array([[0, timeline.length]]))
        rows = _rows_in(self.times, extent)
        kinds, times, intervals = self.kinds[rows], self.times[rows], self.beats.intervals[rows]
        known = merged(np.concatenate([NO_SPANS, *timeline.losses.values()]))
        usable, pieces = (kinds == 0) & ~np.isnan(intervals), np.zeros(len(rows), dtype=np.intp)
        if len(known) or len(extent) > 1 or len(timeline.joins):
            # An interval is spoiled if any of it lies in a loss. One that follows starts afresh.
            crossed = np.searchsorted(known[:, 0], times - 1e-6)
            usable &= crossed == np.searchsorted(known[:, 1], times - intervals / 1000 + 1e-6)
            pieces = holder(extent, times) + crossed + np.searchsorted(timeline.joins, times)
        own, ms, pieces = times[usable], intervals[usable], pieces[usable]
        runs, edges = _runs(own, ms / 1000, pieces)
        kept = _long_enough(edges[:, 1] - edges[:, 0], self.least)
        if not kept.any():
            raise self._refusal(name, timeline.chosen, float(np.diff(edges).max(initial=0)))
        stretches = [run for run, is_kept in zip(runs, kept, strict=True) if is_kept]
        spans = holder(extent, own[[run.start for run in stretches]])
        values, seams = _on_grid(own, ms, stretches, spans, fs, detrend, name)

        lost = without(extent, merged(edges[kept]))
        is_edge, ends = lost[:, 1] - lost[:, 0] <= _EDGE, set(extent.ravel().tolist())
        is_edge[is_edge] = [not ends.isdisjoint(own) for own in lost[is_edge].tolist()]
        if len(lost := lost[~is_edge]):
            odd = times[kinds > 0]
            artefacts = np.column_stack([odd - np.nan_to_num(intervals[kinds > 0]) / 1000, odd])
            timeline = _explained(timeline, without(lost, known), edges[~kept], artefacts)

        holes = np.concatenate([steps(own[run]) - ms[run][1:] / 1000 for run in stretches])
        found = np.bincount(kinds, minlength=len(KINDS) + 1).tolist()
        quality = Quality(
            beats=sum(found),
            heart_rate=float(60000 / ms.mean()),
            **dict(zip((*KINDS[1:], "labelled"), found[1:], strict=True)),
            seconds=round(total(extent), 1),
            bridged_seconds=round(float(holes[holes > 0.1 * median(ms) / 1000].sum()), 1),
            dropped_seconds=round(total(lost), 1),
            segments=len(stretches),
        )
        timeline = replace(timeline, grain=max(float(ms[run.start]) / 1000 for run in stretches))
        start, beats = float(own[stretches[0].start]), self.beats
        used = np.concatenate([np.arange(run.start, run.stop) for run in stretches])
        normal = _normal(own[used], ms[used], pieces[used], rows[usable][used], beats.limits)
        return Prepared(
            values,
            fs,
            quality,
            start,
            beats.notes,
            beats.unit,
            timeline,
            seams,
            normal,
            self.cleaning,
        )

    def _refusal(self, name: str, chosen: Spans, longest: float) -> InputError:
        start, stop = (chosen[0, 0], chosen[-1, 1]) if len(chosen) else (0, 0)
        first = self.times[np.argmax(self.beats.intervals < 60000 / self.beats.limits[0])]
        remedy = "choose another window or remove it"
        if first > start + MIN_SEGMENT:
            remedy = f"its beats begin at {first:.0f} s, so start there (--start {first:.0f})"
        if stuck_seconds(self.timeline):
            remedy = f"constant runs of one interval were taken as gaps. {IF_REAL}"
        return InputError(
            f"{name} has no {self.least:g} s of usable beats, in a row or in bursts of "
            f"{MIN_BURST:g} s, from {start:g} s to {min(stop, self.times[-1]):.0f} s (the most in "
            f"a row is {np.floor(longest):.0f} s); {remedy}"
        )


def stuck_seconds(timeline: Timeline) -> float:
    """The chosen time that went to constant runs of one interval."""
    stuck = timeline.losses.get(CONSTANT)
    return 0.0 if stuck is None else total(within(stuck, timeline.chosen))


def _explained(timeline: Timeline, lost: Spans, short: Spans, artefacts: Spans) -> Timeline:
    """The timeline with ``lost`` time put down to short runs, to artefacts, or else to neither."""
    # An interval of many beats' length is time without any.
    artefacts = artefacts[artefacts[:, 1] - artefacts[:, 0] < MAX_GAP]
    for cause, among in ((TOO_SHORT, short), ("abnormal beats", artefacts)):
        among = merged(among, 1e-3)
        timeline, lost = timeline.losing(cause, within(lost, among)), without(lost, among)
    return timeline.losing(MISSING, lost[lost[:, 1] - lost[:, 0] > 1e-2])


def _rows_in(times: Array, spans: Spans) -> NDArray[np.intp]:
    """The rows that end in the spans, found without a pass over them all."""
    firsts, lasts = times.searchsorted(spans[:, 0]), times.searchsorted(spans[:, 1], "right")
    if len(spans) == 1:
        return np.arange(firsts[0], lasts[0])
    counts = lasts - firsts
    return np.arange(counts.sum()) + (firsts - np.cumsum(counts) + counts).repeat(counts)


def _normal(
    times: Array, intervals: Array, pieces: NDArray[np.intp], rows: NDArray[np.intp], limits: Limits
) -> Normal:
    """The usable intervals. Even uncorrected, one that is too long for a beat is a gap."""
    unseen = steps(times) - intervals[1:] / 1000
    follows = (steps(rows) == 1) & (steps(pieces) == 0) & (unseen < median(intervals) / 2000)
    is_beat = intervals <= max(60000 / limits[0], 1000 * MAX_GAP)
    follows = np.concatenate([[False], follows & is_beat[:-1]])
    return Normal(times[is_beat], intervals[is_beat], follows[is_beat])


def _runs(times: Array, intervals: Array, pieces: NDArray[np.intp]) -> tuple[list[slice], Array]:
    """The runs of usable beats between gaps, and when each starts and stops."""
    if not times.size:
        return [], NO_SPANS
    longest_hole = min(MAX_GAP, MAX_GAP_BEATS * median(intervals))
    breaks = np.flatnonzero((steps(times) > longest_hole) | (steps(pieces) > 0)) + 1
    bounds = np.concatenate([[0], breaks, [len(times)]])
    firsts, lasts = bounds[:-1], bounds[1:]
    edges = np.array([times[firsts] - intervals[firsts], times[lasts - 1]]).T
    if (few := lasts - firsts < 4).any():  # A spline needs four beats, however long they are.
        edges[few, 0] = np.maximum(edges[few, 0], edges[few, 1] - MIN_BURST / 2)
    return [slice(*pair) for pair in pairwise(bounds.tolist())], edges


def _long_enough(lengths: Array, least: float) -> NDArray[np.bool_]:
    long, bursts = lengths >= MIN_SEGMENT, lengths >= MIN_BURST
    usable = lengths[bursts].sum()
    return bursts if least <= usable > lengths[long].sum() / MOSTLY else long


def _on_grid(
    times: Array,
    intervals: Array,
    stretches: list[slice],
    spans: NDArray[np.intp],
    fs: float,
    detrend: bool,
    name: str,
) -> tuple[Array, Seams]:
    """The stretches at ``fs`` Hz. Those in one of the chosen ``spans`` share a grid."""
    firsts, lasts = times[np.array([(run.start, run.stop - 1) for run in stretches])].T
    is_new = np.ones(len(stretches) + 1, dtype=bool)  # The end counts as a new grid.
    is_new[1:-1] = (steps(spans) > 0) | (firsts[1:] - lasts[:-1] > _LONG_GAP)
    origins, grids = firsts[is_new[:-1]], is_new[:-1].cumsum() - 1
    counts = ((lasts[is_new[1:]] - origins) * fs).astype(np.int64) + 1
    if (count := int(counts.sum()) + len(counts) - 1) > core.MAX_ORDINATES:
        raise InputError(f"{name} would have {count:,} samples; check its units, or set duration")
    values, offsets = np.full(count, np.nan), (counts + 1).cumsum() - counts - 1
    level = np.mean(np.concatenate([intervals[run] for run in stretches]))
    for run, grid, first, last in zip(stretches, grids, firsts, lasts, strict=True):
        origin, offset = origins[grid], offsets[grid]
        low, high = int(np.ceil((first - origin) * fs)), int((last - origin) * fs) + 1
        clock = origin + np.arange(low, high) / fs
        own = _interpolate(times[run], intervals[run], clock, detrend, name)
        if detrend and len(stretches) > 1 and own.size:
            own += level - own.mean()  # A step between stretches is trend too.
        values[offset + low : offset + high] = own
        if low > 0:
            values[offset + low - 1] = np.nan  # At a low fs, a short gap can fall between samples.
    return values, tuple(zip((offsets[1:] - 1).tolist(), origins[1:].tolist(), strict=True))


def _interpolate(times: Array, intervals: Array, clock: Array, detrend: bool, name: str) -> Array:
    """A cubic spline through the beats, which does not swing across holes."""
    try:
        values = core.interpolated(times, intervals, clock)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if detrend and len(clock) > 2 and intervals.max() > intervals.min():
        ramp = line(len(clock))
        values -= ramp * (ramp * values).sum()
    return values
