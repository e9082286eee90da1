"""Events from a file, or from what a caller holds."""

import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hbest.base.checks import is_instance, is_missing
from hbest.base.errors import FileError, InputError
from hbest.base.files import readable_size
from hbest.inputs.events import MAX_EVENTS, Events, Moment, check_count
from hbest.inputs.mne import from_annotations
from hbest.readers import edf, event_tables
from hbest.readers.event_columns import EventSheet
from hbest.readers.event_owners import Owners
from hbest.readers.event_shapes import has_header
from hbest.readers.extras import extra, parsing
from hbest.readers.options import ReadOptions
from hbest.readers.text import check_size, read_text, split
from hbest.readers.workbook import is_workbook, read_worksheet

#: The events of each ID in a table, or under None if it has no column of them.
Tables = dict[str | None, Events]
# Memory for each byte of a table, whose cells are all held as text.
_EXPANSION = 60


def read_events(
    path: Path, owners: Owners | None, options: ReadOptions, notes: list[str]
) -> Tables:
    """A table, a hypnogram, MNE's events or annotations, or an EDF+ file of annotations.
    Without ``owners``, no column holds IDs."""
    size, name = readable_size(path), path.name.lower()
    try:
        if name.endswith((".edf", ".bdf")):
            return {None: edf.read_annotations(path)}
        if name.endswith((".fif", ".fif.gz", ".eve", "-eve.txt", "_eve.txt", ".lst")):
            return {None: _with_mne(path)}
        if is_workbook(path):
            cells = read_worksheet(
                path,
                options.sheet,
                notes,
                lambda rows: any(map(has_header, rows[:60])),
            )
        else:
            check_size(path, size, 4)
            text = read_text(path, options.encoding)
            check_count(path, text.count(b"\n") - MAX_EVENTS // 1000)
            check_size(path, len(text), _EXPANSION)
            if name.endswith(".json"):
                with parsing(path, "JSON"):
                    return as_events(json.loads(text), str(path), owners, notes)
            cells = split(path, text.decode(), options)[0]
    except OSError as error:
        raise FileError(
            f"{path} cannot be read ({error.strerror}); check its permissions"
        ) from None
    check_count(path, len(cells.rows) - 60)
    sheet = EventSheet(
        str(path), "line", [], cells.rows, np.asarray(cells.lines), options.decimal, notes
    )
    return event_tables.parse(sheet, owners, options.markers)


def _with_mne(path: Path) -> Events:
    mne = extra("mne", "mne", path)
    with parsing(path, "MNE events"), mne.use_log_level("error"):
        if re.search(r"(?i)annot\w*\.fif", path.name):
            return _from_mne(mne.read_annotations(path), str(path))
        return _from_samples(mne.read_events(path), str(path))


def _from_mne(marks: Any, source: str) -> Events:
    wall = marks.orig_time and Moment.of(marks.orig_time)
    return from_annotations(marks, source, basis="seconds", wall=wall)


def _from_samples(rows: np.ndarray, source: str) -> Events:
    """MNE's array, of each event's sample, the code before it and its own."""
    samples = rows[:, 0]
    return Events.of(source, samples, samples, rows[:, 2].tolist(), noun="event", basis="samples")


def _text(value: Any) -> str:
    if is_missing(value):
        return ""
    if hasattr(value, "total_seconds"):
        return repr(value.total_seconds())
    return repr(float(value)) if isinstance(value, float | np.floating) else str(value).strip()


def as_events(item: Any, source: str, owners: Owners | None, notes: list[str]) -> Tables:
    """A DataFrame, a dict of columns, rows, a label for each epoch, or one of MNE's forms."""
    if is_instance(item, "mne.annotations", "Annotations"):
        return {None: _from_mne(item, source)}
    if isinstance(item, np.ndarray) and item.dtype.kind in "iu" and item.shape[1:] == (3,):
        return {None: _from_samples(item, source)}
    headers, columns = _columns(item, source)
    if len({len(column) for column in columns}) != 1 or not len(columns[0]):
        raise InputError(f"{source} has no events, or columns of unequal length; give a table")
    check_count(source, len(columns[0]))
    # A difference of times states its unit.
    headers = [
        f"{header} (s)" if hasattr(next(iter(column)), "total_seconds") else str(header)
        for header, column in zip(headers, columns, strict=True)
    ]
    rows = [headers, *map(list, zip(*(map(_text, column) for column in columns), strict=True))]
    if not has_header(headers):
        raise InputError(
            f"{source} has the columns {headers[:8]}; name them 'onset', 'duration' and 'label'"
        )
    sheet = EventSheet(source, "row", [], rows, np.arange(len(rows)), ".", notes)
    return event_tables.parse(sheet, owners)


def _columns(item: Any, source: str) -> tuple[Sequence[Any], list[Any]]:
    if is_instance(item, "pandas", "DataFrame"):
        item = item.reset_index() if any(item.index.names) else item
        return list(item.columns), [item.iloc[:, at] for at in range(item.shape[1])]
    if isinstance(item, Mapping) and all(np.ndim(own) == 1 for own in item.values()):
        return list(item), list(item.values())
    if hasattr(item, "__len__") and not isinstance(item, Mapping | str | bytes) and len(item):
        first = next(iter(item))
        if isinstance(first, Mapping) and all(isinstance(row, Mapping) for row in item):
            return list(first), [[row.get(key) for row in item] for key in first]
        if not np.ndim(first):
            return ["stage"], [item]
        if all(np.ndim(row) == 1 and len(row) == 3 for row in item):
            return ["onset", "duration", "label"], list(zip(*item, strict=True))
    raise InputError(
        f"{source} is no table of events; give a DataFrame or rows of onset, duration and label"
    )
