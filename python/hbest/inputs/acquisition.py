"""What a source says was done to a channel: its filters and its reference, and where it lay."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

from hbest.base.checks import Array

#: The reference of channels that sum to nothing, and of those that MNE says it has changed.
AVERAGE, CHANGED = "the average", "a changed reference"
#: Follows the name of a reference that is itself among the channels.
FLAT = ", which is flat"

_NUMBER = r"(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?|[.,]\d+)"
# A "low cut" or "low frequency filter" is a high-pass.
_KINDS = {
    "notch": r"notch|band.?stop|band.?reject|\bn\b|\b(?:rf|bs|nf)\b",
    "highpass": r"high.?pass|low(?:er)?.?cut|low.?freq|l.freq|time.?const|\b(?:hpf?|lff?|tc)\b",
    "lowpass": r"low.?pass|(?:high|upper).?cut|high.?freq|h.freq|anti.?alias|\b(?:lpf?|hff?)\b",
    "bandpass": r"band.?pass|\bbpf?\b",
}
_KIND = "|".join(f"(?P<{name}>{words})" for name, words in _KINDS.items())
_VALUE = rf"{_NUMBER}\s*([km]hz|hz|s(?:ec)?\b)?"
_BETWEEN, _TO = (
    r"[a-z]*(?: filter(?:ed)?)?(?: (?:at|of|from|between))?[\s:=(]*",
    r"\s*(?:-|to|and)\s*",
)
_STATEMENT = re.compile(rf"(?:{_KIND}){_BETWEEN}(dc|{_VALUE})(?:{_TO}{_VALUE})?")
# As in "a 0.1-30 Hz band-pass".
_VALUE_FIRST = re.compile(
    rf"(?P<value>[\d.]+(?: ?hz)?(?:{_TO}[\d.]+)? ?hz) (?P<kind>(?:band|high|low).?pass|notch)"
    rf"(?!{_BETWEEN}(?:dc|[\d.]))"
)
_BOTH, _AND = (
    r"(?:(?:linked|average[d]?|avg|mean|both)(?: of)?(?: both)?[ -]?|\(?(?=[am]1))",
    r" ?(?:and|[+,&]) ?",
)
_REFERENCES = {
    AVERAGE: r"(common )?(average|avg|ar|car)( ref\w*)?",
    "linked ears": rf"le|{_BOTH}(ears?|earlobe|a1{_AND}a2)\)?(/2)?",
    "linked mastoid": rf"{_BOTH}(mastoid|m1{_AND}m2)\)?(/2)?",
}


class Scale(NamedTuple):
    """A converter's count of so many ``bits`` stands for (count + offset) * gain in the source's
    unit. The ``factor`` takes that to the series' own."""

    gain: float
    offset: float
    bits: int
    factor: float = 1.0

    def values(self, counts: NDArray[Any]) -> Array:
        """What these stand for."""
        values = counts.astype(float)
        values += self.offset
        values *= self.gain
        if self.factor != 1:
            values *= self.factor
        return values


@dataclass(frozen=True)
class Acquisition:
    """Each field is None, or empty, where the source is silent.

    Attributes
    ----------
    highpass, lowpass, notches
        The filters' frequencies in Hz.
    reference
        In words that are the same for the same reference, as far as that can be told.
    position
        As :func:`hbest.inputs.electrodes.scalp_position` gives it.
    flat, common
        Traces of a reference: the recording's flat channels, and the share of its channels' power
        that is in their mean, if they are many.
    scale
        How its values came from whole numbers.
    """

    highpass: float | None = None
    lowpass: float | None = None
    notches: tuple[float, ...] = ()
    reference: str | None = None
    position: tuple[float, float] | None = None
    flat: tuple[str, ...] = ()
    common: float | None = None
    scale: Scale | None = None

    def over(self, other: "Acquisition") -> "Acquisition":
        """All the filters of both. In the rest, this one has the last word."""
        return Acquisition(
            max(filter(None, (self.highpass, other.highpass)), default=None),
            min(filter(None, (self.lowpass, other.lowpass)), default=None),
            tuple(sorted({*self.notches, *other.notches})),
            self.reference or other.reference,
            self.position or other.position,
            self.flat or other.flat,
            self.common or other.common,
            self.scale or other.scale,
        )


UNSTATED = Acquisition()


def _hertz(number: str, unit: str | None) -> float:
    value = float(number.replace(",", "."))
    if unit and unit.startswith("s"):  # A time constant.
        return 1 / (2 * np.pi * value) if value else 0.0
    return value * {"khz": 1e3, "mhz": 1e-3}.get(unit or "", 1)


def _filter(kind: str, values: list[float]) -> Acquisition:
    if kind == "notch":
        is_span = len(values) == 2 and max(values) < 1.3 * min(values)
        return Acquisition(notches=tuple(filter(None, [sum(values) / 2] if is_span else values)))
    if len(values) == 2 and kind == "bandpass":
        return Acquisition(min(values) or None, max(values) or None)
    if len(values) != 1 or kind == "bandpass":
        return UNSTATED
    value = values[0] or None
    return Acquisition(highpass=value) if kind == "highpass" else Acquisition(lowpass=value)


def _kind(found: re.Match[str]) -> str:
    return next(name for name in _KINDS if found[name])


@lru_cache(64)
def from_text(text: str) -> Acquisition:
    """The filters in words such as EDF's ``HP:0.1Hz LP:75Hz N:50Hz``."""
    result, text = UNSTATED, re.sub(r"(?<=[a-z])(?=\d)|(?<=hz)(?=[a-z])", " ", text.lower())
    text = f"bp {text}" if re.fullmatch(rf"{_NUMBER}\s*-\s*{_NUMBER}\s*hz", text) else text
    if not (stated := _STATEMENT.search(text)) or _VALUE_FIRST.search(text[: stated.start()]):
        text = _VALUE_FIRST.sub(r"\g<kind> \g<value>;", text)
    for found in _STATEMENT.finditer(text):
        first, unit, second, last = found.groups()[-4:]
        unit = unit or last or ("s" if re.match("tc|time", found[0]) else None)
        values = [
            _hertz(first, unit) if first else 0.0,
            *([_hertz(second, last)] if second else []),
        ]
        result = result.over(_filter(_kind(found), values))
    return result


def hertz_in(value: Any) -> list[float]:
    """The frequencies in a cell or a JSON value: a number, a list of them, or like ``"0.1 Hz"``."""
    found = re.findall(_VALUE, re.sub(r"(?<=\d),\s", " ", normalize("NFKC", str(value)).lower()))
    return [_hertz(number, unit) for number, unit in found]


def _described(title: str, value: Any) -> Iterator[Acquisition]:
    """``title`` is the keys that lead to ``value``."""
    if isinstance(value, Mapping):
        title += " " + " ".join(str(x) for k, x in value.items() if re.search("(?i)type|name", k))
        for key, own in value.items():
            yield from _described(f"{title}\n{key}", own)
        return
    *outer, key = title.lower().replace("_", " ").split("\n")
    if re.search(_KINDS["bandpass"], " ".join(outer)):
        key = re.sub(r"^(low|high)(?:er)?$", r"\1 cut", key)
    if isinstance(value, str) and (told := from_text(value)) != UNSTATED:
        yield told
    elif not re.search(r"order|roll|slope|db/|oct|width|transition|length|stop.?band|rate", key):
        kind = re.search(_KIND, key) or re.search(_KIND, " ".join(outer))
        is_cutoff = re.search(rf"cut|freq|hz|range|{_KIND}", key)
        if kind and is_cutoff and not isinstance(value, bool):
            unit = " s" * bool(re.search(r"\(s\)|time.?const", key))
            yield _filter(_kind(kind), hertz_in(f"{value}{unit}"))


def from_description(value: Any) -> Acquisition:
    """The filters in one of BIDS's ``HardwareFilters`` and ``SoftwareFilters``, whose keys are
    free."""
    result = UNSTATED
    for one in _described("", value):
        result = result.over(one)
    return result


def reference_name(text: object) -> str | None:
    """One spelling for a reference."""
    words = re.sub(r"\b(placed|on|at|the|electrodes?)\b|/\s*drl", " ", str(text or "").casefold())
    words = re.sub(r"(mastoid|earlobe)s", r"\1", " ".join(words.split()))
    if words in ("", "n/a", "na", "unknown", "none"):
        return None
    known = (name for name, spellings in _REFERENCES.items() if re.fullmatch(spellings, words))
    return next(known, words.upper() if len(words) < 5 else words)
