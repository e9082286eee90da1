"""The rows of data of a text file, read by pandas."""

import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hbest.base.errors import FileError
from hbest.base.files import check_room
from hbest.readers.cells import ragged
from hbest.readers.numbers import MISSING
from hbest.readers.text import NO_SEPARATOR

#: Bytes of memory for each cell: read as a number, and read as text.
NUMBER_BYTES, TEXT_BYTES = 40, 200
_MISSING = [form for word in MISSING for form in (word, word.upper(), word.title())] + ["NaN"]
# Below this size, numbers are rounded exactly, which takes twice as long as to the last bit or so.
_EXACT_BYTES = 2**20


@dataclass
class Body:
    """The text from the first row of data on.

    Attributes
    ----------
    text, offset, first_line
        The whole file, and the byte and the line at which the data start.
    width
        The cells in a row, going by the head of the file.
    """

    path: Path
    text: bytes
    offset: int
    first_line: int
    separator: str
    width: int

    def __post_init__(self) -> None:
        if self.text.find(b"#", self.offset) >= 0:
            self._blank(rb"#($|[# ])(?<!###)(?!##).*")
        marks = np.frombuffer(self.text, np.uint8, offset=self.offset)
        blocks = (marks[at : at + 2**18] for at in range(0, len(marks), 2**18))
        # This is several times as fast as bytes.count.
        ends = sum(int(np.count_nonzero(block == ord("\n"))) for block in blocks)
        self.lines = ends + (not self.text.endswith(b"\n"))

    def _blank(self, line: bytes) -> None:
        """Empties the lines that match, which keeps the others' numbers."""
        self.text, self.offset = re.sub(rb"(?m)^" + line + b"$", b"", self.text[self.offset :]), 0

    def line(self, row: int) -> int:
        """The line on which a row starts. It is counted only for an error."""
        records = re.finditer(rb'(?:[^"\n]+|"[^"]*"?)*+(?:\n|\Z)', self.text[self.offset :])
        number = self.first_line
        for record in records:
            if record[0].strip() and (row := row - 1) < 0:
                break
            number += record[0].count(b"\n")
        return number

    def _source(self) -> dict[str, Any]:
        """Where pandas finds the data. It parses a large file on several threads, but only if it
        opens that file itself, so it is sent there if the file needed no mending."""
        head = self.text[: self.offset + 4096]
        if len(self.text) > _EXACT_BYTES and self.text.isascii() and b'"' not in head:
            with self.path.open("rb") if self.path.is_file() else io.BytesIO() as file:
                if file.read(len(head)) == head and file.seek(0, io.SEEK_END) == len(self.text):
                    return {
                        "filepath_or_buffer": self.path.absolute(),
                        "skiprows": head.count(b"\n", 0, self.offset),
                        "compression": None,
                    }
        source = io.BytesIO(self.text)
        source.seek(self.offset)
        return {"filepath_or_buffer": source}

    def _parse(self, width: int, **options: Any) -> Any:
        import pandas as pd

        return pd.read_csv(
            **self._source(),
            sep=r"\s+" if self.separator == " " else self.separator,
            header=None,
            names=range(width),
            skipinitialspace=self.text.find(b" ", self.offset) >= 0,  # It slows the parser.
            keep_default_na=False,
            **options,
        )

    def _without_empty_rows(self, parse: Callable[[], Any], is_empty: Callable[[Any], Any]) -> Any:
        """A row of bare separators is blank. One that spells out its missing values is not."""
        frame = parse()
        if self.separator == NO_SEPARATOR or not (own := is_empty(frame[0])).any():
            return frame
        if is_empty(frame[own]).all(axis=1).any():
            self._blank(rb'(?:[ \t]|""|' + re.escape(self.separator.encode()) + b")+")
            return parse()
        return frame

    def as_numbers(self, marks: dict[int, str]) -> Any | None:
        """The quick way: floats in the columns that have decimal ``marks``, and text in the rest.
        None if the file is not that regular."""
        mark = next(iter(marks.values()), ".")
        if len(set(marks.values())) > 1 or mark == self.separator:
            return None
        texts = self.width - len(marks)
        check_room(self.path, self.lines * (NUMBER_BYTES * len(marks) + TEXT_BYTES * texts))
        types: dict[int, Any] = dict.fromkeys(range(self.width), str)
        types |= dict.fromkeys(marks, np.float64)
        options = {
            "dtype": types if texts else np.float64,
            "decimal": mark,
            "na_values": _MISSING
            if not texts
            else {column: _MISSING if column in marks else [""] for column in types},
        }
        if len(self.text) < _EXACT_BYTES and _rounds_unless_asked():
            options["float_precision"] = "round_trip"
        try:
            frame = self._without_empty_rows(
                lambda: self._parse(self.width, **options), lambda x: x.isna()
            )
        except (ValueError, TypeError, OverflowError):
            return None
        return None if any(np.isinf(frame[column].to_numpy()).any() for column in marks) else frame

    def as_text(self, spare: int = 0) -> Any:
        """Every cell as text. A row with over ``spare`` more cells than the head's is refused."""
        width = self.width
        if self.separator != NO_SEPARATOR:
            marks = np.frombuffer(self.text, np.uint8, offset=self.offset)
            ends = np.append(np.flatnonzero(marks == ord("\n")), len(marks))
            separators = (
                marks <= ord(" ") if self.separator == " " else marks == self.separator.encode()[0]
            )
            if self.separator == " ":
                separators[1:] &= ~separators[:-1]
            counts = np.diff(np.searchsorted(np.flatnonzero(separators), ends), prepend=0)
            width = max(width, int(counts.max()) + 1)
        check_room(self.path, TEXT_BYTES * self.lines * width)
        try:
            frame = self._without_empty_rows(
                lambda: self._parse(width, dtype=str).fillna(""), lambda x: x == ""
            )
        except ValueError as error:
            raise FileError(
                f"{self.path}: {str(error).split('C error: ')[-1].strip()}; check its quotes"
            ) from None
        if (longer := (frame.iloc[:, self.width + spare :] != "").any(axis=1).to_numpy()).any():
            raise FileError(
                f"{self.path}, line {self.line(int(longer.argmax()))}: {ragged(self.width)}"
            )
        return frame.iloc[:, : self.width + spare]


def _rounds_unless_asked() -> bool:
    """Whether pandas is one whose default parser may be off in the last bit."""
    import pandas as pd

    return tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
