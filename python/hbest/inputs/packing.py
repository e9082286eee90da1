"""Channels held as the whole numbers that their files hold, in a quarter of the room.

A study may have more samples than memory has room for as floats. Nothing is lost: a series is
packed only if its values come back to the last bit.
"""

import mmap
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hbest.base.checks import Array
from hbest.inputs.acquisition import Scale
from hbest.inputs.segments import Sampled
from hbest.inputs.spans import covered, where

_SHELF_BYTES = 2**22
_FIELDS = [field.name for field in fields(Sampled) if field.name != "values"]


@dataclass(frozen=True)
class _Counts:
    """A converter's counts, and the runs of them that stand for gaps."""

    numbers: NDArray[Any]
    gaps: NDArray[np.intp]
    scale: Scale

    def values(self) -> Array:
        values = self.scale.values(self.numbers)
        if len(self.gaps):
            values[covered(self.gaps, len(values))] = np.nan
        return values


class Packed(Sampled):
    """A series whose values are worked out whenever they are asked for. A copy that is made with
    :func:`dataclasses.replace` holds them in full."""

    held: _Counts | Array

    @property
    def values(self) -> Array:
        return self.held.values() if isinstance(self.held, _Counts) else self.held

    @values.setter
    def values(self, held: _Counts | Array) -> None:
        vars(self)["held"] = held

    @property
    def points(self) -> int:
        held = self.held.numbers if isinstance(self.held, _Counts) else self.held
        return len(held) - len(self.seams)


def _rest(series: Sampled) -> dict[str, Any]:
    return {name: getattr(series, name) for name in _FIELDS}


def _counts(series: Sampled) -> _Counts | None:
    held = series.held if isinstance(series, Packed) else None
    return held if isinstance(held, _Counts) else None


def _holding(counts: Any, series: Sampled) -> Packed:
    return Packed(counts, **_rest(series))


def packed(series: Sampled) -> Sampled:
    """The series in less room, if its source has a scale on which all its values lie."""
    if (scale := series.acquisition.scale) is None or _counts(series):
        return series
    missing = np.isnan(values := series.values)
    with np.errstate(all="ignore"):
        nearest = values / (scale.gain * scale.factor)
        nearest -= scale.offset
        numbers = np.rint(nearest, out=nearest).astype(np.int16 if scale.bits <= 16 else np.int32)
    counts = _Counts(numbers, where(missing), scale)
    return _holding(counts, series) if ((counts.values() == values) | missing).all() else series


def unpacked(series: Sampled) -> Sampled:
    """The series with its values at hand, for work that looks at them again and again."""
    return Sampled(series.values, **_rest(series)) if isinstance(series, Packed) else series


class Shelves:
    """Keeps each channel's counts together, in pages of their own. Those go back to the system as
    soon as that channel has been fitted, which scattered arrays would not."""

    def __init__(self) -> None:
        self._room: dict[str, NDArray[np.uint8]] = {}

    def keep(self, montage: Mapping[str, Sampled]) -> dict[str, Sampled]:
        """One recording's channels, packed where they can be."""
        return {channel: self._kept(channel, packed(x)) for channel, x in montage.items()}

    def _kept(self, channel: str, series: Sampled) -> Sampled:
        if not (counts := _counts(series)):
            return series
        size, room = counts.numbers.nbytes, self._room.get(channel)
        if room is None or len(room) < size:
            try:
                pages = mmap.mmap(-1, max(size, _SHELF_BYTES), access=mmap.ACCESS_COPY)
            except OSError as error:
                raise MemoryError from error
            room = np.frombuffer(pages, np.uint8)
        numbers, self._room[channel] = (
            room[:size].view(counts.numbers.dtype),
            room[size + size % 4 :],
        )
        numbers[:] = counts.numbers
        return _holding(replace(counts, numbers=numbers), series)
