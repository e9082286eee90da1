"""The frequency of a series' main peak, from its own periodogram.

A fitted spectrum borrows the others' peaks, which pulls its own towards theirs and can lend it one
that it lacks. So the peak is a Gaussian bump in log power above the series' aperiodic line, fitted
by the Whittle likelihood on a grid of centres, widths and heights.
"""

import numpy as np

from hbest.base.checks import Array
from hbest.inputs.frequencies import FrequencyRange
from hbest.preparation.periodogram import Periodogram

#: A clear peak raises twice the log-likelihood by this much, and is this high in log power.
MIN_EVIDENCE, MIN_HEIGHT = 12.0, 0.35
_BINS, _CENTRES = 120, 241
_HEIGHTS = np.geomspace(0.2, 6, 20)
# Standard deviations, as shares of the span that is searched.
_WIDTHS = np.geomspace(0.04, 0.35, 9)


class PeakSearch:
    """Looks for one peak within ``span``, in Hz."""

    def __init__(self, span: tuple[float, float], fitted: FrequencyRange) -> None:
        low, high = span
        # A margin lets a peak near either end keep both its flanks.
        margin = (high - low) / 3
        self._fitted, self._centres = fitted, np.linspace(low, high, _CENTRES)
        self._edges = np.linspace(
            max(low - margin, fitted.fmin, high / 100), min(high + margin, fitted.fmax), _BINS + 1
        )
        distances = (self._edges[1:] + self._edges[:-1]) / 2 - self._centres[:, None, None]
        self._shapes = np.exp(-0.5 * (distances / ((high - low) * _WIDTHS[:, None])) ** 2)
        self._dips = np.exp(-(_HEIGHTS[:, None] * self._shapes[:, :, None]).astype(np.float32))

    def quantiles(self, own: Periodogram, exponent: float, count: int) -> Array:
        """``count`` evenly spaced quantiles of the centre, or NaN throughout if no peak is
        clear."""
        freqs, none = self._fitted.frequencies(own.angles), np.full(count, np.nan)
        near = (freqs >= self._edges[0]) & (freqs <= self._edges[-1])
        flattened = own.ordinates[near] * freqs[near] ** exponent
        if near.sum() < 4 or not flattened.any():
            return none
        sizes, sums = (
            np.histogram(freqs[near], self._edges, weights=x)[0]
            for x in (None, flattened / flattened.mean())
        )
        # The line's own level is fitted afresh with each bump, so a flat fit scores 0.
        levels = (self._dips @ sums.astype(np.float32)).astype(float) / sizes.sum()
        gains = -own.weight * (
            (self._shapes @ sizes)[..., None] * _HEIGHTS + sizes.sum() * np.log(levels)
        )
        best = np.unravel_index(gains.argmax(), gains.shape)
        # A peak of another shape leaves more scatter than noise would, which widens the interval.
        observed, expected = (
            x.reshape(-1, 6).sum(axis=1) for x in (sums * self._dips[best] / levels[best], sizes)
        )
        excess = own.weight * (observed - expected) ** 2 / np.maximum(expected, 1)
        gains /= max(excess.sum() / max(np.count_nonzero(expected) - 4, 1), 1)
        if (
            2 * gains[best] < MIN_EVIDENCE
            or _HEIGHTS[best[2]] < MIN_HEIGHT
            or best[0] in (0, _CENTRES - 1)
        ):
            return none
        mass = np.exp(gains - gains[best]).sum(axis=(1, 2))
        half = (self._centres[1] - self._centres[0]) / 2
        bounds = np.append(self._centres - half, self._centres[-1] + half)
        found: Array = np.interp(
            (np.arange(count) + 0.5) / count, np.append(0, mass.cumsum() / mass.sum()), bounds
        )
        return found
