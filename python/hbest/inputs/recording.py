"""One recording, as every source gives it: an array, a table, a file or an MNE object."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from hbest.base.checks import Array, positive, real
from hbest.base.errors import InputError
from hbest.inputs.clock import Clock


@dataclass(frozen=True)
class Faults:
    """Rows that could not be read. They matter only if they lie in the analysed span."""

    rows: NDArray[np.intp]
    error: Callable[[int], InputError]

    def check(self, used: NDArray[np.bool_]) -> None:
        """Raise for the first one among the ``used`` rows."""
        if (hit := self.rows[used[self.rows]]).size:
            raise self.error(int(hit[0]))

    def within(self, rows: NDArray[np.intp]) -> "Faults | None":
        """Those among ``rows``, counted from the first of them."""
        own = np.flatnonzero(np.isin(rows, self.rows))
        return Faults(own, lambda at: self.error(int(rows[at]))) if own.size else None


@dataclass(frozen=True)
class Recording:
    """One column of values, with whatever its source says about it. NaN marks a gap.

    Attributes
    ----------
    name
        Its name within the source, or None if the source's own name should be used.
    clock, fs
        The time of each value, or the sampling rate, where the source states one.
    unit, channel
        The values' unit, and the column or channel that held them.
    origin
        How messages refer to it.
    kind
        ``"beats"`` for intervals or beat times, ``"peaks"`` for sample numbers, else ``"signal"``.
    normal, unreadable
        For annotated beats: which are labelled normal, and which lie in a span marked unusable.
    joints
        NaNs that only keep epochs apart, and stand for no lost sample.
    """

    name: Any
    values: Array
    clock: Clock | None = None
    fs: float | None = None
    unit: str | None = None
    channel: str | None = None
    origin: str = "the recording"
    kind: Literal["signal", "beats", "peaks"] = "signal"
    normal: NDArray[np.bool_] | None = None
    unreadable: NDArray[np.bool_] | None = None
    joints: int = 0
    faults: Faults | None = None


@dataclass(frozen=True)
class Span:
    """The part of each recording to analyse, in seconds from its start."""

    start: float = 0.0
    stop: float = np.inf

    @classmethod
    def checked(cls, start: float, duration: float | None) -> "Span":
        """Validate ``start`` and ``duration``."""
        if (start := real(start, "start")) < 0:
            raise InputError(f"start must be 0 or more seconds, not {start:g}")
        return cls(start, np.inf if duration is None else start + positive(duration, "duration"))

    def holds(self, seconds: Array) -> NDArray[np.bool_]:
        """Which times lie in it."""
        return (seconds >= self.start) & (seconds <= self.stop)


WHOLE = Span()
