"""LabChart's text export."""

import re
from pathlib import Path

import numpy as np

from hbest.base.errors import FileError
from hbest.inputs.clock import Clock
from hbest.inputs.events import DAY, Events, Moment
from hbest.inputs.recording import Recording, joined
from hbest.inputs.timeline import Timeline
from hbest.inputs.units import SECONDS, canonical
from hbest.readers import numbers
from hbest.readers.logs import column_values, read_frame

# Excel counts days from this many before 1970.
_EXCEL_EPOCH = 25569
_COMMENT = re.compile(rb"\t#(?:\*|\d+) ?(.*)")


def read(path: Path, text: bytes) -> list[Recording] | None:
    """The channels, if the text is such an export. It has blocks, each under its own header. A
    comment follows the values of its row."""
    if not re.search(rb"(?m)^Interval=\t", text[:2000]):
        return None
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
        frame = read_frame(path, body, line, width + 1, sep="\t", decimal=mark, low_memory=False)
        columns = range(width - len(titles), width)
        self.values = np.array([column_values(path, frame[at], line, mark) for at in columns])
        converted, ranges = (head.get(key, []) + [""] * width for key in ("UnitName=", "Range="))
        self.units = [
            canonical(own.strip("*") or "".join(plain.split()[1:]))
            for own, plain in zip(converted[: len(titles)], ranges, strict=False)
        ]
        days = numbers.parse(head.get("ExcelDateTime=", [""])[:1] or [""], mark)[0]
        self.start = (days - _EXCEL_EPOCH) * DAY if np.isfinite(days) else np.nan
        if len(titles) + 1 == width and head.get("TimeFormat=", [""])[:1] == ["StartOfBlock"]:
            self.start += column_values(path, frame[0], line, mark)[0]
