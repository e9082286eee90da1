"""When the events of a table start and stop, and in what unit."""

import numpy as np

from hbest.base.checks import Array
from hbest.inputs.events import DAY, Basis, Moment
from hbest.inputs.units import SECONDS
from hbest.readers import numbers
from hbest.readers.event_columns import COUNTS, EventSheet


def epoch_times(sheet: EventSheet, label: int, counter: int | None) -> tuple[Array, Array, Basis]:
    """A hypnogram's times, which are in epochs unless a header states their length."""
    size = next((header.epoch for header in sheet.headers if header.epoch), None)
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
    else:
        starts = sheet.numbers(counter)
        starts -= np.nanmin(starts) > 0  # They count from 1, unless there is an epoch 0.
    if size is None:
        return starts, starts + 1, "epochs"
    return starts * size, (starts + 1) * size, "seconds"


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
        date = None if date is None or numbers.is_number(sheet.rows[0][date]) else date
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
    if stop is None and duration is not None:
        stops = starts + _durations(sheet, duration, starts, basis, unit)
    return starts, stops, basis, wall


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
        if is_brief != (own == "hours or minutes") and is_brief:
            raise sheet.error(0, "write the starts with their seconds too, like 09:05:00")
        return np.asarray(lengths)
    lengths = _in_unit(sheet, column, unit if basis in ("seconds", "samples") else None)
    if is_brief:
        if sheet.unit(column) is None:
            raise sheet.error(0, f"{title!r} could be in minutes or seconds; {stated}")
        return lengths / 60
    # Beside clock times, a few whole units that would fit as minutes are likelier to be those.
    room = np.diff(starts)
    ahead, known = room > 0, lengths[lengths > 0]
    is_few = known.size and not (known % 0.5).any() and known.max() <= 30
    fits = is_few and not (60 * lengths[:-1][ahead] > room[ahead] + 1).any()
    if basis in ("clock", "timer") and sheet.unit(column) is None and fits:
        raise sheet.error(0, f"{title!r} could be in minutes or seconds; {stated}")
    return lengths
