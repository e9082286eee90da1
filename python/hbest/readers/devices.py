"""Heartbeats as devices export them: Polar, Empatica and Garmin."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from hbest.base.errors import FileError
from hbest.inputs.clock import Clock
from hbest.inputs.columns import Table
from hbest.inputs.recording import Recording
from hbest.inputs.units import header_key
from hbest.readers import numbers
from hbest.readers.cells import Cells
from hbest.readers.extras import extra, parsing
from hbest.readers.layout import Layout
from hbest.readers.options import ReadOptions
from hbest.readers.text import read_text

# FIT pads each message of intervals with this, which stands for no beat.
_NO_BEAT = 65535


def _intervals(
    path: Path, cells: list[tuple[int, str]], unit: str, decimal: str | None
) -> list[Recording]:
    """One recording, from each interval's line and text."""
    texts = [text for _, text in cells]
    mark = decimal or numbers.decimal_mark(texts, lambda: None)
    if isinstance(mark, int):
        raise FileError(f"{path}, line {cells[mark][0]}: {numbers.doubt(texts[mark], '--decimal')}")
    values = numbers.parse(texts, mark)
    if np.isinf(values).any():
        line, text = cells[np.isinf(values).argmax()]
        raise FileError(f"{path}, line {line}: {numbers.unreadable(text, 0, mark)}")
    return [Recording(None, values, unit=unit, kind="beats")]


def read_polar(path: Path, options: ReadOptions, notes: list[str]) -> list[Recording]:
    """A Polar .hrm file, which holds intervals only if it says ``Interval=238``."""
    cells, section, interval = [], "", None
    for number, line in enumerate(read_text(path, options.encoding).decode().split("\n"), start=1):
        text = line.strip().casefold()
        if text.startswith("["):
            section = text
        elif section == "[params]" and (found := re.fullmatch(r"interval\s*=\s*(.*)", text)):
            interval = found[1]
        elif section == "[hrdata]" and text and not text.startswith((";", "#")):
            cells.append((number, text.split()[0]))
    if interval != "238" or not cells:
        raise FileError(
            f"{path} has no beat-to-beat intervals (Interval={interval}, not 238, or nothing under "
            "[HRData]); record in R-R mode"
        )
    return _intervals(path, cells, "ms", options.decimal)


def _no_intervals(path: Path) -> FileError:
    return FileError(f"{path} has no beat-to-beat intervals; turn on the device's HRV logging")


def read_fit(path: Path, options: ReadOptions, notes: list[str]) -> list[Recording]:
    """The intervals in the ``hrv`` messages of a Garmin FIT file."""
    fitdecode = extra("fitdecode", "fit", path)
    seconds: list[float] = []
    strict = {
        "check_crc": fitdecode.CrcCheck.RAISE,
        "error_handling": fitdecode.ErrorHandling.IGNORE,
    }
    with parsing(path, "FIT"), fitdecode.FitReader(path, **strict) as frames:
        for frame in frames:
            if frame.frame_type == fitdecode.FIT_FRAME_DATA and frame.name == "hrv":
                own = frame.get_value("time", fallback=None)
                seconds += [x for x in (own if isinstance(own, tuple) else [own]) if x is not None]
    if not seconds:
        raise _no_intervals(path)
    return [Recording(None, np.array(seconds, dtype=float), unit="s", kind="beats")]


def from_garmin_csv(path: Path, text: bytes) -> list[Recording] | None:
    """The intervals in a FIT file that Garmin's tool turned into CSV."""
    if not re.match(rb'"?Type"?.{1,2}Local Number', text):
        return None
    cells = [
        (number, value)
        for number, line in enumerate(text.decode().split("\n"), start=1)
        if (found := re.match(r'"?Data\W+\d+\W+hrv\W+time"?[,;\t]"?([^",;\t]*)', line))
        for value in found[1].split("|")
        if value not in ("", str(_NO_BEAT), str(_NO_BEAT / 1000))
    ]
    if not cells:
        raise _no_intervals(path)
    return _intervals(path, cells, "s", ".")


def empatica_layout(head: Cells) -> Layout | None:
    """Empatica's header holds the start time and the word IBI."""
    for at, row in enumerate(head.rows[:-1][:20]):
        if numbers.is_number(row[0]) and [x.upper() for x in row[1:2]] == ["IBI"]:
            row[:2] = "time (s)", "IBI (s)"
            return Layout(at, None, list(range(at + 1, len(head.rows))), {0: "number", 1: "number"})
    return None


def from_table(table: Table, asked: int | None) -> list[Recording] | None:
    """Polar Flow's intervals, where a row marked ``offline`` is time without a signal."""
    if [header_key(header) for header in table.headers] != ["duration", "offline"] or asked:
        return None
    values, faults = table.numbers(0)
    one = Recording(None, values, unit="ms", channel="duration", kind="beats", faults=faults)
    if table.kinds[1] == "number":
        offline = table.numbers(1)[0] > 0
    else:
        codes, marks = table.labels(1, names=False)
        offline = np.array([mark.lower() == "true" for mark in marks])[codes]
    if not offline.any():
        return [one]
    clock = Clock.of(np.nancumsum(values), "ms")
    return [replace(one, values=np.where(offline, np.nan, values), clock=clock)]
