"""The comparisons that a design offers, and the terms that they make up."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from hbest.base.checks import Array, Label, label, listing
from hbest.base.errors import InputError
from hbest.inputs.design import Design, title_and_level
from hbest.posterior import questions


class Contrast(NamedTuple):
    """``a`` over ``b``, of one ``kind``. An interaction is ``within`` a pair of conditions.

    Its ``weights`` are on the cells and then on the covariates.
    """

    kind: str
    a: Label
    b: Label
    within: str
    weights: Array

    @property
    def name(self) -> str:
        """How tables and messages refer to it."""
        sides = f"{self.a} / {self.b}" if self.b != "" else str(self.a)
        return f"{sides}, of {self.within}" if self.within else sides


class Term(NamedTuple):
    """Contrasts that one test judges together."""

    name: str
    contrasts: list[Contrast]

    @property
    def kind(self) -> str:
        """``"group"``, ``"condition"``, ``"interaction"`` or ``"covariate"``."""
        return self.contrasts[0].kind


def weights(contrasts: Sequence[Contrast]) -> Array:
    """Their weights, as rows."""
    return np.array([one.weights for one in contrasts])


def stepped(design: Design, contrasts: Sequence[Contrast]) -> Array:
    """The same, with a covariate taken between its two sides: its two values, or two SDs."""
    rows, values = weights(contrasts), design.values
    steps = np.where(np.isin(values, (0, 1)).all(axis=1), 1, 2 * values.std(axis=1))
    rows[:, rows.shape[1] - len(steps) :] *= steps
    return rows


def _of_cells(design: Design, kind: str, a: Label, b: Label, within: str, cells: Array) -> Contrast:
    return Contrast(kind, a, b, within, np.pad(cells, (0, len(design.covariates))))


def pair(design: Design, a: object, b: object, within: Any = None) -> Contrast:
    """``a`` over ``b``, which are two groups or two conditions."""
    cells = questions.pair(design, a, b, within)
    kind = "group" if str(label(a)) in map(str, design.groups) else "condition"
    return _of_cells(design, kind, label(a), label(b), "", cells)


def interaction(design: Design, groups: Any, conditions: Any) -> Contrast:
    """One group's ratio between two conditions, over another's."""
    cells, (a, b) = questions.interaction(design, groups, conditions), groups
    return _of_cells(design, "interaction", a, b, " / ".join(map(str, conditions)), cells)


def baselines(design: Design, baseline: Any) -> set[str]:
    """The checked names of one group, one condition, or one of each."""
    given = [] if baseline is None else [baseline] if np.ndim(baseline) == 0 else baseline
    names = {str(label(name)) for name in given}
    factors = [own for own in (design.groups, design.condition_names) if len(own) > 1]
    known = [level for own in factors for level in own]
    if unknown := sorted(names - set(map(str, known))):
        remedy = f"choose from {listing(known, 10)}" if known else "there is nothing to compare"
        raise InputError(f"the baseline {unknown[0]!r} is not a group or a condition; {remedy}")
    for own in factors:
        if len(both := sorted(names & set(map(str, own)))) > 1:
            raise InputError(
                f"{listing(both)} cannot both be the baseline; name one group, one condition, or "
                "one of each"
            )
    return names


def _pairs(levels: Sequence[Label], baseline: set[str]) -> list[tuple[Label, Label]]:
    for b in (level for level in levels if str(level) in baseline):
        return [(a, b) for a in levels if a != b]
    return [(a, b) for b, a in combinations(levels, 2)]


def pairs(design: Design, baseline: Any = None, within: Any = None) -> list[Contrast]:
    """Each later group over each earlier one, or each over the ``baseline``; then the conditions.

    ``within`` a group only the conditions are compared, and within a condition only the groups.
    """
    chosen = baselines(design, baseline)
    factors = [design.groups, design.condition_names]
    if within is not None:
        factors = [own for own in factors if str(label(within)) not in map(str, own)]
        if len(factors) > 1:
            known = listing([*design.groups, *design.condition_names], 10)
            raise InputError(
                f"within={within!r} is not a group or a condition; choose from {known}"
            )
    return [pair(design, a, b, within) for own in factors for a, b in _pairs(own, chosen)]


def contrasts(design: Design, baseline: Any = None) -> list[Contrast]:
    """The :func:`pairs`, then their interactions."""
    found = pairs(design, baseline)
    groups, conditions = (
        [(one.a, one.b) for one in found if one.kind == kind] for kind in ("group", "condition")
    )
    return found + [interaction(design, own, other) for own in groups for other in conditions]


def effects(design: Design) -> list[Contrast]:
    """Each covariate's effect for one unit, or each level's against its reference."""
    if not design.covariates:
        raise InputError("this fit has no covariates; pass covariates= to sample()")
    rows = np.eye(len(design.groups) * len(design.condition_names) + len(design.covariates))
    return [
        Contrast("covariate", name, "", "", row)
        for name, row in zip(design.covariates, rows[-len(design.covariates) :], strict=True)
    ]


def reported(design: Design, baseline: Any = None) -> list[Term]:
    """The :func:`contrasts` and :func:`effects`, by term: the groups, the conditions, their
    interaction and each covariate, as far as the design has them."""
    found = contrasts(design, baseline)
    kinds = {"groups": "group", "conditions": "condition", "interaction": "interaction"}
    own = [Term(name, [one for one in found if one.kind == kind]) for name, kind in kinds.items()]
    by_title: dict[str, list[Contrast]] = {}
    for one in effects(design) if design.covariates else []:
        by_title.setdefault(title_and_level(design, str(one.a))[0], []).append(one)
    return [term for term in (*own, *map(Term._make, by_title.items())) if term.contrasts]


def terms(design: Design) -> list[Term]:
    """What is :func:`reported`, with every pair of a covariate's levels too."""
    found = reported(design)
    for _, own in (term for term in found if term.kind == "covariate"):
        own += [a._replace(b=b.a, weights=a.weights - b.weights) for b, a in combinations(own, 2)]
    return found
