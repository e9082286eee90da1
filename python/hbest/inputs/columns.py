"""The one place that decides what each column of a table is, be it in a file or a DataFrame."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hbest.base.checks import Array, listing
from hbest.base.errors import InputError
from hbest.inputs.clock import Clock
from hbest.inputs.recording import Faults, Recording
from hbest.inputs.units import channel_name, header_key
from hbest.inputs.vectors import MIN_LENGTH, rises, without_padding

Kind: TypeAlias = Literal["number", "time", "text", "empty"]


def _keys(words: str) -> frozenset[str]:
    return frozenset(words.split())


# Headers, compared without case, units or punctuation.
ID_HEADERS = _keys(
    "series id subject subjectid subj subjid sub sid pid name participant participantid patient "
    "patientid person personid animal record recording channel seriesid uniqueid variable"
)
CLOCK_HEADERS = _keys(
    "time t timestamp phonetimestamp seconds sec minutes elapsed elapsedtime datetime times rritime"
)
COUNTER_HEADERS = _keys("index sample beat unnamed0")
BEAT_HEADERS = _keys("rr rri rrinterval rrintervall rrintervals ibi nn nni")
PEAK_HEADERS = _keys("ecgrpeaks ppgpeaks rpeaks rpeak peaks")
VALUE_HEADERS = BEAT_HEADERS | _keys("value values interval")


class Table(Protocol):
    """Columns by position. They are converted only when asked for, so unused ones cannot fail."""

    @property
    def headers(self) -> Sequence[Any]:
        """Each column's header, or ``""``."""

    @property
    def kinds(self) -> Sequence[Kind]:
        """What each column looks like."""

    @property
    def units(self) -> Sequence[str | None]:
        """The unit that each column states."""

    def numbers(self, column: int) -> tuple[Array, Faults | None]:
        """A column's values, with NaN where one is missing or could not be read."""

    def clock(self, column: int) -> Clock:
        """A column as times."""

    def labels(self, column: int, names: bool) -> tuple[NDArray[np.intp], list[Any]]:
        """Each row's position among a column's distinct values, which may be used as ``names``."""

    def name(self, column: int) -> Any:
        """The name of the series in one of several value columns."""


def find_column(headers: Sequence[object], wanted: frozenset[str], role: str) -> int | None:
    """The one column whose header is among ``wanted``."""
    found = [at for at, header in enumerate(headers) if header_key(header) in wanted]
    if len(found) > 1:
        names = listing([headers[at] for at in found])
        raise InputError(f"columns {names} could each be the {role}; rename or drop all but one")
    return found[0] if found else None


def choose(names: Sequence[str], wanted: str | int) -> int:
    """The position of the column, array or channel with this name, or this number from 1."""
    text = str(wanted).strip()
    for key in (str, str.casefold, header_key, lambda name: header_key(channel_name(name))):
        found = [at for at, name in enumerate(names) if name and key(name) == key(text)]
        if len(found) == 1 and not isinstance(wanted, int):
            return found[0]
    if text.isascii() and text.isdigit() and 1 <= int(text) <= len(names):
        return int(text) - 1
    shown = f"{listing([n for n in names if n], 12)}, or " if any(names) else ""
    raise InputError(
        f"there is no one column {wanted!r}; give {shown}a number from 1 to {len(names)}"
    )


def _counts_rows(values: Array) -> bool:
    """Whether values go up by one, perhaps starting again for each series."""
    return (
        len(values) >= MIN_LENGTH
        and _mostly(np.diff(values[:1000]) == 1)
        and _mostly(np.diff(values) == 1)
    )


def _mostly(mask: NDArray[np.bool_]) -> bool:
    return bool(mask.mean() > 0.9)


def _in_blocks(codes: np.ndarray) -> bool:
    """Whether each of several values fills one long, unbroken run, as people's IDs would."""
    if len(codes) < 2 * MIN_LENGTH or (codes[1:MIN_LENGTH] != codes[0]).any():
        return False
    starts = np.flatnonzero(np.r_[True, codes[1:] != codes[:-1]])
    sizes = np.diff(starts, append=len(codes))
    return bool(sizes.min() >= MIN_LENGTH and 1 < len(starts) == len(np.unique(codes[starts])))


@dataclass
class Roles:
    """Gives each column of ``table`` its role. What is passed over or guessed goes in ``notes``.

    Attributes
    ----------
    asked
        The value column, if the user named one.
    beats
        Whether a column headed like heartbeats is the only one of values.
    strict
        Whether every column must have a role, as in a DataFrame that its user put together.
    """

    table: Table
    notes: list[str]
    asked: int | None = None
    beats: bool = True
    strict: bool = False

    def _of_kind(self, kind: Kind) -> list[int]:
        return [at for at, own in enumerate(self.table.kinds) if own == kind]

    def _headed(self, wanted: frozenset[str], role: str) -> int | None:
        pairs = zip(self.table.headers, self.table.kinds, strict=True)
        return find_column([h if kind != "empty" else "" for h, kind in pairs], wanted, role)

    def _describe(self, columns: list[int]) -> str:
        return listing(
            [self.table.headers[at] if self.table.headers[at] != "" else at + 1 for at in columns]
        )

    def _key(self, clock: int | None) -> int | None:
        """The column of series names."""
        if (key := self._headed(ID_HEADERS, "series name")) is not None:
            return key
        texts = [at for at in self._of_kind("text") if at != clock]
        if self.strict and len(texts) == 1 and len(self.table.kinds) - (clock is not None) == 2:
            return texts[0]
        for column in texts:
            if _in_blocks(self.table.labels(column, names=False)[0]):
                raise self._names_or_not(column)
        return None

    def _names_or_not(self, column: int) -> InputError:
        return InputError(
            f"column {self._describe([column])} could name the series or only describe them; head "
            "it 'series' to split by it, or remove it"
        )

    def _timing(self, free: list[int], clock: int | None) -> tuple[int | None, list[int]]:
        """The clock, and the columns that only count rows or repeat it."""
        named = self._headed(COUNTER_HEADERS, "row number")
        spare = [] if named is None or named == self.asked else [named]
        rest = [at for at in free if at not in (*spare, clock)]
        counters = [
            at for at in rest if at != self.asked and _counts_rows(self.table.numbers(at)[0])
        ]
        if len(counters) == len(rest):
            counters = []
        rising = [at for at in rest if at not in counters and rises(self.table.numbers(at)[0])]
        # Where every column rises, they are all beat times.
        rising = [
            at for at in rising if at != self.asked and len(rising) + len(counters) < len(rest)
        ]
        rising = [at for at in rising if header_key(self.table.headers[at]) not in PEAK_HEADERS]
        if clock is None and rising:
            clock = rising.pop(0)
            self.notes.append(f"column {self._describe([clock])} only rises, so it is time")
        unnamed = self.table.headers[0] == "" and any(h != "" for h in self.table.headers)
        if guessed := [at for at in counters + rising if at or not unnamed]:
            self.notes.append(
                f"column {self._describe(guessed)} only counts up, so it is no series"
            )
        return clock, spare + counters + rising

    def _values(self, free: list[int], is_long: bool) -> list[int]:
        if self.asked is not None:
            return [self.asked]
        for wanted in [VALUE_HEADERS] * is_long + [BEAT_HEADERS, PEAK_HEADERS] * self.beats:
            if (known := self._headed(wanted, "value")) is not None:
                return [known]
        return free

    def recordings(self) -> list[Recording]:
        """One for each value column of a wide table, or each name of a long one."""
        table = self.table
        clock = self._headed(CLOCK_HEADERS, "time")
        clock = next(iter(self._of_kind("time")), None) if clock is None else clock
        key = self._key(clock)
        numeric = [at for at in self._of_kind("number") if at != key]
        clock, spare = self._timing(numeric, clock)
        candidates = range(len(table.kinds)) if self.strict else numeric
        free = [at for at in candidates if at not in (key, clock, *spare)]
        chosen = self._values(free, key is not None) or [at for at in [clock] if at is not None]
        if not chosen or (key is not None and len(chosen) > 1):
            remedy = "head one 'value'" if self.strict else "name one (--column)"
            raise InputError(
                f"the values could be in any of columns {self._describe(numeric)}; {remedy}"
            )
        blocks = [
            at for at in free if at in numeric and key is None and _in_blocks(table.numbers(at)[0])
        ]
        if len(free) > 1 and (fitted := [at for at in blocks if at in chosen and at != self.asked]):
            raise self._names_or_not(fitted[0])
        if blocks := [at for at in blocks if at not in chosen]:
            self.notes.append(
                f"column {self._describe(blocks)} changes in blocks, but the rows were read as one "
                "series; if it names people, head it 'series'"
            )
        used = (*chosen, key, clock, *spare, *blocks)
        unused = [at for at, kind in enumerate(table.kinds) if kind != "empty" and at not in used]
        if unused and self.asked is None:
            self.notes.append(f"column {self._describe(unused)} was not read")
        times = None if clock is None or clock in chosen else table.clock(clock)
        if clock is None and (counter := self._headed(COUNTER_HEADERS, "row number")) in spare:
            times = Clock(table.numbers(counter or 0)[0], None, binding=False)
        return [
            one
            for at in chosen
            for one in self._split(at, key, times, at == clock, len(chosen) > 1)
        ]

    def _split(
        self, column: int, key: int | None, clock: Clock | None, is_clock: bool, several: bool
    ) -> list[Recording]:
        table, header = self.table, self.table.headers[column]
        unit, faults = table.units[column], None
        if is_clock and table.kinds[column] == "time":  # A lone column of times holds beats.
            values, unit = table.clock(column).times, "s"
        else:
            values, faults = table.numbers(column)
        parts: list[tuple[Any, Any]] = [(table.name(column) if several else None, slice(None))]
        if key is not None:
            codes, names = table.labels(key, names=True)
            order = np.argsort(codes, kind="stable")
            parts = list(
                zip(names, np.split(order, np.cumsum(np.bincount(codes))[:-1]), strict=True)
            )
        kind: Any = "peaks" if header_key(header) in PEAK_HEADERS else "signal"
        kind = "beats" if header_key(header) in BEAT_HEADERS else kind
        found = []
        for name, rows in parts:
            own_faults = faults and faults.within(np.arange(len(values))[rows])
            own = values[rows] if own_faults else without_padding(values[rows])
            stamps = None if clock is None else clock[rows][: len(own)]
            found.append(
                Recording(
                    name, own, stamps, None, unit, str(header) or None, kind=kind, faults=own_faults
                )
            )
        return found
