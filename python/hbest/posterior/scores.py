"""The figures of recordings that have been held against a reference."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from hbest.base.checks import Array, Label, listing, position, probability
from hbest.base.errors import DataWarning, HbestWarning, ModelWarning
from hbest.base.notes import folded
from hbest.inputs.bands import breathing_flag
from hbest.posterior.reference import Asked, Norms, Scored

#: The centiles between which the normal range is drawn, if the cohort is large enough.
NORMAL = (5.0, 50.0, 95.0)


class Figures(NamedTuple):
    """One series' (band, field) of estimate, lower, upper and centile, and each band's flag."""

    values: Array
    flags: list[str]


class ScoreRecord:
    """Each series' score, by name. See :class:`hbest.Scores`."""

    def __init__(self, reference: Norms, scored: Mapping[Label, Scored], notes: list[str]) -> None:
        self.reference, self.scored, self.notes = reference, dict(scored), notes
        self.series = list(scored)

    def __getstate__(self) -> dict[str, Any]:
        """The core's scores are made again from the series."""
        given = {name: (own.given, own.traits) for name, own in self.scored.items()}
        return vars(self) | {"scored": given}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.scored = {x: self.reference.scored(x, *own) for x, own in state["scored"].items()}

    @property
    def warnings(self) -> list[HbestWarning]:
        """What was assumed or flagged."""
        flags = [(x, flag) for x, own in self.scored.items() for flag in own.flags]
        shared = self.reference.cautions
        notes = folded([*self.notes, *(x for own in self.scored.values() for x in own.given.notes)])
        said = [*notes, *by_flag([pair for pair in flags if pair[1] not in shared])]
        return [*map(ModelWarning, shared), *map(DataWarning, said)]

    def one(self, series: Label) -> Scored:
        """The score of one series."""
        return self.scored[self.series[position(series, self.series, "series")]]

    @property
    def normal_centiles(self) -> tuple[float, ...]:
        """:data:`NORMAL`, or as near as the cohort can show."""
        return NORMAL if self.reference.people >= 100 / NORMAL[0] else (10.0, 50.0, 90.0)

    def figures(self, own: Scored, asked: Asked, prob: float = 0.95) -> Figures:
        """Of one series."""
        rows = own.core.bands(asked.edges, probability(prob))
        values = np.array([row[:4] for row in rows])
        asked.values(values[:, :3])
        flags = [
            row[4] or breathing_flag(name, asked.bands, own.given.pace)
            for name, row in zip(asked.bands, rows, strict=True)
        ]
        return Figures(values, flags)

    def curves(self, own: Scored, prob: float = 0.95) -> tuple[Array, Array]:
        """The middle of each cell, and (field, cell): the density's estimate, lower and upper, its
        centile, and its normal range."""
        reference, cells = self.reference, self.reference.cells()
        edges = np.array(reference.edges)
        normal = reference.normal(own.traits, cells, own.core.seconds, self.normal_centiles)
        values = np.hstack([self.figures(own, cells, prob).values, normal]).T
        values[np.arange(len(values)) != 3] /= np.diff(edges)
        return (edges[1:] + edges[:-1]) / 2, values


def by_flag(flags: list[tuple[Label, str]]) -> Iterator[str]:
    """Each distinct flag, with the series that have it."""
    holders: dict[str, list[Label]] = {}
    for name, flag in flags:
        holders.setdefault(flag, []).append(name)
    for flag, names in holders.items():
        yield f"series {listing(names)}: {flag}"
