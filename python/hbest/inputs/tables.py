"""Series held in a pandas DataFrame, wide or long, or in an xarray DataArray."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hbest.base.checks import Array, is_missing, listing
from hbest.base.errors import InputError
from hbest.inputs.vectors import as_vector, check_orientation

# Headers, compared without case, units or punctuation.
ID_HEADERS = frozenset(
    {"series", "id", "subject", "subjectid", "name", "participant", "participantid", "patient"}
    | {"patientid", "record", "recording", "channel", "seriesid", "uniqueid", "variable"}
)
CLOCK_HEADERS = frozenset(
    {"time", "t", "timestamp", "phonetimestamp", "seconds", "sec", "elapsed", "elapsedtime"}
    | {"datetime", "times"}
)
COUNTER_HEADERS = frozenset({"index", "sample", "beat", "unnamed0"})
VALUE_HEADERS = frozenset({"value", "values", "rr", "rri", "rrinterval", "ibi", "nn", "interval"})
_UNIT = re.compile(r"[\s_(\[]+(ms|msec|s|sec|seconds|milliseconds)[)\]]?\s*$", re.IGNORECASE)


def header_key(header: object) -> str:
    """A header without its case, punctuation or time unit."""
    return re.sub(r"[\W_]", "", _UNIT.sub("", str(header)).casefold())


def header_unit(header: object) -> str | None:
    """The time unit that a header states, ``"ms"`` or ``"s"``."""
    found = _UNIT.search(str(header))
    return None if found is None else "ms" if found[1].lower().startswith("m") else "s"


def find_column(headers: Sequence[object], wanted: frozenset[str], role: str) -> int | None:
    """The one column whose header is among ``wanted``."""
    found = [at for at, header in enumerate(headers) if header_key(header) in wanted]
    if len(found) > 1:
        names = listing([headers[at] for at in found])
        raise InputError(f"columns {names} could each be the {role}; rename or drop all but one")
    return found[0] if found else None


def on_grid(times: Array, values: Array, what: str) -> tuple[Array, float]:
    """``values`` in time order with NaN where samples are missing, and the time step."""
    if np.isnan(times).any():
        raise InputError(f"{what} has a value without a time; fill it in or drop the row")
    order = np.argsort(times, kind="stable")
    steps = np.diff(times[order])
    if not steps.size:
        return values, np.nan
    if not steps.min() > 0:
        time = times[order][steps.argmin()]
        raise InputError(f"{what} has two values at time {time:g}; keep one, or split the series")
    # Times are often rounded, so single steps are averaged before longer ones are counted.
    typical = np.quantile(steps, 0.5, method="lower")
    multiples = steps / steps[np.abs(steps / typical - 1) < 0.4].mean()
    counts = np.rint(multiples)
    uneven = (np.abs(multiples - counts) > 0.25) | (counts < 1)
    slots = np.concatenate([[0], np.cumsum(counts)])
    if uneven.any() or slots[-1] > 100 * len(values):
        time = times[order][uneven.argmax() if uneven.any() else steps.argmax()]
        raise InputError(
            f"{what} is not evenly sampled after time {time:g}; resample it, or drop the times "
            "to analyse it by row (heartbeat intervals go through hbest.hrv or --rr)"
        )
    filled = np.full(int(slots[-1]) + 1, np.nan)
    filled[slots.astype(np.intp)] = values[order]
    return filled, float(np.ptp(times) / slots[-1])


class Column(NamedTuple):
    """One series of a DataFrame, with the time of each value if there is one."""

    name: Any
    values: Array
    times: Array | None


def frame_columns(frame: Any) -> tuple[list[Column], bool]:
    """The series of a DataFrame, and whether their times are known to be seconds.

    A frame is long if it has a column of series names. A time column is never a series itself.
    The index may stand for either.
    """
    frame = _with_index(frame)
    headers = list(frame.columns)
    columns = [frame.iloc[:, at] for at in range(len(headers))]
    clock = find_column(headers, CLOCK_HEADERS, "time")
    if clock is None:
        clock = find_column(headers, COUNTER_HEADERS, "time")
    key = find_column(headers, ID_HEADERS, "series name")
    text = [at for at, column in enumerate(columns) if _is_text(column) and at != clock]
    if key is None and len(text) == 1 and len(headers) - (clock is not None) == 2:
        key = text[0]
    rest = [at for at in range(len(headers)) if at not in (clock, key)]
    if key is None:
        check_orientation(len(rest), len(frame), "columns")
        parts = [(headers[at], columns[at], slice(None)) for at in rest]
    else:
        value = rest[0] if len(rest) == 1 else find_column(headers, VALUE_HEADERS, "value")
        if value is None:
            raise InputError(
                f"the table has series names in {headers[key]!r} but no clear value column among "
                f"{listing([headers[at] for at in rest])}; name one 'value'"
            )
        if any(is_missing(name) for name in columns[key].unique()):
            raise InputError(f"column {headers[key]!r} has a row with no series name; fill it in")
        rows = frame.groupby(columns[key].to_numpy(), sort=False).indices
        parts = [(name, columns[value], rows[name]) for name in columns[key].unique()]
    times, in_seconds = (None, False) if clock is None else _times(columns[clock])
    found = []
    for name, column, at in parts:
        values = as_vector(column.iloc[at], f"series {name!r}")
        found.append(Column(name, values, None if times is None else times[at]))
    return found, in_seconds


def frame_series(frame: Any, fs: float) -> tuple[list[Any], list[Any]]:
    """The names and evenly sampled series of a DataFrame. Times order them and reveal gaps."""
    columns, in_seconds = frame_columns(frame)
    series, expected = [], 1 / fs if in_seconds else None
    for name, values, times in columns:
        if times is not None:
            values, step = on_grid(times, values, f"series {name!r}")
            expected = expected or step
            if abs(step / expected - 1) > 0.01:
                raise InputError(
                    f"series {name!r} has a time step of {step:g}, not {expected:g}; all series "
                    "must be sampled at fs, so correct fs or resample"
                )
        series.append(values)
    return [column.name for column in columns], series


def _with_index(frame: Any) -> Any:
    """``frame`` with the series names and times that its index holds as columns."""
    import pandas as pd

    index, own = frame.index, {header_key(header) for header in frame.columns}
    found = {}
    for level in map(index.get_level_values, range(index.nlevels)):
        if header_key(level.name) in ID_HEADERS and level.has_duplicates:
            found["series"] = level.to_numpy()
        elif (times := index_times(level)) is not None:
            # The unit of frequency is the caller's choice, so these are not held to fs.
            found["time"] = times
    if own & ID_HEADERS:
        found.pop("series", None)
    elif index.nlevels > 1 and "series" not in found and len(index.unique(0)) > 1:
        raise InputError(
            f"the index has levels {listing(index.names)}; name the one that tells the series "
            "apart 'series', or use reset_index(drop=True) if the rows are one stretch of time"
        )
    if own & (CLOCK_HEADERS | COUNTER_HEADERS):
        found.pop("time", None)
    if not found:
        return frame
    return pd.concat([frame.reset_index(drop=True), pd.DataFrame(found)], axis=1)


def index_times(index: Any) -> Array | None:
    """The times that a pandas index holds, if it holds any."""
    kind = index.dtype.kind
    is_clock = kind in "mM" or (kind in "iuf" and header_key(index.name) in CLOCK_HEADERS)
    return _times(index.to_series())[0] if is_clock else None


def _is_text(column: Any) -> bool:
    return column.dtype.kind == "O" and any(isinstance(x, str) for x in column.iloc[:100])


def _times(column: Any) -> tuple[Array, bool]:
    """A time column as numbers, and whether they are known to be seconds."""
    if column.dtype.kind in "mM":
        return as_vector((column - column.min()).dt.total_seconds(), "the time column"), True
    return as_vector(column, f"time column {column.name!r}"), False


def array_rows(array: Any) -> tuple[list[Any] | None, list[Any]]:
    """The names and series of a DataArray, whose time axis is found by name."""
    if array.ndim == 1:
        return (None if array.name is None else [array.name]), [array]
    time = find_column(array.dims, CLOCK_HEADERS | {"sample", "samples"}, "time")
    if array.ndim != 2:
        raise InputError(f"the DataArray has dimensions {array.dims}; select or stack down to two")
    if time is None:
        check_orientation(array.shape[0], array.shape[1], "the first dimension")
    else:
        array = array.transpose(..., array.dims[time])
    across = array.dims[0]
    names = list(array[across].to_numpy()) if across in array.coords else None
    return names, list(array if array.dims[1] in array.coords else array.to_numpy())
