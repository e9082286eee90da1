"""The peak frequency and the aperiodic exponent of each spectrum, and their means over people."""

from typing import Any

import numpy as np
import pandas as pd

from hbest.base import core
from hbest.base.checks import Array, probability
from hbest.base.errors import InputError
from hbest.inputs.bands import resolve
from hbest.inputs.design import check_estimable
from hbest.posterior import curves, draws, measures, questions
from hbest.posterior.peaks import MIN_HEIGHT, PeakSearch
from hbest.posterior.record import Record, core_data
from hbest.preparation.periodogram import Periodogram

PEAK, EXPONENT = "peak_frequency", "exponent"
# A population needs draws in which the series move together, and only a few of those may be kept.
_DRAWS, _JOINT_DRAWS = 1000, 100


def _lobes(excess: Array) -> np.ndarray:
    """Numbers each run above 0, from 1. The rest is 0."""
    above = excess > 0
    return np.asarray(np.cumsum(np.diff(above, prepend=False) & above) * above)


class Features:
    """Measures every draw of a fit's spectra."""

    def __init__(
        self, fit: Record, peak: tuple[float, float] | None, slope: tuple[float, float] | None
    ) -> None:
        self.fit, fitted = fit, fit.frequency_range
        spans = {
            name: span for name, span in (("peak", peak), ("slope", slope)) if span is not None
        }
        if not spans:
            raise InputError("give peak or slope, as (low, high) in Hz")
        resolve(spans, fitted)
        low, high = slope or (max(fitted.fmin, fitted.fmax / 50), fitted.fmax)
        freqs = np.linspace(low, high, 4 * fit.settings["n_basis"] + 16)
        self._freqs = freqs = freqs[fitted.observed(freqs)]
        if not low > 0 or len(freqs) < 8:
            raise InputError(
                f"slope={slope} must start above 0 Hz, and reach outside the excluded frequencies"
            )
        self._psi = curves.basis(fitted.angles(freqs), fit.settings["n_basis"] + 1)
        self._search = None if peak is None else PeakSearch(peak, fitted)
        self.names = [PEAK] * (peak is not None) + [EXPONENT] * (slope is not None)

    def _exponents(self, coefficients: Array) -> Array:
        """Each draw's exponent: least squares on log axes, away from the peaks."""
        logs = coefficients @ self._psi.T + self.fit.frequency_range.log_offset(self._freqs)
        design = np.column_stack([np.ones(len(self._freqs)), -np.log(self._freqs)])
        mean, sd, kept = logs.mean(axis=0), logs.std(axis=0), np.ones(len(design), dtype=bool)
        for _ in range(6):
            excess = mean - design @ np.linalg.lstsq(design[kept], mean[kept])[0]
            lobes = _lobes(excess)
            peaks = np.isin(lobes, lobes[excess > np.maximum(MIN_HEIGHT, 2 * sd)])
            if np.array_equal(kept, ~peaks) or peaks.mean() > 0.7:
                break
            kept = ~peaks
        exponents: Array = logs[:, kept] @ np.linalg.pinv(design[kept])[1]
        return exponents

    def _measured(self, coefficients: Array, own: Periodogram) -> Array:
        """(feature, draw)."""
        found = {EXPONENT: self._exponents(coefficients)}
        if self._search:
            centres = self._search.quantiles(own, found[EXPONENT].mean(), len(coefficients))
            # In an order of their own, so that the series' errors are independent.
            found[PEAK] = np.random.default_rng(own.ordinates[:1].view(np.uint64)).permutation(
                centres
            )
        return np.array([found[name] for name in self.names])

    def _of_series(self, most: int) -> Array:
        """(series, feature, draw)."""
        each = enumerate(self.fit.periodograms)
        return np.array(
            [self._measured(draws.of_series(self.fit, at, most), own) for at, own in each]
        )

    def _regressed(self, weights: Array, prob: float) -> Array:
        """(field, contrast, feature): a regression of each draw, over the series that have the
        feature. Its error adds the draws' own scatter to the members'."""
        fit, values = self.fit, self._of_series(_JOINT_DRAWS)
        if self._search:  # Peaks borrow nothing, so their noise is in the members' scatter already.
            values[:, 0] = values[:, 0].mean(axis=1, keepdims=True)
        found = np.full((5, len(weights), len(self.names)), np.nan)
        for at in range(len(self.names)):
            has = ~np.isnan(values[:, at, 0])
            rows, counted = np.flatnonzero(has).tolist(), (weights != 0)[:, fit.design.cells]
            found[4, :, at] = counted @ has.astype(float) / counted.sum(axis=1)
            design, names = fit.design.subset(rows), [fit.series[row] for row in rows]
            try:
                check_estimable(design, names)
                data = core_data(
                    names,
                    design,
                    [fit.periodograms[row] for row in rows],
                    None,
                    fit.frequency_range,
                )
                means, padded = fit.array("individual_mean")[rows], measures.padded(fit, weights)
                value, error, degrees = core.contrasts(
                    data, means, values[rows, at], padded, together=True
                )
            except InputError:
                continue  # Too few series have it to say anything of their population.
            total = np.sqrt((error**2).mean(axis=1) + value.var(axis=1))
            found[:4, :, at] = measures.interval(
                np.array([value.mean(axis=1), total, degrees.mean(axis=1)]), prob
            )
        return found

    def level(self, level: str, prob: float, within: Any) -> pd.DataFrame:
        """See :meth:`hbest.Fit.features`."""
        fit, prob = self.fit, probability(prob)
        questions.check_level(fit, level, None, within)
        if level in ("population", "condition"):
            axis, labels, weights = questions.margins(fit.design, level, within)
            columns = {axis: labels}
            if len(fit.series) > 1:
                return self._table(
                    columns, measures.LEVEL_FIELDS, self._regressed(weights, prob)[[0, 1, 2, 4]]
                )
        if level == "window":
            assert fit.windows is not None
            columns, source = draws.of_level(fit, level, None, None)
            values = np.array(
                list(map(self._measured, draws.each(source), fit.windows.periodograms))
            )
        else:
            values = self._of_series(_DRAWS)
        present = 1.0 - np.isnan(values[..., 0])
        if level == "individual":
            columns = {"series": fit.series}
        elif level == "subject":
            labels, parts = questions.subject_weights(fit.design, within)
            totals = np.array([np.tensordot(w, np.nan_to_num(values[own]), 1) for own, w in parts])
            columns, present = {"subject": labels}, np.array([w @ present[own] for own, w in parts])
            values = totals / np.where(present > 0, present, np.nan)[..., None]
        return self._table(
            columns, measures.LEVEL_FIELDS, np.array([*curves.interval(values, prob)[:3], present])
        )

    def contrast(self, weights: Array, prob: float) -> pd.DataFrame:
        """See :meth:`hbest.Fit.compare_features`."""
        return self._table(
            {}, ("difference", *measures.RATIO_FIELDS[1:]), self._regressed(weights[None], prob)
        )

    def _table(self, columns: draws.Columns, names: tuple[str, ...], fields: Array) -> pd.DataFrame:
        return measures.table(
            columns, "feature", self.names, dict(zip((*names, "present"), fields, strict=True))
        )
