"""The pace of breathing, where heartbeats plainly show it."""

from collections.abc import Iterator, Sequence

import numpy as np

from hbest.base.checks import Array, Label, listing
from hbest.inputs.spans import where
from hbest.preparation.periodogram import LINE, power, tukey
from hbest.preparation.resampling import Prepared

# Frames last this many seconds, and a peak takes in this many of their frequencies either side.
_SECONDS, _SIDE = 64.0, 2
# Slow breathing is sought on a grid this many times as fine.
_PADDING = 4
# Breathing that is no faster than this cannot be told from the swings of blood pressure, unless it
# takes this share of the power, as paced breathing does: in a lone frame, and in several.
_SLOW, _SLOWEST, _PACED = 0.15, 0.045, (0.88, 0.75)
# A faster peak must be this many times its surroundings, and hold this share of the fast power.
_CLEAR, _SHARE = 5.0, 0.25
# In beats a minute.
_HUMAN, _RODENT = 70, 220
#: How a warning of :func:`outside` begins.
OUTSIDE = "breathing seems to lie outside HF"


def pace(one: Prepared) -> float | None:
    """In Hz, or None if no one peak stands out."""
    heart_rate, beats = one.quality.heart_rate, one.normal
    if heart_rate < _RODENT or beats is None:
        return _pace(one.values, one.fs, heart_rate)
    # The grid may be too slow for such a heart, so its beats stand for samples, and all its rhythms
    # are taken to be faster in proportion.
    values = np.insert(beats.intervals, np.flatnonzero(~beats.follows), np.nan)
    found = _pace(values, _HUMAN / 60, _HUMAN)
    return found and round(found * heart_rate / _HUMAN, 3)


def _pace(values: Array, fs: float, heart_rate: float) -> float | None:
    runs = where(~np.isnan(values))
    lengths = runs[:, 1] - runs[:, 0]
    n = int(min(_SECONDS * fs * min(1, 120 / heart_rate), lengths.max(initial=0)))
    if n < 40:
        return None
    starts = np.concatenate(
        [
            np.linspace(first, last - n, round(2 * (last - n - first) / n) + 1).astype(int)
            for first, last in runs[lengths >= n].tolist()
        ]
    )
    frames = values[starts[:: 1 + len(starts) // 200, None] + np.arange(n)]
    freqs = np.arange(_PADDING * n // 2 + 1) * fs / (_PADDING * n)
    seen = slice(freqs.searchsorted(heart_rate / 120, "right"))
    spectra = power(frames, tukey(n, 1), LINE, _PADDING * n, seen)
    is_enough, plain = n >= 64 and len(frames) > 1, slice(None, None, _PADDING)
    fast = _fast(freqs[plain], spectra[:, plain]) if is_enough else None
    slow = _slow(freqs, spectra, fs / n)
    # Beside slow breathing, a faster peak is its harmonic.
    return slow if slow and abs((fast or 0) / slow - round((fast or 0) / slow)) < 0.15 else fast


def _shares(freqs: Array, spectra: Array, lowest: float) -> Array:
    """Each frequency's share of the power from the ``lowest`` to the last that the frames'
    ``spectra`` have. Each frame counts alike, so that one movement does not decide."""
    shares, seen = np.zeros(len(freqs)), slice(freqs.searchsorted(lowest), spectra.shape[1])
    totals = np.maximum(spectra[:, seen].sum(axis=1, keepdims=True), 1e-300)
    shares[seen] = (spectra[:, seen] / totals).sum(axis=0) / len(spectra)
    return shares


def _slow(freqs: Array, spectra: Array, step: float) -> float | None:
    shares = _shares(freqs, spectra, 0.035)
    best = float(freqs[shares.argmax()])
    share = shares[np.abs(freqs - best) <= 1.6 * step].sum()
    # A frame must hold it nearly three times, or any drift would do.
    is_paced = share > _PACED[len(spectra) > 1] and max(_SLOWEST, 2.7 * step) < best < _SLOW
    return round(best, 3) if is_paced else None


def _fast(freqs: Array, spectra: Array) -> float | None:
    shares = _shares(freqs, spectra, 0.04)
    sums, is_fast = np.convolve(shares, np.ones(2 * _SIDE + 1), "same"), freqs >= _SLOW
    # The slower side is the higher, so a peak is held against the least that lies there.
    lows = np.minimum.accumulate(np.where(freqs >= 0.1, sums, np.inf))
    heights = np.where(is_fast & (sums > _CLEAR * lows), sums, 0)
    if not heights.max() > _SHARE * shares[is_fast].sum():
        return None
    near = slice(max((at := int(heights.argmax())) - _SIDE, 0), at + _SIDE + 1)
    return round(float(freqs[near] @ shares[near] / sums[at]), 3)


def outside(
    names: Sequence[Label], paces: Sequence[float | None], low: float, high: float
) -> Iterator[str]:
    """Warnings of the series that breathe outside an HF band."""
    known = {name: own for name, own in zip(names, paces, strict=True) if own}
    for side, own, effect in (
        (f"under {low:g}", [x for x in known if known[x] < low], "counts as LF"),
        (f"over {high:g}", [x for x in known if known[x] > high], "is missed"),
    ):
        if own:
            typical = np.median([known[name] for name in own])
            yield (
                f"{OUTSIDE}, {side} Hz, in {len(own)} of {len(names)} series ({listing(own)}; "
                f"typically at {typical:.2g} Hz, or {60 * typical:.0f} a minute). Its power "
                f"{effect}, so HF and LF/HF do not mean there what they usually do; give "
                "bands that take it in (bands, --bands), or use RMSSD"
            )
