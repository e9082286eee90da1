"""A fit's powers and spectra as flat tables, for CSV files and the report."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hbest.base.errors import InputError
from hbest.inputs.bands import MIN_CYCLES, UNSEEN, Bands, Ratio, extent, resolve, with_usual_ratios
from hbest.posterior import significance, spectra, terms
from hbest.posterior.curves import FIELDS
from hbest.posterior.powers import Powers, band_flags, unsupported
from hbest.posterior.record import Record
from hbest.posterior.repeatability import repeatability
from hbest.posterior.resampling import Channels

POPULATION = "population (geometric mean)"
TOTAL = "Total"
# From this ratio of lengths on, a band that some recordings are too short for is not compared.
_UNEVEN = 1.1
_OF_LENGTH = (
    "recordings are longer on one side of a comparison than on the other, and a longer one shows "
    "more of the slowest power"
)
_OF_FILTERS = "filters cut it more on one side of a comparison than on the other"


def default_bands(fit: Record) -> Bands:
    """The bands that the fit was made for, or else all its frequencies as one band."""
    fitted = fit.frequency_range
    bands: Bands = fit.context.get("bands") or {"total": (fitted.fmin, fitted.fmax)}
    return bands


class Results:
    """One fit's band powers, with 95% intervals.

    Attributes
    ----------
    given, bands
        The bands as they were asked for, and as they were computed, perhaps with their ``total``.
    flags
        From :meth:`hbest.Fit.band_flags`. The total has the highest band's.
    """

    def __init__(self, fit: Record, bands: Bands | None = None, *, total: bool = True) -> None:
        self.fit, self.given = fit, bands
        bands = with_usual_ratios(default_bands(fit) if bands is None else bands)
        self.flags, (self.bands, _) = band_flags(fit, bands), resolve(bands, fit.frequency_range)
        edges = {name: band for name, band in self.bands.items() if not isinstance(band, Ratio)}
        self.plain = list(edges)
        self.has_total = total and len(edges) > 1 and "total" not in map(str.lower, self.bands)
        if self.has_total:
            self.bands[TOTAL] = (fit.frequency_range.fmin, extent(edges)[1])
            top = self.flags[self.flags.band == max(edges, key=lambda name: edges[name][1])]
            top = top[top.flag.str.startswith("too")].assign(band=TOTAL)
            self.flags = pd.concat([self.flags, top], ignore_index=True)
        self.source = Powers(fit, self.bands)

    @cached_property
    def withheld(self) -> dict[str, str]:
        """The bands that support no finding, each with its reason."""
        fit, flags = self.fit, self.flags
        found = {
            band: reason.partition(": ")[2]
            if reason == UNSEEN
            else f"it is {reason.removeprefix('left out, being ')}"
            if reason.startswith(("left out", "filtered"))
            else f"every recording is {reason.replace(': needs', ': it takes')}"
            for band, reason in unsupported(fit, flags).items()
        }
        short = list(flags.band[flags.flag.str.startswith("too short")].unique())
        fitted, shortest = fit.frequency_range, min(own.longest for own in fit.periodograms)
        short += [TOTAL] * (self.has_total and fitted.fmin * shortest / fitted.fs < MIN_CYCLES)
        if pieces := fit.context.get("pieces"):
            reason = f"the recordings were cut into like pieces of {pieces}, which are too short"
            is_lost = [band for band in short if band == TOTAL or band in found]
            found |= dict.fromkeys(is_lost, reason)
        if any("filter" in one["what"] for one in fit.context.get("confounds", [])):
            spoiled = flags.band[flags.flag.str.contains(" by a .*filter")].unique()
            found |= {band: _OF_FILTERS for band in spoiled if band not in found}
        asked = [one for term in terms.reported(fit.design) for one in term.contrasts]
        if short and any(significance.length_ratios(Channels(fit), asked) >= _UNEVEN):
            found |= {band: _OF_LENGTH for band in short if band not in found}
        return found

    @cached_property
    def powers(self) -> pd.DataFrame:
        """Columns level, group, series, band, estimate, lower, upper, unit and flag."""
        fit = self.fit
        table = by_level(fit, lambda level, within: self.source.level(level, within=within))
        units = {
            k: b.unit if isinstance(b, Ratio) else f"{fit.unit}^2" for k, b in self.bands.items()
        }
        group_of = {name: fit.design.grouping.of(at) for at, name in enumerate(fit.series)}
        reasons = {}
        for series, band, reason in self.flags.itertuples(index=False):
            reasons[group_of[series], series, band] = reason
            reasons[group_of[series], "", band] = "some of its series are flagged"
        keys = zip(table.group, table.series, table.band, strict=True)
        flags = [reasons.get(key) or self.withheld.get(key[2], "") for key in keys]
        table = table.assign(unit=table.band.map(units), flag=flags)
        return _with_labels_last(table)

    @cached_property
    def repeatability(self) -> pd.DataFrame | None:
        """From :meth:`hbest.Fit.repeatability`, if enough people were recorded twice."""
        try:
            return repeatability(self.source)
        except InputError:
            return None

    def tables(self) -> dict[str, pd.DataFrame]:
        """Each CSV file's table, by its name."""
        windows = {"windows.csv": self.source.level("window")} if self.fit.windows else {}
        return {"bands.csv": self.powers} | windows


def spectra_table(fit: Record, individuals: bool = True) -> pd.DataFrame:
    """Every group's and series' spectrum, with a row for each frequency."""

    def table(level: str, within: Any) -> pd.DataFrame:
        labels, freqs, fields = spectra.densities(fit, level=level, within=within)
        columns: dict[str, Any] = {x: pd.Index(own).repeat(len(freqs)) for x, own in labels.items()}
        columns["frequency"] = np.tile(freqs, fields.shape[1])
        return pd.DataFrame(columns | dict(zip(FIELDS, fields.reshape(5, -1), strict=True)))

    return by_level(fit, table, individuals)


def by_level(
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
    return _with_labels_last(whole.drop(columns=[x for x, own in factors.items() if not own]))


def _with_labels_last(table: pd.DataFrame) -> pd.DataFrame:
    """Subjects and conditions go at the end, so that the other columns keep their places."""
    first, last = ["level", "group", "series"], [c for c in ("subject", "condition") if c in table]
    return table[first + [column for column in table if column not in first + last] + last]
