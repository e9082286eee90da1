"""Series as people hold them, turned into named 1-D float arrays."""

from collections import Counter
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass
from itertools import islice
from os import PathLike
from typing import Any

import numpy as np

from hbest.base import core
from hbest.base.checks import Array, Label, is_instance, labels, listing
from hbest.base.errors import InputError
from hbest.inputs.tables import array_rows, frame_series, index_times, on_grid
from hbest.inputs.vectors import as_vector, check_orientation, without_padding


@dataclass(frozen=True)
class Cohort:
    """Series with unique names. NaN marks a gap."""

    names: list[Label]
    values: list[Array]
    named: bool


def as_cohort(series: Any, fs: float = 1.0) -> Cohort:
    """Validate the ``series`` argument of :func:`hbest.sample`."""
    names, items, padded = _unpack(series, fs)
    if not 0 < len(items) <= core.MAX_SERIES:
        raise InputError(f"there are {len(items)} series; give from 1 to {core.MAX_SERIES:,}")
    keys = labels(range(len(items)) if names is None else names)
    check_unique(keys)
    values = [_as_series(item, f"series {name!r}") for name, item in zip(keys, items, strict=True)]
    if padded:
        values = [without_padding(x) for x in values]
    return Cohort(keys, values, named=names is not None)


def _as_series(item: Any, what: str) -> Array:
    """``item`` as a vector, with the gaps that its own index of times reveals."""
    values = as_vector(item, what)
    if is_instance(item, "xarray", "DataArray") and item.ndim == 1:
        item = item.to_series()
    if not is_instance(item, "pandas", "Series"):
        return values
    times = index_times(item.index)
    return values if times is None else on_grid(times, values, what)[0]


def check_unique(names: list[Label]) -> None:
    """Refuse series that share a name."""
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"series name {listing(repeated)} is used twice; make the names unique")


def _unpack(series: Any, fs: float) -> tuple[list[Any] | None, list[Any], bool]:
    """Names if there are any, the series, and whether trailing NaN is only padding."""
    if is_instance(series, "pandas", "DataFrame"):
        return *frame_series(series, fs), True
    if is_instance(series, "xarray", "DataArray"):
        return *array_rows(series), True
    if isinstance(series, Mapping):
        return list(series), list(series.values()), False
    if is_instance(series, "pandas", "Series"):
        if len(series) and np.ndim(series.iloc[0]):
            return list(series.index), list(series), False
        if series.index.nlevels > 1:
            return _unpack(series.to_frame("value"), fs)
        return (None if series.name is None else [series.name]), [series], False
    if isinstance(series, np.ndarray) and (series.dtype.kind != "O" or series.ndim != 1):
        if series.ndim == 1 or (series.ndim == 2 and series.shape[1] == 1):
            return None, [series], False
        if series.ndim != 2:
            raise InputError(f"series has shape {series.shape}; give a 2-D array, series in rows")
        check_orientation(len(series), series.shape[1], "rows")
        return None, list(series), True
    if isinstance(series, str | bytes | PathLike | Set) or not isinstance(series, Iterable):
        raise InputError(
            f"series is a {type(series).__name__}; give a list or dict of 1-D arrays, a 2-D array "
            "or a DataFrame (hbest.read_series reads files)"
        )
    items = list(islice(series, 2 * core.MAX_ORDINATES + 1))
    is_one_series = bool(items) and (np.isscalar(items[0]) or items[0] is None)
    return None, [items] if is_one_series else items, False
