"""When the events of a table start and stop, and in what unit."""

import re

import numpy as np

from hbest.base.checks import Array
from hbest.inputs.events import DAY, Basis, Moment
from hbest.inputs.units import SECONDS
from hbest.readers.event_columns import COUNTS, EventSheet
from hbest.readers.numbers import is_number

_DATE = r"\w+[-/. ]\w+,?[-/. ]\d"


def epoch_times(sheet: EventSheet, counter: int | None) -> tuple[Array, Array, Basis]:
    """A hypnogram's times, which are in epochs unless a header states their length."""
    if counter is None:
        steps = np.diff(sheet.lines)
        is_one_block = sheet.column("id") is None
        if is_one_block and steps.size and (odd := steps > np.median(steps)).any():
            raise sheet.error(
                int(odd.argmax()) + 1,
                "the line above is blank, which may be an epoch without a label; write ? there, or "
                "remove it",
            )
        starts = np.arange(len(sheet.rows), dtype=float)
        if not sheet.titles[0] and all(map(str.isdecimal, counts := sheet.cells(0))):
            skips = np.diff([float(x) for x in counts], prepend=0 if is_one_block else np.inf) > 1
            if skips.any():
                raise sheet.error(
                    int(skips.argmax()),
                    "the row numbers skip, so epochs may be missing; head their column 'epoch' if "
                    "they count those, and otherwise remove it",
                )
    else:
        starts = sheet.numbers(counter)
    stops, size = _last_epochs(sheet, starts)
    if counter is not None and np.nanmin(starts) > 0:  # They count from 1, or else from 0.
        starts, stops = starts - 1, stops - 1
    return (starts, stops, "epochs") if size is None else (starts * size, stops * size, "seconds")


def _last_epochs(sheet: EventSheet, starts: Array) -> tuple[Array, float | None]:
    """The epoch after each row's last, and the seconds in one if those are known."""
    stop, duration, steps = sheet.column("stop"), sheet.column("duration"), np.diff(starts)
    size = sheet.epoch
    if stop is not None:
        stops = _in_unit(sheet, stop, "epochs")
        # 1 to 60 and then 61 has the last epoch in it, and 0 to 60 and then 60 has not.
        return stops + (not (stops[:-1] == starts[1:]).any()), size
    if duration is not None:
        lengths, unit = sheet.numbers(duration), sheet.unit(duration)
        if unit == "epochs" or (not unit and steps.size and np.mean(lengths[:-1] == steps) > 0.5):
            return starts + lengths, size
        lengths = lengths * SECONDS.get(unit or "", 1)
        if size or ((steps == 1).any() and not np.ptp(lengths) and (size := float(lengths[0]))):
            return starts + lengths / size, size
    elif not steps.size or np.nanmedian(steps) <= 1:
        return starts + 1, size
    elif size:  # Only the changes are listed.
        return starts, size
    raise sheet.error(
        0, "an epoch's length is not stated; give it in a header, like 'stage (30 s)'"
    )


def end_to_end(sheet: EventSheet, duration: int) -> tuple[Array, Array, Basis]:
    """The times of rows that give only how long each lasts."""
    unit = sheet.unit(duration)
    lengths = sheet.numbers(duration) * SECONDS.get(unit or "", 1)
    if (odd := ~(lengths >= 0)).any():
        raise sheet.error(int(odd.argmax()), "the later events need this duration; fill it in")
    if unit == "epochs" and sheet.epoch:
        lengths, unit = lengths * sheet.epoch, "s"
    stops = np.cumsum(lengths)
    basis: Basis = "epochs" if unit == "epochs" else "samples" if unit == "samples" else "seconds"
    return stops - lengths, stops, basis if unit else "bare"


def stated_times(sheet: EventSheet, start: int) -> tuple[Array, Array, Basis, Moment | None]:
    """The starts and the stops, what they are, and the wall time that they count from."""
    stop, duration = sheet.column("stop"), sheet.column("duration")
    unit = sheet.unit(start, None if stop is None else sheet.unit(stop))
    basis: Basis
    if sheet.are_times(start):
        if stop is not None and not sheet.are_times(stop):
            raise sheet.error(
                0, "the starts are clock times but the stops are not; write both alike"
            )
        date = sheet.column("date")
        date = None if date is None or not re.search(_DATE, sheet.rows[0][date]) else date
        times, basis, wall = sheet.clock([start] if stop is None else [start, stop], date)
        starts, stops = times[0], times[-1]
        # An evening's event may stop after midnight.
        day = DAY / 60 if basis == "hours or minutes" else DAY
        stops = stops + day * (
            (starts - stops > day / 2) & (starts - stops < day) & (wall is not None)
        )
        if wall is not None and "utc" in sheet.titles[start].lower() and wall.zone is None:
            wall = wall._replace(zone=0.0)
    else:
        starts, wall = sheet.numbers(start) * SECONDS.get(unit or "", 1), None
        stops = starts if stop is None else _in_unit(sheet, stop, unit)
        basis = "samples" if unit == "samples" else "seconds" if unit else "bare"
        typical = float(np.nanmedian(starts))
        if size := next((x for x in (1, 1e-3, 1e-6, 1e-9) if Moment.unix(typical * x)), None):
            starts, stops, basis, wall = starts * size, stops * size, "clock", Moment(0, True, 0.0)
    # Beside a duration, a column like 'offset' may be something else.
    if duration is not None and (stop is None or np.mean(stops < starts) >= 0.5):
        stops = starts + _durations(sheet, duration, starts, basis, unit)
    elif stop is None:
        _note_unused(sheet, start)
    return starts, stops, basis, wall


def _note_unused(sheet: EventSheet, start: int) -> None:
    """Name a column that may hold the ends under a header that is not known."""
    for at in (*sheet.spare()[:20], *sheet.roles["start"]):
        is_alike = sheet.are_times(at) or all(map(is_number, sheet.cells(at)[:20]))
        if at > start and is_alike and sheet.headers[at].unit != "samples":
            sheet.notes.append(
                f"{sheet.source}: no column is headed as the events' end; if {sheet.titles[at]!r} "
                "gives it, head that 'stop' or 'duration', with its unit"
            )
            return


def _in_unit(sheet: EventSheet, column: int, unit: str | None) -> Array:
    """A column in seconds, or in samples if that is the starts' ``unit``."""
    own = sheet.unit(column, unit)
    if (own in COUNTS) != (unit in COUNTS):
        raise sheet.error(
            0, "some times count samples or epochs and others do not; write all in seconds"
        )
    return sheet.numbers(column) * SECONDS.get(own or "", 1)


def _durations(
    sheet: EventSheet, column: int, starts: Array, basis: Basis, unit: str | None
) -> Array:
    """In the unit of the starts, which for 09:05 is a minute or a second."""
    title, is_brief = sheet.titles[column], basis == "hours or minutes"
    stated = f"head it '{title} (min)' or '{title} (s)'"
    if sheet.are_times(column):
        (lengths,), own, _ = sheet.clock([column], None)
        if is_brief and own != "hours or minutes":
            raise sheet.error(0, "write the starts with their seconds too, like 09:05:00")
        if not is_brief and own == "hours or minutes" and _may_be_minutes(starts, lengths):
            raise sheet.error(
                0,
                f"{title!r} could be hours and minutes, or minutes and seconds; head it "
                f"'{title} (hh:mm)' or '{title} (mm:ss)'",
            )
        return np.asarray(lengths)
    lengths = _in_unit(sheet, column, unit if basis in ("seconds", "samples") else None)
    if is_brief:
        if sheet.unit(column) is None:
            raise sheet.error(0, f"{title!r} could be in minutes or seconds; {stated}")
        return lengths / 60
    is_open = basis in ("clock", "timer") and sheet.unit(column) is None
    if is_open and _may_be_minutes(starts, lengths):
        raise sheet.error(0, f"{title!r} could be in minutes or seconds; {stated}")
    return lengths


def _may_be_minutes(starts: Array, lengths: Array) -> bool:
    """Whether lengths are round, and would fit between the starts as minutes: as few of them, or
    by filling the room."""
    room, known = np.diff(starts), lengths[lengths > 0]
    shares = 60 * lengths[:-1][room > 0] / (room[room > 0] + 1)
    if not known.size or (known % 0.5).any() or (shares > 1).any():
        return False
    return bool(known.max() <= 30 or (known.max() <= 600 and (shares > 0.5).any()))
