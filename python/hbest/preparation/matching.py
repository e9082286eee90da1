"""Like pieces on every side of a comparison.

A periodogram blurs the spectrum by an amount that depends on its segment's length and taper. Many
short segments average the noise away and leave that bias, which then passes for a difference.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hbest.base.checks import Array
from hbest.inputs.design import Design
from hbest.inputs.frequencies import FrequencyRange
from hbest.inputs.vectors import MIN_LENGTH
from hbest.preparation import confounds
from hbest.preparation.gaps import Segment, varies
from hbest.preparation.periodogram import Periodogram

#: Series are of many pieces from this number on.
MANY = 4
#: Bias goes as one over a segment's seconds times the bandwidth. Sides may differ by this much.
MATERIAL = 1 / 400
# Standard errors by which sides must differ. Less than that is scatter, which tests allow for.
_BEYOND_CHANCE = 2.5
_RUNGS = 32
# The share of a side's series that may be in shorter pieces than the ladder.
_BELOW = 0.2
# A remainder over this share of a piece is kept, in a piece that overlaps the last.
_SLIVER = 0.25

Side = NDArray[np.bool_]


class Ladder(NamedTuple):
    """The seconds that a piece should last, for equal shares of a series' time in rising order; and
    the series whose short pieces call for that."""

    rungs: list[float]
    causes: list[int]

    @property
    def span(self) -> str:
        """The shortest and the longest, in words."""
        return " to ".join(dict.fromkeys(f"{self.rungs[at]:.3g}" for at in (0, -1))) + " s"


class Cut(NamedTuple):
    """A series' pieces, and as much of each segment as they cover."""

    pieces: list[Array]
    covered: list[Segment]


def _sides(design: Design) -> Iterator[list[Side]]:
    """Each way in which the design parts the series."""
    for codes in (design.cells, *(codes for _, codes in confounds.sides(design))):
        sides = [side for code in np.unique(codes) if (side := codes == code).sum() > 2]
        if len(sides) > 1:
            yield sides


def _higher_sides(design: Design, values: Array, least: float) -> list[Side]:
    """The sides whose ``values`` pass another's by ``least``, between people or within them."""
    people, found = np.unique(design.people, return_inverse=True)[1], []
    within = values - (np.bincount(people, values) / np.bincount(people))[people]
    for sides in _sides(design):
        is_higher = np.zeros(len(sides), dtype=bool)
        for own in (values, within):
            means = np.array([own[side].mean() for side in sides])
            errors = np.array([own[side].var(ddof=1) / side.sum() for side in sides])
            chance = _BEYOND_CHANCE * np.sqrt(errors[:, None] + errors)
            is_higher |= (means[:, None] - means > np.maximum(chance, least)).any(axis=1)
        found += [side for side, higher in zip(sides, is_higher, strict=True) if higher]
    return found


def _are_many(lengths: Sequence[Array], side: Side) -> bool:
    return bool(np.mean(np.array(list(map(len, lengths)))[side] >= MANY) > _BELOW)


def _blur(lengths: Sequence[Array], width: float) -> Array:
    return np.array([1 / (width * own.mean()) for own in lengths])


def bandwidth(periodograms: Sequence[Periodogram], band: FrequencyRange) -> float:
    """The Hz over which a typical spectrum has its shape: twice those that hold 95% of its power.
    The fitted range may be far wider, which sharpens nothing."""
    shares = []
    for own in periodograms[:: 1 + len(periodograms) // 50]:
        sums = np.histogram(own.angles, 1000, (0, np.pi), weights=own.ordinates)[0].cumsum()
        shares.append((np.searchsorted(sums, 0.95 * sums[-1]) + 1) / len(sums))
    return (band.fmax - band.fmin) * min(2 * float(np.median(shares)), 1)


def ladder(design: Design, lengths: Sequence[Array], width: float) -> Ladder | None:
    """The pieces that make the sides alike, unless they are. ``lengths`` are each series' segments
    in seconds, and ``width`` is the :func:`bandwidth`."""
    blur = _blur(lengths, width)
    sides = [side for side in _higher_sides(design, blur, MATERIAL) if _are_many(lengths, side)]
    if not sides:
        return None
    shares = (np.arange(_RUNGS) + 0.5) / _RUNGS
    rungs = np.array(
        [x[np.searchsorted(x.cumsum(), shares * x.sum())] for x in map(np.sort, lengths)]
    )
    lowest = [np.quantile(rungs[side], _BELOW, axis=0, method="lower") for side in sides]
    causes = np.flatnonzero(np.any(sides, axis=0) & (blur > blur.mean()))
    return Ladder(np.min(lowest, axis=0).tolist(), causes[np.argsort(-blur[causes])].tolist())


def tapers_differ(design: Design, lengths: Sequence[Array], width: float, hann: Array) -> bool:
    """Whether one side has the ``hann`` taper more often, by enough to tell.

    It stresses the middle, and so makes a difference out of power that rises or falls alike on both
    sides. The share that may differ falls as standard errors do. In short pieces its blur tells
    too, and none may.
    """
    if not np.ptp(hann):
        return False
    blur = _blur(lengths, width)
    return bool(_higher_sides(design, hann, len(hann) ** -0.5)) or any(
        _are_many(lengths, side) and np.median(blur[side]) > MATERIAL
        for side in _higher_sides(design, hann, 0)
    )


def cut(segments: Sequence[Segment], rungs: Sequence[int]) -> Cut:
    """Pieces that follow a ladder, in samples. The shortest segments take its lowest rungs."""
    total, done = sum(len(x) for _, x in segments), 0
    pieces, covered = [], []
    for first, values in sorted(segments, key=lambda segment: len(segment.values)):
        at, size = 0, len(values)
        while at < size:
            # A piece takes the rung at its middle, which a first guess at its length places.
            length = 0
            for _ in range(2):
                middle = done + at + min(length, size - at) // 2
                length = min(max(rungs[middle * len(rungs) // total], MIN_LENGTH), size)
            if size - at <= _SLIVER * length and at < 4 * length:
                break
            at = min(at + length, size)
            pieces.append(values[at - length : at])
        covered.append(Segment(first, values[:at]))
        done += size
    return Cut(list(filter(varies, pieces)) or pieces, sorted(covered, key=lambda x: x.first))
