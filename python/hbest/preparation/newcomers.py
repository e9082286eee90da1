"""Recordings that are to be scored, prepared as a reference's cohort was."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from hbest.base.checks import Array, Label, is_instance, positive
from hbest.base.errors import InputError
from hbest.inputs import electrodes
from hbest.inputs.beat_sources import Stated
from hbest.inputs.frequencies import FrequencyRange
from hbest.inputs.mne import is_mne
from hbest.inputs.packing import unpacked
from hbest.inputs.segments import Sampled, cut
from hbest.inputs.series import Names, as_cohort
from hbest.inputs.spans import WHOLE, Span
from hbest.inputs.timeline import Part
from hbest.inputs.units import canonical, conversion
from hbest.preparation import beat_cohort, parts, pipeline, references, rejection
from hbest.preparation.breathing import pace
from hbest.preparation.cohort import Recipe, screen
from hbest.preparation.digests import sampled
from hbest.preparation.examination import hum_bases
from hbest.preparation.passbands import stated_of
from hbest.preparation.resampling import MIN_BURST, Cleaned, Prepared, stuck_seconds
from hbest.readers.event_sources import marker_of
from hbest.readers.montages import as_montages, by_name

# Gaps are flagged once they take this share of a series.
_LOST = 0.05
_ENDS_EARLY = "it ends before the duration that was asked for"


@dataclass(frozen=True)
class Preparation:
    """How a cohort was prepared. Its fields are described in docs/reference/scoring.md."""

    band: FrequencyRange
    unit: str | None
    channel: str | None
    referred_to: str | None
    keep_constant: bool
    is_eeg: bool
    cleaning: Mapping[str, Any] | None
    reject: Mapping[str, Any] | None

    @property
    def picked(self) -> str | None:
        """The channel to pick from recordings of several."""
        name = self.channel and electrodes.standard_name(self.channel)
        return name if name and (self.is_eeg or electrodes.is_electrode(name)) else None

    def is_another(self, channel: str) -> bool:
        """Whether both this and the reference's channel are electrodes, and not the same."""
        both = [electrodes.standard_name(x) for x in (channel, self.channel or "")]
        return (
            all(map(electrodes.is_electrode, both))
            and len({*map(electrodes.electrode_key, both)}) > 1
        )

    @property
    def recipe(self) -> Recipe:
        """What :func:`screen` needs to know."""
        return Recipe(self.band, 0.0, keep_constant=self.keep_constant)


class Newcomer(NamedTuple):
    """One series to score: its samples with NaN between segments, what is amiss with it, and the
    pace of its breathing. ``part`` has its recording and label, if events cut it, ``notes``
    what its reader assumed, and ``beats`` how many were set aside, of how many."""

    values: Array
    fs: float
    flags: list[str]
    pace: float | None
    part: Part | None
    notes: tuple[str, ...] = ()
    beats: tuple[int, int] | None = None


@dataclass
class Intake:
    """The recordings as they were given, the series made of them, and what was assumed."""

    recordings: Names
    series: dict[Label, Newcomer]
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Request:
    """What the caller of :meth:`hbest.Reference.score` says of the recordings. Those that
    are refused go in ``skipped``, if there is one."""

    unit: Any = None
    fs: float | None = None
    span: Span = WHOLE
    peak_rate: float | None = None
    events: Any = None
    labels: Any = None
    skipped: dict[Label, str] | None = None


def taken(recordings: Any, how: Preparation, request: Request) -> Intake:
    """Everything that comes before the core."""
    parts.check_asked(request.events, request.labels)
    if request.fs is not None and abs(positive(request.fs, "fs") / how.band.fs - 1) > 1e-3:
        remedy = "leave out fs, and give the beats" if how.cleaning else "resample to that"
        raise InputError(
            f"fs is {request.fs:g} Hz but the reference's is {how.band.fs:g}; {remedy}"
        )
    if how.cleaning:
        return _beats(recordings, how, how.cleaning, request)
    if request.peak_rate is not None:
        raise InputError("the reference is of sampled series, and no heartbeats; omit peak_rate")
    return _series(recordings, how, request)


def newcomer(name: Label, one: Sampled, how: Preparation, flags: list[str]) -> Newcomer:
    """A series without its gaps and constant runs."""
    segments, _, constant, _ = screen(name, one, how.recipe)
    if constant:
        flags.append(f"constant runs were taken as gaps, in {constant / one.points:.0%} of it")
    lost = 1 - (sum(len(own.values) for own in segments) + constant) / one.points
    if lost > _LOST:
        flags.append(f"{lost:.0%} of it was left out, as gaps or as stretches too short to use")
    values = np.concatenate([x for own in segments for x in (own.values, [np.nan])])
    return Newcomer(values, one.fs, flags, None, one.timeline.part)


def _beats(recordings: Any, how: Preparation, rules: Mapping[str, Any], request: Request) -> Intake:
    notes, marker, span = list[str](), marker_of(request.events), request.span
    named, items = beat_cohort.named_recordings(recordings, notes, marker)
    stated, fs = Stated.checked(request.unit, request.peak_rate, rules["limits"]), how.band.fs
    recorded = Names(list(items), named)

    def cleaned(name: Label) -> Cleaned:
        beats = beat_cohort.beats_of(items[name], name, stated, span, marker, stated.limits)
        return Cleaned(beats, rules["correct"], span, how.keep_constant, MIN_BURST)

    def scored(name: Label) -> Newcomer:
        if not isinstance(one := items[name], Prepared):
            one = cleaned(name).resampled(fs, True, f"series {name!r}")
        elif span != WHOLE and request.events is None:
            raise InputError(f"series {name!r} is already resampled; give its beats, to cut it")
        if one.cleaning and one.cleaning[0] != rules["correct"]:
            raise InputError(
                f"series {name!r} was prepared with correct={one.cleaning[0]}, unlike the cohort; "
                "give its beats instead"
            )
        own = one.quality
        beats = own.ectopic + own.missed + own.extra + own.long + own.labelled, own.beats
        found = newcomer(name, sampled(one), how, list(_beat_flags(one, span)))
        return found._replace(pace=pace(one), notes=one.notes, beats=beats)

    if request.events is not None:
        whole = beat_cohort.each(cleaned, items, skipped=request.skipped)
        cutter = beat_cohort.cutter(whole, how.recipe, True)
        items = _by_label(whole, cutter, request, recordings, notes)
    return Intake(recorded, beat_cohort.each(scored, items, skipped=request.skipped), notes)


def _beat_flags(one: Prepared, span: Span) -> Iterator[str]:
    quality, (step, share) = one.quality, one.coarseness
    if quality.is_patched:
        yield (
            f"{quality.bridged_share:.0%} of it was interpolated, which lowers HF power. If the "
            "rhythm is irregular, its centiles do not hold"
        )
    if stuck := stuck_seconds(one.timeline):
        yield f"{stuck:.0f} s of one repeated interval, as a stuck device gives, were left out"
    if share > beat_cohort.ROUNDING:
        yield f"its beats seem to be timed only to about {step:.0f} ms, which raises HF power"
    if not one.timeline.part and quality.seconds < 0.97 * (span.stop - span.start) < np.inf:
        yield _ENDS_EARLY


def _by_label(
    whole: Mapping[Label, Any], cutter: Any, request: Request, source: Any, notes: list[str]
) -> dict[Any, Any]:
    timelines, paths = {x: own.timeline for x, own in whole.items()}, getattr(source, "paths", {})
    found = parts.by_label(timelines, cutter, request.events, request.labels, notes, paths)
    if request.skipped is None or not found.items:
        found.settle()
    else:
        request.skipped.update({name: str(error) for name, error in found.problems.items()})
    return found.items


def _has_channels(recordings: Any, channel: str) -> bool:
    """Whether each recording names its channels, so that the reference's can be picked."""

    def names_them(item: Any) -> bool:
        is_table = is_instance(item, "pandas", "DataFrame") and item is not recordings
        return (
            is_mne(item)
            or isinstance(item, str | PathLike | Mapping)
            or (is_table and channel in item)
        )

    own = recordings.values() if isinstance(recordings, Mapping) else recordings
    items = list(own) if isinstance(recordings, Mapping | list | tuple) else [recordings]
    known = getattr(recordings, "channels", None)
    return (bool(items) and all(map(names_them, items))) or (
        isinstance(known, dict) and any(known.values())
    )


def _opened(
    recordings: Any, how: Preparation, request: Request
) -> tuple[Names, list[Sampled], list[str]]:
    marker, notes = marker_of(request.events), list[str]()
    own = recordings.values() if isinstance(recordings, Mapping) else []
    if own and all(isinstance(one, Sampled) for one in own):  # The command line has read them.
        return Names(list(recordings), True), list(own), notes
    try:
        if how.picked and _has_channels(recordings, how.picked):
            items, named = by_name(recordings)
            held = as_montages(items, [how.picked], how.band.fs, marker, notes)
            return Names(list(held), named), [unpacked(*x.values()) for x in held.values()], notes
        cohort = as_cohort(recordings, how.band.fs, marker)
    except InputError as error:
        problem, is_rate, _ = str(error).partition("but the rate given is")
        if not is_rate:
            raise
        raise InputError(
            f"{problem}but the reference at {how.band.fs:g} Hz; resample it to that"
        ) from None
    return cohort, cohort.series, list(cohort.notes)


def _series(recordings: Any, how: Preparation, request: Request) -> Intake:
    recorded, series, notes = _opened(recordings, how, request)
    items, span = dict(zip(recorded.names, series, strict=True)), request.span

    def windowed(name: Label) -> Sampled:
        if span.start >= (length := items[name].timeline.length):
            raise InputError(f"series {name!r} lasts only {length:g} s; lower start")
        return cut(items[name], span.spans)

    if span != WHOLE:
        items = beat_cohort.each(windowed, items, skipped=request.skipped)
    if request.events is not None:
        items = _by_label(items, pipeline.cutter(items, how.recipe), request, recordings, notes)

    def scored(name: Label) -> Newcomer:
        one = _in_unit(name, items[name], how.unit, request.unit)
        flags = [*_filtered(one, how.band), *_unlike(name, one, how)]
        flags += [_ENDS_EARLY] * (one.timeline.length < 0.999 * span.stop < np.inf)
        if how.reject:
            limit, mains = how.reject["limit"], hum_bases(how.reject["mains"], {one.mains})
            try:
                left = rejection.rejecting([name], [{"": one}], limit, how.band, mains)
            except InputError as error:
                raise InputError(f"series {name!r}: {str(error).partition('. ')[0]}") from None
            one = unpacked(left.held[0][""])
        return newcomer(name, one, how, flags)

    found = beat_cohort.each(scored, items, skipped=request.skipped)
    return Intake(Names(recorded.names, recorded.named), found, notes)


def _unlike(name: Label, one: Sampled, how: Preparation) -> Iterator[str]:
    """Signs that a series is of another electrode than the cohort's, or referred to another."""
    if not how.picked:
        return
    if (
        how.is_another(str(name))
        and electrodes.scalp_position(str(name))
        and str(name)[0].isupper()
    ):
        yield (
            f"it is named like another electrode than the reference's {how.picked}; if it is one, "
            "its figures mean nothing"
        )
    if references.differ(how.referred_to, own := one.acquisition.reference):
        yield (
            f"it was measured against {own or 'an unstated electrode'} and the cohort against "
            f"{how.referred_to or 'an unstated one'}, which alone moves every centile"
        )


def _in_unit(name: Label, one: Sampled, wanted: str | None, given: Any) -> Sampled:
    """A unit that the series states comes before the caller's."""
    if not isinstance(given, str | None):
        raise InputError(f"unit must be text such as 'uV', not {given!r}")
    if (own := one.unit or canonical(given)) is None or wanted is None:
        return one
    if (factor := conversion(own, wanted)) is None:
        raise InputError(f"series {name!r} is in {own} but the reference in {wanted}; convert it")
    return one if factor == 1 else replace(one, values=one.values * factor, unit=wanted)


def _filtered(one: Sampled, band: FrequencyRange) -> Iterator[str]:
    """The stated filters that cut into the range."""
    told = stated_of([one])
    filters = [("high-pass", told.highpass), ("low-pass", told.lowpass)]
    for kind, cutoff in [*filters, *(("notch", x) for x in told.notches)]:
        if cutoff and band.observed(np.array([0.99, 1.01]) * cutoff).all():
            yield (
                f"its {kind} filter at {cutoff:.3g} Hz lies within the reference's range, so "
                "unless the cohort had it too, its figures are off, even in bands that it spares"
            )
