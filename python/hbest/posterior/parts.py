"""Each periodogram as an aperiodic part and peaks, clear of any filter, and the figures of those.

A fitted spectrum borrows the others' peaks, which pulls its own towards theirs and can lend it one
that it lacks. So the parts come from each series' own periodogram. The cohort lends only how common
a knee is and where peaks tend to lie, and settles a near tie between two peaks.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from scipy.special import ndtr

from hbest.base import core
from hbest.base.checks import Array
from hbest.base.errors import InputError
from hbest.inputs.acquisition import UNSTATED
from hbest.inputs.bands import Passband
from hbest.posterior.record import Record
from hbest.preparation import confounds, rolloff
from hbest.preparation.passbands import of_profiles, top_of_interest
from hbest.preparation.periodogram import Periodogram

Span: TypeAlias = tuple[float, float]
# The share of a cohort that has a knee: most likely nobody, and otherwise some or all.
_SHARES = np.array([0, *np.linspace(0.025, 0.975, 20), 1])
_SHARES_PRIOR = np.array([0.65, *[0.01] * 20, 0.15])
# The log evidence that a knee must gain, by the ratio that the range spans. In a short range a
# broad peak, or a steeper line, looks the same, and a cohort would add up the slightest leaning.
_TOLLS = ((10, 1.0), (4, 9.0), (0, np.inf))
_MOST_THINNINGS = 6


def passbands(fit: Record) -> Sequence[Passband]:
    """Those found when the fit was made, or else what its periodograms show. Heartbeats have no
    filter, though their spectra fall steeply."""
    fitted = fit.frequency_range
    known = [*fit.context.get("passbands", []), *fit.context.get("unstated_filters", [])]
    if known or "quality" in fit.context or not (top := top_of_interest(fitted)):
        return known
    at, profiles = rolloff.grid(max(fitted.fmin, top / 45), top), []
    for own in fit.periodograms[:: 1 + len(fit.periodograms) // 200]:
        order = np.argsort(own.angles, kind="stable")
        logs = np.log(own.ordinates[order] + 1e-300)
        profiles.append(
            rolloff.profile(fitted.frequencies(own.angles[order]), logs, own.weight, at)
        )
    return of_profiles([UNSTATED] * len(profiles), profiles, at, fitted)


def clear_of_filters(span: Span, own: Sequence[Passband], what: str) -> tuple[Span, str]:
    """As much of ``span`` as every recording's filters leave, and those that cut it."""
    low, high = span
    causes = ["", ""]
    for one in own:
        if one["highpass"] and one["clear"][0] > low:
            low, causes[0] = one["clear"][0], one["highpass"]
        if one["lowpass"] and one["clear"][1] < high:
            high, causes[1] = one["clear"][1], one["lowpass"]
    cause = " and ".join(filter(None, causes))
    if cause and high < 1.2 * low:
        raise InputError(
            f"{what} is {span[0]:g} to {span[1]:g} Hz, but after {cause} only what lies "
            + (f"under {high:g}" if causes[1] else f"over {low:g}")
            + f" Hz is sound; choose another {what}, or give the data as it was before filtering"
        )
    return (low, high), cause


class Parts:
    """Two accounts of each periodogram over ``span``: without a knee, and with one.

    Attributes
    ----------
    bends_twice
        Whether the spectra steepen as after a knee, but do not level off below it.
    offsets
        (periodogram, account): the log density's offset, in units²/Hz.
    flattening
        (periodogram, account): by how much a floor of noise has lowered the mean slope.
    exponents, knees
        (periodogram, account, value or error). A knee is a log.
    peaks
        Each periodogram's, in each account: rows of centre, height and SD.
    chances
        Of the account with a knee.
    tops
        (periodogram, top, measure, value or error), in the likelier account: the frequency, height
        and width of the main peak within ``peak``, and of the next. NaN stands for none.
    doubts
        The chance that the next is in truth the taller.
    """

    def __init__(
        self,
        fit: Record,
        periodograms: Sequence[Periodogram],
        span: Span,
        peak: Span,
        skipped: Sequence[Span],
        threads: int | None,
    ) -> None:
        fitted = fit.frequency_range
        data = core.Data([("", x.angles, x.ordinates, x.weight) for x in periodograms], [], [])
        whole = fitted.fmin, fitted.fmax
        table, self.peaks = core.parts(data, whole, span, skipped, peak, threads)
        rises, self.flattening, evidence, offsets = np.moveaxis(table[..., :4], 2, 0)
        self.span, self.offsets = span, offsets + np.log(2 / fitted.fs)
        self.exponents, self.knees = table[..., 4:6], table[..., 6:8]
        self._tops, self._reach = table[..., 8:].reshape(-1, 2, 2, 4, 2), (peak[1] - peak[0]) / 8
        gains = evidence[:, 1] - evidence[:, 0]
        toll = next(toll for ratio, toll in _TOLLS if span[1] >= ratio * span[0])
        self._chances, self._is_bent = _chances(gains - toll), _chances(gains - _TOLLS[0][1]) > 0.5
        self._is_bent &= toll < np.inf
        self.bends_twice = _rise_again(rises[self._is_bent, 1], gains[self._is_bent])
        self.choose(None)

    def choose(self, knee: bool | None) -> None:
        """Gives every periodogram a knee, or none, or with None leaves it to the evidence."""
        knee = False if knee is None and self.bends_twice else knee
        self.chances = self._chances if knee is None else 0 * self._chances + knee
        tops = self._tops[np.arange(len(self._tops)), (self.chances > 0.5).astype(int)]
        # What a knee alone would explain is no peak.
        tops[self._is_bent & np.isnan(self._tops[:, 1, 0, 0, 0])] = np.nan
        self.tops, self.doubts = _ranked(tops, self._reach)

    def aperiodic(self, freqs: Array) -> Array:
        """(periodogram, frequency), in logs."""
        rows, is_bent = np.arange(len(self.chances)), self.chances > 0.5
        own = rows, is_bent.astype(int)
        exponents = self.exponents[own][:, :1]
        knees = np.where(is_bent[:, None], exponents * self.knees[own][:, :1], -np.inf)
        return np.asarray(
            self.offsets[own][:, None] - np.logaddexp(exponents * np.log(freqs), knees)
        )

    def bumps(self, freqs: Array) -> Array:
        """(periodogram, frequency): the sum of the peaks, in logs."""
        own = [x[int(chance > 0.5)] for x, chance in zip(self.peaks, self.chances, strict=True)]
        centres, heights, sds = np.reshape([peak for x in own for peak in x], (-1, 3)).T[..., None]
        sums = np.zeros((len(own), len(freqs)))
        owners = np.arange(len(own)).repeat(list(map(len, own)))
        np.add.at(sums, owners, heights * np.exp(-0.5 * ((freqs - centres) / sds) ** 2))
        return sums


def thinned(fit: Record) -> tuple[list[int], list[Periodogram]] | None:
    """Where length goes with the design: periodograms as sparse as the shortest side's, each with
    its series. A longer recording shows fainter peaks and knees, which would move its figures."""
    sizes = np.log([len(own.angles) for own in fit.periodograms])
    if not (terms := confounds.following(fit.design, sizes, 0.2, 2.0)):
        return None
    ways = [codes for _, codes in confounds.sides(fit.design)]
    ways += [fit.design.cells] * (confounds.CROSSED in terms)
    sides = (codes == x for codes in ways for x in np.unique(codes))
    strides = np.exp(sizes - min(np.median(sizes[side]) for side in sides)).clip(1)
    owners, found = [], []
    for at, (own, stride) in enumerate(zip(fit.periodograms, strides, strict=True)):
        order, count = np.argsort(own.angles, kind="stable"), min(round(stride), _MOST_THINNINGS)
        for first in np.arange(count) * stride / count:
            kept = order[np.arange(first, len(order) - 1e-6, stride).astype(int)]
            owners.append(at)
            found.append(replace(own, angles=own.angles[kept], ordinates=own.ordinates[kept]))
    return owners, found


def _chances(gains: Array) -> Array:
    """Each periodogram's chance of a knee, going by how common one is among the others."""
    factors = np.exp(gains[:, None].clip(-50, 50))
    likelihoods = 1 - _SHARES + _SHARES * factors
    logs = np.nansum(np.log(likelihoods), axis=0) + np.log(_SHARES_PRIOR)
    weights = np.exp(logs - logs.max())
    return np.asarray(_SHARES * factors / likelihoods @ weights / weights.sum())


def _rise_again(rises: Array, gains: Array) -> bool:
    """Whether periodograms that seem to have a knee rise above it at their lowest frequencies. The
    more log evidence that a knee ``gains``, the plainer that must be."""
    if not len(rises):
        return False
    needed = np.clip(1.3 + 0.17 * np.median(gains), 1.5, 5)
    return bool(rises.mean() > max(0.4, needed / np.sqrt(len(rises))))


def _ranked(tops: Array, reach: float) -> tuple[Array, Array]:
    """The likelier of each periodogram's two tops first, and the other's chance of being taller.
    The odds are its own, times how many others have their main peak within ``reach`` of each."""
    places, own = tops[:, :, 0, 0], np.nan_to_num(ndtr(-tops[:, 1, 3, 0]))
    some = np.flatnonzero(~np.isnan(places[:, 0]))
    some, tied = some[:: 1 + len(some) // 300], np.flatnonzero(own > 1e-3)
    distances = (places[tied][:, :, None, None] - places[some]) / reach
    near = np.nan_to_num(np.exp(-0.5 * distances**2)) * (tied[:, None] != some)[:, None, :, None]
    chances = own.copy()
    for _ in range(10):
        shares = np.column_stack([1 - chances[some], chances[some]])
        first, second = (np.tensordot(near, shares) + 0.5).T
        chances[tied] = own[tied] * second / (own[tied] * second + (1 - own[tied]) * first)
    is_swapped = chances > 0.5
    ranked = np.where(is_swapped[:, None, None, None], tops[:, ::-1], tops)[:, :, :3]
    # The interval allows for the periodogram's own doubt, whatever the others say.
    return ranked, np.where(is_swapped, 1 - own, own)
