"""Brief, large departures in EEG: blinks, movement, pops and muscle.

The automatic rule is the core's, in ``screening``. The rule of a limit in µV is here.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hbest.base import core
from hbest.base.checks import Array
from hbest.inputs.frequencies import FrequencyRange
from hbest.inputs.spans import covered, where

Mask = NDArray[np.bool_]

#: A slow swing is an artefact beyond this many robust SDs, and fast activity beyond this multiple
#: of its median power.
SWING, BURST = core.SWING, core.BURST
SWINGS, BURSTS = "swings", "bursts"
# The lowest frequency of a burst.
_FAST = 25.0


class Transients(NamedTuple):
    """The runs of samples that they cover, which may overlap, and the most by which they multiply
    slow or fast power. Some kinds, :data:`SWINGS` or :data:`BURSTS`, may be too ``common`` in a
    series to be taken out."""

    runs: NDArray[np.intp]
    inflation: float
    common: tuple[str, ...] = ()


def _grown(mask: Mask, before: int, after: int, count: int) -> Mask:
    return covered((where(mask) + np.array([-before, after])).clip(0, count), count)


def _smoothed(values: Array, n: int) -> Array:
    """Means of ``n`` values about each one, or NaN where any is missing."""
    missing = np.isnan(values)
    sums, holes = (np.append(0, np.cumsum(x)) for x in (np.where(missing, 0, values), missing))
    result = np.full(len(values), np.nan)
    if len(values) >= n:
        means = np.where(holes[n:] > holes[:-n], np.nan, (sums[n:] - sums[:-n]) / n)
        result[n // 2 : n // 2 + len(means)] = means
    return result


@lru_cache(8)
def _frames(band: FrequencyRange) -> tuple[int, list[int]]:
    """The samples in half a second, and which of their Fourier frequencies are fast."""
    n = round(band.fs / 2)
    freqs = np.arange(n // 2 + 1) * band.fs / max(n, 1)
    return n, np.flatnonzero((freqs >= _FAST) & band.observed(freqs)).tolist()


def find(values: Array, band: FrequencyRange) -> Transients:
    """By the automatic rule. ``band`` is at the series' own rate."""
    if not 0 < max(np.fmax.reduce(values, initial=0), -np.fmin.reduce(values, initial=0)) < 1e100:
        return Transients(np.zeros((0, 2), dtype=np.intp), 1.0)
    slow, fast = core.transients(
        np.require(values, requirements=["C", "A"]), band.fs, *_frames(band)
    )
    is_felt = band.fmin < 4
    return Transients(
        np.array(slow[0] + fast[0], dtype=np.intp).reshape(-1, 2),
        max(slow[1] if is_felt else 1, fast[1]),
        (SWINGS,) * (slow[2] and is_felt) + (BURSTS,) * fast[2],
    )


def peak_to_peak(values: Array, n: int) -> Array:
    """Of the ``n`` values about each one, but never across a gap."""
    from scipy.ndimage import maximum_filter1d, minimum_filter1d

    sizes = np.full(len(values), np.nan)
    for first, last in where(~np.isnan(values)).tolist():
        own = values[first:last]
        sizes[first:last] = maximum_filter1d(own, n) - minimum_filter1d(own, n)
    return sizes


def without_hum(values: Array, fs: float, mains: Sequence[float]) -> Array:
    """Less each harmonic of the ``mains`` that stands out, at its size about each sample."""
    from scipy.ndimage import uniform_filter1d

    powers = np.abs(np.fft.rfft(np.nan_to_num(np.diff(values, prepend=values[0])))) ** 2
    freqs = np.fft.rfftfreq(len(values), 1 / fs)
    for line in sorted({k * base for base in mains for k in (1, 2, 3) if k * base < fs / 2}):
        gaps = np.abs(freqs - line)
        own, beside = powers[gaps < 0.5], powers[(gaps > 1) & (gaps < 4)]
        if not (own.size and beside.size and own.mean() > 5 * beside.mean()):
            continue
        fast = values - _smoothed(values, round(fs / line))
        wave = np.exp(2j * np.pi * line / fs * np.arange(len(values)))
        sums, counts = (
            uniform_filter1d(x, round(fs / 2), mode="constant")
            for x in (np.nan_to_num(fast) / wave, 1.0 - np.isnan(fast))
        )
        values = values - 2 * (sums / counts.clip(0.1) * wave).real
    return values


def beyond(values: Array, fs: float, limit: float) -> Mask:
    """Samples to take out, so that no second of the rest spans more than ``limit``. Short windows
    go first, so that a blink takes little with it."""
    mask = np.zeros(len(values), dtype=bool)
    for seconds in (0.5, 1.0):
        n = max(round(seconds * fs), 2)
        is_over = peak_to_peak(np.where(mask, np.nan, values), n) > limit
        mask |= _grown(is_over, n // 2, n // 2, len(values))
    return mask
