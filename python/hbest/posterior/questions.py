"""A question about the design, as weights on its cells or on its series."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hbest.base.checks import Array, Label, label, listing, position
from hbest.base.errors import InputError, ModelWarning
from hbest.inputs.design import Design
from hbest.posterior.record import Record

LEVELS = ("population", "condition", "subject", "individual", "window")
_NEEDS = {"condition": "conditions", "subject": "subjects", "window": "window"}


def check_level(fit: Record, level: str, series: Any, within: Any) -> None:
    """Refuse a level that the fit lacks, or an option that does not apply to it."""
    if level not in LEVELS:
        raise InputError(f"level must be one of {listing(LEVELS)}, not {level!r}")
    has = {"condition": fit.conditions, "subject": fit.subjects, "window": fit.windows}
    if not has.get(level, True):
        raise InputError(f"this fit has no {level} level; pass {_NEEDS[level]}= to sample()")
    if series is not None and level not in ("individual", "window"):
        raise InputError("series= selects individuals; add level='individual'")
    if within is not None and level in ("individual", "window"):
        raise InputError("within= picks a group or a condition; select individuals with series=")


def chosen_series(fit: Record, series: Any) -> list[int]:
    """The positions of one name or several, or of all the series."""
    if series is None:
        return list(range(len(fit.series)))
    places = {str(name): at for at, name in enumerate(fit.series)}
    names = [series] if np.ndim(series) == 0 else series
    return [places.get(str(label(n))) or position(n, fit.series, "series") for n in names]


def _share(levels: Sequence[Label], within: Any, kind: str) -> Array:
    """Equal weights on a factor's levels, or all on the one that ``within`` names."""
    if within is None:
        return np.full(len(levels), 1 / len(levels))
    share: Array = np.eye(len(levels))[position(within, levels, kind)]
    return share


def margins(design: Design, level: str, within: Any) -> tuple[str, list[Label], Array]:
    """The axis and labels of the groups or of the conditions, and each one's weight on the
    cells."""
    groups, conditions = design.groups, design.condition_names
    if level == "population":
        weights = np.kron(np.eye(len(groups)), _share(conditions, within, "condition"))
        return "group", groups, weights.astype(float)
    weights = np.kron(_share(groups, within, "group"), np.eye(len(conditions)))
    return "condition", conditions, weights.astype(float)


def _difference(levels: Sequence[Label], pair: Any, kind: str) -> Array:
    if len(levels) < 2:
        raise InputError(
            f"this fit has one {kind}, so nothing to compare; pass {kind}s= to sample()"
            + ", or see fit.warnings for any label that was left out" * (kind == "condition")
        )
    if isinstance(pair, str) or np.shape(pair) != (2,):
        raise InputError(f"give two {kind}s as a pair, such as {tuple(levels[:2])}, not {pair!r}")
    first, second = (position(name, levels, kind) for name in pair)
    if first == second:
        raise InputError(f"both {kind}s are {pair[0]!r}; name two of {listing(levels)}")
    weights = np.zeros(len(levels))
    weights[[first, second]] = 1, -1
    return weights


def pair(design: Design, a: object, b: object, within: Any) -> Array:
    """The cells' weights in ``a`` less ``b``, which are two groups or two conditions."""
    groups, conditions = design.groups, design.condition_names
    named = {str(label(a)), str(label(b))}
    if design.conditions and (len(groups) < 2 or named & set(map(str, conditions))):
        sides = _share(groups, within, "group"), _difference(conditions, (a, b), "condition")
    else:
        sides = _difference(groups, (a, b), "group"), _share(conditions, within, "condition")
    return np.outer(*sides).ravel()


def interaction(design: Design, groups: Any, conditions: Any) -> Array:
    """The cells' weights in one group's difference between two conditions, less another's."""
    first = _difference(design.groups, groups, "group")
    return np.outer(first, _difference(design.condition_names, conditions, "condition")).ravel()


def subject_weights(
    design: Design, within: Any
) -> tuple[list[Label], list[tuple[np.ndarray, Array]]]:
    """The subjects, and each one's series with their weights: conditions count equally."""
    assert design.subjects is not None
    conditions = design.cells % len(design.condition_names)
    wanted = _share(design.condition_names, within, "condition")[conditions] > 0
    codes, labels, parts = np.array(design.subjects.codes), [], []
    for code, name in enumerate(design.subjects.levels):
        if (own := np.flatnonzero(wanted & (codes == code))).size:
            weights = 1 / np.bincount(conditions[own])[conditions[own]]
            labels.append(name)
            parts.append((own, weights / weights.sum()))
    return labels, parts


def narrow_contrasts(fit: Record) -> ModelWarning | None:
    """The warning due when this fit's groups are compared."""
    if fit.settings["model"] == "adaptive":
        return None
    return ModelWarning(
        f"the setting model={fit.settings['model']!r} understates how much series differ, so "
        "intervals for a difference between groups are too narrow; compare groups under "
        "model='adaptive'"
    )
