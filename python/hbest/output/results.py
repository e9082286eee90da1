"""A fit's findings as flat tables, for CSV files and the report."""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import pandas as pd

from hbest.base.checks import Array, Label
from hbest.base.errors import InputError
from hbest.inputs.bands import Bands, Ratio, extent, resolve
from hbest.inputs.design import Design
from hbest.posterior import measures, questions, spectra
from hbest.posterior.powers import Powers, band_flags
from hbest.posterior.record import Record
from hbest.posterior.repeatability import repeatability

POPULATION = "population (geometric mean)"
TOTAL = "Total"


class Contrast(NamedTuple):
    """``a`` over ``b``, of one ``kind``. An interaction is ``within`` a pair of conditions."""

    kind: str
    a: Label
    b: Label
    within: str
    weights: Array


def contrasts(design: Design) -> Iterator[Contrast]:
    """Each later group or condition over each earlier one, then their interactions."""
    groups = [(a, b) for b, a in combinations(design.groups, 2)]
    conditions = [(a, b) for b, a in combinations(design.condition_names, 2)]
    for kind, pairs in (("group", groups), ("condition", conditions)):
        for a, b in pairs:
            yield Contrast(kind, a, b, "", questions.pair(design, a, b, None))
    for own in groups:
        for a, b in conditions:
            yield Contrast(
                "interaction", *own, f"{a} / {b}", questions.interaction(design, own, (a, b))
            )


def default_bands(fit: Record) -> Bands:
    """The bands that the fit was made for, or else all its frequencies as one band."""
    fitted = fit.frequency_range
    bands: Bands = fit.context.get("bands") or {"total": (fitted.fmin, fitted.fmax)}
    return bands


class Results:
    """Band powers and contrasts, with 95% intervals.

    Attributes
    ----------
    asked, bands
        The bands that were asked for, and those that were computed, which add the total power.
    flags
        From :meth:`hbest.Fit.band_flags`.
    """

    def __init__(self, fit: Record, bands: Bands | None = None) -> None:
        bands = default_bands(fit) if bands is None else bands
        self.fit, self.flags = fit, band_flags(fit, bands)
        self.asked, _ = resolve(bands, fit.frequency_range)
        self.plain = [name for name, band in self.asked.items() if not isinstance(band, Ratio)]
        self.bands = dict(self.asked)
        if len(self.plain) > 1 and TOTAL.lower() not in map(str.lower, self.asked):
            self.bands[TOTAL] = (fit.frequency_range.fmin, extent(self.asked)[1])
        self.source = Powers(fit, self.bands)

    def as_asked(self, table: pd.DataFrame) -> pd.DataFrame:
        """The rows of the bands that were asked for."""
        return table[table.band.isin(list(self.asked))]

    @cached_property
    def powers(self) -> pd.DataFrame:
        """Columns level, group, series, band, estimate, lower, upper, unit and flag."""
        fit = self.fit
        table = _stacked(fit, lambda level, within: self.source.level(level, within=within))
        units = {
            k: b.unit if isinstance(b, Ratio) else f"{fit.unit}^2" for k, b in self.bands.items()
        }
        group_of = {name: fit.design.grouping.of(at) for at, name in enumerate(fit.series)}
        reasons = {}
        for series, band, reason in self.flags.itertuples(index=False):
            reasons[group_of[series], series, band] = reason
            reasons[group_of[series], "", band] = "some of its series are flagged"
        keys = zip(table.group, table.series, table.band, strict=True)
        table = table.assign(
            unit=table.band.map(units), flag=[reasons.get(key, "") for key in keys]
        )
        return _with_labels_last(table)

    @cached_property
    def contrasts(self) -> pd.DataFrame:
        """Columns a, b, band, ratio, lower, upper and prob_greater; with conditions, kind and
        within."""
        columns = [
            "a",
            "b",
            "band",
            *measures.RATIO_FIELDS,
            *["kind", "within"] * bool(self.fit.conditions),
        ]
        parts = [
            self.source.contrast(one.weights).assign(
                a=one.a, b=one.b, kind=one.kind, within=one.within
            )
            for one in contrasts(self.fit.design)
        ]
        return (
            pd.concat(parts, ignore_index=True)[columns] if parts else pd.DataFrame(columns=columns)
        )

    @cached_property
    def effects(self) -> pd.DataFrame | None:
        """From :meth:`hbest.Fit.band_effects`, if there are covariates."""
        return self.source.effects() if self.fit.design.covariates else None

    @cached_property
    def repeatability(self) -> pd.DataFrame | None:
        """From :meth:`hbest.Fit.repeatability`, if enough people were recorded twice."""
        try:
            return repeatability(self.source)
        except InputError:
            return None

    def tables(self) -> dict[str, pd.DataFrame]:
        """Each CSV file's table, by its name."""
        main = {
            "bands.csv": self.as_asked(self.powers),
            "contrasts.csv": self.as_asked(self.contrasts),
        }
        return main | self.further_tables()

    def further_tables(self) -> dict[str, pd.DataFrame]:
        """Those that only some designs have."""
        found = {
            "effects.csv": self.effects,
            "windows.csv": self.source.level("window") if self.fit.windows else None,
        }
        return {name: self.as_asked(table) for name, table in found.items() if table is not None}


def spectra_table(fit: Record, individuals: bool = True) -> pd.DataFrame:
    """Every group's and series' spectrum, with a row for each frequency."""

    def table(level: str, within: Any) -> pd.DataFrame:
        return spectra.spectrum(fit, level=level, within=within).to_dataframe().reset_index()

    return _with_labels_last(_stacked(fit, table, individuals))


def _stacked(
    fit: Record, table: Callable[[str, Any], pd.DataFrame], individuals: bool = True
) -> pd.DataFrame:
    """The groups, in each condition too if there are any, then the series."""
    parts = [
        table("population", within).assign(
            level=POPULATION, series="", subject="", condition="" if within is None else within
        )
        for within in (None, *fit.conditions)
    ]
    factors = {
        "group": fit.design.grouping,
        "subject": fit.design.subjects,
        "condition": fit.design.conditions,
    }
    if individuals:
        parts.append(own := table("individual", None).assign(level="individual"))
        for column, factor in factors.items():
            if factor:
                own[column] = own.series.map(
                    {name: factor.of(at) for at, name in enumerate(fit.series)}
                )
    whole = pd.concat(parts, ignore_index=True)
    return whole.drop(columns=[column for column, factor in factors.items() if not factor])


def _with_labels_last(table: pd.DataFrame) -> pd.DataFrame:
    """Subjects and conditions go at the end, so that the other columns keep their places."""
    first, last = ["level", "group", "series"], [c for c in ("subject", "condition") if c in table]
    return table[first + [column for column in table if column not in first + last] + last]
