"""Cells as numbers, however they are spelled."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from hbest.base.checks import Array

MISSING = frozenset(
    {"", "nan", "-nan", "na", "n/a", "n.a.", "#n/a", "<na>", "null", "none", "missing", "unknown"}
    | {".", "?", "-", "--", "---", "–", "—"}
)
DATE = r"\d{1,4}[-/. ](?:\d\d?|[A-Za-z]{3,9})[-/. ]\d{1,4}|[A-Za-z]{3,9} \d\d?,? \d{4}"
_NUMBER = re.compile(r"[-+]?(\d[\d.,' ]*|[.,]\d+)([eE][-+]?\d+)?")
# 1,234 and 1.234 are a thousand or one and a bit, depending on who wrote them.
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
# A spreadsheet's accounting formats: (1.5) and 1.5-.
_NEGATIVE = re.compile(r"\((\d[\d.,' ]*)\)|(\d[\d.,' ]*)-")


def _plain(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("’", "'")
    found = cell.endswith((")", "-")) and _NEGATIVE.fullmatch(cell)
    return f"-{found[1] or found[2]}" if found else cell


def is_missing(cell: str) -> bool:
    """Whether a cell says that its value is unknown."""
    return cell.lower() in MISSING


def is_number(cell: str) -> bool:
    """Whether a cell looks like a number under some convention."""
    return bool(_NUMBER.fullmatch(_plain(cell)))


def is_date(cell: str) -> bool:
    """Whether a cell is a date without a time. One such as 14.03.2024 is no number."""
    return bool(re.fullmatch(DATE, cell))


def shown_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that the first telling cell shows."""
    for cell in map(_plain, cells):
        marks = re.findall("[.,]", cell)
        if marks and _NUMBER.fullmatch(cell) and not (_EITHER.fullmatch(cell) or is_date(cell)):
            return marks[-1] if marks.count(marks[-1]) == 1 else {".": ",", ",": "."}[marks[-1]]
    return None


def decimal_mark(texts: Sequence[str], others: Callable[[], str | None]) -> str | int:
    """A column's decimal mark, or the position of a cell that leaves it in doubt. ``others`` gives
    the mark that the rest of the file shows."""
    if mark := shown_mark(texts):
        return mark
    doubtful = next((at for at, text in enumerate(texts) if _EITHER.fullmatch(_plain(text))), None)
    if doubtful is None:
        return "."
    whole = [text for text in texts if text.lstrip("+-").isdigit()]
    # Among whole numbers of three digits, 1.012 is more likely 1012.
    if "." in texts[doubtful] and not (
        whole and all(len(text.lstrip("+-")) == 3 for text in whole)
    ):
        return "."
    return others() or doubtful


def doubt(example: str, flag: str) -> str:
    """The problem with a cell whose decimal mark is in doubt."""
    return (
        f"{example!r} could be {re.sub('[.,]', '', example)} or {example.replace(',', '.')}; name "
        f"the decimal mark ({flag} . or {flag} ,)"
    )


def parse(texts: Sequence[str], mark: str) -> Array:
    """Numbers, with NaN where a value is missing and infinity where a cell is no finite number."""
    grouping = "[' " + {".": ",", ",": "."}[mark] + "]"
    whole = rf"\d+|[1-9]\d{{0,2}}({grouping}\d{{3}})+"
    form = re.compile(rf"[-+]?(({whole})([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?")
    to_python = str.maketrans({"'": "", " ": "", ".": "", ",": ""} | {mark: "."})
    return np.array(
        [
            float(text.translate(to_python))
            if form.fullmatch(text)
            else np.nan
            if is_missing(text)
            else np.inf
            for text in map(_plain, texts)
        ]
    )


def unreadable(text: str, column: int, mark: str) -> str:
    """The problem with a cell that is no number."""
    return (
        f"{text[:40]!r} in column {column + 1} is not a finite number with decimal mark {mark!r}; "
        "correct it, remove the row, or write NaN for a missing value"
    )
