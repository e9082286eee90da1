"""Periodograms, on the scale and the angles that the core takes."""

from dataclasses import dataclass

import numpy as np

from hbest.base.checks import Array, Label
from hbest.base.errors import InputError
from hbest.inputs.frequencies import FrequencyRange
from hbest.inputs.vectors import MIN_LENGTH

MIN_ORDINATES = 4


@dataclass(frozen=True)
class Periodogram:
    """One series' ordinates, over all its segments.

    Attributes
    ----------
    angles, ordinates
        What the core takes. White noise of variance v has ordinates of mean v.
    weight
        Multiplies the log-likelihood, to undo the correlation that a taper brings.
    points, used, longest
        Samples in the series, in its usable segments, and in the longest of them.
    """

    angles: Array
    ordinates: Array
    weight: float
    points: int
    used: int
    longest: int


def tukey(n: int, share: float) -> Array:
    """The Tukey window that tapers ``share`` of ``n`` points. SciPy's takes a second to import."""
    window, ramp = np.ones(n), share * (n - 1) / 2
    rise = np.sin(np.pi / 2 * (np.arange(np.ceil(ramp)) / ramp)) ** 2
    window[: len(rise)], window[n - len(rise) :] = rise, rise[::-1]
    return window


def runs(mask: np.ndarray) -> list[slice]:
    """The stretches where ``mask`` is true."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return [slice(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]


def periodogram(name: Label, values: Array, band: FrequencyRange, taper: float) -> Periodogram:
    """The periodogram at j = 1..⌊n/2⌋ of each segment between gaps, with its mean removed."""
    segments = _usable_segments(name, values)
    angles, ordinates, information = [], [], 0.0
    for segment in segments:
        n = len(segment)
        window = tukey(n, taper)
        freqs = np.arange(1, n // 2 + 1) / n * band.fs
        kept = band.contains(freqs)
        transform = np.fft.rfft((segment - segment.mean()) * window)[1:][kept]
        squares = window * window
        angles.append(band.angles(freqs[kept]))
        ordinates.append((transform.real**2 + transform.imag**2) / squares.sum())
        information += len(transform) * squares.mean() ** 2 / (squares * squares).mean()
    count = sum(map(len, angles))
    if count < MIN_ORDINATES:
        raise InputError(
            f"series {name!r} is too short for {band.fmin:g} to {band.fmax:g} Hz: it has {count} "
            f"Fourier frequencies there and needs {MIN_ORDINATES}; widen the range or remove it"
        )
    lengths = [len(segment) for segment in segments]
    return Periodogram(
        np.concatenate(angles),
        np.concatenate(ordinates),
        weight=float(information / count),
        points=len(values),
        used=sum(lengths),
        longest=max(lengths),
    )


def _usable_segments(name: Label, values: Array) -> list[Array]:
    segments = [values[run] for run in runs(~np.isnan(values))]
    if not segments:
        raise InputError(f"series {name!r} is empty, or all NaN; remove it")
    longest = max(map(len, segments))
    if longest < MIN_LENGTH:
        raise InputError(
            f"series {name!r} is too short: it has {longest} points in a row and needs "
            f"{MIN_LENGTH}; remove it"
        )
    segments = [segment for segment in segments if len(segment) >= MIN_LENGTH]
    sizes = [np.abs(segment).max() for segment in segments]
    if max(sizes) > 1e100 or 0 < max(sizes) < 1e-100:
        raise InputError(
            f"series {name!r} has values of size {max(sizes):.0e}, whose power cannot be "
            "represented; rescale it to between 1e-100 and 1e100"
        )
    # Variation in the last few bits is rounding, not signal.
    varying = [x for x, size in zip(segments, sizes, strict=True) if np.ptp(x) > 1e-15 * size]
    if not varying:
        raise InputError(f"series {name!r} is constant, so it has no spectrum; remove it")
    return varying
