"""Beats from a WFDB annotation file."""

import re
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from hbest.base.errors import FileError
from hbest.base.files import check_room
from hbest.inputs.recording import Recording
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


def _unusable(found: Any) -> np.ndarray:
    """Which annotations lie in a span that is marked unreadable, or not in sinus rhythm."""
    states, marked = {"~": False, "+": False, "[": False}, []
    for symbol, subtype, note in zip(found.symbol, found.subtype, found.aux_note, strict=True):
        if symbol == "~":
            states["~"] = int(subtype) & _UNREADABLE == _UNREADABLE
        elif symbol == "+":
            states["+"] = bool(_NOT_SINUS.match(note or ""))
        elif symbol in ("[", "]"):
            states["["] = symbol == "["
        marked.append(any(states.values()))
    return np.array(marked, dtype=bool)


def read_wfdb(path: Path, options: ReadOptions, notes: list[str]) -> list[Recording]:
    """The beats with their labels. The sampling rate is in the file, or in the .hea beside it."""
    found = _read(path)
    if not found.fs:
        raise FileError(f"{path} states no sampling rate; put {path.stem}.hea beside it")
    symbols, unusable = np.array(found.symbol, dtype=str), _unusable(found)
    normal = np.isin(symbols, list(_NORMAL_BEATS))
    beats = normal | np.isin(symbols, list(_OTHER_BEATS))
    if unusable.any():
        seconds = np.diff(found.sample)[unusable[:-1]].sum() / found.fs
        notes.append(
            f"{path}: {seconds:.0f} s marked unreadable or not in sinus rhythm were left out"
        )
    # A span without beats in it still breaks the interval that crosses it.
    places = np.flatnonzero(beats)
    unreadable = unusable[places] | (np.diff(np.cumsum(unusable)[places], prepend=0) > 0)
    times = found.sample[beats] / found.fs
    return [
        Recording(None, times, unit="s", kind="beats", normal=normal[beats], unreadable=unreadable)
    ]
