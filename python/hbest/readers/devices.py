"""What wearables export: Polar, Empatica and Garmin."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from hbest.base.checks import Array
from hbest.base.errors import FileError
from hbest.inputs.clock import Clock
from hbest.inputs.columns import Table
from hbest.inputs.events import Moment
from hbest.inputs.recording import Recording
from hbest.inputs.timeline import Timeline
from hbest.inputs.units import header_key
from hbest.readers import numbers
from hbest.readers.cells import Cells
from hbest.readers.extras import extra, parsing
from hbest.readers.layout import Layout
from hbest.readers.options import ReadOptions
from hbest.readers.stamps import as_clock, is_time
from hbest.readers.text import read_text

# FIT pads each message of intervals with this, which stands for no beat.
_NO_BEAT = 65535
# The Unix time from which FIT counts.
_FIT_EPOCH = 631065600
_EMPATICA_RATES = (1, 4, 32, 64)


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
    cells, section, stated = [], "", {}
    for number, line in enumerate(read_text(path, options.encoding).decode().split("\n"), start=1):
        text = line.strip().casefold()
        if text.startswith("["):
            section = text
        elif section == "[params]" and (found := re.fullmatch(r"(\w+)\s*=\s*(.*)", text)):
            stated[found[1]] = found[2]
        elif section == "[hrdata]" and text and not text.startswith((";", "#")):
            cells.append((number, text.split()[0]))
    if (interval := stated.get("interval")) != "238" or not cells:
        raise FileError(
            f"{path} has no beat-to-beat intervals (Interval={interval}, not 238, or nothing under "
            "[HRData]); record in R-R mode"
        )
    (one,) = _intervals(path, cells, "ms", options.decimal)
    with suppress(KeyError, ValueError):
        began = datetime.strptime(stated["date"] + stated["starttime"], "%Y%m%d%H:%M:%S.%f")
        one = replace(one, timeline=Timeline(wall=Moment.of(began)))
    return [one]


def _no_intervals(path: Path) -> FileError:
    return FileError(f"{path} has no beat-to-beat intervals; turn on the device's HRV logging")


def read_fit(path: Path, options: ReadOptions, notes: list[str]) -> list[Recording]:
    """The intervals in the ``hrv`` messages of a Garmin FIT file, or of a chain of them.

    Those have no time. Each is stamped with the next record or event, by which it had arrived. A
    stopped timer is no gap in itself, since many devices go on logging beats.
    """
    fitdecode = extra("fitdecode", "fit", path)
    seconds, stamps = list[float](), list[float]()
    latest, pauses = np.nan, 0
    strict = {
        "check_crc": fitdecode.CrcCheck.RAISE,
        "error_handling": fitdecode.ErrorHandling.IGNORE,
    }
    with parsing(path, "FIT"), fitdecode.FitReader(path, **strict) as frames:
        for frame in frames:
            if frame.frame_type == fitdecode.FIT_FRAME_HEADER and latest > 0:
                stamps += [latest] * (len(seconds) - len(stamps))
            if frame.frame_type != fitdecode.FIT_FRAME_DATA:
                continue
            if frame.name == "hrv":
                own = frame.get_value("time", fallback=None)
                seconds += [x for x in (own if isinstance(own, tuple) else [own]) if x is not None]
            elif frame.name in ("record", "event") and frame.has_field("timestamp"):
                latest = frame.get_raw_value("timestamp") or latest
                is_start = frame.name == "event" and (
                    frame.get_value("event", fallback=None),
                    frame.get_value("event_type", fallback=None),
                ) == ("timer", "start")
                pauses += is_start and bool(stamps)
                own = np.full(len(seconds) - len(stamps), latest, dtype=float)
                if is_start and stamps:  # These followed the stop, however long before the start.
                    own = np.minimum(own, stamps[-1] + np.cumsum(seconds[len(stamps) :]))
                stamps += own.tolist()
    if not seconds:
        raise _no_intervals(path)
    one = Recording(None, np.array(seconds, dtype=float), unit="s", kind="beats")
    if len(set(stamps)) < len(seconds) / 100 + 2 or np.isnan(stamps).any():
        notes += [f"{path}: its beats have no times, so its pauses were spliced"] * bool(pauses)
        return [one]
    return [replace(one, clock=_fit_clock(one.values, np.array(stamps)))]


def _fit_clock(intervals: Array, stamps: Array) -> Clock:
    """Beats after the last stamp follow on from it."""
    times = np.append(stamps, stamps[-1] + np.cumsum(intervals[len(stamps) :]))
    # Small values count from when the device was switched on.
    wall = Moment(_FIT_EPOCH + times[0], True, 0.0) if times[0] >= 2**28 else None
    return Clock(times - times[0], (1.0,), binding=False, wall=wall)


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
    """Empatica heads its intervals with the start time and the word IBI, and its other signals
    with a row of start times and a row of rates."""
    rows = head.rows
    for at, row in enumerate(rows[:-1][:20]):
        start, body = row[0], list(range(at + 1, len(rows)))
        if not (numbers.is_number(start) or is_time(start)):
            continue
        if [x.upper() for x in row[1:2]] == ["IBI"]:
            row[:2] = "time (s)", "IBI (s)"
            return Layout(at, None, body, {0: "number", 1: "number"}, start)
        columns = [column for column, cell in enumerate(row) if cell]
        if len(body) < 3 or any(len({x[c] for c in columns}) > 1 for x in rows[at : at + 2]):
            return None
        first, rate, *below = (_number(x[0]) for x in rows[at : at + 5])
        is_start = Moment.unix(first) is not None or (is_time(start) and len(start) > 15)
        # A first value may simply be absurd, and the second is then like those that follow.
        is_unlike = rate % 1 == 0 and not any(rate / 2 < x < 2 * rate for x in below)
        is_rate = rate in _EMPATICA_RATES or (0 < rate <= 1e5 and is_unlike)
        if not (is_start and is_rate and np.abs(np.nan_to_num(below)).max() < 1e8):
            return None
        return Layout(None, None, body[1:], dict.fromkeys(columns, "number"), start, rate)
    return None


def _number(cell: str) -> float:
    return float(numbers.parse([cell], numbers.shown_mark([cell]) or ".")[0])


def with_start(found: list[Recording], layout: Layout, head: Cells) -> list[Recording]:
    """The recordings, with the start and the rate that their file states. Empatica keeps UTC."""
    if layout.start is None:
        return found
    wall = Moment.unix(_number(layout.start))
    if is_time(layout.start):
        import pandas as pd

        clock = as_clock(pd.Series([layout.start]), lambda _, text: head.error(0, text), [])
        wall = clock.wall and clock.wall.after(clock.times[0])._replace(zone=clock.wall.zone or 0.0)
    return [replace(one, fs=layout.fs, timeline=Timeline(True, wall)) for one in found]


def with_blockers(found: list[Recording], table: Table, notes: list[str]) -> list[Recording]:
    """Polar's optical sensors set ``blocker`` on the intervals that movement has spoiled."""
    keys = [header_key(header) for header in table.headers]
    if "blocker" not in keys or len(found) > 1 or found[0].kind != "beats":
        return found
    blocked = table.numbers(keys.index("blocker"))[0][: len(found[0].values)] > 0
    notes[:] = [note for note in notes if not note.endswith("was not read")]
    return [replace(found[0], normal=~blocked)]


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
