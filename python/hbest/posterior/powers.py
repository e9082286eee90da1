"""Band powers and ratios: of windows, series, subjects and populations, and their contrasts."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hbest.base import core
from hbest.base.checks import Array, listing, probability
from hbest.base.errors import DataWarning, InputError
from hbest.inputs.bands import (
    UNSEEN,
    Bands,
    Ratio,
    breathing_flag,
    excluded,
    filter_flag,
    flag,
    is_share,
    resolve,
)
from hbest.posterior import curves, draws, measures, questions, terms
from hbest.posterior.record import Record

_DESCRIPTIONS = {
    "members": "A population's power is the geometric mean of its members' own.",
    "spectrum": "A population's power is the integral of its geometric-mean spectrum.",
}


def band_flags(fit: Record, bands: Bands) -> pd.DataFrame:
    """See :meth:`hbest.Fit.band_flags`."""
    resolved, notes = resolve(bands, fit.frequency_range)
    notes |= dict.fromkeys(excluded(resolved, fit.frequency_range), UNSEEN)
    fs, beats = fit.frequency_range.fs, "quality" in fit.context
    highest = fit.context.get("highest_frequency") or [fs / 2] * len(fit.series)
    passbands = fit.context.get("passbands")
    paces = fit.context.get("breathing") or [None] * len(fit.series)

    def reason(at: int, band: str) -> str:
        own = fit.periodograms[at]
        if band not in resolved or notes.get(band) == UNSEEN:
            return notes[band]
        return (
            flag(resolved[band], resolved, own.longest / fs, highest[at], beats, own.used / fs)
            or (filter_flag(resolved[band], resolved, passbands[at]) if passbands else "")
            or breathing_flag(band, resolved, paces[at])
            or notes.get(band, "")
        )

    rows = [
        (name, band, why)
        for at, name in enumerate(fit.series)
        for band in resolved | dict.fromkeys(notes)
        if (why := reason(at, band))
    ]
    return pd.DataFrame(rows, columns=["series", "band", "flag"])


def unsupported(fit: Record, flags: pd.DataFrame) -> dict[str, str]:
    """The bands that no recording can support, each with its reason, from their ``flags``."""
    return {
        str(band): rows.flag.iloc[-1]
        for band, rows in flags[~flags.flag.str.startswith(("cut ", "breathing"))].groupby(
            "band", sort=False
        )
        if len(rows) == len(fit.series)
    }


def flag_warning(fit: Record, bands: Bands) -> DataWarning | None:
    """The warning due when these bands are asked for."""
    notes = [
        f"{band} ({reason}) for series {listing(list(rows.series), 3)}"
        for (band, reason), rows in band_flags(fit, bands).groupby(["band", "flag"], sort=False)
    ]
    if not notes:
        return None
    return DataWarning(f"read these bands with care: {'; '.join(notes)}. See fit.band_flags()")


class Powers:
    """One fit's powers in some bands. Work that several questions share is done once."""

    def __init__(self, fit: Record, bands: Bands, method: str | None = None) -> None:
        if method is None:
            method = "spectrum" if fit.settings["model"] in ("paper", "common") else "members"
        if method not in _DESCRIPTIONS:
            raise InputError(f"method must be 'members' or 'spectrum', not {method!r}")
        self.fit, self.method, self.fitted = fit, method, fit.frequency_range
        self.outline = fit.outline()
        self.bands, _ = resolve(bands, self.fitted)
        self.edges = {k: band for k, band in self.bands.items() if not isinstance(band, Ratio)}
        self._angles = [self.fitted.angles(np.array(e)).tolist() for e in self.edges.values()]
        # The core's powers are on a range of angles that stands for 0 to fs / 2.
        self._offset = np.log((self.fitted.fmax - self.fitted.fmin) / (self.fitted.fs / 2))
        # A share cannot exceed the whole, though each sum has its own correction for bias.
        self._most = [
            np.log(b.scale) if isinstance(b, Ratio) and is_share(b, self.bands) else 700
            for b in self.bands.values()
        ]

    def with_ratios(self, logs: Array) -> tuple[Array, Array]:
        """Every band's log from the plain ones' (row, band), and its gradient in those."""
        place = {name: at for at, name in enumerate(self.edges)}
        values, slopes = (
            np.empty((len(logs), len(self.bands))),
            np.zeros((len(logs), len(self.bands), len(place))),
        )
        for at, (name, band) in enumerate(self.bands.items()):
            top = place[band.numerator if isinstance(band, Ratio) else name]
            values[:, at], slopes[:, at, top] = logs[:, top], 1
            if isinstance(band, Ratio):
                parts = [place[part] for part in band.denominator]
                total = np.logaddexp.reduce(logs[:, parts], axis=1)
                values[:, at] += np.log(band.scale) - total
                for part in parts:
                    slopes[:, at, part] -= np.exp(logs[:, part] - total)
        return np.minimum(values, self._most), slopes

    @cached_property
    def sums(self) -> Array:
        """The log of each periodogram's own sum over each band."""
        return self.with_ratios(core.band_sums(*self.fit.leaves(), self._angles) + self._offset)[0]

    @cached_property
    def _own(self) -> Array:
        """The figures of each periodogram."""
        logs, covariances = core.own_powers(
            *self.fit.leaves(), draws.leaf_covariances(self.fit), self._angles, self.fit.threads
        )
        values, slopes = self.with_ratios(logs + self._offset)
        variances = np.einsum("rbi,rij,rbj->rb", slopes, covariances, slopes)
        return np.array([values, np.sqrt(variances.clip(0)), np.full(values.shape, np.inf)])

    @cached_property
    def _recordings(self) -> Array:
        if self.fit.windows:
            return measures.with_scatter(self.outline, self.sums, self._own)
        return self._own

    def _figures(self, level: str, series: Any, within: Any) -> tuple[draws.Columns, Array]:
        fit = self.fit
        questions.check_level(fit, level, series, within)
        if level in ("individual", "window"):
            columns, chosen = draws.labels_of(fit, level, series)
            return columns, (self._own if level == "window" else self._recordings)[:, chosen]
        if level == "subject":
            return measures.of_subjects(fit, self._recordings, within)
        axis, labels, weights = questions.margins(fit.design, level, within)
        if len(fit.series) == 1:
            return {axis: labels}, self._recordings
        return {axis: labels}, self.contrast_figures(measures.padded(fit, weights))

    def _integrals(self, coefficients: Array) -> Array:
        """(band, draw), from the draws of one spectrum."""
        logs = curves.log_integrals(coefficients, list(self.edges.values()), self.fitted)
        return self.with_ratios(logs)[0].T

    def _table(self, columns: draws.Columns, fields: dict[str, Array]) -> pd.DataFrame:
        table = measures.table(columns, "band", list(self.bands), fields)
        table.attrs["description"] = _DESCRIPTIONS[self.method]
        return table

    def level(
        self, level: str = "population", prob: float = 0.95, series: Any = None, within: Any = None
    ) -> pd.DataFrame:
        """See :meth:`hbest.Fit.band_power`."""
        if self.method == "members":
            columns, figures = self._figures(level, series, within)
            logs = measures.interval(figures, prob)
        else:
            columns, source = draws.of_level(self.fit, level, series, within)
            found = [
                curves.interval(self._integrals(x), probability(prob)) for x in draws.each(source)
            ]
            logs = np.moveaxis(np.reshape(found, (-1, 4, len(self.bands))), 1, 0)
        values = np.exp(np.minimum(logs[:3], self._most))
        return self._table(columns, dict(zip(measures.LEVEL_FIELDS, values, strict=True)))

    def contrast_figures(self, weights: Array) -> Array:
        """The figures of each (contrast, band), for rows of weights on cells and covariates."""
        return core.contrasts(*self.outline, self.sums, weights)

    def _contrast(self, weights: Array, prob: float) -> Array:
        if self.method == "members":
            return measures.interval(self.contrast_figures(weights[None]), prob)
        weights = weights[: len(weights) - len(self.fit.design.covariates)]
        cells = draws.of_cells(self.fit, np.eye(len(weights))[weights != 0])
        logs = np.tensordot(
            weights[weights != 0], [self._integrals(x) for x in draws.each(cells)], 1
        )
        return curves.interval(logs, probability(prob))[:, None]

    def contrast(
        self, one: terms.Contrast, prob: float = 0.95, margin: float | None = None
    ) -> pd.DataFrame:
        """See :meth:`hbest.Fit.compare`."""
        fields = measures.ratios(self._contrast(one.weights, prob))
        if margin is not None:
            inner = self._contrast(one.weights, measures.one_sided(prob))
            fields["equivalent"] = self.is_within(inner, margin)
        return self._table({}, fields)

    def is_within(self, logs: Array, margin: float) -> Any:
        """:func:`measures.is_within`, for the bands that the recordings can support."""
        lost = unsupported(self.fit, band_flags(self.fit, self.bands))
        return measures.is_within(logs, margin) & [band not in lost for band in self.bands]

    def effects(self, prob: float = 0.95) -> pd.DataFrame:
        """See :meth:`hbest.Fit.band_effects`."""
        design = self.fit.design
        logs = measures.interval(self.contrast_figures(terms.weights(terms.effects(design))), prob)
        return self._table({"covariate": design.covariates}, measures.ratios(logs))
