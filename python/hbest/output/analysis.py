"""Every comparison that a report makes of a fit or a study: tests, regions and bands."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hbest.base.errors import DesignError
from hbest.output.results import Results
from hbest.posterior import measures, significance, simultaneous, terms
from hbest.posterior.record import Record
from hbest.posterior.resampling import Channels
from hbest.posterior.study import StudyRecord

LEVEL = 0.05
_BOUNDS = ["simultaneous_lower", "simultaneous_upper"]


class Region(NamedTuple):
    """A cluster of frequencies in Hz, and of ``channels`` if there are any."""

    is_higher: bool
    low: float
    high: float
    channels: list[str]
    p_value: float


class Comparison(NamedTuple):
    """One contrast, corrected together with the others of its term.

    If it has a ``doubt``, it has no bounds and no ``map``.
    """

    contrast: terms.Contrast
    term: str
    bands: pd.DataFrame
    map: xr.Dataset | None
    doubt: str | None

    @property
    def regions(self) -> list[Region]:
        """The clusters that are beyond chance, from the lowest frequency up."""
        if (found := self.map) is None:
            return []
        clusters, p_values = (np.atleast_2d(found[name]) for name in ("cluster", "p_value"))
        names = found.channel.values if "channel" in found.dims else None
        regions = []
        for number in np.unique(clusters[p_values <= LEVEL]):
            inside = clusters == number
            freqs = found.frequency.values[inside.any(axis=0)]
            channels = [] if names is None else names[inside.any(axis=1)].tolist()
            regions.append(Region(number > 0, freqs[0], freqs[-1], channels, p_values[inside][0]))
        return sorted(regions, key=lambda region: region.low)


def is_clear(table: Any) -> Any:
    """Where the simultaneous bounds leave out 1."""
    return (table.simultaneous_lower > 1) | (table.simultaneous_upper < 1)


class Analysis:
    """``results`` are those of each channel, or of a lone fit; ``main`` has the most recordings."""

    def __init__(
        self, source: Record | StudyRecord, results: list[Results], baseline: Any = None
    ) -> None:
        self.channels, self.results = Channels(source), results
        self.fit = self.channels.fullest
        self.main = results[self.channels.fits.index(self.fit)]
        self.baseline = source.context.get("baseline") if baseline is None else baseline
        self.families = terms.reported(self.fit.design, self.baseline)
        self.shown = [band for band in self.main.bands if band not in self.main.withheld]

    @cached_property
    def verdicts(self) -> list[significance.Verdict]:
        """Each term's test."""
        own = terms.terms(self.fit.design)
        return [significance.verdict(self.channels, term, self.main.given) for term in own]

    @cached_property
    def comparisons(self) -> list[Comparison]:
        """The pairs, their interactions, then the covariates."""
        return [one for family in self.families for one in self._compared(family)]

    def _compared(self, family: terms.Term) -> Iterator[Comparison]:
        doubts = significance.reasons_to_doubt(self.channels, family.contrasts)
        sound = [one for one, doubt in zip(family.contrasts, doubts, strict=True) if not doubt]
        tables = iter(self._bands(sound, self.shown) if sound else [])
        try:
            maps = iter(significance.regions(self.channels, sound)[0] if sound else [])
        except DesignError:  # The term's verdict says why.
            maps = iter([])
        for one, doubt in zip(family.contrasts, doubts, strict=True):
            table = self._bands([one], [])[0] if doubt else next(tables)
            flags = doubt or table.band.map(lambda band: self.main.withheld.get(band, ""))
            found = None if doubt else next(maps, None)
            yield Comparison(one, family.name, table.assign(flag=flags), found, doubt)

    def _bands(self, contrasts: list[terms.Contrast], judged: list[str]) -> list[pd.DataFrame]:
        sources = [own.source for own in self.results]
        tables = simultaneous.ratios(self.channels, sources, contrasts, judged=judged)
        if (
            self.channels.names
            or sources[0].method == "members"
            or contrasts[0].kind == "covariate"
        ):
            return tables
        # Under the paper's models a ratio is that of the fitted spectra, and the bounds take it in.
        return [
            own.assign(
                simultaneous_lower=np.minimum(table.simultaneous_lower, own.lower),
                simultaneous_upper=np.maximum(table.simultaneous_upper, own.upper),
            )
            for table, own in zip(tables, map(sources[0].contrast, contrasts), strict=True)
        ]

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables of comparisons, by the name of their file."""
        first, last = ["channel"] * bool(self.channels.names), [*_BOUNDS, "flag"]
        figures = ["band", *measures.RATIO_FIELDS]
        columns = [
            *first,
            "a",
            "b",
            *figures,
            *["kind", "within"] * bool(self.fit.conditions),
            *last,
        ]
        pairs, effects = [], []
        for one, _, table, _, _ in self.comparisons:
            if one.kind == "covariate":
                effects.append(
                    table.assign(covariate=one.a)[[*first, "covariate", *figures, *last]]
                )
            else:
                pairs.append(
                    table.assign(a=one.a, b=one.b, kind=one.kind, within=one.within)[columns]
                )
        found = {
            "contrasts.csv": pd.concat(pairs) if pairs else pd.DataFrame(columns=columns),
            "tests.csv": significance.table(self.verdicts).assign(
                people=[one.people for one in self.verdicts],
                note=[". ".join(filter(None, [one.refusal, *one.notes])) for one in self.verdicts],
            ),
            "regions.csv": self._regions_table(),
        }
        return found | ({"effects.csv": pd.concat(effects)} if effects else {})

    def _regions_table(self) -> pd.DataFrame:
        rows = [
            (
                one.term,
                one.contrast.name,
                "higher" if is_higher else "lower",
                low,
                high,
                " ".join(channels),
                p,
            )
            for one in self.comparisons
            for is_higher, low, high, channels, p in one.regions
        ]
        columns = ["term", "comparison", "direction", "low", "high", "channels", "p_value"]
        return pd.DataFrame(rows, columns=columns)
