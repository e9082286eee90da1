"""The covariates of a reference: as the cohort has them, and as a newcomer gives them."""

import numbers
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, TypeAlias, TypedDict

import numpy as np

from hbest.base.checks import is_instance, label, listing
from hbest.base.errors import DesignError, InputError
from hbest.inputs.columns import ID_HEADERS
from hbest.inputs.design import Design, aligned, covariate_sources, is_by_name
from hbest.inputs.series import Names
from hbest.inputs.units import header_key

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
        # A name or a label may hold brackets of its own.
        cuts = [at for at, mark in enumerate(column) if mark == "[" and at]
        cut = next((at for at in cuts if _is_balanced(column[at + 1 : -1])), cuts[0])
        labels = found.setdefault(column[:cut], [str(first)] * len(values))
        for at in np.flatnonzero(values):
            labels[at] = column[cut + 1 : -1]
    return found


def _is_balanced(text: str) -> bool:
    depths = np.cumsum([0, *((mark == "[") - (mark == "]") for mark in text)])
    return bool(depths.min() == 0 == depths[-1])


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


def _is_one(value: Any) -> bool:
    return isinstance(value, str | bytes) or not np.iterable(value)


def sources(covariates: Any, needed: Sequence[str], who: Names | None = None) -> dict[str, Any]:
    """The ``needed`` columns that were given. Each may be one value for all. A column of IDs among
    the others says whose each row is."""
    names = list(map(str, who.names)) if who and who.named else []
    if is_instance(covariates, "pandas", "Series") and set(needed) & set(covariates.index):
        if isinstance(owner := covariates.name, str) and names and owner not in names:
            raise InputError(
                f"the covariates are those of {owner!r}, and the series {listing(names)}; if that "
                "is meant, pass them as a dict"
            )
        covariates = dict(covariates)  # It is one row of a sheet.
    columns = dict(covariate_sources(covariates))
    found = {name: own for name, own in columns.items() if name in needed}
    if not (who and names):
        return found
    others = {x: own for x, own in columns.items() if not (x in needed or isinstance(own, Mapping))}
    ids = {
        x: [str(label(y)) for y in ([own] if _is_one(own) else own)] for x, own in others.items()
    }
    headed = [x for x in ids if header_key(x) in ID_HEADERS]
    # A column of anything else may hold the series' names by chance, if those are numbers.
    keys = headed if all(map(str.isdecimal, names)) else [*headed, *ids]
    if key := next((x for x in keys if set(names) <= set(ids[x])), None):
        return {
            x: own if _is_one(own) or isinstance(own, Mapping) else _Keyed(ids[key], own)
            for x, own in found.items()
        }
    if headed and not is_by_name(others[headed[0]], who):
        raise InputError(
            f"the covariates' column {headed[0]!r} has {listing(ids[headed[0]], 3)}, and not all "
            f"of series {listing(names, 3)}; match them as text, or leave it out to go by order"
        )
    return found


class _Keyed(dict[str, Any]):
    """A column by its rows' IDs, which keeps any that are repeated."""

    def __init__(self, ids: list[str], values: Any) -> None:
        self.pairs = list(zip(ids, values, strict=False))
        super().__init__(self.pairs)

    def items(self) -> Any:
        return self.pairs


def count_of(given: Mapping[str, Any]) -> int:
    """How many people these columns describe."""
    return next((len(own) for own in given.values() if not _is_one(own)), 1)


def of_newcomers(terms: Sequence[Term], given: Mapping[str, Any], who: Names) -> list[Traits]:
    """Each one's traits, from the ``given`` columns. Which are missing, the core says."""
    numeric = {own["name"] for own in terms if own["kind"] == "number"}

    def text(name: str, value: Any) -> str:
        if name in numeric and isinstance(value, str):
            value = {"true": 1, "false": 0}.get(value.strip().lower(), value)
        is_number = name in numeric and isinstance(value, numbers.Real | np.bool_)
        return str(float(value) if is_number and abs(value) < 1e300 else label(value))

    count, found = len(who.names), [Traits() for _ in who.names]
    for name, source in given.items():
        values = aligned(
            [source] * count if _is_one(source) else source, who, f"covariate {name!r}"
        )
        for own, value in zip(found, values, strict=True):
            own[name] = text(name, value)
    return found
