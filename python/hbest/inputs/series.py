"""From recordings to evenly sampled series of one rate and one unit."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hbest.base.checks import Array, Label, listing, positive
from hbest.base.errors import InputError
from hbest.inputs.arrays import as_recordings
from hbest.inputs.clock import DRIFT, Clock, Grid, Uneven, in_order, measure, simplest, typical_step
from hbest.inputs.recording import WHOLE, Recording, Span
from hbest.inputs.units import conversion


@dataclass(frozen=True)
class Sampled:
    """An evenly sampled series. NaN marks a gap.

    Attributes
    ----------
    fs
        Its rate in Hz, or NaN while that is unknown.
    doubt
        The share by which a rate that was read from rounded times may be off.
    start
        The seconds of its recording that come before it.
    joints
        See :class:`hbest.inputs.recording.Recording`.
    """

    values: Array
    fs: float
    unit: str | None = None
    doubt: float = 0.0
    start: float = 0.0
    joints: int = 0


@dataclass(frozen=True)
class Names:
    """Unique names, and whether they are the series' own or only their positions."""

    names: list[Label]
    named: bool


@dataclass(frozen=True)
class Cohort(Names):
    """Series, with the rate and the unit of their fit, and notes on how they were understood."""

    series: list[Sampled]
    fs: float
    unit: str | None = None
    notes: list[str] = field(default_factory=list)


def as_cohort(series: Any, fs: float | None = None) -> Cohort:
    """Validate the ``series`` and ``fs`` arguments of :func:`hbest.sample`."""
    if isinstance(series, Cohort):
        return series
    notes: list[str] = []
    recordings, named = as_recordings(series, notes)
    given = None if fs is None else positive(fs, "fs")
    sampled = [as_sampled(one, given, notes, in_memory=True) for one in recordings]
    origins = [one.origin for one in recordings]
    rate = given or common_rate(sampled, origins) or 1.0
    if given is None and rate < 1:
        notes.append(
            f"the series' times state {rate:.6g} Hz, but fs was not given, so frequencies are in "
            "cycles a sample; pass fs for any other unit"
        )
        rate = 1.0
    sampled, unit = common_unit([replace(one, fs=rate) for one in sampled], origins, notes, False)
    return Cohort([one.name for one in recordings], named, sampled, rate, unit, notes)


def _contradiction(what: str, own: float, source: str, rate: float) -> InputError:
    return InputError(
        f"{what} is sampled at {own:.6g} Hz but {source} is {rate:.6g} Hz; correct fs (--fs), or "
        "resample to one rate"
    )


def common_rate(series: Sequence[Sampled], origins: Sequence[str]) -> float | None:
    """The one rate that the series state, if any does."""
    known = [(one, what) for one, what in zip(series, origins, strict=True) if np.isfinite(one.fs)]
    if not known:
        return None
    best, source = min(known, key=lambda pair: pair[0].doubt)
    for one, what in known:
        if abs(one.fs / best.fs - 1) > one.doubt + best.doubt + 1e-6:
            raise InputError(
                f"{what} is sampled at {one.fs:.6g} Hz but {source} is {best.fs:.6g} Hz; resample "
                "them to one rate, or fit them with hbest.eeg.sample (--channels), which takes "
                "several"
            )
    return best.fs


def common_unit(
    series: list[Sampled],
    origins: Sequence[str],
    notes: list[str],
    strict: bool,
    target: str | None = None,
) -> tuple[list[Sampled], str | None]:
    """The series in one unit. Unless ``strict``, units that cannot be converted are only noted."""
    units = {one.unit: what for one, what in zip(series, origins, strict=True) if one.unit}
    if not units:
        return series, None
    if target is None or None in (conversion(unit, target) for unit in units):
        target = next(iter(units))
    factors = {unit: conversion(unit, target) for unit in units}
    stated = ", ".join(f"{what} in {unit}" for unit, what in units.items())
    if None in factors.values():
        if strict:
            raise InputError(f"the series have different units ({stated}); convert them to one")
        notes.append(f"the series have different units ({stated}), and were fitted as they are")
        return series, None
    if len(units) > 1:
        notes.append(
            f"the series have different units ({stated}), so all were converted to {target}"
        )
    if blank := [what for one, what in zip(series, origins, strict=True) if not one.unit]:
        notes.append(
            f"no unit is stated for {listing(blank, 3)}, which was taken to be in {target}"
        )
    scales = [factors.get(one.unit or "") or 1 for one in series]
    pairs = zip(series, scales, strict=True)
    return [
        replace(x, values=x.values if k == 1 else x.values * k, unit=target) for x, k in pairs
    ], target


def as_sampled(
    one: Recording,
    fs: float | None,
    notes: list[str],
    span: Span = WHOLE,
    *,
    by_row: bool = False,
    in_memory: bool = False,
) -> Sampled:
    """One recording on an even grid, within ``span``. The rate ``fs`` wins where the recording
    agrees with it within rounding, and is refused where it does not.

    With ``by_row``, times that follow no rate are noted and ignored, as strides need. Bare numbers
    ``in_memory`` state a rate as if they were seconds, where a file would have to say so.
    """
    what = one.origin
    if one.normal is not None:
        raise InputError(f"{what} holds beat times; read it as heartbeats (--rr)")
    if one.fs is not None:
        own = positive(one.fs, f"the rate of {what}")
        if fs is not None and abs(own / fs - 1) > 1e-3:
            raise _contradiction(what, own, "the rate given", fs)
        fs = fs or own
    if one.clock is not None and len(one.values) > 1:
        try:
            return _by_clock(one, one.clock, fs, notes, span, in_memory)
        except InputError as error:
            # A stride's number is its time, so --fs 1 contradicts no clock that jitters.
            jitters = fs == 1 and np.diff(one.clock.times).std() > 1e-3 * typical_step(
                one.clock.times
            )
            if not (one.clock.units is None or (by_row and (isinstance(error, Uneven) or jitters))):
                raise
            notes.append(f"{what}: the times are uneven, so it was analysed by row")
    rate, count = fs or np.nan, len(one.values)
    rows = slice(None)
    if span != WHOLE and fs:
        rows = slice(*(round(min(x * fs, count)) for x in (span.start, span.stop)))
        _check_span(what, count / fs, span, notes)
    if one.faults:
        used = np.zeros(count, dtype=bool)
        used[rows] = True
        one.faults.check(used)
    return Sampled(one.values[rows], rate, one.unit, start=span.start, joints=one.joints)


def _check_span(what: str, seconds: float, span: Span, notes: list[str]) -> None:
    if span.start >= seconds:
        raise InputError(f"--start {span.start:g} is outside {what}, which lasts {seconds:g} s")
    if seconds * (1 + 1e-9) < span.stop < np.inf:
        notes.append(f"{what} ends before the window does")


def _by_clock(
    one: Recording, clock: Clock, fs: float | None, notes: list[str], span: Span, in_memory: bool
) -> Sampled:
    what, own_notes = one.origin, list[str]()
    order, times = in_order(clock, what, own_notes)
    rows = np.arange(len(times)) if order is None else order
    step = typical_step(times)
    unit = _unit(clock, step, fs, what, in_memory)
    if span != WHOLE and unit:
        seconds = (times - times[0]) * unit
        _check_span(what, seconds[-1] + step * unit, span, own_notes)
        inside = span.holds(seconds + step * unit / 2)
        if inside.sum() < 2:
            raise InputError(f"{what} has no samples from --start {span.start:g}; choose another")
        rows, times = rows[inside], times[inside]
    if one.faults:
        one.faults.check(np.isin(np.arange(len(one.values)), rows))
    grid = measure(times, what, 1 / (fs * unit) if fs and unit else None)
    values = one.values[rows] if order is not None or len(rows) < len(one.values) else one.values
    if grid.slots[-1] >= len(values):
        values, present = np.full(grid.slots[-1] + 1, np.nan), values
        values[grid.slots] = present
    rate, doubt = _rate(clock, grid, unit, fs, what, own_notes)
    notes += own_notes
    return Sampled(values, rate, one.unit, doubt, span.start)


def _unit(clock: Clock, step: float, fs: float | None, what: str, in_memory: bool) -> float | None:
    """Seconds in one unit of the clock, if that can be known."""
    if not step > 0:
        return None
    if fs is not None:
        counts_samples = clock.units is None or (clock.is_bare and abs(step - 1) < 1e-6)
        return 1 / fs if counts_samples else clock.unit_nearest(step, 1 / fs)
    if clock.is_bare:
        return 1.0 if in_memory and clock.units else None
    if clock.units and len(clock.units) > 1:
        raise InputError(
            f"the times of {what} could be hours and minutes, or minutes and seconds; give the "
            f"rate: --fs {1 / step / 60:.6g} for the first, or --fs {1 / step:.6g} for the second"
        )
    return clock.units[0] if clock.units else None


def _rate(
    clock: Clock, grid: Grid, unit: float | None, fs: float | None, what: str, notes: list[str]
) -> tuple[float, float]:
    """The series' rate, and the share by which it may be off."""
    if unit is None:
        return fs or np.nan, 0.0
    own, doubt = 1 / (grid.step * unit), grid.error / grid.step
    if fs is None:
        if doubt > 4 * DRIFT:
            raise InputError(
                f"the times of {what} are too coarse to show its rate, which is about {own:.3g} "
                "Hz; give the rate (fs, --fs)"
            )
        rate = simplest(own, own * max(doubt, 1e-7))
        if doubt > 1e-4:
            notes.append(f"{what}: the times are rounded, and their rate was taken as {rate:g} Hz")
        return rate, doubt + 1e-4
    off = abs(own / fs - 1) - doubt
    if off > DRIFT and (clock.binding or 1 / grid.step > 1):
        raise _contradiction(
            what, own if not clock.is_bare else 1 / grid.step, "the rate given", fs
        )
    if off > DRIFT / 5:
        notes.append(f"{what}: its times state {own:.6g} Hz, and the given fs={fs:g} was used")
    return fs, 0.0
