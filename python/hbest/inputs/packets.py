"""Timestamps that tell when a row arrived, and not when it happened.

The rows' own steps, be they intervals or one over a rate, are exact. The lag of the stamps behind
their sum rises and falls as packets come. Only a lag that never recovers is a gap.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hbest.base.checks import Array
from hbest.inputs.spans import where

# The rows around a gap in which one is taken to have come without delay, in packets or else rows.
_AROUND = 32
# A run of this many absurd stamps is still a slip, and not a step of the clock.
_LONGEST_SLIP = 3


class Timing(NamedTuple):
    """When rows happened.

    Attributes
    ----------
    first
        What the stamps would have read as the first step began.
    gaps
        The seconds that went unrecorded before each row.
    drift
        How far the stamps have since run ahead of the steps and gaps, at each row.
    noise
        The least gap that can be told from a late packet.
    """

    first: float
    gaps: Array
    drift: Array
    noise: float


def slips(times: Array) -> NDArray[np.bool_]:
    """Which times are absurd: far out of an order that resumes right after them."""
    found, count = np.zeros(len(times), dtype=bool), len(times)
    steps = np.diff(times)
    if count < 16 or not steps.min() < steps.max():
        return found
    # The span of the middle rows is one that a few absurd ones cannot stretch.
    k = _LONGEST_SLIP + 1
    whole = abs(float(np.median(times[-2 * k + 1 :]) - np.median(times[: 2 * k - 1])))
    far = max(min(20 * whole / count, whole), 0.0)
    for at in np.flatnonzero(steps < -far)[:1000].tolist() if whole else []:
        for size in range(1, k):
            # The fall is out of a run that is too high, or into one that is too low.
            for first in (at + 1 - size, at + 1):
                last = first + size
                if first < 0 or last > count or found[at : at + 2].any():
                    continue
                before, after = times[max(first - 1, 0)], times[min(last, count - 1)]
                before, after = (
                    (after if not first else before),
                    (before if last == count else after),
                )
                own = times[first:last]
                is_out = (own > after + far) if first <= at else (own < before - far)
                found[first:last] |= before <= after + far / 20 and is_out.all()
    # At either end, a time may be absurd without being out of order.
    found[0] |= steps[0] > 1000 * whole > 0
    found[-1] |= steps[-1] > 1000 * whole > 0
    return found if found.sum() <= max(0.01 * count, _LONGEST_SLIP) else found & False


def resent(stamps: Array, values: Array) -> NDArray[np.bool_]:
    """Which rows are a copy of earlier ones: logged twice, or in two downloads that overlap."""
    is_mate, is_same = (np.diff(x, prepend=np.nan) == 0 for x in (stamps, values))
    # In a packet, a value may equal the one before by chance.
    if not (is_mate & is_same).sum() > 0.9 * is_mate.sum():
        is_same &= (np.arange(len(values)) % 2 == 1) & is_same[1::2].all()
    found: NDArray[np.bool_] = is_mate & is_same
    if not (is_back := np.diff(stamps, prepend=-np.inf) < 0).any():
        return found
    is_seen = np.ones(len(stamps), dtype=bool)
    is_seen[np.unique(stamps + 1j * np.nan_to_num(values), return_index=True)[1]] = False
    for first, last in where(is_seen).tolist():
        if (back := is_back[first:last]).any() and last - first > _LONGEST_SLIP:
            found[first + back.argmax() : last] = True
    return found


def _least(lag: Array, firsts: NDArray[np.intp], lasts: NDArray[np.intp]) -> Array:
    """The least lag from each first row up to its last."""
    edges = np.column_stack([firsts, lasts]).ravel()
    return np.minimum.reduceat(np.append(lag, np.inf), edges)[::2]


def timing(stamps: Array, steps: Array, least: float, slack: float, quantum: float) -> Timing:
    """Place rows by their ``steps``, with the gaps of over ``least`` seconds that stamps show.

    The two clocks may differ by the share ``slack``. The stamps are rounded to ``quantum``.
    """
    count, latest = len(stamps), np.maximum.accumulate(stamps - stamps[0])
    lag = stamps - stamps[0] - np.cumsum(steps)
    # The least lag still to come, but for a fall so slow that drift explains it.
    floor = np.minimum.accumulate((lag + slack * latest)[::-1])[::-1] - slack * latest
    opens = np.concatenate([[0], np.flatnonzero(np.diff(stamps) > steps[1:] / 4) + 1])
    # The last row of a packet waited least.
    waits = (lag - floor)[np.append(opens[1:], count) - 1]
    usual = float(np.quantile(steps, 0.9))
    noise = least + max(1.5 * float(np.quantile(waits, 0.9)), min(quantum, usual))
    rises = np.diff(floor, prepend=floor[0])
    places = np.flatnonzero(rises > noise)
    size = float(np.median(np.diff(opens, append=count)))
    if size > 1 and len(opens) > 2:
        # The packet before a gap is sent on time with few rows in it, so it too looks late.
        period = float(np.median(np.diff(stamps[opens])))
        following = np.append(opens, count)[np.searchsorted(opens, places, "right")]
        is_early = (rises[places] < 1.1 * period) & (np.append(rises, np.inf)[following] > noise)
        places = places[~is_early]
    reach = 1 if noise < 1.2 * least and size == 1 else int(_AROUND * max(size / 4, 1))
    # The last rows have had no time to catch up.
    places = places[(count - places >= reach) | (rises[places] > 4 * noise)]
    firsts, lasts = np.append(0, places), np.append(places, count)
    heads = np.minimum(_least(lag, firsts, np.minimum(firsts + reach, lasts)), floor[firsts])
    tails = _least(lag, np.maximum(lasts - reach, firsts), lasts)
    gaps = np.zeros(count)
    gaps[places] = np.where((sizes := heads[1:] - tails[:-1]) > least, sizes, 0)
    first = heads[0]
    blocks = np.linspace(0, count, 1 + max(count // (4 * max(reach, _AROUND)), 2)).astype(np.intp)
    levels = np.minimum.reduceat(lag - np.cumsum(gaps), blocks[:-1]) - first
    middles = (blocks[1:] + blocks[:-1]) / 2
    # The first and the last block's trend goes on to the ends.
    end = levels[-1] + (levels[-1] - levels[-2]) / 2
    drift = np.interp(np.arange(count), [0, *middles, count], [0, *levels, end])
    return Timing(float(stamps[0] + first), gaps, drift, noise)
