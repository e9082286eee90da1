"""Bounds that hold over many channels at once.

One person's channels are dependent. Flipping the sign of that person's influence in every channel
together carries the dependence into the largest t statistic.
"""

import numpy as np

from hbest.base.checks import Array

_FLIPS, _BLOCK = 4000, 500
#: With fewer people there are too few flips to choose from, and Bonferroni's bound is used.
LEAST_PEOPLE = 8


def widening(influences: Array, groups: np.ndarray, degrees: Array, prob: float) -> Array:
    """How many times as wide each interval must be, for all to hold together with chance ``prob``.

    ``influences`` is (person, test), with 0 where a person lacks a channel. ``groups`` has each
    person's group, and ``degrees`` each test's degrees of freedom.
    """
    from scipy.special import stdtrit

    alone = stdtrit(degrees, (1 + prob) / 2)
    bonferroni = stdtrit(degrees, 1 - (1 - prob) / 2 / len(degrees))
    squares = (influences**2).sum(axis=0)
    present = np.abs(influences) > 1e-9 * np.sqrt(squares)
    if present.any(axis=1).sum() < LEAST_PEOPLE:
        return np.asarray(bonferroni / alone)
    scaled = (influences / np.sqrt(np.maximum(squares, 1e-300))).astype(np.float32)
    rng, largest = np.random.default_rng(0), []
    for _ in range(_FLIPS // _BLOCK):
        signs = rng.choice(np.array([-1, 1], dtype=np.float32), (_BLOCK, len(groups)))
        total, variance = np.float32(0), np.float32(0)
        for own in (groups == group for group in np.unique(groups)):
            count = np.maximum(present[own].sum(axis=0), 2).astype(np.float32)
            shift = signs[:, own] @ scaled[own]
            total = total + shift * np.sqrt(1 - 1 / count)
            variance = variance + (scaled[own] ** 2).sum(axis=0) - shift**2 / count
        largest.append((np.abs(total) / np.sqrt(np.maximum(variance, 1e-12)) / alone).max(axis=1))
    return np.asarray(np.clip(np.quantile(largest, prob), 1, bonferroni / alone))


def steadied(factor: Array, figures: Array, reach: Array, prob: float) -> Array:
    """A :func:`widening` factor, for intervals that are wider than the people's scatter alone.

    ``figures`` are the value, error and degrees of freedom from that scatter, and ``reach`` is each
    interval's half width. The rest of its variance is posterior noise, which is well known. So the
    whole has more degrees of freedom (Satterthwaite), and the same tail area lies less far out.
    """
    from scipy.special import stdtr, stdtrit

    _, error, degrees = figures
    alone = stdtrit(degrees, (1 + prob) / 2)
    share = np.clip((alone * error / reach) ** 2, 1e-3, 1)
    whole, tail = degrees / share**2, stdtr(degrees, -factor * alone)
    return np.asarray(stdtrit(whole, tail) / stdtrit(whole, (1 - prob) / 2))
