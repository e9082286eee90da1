"""Runs of equal values too long for chance: padding, dropouts, clipping, or a stuck device."""

from math import log

import numpy as np
from numpy.typing import NDArray

from hbest.base.checks import Array

#: Fewer equal values in a row than this are never a gap.
MIN_CONSTANT_RUN = 5
# The runs on either side of one that show how often heartbeats tie there.
_NEAR = 10

Lengths = NDArray[np.intp]


def blank_constant_runs(values: Array) -> tuple[Array, int]:
    """``values`` with NaN over their constant runs, and how many points those were."""
    if (lengths := _lengths(values)) is None:
        return values, 0
    constant = np.repeat(_are_long(lengths), lengths)
    return np.where(constant, np.nan, values), int(constant.sum())


def stuck_beats(intervals: Array) -> NDArray[np.bool_]:
    """Which of some intervals in ms lie in constant runs. While a steady heart moves by only one
    tick of a coarse clock, ties are common, so a run must far outlast its neighbours too."""
    own = intervals.round(2)  # Those from beat times differ in their last digits.
    if (lengths := _lengths(own)) is None:
        return np.zeros(len(own), dtype=bool)
    is_long, steps = _are_long(lengths), np.abs(np.diff(own[lengths.cumsum() - 1]))
    is_tick = steps < 1.5 * np.fmin.reduce(steps, initial=np.inf)
    for at in np.flatnonzero(is_long).tolist():
        first, last = max(at - _NEAR, 0), at + _NEAR
        if is_tick[first:last].mean() > 0.5:
            others = np.delete(lengths[first : last + 1], at - first)
            is_long[at] = lengths[at] >= _beyond_chance(others.max(), len(own))
    return np.repeat(is_long, lengths)


def _lengths(values: Array) -> Lengths | None:
    """Of the runs of equal values, unless all are too short to matter."""
    ties = values[1:] == values[:-1]
    places, apart = np.flatnonzero(ties), MIN_CONSTANT_RUN - 2
    if not (places[apart:] - places[:-apart] == apart).any():
        return None
    return np.diff(np.flatnonzero(~ties), prepend=-1, append=len(ties))


def _beyond_chance(mean: float, points: int) -> float:
    """A length far beyond any that so many ``points`` would show, in runs of this ``mean``."""
    chance = max(1 - 1 / mean, 1e-300)
    return max(MIN_CONSTANT_RUN, 2 * log(1e-3 / points) / log(chance))


def _are_long(lengths: Lengths) -> NDArray[np.bool_]:
    """A coarsely rounded series repeats values by chance, so its own ties set the limit. That rises
    from the shortest runs until it takes in no more, so long ones cannot hide each other."""
    is_long = lengths >= max(MIN_CONSTANT_RUN, np.quantile(lengths, 0.75) + 1)
    while True:
        ordinary = lengths[~is_long]
        mean = np.minimum(ordinary, max(np.quantile(ordinary, 0.95), 3)).mean()
        remaining = is_long & (lengths >= _beyond_chance(mean, lengths.sum()))
        if np.array_equal(remaining, is_long):
            return is_long
        is_long = remaining
