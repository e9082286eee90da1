"""A table of events or a hypnogram, from its cells: what each column is, and in what unit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hbest.base.checks import Array, listing
from hbest.base.errors import FileError
from hbest.inputs.events import DAY, Basis, Events, Moment, is_unlabelled, some_channels
from hbest.inputs.units import SECONDS, canonical
from hbest.readers import numbers
from hbest.readers.cells import Rows, ragged, undecoded
from hbest.readers.stamps import as_clock, is_time

# The headers of each role, likeliest first, without case, punctuation or unit.
_ROLES = {
    "start": "onset start starttime onsettime begin beginning begintime from tstart timestart "
    "started time timestamp phonetimestamp datetime clock clocktime elapsed t latency",
    "stop": "stop end stoptime endtime offset offsettime finish to until tstop tend timestop "
    "timeend ended",
    "duration": "duration dur length",
    "label": "label trialtype condition stage sleepstage hypnogram hypno task event eventtype "
    "eventname description annotation marker markerstartstop phase activity state block score type "
    "value eventid code trigger name",
    "id": "id recording recordingid record file filename series participantid participant "
    "subjectid subject subj sub pid patient patientid person animal name",
    "date": "date day",
    "channel": "channel channels chnames",
}
_COUNTS = {"sample": "samples", "samples": "samples", "epoch": "epochs", "epochs": "epochs"}
_TOP = 60


class _Header(NamedTuple):
    """A header's name, the unit that it states, and the seconds in an epoch if it states those."""

    key: str
    unit: str | None = None
    epoch: float | None = None

    @classmethod
    def of(cls, text: str) -> "_Header":
        epoch = re.search(r"(?i)(\d+(?:[.,]\d+)?)[ -]?s(?:ec(?:onds?)?)?(?![a-z])( epochs?)?", text)
        text = text.replace(epoch[0], " ") if epoch else text
        words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold())
        units = [_COUNTS.get(word) or canonical(word) for word in words]
        unit = next((x for x in units if x in SECONDS or x in _COUNTS), None)
        skipped = ("in", "no", "nr", "number", "index", "hh", "mm", "ss", "utc", "unix", "local")
        key = "".join(
            w for w, x in zip(words, units, strict=True) if x != unit and w not in skipped
        )
        return cls(key, unit, float(epoch[1].replace(",", ".")) if epoch else None)


def _roles(headers: Sequence[_Header]) -> dict[str, list[int]]:
    """The columns that may have each role, the likeliest first."""
    places: dict[str, list[int]] = {}
    for at, header in enumerate(headers):
        places.setdefault(header.key, []).append(at)
    found = {
        role: [at for key in keys.split() for at in places.get(key, [])]
        for role, keys in _ROLES.items()
    }
    found["start"] += [at for at in places.get("", []) if headers[at].unit]
    found["id"] = [at for at in found["id"] if found["label"][:1] != [at]]
    return found


def has_header(row: Sequence[str]) -> bool:
    """Whether a row names the columns of events."""
    roles = _roles([_Header.of(cell[:80]) for cell in row[:1000]])
    return bool(roles["label"] and (roles["start"] or sum(map(bool, row)) - len(roles["id"]) == 1))


@dataclass
class _Sheet:
    """The rows under a header. ``lines`` say where each is, in ``noun``s."""

    source: str
    noun: str
    titles: list[str]
    rows: Rows
    lines: np.ndarray
    decimal: str | None
    notes: list[str]

    def __post_init__(self) -> None:
        self.headers = [_Header.of(title[:80]) for title in self.titles]
        self.roles = _roles(self.headers)

    def error(self, row: int, problem: str) -> FileError:
        return FileError(f"{self.source}, {self.noun} {self.lines[row]}: {problem}")

    def column(self, role: str) -> int | None:
        """The likeliest column of a role that holds anything."""
        filled = (
            at for at in self.roles[role] if not all(numbers.is_missing(x[at]) for x in self.rows)
        )
        return next(filled, None)

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def only(self, rows: Sequence[int]) -> "_Sheet":
        return replace(self, rows=[self.rows[at] for at in rows], lines=self.lines[list(rows)])

    def label_column(self) -> int:
        """BIDS files often keep one type throughout, and tell events apart by their value."""
        options = [at for at in self.roles["label"] if at not in self.roles["id"][:1]]
        sizes = [len({x for x in set(self.cells(at)) if not is_unlabelled(x)}) for at in options]
        at = options[next((k for k, size in enumerate(sizes) if size), 0)]
        values = [k for k, c in enumerate(options) if self.headers[c].key == "value"]
        if values and self.rows[0][at] == "STATUS" and sizes[0] == 1:
            at = options[values[0]]
        rivals = [
            self.titles[c] for c, size in zip(options, sizes, strict=True) if size and c != at
        ]
        if rivals and self.headers[at].key not in ("label", "trialtype"):
            self.notes.append(
                f"{self.source}: the labels were taken from column {self.titles[at]!r}; to use "
                f"{listing(rivals, 2)}, head it 'label'"
            )
        return at

    def numbers(self, column: int) -> Array:
        places: dict[str, int] = {}
        codes = np.array([places.setdefault(row[column], len(places)) for row in self.rows])
        texts, others = list(places), (cell for row in self.rows for cell in row)
        mark = self.decimal or numbers.decimal_mark(texts, lambda: numbers.shown_mark(others))
        if isinstance(mark, int):
            raise self.error(int(np.argmax(codes == mark)), numbers.doubt(texts[mark], "--decimal"))
        values: Array = numbers.parse(texts, mark)[codes]
        if (bad := np.abs(values) > 1e19).any():
            raise self.error(
                at := int(bad.argmax()),
                f"{self.rows[at][column][:40]!r} under {self.titles[column]!r} is not a number "
                "like the rest; correct it, or remove the row",
            )
        return values

    def are_times(self, column: int) -> bool:
        some = [cell for cell in self.cells(column)[:200] if not numbers.is_missing(cell)]
        return 2 * sum(map(is_time, some)) > len(some)

    def clock(self, columns: list[int], date: int | None) -> tuple[Array, Basis, Moment | None]:
        """The times in these columns, as (column, row) on one clock."""
        import pandas as pd

        texts = [cell for column in columns for cell in self.cells(column)]
        known = np.flatnonzero([not numbers.is_missing(text) for text in texts])
        if date is not None and not re.search(r"\d[-/. ]\w+[-/. ]\d", texts[known[0]]):
            days = [re.sub(r"[ T]0?0:00(:00)?$", "", x) for x in self.cells(date)] * len(columns)
            texts = [f"{day} {text}" for day, text in zip(days, texts, strict=True)]
        own = pd.Series([texts[at] for at in known], dtype=object)
        clock = as_clock(own, lambda at, x: self.error(known[at] % len(self.rows), x), [], False)
        times = np.full(len(texts), np.nan)
        times[known] = clock.times
        basis: Basis = "clock" if re.search(r"[-/ TZ+AaPp]|\d\.\d+\.\d", own[0]) else "timer"
        if clock.wall is None:
            basis = "seconds"
        elif len(clock.units or ()) > 1:
            basis = "hours or minutes"
        elif str(clock.wall).startswith("1970-01-0"):  # So MNE saves times that have no date.
            times, basis = times + clock.wall.seconds, "seconds"
        return times.reshape(len(columns), -1), basis, None if basis == "seconds" else clock.wall

    def unit(self, column: int, fallback: str | None = None) -> str | None:
        return self.headers[column].unit or fallback


def parse(
    source: str, rows: Rows, lines: Sequence[int], noun: str, decimal: str | None, notes: list[str]
) -> dict[str | None, Events]:
    """The events of each ID in a table, or under None if it has no column of them."""
    top = next((at for at in range(min(len(rows), _TOP)) if _is_header(rows, at)), None)
    body = range(0 if top is None else top + 1, len(rows))
    body_rows = [at for at in body if not re.match(r"#( |$)", rows[at][0])]
    if not body_rows:
        raise FileError(f"{source} has a header but no events; add a row for each")
    titles = [] if top is None else list(rows[top])
    below = rows[body_rows[0]]
    if titles and len(body_rows) > 1 and _are_units(titles, below):
        titles = [f"{title} ({unit})" for title, unit in zip(titles, below, strict=True)]
        body_rows = body_rows[1:]
    own = [rows[at] for at in body_rows]
    sheet = _Sheet(source, noun, titles, own, np.asarray(lines)[body_rows], decimal, notes)
    if top is None:
        return {None: _headless(sheet, [" ".join(row) for row in rows[: body_rows[0]]])}
    named = max(at + 1 for at, title in enumerate(titles) if title)
    if all(row[named:][:1] == [row[-1]] != [""] for row in own):  # R's unnamed row names.
        sheet = replace(sheet, titles=["", *titles[:-1]])
    elif longer := [at for at, row in enumerate(own) if any(row[named:])]:
        raise sheet.error(longer[0], ragged(named))
    key = sheet.column("id")
    if key is None:
        return {None: _events(sheet)}
    owners: dict[str | None, list[int]] = {}
    for at, name in enumerate(sheet.cells(key)):
        if problem := undecoded(name) if name else "the ID is missing; fill it in on every row":
            raise sheet.error(at, problem)
        owners.setdefault(name, []).append(at)
    start = sheet.column("start")
    zones = {x[-6:] for x in sheet.cells(start or 0) if re.fullmatch(r".+[+-]\d\d:\d\d", x)}
    # Epochs count afresh for each recording, and summer time may have begun between two.
    if start is None or sheet.unit(start) == "epochs" or len(zones) > 1:
        return {name: _events(sheet.only(own)) for name, own in owners.items()}
    events = _events(sheet)
    places = {name: np.searchsorted(events.rows, sheet.lines[own]) for name, own in owners.items()}
    rows_kept = np.append(events.rows, -1)
    return {
        name: events[at[rows_kept[at] == sheet.lines[owners[name]]]] for name, at in places.items()
    }


def _is_header(rows: Rows, at: int) -> bool:
    """Alone in its row, a word such as "task" may as well be a label."""
    if not has_header(rows[at]) or sum(map(bool, rows[at])) > 1:
        return has_header(rows[at])
    above = ("".join(row) for row in rows[:at])
    return rows[at] not in rows[at + 1 :] and all(re.search(r"[:=#%]| .+ ", x) for x in above)


def _are_units(titles: list[str], row: list[str]) -> bool:
    starts = _roles([_Header.of(title) for title in titles])["start"]
    unit = _Header.of(row[starts[0]]) if starts else None
    return unit is not None and not unit.key and (unit.unit is not None or row[starts[0]] == "-")


def _headless(sheet: _Sheet, comments: list[str]) -> Events:
    """One label for each epoch, or one Unix time for each press of a button."""
    filled = [at for at in range(len(sheet.rows[0])) if any(row[at] for row in sheet.rows)]
    if len(filled) > 1:
        at = max(range(min(len(sheet.rows), _TOP)), key=lambda at: sum(map(bool, sheet.rows[at])))
        raise sheet.error(
            at,
            f"no header names the times and the labels, only {listing([x for x in sheet.rows[at] if x])}; "
            "head the columns 'onset', 'duration' (or 'stop') and 'label'",
        )
    cells = sheet.cells(filled[0])
    stated = [re.search(r"(?i)per (\d+) ?s", comment) for comment in comments]
    title = next((f"stage ({found[1]} s)" for found in stated if found), "stage")
    sheet = replace(sheet, titles=[title], rows=[[cell] for cell in cells])
    if all(re.fullmatch(r"[1-3]\d{9}([.,]\d*)?", cell) for cell in cells):
        times, labels = sheet.numbers(0), range(1, len(cells) + 1)
        more = {"rows": sheet.lines, "noun": sheet.noun, "wall": Moment(0, True, 0.0)}
        return Events.of(sheet.source, times, times, labels, basis="clock", **more)
    if cells[0] not in cells[1:] and len(cells[0]) > 2 + max(map(len, cells[1:]), default=0):
        raise sheet.error(0, f"{cells[0]!r} could be a header or the first label; head it 'stage'")
    return _events(sheet)


def _events(sheet: _Sheet) -> Events:
    label, start = sheet.label_column(), sheet.column("start")
    if start is None and sheet.roles["start"]:
        raise sheet.error(0, "no event has a time; fill them in")
    wall = None
    if start is None or sheet.unit(start) == "epochs":
        starts, stops, basis = _epochs(sheet, label, start)
    else:
        starts, stops, basis, wall = _times(sheet, start)
    texts = sheet.cells(label)
    blank = {text for text in set(texts) if is_unlabelled(text)}
    for text in set(texts):
        if problem := undecoded(text):
            raise sheet.error(texts.index(text), problem)
    if (back := stops < starts).any():
        raise sheet.error(
            at := int(back.argmax()),
            f"{texts[at]!r} stops before it starts; correct it, and if the column holds how long "
            "each lasts, head it 'duration'",
        )
    is_kept = ~np.isnan(starts) & [text not in blank for text in texts]
    if not is_kept.any():
        raise sheet.error(0, "no event has both a time and a label; fill them in")
    if not is_kept.all():
        sheet.notes.append(
            f"{sheet.source}: {np.count_nonzero(~is_kept)} row(s) without a time or a label were "
            f"not used, first at {sheet.noun} {sheet.lines[is_kept.argmin()]}"
        )
    channels = None
    if (column := sheet.column("channel")) is not None:
        names = (
            re.findall(r"[^\s,;:'\"()\[\]]+", x.replace("n/a", "")) for x in sheet.cells(column)
        )
        channels = some_channels(list(names))
    more = {"rows": sheet.lines, "noun": sheet.noun, "basis": basis, "wall": wall}
    return Events.of(sheet.source, starts, stops, texts, channels=channels, **more)[is_kept]


def _epochs(sheet: _Sheet, label: int, counter: int | None) -> tuple[Array, Array, Basis]:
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


def _times(sheet: _Sheet, start: int) -> tuple[Array, Array, Basis, Moment | None]:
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


def _in_unit(sheet: _Sheet, column: int, unit: str | None) -> Array:
    """A column in seconds, or in samples if that is the starts' ``unit``."""
    own = sheet.unit(column, unit)
    if (own in _COUNTS) != (unit in _COUNTS):
        raise sheet.error(
            0, "some times count samples or epochs and others do not; write all in seconds"
        )
    return sheet.numbers(column) * SECONDS.get(own or "", 1)


def _durations(sheet: _Sheet, column: int, starts: Array, basis: Basis, unit: str | None) -> Array:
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
