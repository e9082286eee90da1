"""Spectra, their differences and their spread, as labelled datasets."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from hbest.base import core
from hbest.base.checks import Array, Label, probability
from hbest.base.errors import InputError
from hbest.inputs.vectors import as_vector
from hbest.posterior import curves, draws, measures, questions
from hbest.posterior.record import Record
from hbest.posterior.resampling import FEW_DEGREES, Channels

if TYPE_CHECKING:
    import xarray as xr

GEOMETRIC = "A population spectrum is a geometric mean across series."
_DESCRIPTIONS = {
    "subject": "The geometric mean of each subject's recordings.",
    "individual": "Each series' own spectrum.",
    "window": "Each window's own spectrum.",
}
# The spread between series rests on at most about this many draws of them in all.
_SPREAD_DRAWS = 100_000


def grid(fit: Record, freqs: Any) -> tuple[Array, Array]:
    """Checked frequencies in Hz, and the basis at them."""
    fitted, size = fit.frequency_range, fit.settings["n_basis"] + 1
    if freqs is None:
        freqs = np.linspace(fitted.fmin, fitted.fmax, max(128, 4 * (size - 1)) + 1)
    freqs = as_vector([freqs] if np.isscalar(freqs) else freqs, "freqs")
    if not freqs.size or not fitted.contains(freqs).all():
        raise InputError(
            f"freqs must lie within the fitted {fitted.fmin:g} to {fitted.fmax:g} Hz; check fs"
        )
    return freqs, curves.basis(fitted.angles(freqs), size)


def mean_spectra(fit: Record, name: str = "individual_mean") -> tuple[Array, Array]:
    """The usual frequencies, and the estimated spectrum of each series or window at them."""
    freqs, psi = grid(fit, None)
    return freqs, np.exp(fit.array(name) @ psi.T + fit.frequency_range.log_offset(freqs))


def labelled(
    fields: Iterable[Array], axis: str, labels: Sequence[Label], freqs: Array, **attrs: Any
) -> xr.Dataset:
    """The first few of :data:`curves.FIELDS`, each over (axis, frequency)."""
    import xarray as xr

    variables = zip(curves.FIELDS, fields, strict=False)
    return xr.Dataset(
        {name: ((axis, "frequency"), values) for name, values in variables},
        coords={axis: list(labels), "frequency": ("frequency", freqs, {"units": "Hz"})},
        attrs=attrs,
    )


def _intervals(fit: Record, source: draws.Source, freqs: Array, prob: float) -> Array:
    angles = fit.frequency_range.angles(freqs).tolist()
    if isinstance(source, draws.Normal):
        return core.normal_intervals(*source, angles, probability(prob), fit.threads)
    return core.drawn_intervals(source, angles, probability(prob), fit.threads)


def densities(
    fit: Record,
    freqs: Any = None,
    level: str = "population",
    prob: float = 0.95,
    series: Any = None,
    within: Any = None,
) -> tuple[draws.Columns, Array, Array]:
    """The labels, the frequencies and the (field, spectrum, frequency) of :func:`spectrum`."""
    freqs, psi = grid(fit, freqs)
    columns, source = draws.of_level(fit, level, series, within)
    fields = _intervals(fit, source, freqs, prob)
    if level in ("population", "condition"):
        channels = Channels(fit)
        rows = measures.padded(fit, questions.margins(fit.design, level, within)[2])
        # From three people or fewer, resampled bounds span more than any plot could show.
        degrees = channels.degrees(rows)
        for at in np.flatnonzero((degrees > 2.5) & (degrees < FEW_DEGREES)):
            own = fields[:, at : at + 1]
            own[3:] = channels.curve_bounds(rows[at], freqs, psi, own, prob)
    fields += fit.frequency_range.log_offset(freqs)
    return columns, freqs, np.exp(fields, out=fields)


def spectrum(
    fit: Record, freqs: Any, level: str, prob: float = 0.95, series: Any = None, within: Any = None
) -> xr.Dataset:
    """See :meth:`hbest.Fit.spectrum`."""
    columns, freqs, fields = densities(fit, freqs, level, prob, series, within)
    attrs = {
        "units": f"{fit.unit}²/Hz",
        "prob": prob,
        "description": _DESCRIPTIONS.get(level, GEOMETRIC),
    }
    axis = "window" if level == "window" else next(iter(columns))
    result = labelled(fields, axis, columns[axis], freqs, **attrs)
    return result.assign_coords({name: (axis, x) for name, x in columns.items() if name != axis})


def of_columns(fit: Record, weights: Array, freqs: Array, prob: float) -> Array:
    """(field, frequency), from the draws of a curve with ``weights`` on cells and covariates."""
    return _intervals(fit, draws.of_columns(fit, weights), freqs, prob)[:, 0]


def mean_of(fit: Record, weights: Array) -> Array:
    """That curve's mean coefficients."""
    return np.asarray(draws.of_columns(fit, weights).mean(axis=(0, 1)))


def spreads(fit: Record, freqs: Any, prob: float) -> tuple[Array, Array]:
    """The frequencies and the (field, group, frequency) of :func:`between_sd`."""
    if fit.settings["model"] == "common" or len(fit.series) < 2:
        raise InputError("a between-series SD needs two or more series, and not model='common'")
    freqs, psi = grid(fit, freqs)
    single, cells, fields = psi.astype(np.float32), fit.design.cells, []
    most = max(_SPREAD_DRAWS // len(fit.series), 100)
    for group in range(len(fit.groups)):
        members = np.flatnonzero(np.array(fit.design.membership) == group)
        squares: Any = 0.0
        # Each condition has its own mean, so that its effect does not count as spread.
        for cell in (own_cells := np.unique(cells[members])):
            own = np.flatnonzero(cells == cell)
            centre = fit.array("individual_mean")[own].mean(axis=0)
            total: Any = 0.0
            for at in own.tolist():
                deviations = draws.of_series(fit, at, most) - centre
                total += deviations
                squares += np.square(single @ deviations.astype(np.float32).T)
            squares -= (psi @ total.T) ** 2 / len(own)
        variance = squares / (len(members) - len(own_cells))
        fields.append(curves.interval(np.sqrt(variance.clip(0)), probability(prob))[:3])
    return freqs, np.moveaxis(np.array(fields), 1, 0)


def between_sd(fit: Record, freqs: Any = None, prob: float = 0.95) -> xr.Dataset:
    """See :meth:`hbest.Fit.between_sd`."""
    freqs, fields = spreads(fit, freqs, prob)
    return labelled(fields, "group", fit.groups, freqs, units="natural log of power", prob=prob)


def modes(fit: Record, freqs: Any = None) -> xr.Dataset:
    """See :meth:`hbest.Fit.modes`."""
    if "loading" not in fit.variables:
        raise InputError(
            "this fit has no modes of variation; use model='adaptive' with n_modes > 0"
        )
    freqs, psi = grid(fit, freqs)
    loadings = fit.array("loading")
    count = min(loadings.shape[2:])
    # Single loadings are defined only up to rotation, but the covariance that they imply is not.
    rows = loadings.reshape(-1, loadings.shape[-1])
    covariance = rows.T @ rows / np.prod(loadings.shape[:2])
    variances, directions = (part[..., ::-1][..., :count] for part in np.linalg.eigh(covariance))
    shapes = (psi @ (directions * np.sqrt(variances.clip(0)))).T
    largest = directions[np.abs(directions).argmax(axis=0), np.arange(count)]
    shapes *= np.sign(largest)[:, None]
    result = labelled([shapes], "mode", range(count), freqs, units="natural log of power")
    return result.assign(share=("mode", variances / np.trace(covariance)))
