"""How many people a new study needs, judged from this one."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special

from hbest.base.checks import Array, positive, probability, real
from hbest.base.errors import InputError
from hbest.posterior import terms
from hbest.posterior.powers import Powers

_QUANTILES = (np.arange(64) + 0.5) / 64
_MOST = 10**9


def _least(is_enough: Callable[[int], bool], fewest: int, guess: int) -> int:
    """The least number from ``fewest`` on that is enough, sought outwards from a ``guess``."""
    low, high, step = fewest, guess, 1
    while not is_enough(high):
        if high == _MOST:
            raise InputError(f"over {_MOST:,} people would be needed; give a ratio further from 1")
        low, high, step = high + 1, min(high + step, _MOST), 4 * step
    return bisect_left(range(high), True, low, key=is_enough)


def _needed(
    effect: float, degrees: float, lost: int, people: int, power: float, prob: float
) -> int:
    """The people for whom a t test has this ``power``, on average over what the scatter may be.

    ``effect`` is the log ratio over its standard error among the ``people`` at hand, who leave
    ``degrees`` of freedom after ``lost`` ones.
    """
    precisions = np.sqrt(special.chdtri(degrees, _QUANTILES) / degrees)

    def is_enough(count: int) -> bool:
        growth = count / people
        free = min(max((degrees + lost) * growth - lost, 1), 1e6)
        shifts = np.minimum(effect * precisions * np.sqrt(growth), 30)
        missed = special.nctdtr(free, shifts, special.stdtrit(free, (1 + prob) / 2))
        return bool(np.nansum(missed) / len(missed) <= 1 - power)

    fewest = math.ceil(people * (lost + 1) / (degrees + lost) - 1e-6)
    # So many would do if the scatter were known, and it is seldom far short.
    guess = people * ((special.ndtri((1 + prob) / 2) + special.ndtri(power)) / effect) ** 2
    return _least(is_enough, fewest, max(int(min(guess, _MOST)), fewest))


def people_needed(
    source: Powers,
    contrasts: Sequence[terms.Contrast],
    ratios: Sequence[Any],
    power: Any,
    prob: float,
) -> Array:
    """For each (ratio, band), the people in all who give all the ``contrasts`` this ``power``.

    Without contrasts, the plan is for two equal groups that scatter as this one does.
    """
    sizes = [abs(np.log(positive(ratio, "ratio"))) for ratio in ratios]
    if not all(sizes):
        raise InputError("a ratio of 1 is no difference; give the least worth finding, such as 1.5")
    if not 1 - probability(prob) < real(power, "power") < 1:
        raise InputError(f"power must be between {1 - prob:g} and 1, such as 0.8, not {power!r}")
    design = source.fit.design
    people = 1 if len(source.fit.subjects) == 1 else len(np.unique(design.people))
    if people < 3:
        raise InputError("a plan needs three people at least, to show how people scatter; add some")
    if contrasts:
        rows = terms.weights(contrasts)
        _, errors, degrees = source.contrast_figures(rows)
        cells = rows[:, : len(design.groups) * len(design.condition_names)]
        cells = cells.reshape(len(rows), len(design.groups), -1) != 0
        paired = len(design.subjects.levels) > 1 if design.subjects else False
        lost = (cells.any(axis=2) if paired else cells).reshape(len(rows), -1).sum(axis=1)
    else:
        _, errors, degrees = source.contrast_figures(np.eye(1, 1 + len(design.covariates)))
        errors, lost = 2 * errors, np.array([2])
    needed = [
        [
            [
                _needed(size / max(error, 1e-100), free, int(spent), people, power, prob)
                for error, free in zip(*own, strict=True)
            ]
            for size in sizes
        ]
        for spent, *own in zip(lost, errors, degrees, strict=True)
    ]
    return np.asarray(np.max(needed, axis=0), dtype=float)
