"""Cells as numbers or as times, however they are spelled."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import UTC, datetime

import numpy as np

from hbest.base.checks import Array
from hbest.readers.cells import Cells

MISSING = frozenset({"", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none"})
_NUMBER = re.compile(r"[-+]?(\d[\d.,' ]*|[.,]\d+)([eE][-+]?\d+)?")
_TIME_OF_DAY = re.compile(r"(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+)?)")
_STAMP = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[T ]+\d\d?:\d\d.*")
# 1,234 and 1.234 are a thousand or one and a bit, depending on who wrote them.
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def _plain(cell: str) -> str:
    if cell.isascii():
        return cell
    return unicodedata.normalize("NFKC", cell).replace("−", "-").replace("’", "'")


def is_missing(cell: str) -> bool:
    """Whether a cell says that its value is unknown."""
    return cell.lower() in MISSING


def is_number(cell: str) -> bool:
    """Whether a cell looks like a number under some convention."""
    return bool(_NUMBER.fullmatch(_plain(cell)))


def is_time(cell: str) -> bool:
    """Whether a cell looks like a time of day or a timestamp."""
    return bool(_TIME_OF_DAY.fullmatch(cell) or _STAMP.fullmatch(cell))


def _shown_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that the first telling cell shows."""
    for cell in map(_plain, cells):
        marks = re.findall("[.,]", cell)
        if marks and _NUMBER.fullmatch(cell) and not _EITHER.fullmatch(cell):
            return marks[-1] if marks.count(marks[-1]) == 1 else {".": ",", ",": "."}[marks[-1]]
    return None


def _decimal_mark(cells: Cells, rows: list[int], texts: list[str]) -> str:
    if mark := _shown_mark(texts):
        return mark
    doubtful = [at for at, text in enumerate(texts) if _EITHER.fullmatch(text)]
    if not doubtful:
        return "."
    example = texts[doubtful[0]]
    whole = [text for text in texts if text.lstrip("+-").isdigit()]
    # Among whole numbers of three digits, 1.012 is more likely 1012.
    if "." in example and not (whole and all(len(text.lstrip("+-")) == 3 for text in whole)):
        return "."
    if mark := _shown_mark(cell for row in rows[:2000] for cell in cells.rows[row]):
        return mark
    raise cells.error(
        rows[doubtful[0]],
        f"{example!r} could be {re.sub('[.,]', '', example)} or {example.replace(',', '.')}; name "
        "the decimal mark (--decimal . or --decimal ,)",
    )


def numbers(cells: Cells, rows: list[int], column: int, decimal: str | None) -> Array:
    """One column of these rows as numbers, with NaN where a value is missing."""
    texts = [_plain(cells.rows[row][column]) for row in rows]
    mark = decimal or _decimal_mark(cells, rows, texts)
    grouping = "[' " + {".": ",", ",": "."}[mark] + "]"
    whole = rf"\d+|[1-9]\d{{0,2}}({grouping}\d{{3}})+"
    form = re.compile(rf"[-+]?(({whole})([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?")
    to_python = str.maketrans({"'": "", " ": "", ".": "", ",": ""} | {mark: "."})
    values = np.full(len(rows), np.nan)
    for at, text in enumerate(texts):
        if form.fullmatch(text):
            values[at] = float(text.translate(to_python))
        elif not is_missing(text):
            values[at] = np.inf
    if (bad := np.flatnonzero(np.isinf(values))).size:
        raise cells.error(
            rows[bad[0]],
            f"{texts[bad[0]][:40]!r} in column {column + 1} is not a finite number with decimal "
            f"mark {mark!r}; correct it, remove the row, or write NaN for a missing value",
        )
    return values


def seconds(cells: Cells, rows: list[int], column: int) -> Array:
    """One column of times of day or ISO timestamps, in seconds."""
    values, by_day = np.empty(len(rows)), False
    for at, row in enumerate(rows):
        text = cells.rows[row][column]
        if parts := _TIME_OF_DAY.fullmatch(text):
            hours, minutes, rest = (float(x.replace(",", ".")) for x in parts.groups("0"))
            values[at], by_day = 3600 * hours + 60 * minutes + rest, True
            continue
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            raise cells.error(
                row,
                f"{text[:40]!r} in column {column + 1} is not a time, or its date could be read "
                "two ways; write it like 13:51:32.476 or 2024-01-31 13:51:32.476",
            ) from None
        values[at] = (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    if by_day:
        values[1:] += 86400 * np.cumsum(np.diff(values) < -43200)  # Past midnight.
    return values
