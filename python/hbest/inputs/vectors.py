"""One series as a plain vector of floats."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hbest.base import core
from hbest.base.checks import Array, Label, is_missing, listing
from hbest.base.errors import InputError
from hbest.inputs.spans import where

MIN_LENGTH = 16


def as_vector(item: Any, what: str) -> Array:
    """One real 1-D array in native float64, with NaN for missing values."""
    try:
        array = np.asanyarray(item)
    except (ValueError, TypeError):
        raise InputError(f"{what} is not a flat sequence of numbers; give a 1-D array") from None
    if array.ndim == 2 and 1 in array.shape:
        array = array.reshape(-1) if np.ma.isMaskedArray(array) else np.asarray(array).ravel()
    if array.ndim != 1:
        raise InputError(f"{what} has shape {array.shape}; give one 1-D array for each series")
    check_length(array.size, what)
    if array.dtype.kind == "O" and not any(
        isinstance(x, str | bytes | complex | np.complexfloating) for x in array
    ):
        try:
            array = np.array([np.nan if is_missing(x) else float(x) for x in array])
        except (ValueError, TypeError, OverflowError):
            raise InputError(f"{what} holds values that are not numbers; convert them") from None
    if array.dtype.kind == "c":
        raise InputError(f"{what} is complex; give its real part or its magnitude")
    if array.dtype.kind not in "biuf":
        raise InputError(f"{what} holds {array.dtype} values, not real numbers; convert or drop it")
    with np.errstate(over="ignore"):
        values: Array = np.ma.filled(array.astype(np.float64, copy=False), np.nan)
    if (infinite := np.flatnonzero(np.isinf(values))).size:
        raise InputError(f"{what} is infinite at index {infinite[0]}; set it to NaN to mark a gap")
    return values


def without_padding(values: Array) -> Array:
    """``values`` up to the last one that is not NaN."""
    if values.size and not np.isnan(values[-1]):
        return values
    present = np.flatnonzero(~np.isnan(values))
    return values[: present[-1] + 1 if present.size else 0]


def check_orientation(count: int, length: int, axis: str, notes: list[str]) -> None:
    """Refuse a table whose series seem to run the other way, and note one that may."""
    if count > length and (length < MIN_LENGTH or (count > 4 * length and length < 128)):
        raise InputError(
            f"the table would be {count} series of {length} points, so it looks transposed: series "
            f"go in {axis}. Transpose it, or pass a list of the series if this is what you meant"
        )
    if count > 2 * length:
        notes.append(
            f"the table was read as {count} series of {length} points, since series go in {axis}; "
            f"transpose it if it holds {length} series"
        )


def check_length(count: int, what: str) -> None:
    """Refuse a series of more points than the limit."""
    if count > 2 * core.MAX_ORDINATES:
        raise InputError(f"{what} has over {2 * core.MAX_ORDINATES:,} points; split it")


def check_count(count: int) -> None:
    """Refuse no series, or more than the limit."""
    if not 0 < count <= core.MAX_SERIES:
        raise InputError(f"there are {count} series; give from 1 to {core.MAX_SERIES:,}")


def check_unique(names: Sequence[Label]) -> None:
    """Refuse series that share a name."""
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"series name {listing(repeated)} is used twice; make the names unique")


def median(values: Array) -> np.float64:
    """Of one or more values, none of them NaN. NumPy's takes five times as long over a thousand."""
    ordered = np.sort(values)
    middle: np.float64 = (ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2
    return middle


def steps(values: NDArray[Any]) -> NDArray[Any]:
    """From each value to the next. NumPy's ``diff`` takes three times as long over a thousand."""
    found: NDArray[Any] = values[1:] - values[:-1]
    return found


def rises(values: Array) -> bool:
    """Whether values climb, as times do and signals or intervals never would. A few may repeat
    or step back, and coarsely rounded times repeat in short runs."""
    for some in (values[:1000], values):
        changes = steps(some[~np.isnan(some)])
        if (
            len(changes) < MIN_LENGTH - 1
            or np.count_nonzero(changes < 0) / len(changes) > 0.02
            or (changes > 0).sum() < max(0.05 * len(changes), 8)
        ):
            return False
    return bool(np.nanmax(values) - np.nanmin(values) > 7 * np.median(changes[changes > 0]))


def runs(mask: np.ndarray) -> list[slice]:
    """The stretches where ``mask`` is true."""
    return [slice(start, stop) for start, stop in where(mask).tolist()]
