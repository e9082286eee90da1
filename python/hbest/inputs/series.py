"""From recordings to evenly sampled series of one rate and one unit."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from hbest.base.checks import Label, listing, positive
from hbest.base.errors import InputError
from hbest.inputs.arrays import as_recordings
from hbest.inputs.placing import as_sampled
from hbest.inputs.segments import Sampled
from hbest.inputs.units import conversion


@dataclass(frozen=True)
class Names:
    """Unique names, and whether they are the series' own or only their positions."""

    names: list[Label]
    named: bool


@dataclass(frozen=True)
class Cohort(Names):
    """Series, with the rate and the unit of their fit, and notes on how they were understood.

    ``kind`` is ``"eeg"`` if their filters and transients are to be looked for, and ``"surveyed"``
    if that has been done. ``channel`` is the one that they all state.
    """

    series: list[Sampled]
    fs: float
    unit: str | None = None
    notes: list[str] = field(default_factory=list)
    kind: Literal["unknown", "eeg", "surveyed"] = "unknown"
    channel: str | None = None


def as_cohort(series: Any, fs: float | None = None, marker: str | None = None) -> Cohort:
    """Validate the ``series`` and ``fs`` arguments of :func:`hbest.sample`. ``marker`` is as for
    :class:`hbest.inputs.columns.Roles`, and says that there are events to place."""
    if isinstance(series, Cohort):
        return series
    notes: list[str] = []
    recordings, named = as_recordings(series, notes, marker=marker)
    given = None if fs is None else positive(fs, "fs")
    is_bare = not any(one.fs or one.clock for one in recordings)
    assumed = given or (1.0 if is_bare else None)
    sampled = [as_sampled(one, assumed, notes, in_memory=True) for one in recordings]
    origins = [one.origin for one in recordings]
    stated = given or (None if is_bare else common_rate(sampled, origins))
    if marker is not None and stated is None:
        notes.append(
            "no rate is stated or given (fs), so the events' seconds were taken as samples"
        )
    rate = stated or 1.0
    sampled = [
        replace(own, fs=rate) if own.fs > 0 else as_sampled(one, rate, [], in_memory=True)
        for one, own in zip(recordings, sampled, strict=True)
    ]
    if given is None and rate < 1 and marker is None:
        notes.append(
            f"the series' times state {rate:.6g} Hz, but fs was not given, so frequencies are in "
            "cycles a sample; pass fs for any other unit"
        )
        rate, sampled = 1.0, list(map(_in_samples, sampled))
    sampled, unit = common_unit(sampled, origins, notes, False)
    cohort = Cohort([one.name for one in recordings], named, sampled, rate, unit, notes)
    known = getattr(series, "channels", None)
    known = known if isinstance(known, dict) else {}
    channels = {one.channel or known.get(one.name) for one in recordings}
    return (
        replace(cohort, channel=channels.pop())
        if len(channels) == len(recordings[1:2]) == 1
        else cohort
    )


def _in_samples(one: Sampled) -> Sampled:
    """The series on a clock that counts its samples."""
    return Sampled(one.values, 1.0, one.unit, seams=tuple((at, at + 1.0) for at, _ in one.seams))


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
        x
        if x.unit == target
        else replace(x, values=x.values * k if k != 1 else x.values, unit=target)
        for x, k in pairs
    ], target
