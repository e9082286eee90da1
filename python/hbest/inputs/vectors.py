"""One series as a plain vector of floats."""

from typing import Any

import numpy as np

from hbest.base import core
from hbest.base.checks import Array, is_missing
from hbest.base.errors import InputError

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
    if array.size > 2 * core.MAX_ORDINATES:
        raise InputError(f"{what} has over {2 * core.MAX_ORDINATES:,} points; split it")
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
    present = np.flatnonzero(~np.isnan(values))
    return values[: present[-1] + 1 if present.size else 0]


def check_orientation(count: int, length: int, axis: str) -> None:
    """Refuse a table whose series seem to run the other way."""
    if count > length and (length < MIN_LENGTH or (count > 4 * length and length < 128)):
        raise InputError(
            f"the table would be {count} series of {length} points, so it looks transposed: series "
            f"go in {axis}. Transpose it, or pass a list of the series if this is what you meant"
        )
