"""Would a light taper let drift, hum or a strong peak leak over a short segment's spectrum?"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from hbest.base.checks import Array
from hbest.inputs.frequencies import FrequencyRange
from hbest.preparation.periodogram import centred, power, tukey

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
    seconds = np.median([len(segment) for segment in segments]) / band.fs
    if (band.fmax - band.fmin) * seconds > _PLENTY and not 0 < band.fmin * seconds < _REACH:
        return False
    by_length = defaultdict(list)
    for segment in segments[:: 1 + len(segments) // _ENOUGH]:
        by_length[len(segment)].append(segment)
    parts = [_predicted(np.array(rows), band, taper) for rows in by_length.values()]
    angles, clean, leaky = np.concatenate(parts, axis=1)
    order = np.argsort(angles, kind="stable")
    step = _WIDTH * np.pi / ((band.fmax - band.fmin) * seconds)
    edges, angles = [0], angles[order]
    while (start := edges[-1]) + 2 * _ORDINATES <= len(order):
        # Stretches widen with frequency, as spectra grow flatter.
        stop = int(np.searchsorted(angles, angles[start] + max(step, min(angles[start], 0.4))))
        edges.append(min(max(stop, start + _ORDINATES), len(order) - _ORDINATES))
    stretches = [order[a:b] for a, b in pairwise([*edges, len(order)])]
    return any(leaky[at].sum() > (1 + MAX_LEAKAGE) * clean[at].sum() for at in stretches)


def _predicted(rows: Array, band: FrequencyRange, taper: float) -> Array:
    """The angles, the clean spectrum, and that spectrum as ``taper`` would see it."""
    n = rows.shape[1]
    light, (kept, angles) = tukey(n, taper), band.fourier(n)
    level = centred(rows, detrend=True)
    clean = power(level, tukey(n, 1), 2 * n)
    lags = np.fft.irfft(power(np.ones(n), light, 2 * n))
    leaky = np.fft.rfft(np.fft.irfft(clean) * lags).real[:, ::2] + power(
        centred(rows) - level, light
    )
    # The first frequency is where a straight line belongs, so its power there is no leak.
    kept, angles = kept[kept > 1], angles[kept > 1]
    return np.array(
        [np.tile(angles, len(rows)), clean[:, 2 * kept].ravel(), leaky[:, kept].ravel()]
    )
