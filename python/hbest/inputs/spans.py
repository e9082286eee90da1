"""Stretches of time, and arithmetic on sets of them."""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hbest.base.checks import Array, positive, real
from hbest.base.errors import InputError

#: Rows of (start, stop) in seconds, in order and apart.
Spans: TypeAlias = Array
NO_SPANS: Spans = np.zeros((0, 2))


class Span(NamedTuple):
    """The part of each recording to analyse, in seconds on its clock."""

    start: float = 0.0
    stop: float = np.inf

    @classmethod
    def checked(cls, start: float, duration: float | None) -> "Span":
        """Validate ``start`` and ``duration``."""
        if (start := real(start, "start")) < 0:
            raise InputError(f"start must be 0 or more seconds, not {start:g}")
        return cls(start, np.inf if duration is None else start + positive(duration, "duration"))

    @property
    def spans(self) -> Spans:
        """It alone, as a set."""
        return np.array([self], dtype=float)


WHOLE = Span()


def merged(rows: Array, slack: float = 0.0) -> Spans:
    """Rows in any order as spans. Those that overlap, or lie within ``slack``, become one."""
    rows = rows[rows[:, 1] > rows[:, 0]]
    if len(rows) < 2:
        return rows
    starts, stops = rows[np.argsort(rows[:, 0], kind="stable")].T
    reach = np.maximum.accumulate(stops)
    opens = np.concatenate([[True], starts[1:] > reach[:-1] + slack])
    return np.column_stack([starts[opens], reach[np.roll(opens, -1)]])


def within(spans: Spans, others: Spans) -> Spans:
    """The time that lies in both."""
    if len(spans) == len(others) == 1:  # As for most recordings, which are used whole.
        start, stop = max(spans[0, 0], others[0, 0]), min(spans[0, 1], others[0, 1])
        return np.array([[start, stop]]) if start < stop else NO_SPANS
    firsts = np.searchsorted(others[:, 1], spans[:, 0], "right")
    counts = (np.searchsorted(others[:, 0], spans[:, 1], "left") - firsts).clip(0)
    own = spans.repeat(counts, axis=0)
    theirs = others[np.arange(len(own)) + (firsts - np.cumsum(counts) + counts).repeat(counts)]
    both = np.column_stack(
        [np.maximum(own[:, 0], theirs[:, 0]), np.minimum(own[:, 1], theirs[:, 1])]
    )
    return both[both[:, 1] > both[:, 0]]


def without(spans: Spans, others: Spans) -> Spans:
    """The time in ``spans`` that is not in ``others``."""
    if not len(others):
        return spans
    return within(spans, np.concatenate([[-np.inf], others.ravel(), [np.inf]]).reshape(-1, 2))


def total(spans: Spans) -> float:
    """Their seconds."""
    return float((spans[:, 1] - spans[:, 0]).sum())


def holder(spans: Spans, seconds: Array) -> NDArray[np.intp]:
    """The span that holds each time, edges included, or -1."""
    at = np.searchsorted(spans[:, 0], seconds, "right") - 1
    return np.where(seconds <= np.append(spans[:, 1], -np.inf)[at], at, -1)


def where(mask: NDArray[np.bool_]) -> NDArray[np.intp]:
    """The first position of each run in which ``mask`` is true, and the one after its last."""
    padded = np.zeros(len(mask) + 2, dtype=bool)
    padded[1:-1] = mask
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)


def covered(edges: NDArray[np.intp], count: int) -> NDArray[np.bool_]:
    """The inverse of :func:`where`, for ``count`` positions. Runs may overlap."""
    steps = np.zeros(count + 1, dtype=np.int32)
    np.add.at(steps, edges[:, 0], 1)
    np.add.at(steps, edges[:, 1], -1)
    return np.cumsum(steps[:-1], dtype=np.int32) > 0
