"""The OpenBCI GUI's log."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from hbest.base.checks import Array
from hbest.base.errors import FileError
from hbest.inputs.clock import Clock
from hbest.inputs.events import Moment, from_triggers
from hbest.inputs.recording import Recording
from hbest.readers import numbers
from hbest.readers.logs import column_values, read_frame
from hbest.readers.stamps import as_clock, is_time


def read(path: Path, text: bytes, notes: list[str]) -> list[Recording] | None:
    """The channels, if the text is such a log. Each row has a counter, the channels in µV, others,
    and the time at which it arrived."""
    if not re.match(rb'\s*"?%OpenBCI', text):
        return None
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
    frame = read_frame(path, text[offset:], line, width, skipinitialspace=True, low_memory=False)
    if len(frame) > 1 and frame.iloc[-1].isna().sum() > frame.iloc[-2].isna().sum():
        notes.append("its last row is cut short, and was not read")
        frame = frame.iloc[:-1]
    stated = re.search(r"Number of channels = *(\d+)", head)
    count = sum(x.startswith("EXG") for x in headers) or (int(stated[1]) if stated else 0)
    count = count or next((size for size in (16, 8, 4) if width >= size + 4), 0)
    if not 0 < count < width:
        raise FileError(f"{path}, line {line}: the rows lack the channels; export it again")
    slots = _slots(column_values(path, frame[0], line))
    clock = _arrivals(path, frame, count, line, notes)
    clock = clock and clock[np.searchsorted(slots, np.arange(slots[-1] + 1))]

    def placed(column: int) -> Array:
        values = np.full(slots[-1] + 1, np.nan)
        values[slots] = column_values(path, frame[column], line)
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
