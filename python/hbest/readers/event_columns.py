"""What each column of a table of events is."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hbest.base.checks import Array, listing
from hbest.base.errors import FileError
from hbest.inputs.events import Basis, Moment, is_unlabelled
from hbest.inputs.units import SECONDS, canonical
from hbest.readers import numbers
from hbest.readers.cells import Rows
from hbest.readers.stamps import as_clock, is_time

# The headers of each role, likeliest first, without case, punctuation or unit.
_ROLES = {
    "start": "onset start starttime onsettime begin beginning begintime from tstart timestart "
    "started time timestamp phonetimestamp datetime clock clocktime elapsed t latency",
    "stop": "stop end stoptime endtime offset offsettime finish to until tstop tend timestop "
    "timeend ended finishtime finished",
    "duration": "duration durations dur length len",
    "label": "label trialtype condition stage sleepstage hypnogram hypno task event eventtype "
    "eventname description annotation marker markerstartstop phase activity state block score type "
    "value eventid code trigger name",
    "id": "id recording recordingid record file filename series participantid participant "
    "subjectid subject subj sub pid patient patientid person ppt pp sid userid user volunteer "
    "participantcode subjectcode animal name",
    "date": "date day",
    "channel": "channel channels chnames",
}
COUNTS = {"sample": "samples", "samples": "samples", "epoch": "epochs", "epochs": "epochs"}


class _Header(NamedTuple):
    """A header's name, the unit that it states, the seconds in an epoch if it states those, and
    those in the last field of a time like 09:05."""

    key: str
    unit: str | None = None
    epoch: float | None = None
    field: int | None = None

    @classmethod
    def of(cls, text: str) -> "_Header":
        epoch = re.search(r"(?i)(\d+(?:[.,]\d+)?)[ -]?s(?:ec(?:onds?)?)?(?![a-z])( epochs?)?", text)
        text = text.replace(epoch[0], " ") if epoch else text
        form = re.search(r"(?i)(?<![a-z:])(?:(h+:m+)|m+:s+)(?![a-z:])", text)
        text = re.sub(r"(?i)(?<![a-z])(h+|m+|s+)(:(m+|s+))+(?![a-z])| of \w+", " ", text)
        words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold())
        units = [COUNTS.get(word) or canonical(word) for word in words]
        unit = next((x for x in units if x in SECONDS or x in COUNTS), None)
        skipped = ("in", "no", "nr", "number", "index", "hh", "mm", "ss", "utc", "unix", "local")
        key = "".join(
            w for w, x in zip(words, units, strict=True) if x != unit and w not in skipped
        )
        size = float(epoch[1].replace(",", ".")) if epoch else None
        return cls(key, unit, size, (60 if form[1] else 1) if form else None)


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
    is_alone = sum(map(bool, row)) - len(roles["id"]) - bool(roles["duration"]) == 1
    return bool(roles["label"] and (roles["start"] or is_alone))


@dataclass
class EventSheet:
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
        #: The seconds in an epoch, if a header states them.
        self.epoch = next((header.epoch for header in self.headers if header.epoch), None)

    def error(self, row: int, problem: str) -> FileError:
        """An error that names the file and a row."""
        return FileError(f"{self.source}, {self.noun} {self.lines[row]}: {problem}")

    def filled(self, role: str) -> list[int]:
        """The columns of a role that hold anything, the likeliest first."""
        rows = self.rows
        return [at for at in self.roles[role] if not all(numbers.is_missing(x[at]) for x in rows)]

    def column(self, role: str) -> int | None:
        """The first of those."""
        return next(iter(self.filled(role)), None)

    def spare(self) -> list[int]:
        """The columns that have no role."""
        taken = {at for own in self.roles.values() for at in own}
        return [at for at in range(len(self.titles)) if at not in taken]

    def cells(self, column: int) -> list[str]:
        """A column's text."""
        return [row[column] for row in self.rows]

    def only(self, rows: Sequence[int]) -> "EventSheet":
        """These rows alone."""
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
        """A column as numbers, with NaN where one is missing."""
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
        """Whether a column holds the like of 09:05:00, and not numbers."""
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
            if field := next(filter(None, (self.headers[at].field for at in columns)), None):
                times, basis = times * field, "timer" if field == 60 else "seconds"
        elif str(clock.wall).startswith("1970-01-0"):  # So MNE saves times that have no date.
            times, basis = times + clock.wall.seconds, "seconds"
        return times.reshape(len(columns), -1), basis, None if basis == "seconds" else clock.wall

    def unit(self, column: int, fallback: str | None = None) -> str | None:
        """The unit that a header states."""
        return self.headers[column].unit or fallback


def are_units(titles: list[str], row: list[str]) -> bool:
    """Whether the row under the header states its units."""
    starts = _roles([_Header.of(title) for title in titles])["start"]
    unit = _Header.of(row[starts[0]]) if starts else None
    return unit is not None and not unit.key and (unit.unit is not None or row[starts[0]] == "-")
