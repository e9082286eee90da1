"""Numbers, lists and the sides of a comparison, as a report says them."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from hbest.base.checks import Label
from hbest.inputs.design import Design, title_and_level
from hbest.posterior import terms


def number(value: float) -> str:
    """Three significant digits, without an exponent for everyday sizes."""
    return (
        f"{float(f'{value:.3g}'):,.0f}" if 100 <= abs(value) < 1e9 else f"{value:#.3g}".rstrip(".")
    )


def ordinal(count: float) -> str:
    """Such as 1st, 12th or 23rd."""
    ending = (
        "th" if 10 < count % 100 < 14 else {1.0: "st", 2.0: "nd", 3.0: "rd"}.get(count % 10, "th")
    )
    return f"{count:g}{ending}"


def unit_text(unit: str) -> str:
    """A unit as it is printed."""
    return unit.replace("^2", "²").replace("uV", "µV")


def p_text(p_value: float) -> str:
    """A p-value, with digits enough to show which side of 0.05 it is on."""
    return (
        "p < 0.001" if p_value < 0.001 else f"p = {p_value:.{3 if 0.049 < p_value < 0.051 else 2}g}"
    )


def joined(words: Iterable[object], most: int = 20) -> str:
    """``a, b and c``."""
    own = list(map(str, words))
    *first, last = own if len(own) <= most else [*own[:most], f"{len(own) - most} more"]
    return f"{', '.join(first)} and {last}" if first else last


def sentence(message: object) -> str:
    """A warning with a capital and a full stop. One that starts with a name keeps its case."""
    text = str(message).strip()
    first = text.partition(" ")[0].removesuffix(",")
    start = text[:1].upper() if first.isalpha() and first.islower() else text[:1]
    return f"{start}{text[1:].removesuffix('.')}."


def cells(design: Design) -> Iterator[tuple[str, Label, Label | None]]:
    """Each cell's name, group and condition, in the order of :attr:`Design.cells`."""
    conditions: Sequence[Label | None] = design.conditions.levels if design.conditions else [None]
    for group, condition in product(design.groups, conditions):
        parts = [group] * (len(design.groups) > 1) + [condition] * (condition is not None)
        yield ", ".join(map(str, parts)) or "All", group, condition


class Sides(NamedTuple):
    """What a contrast's two sides are called, after a ``preposition``. They lie ``step`` apart."""

    preposition: str
    a: str
    b: str
    step: float = 1.0

    @property
    def phrases(self) -> tuple[str, str]:
        """Such as ``in treated`` and ``in control``, or ``at age 50`` and ``at age 40``."""
        return f"{self.preposition} {self.a}", f"{self.preposition} {self.b}"


def sides(design: Design, one: terms.Contrast) -> Sides:
    """A numeric covariate is compared at two round values near its mean."""
    if one.kind != "covariate":
        return Sides("in", str(one.a), str(one.b))
    title, level = title_and_level(design, name := str(one.a))
    if level is not None:
        reference = (design.references or {}).get(name)
        other = f"the first level of {title}" if reference is None else f"{title} {reference}"
        return Sides("for", f"{title} {level}", other)
    values = design.values[design.covariates.index(name)]
    if len(distinct := np.unique(values)) == 2:
        low, step = distinct[0], distinct[1] - distinct[0]
    else:
        step = 10.0 ** np.floor(np.log10(2 * values.std()))
        low = step * np.floor(values.mean() / step)
    return Sides("at", f"{name} {low + step:.12g}", f"{name} {low:.12g}", float(step))
