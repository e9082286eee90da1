"""Cells as times: of day, elapsed, or with a date in any order."""

import re
from collections.abc import Callable
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from hbest.base.checks import Array
from hbest.base.errors import FileError
from hbest.inputs.clock import Clock
from hbest.inputs.events import DAY, Moment
from hbest.readers.numbers import DATE

_STAMP = re.compile(
    rf"^(?:(?P<date>{DATE})[T ,]+"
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


def _seconds(times: Array, wall: Moment) -> Clock:
    return replace(Clock.of(times, "s"), wall=wall)


def _iso(texts: Any, ordered: bool) -> Clock | None:
    """The clock, if every cell is in the form that pandas parses quickly."""
    import pandas as pd

    first = texts.iloc[0]
    by_day = ordered and bool(re.fullmatch(r"\d\d:\d\d:\d\d(\.\d+)?", first))
    if not by_day and not re.match(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?!.*[Mm])", first):
        return None
    texts = "2000-01-01 " + texts if by_day else texts
    moments = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
    if moments.isna().any():
        return None
    seconds: Array = np.array((moments - moments.iloc[0]).dt.total_seconds(), dtype=float)
    wall = Moment.of(pd.Timestamp(texts.iloc[0]).to_pydatetime(warn=False))
    return _seconds(
        _unwrapped(seconds, DAY) if by_day else seconds, wall._replace(dated=not by_day)
    )


def _days(
    dates: Any, error: Callable[[int, str], FileError], notes: list[str]
) -> tuple[Array, bool]:
    """Days since 1970, and whether they are certain. Where no date shows whether the day or the
    month comes first, the shorter recording is taken."""
    from dateutil import parser

    codes, distinct = dates.factorize()
    pairs = [re.match(r"(\d\d?)\D(\d\d?)\D", text) for text in distinct]
    shown = {int(x[1]) > 12 for x in pairs if x and max(int(x[1]), int(x[2])) > 12}
    readings = []
    for dayfirst in shown if len(shown) == 1 else (True, False):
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
        readings.append(np.array(days, dtype=float) - date(1970, 1, 1).toordinal())
    if np.ptp(readings[0] - readings[-1]):
        first = "day" if np.ptp(readings[0]) <= np.ptp(readings[1]) else "month"
        notes.append(
            f"dates such as {distinct[0]!r} were read with the {first} first, which keeps them "
            "closest together"
        )
    found: Array = min(readings, key=lambda days: float(np.ptp(days)))[codes]
    return found, np.array_equal(readings[0], readings[-1])


def as_clock(
    texts: Any, error: Callable[[int, str], FileError], notes: list[str], ordered: bool = True
) -> Clock:
    """A pandas Series of cells as a clock. ``error`` names a row's line. Only times that are
    ``ordered`` can be seen to pass midnight."""
    if (quick := _iso(texts, ordered)) is not None:
        return quick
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
    unwrapped = _unwrapped if ordered else lambda times, _: times
    if not (
        dated[0] or halves.notna().any() or parts["c"].notna().any() or parts["zone"].notna().any()
    ):
        # Such as 58:01, which is minutes and seconds if it has a fraction or cannot be an hour.
        times = unwrapped(60 * a + b + fraction, 3600 if a.max() > 24 else 1440)
        if parts["fraction"].notna().any():
            return Clock.of(times, "s")
        return Clock(times, (1.0, 60.0), wall=Moment(0, dated=False))
    hours = np.where(
        halves.notna(), a % 12 + 12 * (halves == "P").to_numpy(dtype=bool, na_value=False), a
    )
    seconds = 3600 * hours + 60 * b + number("c") + fraction + DAY * number("days")
    # Elapsed times gain an hours field only when they need it.
    brief = ~dated & (parts["c"].isna() & halves.isna() & parts["zone"].isna()).to_numpy()
    brief &= ordered or a.max() < 6  # In a sheet, 09:05 beside 09:00:30 is a time of day.
    seconds = np.where(brief, 60 * a + b + fraction, seconds)
    zones = 3600 * number("zone") + 60 * np.copysign(number("minutes"), number("zone"))
    is_zoned = parts["zone"].notna().iloc[0] or texts.iloc[0].strip().endswith(("Z", "UTC"))
    seconds, wall = seconds - zones, Moment(zones[0], False, zones[0] if is_zoned else None)
    if dated[0]:
        days, is_certain = _days(parts["date"], error, notes)
        wall = wall.after(DAY * days[0])._replace(dated=is_certain)
        return _seconds(seconds + DAY * (days - days[0]), wall)
    # A twelve-hour clock without AM or PM goes from 12:59 to 1:00.
    period = DAY / 2 if 1 <= hours.min() <= hours.max() == 12 else DAY
    return _seconds(unwrapped(seconds, period), wall)
