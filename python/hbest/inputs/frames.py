"""Recordings from pandas and xarray objects."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hbest.base.checks import Array, is_instance, is_missing, listing
from hbest.base.errors import InputError
from hbest.inputs.clock import Clock
from hbest.inputs.columns import (
    CLOCK_HEADERS,
    COUNTER_HEADERS,
    ID_HEADERS,
    Kind,
    Roles,
    find_column,
)
from hbest.inputs.events import Moment
from hbest.inputs.recording import Recording
from hbest.inputs.units import canonical, header_key, header_unit
from hbest.inputs.vectors import as_vector, check_orientation


class _Frame:
    """A DataFrame as a :class:`hbest.inputs.columns.Table`."""

    def __init__(self, frame: Any) -> None:
        self.headers = list(frame.columns)
        self._columns = [frame.iloc[:, at] for at in range(len(self.headers))]
        self.kinds = [_kind(column) for column in self._columns]
        self.units = [header_unit(header) for header in self.headers]
        self._numbers = cache(
            lambda at: as_vector(self._columns[at], f"series {self.headers[at]!r}")
        )

    def numbers(self, column: int) -> tuple[Array, None]:
        return self._numbers(column), None

    def clock(self, column: int) -> Clock:
        return _clock(self._columns[column], self.units[column])

    def labels(self, column: int, names: bool) -> tuple[NDArray[np.intp], list[Any]]:
        codes, found = self._columns[column].factorize()
        if names and ((codes < 0).any() or any(map(is_missing, found))):
            raise InputError(
                f"column {self.headers[column]!r} has a row with no series name; fill it in"
            )
        return codes, list(found)

    def name(self, column: int) -> Any:
        return self.headers[column]


def _kind(column: Any) -> Kind:
    if column.dtype.kind in "mM":
        return "time"
    is_text = column.dtype.kind == "O" and any(isinstance(x, str) for x in column.iloc[:100])
    return "text" if is_text else "number"


def _clock(column: Any, unit: str | None) -> Clock:
    if column.dtype.kind in "mM":
        first = column.min()
        clock = Clock.of(as_vector((column - first).dt.total_seconds(), "the time column"), "s")
        if column.dtype.kind == "m" or is_missing(first):
            return clock
        return replace(clock, wall=Moment.of(first.to_pydatetime(warn=False)))
    return Clock.of(as_vector(column, f"time column {column.name!r}"), unit)


def index_clock(index: Any, unit: str | None = None) -> Clock | None:
    """The times that a pandas index holds, if it holds any."""
    kind = index.dtype.kind
    if kind in "mM" or (kind in "iuf" and header_key(index.name) in CLOCK_HEADERS):
        return replace(_clock(index.to_series(), unit or header_unit(index.name)), binding=False)
    return None


def own_clock(item: Any) -> Clock | None:
    """The times of a pandas Series, or along the last dimension of a DataArray."""
    if is_instance(item, "pandas", "Series"):
        return index_clock(item.index)
    if is_instance(item, "xarray", "DataArray") and (dim := item.dims[-1]) in item.indexes:
        return index_clock(item.indexes[dim], canonical(item[dim].attrs.get("units")))
    return None


def from_frame(
    frame: Any, notes: list[str], beats: bool, marker: str | None = None
) -> list[Recording]:
    """The series of a DataFrame. It is long if it has a column of series names. Its index may
    stand for that column, or for one of times."""
    frame, indexed = _with_index(frame)
    keys = {header_key(header) for header in frame.columns}
    if not keys & ID_HEADERS and not any(_kind(column) == "text" for _, column in frame.items()):
        check_orientation(frame.shape[1], len(frame), "columns", notes)
    found = Roles(_Frame(frame), notes, beats=beats, strict=True, marker=marker).recordings()
    headers = {str(header): header for header in frame.columns}
    return [
        replace(
            one,
            name=headers.get(one.channel or "", "") if one.name is None else one.name,
            clock=one.clock and replace(one.clock, binding=one.clock.binding and not indexed),
        )
        for one in found
    ]


def _with_index(frame: Any) -> tuple[Any, bool]:
    """``frame`` with the series names and times that its index holds as columns, and whether the
    times came from there."""
    import pandas as pd

    index, own = frame.index, {header_key(header) for header in frame.columns}
    found = {}
    for level in map(index.get_level_values, range(index.nlevels)):
        if header_key(level.name) in ID_HEADERS and level.has_duplicates:
            found["series"] = level.to_numpy()
        elif (clock := index_clock(level)) and not own & (CLOCK_HEADERS | COUNTER_HEADERS):
            seconds = None if clock.is_bare or not clock.units else clock.units[0]
            times = level.array if level.dtype.kind == "M" else clock.times * (seconds or 1)
            found["time (s)" if seconds else "time"] = times
    if own & ID_HEADERS:
        found.pop("series", None)
    elif index.nlevels > 1 and "series" not in found and len(index.unique(0)) > 1:
        raise InputError(
            f"the index has levels {listing(index.names)}; name the one that tells the series "
            "apart 'series', or use reset_index(drop=True) if the rows are one stretch of time"
        )
    if not found:
        return frame, False
    joined = pd.concat([frame.reset_index(drop=True), pd.DataFrame(found)], axis=1)
    return joined, bool(found.keys() - {"series"})


def time_last(array: Any, notes: list[str]) -> Any:
    """A DataArray with its time dimension, which is found by name, at the end."""
    time = find_column(array.dims, CLOCK_HEADERS | {"sample", "samples"}, "time")
    if time is not None:
        return array.transpose(..., array.dims[time])
    if array.ndim > 1:
        check_orientation(array.shape[-2], array.shape[-1], "the first dimension", notes)
    return array


def stated(array: Any) -> dict[str, Any]:
    """The rate and the unit in a DataArray's attributes."""
    attrs = array.attrs if is_instance(array, "xarray", "DataArray") else {}
    rates = [attrs[key] for key in ("fs", "sfreq", "sampling_rate") if key in attrs]
    return {"fs": rates[0] if rates else None, "unit": canonical(str(attrs.get("units", "")))}
