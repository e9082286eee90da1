"""Argument checks and labels, shared by the public functions."""

import math
import numbers
import sys
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hbest.base.errors import InputError

Array: TypeAlias = NDArray[np.float64]
Label: TypeAlias = str | int


def is_instance(value: object, module: str, name: str) -> bool:
    """``isinstance`` for a class of a slow library, without importing it."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def is_missing(value: object) -> bool:
    """Whether ``value`` is None, NaN, a pandas missing marker, or blank text."""
    if isinstance(value, str):
        return not value.strip()
    if isinstance(value, float | np.floating):
        return math.isnan(value)
    return value is None or value is np.ma.masked or type(value).__name__ in ("NAType", "NaTType")


def label(value: object) -> Label:
    """A name as it is stored: whole numbers stay numbers, and anything else becomes text."""
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number: Any = value
        if abs(number) < 2**63 and number == int(number):
            return int(number)
    # Lone surrogates, from undecodable file names, cannot be saved or shown.
    return str(value).encode(errors="backslashreplace").decode().replace("\0", "\\0")


def labels(values: Iterable[object]) -> list[Label]:
    """Labels of one type, so that they can index an array."""
    named = [label(value) for value in values]
    return named if all(isinstance(n, int) for n in named) else [str(n) for n in named]


def listing(names: Sequence[object], most: int = 5) -> str:
    """The first few names, quoted, for a message."""
    shown = ", ".join(repr(name) for name in names[:most])
    return shown + (f" and {len(names) - most} more" if len(names) > most else "")


def position(name: object, names: Sequence[Label], kind: str) -> int:
    """Where ``name`` is among ``names``."""
    try:
        return [str(n) for n in names].index(str(label(name)))
    except ValueError:
        raise InputError(f"there is no {kind} {name!r}; choose from {listing(names, 10)}") from None


def whole(value: Any, name: str, least: int = 0) -> int:
    """``value`` as an int of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}")
    return int(value)


def real(value: Any, name: str) -> float:
    """``value`` as a finite float."""
    is_number: bool = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and abs(value) < 1e300):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    return float(value)


def positive(value: Any, name: str) -> float:
    """``value`` as a positive float of ordinary size."""
    if not 1e-100 < real(value, name) < 1e100:
        raise InputError(f"{name} must be above 0 (from 1e-100 to 1e100), not {value!r}")
    return float(value)


def probability(value: Any) -> float:
    """The mass of an interval."""
    if not 0 < real(value, "prob") < 1:
        raise InputError(f"prob must be between 0 and 1, such as 0.95, not {value!r}")
    return float(value)
