"""Cells as times: of day, elapsed, or with a date in any order."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from hbest.base.checks import Array
from hbest.base.errors import FileError
from hbest.inputs.clock import Clock

_DAY = 86400
_STAMP = re.compile(
    r"^(?:(?P<date>\d{1,4}[-/. ](?:\d\d?|[A-Za-z]{3,9})[-/. ]\d{1,4}"
    r"|[A-Za-z]{3,9} \d\d?,? \d{4})[T ,]+"
    r"|(?P<days>\d+) days?,? )?"
    r"(?P<a>\d{1,6}):(?P<b>\d\d?)(?::(?P<c>\d\d))?(?:[.,:](?P<fraction>\d+))?"
    r" ?(?P<half>[AaPp])?(?(half)\.?[Mm]\.?) ?(?:Z|UTC|(?P<zone>[+-]\d\d):?(?P<minutes>\d\d)?)?$",
    re.ASCII,
)


def is_time(cell: str) -> bool:
    """Whether a cell looks like a time of day or a timestamp."""
    return ":" in cell and bool(_STAMP.match(cell))


def _unwrapped(times: Array, period: float) -> Array:
    """Times that go round: past midnight, or past the hour."""
    times[1:] += period * np.cumsum(np.diff(times) < -period / 2)
    return times


def _iso(texts: Any) -> Array | None:
    """Seconds, if every cell is in the form that pandas parses quickly."""
    import pandas as pd

    first = texts.iloc[0]
    by_day = bool(re.fullmatch(r"\d\d:\d\d:\d\d(\.\d+)?", first))
    if not by_day and not re.match(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?!.*[Mm])", first):
        return None
    moments = pd.to_datetime(
        "2000-01-01 " + texts if by_day else texts, format="ISO8601", utc=True, errors="coerce"
    )
    if moments.isna().any():
        return None
    seconds: Array = np.array((moments - moments.iloc[0]).dt.total_seconds(), dtype=float)
    return _unwrapped(seconds, _DAY) if by_day else seconds


def _days(dates: Any, error: Callable[[int, str], FileError], notes: list[str]) -> Array:
    """Days since the first date. Of day-first and month-first, the shorter recording is taken."""
    from dateutil import parser

    codes, distinct = dates.factorize()
    readings = []
    for dayfirst in (True, False):
        days = []
        for at, text in enumerate(distinct):
            try:
                days.append(
                    parser.parse(text, dayfirst=dayfirst and not text[:4].isdigit()).toordinal()
                )
            except (ValueError, OverflowError):
                raise error(
                    int(np.argmax(codes == at)), f"{text!r} is no date; correct it"
                ) from None
        readings.append(np.array(days, dtype=float) - days[0])
    if not np.array_equal(*readings):
        first = "day" if np.ptp(readings[0]) <= np.ptp(readings[1]) else "month"
        notes.append(
            f"dates such as {distinct[0]!r} were read with the {first} first, which keeps them "
            "closest together"
        )
    found: Array = min(readings, key=lambda days: float(np.ptp(days)))[codes]
    return found


def as_clock(texts: Any, error: Callable[[int, str], FileError], notes: list[str]) -> Clock:
    """A pandas Series of cells as a clock. ``error`` names a row's line."""
    if (quick := _iso(texts)) is not None:
        return Clock.of(quick, "s")
    parts = texts.str.strip().str.extract(_STAMP)
    dated = parts["date"].notna().to_numpy()
    if (odd := parts["a"].isna().to_numpy() | (dated != dated[0])).any():
        raise error(
            at := int(odd.argmax()),
            f"{texts.iloc[at][:40]!r} is not a time like the others; write it like 13:51:32.476 or "
            "2024-01-31 13:51:32.476",
        )

    def number(name: str, prefix: str = "") -> Array:
        return np.array((prefix + parts[name].fillna("0")).astype(float))

    a, b, fraction = number("a"), number("b"), number("fraction", "0.")
    halves = parts["half"].str.upper()
    if not (dated[0] or halves.notna().any() or parts["c"].notna().any()):
        # Such as 58:01, which is minutes and seconds if it has a fraction or cannot be an hour.
        period = 3600 if a.max() > 24 else 1440
        is_seconds = parts["fraction"].notna().any()
        return Clock(
            _unwrapped(60 * a + b + fraction, period), (1.0,) if is_seconds else (1.0, 60.0)
        )
    hours = np.where(
        halves.notna(), a % 12 + 12 * (halves == "P").to_numpy(dtype=bool, na_value=False), a
    )
    seconds = 3600 * hours + 60 * b + number("c") + fraction + _DAY * number("days")
    # Elapsed times gain an hours field only when they need it.
    brief = parts["c"].isna().to_numpy() & ~dated & halves.isna().to_numpy()
    seconds = np.where(brief, 60 * a + b + fraction, seconds)
    seconds -= 3600 * number("zone") + 60 * np.copysign(number("minutes"), number("zone"))
    if dated[0]:
        return Clock.of(seconds + _DAY * _days(parts["date"], error, notes), "s")
    # A twelve-hour clock without AM or PM goes from 12:59 to 1:00.
    return Clock.of(
        _unwrapped(seconds, _DAY / 2 if 1 <= hours.min() <= hours.max() == 12 else _DAY), "s"
    )
