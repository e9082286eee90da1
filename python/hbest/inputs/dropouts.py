"""Stretches of EEG in which the signal was lost, though a filter has hidden that."""

import numpy as np

from hbest.base import core
from hbest.base.checks import Array
from hbest.inputs.segments import Sampled
from hbest.inputs.spans import where

# A stretch is dead under this share of a loud one's size, which counts as at most so many µV.
_DEAD, _LOUDEST = 0.01, 10.0


def stilled(series: Sampled) -> Array:
    """With a dropout that was filtered afterwards as the constant run that it had been. Filters
    ring at the ends of the spectrum and at the mains, so it shows from 8 to 30 Hz."""
    values, n = series.values, round(series.fs / 4)
    if n < 16 or len(values) <= n:
        return values
    bins = [k for k in range(2, 9) if k * series.fs < 30 * n]
    sizes = core.frame_sizes(np.require(values, requirements=["C", "A"]), n, bins)
    if not (sizes < _DEAD * _LOUDEST).any():
        return values
    # A loose electrode is no measure of a sound one. Values this small are in volts.
    loud = float(np.quantile(sizes[np.isfinite(sizes)], 0.9))
    is_volts = series.unit != "uV" and loud < 0.1
    runs = where(sizes < _DEAD * min(loud, _LOUDEST * (1e-6 if is_volts else 1)))
    runs = runs[runs[:, 1] - runs[:, 0] >= 3]
    values = values.copy() if len(runs) else values
    for first, last in (n * runs).tolist():
        values[first:last] = values[first]
    return values
