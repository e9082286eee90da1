"""The main peak, the aperiodic exponent and the knee of each spectrum, and their means over
people."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from hbest.base import core
from hbest.base.checks import Array, probability
from hbest.base.cores import threaded
from hbest.base.errors import InputError
from hbest.inputs.bands import resolve
from hbest.posterior import draws, measures, parts, questions, scalars
from hbest.posterior.parts import Parts, Span
from hbest.posterior.record import Record
from hbest.preparation.periodogram import Periodogram

PEAK, EXPONENT = "peak_frequency", "exponent"
HEIGHT, WIDTH, KNEE = "peak_height", "peak_width", "knee_frequency"
#: The default spans, in Hz. They are cut to the fitted range.
PEAK_SPAN, SLOPE_SPAN = (7, 13), (2, 40)
# These are above 0, so that one series' interval is even in logs.
_POSITIVE = (HEIGHT, WIDTH, KNEE)
_LEAST_TO_BORROW = 8
# A piece's first ordinate loses power with its mean and trend, and would pass for a knee.
_CYCLES = 1.5


def _shrunk(values: Array, errors: Array) -> Array:
    """Empirical Bayes, with the spread between series taken on the wide side."""
    known = ~np.isnan(values)
    if (count := int(known.sum())) < _LEAST_TO_BORROW:
        return np.array([values, errors])
    mean, noise = values[known].mean(), np.median(errors[known]) ** 2
    spread = max(values[known].var(ddof=1) - noise, 0) + 2 * noise / np.sqrt(count)
    share = errors**2 / (errors**2 + spread)
    variance = (1 - share) * errors**2 + share**2 * (spread + noise) / count
    return np.array([values + share * (mean - values), np.sqrt(variance)])


def of_channels(
    fits: Iterable[Record], peak: Span | None, slope: Span | None, knee: bool | None
) -> list["Features"]:
    """Each channel's. Exponents with a knee and without are unlike, so where a quarter of the
    channels tell against knees, none has any."""
    fits = list(fits)
    threads = min(fits[0].threads or len(fits), core.available_threads())
    # One channel's Python runs while the core fits another's parts.
    abreast = threads if len(fits) >= 2 * threads else 1

    def measured(fit: Record) -> Features:
        return Features(fit, peak, slope, knee, 1 if abreast > 1 else None)

    found = list(threaded(measured, fits, abreast))
    if knee is None and np.mean([own.parts[1].bends_twice for own in found]) >= 0.25:
        for own in found:
            own.without_knees()
    return found


class Features:
    """One fit's features.

    Attributes
    ----------
    peak, slope
        The spans in Hz, within the fitted range and clear of filters.
    caution
        What filters took from those, or ``""``.
    parts
        Each series' parts: those that give the peak, and those that give the slope. They are fitted
        on the fit's own threads, unless ``threads`` are given.
    """

    def __init__(
        self,
        fit: Record,
        peak: Span | None,
        slope: Span | None,
        knee: bool | None = None,
        threads: int | None = None,
    ) -> None:
        if peak is None and slope is None:
            raise InputError("give peak or slope, as (low, high) in Hz")
        if knee not in (None, True, False):
            raise InputError(f"knee must be True, False, or None for the evidence, not {knee!r}")
        self.knee = None if knee is None else bool(knee)
        self.fit, self.caution, own = fit, "", parts.passbands(fit)
        self._skipped = [(a, b) for one in own[:1] for a, b in one["notches"]]
        leaves = fit.windows.periodograms if fit.windows else fit.periodograms
        self._seconds = min(x.longest for x in leaves) / fit.frequency_range.fs
        self.peak, self.slope = (
            None if span is None else self._checked(name, span, default, own)
            for name, span, default in (("peak", peak, PEAK_SPAN), ("slope", slope, SLOPE_SPAN))
        )
        fitted = fit.frequency_range
        if self.slope and not (
            self.slope[0] and fitted.observed(np.linspace(*self.slope, 100)).sum() > 8
        ):
            raise InputError(
                f"slope={slope} must start above 0 Hz, and reach outside the excluded frequencies"
            )
        self._around = self.slope
        if self.peak:
            # A peak is measured from the aperiodic part, which must be seen well to either side.
            low, high = self.peak
            slowest = max(low / 3.5, fitted.fmin, high / 100, min(_CYCLES / self._seconds, low))
            wide = slowest, min(40 / 13 * high, fitted.fmax)
            wide = parts.clear_of_filters(wide, own, "peak")[0]
            if (
                not self.slope
                or self.slope[0] > max(wide[0], low / 1.5)
                or self.slope[1] < min(wide[1], 1.5 * high)
            ):
                self._around = wide
        names = [PEAK, EXPONENT, HEIGHT, WIDTH, KNEE]
        self.names = [x for x in names if (self.slope if x in (EXPONENT, KNEE) else self.peak)]
        self.parts = self._parts(fit.periodograms, threads)

    def _checked(self, name: str, span: Any, default: Span, own: Sequence[Any]) -> Span:
        fitted, asked = self.fit.frequency_range, span
        if np.array_equal(span, default) and fitted.fmin < default[1] and fitted.fmax > default[0]:
            low, high = fitted.wanted or (fitted.fmin, fitted.fmax)
            span = max(default[0], low), min(default[1], high)
        if own and np.shape(span) == (2,) and all(isinstance(x, int | float) for x in span):
            parts.clear_of_filters(span, own, name)  # Its refusal says more than the range's.
        inside: Any = resolve({name: span}, fitted)[0][name]
        (low, high), cause = parts.clear_of_filters(span, own, name)
        low, high = max(low, inside[0]), min(high, inside[1])
        why = [f"to keep clear of {cause}"] * bool(cause)
        if 0 < low < _CYCLES / self._seconds < high / 1.2:
            low = float(f"{_CYCLES / self._seconds:.2g}")
            why.append(f"because pieces of {self._seconds:.3g} s show nothing slower")
        if (low, high) != tuple(asked):
            reason = ", and ".join(why) or "to keep within the fitted range"
            self.caution = (
                f"the {'exponent' if name == 'slope' else name} is from {low:g} to {high:g} Hz, "
                f"and not {asked[0]:g} to {asked[1]:g}, {reason}. Hold it only against others from "
                "the same range"
            )
        return low, high

    def _parts(
        self, periodograms: Sequence[Periodogram], threads: int | None = None
    ) -> tuple[Parts, Parts]:
        """Those that give the peak, and those that give the slope."""
        spans, threads = [self._around, self.slope or self._around], threads or self.fit.threads
        found = {
            span: Parts(self.fit, periodograms, span, self.peak or span, self._skipped, threads)
            for span in set(spans)
            if span
        }
        for own in found.values():
            own.choose(self.knee)
        first, second = (found[span] for span in spans if span)
        return first, second

    @cached_property
    def _of_windows(self) -> tuple[Parts, Parts]:
        assert self.fit.windows is not None
        found = self._parts(self.fit.windows.periodograms)
        for own, whole in zip(found, self.parts, strict=True):
            if whole.bends_twice and self.knee is None:
                own.choose(False)
        return found

    @cached_property
    def thinned(self) -> Array | None:
        """Where length goes with the design: :attr:`values` from periodograms of like size, of
        which all have a knee or none has."""
        if not (found := parts.thinned(self.fit)):
            return None
        owners, both = np.array(found[0]), self._parts(found[1])
        for own, whole in zip(both, self.parts, strict=True):
            own.choose(bool(whole.chances.mean() > 0.5))
        each, is_knee = self._figures(*both)[0], np.array(self.names) == KNEE
        each[:, is_knee] = np.log(each[:, is_knee])
        means = np.array(pd.DataFrame(each).groupby(owners).mean())
        means[:, is_knee] = np.exp(means[:, is_knee])
        # A long series gets one chance to show a faint peak, as a short one does.
        means[np.isnan(each[np.unique(owners, return_index=True)[1]])] = np.nan
        return means

    @property
    def compared(self) -> Array:
        """The values that comparisons take."""
        return self.values if self.thinned is None else self.thinned

    def without_knees(self) -> None:
        """As if made with ``knee=False``."""
        self.knee = False
        for own in self.parts:
            own.choose(False)

    def _figures(self, peaks: Parts, slopes: Parts) -> Array:
        """The figures of each (periodogram, feature). The exponent is a mean over both accounts."""
        shares = np.column_stack([1 - slopes.chances, slopes.chances])
        values, errors = np.moveaxis(slopes.exponents, 2, 0)
        mean = (shares * values).sum(axis=1)
        error = np.sqrt((shares * (errors**2 + (values - mean[:, None]) ** 2)).sum(axis=1))
        knee, spread = np.where(slopes.chances > 0.5, slopes.knees[:, 1].T, np.nan)
        found = {
            PEAK: peaks.tops[:, 0, 0].T,
            EXPONENT: (mean, error),
            HEIGHT: peaks.tops[:, 0, 1].T,
            WIDTH: peaks.tops[:, 0, 2].T,
            KNEE: (np.exp(knee), np.exp(knee) * spread),
        }
        own = np.moveaxis(np.array([found[name] for name in self.names]), 0, 2)
        return np.array([*own, np.full(own[0].shape, np.inf)])

    @property
    def values(self) -> Array:
        """(series, feature), with NaN where a series has no peak, or no knee."""
        return np.asarray(self._figures(*self.parts)[0])

    def _own_figures(self) -> Array:
        """Each series' figures, drawn towards the others' by their share of noise. With windows,
        an error takes in how those scatter."""
        figures = self._figures(*self.parts)
        for at in (at for at, name in enumerate(self.names) if name != PEAK):
            figures[:2, :, at] = _shrunk(*figures[:2, :, at])
        if self.fit.windows:
            each = pd.DataFrame(self._figures(*self._of_windows)[0]).groupby(
                np.array(self.fit.windows.owners)
            )
            errors, counts = each.sem().to_numpy(), each.count().to_numpy()
            is_wider = errors > figures[1]
            figures[1:] = np.where(is_wider, [errors, counts - 1], figures[1:])
        return figures

    def _own_intervals(self, figures: Array, peaks: Parts, prob: float) -> Array:
        """Value, lower and upper. A frequency's interval takes in a peak that may be the taller."""
        is_log = np.isin(self.names, _POSITIVE)
        scaled = figures.copy()
        scaled[1][:, is_log] /= figures[0][:, is_log]
        scaled[0][:, is_log] = np.log(figures[0][:, is_log])
        fields = measures.interval(scaled, prob)[:3]
        fields[..., is_log] = np.exp(fields[..., is_log].clip(-700, 700))
        if self.peak:
            centre, error = peaks.tops[:, 1, 0].T
            reach = np.where(peaks.doubts > 1 - prob, ndtri((1 + prob) / 2) * error, np.nan)
            fields[1, :, 0] = np.fmin(fields[1, :, 0], centre - reach).clip(self.peak[0])
            fields[2, :, 0] = np.fmax(fields[2, :, 0], centre + reach).clip(max=self.peak[1])
        return fields

    def level(self, level: str, prob: float, within: Any) -> pd.DataFrame:
        """See :meth:`hbest.Fit.features`."""
        fit, prob = self.fit, probability(prob)
        questions.check_level(fit, level, None, within)
        is_own = level in ("individual", "subject") or len(fit.series) == 1
        if level == "window":
            columns, figures = (
                draws.labels_of(fit, level, None)[0],
                self._figures(*self._of_windows),
            )
            present = 1.0 - np.isnan(figures[0])
        else:
            own = self._own_figures() if is_own else self._figures(*self.parts)
            columns, figures, present = scalars.at_level(fit, own, level, within)
        if level in ("window", "individual") or (len(fit.series) == 1):
            fields = self._own_intervals(
                figures, (self._of_windows if level == "window" else self.parts)[0], prob
            )
        else:
            fields = measures.interval(figures, prob)[:3]
            is_positive = np.isin(self.names, (PEAK, *_POSITIVE))
            fields[..., is_positive] = fields[..., is_positive].clip(0)
        return self._table(columns, measures.LEVEL_FIELDS, np.array([*fields, present]))

    def contrast(self, weights: Array, prob: float) -> pd.DataFrame:
        """See :meth:`hbest.Fit.compare_features`."""
        figures, present = scalars.regressed(self.fit, self.compared, weights[None])
        fields = np.array([*measures.interval(figures, prob), present])
        return self._table({}, ("difference", *measures.RATIO_FIELDS[1:]), fields)

    def _table(self, columns: draws.Columns, names: tuple[str, ...], fields: Array) -> pd.DataFrame:
        """Every label's peak frequency and exponent come first, so that those rows keep their
        places whatever follows."""
        table = measures.table(
            columns, "feature", self.names, dict(zip((*names, "present"), fields, strict=True))
        )
        order = np.argsort(~table.feature.isin([PEAK, EXPONENT]).to_numpy(), kind="stable")
        table = table.iloc[order].reset_index(drop=True)
        table.attrs.update(peak=self.peak, slope=self.slope)
        return table
