"""The peak frequency and the aperiodic exponent of each spectrum, and their means over people."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hbest.base import core
from hbest.base.checks import Array, probability
from hbest.base.errors import InputError
from hbest.inputs.bands import resolve
from hbest.inputs.design import check_estimable
from hbest.posterior import curves, draws, measures, questions
from hbest.posterior.record import Record, core_data
from hbest.preparation.periodogram import Periodogram

PEAK, EXPONENT = "peak_frequency", "exponent"
#: A peak rises at least this far above the aperiodic line, in log power, and this many standard
#: errors in the series' own periodogram.
MIN_HEIGHT, MIN_SCORE = 0.35, 3.0
_DRAWS, _JOINT_DRAWS = 1000, 100


class Grid(NamedTuple):
    """Even frequencies, with the basis and the known part of the log spectrum at them."""

    freqs: Array
    psi: Array
    offset: Array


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
        low = max(fitted.fmin, fitted.fmax / 50)
        self.peak, self.slope = peak, slope or (min(low, spans["peak"][0] or low), fitted.fmax)
        if not self.slope[0] > 0:
            raise InputError(f"slope must start above 0 Hz, not at {self.slope[0]:g}")
        self.names = [PEAK] * (peak is not None) + [EXPONENT] * (slope is not None)
        self._line_grid = self._grid(np.linspace(*self.slope, 4 * fit.settings["n_basis"] + 16))
        self._line_grid = self._grid(self._line_grid.freqs[fitted.observed(self._line_grid.freqs)])
        if len(self._line_grid.freqs) < 8:
            raise InputError(f"slope={self.slope} lies within the excluded frequencies; widen it")
        if peak is not None:
            # A margin lets a peak near either end keep both its flanks.
            margin = (peak[1] - peak[0]) / 4
            ends = (
                max(peak[0] - margin, fitted.fmin, peak[1] / 100),
                min(peak[1] + margin, fitted.fmax),
            )
            self._peak_grid = self._grid(np.linspace(*ends, 181))

    def _grid(self, freqs: Array) -> Grid:
        fitted = self.fit.frequency_range
        return Grid(
            freqs,
            curves.basis(fitted.angles(freqs), self.fit.settings["n_basis"] + 1),
            fitted.log_offset(freqs),
        )

    def _lines(self, coefficients: Array) -> Array:
        """Each draw's level and exponent: least squares on log axes, away from the peaks."""
        freqs, psi, offset = self._line_grid
        logs, design = (
            coefficients @ psi.T + offset,
            np.column_stack([np.ones(len(freqs)), -np.log(freqs)]),
        )
        mean, sd, kept = logs.mean(axis=0), logs.std(axis=0), np.ones(len(freqs), dtype=bool)
        for _ in range(6):
            excess = mean - design @ np.linalg.lstsq(design[kept], mean[kept])[0]
            lobes = _lobes(excess)
            peaks = np.isin(lobes, lobes[excess > np.maximum(MIN_HEIGHT, 2 * sd)])
            if np.array_equal(kept, ~peaks) or peaks.mean() > 0.7:
                break
            kept = ~peaks
        lines: Array = logs[:, kept] @ np.linalg.pinv(design[kept]).T
        return lines

    def _peaks(self, coefficients: Array, lines: Array, own: Periodogram) -> Array:
        """Each draw's peak frequency: the centre of the upper half of the highest peak above the
        line. NaN throughout if there is no clear peak."""
        assert self.peak is not None
        (freqs, psi, offset), fitted = self._peak_grid, self.fit.frequency_range
        excess = coefficients @ psi.T + offset - lines[:, :1] + lines[:, 1:] * np.log(freqs)
        mean, none = excess.mean(axis=0), np.full(len(excess), np.nan)
        is_top = np.r_[False, (mean[1:-1] > mean[:-2]) & (mean[1:-1] >= mean[2:]), False]
        heights = np.where(is_top & (freqs >= self.peak[0]) & (freqs <= self.peak[1]), mean, 0)
        if heights[top := heights.argmax()] < MIN_HEIGHT:
            return none
        # A spectrum borrows the others' peaks, so the series' own periodogram must show it too.
        upper = freqs[(lobes := _lobes(mean - heights[top] / 2)) == lobes[top]]
        at = fitted.frequencies(own.angles)
        near, (level, exponent) = (at >= upper[0]) & (at <= upper[-1]), lines.mean(axis=0)
        ratios = own.ordinates[near] * 2 / fitted.fs / np.exp(level - exponent * np.log(at[near]))
        if (
            not near.any()
            or np.log(ratios.mean() + 1e-300) * np.sqrt(own.weight * near.sum()) < MIN_SCORE
        ):
            return none
        excess = excess[:, (lobes := _lobes(mean - heights[top] / 8)) == lobes[top]]
        tops = excess.max(axis=1, keepdims=True)
        weights = (excess - np.minimum(tops / 2, tops - 0.1)).clip(0)
        centres: Array = weights @ freqs[lobes == lobes[top]] / weights.sum(axis=1)
        return centres

    def _measured(self, coefficients: Array, own: Periodogram, more: Array | None = None) -> Array:
        """(feature, draw). With ``more`` draws, it is of those, on what ``coefficients`` decide."""
        every = coefficients if more is None else np.concatenate([more, coefficients])
        lines = self._lines(every)
        found = {EXPONENT: lines[:, 1]} | (
            {PEAK: self._peaks(every, lines, own)} if self.peak else {}
        )
        return np.array([found[name] for name in self.names])[
            :, : len(every if more is None else more)
        ]

    def _of_series(self, joint: bool) -> Array:
        """(series, feature, draw). ``joint`` draws keep the dependence between series."""
        fit = self.fit
        return np.array(
            [
                self._measured(
                    draws.of_series(fit, at, _DRAWS),
                    own,
                    draws.of_series(fit, at, _JOINT_DRAWS) if joint else None,
                )
                for at, own in enumerate(fit.periodograms)
            ]
        )

    def _regressed(self, weights: Array, prob: float) -> Array:
        """(field, contrast, feature): a regression of each draw, over the series that have the
        feature. Its error adds the draws' own scatter to the members'."""
        fit, values = self.fit, self._of_series(joint=True)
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
                )[0]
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
            values = self._of_series(joint=False)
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
