"""What a user can say of a file."""

import codecs
from dataclasses import dataclass
from typing import Literal

from hbest.base.errors import InputError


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
    markers
        The column that holds each row's event, if its header does not show that.
    """

    column: str | int | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    header: bool | None = None
    markers: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {self.decimal!r}")
        try:
            b"0".decode(codecs.lookup(self.encoding or "utf-8").name, "ignore")
        except (LookupError, TypeError, ValueError):
            raise InputError(f"encoding {self.encoding!r} is unknown; try 'cp1252'") from None


class BeatOptions(ReadOptions):
    """The same for files that are known to hold heartbeats, whose limit is lower."""
