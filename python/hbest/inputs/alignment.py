"""Events put on their recordings' clocks: which zero, unit or day their times count from."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hbest.base.checks import Array, Label
from hbest.base.errors import InputError
from hbest.inputs.epochs import epoch_length, on_epochs
from hbest.inputs.events import DAY, Events, Moment
from hbest.inputs.timeline import Timeline

#: An event may pass an end of its recording by this many seconds, as the last beat falls short.
OVERHANG = 2.5
_FIRST_ROW, _AXIS, _WALL, _ELAPSED = "first row", "axis", "wall", "elapsed"
# A spreadsheet's number for 1 January 1970.
_UNIX_DAY = 25569
_BRIEF = "hours or minutes"
_FORMS = "if the times count from its start, head them like 'start (hh:mm)' or 'start (mm:ss)'"


class _Reading(NamedTuple):
    """Events in seconds on a recording's clock, and what was assumed to put them there."""

    events: Events
    note: str = ""


def aligned(
    pairs: Mapping[Label, tuple[Events, Timeline]], notes: list[str]
) -> dict[Label, Events | InputError]:
    """Each recording's events on its own clock, or why they cannot be put there.

    Where times can be read in several ways, the cohort as a whole decides.
    """
    found: dict[Label, Events | InputError] = {}
    options: dict[Label, dict[str, _Reading]] = {}
    brief = [_in_minutes(x) / own.length for x, own in pairs.values() if x.basis == _BRIEF]
    may_be_hours = bool(brief) and np.median(brief) < 1.5
    for name, (events, timeline) in pairs.items():
        try:
            options[name] = _readings(name, events, timeline, bool(may_be_hours))
        except InputError as error:
            found[name] = error
    fits: dict[tuple[str, str], list[float]] = {}
    for name, own in options.items():
        for key, reading in own.items():
            share = _inside(reading.events, pairs[name][1].length)
            fits.setdefault((pairs[name][0].basis, key), []).append(share)
    scores = {key: float(np.mean(shares)) for key, shares in fits.items()}
    typical = {key: float(np.median(shares)) for key, shares in fits.items()}
    for name, own in options.items():
        events, timeline = pairs[name]
        best = max(scores[events.basis, key] for key in own)
        key, *rivals = (key for key in own if scores[events.basis, key] >= best - 0.05)
        try:
            if rivals and events.basis == "timer" and best > 0.5:
                _check_alike(name, events, own[key].events, own[rivals[0]].events, timeline)
            if key == _WALL and events.basis != "seconds":
                _check_unbroken(name, own[key].events, timeline)
            _check_fit(name, events, own[key].events, timeline, typical[events.basis, key], notes)
        except InputError as error:
            found[name] = error
        else:
            found[name] = own[key].events
            notes += [f"{events.source}: {own[key].note}"] * bool(own[key].note)
            notes += [timeline.caution] * bool(timeline.caution and events.basis != "own")
    return {name: found[name] for name in pairs}


def _in_minutes(events: Events) -> float:
    """The seconds that times like 09:05 would cover, were they hours and minutes."""
    times = np.unique(60 * np.append(events.starts, events.stops) % DAY)
    return float(DAY - np.diff(times, append=times[0] + DAY).max())


def _inside(events: Events, length: float) -> float:
    """The mean share of an event that lies in the recording."""
    starts, stops = events.starts - 1e-6, events.stops + 1e-6
    reach = -OVERHANG, length + OVERHANG
    return float(np.mean((stops.clip(*reach) - starts.clip(*reach)) / (stops - starts + 1e-12)))


def _moved(events: Events, scale: float = 1.0, shift: float | Array = 0.0) -> Events:
    starts, stops = events.starts * scale + shift, events.stops * scale + shift
    return replace(events, starts=starts, stops=stops, basis="own")


def _readings(
    name: Label, events: Events, timeline: Timeline, may_be_hours: bool
) -> dict[str, _Reading]:
    """The ways to read the times, the likeliest first. Those like 09:05 are minutes and seconds
    only where the cohort's are too far apart to be hours."""
    basis = events.basis
    if basis in ("own", "first row"):
        return {"": _Reading(_moved(events))}
    if timeline.epochs is not None:
        return {"": _Reading(on_epochs(name, events, timeline.epochs))}
    if basis == "epochs":
        size = epoch_length(name, events, timeline)
        note = f"each label was taken to last {size:g} s"
        return {k: _Reading(x.events, note) for k, x in _numbers(events, timeline, size).items()}
    if basis == "samples":
        if not timeline.rate:
            raise InputError(
                f"{events.place(0)}: the events count samples, but {name!r} has no sampling rate; "
                "give their times in seconds"
            )
        if events.noun == "event":  # MNE counts from the start of the acquisition.
            return {"": _Reading(_moved(events, 1 / timeline.rate, -timeline.axis))}
        return _numbers(events, timeline, 1 / timeline.rate)
    if basis == "seconds" and events.wall and timeline.wall:
        # A file of annotations states its own start, which holds if it is near the recording's.
        shift, reach = events.wall.seconds - timeline.wall.seconds, float(DAY)
        if not (events.wall.dated and timeline.wall.dated):
            # Midnight without a date only stands for no time.
            is_stated = events.wall.seconds % DAY and timeline.wall.seconds % DAY
            shift, reach = (shift + DAY / 2) % DAY - DAY / 2, timeline.length * bool(is_stated)
        if abs(shift) < reach:
            return {_WALL: _Reading(_moved(events, 1, shift))}
    if basis == "bare" and timeline.wall and (days := _as_days(events, timeline.wall, timeline)):
        return {_WALL: _on_wall(name, _moved(events, DAY), days, timeline.wall, timeline)}
    if basis in ("seconds", "bare"):
        return _numbers(events, timeline, 1.0)
    found = {}
    if timeline.wall is not None and events.wall is not None:
        scale = 60 if basis == _BRIEF else 1
        found[_WALL] = _on_wall(name, _moved(events, scale), events.wall, timeline.wall, timeline)
    if basis == _BRIEF and may_be_hours and not found:
        raise InputError(
            f"{events.place(0)}: times like 09:05 could be hours or minutes, and {name!r} does not "
            f"state when it began; {_FORMS}, and otherwise give them in seconds from its start"
        )
    if basis != "clock" and not (basis == _BRIEF and may_be_hours):
        unit = " as minutes and seconds" * (basis == _BRIEF)
        note = f"the times were read{unit} from the start of each recording, and not as clock times"
        found[_ELAPSED] = _Reading(next(iter(_numbers(events, timeline, 1).values())).events, note)
    if not found:
        raise InputError(
            f"{events.place(0)}: the events have clock times, but {name!r} does not state when it "
            "began; give them in seconds from its start"
        )
    return found


def _as_days(events: Events, zero: Moment, timeline: Timeline) -> Moment | None:
    """What the numbers count from, if they are a spreadsheet's dates or times, in days."""
    first, span = float(events.starts.min()), float(events.stops.max() - events.starts.min())
    if not 0 < span < min(1, 2 * timeline.length / DAY) or timeline.length < 60:
        return None
    if zero.dated and abs((first - _UNIX_DAY) * DAY - zero.seconds) < DAY + timeline.length:
        return Moment(-_UNIX_DAY * DAY)
    return Moment(0, False) if 0 <= first < 1 else None


def _numbers(events: Events, timeline: Timeline, scale: float) -> dict[str, _Reading]:
    """Numbers count from the recording's first row, or as its own times do."""
    axis = timeline.axis
    keys = (_AXIS, _FIRST_ROW) if timeline.by_axis else (_FIRST_ROW, _AXIS)
    if abs(axis) <= OVERHANG:  # The two all but agree, so the likelier stands for both.
        return dict.fromkeys(keys, _Reading(_moved(events, scale, -axis * timeline.by_axis)))
    own, on_axis, by_row = timeline.events, _moved(events, scale, -axis), _moved(events, scale)
    if own and _are_copies(on_axis, own) and not _are_copies(by_row, own):
        return dict.fromkeys(keys, _Reading(on_axis))
    where = f"the recording's own times start at {axis:.10g} s, and the events were counted"
    readings = {
        _AXIS: _Reading(
            on_axis,
            f"{where} as they are. If they count from the first row, add that to each",
        ),
        _FIRST_ROW: _Reading(
            by_row,
            f"{where} from there. If they count as those times do, take that from each",
        ),
    }
    if abs(axis) > timeline.length:  # Only one can fit.
        readings = {key: _Reading(reading.events) for key, reading in readings.items()}
    return {key: readings[key] for key in keys}


def _are_copies(events: Events, own: Events) -> bool:
    """Whether they are some of a recording's own events, or hold them all."""
    one, other = (
        set(zip(x.starts.round(3).tolist(), map(x.label, range(len(x))), strict=True))
        for x in (events, own)
    )
    return one <= other or bool(np.isin(own.starts.round(3), events.starts.round(3)).all())


def _on_wall(
    name: Label, events: Events, own: Moment, zero: Moment, timeline: Timeline
) -> _Reading:
    shift, note = own.seconds - zero.seconds, ""
    if own.zone is not None and zero.zone is not None:
        shift -= own.zone - zero.zone
    elif zero.zone == 0:
        note = (
            "the clock times were taken as UTC, which the recording keeps. If they are local, "
            "write each with its offset, like 09:00:00+01:00"
        )
    elif own.zone == 0:
        note = (
            "the times are in UTC, and the recording's clock was taken to be too. If it is local, "
            "write the events in local time"
        )
    if own.dated and zero.dated:
        return _Reading(_moved(events, 1, shift), note)
    if timeline.length > DAY:
        raise InputError(
            f"{events.place(0)}: {name!r} lasts over a day, so a time of day could be on any; give "
            "both files' dates like 2024-01-31 13:51:32, or the events in seconds"
        )
    # Of the days on which an event could fall, it falls on that which is nearest the recording.
    before = (DAY - timeline.length) / 2
    days = np.floor((events.starts + shift + min(before, DAY / 4)) / DAY)
    return _Reading(_moved(events, 1, shift - DAY * days), note)


def _check_unbroken(name: Label, events: Events, timeline: Timeline) -> None:
    """Refuse clock times after a join, at which any time may have passed."""
    joins = timeline.joins[(timeline.joins > 0.1) & (timeline.joins < timeline.length - 0.1)]
    if joins.size and (is_late := events.stops > joins[0] + OVERHANG).any():
        raise InputError(
            f"{events.place(int(is_late.argmax()))}: {name!r} was paused or joined at "
            f"{joins[0]:.0f} s, so the clock time of what follows is unknown; give the events in "
            "seconds of the file as it stands"
        )


def _check_alike(name: Label, events: Events, one: Events, other: Events, own: Timeline) -> None:
    if np.abs(one.starts - other.starts).max() > OVERHANG:
        raise InputError(
            f"{events.place(0)}: the times could be those of the clock, which read {own.wall} as "
            f"{name!r} began, or count from its start; add the date to clock times, or give the "
            "others in seconds"
        )


def _check_fit(
    name: Label, stated: Events, events: Events, timeline: Timeline, usual: float, notes: list[str]
) -> None:
    """Refuse events whose unit or zero is in doubt. ``usual`` is how well the cohort's fit."""
    length, share, last = (
        timeline.length,
        _inside(events, timeline.length),
        float(stated.stops.max()),
    )
    if stated.basis == "own":
        return
    is_days = np.ptp(events.stops) > 1000 * np.ptp(stated.stops)
    if stated.basis == "bare" and not is_days and share > 0.5 and 0 < 60 * last < 1.1 * length:
        at = int(stated.stops.argmax())
        doubt = (
            f"the events end at {last:g}, and {name!r} lasts {length:.0f} s, so they could be in "
            "minutes; head the times with their unit, like 'onset (min)' or 'onset (s)'"
        )
        if 60 * last > 0.55 * length:
            raise InputError(f"{stated.place(at)}: {doubt}")
        notes.append(f"{stated.place(at)}: seconds were assumed, but {doubt}")
    if share > 0.5 or (share > 0 and usual > 0.9):
        return
    at = int(np.argmax((events.stops > length + OVERHANG) | (events.starts < -OVERHANG)))
    remedy = "correct the times, or remove the rows that lie outside it"
    if stated.basis in ("bare", "seconds", "first row"):
        sizes = {"ms": 1e-3, "us": 1e-6} | ({"samples": 1 / timeline.rate} if timeline.rate else {})
        units = [unit for unit, size in sizes.items() if 0.1 * length < last * size < 1.1 * length]
        if share * len(events) >= 10 and not units:
            return  # The recording is a part of what was labelled.
        if units:
            headers = " or ".join(f"'onset ({unit})'" for unit in units)
            remedy = f"if they are not in seconds, head them with their unit, like {headers}"
    elif timeline.wall is None and stated.basis != "samples":
        remedy = "it does not state when it began, so give the events in seconds from its start"
    elif stated.basis != "samples":
        remedy = (
            f"it began at {timeline.wall}, so check the date, and write times in another zone "
            "with their offset, like 09:00:00+01:00"
        ) + f"; {_FORMS}" * (stated.basis == _BRIEF)
    raise InputError(f"{outside(name, events, at, length)}, and so do most; {remedy}")


def outside(name: Label, events: Events, at: int, length: float) -> str:
    """The start of a message on an event that does not fit in its recording."""
    start, stop = events.starts[at], events.stops[at]
    when = f"{start:.10g}" + f" to {stop:.10g}" * bool(stop > start)
    return (
        f"{events.place(at)}: {events.label(at)!r} at {when} s reaches outside {name!r}, which "
        f"lasts {length:.0f} s"
    )
