"""Recordings from whatever a caller holds in memory."""

from collections.abc import Iterable, Mapping, Set
from dataclasses import replace
from itertools import islice
from os import PathLike
from typing import Any

import numpy as np

from hbest.base import core
from hbest.base.checks import is_instance, labels, listing
from hbest.base.errors import InputError
from hbest.inputs import frames
from hbest.inputs.clock import Clock
from hbest.inputs.mne import from_mne, is_mne
from hbest.inputs.recording import Recording, joined
from hbest.inputs.segments import Sampled
from hbest.inputs.vectors import (
    as_vector,
    check_count,
    check_orientation,
    check_unique,
    rises,
    without_padding,
)


def as_recordings(
    series: Any, notes: list[str], beats: bool = False, marker: str | None = None
) -> tuple[list[Recording], bool]:
    """The recordings in ``series``, under unique names, and whether the names are their own."""
    found = _unpack(series, notes, beats, marker)
    check_count(len(found))
    named = all(one.name is not None for one in found)
    names = labels([one.name for one in found] if named else range(len(found)))
    check_unique(names)
    pairs = zip(found, names, strict=True)
    return [replace(one, name=name, origin=f"series {name!r}") for one, name in pairs], named


def one_recording(
    item: Any, name: Any, what: str, notes: list[str], marker: str | None = None
) -> Recording:
    """One series: a vector, a pandas Series or DataArray with its times, or epochs in rows."""
    if isinstance(item, Recording):
        return replace(item, name=name)
    if is_mne(item):
        if len(channels := from_mne(item, what, notes, marker)) > 1:
            raise InputError(
                f"{what} has channels {listing([one.name for one in channels])}; pick one, or fit "
                "them all with hbest.eeg.sample"
            )
        return replace(channels[0], name=name)
    if marker is not None and is_instance(item, "pandas", "DataFrame") and item.shape[1] > 1:
        first, *others = frames.from_frame(item, notes, False, marker)
        if others:
            raise InputError(f"{what} has several columns of values; keep one")
        return replace(first, name=name)
    if is_instance(item, "xarray", "DataArray"):
        item = frames.time_last(item, notes)
    clock, stated = frames.own_clock(item), frames.stated(item)
    is_epochs = getattr(item, "ndim", 1) == 2 and 1 not in item.shape
    if not is_epochs or is_instance(item, "pandas", "DataFrame"):
        values = as_vector(item, what)
        return Recording(
            name, values, clock if clock and len(clock.times) == len(values) else None, **stated
        )
    if item.shape[0] > item.shape[1] < 32:
        raise InputError(
            f"{what} has shape {item.shape}, as if time ran down its columns; give one vector, or "
            f"its epochs in rows. If they do have only {item.shape[1]} samples, join them with a "
            "NaN between each two"
        )
    values, seams = joined([as_vector(row, what) for row in np.asanyarray(item)])
    if clock is not None:  # An epoch's times state only the rate.
        step = np.ptp(clock.times) / (len(clock.times) - 1)
        clock = replace(clock, times=step * np.arange(len(values)), wall=None)
    return Recording(name, values, clock, seams=seams, **stated)


def _each(
    names: Iterable[Any] | None, items: Iterable[Any], notes: list[str], marker: str | None = None
) -> list[Recording]:
    if names is None:
        return [one_recording(x, None, f"series {at}", notes, marker) for at, x in enumerate(items)]
    pairs = zip(labels(names), items, strict=True)
    return [one_recording(x, name, f"series {name!r}", notes, marker) for name, x in pairs]


def _rows(
    names: Iterable[Any] | None, rows: Any, notes: list[str], **shared: Any
) -> list[Recording]:
    """The rows of a table, in which NaN at the end is only padding."""
    found = []
    check_count(len(rows))
    for one in _each(names, rows, notes):
        one = replace(one, values=without_padding(one.values), **shared)
        found.append(replace(one, clock=one.clock and one.clock[: len(one.values)]))
    return found


def _from_dataarray(array: Any, notes: list[str]) -> list[Recording]:
    if array.ndim == 1:
        return _rows(None if array.name is None else [array.name], [array], notes)
    if array.ndim != 2:
        raise InputError(f"the DataArray has dimensions {array.dims}; select or stack down to two")
    array = frames.time_last(array, notes)
    names = array[array.dims[0]].values.tolist() if array.dims[0] in array.coords else None
    return _rows(names, array.values, notes, clock=frames.own_clock(array), **frames.stated(array))


def _from_ndarray(array: np.ndarray, notes: list[str]) -> list[Recording]:
    if array.ndim == 1 or (array.ndim == 2 and array.shape[1] == 1):
        return _each(None, [array], notes)
    if array.ndim == 3:
        notes.append(f"the array of shape {array.shape} was read as series, epochs and time")
    elif array.ndim == 2:
        check_orientation(len(array), array.shape[1], "rows", notes)
    else:
        raise InputError(f"series has shape {array.shape}; give a 2-D array, series in rows")
    return _rows(None, array, notes)


def as_read(one: Recording, placed: Sampled | None) -> Recording:
    """A series from a reader, with the clock that it was read on, unless it has since been cut."""
    if placed is None or len(placed.values) != len(one.values):
        return one
    return replace(one, placed=replace(placed, values=one.values))


def _is_data_and_times(series: Any) -> bool:
    """Whether ``series`` is what indexing an MNE Raw gives: channels in rows, then seconds."""
    if not (
        isinstance(series, tuple)
        and [np.ndim(x) for x in series[:3] if isinstance(x, np.ndarray)] == [2, 1]
    ):
        return False
    return len(series) == 2 and series[0].shape[1] == len(series[1]) and rises(series[1])


def _unpack(series: Any, notes: list[str], beats: bool, marker: str | None) -> list[Recording]:
    if is_instance(series, "pandas", "DataFrame"):
        return frames.from_frame(series, notes, beats, marker)
    if is_instance(series, "xarray", "DataArray"):
        return _from_dataarray(series, notes)
    if is_mne(series):
        return from_mne(series, "the recording", notes, marker)
    if isinstance(series, Mapping):
        # What the readers return states its rate and unit, and keeps each one's clock.
        stated = {key: x for key in ("fs", "unit") if (x := getattr(series, key, None))}
        found, placed = _each(series, series.values(), notes, marker), getattr(series, "placed", {})
        return [
            as_read(replace(one, **stated), placed.get(name))
            for one, name in zip(found, series, strict=True)
        ]
    if is_instance(series, "pandas", "Series"):
        if len(series) and np.ndim(series.iloc[0]):
            return _each(series.index, series, notes)
        if series.index.nlevels > 1:
            return frames.from_frame(series.to_frame("value"), notes, beats)
        return _each(None if series.name is None else [series.name], [series], notes)
    if isinstance(series, np.ndarray) and (series.dtype.kind != "O" or series.ndim != 1):
        return _from_ndarray(series, notes)
    if _is_data_and_times(series):
        return _rows(None, series[0], notes, clock=Clock.of(as_vector(series[1], "the times"), "s"))
    if isinstance(series, str | bytes | PathLike | Set) or not isinstance(series, Iterable):
        raise InputError(
            f"series is a {type(series).__name__}; give a list or dict of 1-D arrays, a 2-D array "
            "or a DataFrame (hbest.read_series reads files)"
        )
    items = list(islice(series, 2 * core.MAX_ORDINATES + 1))
    is_one_series = bool(items) and (np.isscalar(items[0]) or items[0] is None)
    check_count(1 if is_one_series else len(items))
    return _each(None, [items] if is_one_series else items, notes, marker)
