"""Labelled events, as a file or a table states them."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hbest.base.checks import Array, is_missing, label
from hbest.base.errors import InputError

#: The most events in a table or a recording.
MAX_EVENTS = 1_000_000
#: An event of up to this many seconds marks an instant: some formats give each marker one sample.
INSTANT = 0.02
DAY = 86400
#: Stands for a row that has a time but no label. It is no condition, but it ends a marker.
UNLABELLED = "(no label)"
_BAD = re.compile(r"(?i)(comment/)?(bad|edge)")
_JOIN = re.compile(
    r"(?i)(bad |edge |\w+/)?boundary|new segment(/.*)?|dc correction(/.*)?|discontinuity"
)

#: What the times are. ``"own"`` are seconds on the recording's clock, and ``"first row"`` should
#: be. ``"seconds"`` count from a zero that is still to be found, and ``"bare"`` probably do.
#: ``"clock"`` count from :attr:`Events.wall`. ``"timer"`` may do that or be elapsed, and so may
#: ``"hours or minutes"``, which are like 09:05. The rest are counts.
Basis: TypeAlias = Literal[
    "own",
    "first row",
    "seconds",
    "bare",
    "clock",
    "timer",
    "hours or minutes",
    "samples",
    "epochs",
    "rows",
]


class Moment(NamedTuple):
    """What a wall clock read.

    Attributes
    ----------
    seconds
        Since 1970 on that clock. Unless it is ``dated``, only the time of day is known.
    zone
        The seconds by which it is ahead of UTC, if that is known.
    """

    seconds: float
    dated: bool = True
    zone: float | None = None

    @classmethod
    def of(cls, moment: datetime) -> "Moment":
        """From a datetime, with or without a zone."""
        zone = moment.utcoffset()
        seconds = moment.replace(tzinfo=UTC).timestamp()
        return cls(seconds, True, None if zone is None else zone.total_seconds())

    @classmethod
    def unix(cls, seconds: float) -> "Moment | None":
        """From a number, if it is Unix time between 2001 and 2096."""
        return cls(seconds, True, 0.0) if 1e9 <= seconds < 4e9 else None

    def after(self, seconds: float) -> "Moment":
        """So many seconds later."""
        return self._replace(seconds=self.seconds + float(seconds))

    def __str__(self) -> str:
        epoch = datetime(1970, 1, 1)
        is_dated = self.dated and 0 <= self.seconds < 1e11
        moment = epoch + timedelta(seconds=round(self.seconds if is_dated else self.seconds % DAY))
        text = f"{moment:%Y-%m-%d %H:%M:%S}" if is_dated else f"{moment:%H:%M:%S}"
        if not self.zone:
            return text + " UTC" * (self.zone is not None)
        hours, minutes = divmod(round(abs(self.zone) / 60), 60)
        return f"{text}{'+' if self.zone > 0 else '-'}{hours:02}:{minutes:02}"


@dataclass(frozen=True, eq=False)
class Events:
    """Rows of start, stop and label. A marker stops where it starts.

    Attributes
    ----------
    source, rows, noun
        Where each was found, as in ``a.tsv``, 12 and ``"line"``.
    codes, labels
        Each one's position among the distinct labels, and those.
    channels
        The channels that each concerns, where any names some.
    column
        The recording's column of markers that they came from, if one.
    """

    source: str
    starts: Array
    stops: Array
    codes: NDArray[np.intp]
    labels: list[str]
    rows: NDArray[np.intp]
    noun: str = "annotation"
    basis: Basis = "own"
    wall: Moment | None = None
    channels: NDArray[np.object_] | None = None
    column: str = ""

    @classmethod
    def of(
        cls, source: str, starts: Any, stops: Any, texts: Iterable[Any], **more: Any
    ) -> "Events":
        """From each one's label. They are numbered from 1, unless ``rows`` says otherwise."""
        check_count(source, len(starts))
        places: dict[Any, int] = {}
        codes = np.array([places.setdefault(text, len(places)) for text in texts], dtype=np.intp)
        names: dict[str, int] = {}
        same = [names.setdefault(as_label(text), len(names)) for text in places]
        starts, stops = np.asarray(starts, dtype=float), np.asarray(stops, dtype=float)
        more.setdefault("rows", np.arange(1, len(starts) + 1))
        codes = np.array(same, dtype=np.intp)[codes]
        return cls(source, starts, np.fmax(starts, stops), codes, list(names), **more)

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, rows: NDArray[Any]) -> "Events":
        present, codes = np.unique(self.codes[rows], return_inverse=True)
        return replace(
            self,
            starts=self.starts[rows],
            stops=self.stops[rows],
            codes=codes,
            labels=[self.labels[code] for code in present],
            rows=self.rows[rows],
            channels=None if self.channels is None else self.channels[rows],
        )

    def before(self, stop: float) -> "Events | None":
        """Those that start before ``stop``, cut off there."""
        if self.stops.max() <= stop:
            return self
        return replace(self, stops=self.stops.clip(None, stop))[self.starts < stop] or None

    def place(self, at: int) -> str:
        """Where one was found, for a message."""
        return f"{self.source}, {self.noun} {self.rows[at]}"

    def label(self, at: int) -> str:
        """One's label."""
        return self.labels[int(self.codes[at])]

    def having(self, marks: Sequence[bool]) -> NDArray[np.bool_]:
        """Which have a label that is marked."""
        return np.array(marks, dtype=bool)[self.codes]

    @property
    def instants(self) -> NDArray[np.bool_]:
        """Which have no length."""
        return self.stops - self.starts <= INSTANT

    @property
    def joins(self) -> NDArray[np.bool_]:
        """Which mark a join. EEGLAB gives one the length of what was cut out, which is gone."""
        return self.having([bool(_JOIN.fullmatch(text)) for text in self.labels])

    @property
    def faults(self) -> NDArray[np.bool_]:
        """Which mark a join or time that is no signal, by MNE's rule."""
        return self.joins | self.having([bool(_BAD.match(text)) for text in self.labels])


def as_label(value: Any) -> str:
    """One spelling for a label: ``2.0`` is ``2``, and runs of spaces are one."""
    text = " ".join(str(label(value)).split())
    return re.sub(r"^(-?\d+)\.0+$", r"\1", text)


def is_plain_fault(text: str) -> bool:
    """Whether text marks a join or bad time, and cannot be a word such as "bad" or "edge"."""
    return bool(_JOIN.fullmatch(text) or re.match(r"(Comment/)?(BAD|[Bb]ad_|Bad Interval)", text))


def is_unlabelled(value: Any) -> bool:
    """Whether a cell holds no label. "None" and "unknown" are fair names for a condition."""
    return is_missing(value) or str(value).lower() in ("n/a", "na", "nan", "#n/a", "?", "-", ".")


def some_channels(names: Sequence[Sequence[str]]) -> NDArray[np.object_] | None:
    """:attr:`Events.channels`, from the names for each event."""
    return np.fromiter(map(tuple, names), object, len(names)) if any(map(len, names)) else None


def check_count(source: object, count: int) -> None:
    """Refuse more events than the limit."""
    if count > MAX_EVENTS:
        raise InputError(
            f"{source} has over {MAX_EVENTS:,} events; keep those of the labels to compare, or "
            "split it"
        )


def from_markers(source: str, codes: NDArray[np.intp], labels: Sequence[str]) -> Events | None:
    """The runs in a column or channel of markers. A code of -1 is none."""
    firsts = np.flatnonzero(np.diff(codes, prepend=-2))
    stops, marked = np.append(firsts[1:], len(codes)), codes[firsts] >= 0
    if not 0 < marked.sum() <= MAX_EVENTS:
        return None
    firsts, texts = firsts[marked], (labels[code] for code in codes[firsts][marked])
    return Events.of(
        source, firsts, stops[marked], texts, rows=firsts + 1, noun="row", basis="rows"
    )


def from_triggers(source: str, values: Array) -> Events | None:
    """The same from numbers, unless they hold nothing but zeros."""
    if not np.nan_to_num(values).any():
        return None
    found, codes = np.unique(values, return_inverse=True)
    return from_markers(source, np.where(np.isnan(values), -1, codes), found.tolist())


def from_channel(source: object, name: str, values: Array, fs: float) -> Events | None:
    """The runs of a trigger channel, in seconds."""
    marks = from_triggers(f"{source}, channel {name!r}", values)
    return marks and replace(on_rows(marks, marks.starts / fs, marks.stops / fs), column=name)


def on_rows(marks: Events, starts: Array, stops: Array) -> Events:
    """Runs of rows, given the seconds at which each starts and stops.

    Where the runs are pulses, each is an instant and 0 is the rest between them. Otherwise 0 is a
    state like any other.
    """
    lengths, real = marks.stops - marks.starts, marks.having([x != "0" for x in marks.labels])
    placed = replace(marks, starts=starts, stops=np.fmax(starts, stops), basis="own")
    if not real.any() or lengths[real].sum() >= marks.stops[-1] / 2:
        return placed
    are_pulses = np.median(lengths[real]) <= 2 or np.median((stops - starts)[real]) <= 0.25
    return replace(placed, stops=starts)[real] if are_pulses else placed
