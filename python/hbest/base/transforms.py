"""Fourier transforms along the last axis.

NumPy plans each one afresh, which for an awkward length is most of the work. So the core takes all
but the longest, whose plans would be too large to keep.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hbest.base import core
from hbest.base.checks import Array


def squared(transform: Any) -> Array:
    """The squared size of complex numbers."""
    result: Array = transform.real**2 + transform.imag**2
    return result


def flat(rows: Array) -> Array:
    """End to end, as the core takes them."""
    return np.require(rows, float, ["C", "A"]).ravel()


def terms_for_core(length: int, at: slice | NDArray[np.intp]) -> int:
    """How many terms reach those ``at`` rising places, or 0 if the transform is not the core's."""
    wanted = range(length // 2 + 1)[at] if isinstance(at, slice) else at
    return int(wanted[-1]) + 1 if len(wanted) and length <= core.LONGEST_TRANSFORM else 0


def transformed(
    rows: Array, length: int | None = None, at: slice | NDArray[np.intp] = slice(None)
) -> NDArray[np.complex128]:
    """The transform of each row, padded with zeros to ``length``: at j = 0..⌊length/2⌋, or only
    ``at`` some of those, which rise."""
    width = rows.shape[-1]
    length = length or width
    if not (count := terms_for_core(length, at)):
        return np.fft.rfft(rows, length)[..., at]
    found = core.transforms(flat(rows), width, length, count)
    return found.reshape(*rows.shape[:-1], count)[..., at]


def lagged_products(rows: Array) -> Array:
    """The sum of each row's products with itself, at each lag that is shorter than the row."""
    if (n := rows.shape[-1]) <= core.LONGEST_TRANSFORM:
        return core.lagged_products(flat(rows), n).reshape(rows.shape)
    step = 2 ** (n.bit_length() - 3)
    size = -(-2 * n // step) * step  # Any length that holds the lags will do, and this is quick.
    return np.fft.irfft(squared(np.fft.rfft(rows, size)), size)[..., :n]
