"""Beats from a WFDB annotation file."""

import re
import shutil
import tempfile
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from hbest.base.checks import Array
from hbest.base.errors import FileError
from hbest.base.files import check_room
from hbest.inputs.events import Moment
from hbest.inputs.recording import Recording
from hbest.inputs.timeline import Timeline
from hbest.readers.extras import extra, parsing
from hbest.readers.options import ReadOptions

SUFFIXES = {".atr", ".qrs", ".ecg", ".ari", ".wqrs", ".sqrs", ".gqrs", ".xqrs"}
# WFDB's codes for beats. The first few are conducted normally, or not yet classified.
_NORMAL_BEATS = "NLRB?"
_OTHER_BEATS = "AaJSVrFejnE/fQ"
# Rhythms in which the sinus node does not set the pace.
_NOT_SINUS = re.compile(r"\((AFIB|AFL|AT|SVTA|VT|VFL?|VFIB|IVR|NOD|J|P|ASYS|NOISE)\b")
# In a change of signal quality, these bits mark both of the first two signals as unreadable.
_UNREADABLE = 0x30
_CAUSES = {"~": "marked unreadable"} | dict.fromkeys("+[", "not in sinus rhythm")


def is_annotations(path: Path) -> bool:
    """Whether a file of any name holds annotations: pairs of bytes, mostly of beats, then zeros."""
    with path.open("rb") as file:
        head = file.read(400)
        file.seek(max(path.stat().st_size - 2, 0))
        ends_well = file.read() == b"\0\0"
    return ends_well and sum(4 <= code <= 7 for code in head[1::2]) > len(head) / 4


def _read(path: Path) -> Any:
    wfdb = extra("wfdb", "wfdb", path)
    check_room(path, 100 * path.stat().st_size)
    data = path.read_bytes()
    if len(data) % 2 or not data.endswith(b"\0\0"):
        raise FileError(
            f"{path} is truncated or not a WFDB annotation file; name the .atr, .qrs or .ecg file"
        )
    # The wfdb package never returns from a "## " comment that it does not know, or from a second
    # rate. So it reads a copy in which those are plain comments.
    rate = re.search(rb"## time resolution: [1-9]", data)

    def plain(found: re.Match[bytes]) -> bytes:
        return found[0] if rate and found.start() == rate.start() else b"#  "

    known = rb"## (?!(?:annotation type|end of) definitions)"
    with parsing(path, "WFDB annotation"), tempfile.TemporaryDirectory() as folder:
        record = Path(folder, "record")
        record.with_suffix(".atr").write_bytes(re.sub(known, plain, data))
        if path.with_suffix(".hea").is_file():
            shutil.copyfile(path.with_suffix(".hea"), record.with_suffix(".hea"))
        return wfdb.rdann(str(record), "atr")


def _start(header: Path) -> Moment | None:
    """The base time and date, which may end the header's first line."""
    lines = header.read_text("latin-1").splitlines() if header.is_file() else []
    fields = next((x.split() for x in lines if x.strip() and not x.lstrip().startswith("#")), [])
    if not (time := re.fullmatch(r"(\d\d?):(\d\d?):(\d\d?(?:\.\d*)?)", "".join(fields[4:5]))):
        return None
    seconds = 3600 * int(time[1]) + 60 * int(time[2]) + float(time[3])
    try:
        return Moment.of(datetime.strptime("".join(fields[5:6]), "%d/%m/%Y")).after(seconds)
    except ValueError:
        return Moment(seconds, dated=False) if seconds else None


def _losses(found: Any, beats: Array, typical: float) -> Iterator[tuple[str, float, float]]:
    """The cause, the start and the stop of each span that is marked as no sinus rhythm."""
    times, opened = found.sample / found.fs, dict[str, float]()
    for at in np.flatnonzero(np.isin(found.symbol, list("~+[]"))).tolist():
        symbol, time = found.symbol[at], float(times[at])
        if symbol == "~":
            kind, is_on = "~", int(found.subtype[at]) & _UNREADABLE == _UNREADABLE
            # One mark in the middle of a hole, and none before the beats resume, marks that hole.
            after = int(np.searchsorted(beats, time))
            is_lone = at + 1 < len(times) and found.symbol[at + 1] != "~"
            hole = beats[after - 1 : after + 1] if after else np.array([0, beats[0]])
            if is_on and is_lone and len(hole) == 2 and hole[1] - hole[0] > 2.5 * typical:
                yield _CAUSES[kind], opened.pop(kind, hole[0]), hole[1]
                continue
        elif symbol == "+":
            kind, is_on = "+", bool(_NOT_SINUS.match(found.aux_note[at] or ""))
        else:
            kind, is_on = "[", symbol == "["
        if is_on:
            opened.setdefault(kind, time)
        elif kind in opened:
            yield _CAUSES[kind], opened.pop(kind), time
    for kind, time in opened.items():
        # A rhythm may last to the end, but a signal in which beats were labelled is readable.
        later = beats[beats > time]
        yield _CAUSES[kind], time, later[0] if kind == "~" and later.size else float(times[-1])


def read_wfdb(path: Path, options: ReadOptions, notes: list[str]) -> list[Recording]:
    """The beats with their labels. The sampling rate is in the file, or in the .hea beside it."""
    found = _read(path)
    if not found.fs:
        raise FileError(f"{path} states no sampling rate; put {path.stem}.hea beside it")
    symbols = np.array(found.symbol, dtype=str)
    normal = np.isin(symbols, list(_NORMAL_BEATS))
    beats = normal | np.isin(symbols, list(_OTHER_BEATS))
    times = found.sample[beats] / found.fs
    timeline = Timeline(stated=True, wall=_start(path.with_suffix(".hea")), rate=found.fs)
    if len(times) > 1:
        spans: dict[str, list[tuple[float, float]]] = {}
        for cause, start, stop in _losses(found, times, float(np.median(np.diff(times)))):
            spans.setdefault(cause, []).append((start, stop))
        for cause, rows in spans.items():
            timeline = timeline.losing(cause, np.array(rows))
    return [Recording(None, times, unit="s", kind="times", normal=normal[beats], timeline=timeline)]
