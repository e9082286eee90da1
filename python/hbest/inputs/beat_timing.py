"""Heartbeats on a real clock, from intervals or beat times."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hbest.base import core
from hbest.base.checks import Array
from hbest.base.errors import InputError, ResourceError
from hbest.base.memory import available_memory
from hbest.inputs import beat_checks
from hbest.inputs.beat_checks import AS_SERIES, HUMAN, Limits, Unit, as_limits, ms_per_unit
from hbest.inputs.clock import Clock, mended, quantum_of
from hbest.inputs.packets import resent, slips, timing
from hbest.inputs.segments import MISSING
from hbest.inputs.spans import where
from hbest.inputs.timeline import UNTIMED, Timeline
from hbest.inputs.vectors import MIN_LENGTH, as_vector, median, rises

#: The most beats in a recording. Each is resampled to two points or more.
MAX_BEATS = core.MAX_ORDINATES // 2
# Bytes of memory that each beat takes while it is cleaned and resampled.
_BEAT_BYTES = 300
# A lag of this many seconds may be a gap. Intervals in 1024ths of a second run 2.4% long.
_LEAST_GAP, _SLACK = 0.25, 0.03
# No clock is slow by this share.
_UNSEEN = 0.015
# A clock that may be off by this many seconds would misplace events.
_DOUBTED = 10.0


@dataclass(frozen=True)
class Beats:
    """One recording. Build it with :meth:`from_intervals` or :meth:`from_times`.

    Attributes
    ----------
    intervals
        Beat-to-beat intervals in ms. NaN stands for one or more that are unknown.
    times
        When each interval ended, in seconds from the first beat.
    abnormal
        Which intervals touch a beat that the recording labels as not normal.
    limits
        The slowest and the fastest believable rate, in beats a minute.
    notes
        What was mended or assumed in reading it.
    unit
        What the values were taken to be, before they became intervals in ms.
    timeline
        The recording's clock, on which the first beat comes at ``timeline.lead``, and its events.
    """

    intervals: Array
    times: Array
    abnormal: NDArray[np.bool_]
    limits: Limits = HUMAN
    notes: tuple[str, ...] = ()
    unit: str = "ms"
    timeline: Timeline = UNTIMED

    @classmethod
    def from_intervals(
        cls,
        intervals: ArrayLike,
        unit: Unit | None = None,
        *,
        times: ArrayLike | None = None,
        name: str = "the recording",
        heart_rate: str | Limits | None = None,
    ) -> "Beats":
        """Beats from their intervals, and the timestamps (s or ms) that reveal gaps, if any.

        Without ``unit``, it is inferred from the median, which fits only one of ms and s.
        ``heart_rate`` is a species in :data:`SPECIES`, or limits in beats a minute.
        """
        stamps = (
            None if times is None else Clock(as_vector(times, f"the times of {name}"), (1, 1e-3))
        )
        return of_intervals(as_vector(intervals, name), unit, stamps, name, as_limits(heart_rate))

    @classmethod
    def from_times(
        cls,
        times: ArrayLike,
        unit: Unit | None = None,
        *,
        normal: ArrayLike | None = None,
        name: str = "the recording",
        heart_rate: str | Limits | None = None,
    ) -> "Beats":
        """Beats from the time of each, and whether each is known to be ``normal``."""
        clock = _enough(as_vector(times, name), name)
        good = np.ones(len(clock), dtype=bool) if normal is None else np.asarray(normal)
        if good.shape != clock.shape or good.dtype != bool:
            raise InputError(f"{name}: normal must be True or False for each of {len(clock)} beats")
        return of_times(clock, unit, good, name, as_limits(heart_rate))


def are_times(values: Array) -> bool:
    """Whether values rise throughout, as beat times do and intervals never would."""
    return rises(values) and bool((np.diff(values[~np.isnan(values)]) > 0).mean() > 0.5)


def _enough(values: Array, name: str) -> Array:
    if len(values) > MAX_BEATS:
        raise InputError(f"{name} has over {MAX_BEATS:,} beats; split it")
    if (count := np.count_nonzero(np.abs(values) > 0)) < MIN_LENGTH:
        raise InputError(f"{name} has only {count} beats and needs {MIN_LENGTH}; remove it")
    if count > 1e5 and (needed := _BEAT_BYTES * count) > available_memory():
        raise ResourceError(f"{name} needs {needed / 1e9:.1f} GB, more than is free; split it")
    return values


def without_slips(times: Array, name: str, notes: list[str]) -> Array:
    """Beat times, with NaN for those that are absurd."""
    known = np.flatnonzero(~np.isnan(times))
    if not (rows := known[slips(times[known])]).size:
        return times
    notes.append(
        f"{name}: {len(rows)} beat time(s) lie far from those around them, first at row "
        f"{rows[0] + 1}, and were taken as missing"
    )
    return np.where(np.isin(np.arange(len(times)), rows), np.nan, times)


def of_times(
    times: Array,
    unit: Unit | None,
    normal: NDArray[np.bool_],
    name: str,
    limits: Limits,
    timeline: Timeline = UNTIMED,
    clock: Clock | None = None,
) -> Beats:
    """Beats from the time of each. ``clock`` is the column that the times came from, if any."""
    notes: list[str] = []
    known = np.flatnonzero(~np.isnan(times := without_slips(_enough(times, name), name, notes)))
    if np.abs(times[known]).max() > 1e15:
        raise InputError(f"{name} has a value over 1e15, which is no time in ms or s; correct it")
    if (stalled := np.flatnonzero(np.diff(times[known]) <= 0)).size:
        raise InputError(
            f"{name}: beat {known[stalled[0] + 1] + 1} is not after the one before; fix it"
        )
    scale = ms_per_unit(np.diff(times), unit, name, limits, are_times=True)
    # A beat without a time leaves one interval unknown, between the beats around it.
    good, ms = normal[known], np.diff(times[known]) * scale
    timeline = replace(
        timeline.starting(float(times[known[0]]) * scale / 1000, clock), by_axis=True
    )
    return Beats(
        np.where(np.diff(known) > 1, np.nan, ms),
        np.cumsum(ms) / 1000,
        ~(good[1:] & good[:-1]),
        limits,
        tuple(notes),
        f"times in {'ms' if scale == 1 else 's'}",
        timeline,
    )


def of_intervals(
    values: Array,
    unit: Unit | None,
    stamps: Clock | None,
    name: str,
    limits: Limits,
    timeline: Timeline = UNTIMED,
) -> Beats:
    """Beats from their intervals. Stamps that are not ``binding`` may fail to match them."""
    if are_times(_enough(values, name)):
        raise InputError(f"{name} only rises, so it holds beat times; use Beats.from_times")
    if (negative := np.flatnonzero(values < 0)).size:
        raise InputError(
            f"{name} has the negative interval {values[negative[0]]:g} at beat "
            f"{negative[0] + 1}; correct or remove it"
        )
    # Devices write 0 where they lost the beat.
    ms, notes = np.where(values > 0, values.clip(0, 1e100), np.nan), list[str]()
    ms *= (scale := ms_per_unit(ms, unit, name, limits))
    if (absurd := beat_checks.absurd(ms)).any():
        notes.append(
            f"{name}: {absurd.sum()} value(s) can be no interval, first {values[absurd][0]:g} at "
            f"beat {absurd.argmax() + 1}, and were taken as missing"
        )
        ms[absurd] = np.nan
    if (
        stamps is not None
        and stamps.times.shape == ms.shape
        and (again := resent(stamps.times, ms)).any()
    ):
        notes.append(
            f"{name}: {again.sum()} rows repeat earlier ones, first at beat {again.argmax() + 1}, "
            "and count once"
        )
        ms[again] = np.nan
    known = np.flatnonzero(~np.isnan(_enough(ms, name)))
    filled = ms if len(known) == len(ms) else np.interp(np.arange(len(ms)), known, ms[known])
    times = None
    if stamps is not None:
        if stamps.times.shape != ms.shape or np.isnan(stamps.times[known]).any():
            raise InputError(f"{name} needs a timestamp for each of its {len(ms)} intervals")
        try:
            first, own = _stamped(ms[known] / 1000, stamps[known], name, notes)
        except _Mismatch:
            if stamps.binding:
                raise
            notes.append(
                f"{name}: its times do not match its intervals, so no pause was looked for"
            )
        else:
            # The stamps alone say what time a row without a value took, as if it were not there.
            times = np.interp(np.arange(len(ms)), [-1, *known], [0, *own])
            timeline = timeline.starting(first, stamps)
    lost = np.concatenate([[False], np.isnan(ms), [False]])
    is_lone = lost[1:-1] & ~lost[:-2] & ~lost[2:]
    if times is None:
        steps, in_runs = filled / 1000, lost[1:-1] & ~is_lone
        if in_runs.any():
            steps[in_runs] = median(ms[known]) / 1000
            # Nothing says how long a run of lost beats took, so it is never bridged.
            edges = np.append(0, np.cumsum(steps))[where(in_runs)]
            timeline = timeline.losing(MISSING, edges + timeline.lead)
        times = np.cumsum(steps)
        timeline = replace(timeline, caution=_caution(steps, in_runs, absurd, name))
        if steps.max() > max(60, 0.25 * times[-1]):
            notes.append(timeline.caution)
    lone = is_lone & (values == 0)
    if lone.any() and (lone := lone & (np.diff(times, prepend=0) > filled / 2000)).any():
        notes.append(f"{name}: {lone.sum()} lone zeros were each taken as one lost beat")
        ms[lone] = filled[lone]
    return Beats(ms, times, lone, limits, tuple(notes), "ms" if scale == 1 else "s", timeline)


def _caution(steps: Array, unknown: NDArray[np.bool_], absurd: NDArray[np.bool_], name: str) -> str:
    """Why the sum of intervals without timestamps may not be the time that passed."""
    if steps[at := int(steps.argmax())] > _DOUBTED:
        return (
            f"{name}: the interval at beat {at + 1} was taken as a pause of {steps[at]:.0f} s; if "
            "it is an error, write NaN there"
        )
    if steps[unknown].sum() > _DOUBTED or absurd.any():
        return (
            f"{name}: rows without an interval, from beat {(unknown | absurd).argmax() + 1}, were "
            "each taken to last one beat. If more time passed, later events fall too late; add a "
            "column of timestamps"
        )
    return ""


class _Mismatch(InputError):
    """The stamps cannot be those of the intervals."""


def _stamped(steps: Array, clock: Clock, name: str, notes: list[str]) -> tuple[float, Array]:
    """The stamps' seconds at the first beat, and when each interval ended, counting from it."""
    stamps = mended(clock.times, name, notes)
    if (np.diff(stamps) < 0).sum() > 2 * (np.diff(stamps) > 0).sum() + 2:
        raise _Mismatch(f"{name}: the clock runs back from the first beat; reverse the rows")
    elapsed, whole = np.diff(stamps), float(steps[1:].clip(0, 3 * np.median(steps)).sum())
    # Gaps only add time, so the unit is the smallest in which the stamps last as long as the beats.
    span, units = float(np.maximum(elapsed, 0).sum()), sorted(clock.units or (1.0,))
    step = float(np.median(elapsed))
    if step > 0 and (odd := np.abs(elapsed - step) > 0.02 * step).mean() < 0.02:
        _check_not_even(steps, step * clock.unit_nearest(step, 0.4), int(odd.sum()), name)
    unit = next((unit for unit in units if span * unit > 0.5 * whole), units[-1])
    stamps, elapsed = stamps * unit, elapsed * unit
    if not (elapsed % 60).any():  # A time that was cut to its minute is early, and no packet is.
        stamps = stamps + 60
    # Some devices stamp the start of an interval and not its end.
    if np.median(np.abs(elapsed - steps[:-1])) < np.median(np.abs(elapsed - steps[1:])) / 2:
        stamps = stamps + steps
    stamps = _without_steps_back(stamps, steps, name, notes)
    found = timing(stamps, steps, _LEAST_GAP, _SLACK, quantum_of(np.abs(elapsed)))
    if _outrun(stamps, steps):
        raise _Mismatch(
            f"{name}: the intervals sum to {steps.sum():.0f} s, which is more than the "
            f"{np.ptp(stamps):.0f} s that the timestamps span; remove the rows that are there "
            "twice, or if they are of several people, head the column that says whose 'series'"
        )
    if np.abs(found.drift).max() > 0.1 * steps.sum() + found.noise or (found.gaps > 0).mean() > 0.7:
        raise _Mismatch(
            f"{name}: the timestamps span {np.ptp(stamps):.0f} s and do not match the intervals, "
            f"which sum to {steps.sum():.0f} s; give times in s or ms, or leave them out"
        )
    if (excess := found.drift[-1]) > max(_UNSEEN * steps.sum(), 2 + found.noise):
        notes.append(
            f"{name}: the timestamps span {excess / steps.sum():.0%} more than its intervals and "
            "gaps, so beats were lost where the stamps cannot show it. That distorts HF power; "
            "consider leaving it out"
        )
    # Events keep to the stamps, so a drift that would misplace them is followed.
    drift = found.drift * (np.abs(found.drift).max() > 2 + found.noise)
    return found.first, np.cumsum(np.maximum(steps + found.gaps + np.diff(drift, prepend=0), 1e-6))


def _outrun(stamps: Array, steps: Array) -> bool:
    """Whether the beats keep gaining on the stamps, as neither packets nor pauses let them."""
    if len(ends := np.flatnonzero(np.diff(stamps, append=np.inf) > 0)) < 16:
        return False
    sums = np.cumsum(steps)
    rows = [own[(stamps - sums)[own].argmin()] for own in np.array_split(ends, 4)]
    return bool((np.diff(sums[rows]) > (1 + 1.5 * _SLACK) * np.diff(stamps[rows]) + 1).all())


def _check_not_even(steps: Array, step: float, odd: int, name: str) -> None:
    """Rows that come like clockwork are beats only if the beats keep up with them. Each of the
    ``odd`` rows that do not may make up a step."""
    if np.ptp(np.cumsum(steps - step)) > (1.1 + odd) * step + 0.5 and np.ptp(steps) > 0:
        raise _Mismatch(
            f"{name} has a row every {step:.6g} s whatever the interval, so it is an evenly "
            f"sampled RR channel; {AS_SERIES.format(f'--fs {1 / step:.6g} --bands hrv')}"
        )


def _without_steps_back(stamps: Array, steps: Array, name: str, notes: list[str]) -> Array:
    """The stamps as if the clock had never been set back. One that jitters soon catches up."""
    elapsed, most = np.diff(stamps), max(0.02 * len(steps), 1)
    if (back := np.flatnonzero(elapsed < -0.5) + 1).size > most:
        if np.count_nonzero(elapsed < -10) > most:
            raise _Mismatch(f"{name}: the clock runs back at beat {back[0] + 1}; sort the rows")
        return stamps
    lag, shifts, lifts = stamps - np.cumsum(steps), np.zeros(len(steps)), np.zeros(len(steps))
    for at in back.tolist():
        before, after = lag[max(at - 8, 0) : at].min(), lag[at : at + 64]
        # A few stamps may be early, which no packet can be.
        is_back = np.abs(after - before) < (before - after[0]) / 3
        if after[0] < before and is_back.any():
            lifts[at : at + is_back.argmax()] = before - after[: is_back.argmax()]
        elif np.median(after[:8]) < before - 0.5:
            shifts[at] = before - after[:8].min()
    if shifts.any():
        notes.append(
            f"{name}: the clock steps back at beat {shifts.nonzero()[0][0] + 1}, so the rows' "
            "order was kept"
        )
    return np.asarray(stamps + np.cumsum(shifts) + lifts)
