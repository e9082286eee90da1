"""The result of a fit. Slow libraries are imported by the methods that need them."""

from __future__ import annotations

from collections.abc import Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

from hbest.base.checks import Label, listing
from hbest.inputs.bands import Bands
from hbest.posterior import diagnostics
from hbest.posterior.record import Level, Record

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike


class Fit(Record):
    """Posterior draws, and the summaries made from them. Returned by :func:`hbest.sample`.

    Spectra are one-sided densities in units²/Hz, as in :func:`scipy.signal.welch`. A population
    spectrum is a geometric mean across series, taken at the cohort's mean covariates. An
    ``estimate`` is the posterior mean on the log scale, and intervals are equal-tailed.

    Its attributes are ``variables``, ``settings``, ``series``, ``design``, ``periodograms``,
    ``warnings`` and ``context``; see :class:`hbest.posterior.record.Record`.
    """

    def spectrum(
        self,
        freqs: ArrayLike | None = None,
        level: Level = "population",
        prob: float = 0.95,
        *,
        series: Label | Sequence[Label] | None = None,
    ) -> xr.Dataset:
        """The spectrum of each group, or of each series (or just of ``series``), in units²/Hz.

        Returns ``estimate``, the pointwise ``lower`` and ``upper``, and ``simultaneous_lower`` and
        ``simultaneous_upper``, which hold the whole curve over ``freqs`` (in Hz) with probability
        ``prob``. Each is (group or series, frequency).
        """
        from hbest.posterior import summaries

        return summaries.spectrum(self, freqs, level, prob, series)

    def band_power(
        self,
        bands: Bands,
        level: Level = "population",
        prob: float = 0.95,
        *,
        series: Label | Sequence[Label] | None = None,
        warn: bool = True,
    ) -> pd.DataFrame:
        """Power in units², with columns group or series, band, estimate, lower and upper.

        ``bands`` is ``"hrv"``, ``"eeg"`` or a mapping such as ``{"HF": (0.15, 0.4)}``, in Hz. With
        ``warn``, a band that has :meth:`band_flags` gets a warning.
        """
        from hbest.posterior import summaries

        return summaries.band_power(self, bands, level, prob, series, warn)

    def band_flags(self, bands: Bands) -> pd.DataFrame:
        """The series that are too short or too slow for a band, with columns series, band, flag."""
        from hbest.posterior import summaries

        return summaries.band_flags(self, bands)

    def compare(
        self, a: Label, b: Label, bands: Bands, prob: float = 0.95, *, warn: bool = True
    ) -> pd.DataFrame:
        """Group ``a``'s band powers over group ``b``'s.

        The columns are band, ratio, lower, upper and prob_greater, the probability that the ratio
        exceeds 1. See :meth:`difference` for the whole curve and :meth:`effects` for covariates.
        """
        from hbest.posterior import summaries

        return summaries.compare(self, a, b, bands, prob, warn)

    def difference(
        self,
        a: Label,
        b: Label,
        freqs: ArrayLike | None = None,
        prob: float = 0.95,
        *,
        warn: bool = True,
    ) -> xr.Dataset:
        """Group ``a``'s log spectrum less group ``b``'s, with the fields of :meth:`spectrum`."""
        from hbest.posterior import summaries

        return summaries.difference(self, a, b, freqs, prob, warn)

    def effects(self, freqs: ArrayLike | None = None, prob: float = 0.95) -> xr.Dataset:
        """The change in log spectrum per unit of each covariate, with :meth:`spectrum`'s fields."""
        from hbest.posterior import summaries

        return summaries.effects(self, freqs, prob)

    def between_sd(self, freqs: ArrayLike | None = None, prob: float = 0.95) -> xr.Dataset:
        """The SD of the log spectra of each group's series: ``estimate``, ``lower``, ``upper``.

        It describes the series in the fit, and includes what their covariates explain.
        """
        from hbest.posterior import summaries

        return summaries.between_sd(self, freqs, prob)

    def modes(self, freqs: ArrayLike | None = None) -> xr.Dataset:
        """The main shapes along which series differ, largest first.

        ``estimate`` (mode, frequency) is the change in log spectrum for a score of one SD, and
        ``share`` is the mode's part of the variance that all the modes carry.
        """
        from hbest.posterior import summaries

        return summaries.modes(self, freqs)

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
        """The posterior for ArviZ: a DataTree, or an InferenceData if ArviZ 0.x is installed."""
        from importlib import import_module, metadata

        import xarray as xr

        try:
            old = metadata.version("arviz").startswith("0.")
        except metadata.PackageNotFoundError:
            old = False
        if old:
            return import_module("arviz").InferenceData(posterior=self.posterior)
        return xr.DataTree.from_dict({"posterior": self.posterior})

    def save(self, path: str | PathLike[str]) -> None:
        """Write a netCDF file for :func:`hbest.load`, replacing any earlier one atomically."""
        from hbest.output import storage

        storage.save(self, path)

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
        if self.design.covariates:
            lines.append(f"  covariates {listing(self.design.covariates)}")
        return "\n".join(lines + [f"  {type(w).__name__}: {w}" for w in self.warnings])


def load(path: str | PathLike[str]) -> Fit:
    """Read a fit written by :meth:`hbest.Fit.save`. Nothing in the file is executed.

    Raises
    ------
    FileError
        If the file is damaged, is not a fit, or needs a newer hbest.
    """
    from hbest.output import storage

    return Fit(**vars(storage.load(path)))
