"""Making a saved fit small.

Saving never changes a number: :func:`narrowed` takes a smaller type only where that holds every
value. The command line first lets :func:`coarsen` round away digits that are far inside the noise.
"""

from typing import Any

import numpy as np

from hbest.base.checks import Array
from hbest.posterior.record import Record

_SHORT = np.iinfo(np.int16).max - 1
# Rounding may move a drawn spectrum by this share of its posterior SD.
_TOLERANCE = 0.03
# Fewer values are not worth a smaller type.
_LEAST = 1000


def _step(values: Array) -> float:
    """The finest power of two whose 16-bit multiples reach every value, or 0 if none does."""
    reach = max(-float(values.min()), float(values.max())) / _SHORT
    return 2.0 ** float(np.ceil(np.log2(reach))) if 1e-300 < reach < np.inf else 0.0


def _to_single(values: Array) -> None:
    with np.errstate(over="ignore", under="ignore"):
        single = values.astype(np.float32)
    if np.isfinite(single).all() and (np.abs(single[values != 0]) > 1e-37).all():
        values[...] = single


def coarsen(fit: Record) -> None:
    """Round a fit's large arrays in place: draws of curves to 16 bits where that is within the
    tolerance, and the others to single precision."""
    for name, (dims, values) in fit.variables.items():
        if name not in fit.drawn_variables and not name.endswith(("_cov", "_mean", "residual")):
            continue
        if name in fit.drawn_variables and dims[-1] == "basis" and (step := _step(values)):
            least = values.var(axis=(0, 1)).sum(axis=-1).min()
            if name == "loading" or values.shape[-1] * step**2 / 12 <= _TOLERANCE**2 * least:
                values[...] = np.rint(values / step) * step
                continue
        _to_single(values)
    for periodogram in [*fit.periodograms, *(fit.windows.periodograms if fit.windows else [])]:
        _to_single(periodogram.ordinates)


def narrowed(values: Array) -> tuple[Any, dict[str, Any]]:
    """The same numbers in the smallest type that holds them, with netCDF's attributes for it."""
    if values.dtype != np.float64 or values.size < _LEAST:
        return values, {}
    with np.errstate(over="ignore", under="ignore"):
        head = values.flat[:_LEAST]
        if not np.array_equal(head.astype(np.float32), head, equal_nan=True):
            return values, {}
        step = _step(values)
        if step and not (head % step).any():
            counts = (values / step).astype(np.int16)
            if np.array_equal(counts * step, values):
                return counts, {"scale_factor": step}
        single = values.astype(np.float32)
    return (single if np.array_equal(single, values, equal_nan=True) else values), {}


def widened(variable: Any) -> Array:
    """The numbers of a netCDF variable that may have been narrowed."""
    values: Array = variable[...]
    if "scale_factor" in variable.attrs:
        return values * float(variable.attrs["scale_factor"])
    return values.astype(float) if values.dtype == np.float32 else values


def distinct(rows: list[Array]) -> tuple[list[Array], list[int]]:
    """The rows that differ, and which of those each one is."""
    numbers: dict[bytes, int] = {}
    which = [numbers.setdefault(row.tobytes(), len(numbers)) for row in rows]
    return list(dict(zip(which, rows, strict=True)).values()), which
