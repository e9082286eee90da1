"""From a series to its usable segments, with pinholes filled."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from hbest.base.checks import Array, Label
from hbest.base.errors import InputError
from hbest.inputs.frequencies import FrequencyRange
from hbest.inputs.spans import where
from hbest.inputs.vectors import MIN_LENGTH, runs

#: Why a stretch that has values is left out.
TOO_SHORT, CONSTANT = "too short", "constant"
# A segment is worth joining to the next if it holds fewer cycles of the lowest frequency, or
# samples.
_SHORT_CYCLES, _SHORT_SAMPLES = 2, 64
# A segment is loud at this multiple of the typical variance.
_LOUD = 16


class Segment(NamedTuple):
    """An unbroken stretch, and where it starts in its series."""

    first: int
    values: Array


def fill_pinholes(
    values: Array, band: FrequencyRange, seams: Sequence[int] = ()
) -> tuple[Array, int]:
    """``values`` with brief holes interpolated, and how many points were.

    Scattered holes would leave segments too short for the range. One is filled only if it is much
    shorter than a cycle of ``fmax`` and the series runs on smoothly across it, as epochs do not.
    Nothing is drawn across ``seams``.
    """
    missing, widest = np.isnan(values), int(0.75 * band.fs / band.fmax) - 1
    if widest < 1 or np.count_nonzero(missing) == len(seams):
        return values, 0
    present = where(~missing)
    lengths, before, after = present[:, 1] - present[:, 0], present[:-1, 1] - 1, present[1:, 0]
    short = max(_SHORT_SAMPLES, _SHORT_CYCLES * band.fs / band.fmin if band.fmin else 0)
    wanted = (after - before <= widest + 1) & (np.minimum(lengths[1:], lengths[:-1]) < short)
    wanted &= np.searchsorted(seams, before) == np.searchsorted(seams, after)
    steps = np.diff(values)
    if not wanted.any() or np.isnan(steps).all():
        return values, 0
    # A random walk of the series' own steps would rarely go further.
    reach = np.sqrt(np.nanmean(steps**2)) * (after - before)
    jumps = np.abs(values[after] - values[before]) / np.maximum(reach, 1e-300)
    if np.mean(jumps[wanted] > 2) > 0.1:
        return values, 0
    chosen = wanted & (jumps < 5)
    marks = np.zeros(len(values), dtype=np.int8)
    marks[before[chosen] + 1], marks[after[chosen]] = 1, -1
    holes, known = np.flatnonzero(np.cumsum(marks)), np.flatnonzero(~missing)
    filled = values.copy()
    filled[holes] = np.interp(holes, known, values[known])
    return filled, len(holes)


def check_size(name: Label, values: Array) -> None:
    """Refuse a series that is empty, or whose power floating point cannot hold."""
    size = np.fmax.reduce(np.abs(values), initial=-1.0)
    if size < 0:
        raise InputError(f"series {name!r} is empty, or all NaN; remove it")
    if size > 1e100 or 0 < size < 1e-100:
        raise InputError(
            f"series {name!r} has values of size {size:.0e}, whose power cannot be represented; "
            "rescale it to between 1e-100 and 1e100"
        )


def varies(values: Array) -> bool:
    """Variation in the last few bits is rounding, not signal."""
    low, high = values.min(), values.max()
    return bool(high - low > max(1e-15 * max(-low, high), 1e-120))


def usable_segments(name: Label, values: Array, blanked: int) -> list[Segment]:
    """The stretches that are long enough, and vary. ``blanked`` points were constant runs."""
    segments = [Segment(run.start, values[run]) for run in runs(~np.isnan(values))]
    longest = max((len(segment.values) for segment in segments), default=0)
    if longest < MIN_LENGTH:
        remedy = f", once {blanked} points in constant runs are left out; if those are real, pass "
        raise InputError(
            f"series {name!r} is too short: it has {longest} points in a row and needs {MIN_LENGTH}"
            + (f"{remedy}keep_constant=True (--keep-constant)" if blanked else "; remove it")
        )
    varying = [s for s in segments if len(s.values) >= MIN_LENGTH and varies(s.values)]
    if not varying:
        raise InputError(f"series {name!r} is constant, so it has no spectrum; remove it")
    return varying


def without_swings(segments: list[Segment], values: Array) -> list[Segment]:
    """Without the brief, loud segments beside a constant run of ``values``, in which an amplifier
    only swings to or from its rail."""
    lengths = np.array([len(own) for _, own in segments])
    variances = np.array([own.var() for _, own in segments])
    order = np.argsort(variances)
    typical = variances[order[np.searchsorted(lengths[order].cumsum(), lengths.sum() / 2)]]
    is_present = np.append(~np.isnan(values), False)
    firsts = np.array([first for first, _ in segments])
    is_beside = is_present[firsts - 1] | is_present[firsts + lengths]
    is_swing = is_beside & (lengths < lengths.sum() / 20) & (variances > _LOUD * typical)
    return list(compress(segments, ~is_swing))
