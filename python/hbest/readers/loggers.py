"""Text with a header of its own kind: LabChart's export and the OpenBCI GUI's log."""

import io
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hbest.base.checks import Array
from hbest.base.errors import FileError
from hbest.base.files import check_room
from hbest.inputs.clock import Clock
from hbest.inputs.columns import choose
from hbest.inputs.events import DAY, Events, Moment, from_triggers
from hbest.inputs.recording import Recording, joined
from hbest.inputs.timeline import Timeline
from hbest.inputs.units import SECONDS, canonical
from hbest.readers import numbers
from hbest.readers.options import ReadOptions
from hbest.readers.stamps import as_clock, is_time

# Excel counts days from this many before 1970.
_EXCEL_EPOCH = 25569
_COMMENT = re.compile(rb"\t#(?:\*|\d+) ?(.*)")


def read(path: Path, text: bytes, notes: list[str]) -> list[Recording] | None:
    """The channels, if the text is of one of these kinds."""
    if re.match(rb'\s*"?%OpenBCI', text):
        return _openbci(path, text, notes)
    if re.search(rb"(?m)^Interval=\t", text[:2000]):
        return _labchart(path, text)
    return None


def chosen(found: list[Recording], options: ReadOptions) -> list[Recording]:
    """The channel that was asked for, or all."""
    if options.column is not None:
        found = [found[choose([one.name for one in found], options.column)]]
    return found if len(found) > 1 else [replace(found[0], name=None)]


def _frame(path: Path, text: bytes, line: int, width: int, **options: Any) -> Any:
    import pandas as pd

    check_room(path, 12 * len(text))
    try:
        return pd.read_csv(
            io.BytesIO(text), header=None, names=range(width), skip_blank_lines=False, **options
        ).dropna(how="all")
    except ValueError as error:
        cause = str(error).split("C error: ")[-1].strip()
        raise FileError(f"{path}, after line {line}: {cause}; export it again") from None


def _values(path: Path, column: Any, line: int, mark: str = ".") -> Array:
    """A column of a frame whose first row is on ``line``."""
    if column.dtype.kind in "iuf":
        values = np.array(column, dtype=float)
    else:
        values = numbers.parse(column.fillna("").astype(str).str.strip().tolist(), mark)
    if (bad := np.isinf(values)).any():
        problem = numbers.unreadable(str(column.iloc[bad.argmax()]), column.name, mark)
        raise FileError(f"{path}, line {line + column.index[bad.argmax()]}: {problem}")
    return values


def _openbci(path: Path, text: bytes, notes: list[str]) -> list[Recording]:
    """Each row has a counter, the channels in µV, others, and the time at which it arrived."""
    top = re.match(rb'(?:\s*"?%.*\n)*\s*', text)
    assert top is not None
    head, offset = top[0].decode(), top.end()
    first = [
        cell.strip() for cell in text[offset : offset + 4000].split(b"\n")[0].decode().split(",")
    ]
    headers = [] if numbers.is_number(first[0]) else first
    if headers or set(first) <= {"0.0", "0"}:  # Some versions open with a row of zeros.
        offset = text.find(b"\n", offset) + 1
    if not (rate := re.search(r"Sample Rate = *(\d+\.?\d*)", head)) or not text[offset:].strip():
        raise FileError(f"{path} states no '%Sample Rate', or has no rows; export it again")
    line = text.count(b"\n", 0, offset) + 1
    width = max(row.count(b",") for row in text[offset : offset + 20000].split(b"\n")) + 1
    frame = _frame(path, text[offset:], line, width, skipinitialspace=True, low_memory=False)
    if len(frame) > 1 and frame.iloc[-1].isna().sum() > frame.iloc[-2].isna().sum():
        notes.append("its last row is cut short, and was not read")
        frame = frame.iloc[:-1]
    stated = re.search(r"Number of channels = *(\d+)", head)
    count = sum(x.startswith("EXG") for x in headers) or (int(stated[1]) if stated else 0)
    count = count or next((size for size in (16, 8, 4) if width >= size + 4), 0)
    if not 0 < count < width:
        raise FileError(f"{path}, line {line}: the rows lack the channels; export it again")
    slots = _slots(_values(path, frame[0], line))
    clock = _arrivals(path, frame, count, line, notes)
    clock = clock and clock[np.searchsorted(slots, np.arange(slots[-1] + 1))]

    def placed(column: int) -> Array:
        values = np.full(slots[-1] + 1, np.nan)
        values[slots] = _values(path, frame[column], line)
        return values

    marks = None
    if "Marker Channel" in headers[:width]:
        marks = from_triggers("", placed(headers.index("Marker Channel")))
    names = [f"EXG Channel {at}" for at in range(count)]
    return [
        Recording(name, placed(at), clock, float(rate[1]), "uV", name, marks=marks)
        for at, name in enumerate(names, start=1)
    ]


def _slots(counter: Array) -> np.ndarray:
    """Each row's place among the samples, if a counter that wraps at 256 shows some to be lost."""
    steps = np.nan_to_num(np.diff(counter)) % 256
    usual = np.median(steps) if steps.size else 0
    if usual in (1, 2) and np.nanmax(counter) > 250 and np.mean(steps == usual) > 0.8:
        return np.append(0, np.cumsum(np.maximum(steps // usual, 1))).astype(np.intp)
    return np.arange(len(counter))


def _arrivals(path: Path, frame: Any, count: int, line: int, notes: list[str]) -> Clock | None:
    """The stamps in local time where the log has those, or else in Unix time."""
    columns = [frame[at] for at in range(count + 1, frame.shape[1])]
    for column in columns:
        if is_time(str(column.iloc[0]).strip()):

            def error(row: int, problem: str) -> FileError:
                return FileError(f"{path}, line {line + frame.index[row]}: {problem}")

            return as_clock(column.astype(object).fillna("").astype(str).str.strip(), error, notes)
    for column in (own for own in columns if own.dtype.kind in "if" and own.notna().all()):
        for unit, size in (("s", 1), ("ms", 1e-3)):
            if Moment.unix(column.median() * size):
                return Clock.of(np.array(column, dtype=float), unit)
    return None


def _labchart(path: Path, text: bytes) -> list[Recording]:
    """Blocks, each under its own header. A comment follows the values of its row."""
    blocks, line = [], 1
    for part in re.split(rb"(?m)^(?=Interval=\t)", text):
        if part.startswith(b"Interval="):
            blocks.append(_Block(path, part, line))
        line += part.count(b"\n")
    first = blocks[0]
    for block in blocks:
        if (block.names, block.step, block.units) != (first.names, first.step, first.units):
            raise FileError(
                f"{path}, line {block.line}: this block has other channels, units or another rate "
                "than the first; export the blocks as separate files"
            )
    lengths = np.array([block.values.shape[1] for block in blocks])
    starts = np.array([block.start for block in blocks]) - first.start
    # Blocks whose times are unknown, or overlap, are put end to end.
    if (
        is_joined := not (np.diff(starts) > (lengths[:-1] + 1.5) * first.step).all()
        or len(blocks) < 2
    ):
        starts = np.append(0, np.cumsum(lengths[:-1] + 1)) * first.step
    starts = np.rint(starts / first.step) * first.step
    comments = [
        (start + row * first.step, label, at)
        for start, block in zip(starts, blocks, strict=True)
        for row, label, at in block.comments
    ]
    wall = None if np.isnan(first.start) or (is_joined and blocks[1:]) else Moment(first.start)
    timeline = Timeline(stated=wall is not None, wall=wall)
    if comments:
        times, labels, rows = zip(*comments, strict=True)
        timeline = timeline.marked(
            Events.of(str(path), times, times, labels, rows=np.array(rows), noun="line")
        )
    clock = None
    if not is_joined:
        pairs = zip(starts, lengths, strict=True)
        clock = Clock.of(np.concatenate([at + first.step * np.arange(n) for at, n in pairs]), "s")
        pauses = np.column_stack([(starts + lengths * first.step)[:-1], starts[1:]])
        timeline = timeline.losing("paused", pauses)
    found, fs = [], float(f"{1 / first.step:.9g}")
    for at, (name, unit) in enumerate(zip(first.names, first.units, strict=True)):
        parts = [block.values[at] for block in blocks]
        values, seams = joined(parts) if is_joined else (np.concatenate(parts), [])
        found.append(Recording(name, values, clock, fs, unit, name, timeline=timeline, seams=seams))
    return found


class _Block:
    """One block of a LabChart export.

    Attributes
    ----------
    step, start
        Seconds between its rows, and at the first since 1970, or NaN.
    values, comments
        The samples as (channel, time), and each comment's row, text and line.
    """

    def __init__(self, path: Path, text: bytes, line: int) -> None:
        top = re.match(rb"(?:\w+=.*\n|\n)*", text + b"\n")
        assert top is not None
        rows = [row.split("\t") for row in top[0].decode().split("\n")]
        head = {row[0]: [cell.strip() for cell in row[1:]] for row in rows}
        self.line, line, body = line, line + len(rows) - 1, text[top.end() :]
        found = re.fullmatch(r"([\d.,eE+-]+) *(\S*)", head["Interval="][0])
        mark = "," if re.search(rb"\d,\d", text[: top.end() + 2000].split(b"#")[0]) else "."
        size = SECONDS.get(canonical(found[2]) or "s", np.nan) if found else np.nan
        self.step = size * numbers.parse([found[1] if found else ""], mark)[0]
        if not 0 < self.step < np.inf or not body.strip():
            raise FileError(
                f"{path}, line {self.line}: this block has no rows, or no interval like '0.5 s'; "
                "export it again"
            )
        self.comments, row, last = [], 0, 0
        for comment in _COMMENT.finditer(body):
            row, last = row + body.count(b"\n", last, comment.start()), comment.start()
            labels = re.split(r"\s*#(?:\*|\d+) ?", comment[1].decode().strip())
            self.comments += [(row, label, line + row) for label in labels if label]
        body = _COMMENT.sub(b"", body) if b"#" in body else body
        width = body.split(b"\n", 1)[0].rstrip().count(b"\t") + 1
        titles = [name for name in head.get("ChannelTitle=", []) if name]
        titles = titles or [f"Channel {at}" for at in range(1, max(width, 2))]
        if len(titles) > width:
            raise FileError(f"{path}, line {line}: the row lacks some channels; export it again")
        self.names = [f"{x} ({at + 1})" if x in titles[:at] else x for at, x in enumerate(titles)]
        frame = _frame(path, body, line, width + 1, sep="\t", decimal=mark, low_memory=False)
        columns = range(width - len(titles), width)
        self.values = np.array([_values(path, frame[at], line, mark) for at in columns])
        converted, ranges = (head.get(key, []) + [""] * width for key in ("UnitName=", "Range="))
        self.units = [
            canonical(own.strip("*") or "".join(plain.split()[1:]))
            for own, plain in zip(converted[: len(titles)], ranges, strict=False)
        ]
        days = numbers.parse(head.get("ExcelDateTime=", [""])[:1] or [""], mark)[0]
        self.start = (days - _EXCEL_EPOCH) * DAY if np.isfinite(days) else np.nan
        if len(titles) + 1 == width and head.get("TimeFormat=", [""])[:1] == ["StartOfBlock"]:
            self.start += _values(path, frame[0], line, mark)[0]
