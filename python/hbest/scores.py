"""Recordings that have been held against a reference. Slow libraries are imported by the methods
that need them."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from hbest.base.checks import Label, listing
from hbest.base.errors import DataWarning, InputError
from hbest.inputs.bands import Bands
from hbest.inputs.vectors import as_vector
from hbest.posterior.scores import ScoreRecord, by_flag

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike

_FIELDS = ("estimate", "lower", "upper", "centile")
_NORMAL = ("normal_lower", "normal_median", "normal_upper")


class Scores(ScoreRecord):
    """What :meth:`hbest.Reference.score` returns. None of it is a diagnosis.

    An ``estimate`` is the power to expect if the recording went on, as the cohort's did.
    It takes the person to be one of the cohort's kind, and so is drawn towards them. A ``centile``,
    from 0 to 100, is the share of the cohort's people with the same covariates whose estimate, from
    a recording of the same length, would be lower.

    Its attributes are ``series``, ``reference`` and ``warnings``.
    """

    def band_power(self, bands: Bands, prob: float = 0.95, *, warn: bool = True) -> pd.DataFrame:
        """Power in units², with columns series, band, estimate, lower, upper and centile.

        ``bands`` is as for :meth:`hbest.Fit.band_power`. With ``warn``, a band that has
        :meth:`band_flags` gets a warning.
        """
        import pandas as pd

        asked = self.reference.asked(bands)
        found = [self.figures(own, asked, prob) for own in self.scored.values()]
        columns: dict[str, Any] = {
            "series": [name for name in self.series for _ in asked.bands],
            "band": asked.names * len(found),
        }
        flags = zip(*columns.values(), (x for own in found for x in own.flags), strict=True)
        notes = by_flag([(name, f"{band} ({flag})") for name, band, flag in flags if flag])
        if warn and (said := "; ".join([*asked.notes, *notes])):
            message = f"read these bands with care: {said}. See scores.band_flags()"
            warnings.warn(DataWarning(message), stacklevel=2)
        values = np.concatenate([own.values for own in found]).T
        return pd.DataFrame(columns | dict(zip(_FIELDS, values, strict=True)))

    def band_flags(self, bands: Bands) -> pd.DataFrame:
        """The bands that a recording or the cohort cannot support: columns series, band, flag."""
        import pandas as pd

        asked = self.reference.asked(bands)
        rows = [
            (name, band, flag)
            for name, own in self.scored.items()
            for band, flag in zip(asked.bands, self.figures(own, asked).flags, strict=True)
            if flag
        ]
        return pd.DataFrame(rows, columns=["series", "band", "flag"])

    def spectrum(self, freqs: ArrayLike | None = None, prob: float = 0.95) -> xr.Dataset:
        """Each series' spectrum in units²/Hz, at the middles of the reference's cells or between
        those at ``freqs``.

        It has the fields of :meth:`band_power`, whose intervals are pointwise. ``normal_lower``,
        ``normal_median`` and ``normal_upper`` are the person's normal range, at the ``centiles`` in
        its attributes.
        """
        import xarray as xr

        found = [self.curves(own, prob) for own in self.scored.values()]
        middles, values = found[0][0], np.array([own for _, own in found])
        at, band = middles, self.reference.preparation.band
        if freqs is not None:
            if not band.contains(at := as_vector(np.atleast_1d(freqs), "freqs")).all():
                raise InputError(f"freqs must lie from {band.fmin:g} to {band.fmax:g} Hz")
            logs = np.log(values.clip(1e-300))
            values = np.exp(np.apply_along_axis(lambda x: np.interp(at, middles, x), 2, logs))
        fields = zip(_FIELDS + _NORMAL, np.moveaxis(values, 1, 0), strict=True)
        return xr.Dataset(
            {name: (("series", "frequency"), own) for name, own in fields},
            {"series": self.series, "frequency": at},
            {"centiles": list(self.normal_centiles)},
        )

    def test(self) -> pd.DataFrame:
        """How unusual each whole spectrum is: columns series, seconds, statistic and p_value.

        The statistic is near 1 for a typical member of the cohort. The p-value is the share of
        members who would lie as far out, over the same ``seconds``.
        """
        import pandas as pd

        rows = [(name, own.core.seconds, *own.core.test) for name, own in self.scored.items()]
        return pd.DataFrame(rows, columns=["series", "seconds", "statistic", "p_value"])

    def plot(self, ax: Axes | None = None, *, series: Label | None = None) -> Axes:
        """One series' spectrum over its normal range, or each of several over its normal median.
        :func:`hbest.plots.centile_chart` draws a band by age."""
        from hbest.output import charts

        return charts.against_normal(self, series, ax)

    def __repr__(self) -> str:
        lines = [f"hbest.Scores: {listing(self.series)}, against {self.reference.people} people"]
        return "\n".join(lines + [f"  {type(w).__name__}: {w}" for w in self.warnings])
