"""From a recording to heartbeats: whether it holds intervals, beat times or sample numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from hbest.base.checks import Array, is_instance, positive
from hbest.base.errors import InputError
from hbest.inputs.arrays import one_recording
from hbest.inputs.beat_timing import HUMAN, Beats, Limits, Unit, are_times, as_limits
from hbest.inputs.clock import Clock, typical_step
from hbest.inputs.columns import PEAK_HEADERS
from hbest.inputs.frames import from_frame
from hbest.inputs.recording import WHOLE, Recording, Span
from hbest.inputs.units import SECONDS, header_key
from hbest.inputs.vectors import as_vector


@dataclass(frozen=True)
class Stated:
    """What the user says of heartbeats: their unit, the rate of sample numbers, and limits."""

    unit: Unit | None = None
    peak_rate: float | None = None
    limits: Limits = HUMAN

    @classmethod
    def checked(cls, unit: Unit | None, peak_rate: float | None, heart_rate: Any) -> "Stated":
        """Validate those arguments."""
        rate = None if peak_rate is None else positive(peak_rate, "peak_rate")
        return cls(unit, rate, as_limits(heart_rate))


def from_neurokit(item: Any, what: str) -> Recording | None:
    """The recording in one of NeuroKit2's dicts, of peaks or of ``RRI``. None for anything else."""
    if not isinstance(item, Mapping):
        return None
    if "RRI" in item:
        times = as_vector(item["RRI_Time"], what) if "RRI_Time" in item else None
        clock = None if times is None else Clock.of(times, "s")
        return Recording(
            None, as_vector(item["RRI"], what), clock, unit="ms", origin=what, kind="beats"
        )
    key = next((key for key in item if "_" in str(key) and header_key(key) in PEAK_HEADERS), None)
    if key is None:
        return None
    rate = item.get("sampling_rate")
    return Recording(None, as_vector(item[key], what), fs=rate, origin=what, kind="peaks")


def beat_recording(item: Any, what: str) -> Recording:
    """One recording of heartbeats, from what a caller holds."""
    if is_instance(item, "pandas", "DataFrame") and item.shape[1] > 1:
        item, *others = from_frame(item, [], beats=True)
        if others:
            raise InputError(f"{what} has several columns of values; keep one, or head it 'rr'")
    one = from_neurokit(item, what) or one_recording(item, None, what, [])
    if one.joints:
        raise InputError(f"{what} has shape {np.shape(item)}; give one 1-D array for each series")
    return replace(one, origin=what)


def as_beats(one: Recording, stated: Stated, span: Span = WHOLE) -> Beats:
    """Interpret a recording as heartbeats. A unit that it states comes before the user's."""
    what, values, notes = one.origin, one.values, list[str]()
    unit: Any = stated.unit
    if one.unit in SECONDS:
        if unit not in (None, one.unit) and one.kind == "signal":
            notes.append(f"{what} states its unit as {one.unit}, which was used in place of {unit}")
        is_own = one.unit in ("ms", "s")
        values, unit = (values, one.unit) if is_own else (values * SECONDS[one.unit], "s")
    if are_peaks := one.kind == "peaks" or (stated.peak_rate and not one.unit):
        values, unit = _peak_times(one, stated.peak_rate), "s"
    elif one.fs is not None:
        raise InputError(f"{what} is a sampled signal, not heartbeats; detect its beats first")
    options: dict[str, Any] = {"name": what, "heart_rate": stated.limits}
    if one.normal is None and not are_times(values):
        negative = values < 0
        beats = Beats.from_intervals(
            np.where(negative, np.nan, values), unit, times=_stamps(one, values), **options
        )
        used = span.holds(beats.times)
        if (negative & used).any():
            at = (negative & used).argmax()
            raise InputError(
                f"{what} has the negative interval {values[at]:g} at beat {at + 1}; correct or "
                "remove it"
            )
    else:
        if unit != "s" and not one.unit and not (values % 1 > 0).any():
            notes.append(
                f"{what}: whole numbers that only rise were taken as beat times in ms; if they are "
                "sample numbers, give their rate (peak_rate, --peak-rate)"
            )
        beats, used = _from_times(one, values, unit, span, notes, options)
    if one.faults:
        one.faults.check(used)
    return replace(beats, notes=(*notes, *beats.notes), unit="samples" if are_peaks else beats.unit)


def _peak_times(one: Recording, given: float | None) -> Array:
    what, values = one.origin, one.values
    rate = given or one.fs
    if rate is None:
        raise InputError(
            f"{what} holds R peaks as sample numbers; give their sampling rate (peak_rate, "
            "--peak-rate)"
        )
    if one.fs is not None and abs(positive(one.fs, "sampling_rate") / rate - 1) > 1e-3:
        raise InputError(
            f"{what} states a rate of {one.fs:g} Hz, not {rate:g}; leave out peak_rate"
        )
    if np.isin(values, (0, 1)).all():  # A mark at each peak.
        values = np.flatnonzero(values).astype(float)
    elif not are_times(values):
        raise InputError(
            f"{what} does not rise as sample numbers would; leave out peak_rate (--peak-rate)"
        )
    return values / rate


def _stamps(one: Recording, intervals: Array) -> Array | None:
    """The timestamps in seconds. Their unit is the one that makes them keep pace with a heart."""
    clock = one.clock
    if clock is None or clock.units is None or not (step := typical_step(clock.times)) > 0:
        return None
    pace = np.median(intervals[intervals > 0]) if (intervals > 0).any() else 1.0
    return clock.times * clock.unit_nearest(step, pace / 1000 if pace > 20 else pace)


def _from_times(
    one: Recording,
    times: Array,
    unit: Unit | None,
    span: Span,
    notes: list[str],
    options: dict[str, Any],
) -> tuple[Beats, np.ndarray]:
    """The beats, and which rows lie in the span. A beat that is listed twice counts once."""
    latest = np.concatenate([[-np.inf], np.fmax.accumulate(times)[:-1]])
    repeated, early = times == latest, times < latest
    if repeated.any():
        notes.append(
            f"{one.origin}: {repeated.sum()} beat(s) were listed twice, first at row "
            f"{repeated.argmax() + 1}, and count once"
        )
    kept = np.where(early, np.nan, times)[~repeated]
    beats = Beats.from_times(
        kept, unit, normal=None if one.normal is None else one.normal[~repeated], **options
    )
    known = np.flatnonzero(~repeated & ~early & ~np.isnan(times))
    used = span.holds(np.interp(np.arange(len(times)), known, np.concatenate([[0], beats.times])))
    if (early & used).any():
        raise InputError(
            f"{one.origin}: beat {(early & used).argmax() + 1} is not after the one before; fix it"
        )
    if one.unreadable is not None:
        marked = one.unreadable[known]
        beats = replace(
            beats, intervals=np.where(marked[1:] | marked[:-1], np.nan, beats.intervals)
        )
    return beats, used


def check_distinct(recordings: Sequence[Recording]) -> None:
    """Refuse neighbouring columns of one table that are two versions of one person's beats."""
    for first, second in pairwise(recordings):
        is_pair = first.channel != second.channel and len(first.values) == len(second.values)
        if is_pair and (first.values == second.values).mean() > 0.6:
            raise InputError(
                f"columns {first.channel!r} and {second.channel!r} hold nearly the same beats, so "
                "they are one person; choose one (--column)"
            )
