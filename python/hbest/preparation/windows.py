"""Windows of a recording, and how far its power wanders from one stretch to the next."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hbest.base.checks import Array
from hbest.inputs.frequencies import FrequencyRange
from hbest.inputs.vectors import MIN_LENGTH
from hbest.preparation.gaps import Segment, varies
from hbest.preparation.periodogram import MEAN, Periodogram, efficiency, power, tukey

#: With this many times the scatter that noise explains, an interval is about half as wide as it
#: should be.
MAX_WANDERING = 3.0
_BLOCKS, _PARTS, _ORDINATES = 8, 4, 12


@dataclass(frozen=True)
class Windows:
    """Every window of every series, in order.

    Attributes
    ----------
    owners
        The position of each one's series.
    starts, stops
        Seconds from the start of that series' recording.
    periodograms
        What the sampler was given.
    """

    owners: list[int]
    starts: Array
    stops: Array
    periodograms: list[Periodogram]


def cut(segments: Sequence[Segment], length: int) -> list[Segment]:
    """Windows of ``length`` samples. What is left of a segment is one too, if at least half as
    long."""
    pieces = (
        Segment(first + at, values[at : at + length])
        for first, values in segments
        for at in range(0, len(values), length)
    )
    return [p for p in pieces if len(p.values) >= max(length / 2, MIN_LENGTH) and varies(p.values)]


def wandering(segments: Sequence[Array], band: FrequencyRange) -> float:
    """The variance of power between eighths of a series, over what noise alone would give.

    It is the mean over a few parts of the range, and 1 for a series too short to tell.
    """
    lengths = [len(segment) for segment in segments]
    n = min(sum(lengths) // _BLOCKS, max(lengths))
    n -= n % 2 ** max(n.bit_length() - 4, 0)  # A length whose transform is quick.
    kept = band.fourier(n)[0] if n >= MIN_LENGTH else np.zeros(0, dtype=np.intp)
    kept = kept[kept > 1]
    parts = min(len(kept) // _ORDINATES, _PARTS)
    if parts < 2:
        return 1.0
    blocks = np.concatenate([x[: len(x) - len(x) % n].reshape(-1, n) for x in segments])
    if len(blocks) < 6:
        return 1.0
    size = len(kept) // parts
    powers = power(blocks, tukey(n, 1), MEAN, at=kept[: parts * size])
    relative = powers / np.maximum(powers.mean(axis=0), 1e-300)
    scatter = relative.reshape(len(blocks), parts, size).mean(axis=2).var(axis=0, ddof=1)
    return float(scatter.mean() * size * efficiency(n, 1))
