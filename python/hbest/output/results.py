"""A fit's findings as flat tables, for CSV files and the report."""

import re
from dataclasses import dataclass
from itertools import combinations

import pandas as pd

from hbest.base.files import PathLike, replacing
from hbest.inputs.bands import Band, Bands, Ratio, resolve
from hbest.posterior import summaries
from hbest.posterior.record import Record

CONTRAST_COLUMNS = ["a", "b", "band", "ratio", "lower", "upper", "prob_greater"]


def default_bands(fit: Record) -> Bands:
    """The bands that the fit was made for, or else all its frequencies as one band."""
    fitted = fit.frequency_range
    bands: Bands = fit.context.get("bands") or {"total": (fitted.fmin, fitted.fmax)}
    return bands


@dataclass(frozen=True)
class Results:
    """Band powers and contrasts, with 95% intervals.

    Attributes
    ----------
    bands
        The bands that were computed.
    powers
        Columns level, group, series, band, estimate, lower, upper, unit and flag.
    contrasts
        Each later group over each earlier one, with the :data:`CONTRAST_COLUMNS`.
    flags
        From :meth:`hbest.Fit.band_flags`.
    """

    bands: dict[str, Band]
    powers: pd.DataFrame
    contrasts: pd.DataFrame
    flags: pd.DataFrame

    @classmethod
    def of(cls, fit: Record, bands: Bands | None = None) -> "Results":
        """Compute the tables."""
        bands = default_bands(fit) if bands is None else bands
        resolved, _ = resolve(bands, fit.frequency_range)
        flags = summaries.band_flags(fit, bands)
        powers = _stacked(
            fit,
            summaries.band_power(fit, bands, warn=False),
            summaries.band_power(fit, bands, "individual", warn=False),
        )
        units = {
            k: b.unit if isinstance(b, Ratio) else f"{fit.unit}^2" for k, b in resolved.items()
        }
        group_of = _group_of(fit)
        reasons = {}
        for series, band, reason in flags.itertuples(index=False):
            reasons[group_of[series], series, band] = reason
            reasons[group_of[series], "", band] = "some of its series are flagged"
        keys = zip(powers.group, powers.series, powers.band, strict=True)
        powers = powers.assign(
            unit=powers.band.map(units), flag=[reasons.get(key, "") for key in keys]
        )
        rows = [
            (a, b, *row)
            for b, a in combinations(fit.groups, 2)
            for row in summaries.compare(fit, a, b, bands, warn=False).itertuples(index=False)
        ]
        return cls(resolved, powers, pd.DataFrame(rows, columns=CONTRAST_COLUMNS), flags)


def spectra(fit: Record) -> pd.DataFrame:
    """Every group's and series' spectrum, with a row for each frequency."""
    population, individual = (
        summaries.spectrum(
            fit,
        ),
        summaries.spectrum(fit, level="individual"),
    )
    return _stacked(fit, *(part.to_dataframe().reset_index() for part in (population, individual)))


def _group_of(fit: Record) -> dict[object, object]:
    return {s: fit.groups[code] for s, code in zip(fit.series, fit.design.membership, strict=True)}


def _stacked(fit: Record, population: pd.DataFrame, individual: pd.DataFrame) -> pd.DataFrame:
    population = population.assign(level="population (geometric mean)", series="")
    individual = individual.assign(level="individual", group=individual.series.map(_group_of(fit)))
    first = ["level", "group", "series"]
    table = pd.concat([population, individual], ignore_index=True)
    return table[first + [column for column in table if column not in first]]


def _as_text(value: object) -> object:
    """A leading apostrophe stops a spreadsheet from running a name as a formula."""
    return (
        f"'{value}" if isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value) else value
    )


def write_csv(table: pd.DataFrame, path: PathLike) -> None:
    """Write a table as UTF-8 CSV, with names kept as text."""
    names = table.select_dtypes(exclude="number").columns
    table = table.assign(
        **{c: table[c].map({v: _as_text(v) for v in table[c].unique()}) for c in names}
    )
    with replacing(path) as partial:
        table.to_csv(partial, index=False, float_format="%.7g")
