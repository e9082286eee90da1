"""Channels from an EDF or BDF file.

edfio only warns of a truncated file, and takes a range that it cannot read for no calibration. So
the header is checked and tidied here first, and edfio is given a file with nothing to warn of.
"""

import re
from collections import Counter
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from hbest.base.checks import Array, listing
from hbest.base.errors import FileError
from hbest.base.files import check_room
from hbest.inputs.acquisition import Scale, from_text
from hbest.inputs.columns import choose
from hbest.inputs.events import Events, Moment, from_channel, some_channels
from hbest.inputs.recording import Recording
from hbest.inputs.timeline import Timeline
from hbest.inputs.units import canonical
from hbest.inputs.vectors import as_vector
from hbest.readers.extras import extra, parsing
from hbest.readers.options import ReadOptions

_TRIGGER = re.compile(r"(?i)status|trigger|trig|marker|events?|sti ?\d+")
# Where each signal's fields start, in bytes for each signal after the first 256, and their widths.
_FIELDS = {"label": (0, 16), "unit": (96, 8), "filters": (136, 80), "samples": (216, 8)}
_FIELDS |= {name: (104 + 8 * at, 8) for at, name in enumerate(("low", "high", "least", "most"))}


class _File:
    """The bytes of the file, with a header that can be read and mended in place."""

    def __init__(self, path: Path) -> None:
        self.path, self.data = path, bytearray(path.read_bytes())
        self.width = 3 if self.data[:1] == b"\xff" else 2
        self.count = int(self._number(slice(252, 256)))
        self.labels = [self.text("label", at) for at in range(self.count)]
        self.signals = [
            at for at, x in enumerate(self.labels) if not re.fullmatch("[EB]DF Annotations", x)
        ]
        self.sizes = [
            self.width * int(self._number(self._place("samples", at))) for at in range(self.count)
        ]
        self.seconds = self._number(slice(244, 252))

    def _place(self, field: str, signal: int) -> slice:
        start, width = _FIELDS[field]
        return slice(first := 256 + start * self.count + width * signal, first + width)

    def _number(self, place: slice) -> float:
        """A field, rewritten as the standard has it. A C string ends at its NUL."""
        text = self.data[place].split(b"\0")[0].strip().replace(b",", b".")
        self.data[place] = text.ljust(place.stop - place.start)
        return float(text)

    def text(self, field: str, signal: int) -> str:
        """A field of text. The standard asks for ASCII, but a micro sign is common."""
        raw = bytes(self.data[self._place(field, signal)]).split(b"\0")[0].strip()
        text = raw.decode(errors="replace")
        return raw.replace(b"\x83\xca", b"\xb5").decode("latin-1") if "\ufffd" in text else text

    def records(self) -> np.ndarray:
        """The data records, in rows of bytes. A count of -1 means that it was never filled in."""
        start, size = 256 * (self.count + 1), sum(self.sizes)
        held, left = divmod(len(self.data) - start, size)
        if left or held < 1 or self._number(slice(236, 244)) not in (held, -1):
            raise FileError(
                f"{self.path} is truncated or padded: it holds {max(held, 0)} whole records, and "
                f"its header says {self.data[236:244].decode().strip()}; copy or export it again"
            )
        self.data[236:244] = str(held).ljust(8).encode()
        return np.frombuffer(self.data, np.uint8, offset=start).reshape(held, size)

    def scale(self, signal: int) -> Scale:
        """How a channel's counts are turned into its unit. One whose cannot be is refused."""
        try:
            low, high, least, most = (
                self._number(self._place(k, signal)) for k in ("low", "high", "least", "most")
            )
        except ValueError:
            low = high = least = most = 0
        if not (low != high and least < most and np.isfinite([low, high]).all()):
            raise FileError(
                f"{self.path} gives no usable physical and digital range for channel "
                f"{self.labels[signal]!r}, so its values have no scale; export it again"
            )
        gain = (high - low) / (most - least)
        return Scale(gain, high / gain - most if gain else 0.0, 8 * self.width)

    def start(self) -> Moment | None:
        """When it began, in local time. An anonymous file keeps only the time of day."""
        try:
            day, month, year, hour, minute, second = (
                int(self.data[at : at + 2]) for at in (168, 171, 174, 176, 179, 182)
            )
            year += 1900 if year >= 85 else 2000
            moment = datetime(year, month, day, hour, minute, second)
        except ValueError:
            return None
        return Moment.of(moment)._replace(dated=not self.data[88:168].startswith(b"Startdate X"))

    def onsets(self, records: np.ndarray) -> Array:
        """When each record starts, in seconds from the first. EDF+ keeps that in its
        annotations."""
        keeper = next((at for at in range(self.count) if at not in self.signals), None)
        if keeper is None:
            return self.seconds * np.arange(len(records), dtype=float)
        cells = records[:, sum(self.sizes[:keeper]) :][:, : self.sizes[keeper]]
        times = np.array([float(cell.tobytes().split(b"\x14")[0]) for cell in cells])
        return np.array(times - times[0])


def _placed(path: Path, values: Array, onsets: Array, fs: float) -> Array:
    """The samples on their clock, with NaN between records that do not follow on."""
    size = len(values) // len(onsets)
    lost = np.rint(np.diff(onsets) * fs - size)
    # A clock that is a sample out has only been rounded.
    lost[np.abs(lost) <= 1] = 0
    if not lost.any():
        return values
    if not (lost >= 0).all():
        raise FileError(f"{path} has records that overlap in time; export it again")
    check_room(path, 8 * (len(values) + lost.sum()))
    starts = np.concatenate([[0], np.cumsum(lost + size)]).astype(np.intp)
    placed = np.full(starts[-1] + size, np.nan)
    placed[(starts[:, None] + np.arange(size)).ravel()] = values
    return placed


def _annotations(path: Path, edf: Any) -> Events:
    """MNE writes an annotation of one channel as ``text@@channel``."""
    marks = edf.annotations
    parts = [mark.text.partition("@@") for mark in marks]
    return Events.of(
        str(path),
        [mark.onset for mark in marks],
        [mark.onset + (mark.duration or 0) for mark in marks],
        [text for text, _, _ in parts],
        channels=some_channels([[channel] * bool(channel) for _, _, channel in parts]),
    )


def _open(file: _File) -> Any:
    edfio = extra("edfio", "edf", file.path)
    return (edfio.read_bdf if file.width == 3 else edfio.read_edf)(bytes(file.data))


def read_annotations(path: Path) -> Events:
    """The annotations of a file that goes with a recording, as a hypnogram does."""
    check_room(path, 10 * path.stat().st_size)
    with parsing(path, "EDF"):
        (file := _File(path)).records()
        return replace(_annotations(path, _open(file)), basis="seconds", wall=file.start())


def read_edf(
    path: Path, options: ReadOptions, notes: list[str], mixed: bool = False
) -> list[Recording]:
    """The channels in their physical units. Unless ``mixed``, they must share a rate and a unit."""
    check_room(path, 10 * path.stat().st_size)
    with parsing(path, "EDF"):
        file = _File(path)
        onsets, seen = file.onsets(file.records()), Counter[str]()
        names = []
        for label in (file.labels[at] for at in file.signals):
            seen[label] += 1
            names.append(label if seen[label] == 1 else f"{label} ({seen[label]})")
        triggers = [at for at, name in enumerate(names) if _TRIGGER.fullmatch(name)]
        chosen = [at for at in range(len(names)) if at not in triggers]
        if options.column is not None:
            chosen = [choose(names, options.column)]
        elif triggers:
            shown = listing([names[at] for at in triggers])
            notes.append(f"{path}: channel {shown} holds triggers, so it is no series")
        scales = {at: file.scale(file.signals[at]) for at in chosen}
        edf = _open(file)
        signals, events = edf.signals, _annotations(path, edf)
        rates = [float(f"{signal.sampling_frequency:.12g}") for signal in signals]
        base = Timeline(stated=True, wall=file.start())
        if asked := [at for at in triggers if names[at] == options.markers]:
            triggers, events = asked, events[events.faults]
        if triggers and events.faults.all():
            at = triggers[0]
            # BioSemi keeps its own flags above the sixteenth bit.
            codes = signals[at].digital % 2**16 if file.width == 3 else signals[at].data.round()
            codes = _placed(path, codes.astype(float), onsets, rates[at])
            base = base.marked(from_channel(path, names[at], codes, rates[at]))
        pauses = np.column_stack([onsets[:-1] + file.seconds, onsets[1:]])
        base = base.losing("paused", pauses[np.diff(pauses)[:, 0] > 1.5 / min(rates, default=1)])
        shared = base.marked(events) if events.channels is None else None
        found = [
            Recording(
                names[at] if len(chosen) > 1 else None,
                _placed(
                    path,
                    as_vector(scales[at].values(signals[at].digital), f"channel {names[at]!r}"),
                    onsets,
                    rates[at],
                ),
                fs=rates[at],
                unit=canonical(file.text("unit", file.signals[at])),
                channel=names[at],
                timeline=shared or base.marked(events, names[at]),
                acquisition=replace(
                    from_text(file.text("filters", file.signals[at])), scale=scales[at]
                ),
            )
            for at in chosen
        ]
    if not found:
        raise FileError(f"{path} holds no signal; if it holds events, name it as those (--events)")
    if not mixed and len({(one.fs, one.unit) for one in found}) > 1:
        raise FileError(
            f"{path} has channels of different rates or units ({listing(names, 12)}); name one "
            "(--column)"
        )
    return found
