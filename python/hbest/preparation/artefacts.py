"""Ectopic, missed and extra beats, by the limits of Kamath and Fallen (1995).

An interval is abnormal if it is over 24.5% shorter or 32.5% longer than its reference. Here that
is the median of the surrounding intervals, in place of the one before, so that a run of premature
beats cannot drag it along.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hbest.base import core
from hbest.base.checks import Array
from hbest.base.errors import InputError
from hbest.inputs.beat_checks import Limits, as_limits
from hbest.inputs.vectors import as_vector

#: In the order of the core's.
KINDS = ("", "missed", "extra", "ectopic", "long")


def find_artefacts(
    intervals: ArrayLike, heart_rate: str | Limits | None = None
) -> NDArray[np.str_]:
    """Classify each interval (in ms).

    Returns ``""`` for a normal one, and otherwise ``"ectopic"`` (both sides of a premature beat),
    ``"missed"``, ``"extra"`` or ``"long"``. NaN is skipped. ``heart_rate`` is as for
    :func:`hbest.hrv.prepare`.
    """
    values = as_vector(intervals, "intervals")
    if np.count_nonzero(~np.isnan(values)) < 3:
        raise InputError("finding artefacts needs at least 3 intervals")
    return np.array(KINDS)[artefact_codes(values, as_limits(heart_rate))]


def artefact_codes(intervals: Array, limits: Limits) -> NDArray[np.intp]:
    """Each interval's position among :data:`KINDS`."""
    codes, present = np.zeros(len(intervals), dtype=np.intp), ~np.isnan(intervals)
    codes[present] = core.classify(intervals[present], limits)
    return codes
