"""The covariates of a reference: as the cohort has them, and as a newcomer gives them."""

import numbers
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, TypeAlias, TypedDict

import numpy as np

from hbest.base.checks import is_missing, label, listing
from hbest.base.errors import DesignError, InputError
from hbest.inputs.design import Design, aligned, title_and_level
from hbest.inputs.identities import is_id_header, is_one
from hbest.inputs.series import Names

#: Fewer people than this would say little, and their mean would all but show each one.
LEAST_IN_LEVEL = 5
_PIECES = 5


class Number(TypedDict):
    """A straight line over a range, or with ``pieces`` a cubic spline."""

    kind: Literal["number"]
    name: str
    range: list[float]
    pieces: int


class Category(TypedDict):
    """Labels, or with several names their combinations."""

    kind: Literal["category"]
    names: list[str]
    levels: list[list[str]]


Term: TypeAlias = Number | Category
#: One person's covariates, as the core takes them.
Traits: TypeAlias = dict[str, str]


def names_of(terms: Iterable[Term]) -> list[str]:
    """Every covariate that the terms need."""
    return [
        x for own in terms for x in ([own["name"]] if own["kind"] == "number" else own["names"])
    ]


def numbers_of(terms: Iterable[Term]) -> dict[str, Number]:
    """The numeric covariates, by name."""
    return {own["name"]: own for own in terms if own["kind"] == "number"}


def described(term: Term) -> str:
    """A term in a few words."""
    if term["kind"] == "category":
        return f"{', '.join(term['names'])}: {'; '.join(map(', '.join, term['levels']))}"
    low, high = term["range"]
    return f"{term['name']}: {low:g} to {high:g}{', as a curve' * bool(term['pieces'])}"


def _columns(design: Design) -> dict[str, list[float] | list[str]]:
    """The design's covariates as they were given, before labels became indicators."""
    found: dict[str, Any] = {}
    for column, values in zip(design.covariates, design.values, strict=True):
        if (first := (design.references or {}).get(column)) is None:
            found[column] = values.tolist()
            continue
        name, level = title_and_level(design, column)
        labels = found.setdefault(name, [str(first)] * len(values))
        for at in np.flatnonzero(values):
            labels[at] = level
    return found


def of_cohort(design: Design, smooth: Any) -> tuple[list[Term], list[Traits]]:
    """The terms of a fit's design, and each series' traits. Groups and conditions are covariates
    too, called ``group`` and ``condition``."""
    columns, count = _columns(design), len(design.membership)
    factors = {"group": design.grouping, "condition": design.conditions}
    cells = {x: [str(f.of(at)) for at in range(count)] for x, f in factors.items() if f}
    cells = {name: labels for name, labels in cells.items() if len(set(labels)) > 1}
    if both := sorted(set(cells) & set(columns)):
        raise InputError(f"a reference calls the {both[0]}s {both[0]!r}; rename that covariate")
    smooth = [smooth] if isinstance(smooth, str) else [] if smooth is None else smooth
    numeric = [name for name, values in columns.items() if isinstance(values[0], float)]
    if not isinstance(smooth, Iterable) or set(smooth := list(map(str, smooth))) - set(numeric):
        raise InputError(
            f"smooth must list numeric covariates of the fit, which has "
            f"{listing(numeric, 10) or 'none'}, not {smooth!r}"
        )
    terms = [
        _number(name, np.array(values), name in smooth, design)
        if name in numeric
        else _category({name: list(map(str, values))}, design)
        for name, values in columns.items()
    ]
    terms += [_category(cells, design)] if cells else []
    return terms, [{x: str(own[at]) for x, own in (columns | cells).items()} for at in range(count)]


def _number(name: str, values: np.ndarray, is_smooth: bool, design: Design) -> Term:
    if len(distinct := np.unique(values)) == 2:
        _category({name: [f"{x:g}" for x in values]}, design)
    if is_id_header(name) and len(distinct) > 0.9 * len(set(design.people.tolist())):
        raise InputError(
            f"covariate {name!r} seems to hold IDs, so the other covariates went by order and may "
            "be other people's; make it the table's index, as the series' names, and fit again"
        )
    if is_smooth and len(distinct) < 3:
        raise InputError(f"covariate {name!r} has only two values; leave it out of smooth")
    ends = distinct[[0, -1]].tolist()
    return Number(kind="number", name=name, range=ends, pieces=_PIECES * is_smooth)


def _category(columns: dict[str, list[str]], design: Design) -> Term:
    members = set(zip(zip(*columns.values(), strict=True), design.people.tolist(), strict=True))
    sizes = Counter(level for level, _ in members)
    if rare := sorted(", ".join(level) for level, n in sizes.items() if n < LEAST_IN_LEVEL):
        raise DesignError(
            f"under {LEAST_IN_LEVEL} people have {', '.join(columns)} {listing(rare)}, which is "
            "too few for a reference; merge them with others, or leave them out"
        )
    return Category(kind="category", names=list(columns), levels=sorted(map(list, sizes)))


def count_of(given: Mapping[str, Any]) -> int:
    """How many people these columns describe."""
    return next((len(own) for own in given.values() if not is_one(own)), 1)


def of_newcomers(
    terms: Sequence[Term], given: Mapping[str, Any], who: Names, lenient: bool = False
) -> list[Traits]:
    """Each one's traits, from the ``given`` columns. If ``lenient``, some people may lack some."""
    numeric = numbers_of(terms)

    def text(name: str, value: Any) -> str:
        if name in numeric and isinstance(value, str):
            value = {"true": 1, "false": 0}.get(value.strip().lower(), value)
        is_number = name in numeric and isinstance(value, numbers.Real | np.bool_)
        return str(float(value) if is_number and abs(value) < 1e300 else label(value))

    count, found = len(who.names), [Traits() for _ in who.names]
    for name, source in given.items():
        values = aligned(
            [source] * count if is_one(source) else source, who, f"covariate {name!r}", lenient
        )
        for own, value in zip(found, values, strict=True):
            own |= {} if is_missing(value) else {name: text(name, value)}
    return found
