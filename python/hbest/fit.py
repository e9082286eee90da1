"""The result of a fit. Slow libraries are imported by the methods that need them."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

from hbest.base.checks import Label, listing
from hbest.base.errors import HbestWarning
from hbest.comparisons import Comparisons, issue, past_filters
from hbest.inputs.bands import Bands
from hbest.inputs.bands import relative as with_shares
from hbest.posterior import checks, diagnostics, questions, terms
from hbest.posterior.record import Level, Method, Record
from hbest.posterior.resampling import Channels
from hbest.reference import Reference, of_fit

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike

    from hbest.posterior.powers import Powers


class Fit(Record, Comparisons):
    """Posterior draws, and the summaries made from them. Returned by :func:`hbest.sample`.

    Spectra are one-sided densities in units²/Hz. A population's spectrum and band powers are
    geometric means of its members' own, taken at the cohort's mean covariates. An ``estimate`` is
    a mean on the log scale, and intervals are equal-tailed.

    A ``level`` is ``"population"`` (each group), ``"condition"``, ``"subject"``, ``"individual"``
    (each series) or ``"window"``. The other factor's levels count equally, unless ``within`` names
    one. Without windows, an individual interval covers the average over that one recording. A
    subject's band powers, measures and features allow for how people's repeats in one condition
    scatter, if there are any. A subject's spectrum covers only the mean of their recordings.

    Its attributes are ``variables``, ``settings``, ``series``, ``design``, ``periodograms``,
    ``warnings``, ``context`` and ``windows``; see :class:`hbest.posterior.record.Record`.
    """

    @past_filters
    def spectrum(
        self,
        freqs: ArrayLike | None = None,
        level: Level = "population",
        prob: float = 0.95,
        *,
        series: Label | Sequence[Label] | None = None,
        within: Label | None = None,
    ) -> xr.Dataset:
        """The spectra of one level (or just of ``series``), in units²/Hz.

        Returns ``estimate``, the pointwise ``lower`` and ``upper``, and ``simultaneous_lower`` and
        ``simultaneous_upper``, which hold the whole curve over ``freqs`` (in Hz) with probability
        ``prob``. Windows have the coordinates ``series``, ``time``, ``start`` and ``stop``.
        """
        from hbest.posterior import spectra

        return spectra.spectrum(self, freqs, level, prob, series, within)

    def _powers(self, bands: Bands, method: Method | None, relative: bool, warn: bool) -> Powers:
        from hbest.posterior import powers

        found = powers.Powers(
            self, with_shares(bands, self.frequency_range) if relative else bands, method
        )
        if warn and (warning := powers.flag_warning(self, bands)):
            warnings.warn(warning, stacklevel=3)
        return found

    def _doubt(self, contrasts: list[terms.Contrast], warn: bool) -> None:
        from hbest.posterior import significance

        if warn:
            doubts = significance.doubts(Channels(self), contrasts)
            issue([questions.narrow_contrasts(self), *doubts], warn, depth=4)

    def band_power(
        self,
        bands: Bands,
        level: Level = "population",
        prob: float = 0.95,
        *,
        series: Label | Sequence[Label] | None = None,
        warn: bool = True,
        within: Label | None = None,
        method: Method | None = None,
        relative: bool = False,
    ) -> pd.DataFrame:
        """Power in units², with the level's labels and columns band, estimate, lower and upper.

        ``bands`` is ``"hrv"``, ``"eeg"`` or a mapping such as ``{"HF": (0.15, 0.4)}``, in Hz. With
        ``warn``, a band that has :meth:`band_flags` gets a warning. ``relative`` adds each band's
        percentage of the power across them all, named like ``"alpha %"``.

        ``method="members"`` holds each series against its periodogram's own band sum, and gives a
        population the geometric mean of its members. ``"spectrum"`` integrates the fitted spectra,
        and is the default only for the models ``"paper"`` and ``"common"``.
        """
        return self._powers(bands, method, relative, warn).level(level, prob, series, within)

    def band_flags(self, bands: Bands) -> pd.DataFrame:
        """The series that are too short or too slow for a band, with columns series, band, flag."""
        from hbest.posterior import powers

        return powers.band_flags(self, bands)

    def compare(
        self,
        a: Label,
        b: Label,
        bands: Bands,
        prob: float = 0.95,
        *,
        warn: bool = True,
        within: Label | None = None,
        method: Method | None = None,
        relative: bool = False,
        margin: float | None = None,
    ) -> pd.DataFrame:
        """The band powers of group or condition ``a`` over those of ``b``.

        The columns are band, ratio, lower, upper and prob_greater, the probability that the ratio
        exceeds 1. The options are those of :meth:`band_power`. :meth:`difference` gives the curve.

        A ``margin`` such as 1.25 adds ``equivalent``: two one-sided tests show that the ratio lies
        between 0.8 and 1.25. At ``prob=0.95``, that is when its 90% interval does.
        """
        pair = terms.pair(self.design, a, b, within)
        self._doubt([pair], warn)
        return self._powers(bands, method, relative, warn).contrast(pair, prob, margin)

    @past_filters
    def difference(
        self,
        a: Label,
        b: Label,
        freqs: ArrayLike | None = None,
        prob: float = 0.95,
        *,
        warn: bool = True,
        within: Label | None = None,
    ) -> xr.Dataset:
        """The log spectrum of ``a`` less that of ``b``, with the fields of :meth:`spectrum`."""
        from hbest.posterior import simultaneous

        pair = terms.pair(self.design, a, b, within)
        curve = simultaneous.contrast(Channels(self), pair, freqs, prob)
        self._doubt([pair], warn)
        return curve

    def interaction(
        self,
        groups: tuple[Label, Label],
        conditions: tuple[Label, Label],
        bands: Bands,
        prob: float = 0.95,
        *,
        warn: bool = True,
        relative: bool = False,
    ) -> pd.DataFrame:
        """The first group's ratio between two conditions, over the second group's.

        It has the columns of :meth:`compare`. :meth:`interaction_curve` gives the curve.
        """
        one = terms.interaction(self.design, groups, conditions)
        self._doubt([one], warn)
        return self._powers(bands, None, relative, warn).contrast(one, prob)

    @past_filters
    def interaction_curve(
        self,
        groups: tuple[Label, Label],
        conditions: tuple[Label, Label],
        freqs: ArrayLike | None = None,
        prob: float = 0.95,
    ) -> xr.Dataset:
        """The log of :meth:`interaction` across frequency, with the fields of :meth:`spectrum`."""
        from hbest.posterior import simultaneous

        one = terms.interaction(self.design, groups, conditions)
        return simultaneous.contrast(Channels(self), one, freqs, prob)

    @past_filters
    def effects(self, freqs: ArrayLike | None = None, prob: float = 0.95) -> xr.Dataset:
        """The change in log spectrum per unit of each covariate, with :meth:`spectrum`'s fields."""
        from hbest.posterior import simultaneous

        return simultaneous.effects(Channels(self), freqs, prob)

    def band_effects(self, bands: Bands, prob: float = 0.95, *, warn: bool = True) -> pd.DataFrame:
        """What one unit of each covariate multiplies band power by, with :meth:`compare`'s
        columns."""
        self._doubt(terms.effects(self.design), warn)
        return self._powers(bands, "members", False, warn).effects(prob)

    def repeatability(self, bands: Bands, prob: float = 0.95, *, warn: bool = True) -> pd.DataFrame:
        """Each band's intraclass correlation: columns band, icc, lower and upper.

        It is the correlation between the log powers of two recordings of one person: in the same
        condition where people have several trials, or else with each condition's mean removed.
        """
        from hbest.posterior.repeatability import repeatability

        return repeatability(self._powers(bands, "members", False, warn), prob)

    def features(
        self,
        peak: tuple[float, float] | None = (7, 13),
        slope: tuple[float, float] | None = (2, 40),
        level: Level = "population",
        prob: float = 0.95,
        *,
        within: Label | None = None,
        knee: bool | None = None,
        warn: bool = True,
    ) -> pd.DataFrame:
        """The tallest peak within ``peak``, and the aperiodic part over ``slope``, both in Hz.

        The features are peak_frequency, exponent, peak_height (the natural log of its power over
        the aperiodic part's), peak_width (at half that height) and knee_frequency. With a knee, the
        exponent is the slope beyond it. Both spans keep clear of filters, and ``attrs`` has them.
        The evidence chooses who has a knee, unless ``knee`` gives one to all or to none.

        The columns are the level's labels, feature, estimate, lower, upper and present. A series
        with no clear peak, or no knee, has NaN there and a ``present`` of 0. Higher levels are
        means over the series that have one, and ``present`` is their share.
        """
        from hbest.posterior.feature_cautions import cautions
        from hbest.posterior.features import Features

        found = Features(self, peak, slope, knee)
        issue(cautions([found], None), warn)
        return found.level(level, prob, within)

    def compare_features(
        self,
        a: Label,
        b: Label,
        peak: tuple[float, float] | None = (7, 13),
        slope: tuple[float, float] | None = (2, 40),
        prob: float = 0.95,
        *,
        within: Label | None = None,
        knee: bool | None = None,
        warn: bool = True,
    ) -> pd.DataFrame:
        """The :meth:`features` of ``a`` less those of ``b``.

        The columns are feature, difference, lower, upper, prob_greater and present.
        """
        from hbest.posterior.feature_cautions import cautions
        from hbest.posterior.features import Features

        pair, found = terms.pair(self.design, a, b, within), Features(self, peak, slope, knee)
        self._doubt([pair], warn)
        if warn:
            issue(cautions([found], None, [pair]), warn)
        return found.contrast(pair.weights, prob)

    def measures(
        self, level: Level = "population", prob: float = 0.95, *, within: Label | None = None
    ) -> pd.DataFrame:
        """Mean RR, heart rate, SDNN, RMSSD and pNN50, for a fit from :func:`hbest.hrv.sample`.

        The columns are the level's labels, measure, estimate, lower and upper, in ms, beats a
        minute and percent. They come from the normal intervals alone, and no change is taken across
        a gap or a corrected beat. Higher levels are geometric means; for pNN50, of 1 more than it.
        With ``window``, a recording's are the geometric means of its windows'.
        """
        from hbest.posterior import heart

        return heart.level_table(self, level, prob, within)

    def compare_measures(
        self,
        a: Label,
        b: Label,
        prob: float = 0.95,
        *,
        warn: bool = True,
        within: Label | None = None,
    ) -> pd.DataFrame:
        """The :meth:`measures` of ``a`` over those of ``b``, by the regression of :meth:`compare`.

        The columns are measure, ratio, lower, upper and prob_greater. pNN50 is often 0, so its
        ratio is that of 1 + pNN50.
        """
        from hbest.posterior import heart, significance

        pair = terms.pair(self.design, a, b, within)
        table, channels = heart.contrast_table(self, pair.weights, prob), Channels(self)
        if warn:
            issue([*significance.doubts(channels, [pair]), heart.unlike_times(self, [pair])], warn)
        return table

    @past_filters
    def between_sd(self, freqs: ArrayLike | None = None, prob: float = 0.95) -> xr.Dataset:
        """The SD of the log spectra of each group's series: ``estimate``, ``lower``, ``upper``.

        It describes the series in the fit, and includes what their covariates explain.
        """
        from hbest.posterior import spectra

        return spectra.between_sd(self, freqs, prob)

    @past_filters
    def modes(self, freqs: ArrayLike | None = None) -> xr.Dataset:
        """The main shapes along which series differ, largest first.

        ``estimate`` (mode, frequency) is the change in log spectrum for a score of one SD, and
        ``share`` is the mode's part of the variance that all the modes carry.
        """
        from hbest.posterior import spectra

        return spectra.modes(self, freqs)

    def reference(self, smooth: Sequence[str] | None = None, *, warn: bool = True) -> Reference:
        """The cohort as a reference, against which new recordings can be scored.

        Every covariate, and the groups and conditions, act on both the centre and the spread of the
        spectra. Those named in ``smooth`` may do so along a curve. It rests on the recordings'
        own figures, and not on the draws. A fit with ``keep_excerpts=True``, or with any
        ``window``, has kept how people vary over time. Any other's reference leaves that out, and
        warns of it.
        """
        return of_fit(self, smooth, warn)

    def check(self) -> list[HbestWarning]:
        """Hold each group against its members, and each series against its periodogram and the
        rest.

        It has already run on every new or loaded fit, and what it found is in ``warnings``.
        """
        return checks.check(self)

    def summary(self, *, individual: bool = False) -> pd.DataFrame:
        """Mean, SD, 95% interval, bulk and tail ESS and rank R-hat of the shared parameters.

        With ``individual``, each series' own parameters are listed too.
        """
        return diagnostics.summary(self, individual)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Each group's spectrum over its series' spectra. :mod:`hbest.plots` has the others."""
        from hbest.output import plots

        return plots.population(self, ax=ax)

    def to_arviz(self) -> Any:
        """The posterior for ArviZ: a DataTree, or an InferenceData if ArviZ 0.x is installed.

        ArviZ needs one axis of draws, so a thinned individual draw stands until the next one.
        """
        from importlib import import_module, metadata

        import xarray as xr

        posterior = self.posterior
        if "individual_draw" in posterior.dims:
            held = posterior.draw // self.settings["individual_thin"]
            posterior = posterior.isel(individual_draw=held).drop_vars("individual_draw")
        try:
            old = metadata.version("arviz").startswith("0.")
        except metadata.PackageNotFoundError:
            old = False
        if old:
            return import_module("arviz").InferenceData(posterior=posterior)
        return xr.DataTree.from_dict({"posterior": posterior})

    def save(self, path: str | PathLike[str]) -> None:
        """Write a netCDF file for :func:`hbest.load`, replacing any earlier one atomically."""
        from hbest.output import storage

        storage.save(self, path)

    def _recheck(self) -> None:
        """Add to ``warnings``, and issue, whatever :meth:`check` finds that is new."""
        known = set(map(str, self.warnings))
        for warning in (warning for warning in self.check() if str(warning) not in known):
            self.warnings.append(warning)
            warnings.warn(warning, stacklevel=3)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "convergence" not in self.variables:  # It was pickled before fits were checked.
            self._recheck()

    def __repr__(self) -> str:
        s = self.settings
        lengths = [p.used for p in self.periodograms]
        span = " to ".join(map(str, sorted({min(lengths), max(lengths)})))
        lines = [
            f"hbest.Fit: {len(self.series)} series of {span} points at {s['fs']:g} Hz",
            f"  model {s['model']}, {s['n_basis']} cosines over {s['fmin']:g} to {s['fmax']:g} Hz",
            f"  sampler {s['sampler']}, {s['chains']} chains of {s['draws']} draws, "
            f"seed {s['seed']}",
        ]
        if len(self.groups) > 1:
            lines.append(f"  groups {listing(self.groups)}")
        if self.subjects:
            lines.append(f"  {len(self.subjects)} subjects")
        if self.conditions:
            lines.append(f"  conditions {listing(self.conditions)}")
        if self.windows:
            lines.append(f"  {len(self.windows.owners)} windows of {s['window']:g} s")
        if self.design.covariates:
            lines.append(f"  covariates {listing(self.design.covariates)}")
        return "\n".join(lines + [f"  {type(w).__name__}: {w}" for w in self.warnings])


def load(path: str | PathLike[str]) -> Fit:
    """Read a fit written by :meth:`hbest.Fit.save`, and check it. Nothing in the file is executed.

    Raises
    ------
    FileError
        If the file is damaged, is not a fit, or needs a newer hbest.
    """
    from hbest.output import storage

    return checked(storage.load(path, study=False)[0][0])


def checked(record: Record) -> Fit:
    """A loaded record as a fit, with whatever :meth:`Fit.check` finds."""
    fit = Fit(**vars(record))
    fit._recheck()
    return fit
