"""Recordings from a table: one value a line, wide, or long."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from hbest.base.checks import Array, listing
from hbest.base.errors import FileError, InputError
from hbest.inputs.beats import are_times
from hbest.inputs.tables import (
    CLOCK_HEADERS,
    COUNTER_HEADERS,
    ID_HEADERS,
    VALUE_HEADERS,
    find_column,
    header_key,
    header_unit,
)
from hbest.inputs.vectors import MIN_LENGTH, without_padding
from hbest.readers.cells import Cells, Rows, read_cells
from hbest.readers.layout import Layout, find_layout
from hbest.readers.numbers import is_missing, is_number, numbers, seconds
from hbest.readers.recording import ReadOptions, Recording
from hbest.readers.spelling import check_spelling

_BEAT_HEADERS = VALUE_HEADERS - {"value", "values", "interval"}


def choose(path: Path, names: Sequence[str], wanted: str | int) -> int:
    """The position of the column, array or channel with this name or number."""
    text = str(wanted).strip()
    for key in (str, str.casefold, header_key):
        found = [at for at, name in enumerate(names) if name and key(name) == key(text)]
        if len(found) == 1 and not isinstance(wanted, int):
            return found[0]
    if text.isascii() and text.isdigit() and 1 <= int(text) <= len(names):
        return int(text) - 1
    shown = f"{listing([n for n in names if n], 12)}, or " if any(names) else ""
    raise FileError(
        f"{path} has no one column {wanted!r}; give {shown}a number from 1 to {len(names)}"
    )


def read_table(path: Path, options: ReadOptions, notes: list[str]) -> list[Recording]:
    """The recordings in a text file or workbook. What is passed over is added to ``notes``."""
    cells = read_cells(path, options, notes, _holds_series)
    if (top := _empatica_header(cells)) is not None:
        rows = list(range(top + 1, len(cells.rows)))
        times, values = (numbers(cells, rows, column, options.decimal) for column in (0, 1))
        return [Recording(None, values, times, in_seconds=True, unit="s", are_beats=True)]
    layout = find_layout(cells, options.header)
    if not layout.rows:
        raise cells.error(0, "there is a header but no data; export the file again")
    try:
        return _Table(cells, layout, options, notes).recordings()
    except InputError as error:
        raise (error if isinstance(error, FileError) else FileError(f"{path}: {error}")) from None


def _holds_series(rows: Rows) -> bool:
    return sum(any(map(is_number, row)) for row in rows[:200]) >= MIN_LENGTH


def _empatica_header(cells: Cells) -> int | None:
    """The row that holds the start time and the word IBI."""
    tops = enumerate(cells.rows[:-1][:20])
    return next(
        (at for at, row in tops if is_number(row[0]) and [x.upper() for x in row[1:2]] == ["IBI"]),
        None,
    )


class _Table:
    """Gives each column its role."""

    def __init__(
        self, cells: Cells, layout: Layout, options: ReadOptions, notes: list[str]
    ) -> None:
        self.cells, self.layout, self.options, self.notes = cells, layout, options, notes
        width = len(cells.rows[0])
        self.headers = [""] * width if layout.header is None else list(cells.rows[layout.header])
        self.headers[0] = self.headers[0].removeprefix("# ")
        self.units = [header_unit(header) for header in self.headers]
        if layout.units is not None:
            stated = [header_unit(f"x {cell}") for cell in cells.rows[layout.units]]
            self.units = [own or below for own, below in zip(self.units, stated, strict=True)]
        top = layout.rows[0] if layout.header is None else layout.header
        if top:
            notes.append(
                f"{cells.path}: the text above line {cells.lines[top]} was taken as a title"
            )

    def _find(self, wanted: frozenset[str], role: str) -> int | None:
        present = [
            header if at in self.layout.kinds else "" for at, header in enumerate(self.headers)
        ]
        return find_column(present, wanted, role)

    def _numbers(self, column: int) -> Array:
        return numbers(self.cells, self.layout.rows, column, self.options.decimal)

    def _describe(self, columns: list[int]) -> str:
        return listing([self.headers[column] or column + 1 for column in columns])

    def recordings(self) -> list[Recording]:
        """One for each value column of a wide table, or each name of a long one."""
        kinds, wanted = self.layout.kinds, self.options.column
        asked = None if wanted is None else choose(self.cells.path, self.headers, wanted)
        key, clock = self._key(), self._clock()
        counter = self._counter()
        free = [
            c for c, kind in kinds.items() if kind == "number" and c not in (key, clock, counter)
        ]
        known = (
            self._find(_BEAT_HEADERS if key is None else VALUE_HEADERS, "value")
            if asked is None
            else None
        )
        chosen = [asked] if asked is not None else free if known is None else [known]
        if not chosen and clock is not None:
            chosen = [clock]  # A lone time column holds beat times.
        if not chosen or (key is not None and len(chosen) > 1):
            raise InputError(
                f"the values could be in any of columns {self._describe(list(kinds))}; "
                "name one (--column)"
            )
        named = [c for c, header in enumerate(self.headers) if header or c in kinds]
        if asked is None and (
            unused := [c for c in named if c not in (*chosen, key, clock, counter)]
        ):
            self.notes.append(f"{self.cells.path}: column {self._describe(unused)} was not read")
        times, in_seconds = (
            (None, False) if clock is None or clock in chosen else self._times(clock)
        )
        recordings = []
        for column in chosen:
            values = self._times(column)[0] if column == clock else self._numbers(column)
            unit = "s" if column == clock and self._is_in_seconds(column) else self.units[column]
            parts = (
                {self._name(column, len(chosen)): np.arange(len(values))}
                if key is None
                else self._members(key)
            )
            for name, rows in parts.items():
                own = without_padding(values[rows])
                stamps = None if times is None else times[rows][: len(own)]
                beats = header_key(self.headers[column]) in _BEAT_HEADERS
                recordings.append(
                    Recording(name, own, stamps, in_seconds, unit=unit, are_beats=beats)
                )
        return recordings

    def _name(self, column: int, count: int) -> str | None:
        if count == 1:
            return None
        if self.layout.header is None:
            return f"{self.cells.path.stem}:{column + 1}"
        if not self.headers[column] or Counter(self.headers)[self.headers[column]] > 1:
            raise self.cells.error(
                self.layout.header,
                f"column {column + 1} has no name of its own; give it one, or check the separators",
            )
        self.cells.name(self.layout.header, column)
        return self.headers[column]

    def _key(self) -> int | None:
        """The column of series names: by its header, or by coming in long unbroken runs."""
        if (key := self._find(ID_HEADERS, "series name")) is not None:
            return key
        kinds = self.layout.kinds
        for column in (c for c, kind in kinds.items() if kind == "text"):
            names = [self.cells.rows[row][column] for row in self.layout.rows]
            counts = Counter(names)
            runs = 1 + sum(a != b for a, b in pairwise(names))
            if 1 < runs == len(counts) and min(counts.values()) >= MIN_LENGTH and all(counts):
                raise InputError(
                    f"column {self._describe([column])} could name the series or only describe "
                    "them; head it 'series' to split by it, or remove it"
                )
        return None

    def _members(self, key: int) -> dict[str | None, np.ndarray]:
        members: dict[str, list[int]] = {}
        for at, row in enumerate(self.layout.rows):
            if not (name := self.cells.name(row, key)):
                raise self.cells.error(row, "the series' name is missing; fill it in on every row")
            members.setdefault(name, []).append(at)
        first_rows = {name: self.layout.rows[rows[0]] for name, rows in members.items()}
        check_spelling(self.cells, first_rows)
        if stray := [name for name, rows in members.items() if len(rows) == 1]:
            raise self.cells.error(
                first_rows[stray[0]],
                f"{stray[0]!r} has only this row; remove it if it is a total, or correct the name. "
                "A table with one row for each series must be transposed",
            )
        return {name: np.array(rows) for name, rows in members.items()}

    def _clock(self) -> int | None:
        """The time column: by its header, its form, or in a table without headers by rising."""
        if (clock := self._find(CLOCK_HEADERS, "time")) is not None:
            return clock
        kinds = self.layout.kinds
        if timed := [column for column, kind in kinds.items() if kind == "time"]:
            return timed[0]
        numeric = [column for column, kind in kinds.items() if kind == "number"]
        rising = (
            c
            for c in numeric
            if len(numeric) > 1 and c != self._counter() and are_times(self._numbers(c))
        )
        if (clock := next(rising, None)) is not None:
            self.notes.append(
                f"{self.cells.path}: column {self._describe([clock])} only rises, so it is time"
            )
        return clock

    def _counter(self) -> int | None:
        """A column that only numbers the rows."""
        if (counter := self._find(COUNTER_HEADERS, "row number")) is not None:
            return counter
        first = [self.cells.rows[row][0] for row in self.layout.rows[:MIN_LENGTH]]
        counts = any(first == [str(k + start) for k in range(MIN_LENGTH)] for start in (0, 1))
        return (
            0 if counts and self.layout.header is not None and is_missing(self.headers[0]) else None
        )

    def _is_in_seconds(self, column: int) -> bool:
        stated = self.units[column] is not None or header_key(self.headers[column]) in (
            "seconds",
            "sec",
        )
        return stated or self.layout.kinds[column] == "time"

    def _times(self, column: int) -> tuple[Array, bool]:
        if self.layout.kinds[column] != "number":
            return seconds(self.cells, self.layout.rows, column), True
        times = self._numbers(column) / (1000 if self.units[column] == "ms" else 1)
        if np.isnan(times).any():
            row = self.layout.rows[np.isnan(times).argmax()]
            raise self.cells.error(row, "the time is missing; fill it in, or remove the row")
        return times, self._is_in_seconds(column)
