"""Every comparison that a report makes of a fit or a study: tests, regions and bands."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hbest.base.errors import DesignError, InputError
from hbest.output.results import Results
from hbest.posterior import measures, planning, significance, simultaneous, terms
from hbest.posterior.record import Record
from hbest.posterior.resampling import Channels
from hbest.posterior.study import StudyRecord

LEVEL = 0.05
BOUNDS = ["simultaneous_lower", "simultaneous_upper"]
#: The ratios that a plan is made for.
_PLANNED = (1.25, 1.5, 2.0)


class Asked(NamedTuple):
    """As for :func:`hbest.report.write_report`. None stands for what was saved with the fit."""

    baseline: Any = None
    margin: float | None = None
    features: Mapping[str, Any] | None = None


AS_SAVED = Asked()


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
    map: significance.Map | None
    doubt: str | None

    @property
    def regions(self) -> list[Region]:
        """The clusters that are beyond chance, from the lowest frequency up."""
        if (found := self.map) is None:
            return []
        clusters, p_values = found.cluster, found.p_value
        regions = []
        for number in np.unique(clusters[p_values <= LEVEL]):
            inside = clusters == number
            freqs = found.frequency[inside.any(axis=0)]
            channels = list(compress(found.channels or [], inside.any(axis=1)))
            regions.append(Region(number > 0, freqs[0], freqs[-1], channels, p_values[inside][0]))
        return sorted(regions, key=lambda region: region.low)


def is_clear(table: Any) -> Any:
    """Where the simultaneous bounds leave out 1."""
    return (table.simultaneous_lower > 1) | (table.simultaneous_upper < 1)


def contrast_rows(tables: Sequence[tuple[terms.Contrast, pd.DataFrame]]) -> pd.DataFrame:
    """Each contrast's table after columns that name it. A covariate is ``a``, for one unit of
    it."""
    parts = [x.assign(kind=one.kind, a=one.a, b=one.b, within=one.within) for one, x in tables]
    first = ["kind", "a", "b", "within"]
    return pd.concat(parts, ignore_index=True)[first + list(tables[0][1].columns)]


class Analysis:
    """``results`` are those of each channel, or of a lone fit; ``main`` has the most recordings."""

    def __init__(
        self, source: Record | StudyRecord, results: list[Results], asked: Asked = AS_SAVED
    ) -> None:
        self.channels, self.results = Channels(source), results
        self.fit = self.channels.fullest
        self.main = results[self.channels.fits.index(self.fit)]
        saved = source.context
        baseline = saved.get("baseline") if asked.baseline is None else asked.baseline
        self.margin = saved.get("margin") if asked.margin is None else asked.margin
        if self.margin is not None:
            measures.log_margin(self.margin)
        self.families = terms.reported(self.fit.design, baseline)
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
            if "equivalent" in table:
                table["equivalent"] &= (flags == "") & (not self.is_averaged_away(one))
            yield Comparison(one, family.name, table.assign(flag=flags), found, doubt)

    def is_averaged_away(self, one: terms.Contrast) -> bool:
        """Whether this is a mean over groups or conditions in which it is known to differ."""
        crossed = (v.p_value <= LEVEL for v in self.verdicts if v.term.kind == "interaction")
        return one.kind in ("group", "condition") and any(crossed)

    def _bands(self, contrasts: list[terms.Contrast], judged: list[str]) -> list[pd.DataFrame]:
        sources = [own.source for own in self.results]
        is_effect = contrasts[0].kind == "covariate"
        # The paper's models understate the doubt, and so cannot show that a difference is small.
        is_plain = self.channels.names or sources[0].method == "members" or is_effect
        margin = self.margin if is_plain and not is_effect else None
        tables = simultaneous.ratios(
            self.channels, sources, contrasts, margin=margin, judged=judged
        )
        if is_plain:
            return tables
        # Under the paper's models a ratio is that of the fitted spectra, and the bounds take it in.
        return [
            own.assign(
                simultaneous_lower=np.minimum(table.simultaneous_lower, own.lower),
                simultaneous_upper=np.maximum(table.simultaneous_upper, own.upper),
            )
            for table, own in zip(tables, map(sources[0].contrast, contrasts), strict=True)
        ]

    @cached_property
    def plan(self) -> pd.DataFrame:
        """The people whom a new study needs for every sound pair, by channel, band and ratio."""
        sound = [one.contrast for one in self.comparisons if not one.doubt]
        pairs = [one for one in sound if one.kind in ("group", "condition")]
        rows = []
        for name, own in (
            zip(self.channels.names or [""], self.results, strict=True) if pairs else []
        ):
            with suppress(InputError):  # Too few people to show how they scatter.
                plan = planning.people_needed(own.source, pairs, _PLANNED, 0.8, 0.95)
                for ratio, sizes in zip(_PLANNED, plan, strict=True):
                    by_band = dict(zip(own.bands, sizes.astype(int), strict=True))
                    rows += [(name, band, ratio, by_band[band]) for band in self.shown]
        found = pd.DataFrame(rows, columns=["channel", "band", "ratio", "people"])
        return found if self.channels.names else found.drop(columns="channel")

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables of comparisons, by the name of their file."""
        first, last = ["channel"] * bool(self.channels.names), [*BOUNDS, "flag"]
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
                own = table.assign(a=one.a, b=one.b, kind=one.kind, within=one.within)
                pairs.append(own[columns + ["equivalent"] * ("equivalent" in own)])
        found = {
            "contrasts.csv": pd.concat(pairs) if pairs else pd.DataFrame(columns=columns),
            "tests.csv": significance.table(self.verdicts).assign(
                people=[one.people or np.nan for one in self.verdicts],
                note=[". ".join(filter(None, [one.refusal, *one.notes])) for one in self.verdicts],
            ),
            "regions.csv": self._regions_table(),
            "plan.csv": self.plan,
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
