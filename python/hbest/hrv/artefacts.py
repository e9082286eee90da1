"""Ectopic, missed and extra beats, by the rule of Lipponen and Tarvainen.

J Med Eng Technol 43:173 (2019). Its thresholds follow the local spread of the intervals, so strong
breathing arrhythmia is not mistaken for artefact.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hbest._checks import Array
from hbest.errors import InputError
from hbest.hrv.beats import PLAUSIBLE
from hbest.series import as_vector

# The published constants.
_ALPHA, _SLOPE, _INTERCEPT = 5.2, 0.13, 0.17
_SPREAD_WINDOW, _MEDIAN_WINDOW = 91, 11


def find_artefacts(intervals: ArrayLike) -> NDArray[np.str_]:
    """Classify each interval (in ms).

    Returns ``""`` for a normal one, and otherwise ``"ectopic"`` (both sides of a premature beat),
    ``"missed"``, ``"extra"``, ``"long"`` or ``"short"``. NaN is skipped.
    """
    values = as_vector(intervals, "intervals")
    present = ~np.isnan(values)
    if present.sum() < 3:
        raise InputError("finding artefacts needs at least 3 intervals")
    kinds = np.full(len(values), "", dtype="U7")
    kinds[present] = _classify(values[present])
    return kinds


def _shifted(values: np.ndarray, by: int) -> np.ndarray:
    """``values[j + by]``, and zero past the ends."""
    return np.pad(values, abs(by))[abs(by) + by :][: len(values)]


def _threshold(values: Array) -> Array:
    from scipy.ndimage import percentile_filter

    low, high = (percentile_filter(np.abs(values), q, _SPREAD_WINDOW, mode="mirror") for q in (25, 75))
    # A steady heart on a coarse clock can have no spread at all, so one step of it is the least.
    steps = np.abs(values[np.abs(values) > 1e-6])
    tick = min(steps.min(initial=10.0), 10.0)
    threshold: Array = _ALPHA * np.maximum(high - low, tick) / 2
    return threshold


def _classify(rr: Array) -> NDArray[np.str_]:
    from scipy.ndimage import median_filter

    change = np.diff(rr, prepend=rr[0])
    change /= _threshold(change)
    median = median_filter(rr, _MEDIAN_WINDOW, mode="mirror")
    departure = np.where(rr < median, 2, 1) * (rr - median)
    tolerance = _threshold(departure)
    far = np.abs(departure) > 3 * tolerance

    # Turn each pattern so that its own change is positive; its neighbours must then fall.
    sign, size = np.sign(change), np.abs(change)
    before, after, later = (sign * _shifted(change, by) for by in (-1, 1, 2))
    ectopic = (size > 1) & (np.maximum(before, after) < -_SLOPE * size - _INTERCEPT)
    returns = (size > 1) & (np.minimum(after, later) < -1) & ~ectopic
    # Where the return comes two beats on, the beat between is displaced too.
    odd = returns | _shifted(returns & (later < after), -1) | far
    odd |= (rr < PLAUSIBLE[0]) | (rr > PLAUSIBLE[1])
    extra = odd & (rr < median) & (np.abs(rr + _shifted(rr, 1) - median) < tolerance)
    missed = odd & (rr > 1.5 * median) & (np.abs(rr / 2 - median) < tolerance)
    return np.select(
        [missed, extra | _shifted(extra, -1), ectopic | _shifted(ectopic, 1), odd & (rr > median), odd],
        ["missed", "extra", "ectopic", "long", "short"],
        default="",
    )
