"""Periodograms, on the scale and the angles that the core takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from typing import Any

import numpy as np

from hbest.base import core
from hbest.base.caches import by_length
from hbest.base.checks import Array
from hbest.base.transforms import flat, squared, terms_for_core, transformed
from hbest.inputs.frequencies import FrequencyRange

MIN_ORDINATES = 4
#: What :func:`power` takes out of a series first.
NOTHING, MEAN, LINE = range(3)
_LINE_TAPER = 0.25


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


@by_length
def tukey(n: int, share: float) -> Array:
    """The Tukey window that tapers ``share`` of ``n`` points. SciPy's takes a second to import."""
    window, ramp = np.ones(n), share * (n - 1) / 2
    rise = np.sin(np.pi / 2 * (np.arange(np.ceil(ramp)) / ramp)) ** 2
    window[: len(rise)], window[n - len(rise) :] = rise, rise[::-1]
    return window


@by_length
def line(n: int) -> Array:
    """A straight line through zero over ``n`` points, whose squares sum to 1."""
    ramp: Array = np.arange((1 - n) / 2, n / 2) * (12 / max(n**3 - n, 1)) ** 0.5
    return ramp


def centred(rows: Array, detrend: bool = False) -> Array:
    """``rows`` less their means, or their straight lines, along the last axis."""
    level: Array = rows - rows.sum(axis=-1, keepdims=True) / rows.shape[-1]
    if detrend:
        ramp = line(rows.shape[-1])
        level -= (level * ramp).sum(axis=-1, keepdims=True) * ramp
    return level


def levelled(rows: Array) -> Array:
    """``rows`` less straight lines that are fitted under a taper, along the last axis.

    A plain fit has abrupt ends, through which a strong peak at any frequency leaks into the line.
    Taking that line out would then add power to the lowest frequencies.
    """
    ramp, weights = line(rows.shape[-1]), tukey(rows.shape[-1], _LINE_TAPER)
    level = centred(rows)
    for term in (np.ones_like(ramp), ramp):
        weighted = weights * term
        level -= (level * weighted).sum(axis=-1, keepdims=True) * (term / (weighted * term).sum())
    return level


def power(
    rows: Array, window: Array, removed: int, length: int | None = None, at: Any = slice(None)
) -> Array:
    """The periodogram of each row, less what is ``removed`` and padded with zeros to ``length``: at
    j = 0..⌊length/2⌋, or only ``at`` some of those, which rise."""
    length = length or len(window)
    if count := terms_for_core(length, at):
        found = core.powers(flat(rows), window, removed, length, count)
        return found.reshape(*rows.shape[:-1], count)[..., at]
    level = centred(rows, removed == LINE) if removed else rows
    return squared(transformed(level * window, length, at)) / float((window * window).sum())


@lru_cache(64)
def efficiency(n: int, share: float) -> float:
    """The information in each ordinate under a :func:`tukey` window, against an untapered one's."""
    squares = tukey(n, share) ** 2
    return float(squares.sum() ** 2 / (squares * squares).sum() / n)


def periodogram(
    segments: Sequence[Array],
    band: FrequencyRange,
    taper: float,
    detrend: bool,
    points: int,
    *,
    leaky: bool = False,
) -> Periodogram:
    """The fitted ordinates of each segment, for a series of ``points`` samples in all.

    ``leaky`` segments are :func:`levelled`, whatever ``detrend`` says.
    """
    angles, ordinates, information = [], [], 0.0
    for length, run in groupby(segments, len):
        window, (kept, own), rows = tukey(length, taper), band.fourier(length), list(run)
        stack = np.array(rows) if len(rows) > 1 else rows[0][None]
        angles += [own] * len(rows)
        level, removed = (levelled(stack), NOTHING) if leaky else (stack, LINE if detrend else MEAN)
        ordinates.append(power(level, window, removed, at=kept).ravel())
        information += len(rows) * len(kept) * efficiency(length, taper)
    lengths = [len(segment) for segment in segments]
    return Periodogram(
        np.concatenate(angles) if len(angles) > 1 else angles[0],
        np.concatenate(ordinates),
        weight=information / max(sum(map(len, angles)), 1),
        points=points,
        used=sum(lengths),
        longest=max(lengths),
    )


def joined(parts: Sequence[Periodogram], points: int) -> Periodogram:
    """The windows of a series of ``points`` samples, as one periodogram."""
    return Periodogram(
        np.concatenate([part.angles for part in parts]),
        np.concatenate([part.ordinates for part in parts]),
        weight=float(np.average([p.weight for p in parts], weights=[len(p.angles) for p in parts])),
        points=points,
        used=sum(part.used for part in parts),
        longest=max(part.longest for part in parts),
    )
