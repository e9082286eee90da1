"""Holding a reference against its own cohort."""

from collections.abc import Iterator, Sequence
from itertools import product
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from hbest.base.checks import Array
from hbest.inputs.traits import Term, Traits, numbers_of

Mask = NDArray[np.bool_]

# In robust SDs: a member further out than this is a mistake, unless over this share of them are.
_FAR, _FEW = 6.0, 0.05
# People are misplaced once their mean is off by this many SDs, and by this many standard errors.
_OFF, _CLEAR = 0.35, 3.5
# The shares of a number's values, from each end, that are looked at.
_ENDS = (0.01, 0.02, 0.04, 0.1, 1 / 3)
# Fewer people than this show nothing.
_LEAST = 5
# No skewness that the law allows moves this share of people, nor chance this many over √people.
_MISSHAPEN, _CHANCE = 0.1, 1.6
# Power that changes by this factor from the first excerpt to the last has not settled.
_UNSETTLED = 2.5


def far_out(levels: Array, terms: Sequence[Term], traits: Sequence[Traits]) -> Mask:
    """The series whose ``levels``, less what their covariates explain, would ruin the spread. Those
    of one label may differ more than the rest do."""
    is_far = np.ones(len(levels), dtype=bool)
    for _, chosen in _labels(terms, traits):
        away = np.abs(levels[chosen] - np.median(levels[chosen]))
        is_far[chosen] &= away > _FAR * 1.4826 * np.median(away)
    is_far &= is_far.sum() <= max(1, _FEW * len(levels))
    return is_far


def _labels(terms: Sequence[Term], traits: Sequence[Traits]) -> Iterator[tuple[str, Mask]]:
    """Everyone, and then those with each label."""
    yield "", np.ones(len(traits), dtype=bool)
    for term in terms:
        if term["kind"] == "category":
            own = np.array([", ".join(one[name] for name in term["names"]) for one in traits])
            yield from ((f"{', '.join(term['names'])} {x}", own == x) for x in np.unique(own))


def _stretches(name: str, traits: Sequence[Traits]) -> Iterator[tuple[str, Mask]]:
    values = np.array([float(one[name]) for one in traits])
    for share in _ENDS:
        low, high = np.quantile(values, [share, 1 - share], method="nearest")
        yield f"{name} up to {low:.3g}", values <= low
        yield f"{name} from {high:.3g}", values >= high
    yield f"{name} from {low:.3g} to {high:.3g}", (values > low) & (values < high)


def misplaced(
    scores: Array, weights: Array, terms: Sequence[Term], traits: Sequence[Traits]
) -> Iterator[str]:
    """Where the cohort's own standard ``scores`` (series, shape) do not follow their law."""
    labels, is_said = list(_labels(terms, traits)), False
    for name in numbers_of(terms):
        clear, size, who = 0.0, 0.0, ""
        for (words, stretch), (label, having) in product(_stretches(name, traits), labels):
            if (count := weights[chosen := stretch & having].sum()) < _LEAST:
                continue
            off = np.abs(np.average(scores[chosen].clip(-3, 3), 0, weights[chosen])).max()
            if off > _OFF and off * np.sqrt(count) > clear:
                clear, size, who = off * np.sqrt(count), off, words + f" and {label}" * bool(label)
        if clear > _CLEAR:
            is_said = True
            yield (
                f"the reference does not follow {name!r}: the cohort's own people with {who} lie "
                f"{size:.1f} SD off its norms, so centiles like theirs are wrong. Check its "
                "values, name it in smooth (--smooth), take its log, or build a reference apart"
            )
    order = np.argsort(scores[:, 0])
    shares = (weights[order].cumsum() - weights[order] / 2) / weights.sum()
    gap = np.abs(shares - list(map(NormalDist().cdf, scores[order, 0]))).max()
    if not is_said and gap > max(_MISSHAPEN, _CHANCE / np.sqrt(weights.sum())):
        yield (
            "the reference's cohort seems to mix unlike people, so centiles are off by up to "
            f"{100 * gap:.0f} points. Build it with the covariate or the groups that part them"
        )


def unsettled(
    changes: Array, weights: Array, terms: Sequence[Term], traits: Sequence[Traits]
) -> Iterator[str]:
    """``changes`` are in each series' log power, from its first excerpt to its last, or NaN."""
    found = []
    for label, having in _labels(terms, traits):
        if (count := weights[chosen := having & np.isfinite(changes)].sum()) >= _LEAST:
            mean = np.average(changes[chosen], weights=weights[chosen])
            least = max(np.log(_UNSETTLED), _CLEAR * changes[chosen].std() / np.sqrt(count))
            found += [(abs(mean), mean > 0, label)] * bool(abs(mean) > least)
    for size, rises, label in sorted(found)[-1:]:
        yield (
            f"the power of the reference's recordings{f' with {label}' * bool(label)} "
            f"{'rises' if rises else 'falls'} {np.exp(size):.2g}-fold from start to end, so their "
            "figures depend on the stretch, and differ from Welch's. Build it from settled time "
            "(start, --start)"
        )


def wild(terms: Sequence[Term], traits: Sequence[Traits]) -> Iterator[str]:
    """The numbers of which a few lie further from the rest than the rest spread."""
    for name in numbers_of(terms):
        values = np.sort([float(one[name]) for one in traits])
        low, high = values[[(few := 1 + len(values) // 100), -1 - few]]
        gaps = np.diff(values)[[*range(few), *range(-few, 0)]]
        if gaps.max() > high - low > 0:
            yield (
                f"the cohort's {name} runs from {values[0]:g} to {values[-1]:g}, though nearly all "
                f"lie from {low:g} to {high:g}. A few wild values bend every norm; mend them, or "
                "take logs"
            )
