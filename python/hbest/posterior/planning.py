"""How many people a new study needs, judged from this one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import optimize, special

from hbest.base.checks import Array, positive, probability, real
from hbest.base.errors import InputError
from hbest.posterior import terms
from hbest.posterior.powers import Powers

_QUANTILES = (np.arange(64) + 0.5) / 64
_MOST = 1e9


def _needed(
    effect: float, degrees: float, lost: int, people: int, power: float, prob: float
) -> float:
    """The people for whom a t test has this ``power``, on average over what the scatter may be.

    ``effect`` is the log ratio over its standard error among the ``people`` at hand, who leave
    ``degrees`` of freedom after ``lost`` ones.
    """
    precisions = np.sqrt(special.chdtri(degrees, _QUANTILES) / degrees)

    def shortfall(log_growth: float) -> float:
        growth = np.exp(log_growth)
        free = min(max((degrees + lost) * growth - lost, 1), 1e6)
        shifts = np.minimum(effect * precisions * np.sqrt(growth), 30)
        missed = special.nctdtr(free, shifts, special.stdtrit(free, (1 + prob) / 2))
        return float(np.nan_to_num(missed).mean() - (1 - power))

    low, high = np.log([(lost + 1) / (degrees + lost), _MOST / people])
    if shortfall(high) > 0:
        raise InputError(f"over {_MOST:,.0f} people would be needed; give a ratio further from 1")
    return float(
        people * np.exp(low if shortfall(low) <= 0 else optimize.brentq(shortfall, low, high))
    )


def people_needed(
    source: Powers, contrasts: Sequence[terms.Contrast], ratio: Any, power: Any, prob: float
) -> Array:
    """For each band, the people in all who give every one of the ``contrasts`` this ``power``.

    Without contrasts, the plan is for two equal groups that scatter as this one does.
    """
    size = abs(np.log(positive(ratio, "ratio")))
    if not size:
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
            _needed(size / max(error, 1e-100), free, int(spent), people, power, prob)
            for error, free in zip(*own, strict=True)
        ]
        for spent, *own in zip(lost, errors, degrees, strict=True)
    ]
    return np.asarray(np.ceil(np.max(needed, axis=0) - 1e-6))
