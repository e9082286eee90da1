"""Recordings from a table in a text file or a workbook.

The first rows show the separator, the header and what each column holds. pandas reads the rest,
and :mod:`hbest.inputs.columns` gives the columns their roles.
"""

import re
from collections import Counter
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hbest.base import core
from hbest.base.checks import Array
from hbest.base.errors import FileError
from hbest.inputs.beat_timing import MAX_BEATS
from hbest.inputs.clock import Clock
from hbest.inputs.columns import ID_HEADERS, Kind, Roles, choose
from hbest.inputs.recording import Faults, Recording
from hbest.inputs.units import canonical, header_key, header_unit
from hbest.inputs.vectors import MIN_LENGTH, check_count
from hbest.readers import bundles, devices, labchart, logs, openbci
from hbest.readers import numbers as spelled
from hbest.readers.body import Body
from hbest.readers.cells import Cells, Rows, undecoded
from hbest.readers.layout import Layout, find_layout, is_comment, kind_of
from hbest.readers.options import BeatOptions, ReadOptions
from hbest.readers.spelling import check_spelling
from hbest.readers.stamps import as_clock
from hbest.readers.text import read_text, split
from hbest.readers.workbook import is_workbook, read_worksheet

# The head of a file is its first few hundred lines, or fewer if they are very long.
_HEAD = re.compile(rb"(?:[^\n]*\n){1,400}")
_HEAD_BYTES, _LEAST_LINES = 2**16, 70
# Below this size, a bare column of numbers is not worth starting pandas for.
_SMALL_BYTES = 2**18


def read_table(path: Path, options: ReadOptions, notes: list[str]) -> list[Recording]:
    """The recordings in a text file or workbook. What is passed over is added to ``notes``."""
    own_notes: list[str] = []
    if is_workbook(path):
        table = _from_worksheet(
            read_worksheet(path, options.sheet, notes, _holds_series), options, own_notes
        )
    else:
        text = _as_column(read_text(path, options.encoding))
        if found := _bare_column(text, options) or devices.from_garmin_csv(path, text):
            return found
        if found := openbci.read(path, text, own_notes) or labchart.read(path, text):
            notes += [f"{path}: {note}" for note in own_notes]
            return logs.chosen(found, options)
        table = _from_text(path, text, options, own_notes)
    asked = None if options.column is None else choose(table.headers, options.column)
    roles = Roles(table, own_notes, asked, marker=options.markers)
    found = devices.from_table(table, asked) or roles.recordings()
    found = devices.with_blockers(
        devices.with_start(found, table.layout, table.head), table, own_notes
    )
    notes += [f"{path}: {note}" for note in own_notes]
    return found


def _holds_series(rows: Rows) -> bool:
    return sum(any(map(spelled.is_number, row)) for row in rows[:200]) >= MIN_LENGTH


def _as_column(text: bytes) -> bytes:
    """A file that is one long line of numbers, with a value on each line."""
    if text.find(b"\n", 0, len(text) - 4) >= 0 or re.search(rb"[^-+\d.,;eE\s]", text[:4000]):
        return text
    separator = next(
        (mark for mark in (b";", b"\t", b", ", b" ", b",") if mark in text.strip()), b"\n"
    )
    values = text.strip(b" ,;\t\n").split(None if separator == b" " else separator)
    return (
        b"\n".join(value.strip() or b"NaN" for value in values)
        if len(values) >= MIN_LENGTH
        else text
    )


def _bare_column(text: bytes, options: ReadOptions) -> list[Recording] | None:
    """The commonest file of all: plain numbers, one a line, with nothing to decide."""
    if len(text) > _SMALL_BYTES or options.column or options.header or options.decimal == ",":
        return None
    if text.translate(None, b"0123456789.-\n") or b"\n\n" in text or re.match(rb"0\d*\n", text):
        return None
    if (values := core.numbers(text)) is None:
        return None
    # A start time and a rate may head the samples.
    is_plain = (
        len(values)
        and values[0] < 1e9
        and text.count(b".") in (0, len(values))
        and np.isfinite(values).all()
    )
    return [Recording(None, values)] if is_plain else None


def _from_worksheet(cells: Cells, options: ReadOptions, notes: list[str]) -> "_Table":
    import pandas as pd

    head = Cells(cells.path, cells.lines[:400], cells.rows[:400])
    layout = _layout(head, options)
    rows = [at for at in range(layout.rows[0], len(cells.rows)) if not is_comment(cells.rows[at])]
    frame = pd.DataFrame([cells.rows[at] for at in rows], dtype=str)
    skipped = cells.lines[-1] - cells.lines[rows[0]] + 1 - (len(cells.rows) - rows[0])
    table = _Table(head, layout, options, notes)
    return table.with_rows(frame, lambda row: cells.lines[rows[row]], skipped)


def _layout(head: Cells, options: ReadOptions) -> Layout:
    layout = devices.empatica_layout(head) or find_layout(head, options.header)
    if not layout.rows:
        raise head.error(0, "there is a header but no data; export the file again")
    return layout


def _from_text(path: Path, text: bytes, options: ReadOptions, notes: list[str]) -> "_Table":
    lines = text[: found.end()].split(b"\n")[:-1] if (found := _HEAD.match(text)) else []
    if len(lines) < 400:
        lines = text.split(b"\n")
    sizes = np.cumsum([len(line) + 1 for line in lines])
    count = max(int(np.searchsorted(sizes, _HEAD_BYTES)), _LEAST_LINES)
    if len(longest := max(lines[:count], key=len)) > core.MAX_SERIES:
        counts = (longest.count(mark) for mark in (b"\t", b";", b"|", b","))
        check_count(next(filter(None, counts), 0) or len(longest.split()))
    head, separator = split(path, b"\n".join(lines[:count]).decode(), options)
    layout = _layout(head, options)
    table, first = _Table(head, layout, options, notes), head.lines[layout.rows[0]]
    _check_shape(path, text, table, first)
    body = Body(
        path, text, int(sizes[first - 2]) if first > 1 else 0, first, separator, len(table.headers)
    )
    marks = None if table.is_bundled else table.quick_marks()
    frame = None if marks is None else body.as_numbers(marks)
    if frame is None or not table.is_settled(frame):
        frame = body.as_text(spare=bundles.MOST * (table.beats == table.named - 1))
    trailing = len(text[-1000:]) - len(text[-1000:].rstrip(b"\n"))
    skipped = (body.lines - max(trailing - 1, 0) - len(frame)) * (b"#" not in text)
    return table.with_rows(frame, body.line, skipped)


def _check_shape(path: Path, text: bytes, table: "_Table", first: int) -> None:
    """Refuse what is past a limit before it is parsed. The data start on line ``first``."""
    is_beats = isinstance(table.options, BeatOptions)
    most, noun = (MAX_BEATS, "beats") if is_beats else (2 * core.MAX_ORDINATES, "points")
    if len(text) < 2 * most or any(header_key(x) in ID_HEADERS for x in table.headers):
        return
    if text.count(b"\n") - text.count(b"\n\n") - first > most:
        raise FileError(f"{path} has over {most:,} {noun}; split it")


class _Table:
    """A file as a :class:`hbest.inputs.columns.Table`."""

    def __init__(self, head: Cells, layout: Layout, options: ReadOptions, notes: list[str]) -> None:
        self.head, self.layout, self.options, self.notes = head, layout, options, notes
        width = len(head.rows[0])
        self.headers = [""] * width if layout.header is None else list(head.rows[layout.header])
        self.headers[0] = self.headers[0].removeprefix("# ")
        self.named = max((at + 1 for at, name in enumerate(self.headers) if name), default=0)
        rows = [head.rows[row] for row in layout.rows]
        self.beats, self.is_bundled = bundles.find(self.headers, rows)
        if layout.header is not None and 0 < self.named < width and not self.is_bundled:
            head.align(layout.header, layout.rows)
        self.units = [header_unit(header) for header in self.headers]
        if layout.units is not None:
            stated = [canonical(cell.strip("-–")) for cell in head.rows[layout.units]]
            self.units = [own or below for own, below in zip(self.units, stated, strict=True)]
        self.kinds: list[Kind] = [layout.kinds.get(at, "empty") for at in range(width)]
        self._dated = self._date_columns(rows[0])
        for at in self._dated.values():
            self.kinds[at] = "text"
        self._unmarked: list[int] = []
        self._numbers: dict[int, tuple[Array, Faults | None]] = {}
        top = layout.rows[0] - 2 * bool(layout.fs) if layout.header is None else layout.header
        if top:
            notes.append(f"the text above line {head.lines[top]} was taken as a title")

    def _date_columns(self, row: list[str]) -> dict[int, int]:
        """For a column of times, that of its dates: the one before it, or the one headed "date"."""
        times = [at for at, kind in enumerate(self.kinds) if kind == "time"]
        if found := {at: at - 1 for at in times if at and spelled.is_date(row[at - 1])}:
            return found
        keys = map(header_key, self.headers) if times else ()
        dates = [at for at, key in enumerate(keys) if key == "date" and spelled.is_date(row[at])]
        clocks = [at for at in times if re.match(r"\s*\d\d?:", row[at])]
        return dict(zip(clocks, dates, strict=True)) if len(clocks) == len(dates) == 1 else {}

    def _head_cells(self, column: int) -> list[str]:
        return [self.head.rows[row][column] for row in self.layout.rows]

    @cached_property
    def _shown_mark(self) -> str | None:
        return spelled.shown_mark(cell for row in self.layout.rows for cell in self.head.rows[row])

    @cached_property
    def _uses(self) -> Counter[str]:
        return Counter(self.headers)

    def _mark(self, column: int, texts: list[str]) -> str | int:
        def others() -> str | None:
            # Nobody's heartbeat, or sample, lasts a thousand seconds.
            in_seconds = self.units[column] == "s" and not any(x.isdigit() for x in texts)
            return self._shown_mark or ("," if in_seconds else None)

        return self.options.decimal or spelled.decimal_mark(texts, others)

    def quick_marks(self) -> dict[int, str] | None:
        """The decimal mark of each column of numbers, if the head settles them."""
        keys = [at for at, header in enumerate(self.headers) if header_key(header) in ID_HEADERS]
        cells = {
            at: self._head_cells(at)
            for at, k in enumerate(self.kinds)
            if k == "number" and at not in keys
        }
        self._unmarked = [at for at, own in cells.items() if not spelled.shown_mark(own)]
        marks = {
            at: self._mark(at, own)
            for at, own in cells.items()
            if any("." in x or "," in x for x in own)
        }
        shown = next(iter(marks.values()), self.options.decimal or ".")
        settled = {at: mark for at in cells if isinstance(mark := marks.get(at, shown), str)}
        return settled if len(settled) == len(cells) else None

    def is_settled(self, frame: Any) -> bool:
        """Whether no column that showed no decimal mark goes on to hold the like of 1.012."""
        doubtful = (frame[at].to_numpy() for at in self._unmarked if not self.options.decimal)
        return not any(100 <= np.nanmax(x) < 1000 and (x[x < 10] % 1 > 0).any() for x in doubtful)

    def with_rows(self, frame: Any, line: Callable[[int], int], skipped: int) -> "_Table":
        """The table with its rows of data, their line numbers, and how many blank ones were
        skipped."""
        self.frame, self.line, count = frame, line, len(frame)
        if self.beats is not None:
            self._unbundle(self.beats, line)
        for at in (at for at, kind in enumerate(self.kinds) if kind == "empty"):
            cells = self._texts(at)[1][:200]
            self.kinds[at] = kind_of([cell for cell in cells if not spelled.is_missing(cell)])
        self._join_date()
        if 0 < skipped < count - 2:
            self.notes.append(
                f"{skipped} blank row(s) were skipped; if they are missing values, write NaN there"
            )
        return self

    def _join_date(self) -> None:
        """Makes one column of dates and their times of day."""
        for clock, at in self._dated.items():
            days, times = self.frame[at], self.frame[clock]
            if not re.match(r"\d\d?:", str(times.iloc[0]).strip()):
                continue
            if all(map(spelled.is_date, self._texts(at)[1])):
                self.frame[clock] = days.str.strip() + " " + times.str.strip()
                self.headers[at], self.kinds[at] = "", "empty"

    def _unbundle(self, column: int, line: Callable[[int], int]) -> None:
        """Gives each beat a row of its own, if some rows hold several."""
        found = bundles.unbundled(self.frame, self.headers, column, self.error)
        if found is None:
            self.frame = self.frame.iloc[:, : len(self.headers)]
            return
        self.frame, rows, others = found
        self.line = lambda row: line(int(rows[row]))
        for at in others:
            self.headers[at], self.kinds[at] = "", "empty"
        self.headers[column] = bundles.plain(self.headers[column])
        self.kinds[column] = "number"

    def error(self, row: int, problem: str) -> FileError:
        """An error that names the file and a row's line."""
        return FileError(f"{self.head.path}, line {self.line(row)}: {problem}")

    def _texts(self, column: int) -> tuple[NDArray[np.intp], list[str]]:
        """Each row's position among the column's distinct cells."""
        codes, cells = self.frame[column].factorize(use_na_sentinel=False)
        return codes, [cell.strip() if isinstance(cell, str) else "" for cell in cells]

    def numbers(self, column: int) -> tuple[Array, Faults | None]:
        if column not in self._numbers:
            own = self.frame[column]
            self._numbers[column] = (
                (own.to_numpy(), None) if own.dtype == float else self._parsed(column)
            )
        return self._numbers[column]

    def _parsed(self, column: int) -> tuple[Array, Faults | None]:
        codes, texts = self._texts(column)
        mark = self._mark(column, texts)
        if isinstance(mark, int):
            raise self.error(int(np.argmax(codes == mark)), spelled.doubt(texts[mark], "--decimal"))
        values = spelled.parse(texts, mark)[codes]
        if not (bad := np.flatnonzero(np.isinf(values))).size:
            return values, None
        faults = Faults(
            bad, lambda row: self.error(row, spelled.unreadable(texts[codes[row]], column, mark))
        )
        if len(bad) > len(values) / 4:
            raise faults.error(int(bad[0]))
        values[bad] = np.nan
        return values, faults

    def clock(self, column: int) -> Clock:
        if self.kinds[column] != "number":
            return as_clock(self.frame[column].astype(object).fillna(""), self.error, self.notes)
        times, faults = self.numbers(column)
        if faults:
            raise faults.error(int(faults.rows[0]))
        if np.isnan(times).any():
            raise self.error(
                int(np.isnan(times).argmax()), "the time is missing; fill it in, or remove the row"
            )
        return Clock.of(times, self.units[column])

    def labels(self, column: int, names: bool) -> tuple[NDArray[np.intp], list[Any]]:
        codes, texts = self._texts(column)
        places = {text: at for at, text in enumerate(dict.fromkeys(texts))}
        codes = np.array([places[text] for text in texts])[codes]
        if names:
            self._check_names(codes, list(places))
        return codes, list(places)

    def _check_names(self, codes: NDArray[np.intp], names: list[str]) -> None:
        firsts = np.full(len(names), 0)
        firsts[codes[::-1]] = np.arange(len(codes))[::-1]
        rows = dict(zip(names, firsts.tolist(), strict=True))
        for name, row in rows.items():
            if (
                problem := undecoded(name)
                if name
                else "the series' name is missing; fill it in on every row"
            ):
                raise self.error(row, problem)
        check_spelling(rows, self.error, self.line)
        if (sizes := np.bincount(codes)).min() == 1:
            raise self.error(
                rows[stray := names[sizes.argmin()]],
                f"{stray!r} has only this row; remove it if it is a total, or correct the name. A "
                "table with one row for each series must be transposed",
            )

    def name(self, column: int) -> str:
        if self.layout.header is None:
            return f"{self.head.path.stem}:{column + 1}"
        if not self.headers[column] or self._uses[self.headers[column]] > 1:
            raise self.head.error(
                self.layout.header,
                f"column {column + 1} has no name of its own; give it one, or check the separators",
            )
        self.head.name(self.layout.header, column)
        return self.headers[column]
