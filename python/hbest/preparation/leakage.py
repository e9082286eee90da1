"""Would a light taper let drift, hum or a strong peak leak over a short segment's spectrum?"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from hbest.base.checks import Array
from hbest.base.transforms import lagged_products, squared, transformed
from hbest.inputs.frequencies import FrequencyRange
from hbest.inputs.vectors import median
from hbest.preparation.periodogram import centred, line, tukey

#: Leakage matters once it adds this share to some stretch of the fitted range.
MAX_LEAKAGE = 0.3
# A light taper leaks over about this many Fourier frequencies, which long segments can spare.
_REACH, _PLENTY = 40, 600
# A stretch has at least this many ordinates, and spans this many Fourier frequencies.
_ORDINATES, _WIDTH = 24, 4
# More segments than this would not change the verdict.
_ENOUGH = 64


def leaks(segments: Sequence[Array], band: FrequencyRange, taper: float) -> bool:
    """Whether ``taper`` would leak, going by the spectrum under a Hann window, which does not.

    Comparing the two periodograms themselves would mistake a loud start or end for leakage.
    """
    seconds = median(np.array(list(map(len, segments)))) / band.fs
    if (band.fmax - band.fmin) * seconds > _PLENTY and not 0 < band.fmin * seconds < _REACH:
        return False
    by_length = defaultdict(list)
    for segment in segments[:: 1 + len(segments) // _ENOUGH]:
        by_length[len(segment)].append(segment)
    parts = [_excess(np.array(rows), band, taper) for rows in by_length.values()]
    angles, excess = np.concatenate(parts, axis=1)
    order = np.argsort(angles, kind="stable")
    step = _WIDTH * np.pi / ((band.fmax - band.fmin) * seconds)
    edges, angles = [0], angles[order]
    while (start := edges[-1]) + 2 * _ORDINATES <= len(order):
        # Stretches widen with frequency, as spectra grow flatter.
        stop = int(angles.searchsorted(angles[start] + max(step, min(angles[start], 0.4))))
        edges.append(min(max(stop, start + _ORDINATES), len(order) - _ORDINATES))
    return bool(len(order) and (np.add.reduceat(excess[order], edges) > 0).any())


def _excess(rows: Array, band: FrequencyRange, taper: float) -> Array:
    """The angles, and by how much the clean spectrum, as ``taper`` would see it, is too high."""
    count, n = rows.shape
    (kept, angles), ramp = band.fourier(n), line(n)
    # The first frequency is where a straight line belongs, so its power there is no leak.
    kept, angles = kept[kept > 1], angles[kept > 1]
    light, hann = (x / np.sqrt((x * x).sum()) for x in (tukey(n, taper), tukey(n, 1)))
    level = centred(rows)
    slopes = (level * ramp).sum(axis=1, keepdims=True)
    tapered = (level - slopes * ramp) * hann
    # A taper multiplies the covariance at each lag by its own.
    lags = lagged_products(np.vstack([tapered, light]))
    lags = lags[:-1] * (lags[-1] - (1 + MAX_LEAKAGE))
    lags[:, 1:] *= 2  # Each stands for its negative too.
    found = transformed(np.vstack([lags, ramp * light]), at=kept)
    excess = found[:-1].real + slopes**2 * squared(found[-1])
    return np.array([np.tile(angles, count), excess.ravel()])
