"""What every reader takes and returns."""

import codecs
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from hbest.base.checks import Array
from hbest.base.errors import InputError
from hbest.inputs.beats import Unit


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Settles what a file leaves ambiguous. An error names the option when it is needed.

    Attributes
    ----------
    column
        The column, array or channel to read: its name, or its number from 1.
    sheet
        The worksheet of an Excel file.
    encoding
        The code page of a text file that is neither UTF-8 nor marked, such as ``"cp1252"``.
    decimal
        The decimal mark.
    header
        Whether a first row of numbers holds the columns' names.
    """

    column: str | int | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    header: bool | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {self.decimal!r}")
        try:
            b"0".decode(codecs.lookup(self.encoding or "utf-8").name, "ignore")
        except (LookupError, TypeError, ValueError):
            raise InputError(f"encoding {self.encoding!r} is unknown; try 'cp1252'") from None


@dataclass(frozen=True)
class Recording:
    """One column of values, with whatever its file says about it.

    Attributes
    ----------
    name
        Its name within the file, or None if the file's own name should be used.
    times, in_seconds
        Its time column, and whether that is known to be in seconds.
    fs, unit
        The sampling rate and the unit, where the file states them.
    are_beats, normal
        Whether the format holds heartbeats, and for beat times, which are labelled normal.
    """

    name: str | None
    values: Array
    times: Array | None = None
    in_seconds: bool = False
    fs: float | None = None
    unit: Unit | str | None = None
    are_beats: bool = False
    normal: NDArray[np.bool_] | None = None
