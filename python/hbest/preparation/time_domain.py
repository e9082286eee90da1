"""The standard measures of heartbeats that need no spectrum (Task Force of the ESC and NASPE,
1996)."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hbest.base.checks import Array

#: Each measure's unit, and what it is.
MEASURES = {
    "mean RR": ("ms", "The mean interval between normal beats"),
    "heart rate": ("beats a minute", "60,000 over the mean interval"),
    "SDNN": ("ms", "The SD of those intervals, which grows with the length of a recording"),
    "RMSSD": ("ms", "The root mean square change from one interval to the next"),
    "pNN50": ("%", "The share of those changes that pass 50 ms"),
}
#: What is added to each before its log is taken. pNN50 is often 0, and the others can be.
OFFSETS = np.array([0, 0, 1e-9, 1e-9, 1])
_BLOCKS = 8


class Normal(NamedTuple):
    """The intervals that were neither corrected nor lost: when each ends, its length in ms, and
    whether it directly follows the one before."""

    times: Array
    intervals: Array
    follows: NDArray[np.bool_]

    def between(self, start: float, stop: float) -> "Normal":
        """Those that end within these seconds."""
        own = slice(*np.searchsorted(self.times, [start, stop]))
        return Normal(self.times[own], self.intervals[own], self.follows[own])


def measured(beats: Normal | None) -> list[list[float | None]]:
    """The :data:`MEASURES`, then the standard errors of their logs, or None where beats are too
    few.

    Neighbouring intervals are alike, so the errors come from leaving out an eighth at a time.
    """
    if beats is None or (count := len(beats.intervals)) < _BLOCKS:
        return [[None] * len(MEASURES)] * 2
    centre, pairs = beats.intervals.mean(), np.append(False, beats.follows[1:])
    own, steps = beats.intervals - centre, np.append(0, np.diff(beats.intervals)).round(4) * pairs
    # A change of just 50 ms must not pass 50 by rounding, which is coarse in times since 1970.
    terms = np.array([np.ones(count), own, own**2, pairs, steps**2, np.abs(steps) > 50.005])
    blocks = np.add.reduceat(terms, np.arange(_BLOCKS) * count // _BLOCKS, axis=1)
    whole = blocks.sum(axis=1, keepdims=True)
    n, sums, squares, changes, moved, large = np.hstack([whole, whole - blocks])
    changes, mean = np.where(changes > 0, changes, np.nan), centre + sums / n
    spread = np.sqrt((squares - sums**2 / n).clip(0) / (n - 1))
    # By custom pNN50 is a share of the intervals, of which an unbroken run has one more.
    values = np.array(
        [mean, 60000 / mean, spread, np.sqrt(moved / changes), 100 * large / (changes + 1)]
    )
    errors = np.sqrt(_BLOCKS - 1) * np.log(values[:, 1:] + OFFSETS[:, None]).std(axis=1)
    # Where no change passes 50 ms, chance alone leaves room for about three.
    errors[-1] = max(errors[-1], np.log1p(300 / changes[0]) / 2.4 * (not large[0]))
    rows = values[:, 0].tolist(), errors.tolist()
    return [[x if math.isfinite(x) else None for x in row] for row in rows]


def extents(beats: Normal | None) -> list[float]:
    """The seconds that the beats fill, and those that they are spread over. Both raise SDNN."""
    if beats is None or len(beats.times) < 2:
        return [1.0, 1.0]
    return [float(beats.intervals.sum() / 1000), float(np.sqrt(12) * beats.times.std())]


def coarseness(beats: Normal | None) -> tuple[float, float]:
    """The step in ms of a clock slower than 200 Hz that the intervals show, and the share of the
    squared RMSSD that is its rounding; or zeros."""
    if beats is None or beats.follows[1:].sum() < 50:
        return 0.0, 0.0
    ordered, tenth = np.sort(beats.intervals), -((1 - len(beats.intervals)) // 10)
    middle = ordered[(ordered >= ordered[tenth]) & (ordered <= ordered[-1 - tenth])].round()
    gaps = middle[1:] - middle[:-1]
    gaps = gaps[gaps > 0]
    # Times that were rounded to 1 ms as well give each multiple two values.
    if not len(gaps) or len(gaps) + 1 > len(middle) / 3 or gaps[gaps > 4].sum() < 0.7 * gaps.sum():
        return 0.0, 0.0
    step = float(gaps.sum() / np.count_nonzero(gaps > 4))
    changes = np.diff(beats.intervals)[beats.follows[1:]]
    return step, float(step**2 / 2 / np.maximum(np.mean(changes**2), step**2 / 2))


#: The degrees of freedom of those errors.
DEGREES = _BLOCKS - 1
