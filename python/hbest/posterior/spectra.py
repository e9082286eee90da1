"""The tables and datasets that a fit's methods return."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from hbest.base.checks import Array, Label, listing, position, probability
from hbest.base.errors import DataWarning, InputError, ModelWarning
from hbest.inputs.bands import Band, Bands, flag, resolve
from hbest.inputs.vectors import as_vector
from hbest.posterior import curves

if TYPE_CHECKING:
    from hbest.posterior.record import Record

GEOMETRIC = "A population spectrum is a geometric mean across series."
# Draws from the normal approximation, for a series whose own were left out.
_STAND_IN_DRAWS = 1000


def individual_draws(fit: Record, at: int) -> Array:
    """One series' coefficients, with shape (draw, basis)."""
    if "individual" in fit.variables:
        return _flat(fit.array("individual")[:, :, at])
    mean = fit.array("individual_mean")[at]
    covariance = np.zeros((len(mean), len(mean)))
    covariance[np.tril_indices(len(mean))] = fit.array("individual_cov")[at]
    variances, directions = np.linalg.eigh(covariance)
    noise = np.random.default_rng(at).standard_normal((_STAND_IN_DRAWS // 2, len(mean)))
    spread = noise @ (directions * np.sqrt(variances.clip(0))).T
    return np.concatenate([mean + spread, mean - spread])


def _flat(draws: Array) -> Array:
    return draws.reshape(-1, draws.shape[-1])


def _group_draws(fit: Record, group: object) -> Array:
    return _flat(fit.array("population")[:, :, position(group, fit.groups, "group")])


def _units(fit: Record, level: str, series: Any) -> tuple[str, list[Label], Iterator[Array]]:
    """The name of the axis, its labels, and the draws of each in turn."""
    if level == "population":
        if series is not None:
            raise InputError("series= selects individuals; add level='individual'")
        return "group", fit.groups, (_group_draws(fit, group) for group in fit.groups)
    if level != "individual":
        raise InputError(f"level must be 'population' or 'individual', not {level!r}")
    chosen: Sequence[int] = range(len(fit.series))
    if series is not None:
        names = [series] if np.ndim(series) == 0 else series
        chosen = [position(name, fit.series, "series") for name in names]
    labels = [fit.series[at] for at in chosen]
    return "series", labels, (individual_draws(fit, at) for at in chosen)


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


def _dataset(
    fields: Iterable[Array], axis: str, labels: Sequence[Label], freqs: Array, **attrs: Any
) -> xr.Dataset:
    variables = zip(curves.FIELDS, fields, strict=False)
    return xr.Dataset(
        {name: ((axis, "frequency"), values) for name, values in variables},
        coords={axis: list(labels), "frequency": ("frequency", freqs, {"units": "Hz"})},
        attrs=attrs,
    )


def _intervals(draws: Iterable[Array], count: int, psi: Array, prob: float) -> Array:
    prob = probability(prob)
    fields = np.empty((len(curves.FIELDS), count, len(psi)))
    for at, own in enumerate(draws):
        fields[:, at] = curves.curve_intervals(own, psi, prob)
    return fields


def spectrum(
    fit: Record,
    freqs: Any = None,
    level: str = "population",
    prob: float = 0.95,
    series: Any = None,
) -> xr.Dataset:
    """See :meth:`hbest.Fit.spectrum`."""
    freqs, psi = grid(fit, freqs)
    axis, labels, draws = _units(fit, level, series)
    fields = _intervals(draws, len(labels), psi, prob)
    fields += fit.frequency_range.log_density_offset
    note = GEOMETRIC if level == "population" else "Each series' own spectrum."
    attrs = {"units": f"{fit.unit}²/Hz", "prob": prob, "description": note}
    return _dataset(np.exp(fields, out=fields), axis, labels, freqs, **attrs)


def band_flags(fit: Record, bands: Bands) -> pd.DataFrame:
    """See :meth:`hbest.Fit.band_flags`."""
    resolved, notes = resolve(bands, fit.frequency_range)
    fs = fit.frequency_range.fs
    highest = fit.context.get("highest_frequency") or [fs / 2] * len(fit.series)
    rows = [
        (name, band, reason)
        for name, periodogram, top in zip(fit.series, fit.periodograms, highest, strict=True)
        for band in resolved | dict.fromkeys(notes)
        if (
            reason := notes.get(band)
            or flag(resolved[band], resolved, periodogram.longest / fs, top)
        )
    ]
    return pd.DataFrame(rows, columns=["series", "band", "flag"])


def _integrals(
    fit: Record, bands: Bands, warn: bool
) -> tuple[dict[str, Band], curves.BandIntegrals]:
    resolved, _ = resolve(bands, fit.frequency_range)
    if warn and len(flags := band_flags(fit, bands)):
        notes = [
            f"{band} ({reason}) for series {listing(list(rows.series), 3)}"
            for (band, reason), rows in flags.groupby(["band", "flag"], sort=False)
        ]
        message = f"read these bands with care: {'; '.join(notes)}. See fit.band_flags()"
        warnings.warn(DataWarning(message), stacklevel=4)
    size = fit.settings["n_basis"] + 1
    return resolved, curves.BandIntegrals(resolved, fit.frequency_range, size)


def band_power(
    fit: Record,
    bands: Bands,
    level: str = "population",
    prob: float = 0.95,
    series: Any = None,
    warn: bool = True,
) -> pd.DataFrame:
    """See :meth:`hbest.Fit.band_power`."""
    prob = probability(prob)
    axis, labels, draws = _units(fit, level, series)
    resolved, integrals = _integrals(fit, bands, warn)
    values = np.exp([curves.interval(integrals.log_power(own), prob) for own in draws])
    table = pd.DataFrame(values.reshape(-1, 3), columns=list(curves.FIELDS[:3]))
    table.insert(0, axis, [label for label in labels for _ in resolved])
    table.insert(1, "band", list(resolved) * len(labels))
    if level == "population":
        table.attrs["description"] = GEOMETRIC
    return table


def narrow_contrasts(fit: Record) -> ModelWarning | None:
    """The warning due when this fit's groups are compared."""
    if fit.settings["model"] == "adaptive":
        return None
    return ModelWarning(
        f"model={fit.settings['model']!r} understates how much series differ, so intervals for a "
        "difference between groups are too narrow; compare groups under model='adaptive'"
    )


def _pair(fit: Record, a: object, b: object, warn: bool) -> tuple[Array, Array]:
    if len(fit.groups) < 2:
        raise InputError("this fit has one group, so nothing to compare; pass groups= to sample()")
    if position(a, fit.groups, "group") == position(b, fit.groups, "group"):
        raise InputError(f"both groups are {a!r}; name two of {listing(fit.groups)}")
    if warn and (warning := narrow_contrasts(fit)):
        warnings.warn(warning, stacklevel=4)
    return _group_draws(fit, a), _group_draws(fit, b)


def compare(
    fit: Record, a: object, b: object, bands: Bands, prob: float = 0.95, warn: bool = True
) -> pd.DataFrame:
    """See :meth:`hbest.Fit.compare`."""
    first, second = _pair(fit, a, b, warn)
    resolved, integrals = _integrals(fit, bands, warn)
    log_ratio = integrals.log_power(first) - integrals.log_power(second)
    values = np.exp(curves.interval(log_ratio, probability(prob)))
    table = pd.DataFrame(values, columns=["ratio", "lower", "upper"])
    table.insert(0, "band", list(resolved))
    table["prob_greater"] = (log_ratio > 0).mean(axis=1)
    table.attrs["description"] = GEOMETRIC
    return table


def difference(
    fit: Record, a: object, b: object, freqs: Any = None, prob: float = 0.95, warn: bool = True
) -> xr.Dataset:
    """See :meth:`hbest.Fit.difference`."""
    first, second = _pair(fit, a, b, warn)
    freqs, psi = grid(fit, freqs)
    fields = _intervals([first - second], 1, psi, prob)
    attrs = {"units": "natural log of the power ratio", "prob": prob, "description": GEOMETRIC}
    return _dataset(fields, "contrast", [f"{a} / {b}"], freqs, **attrs).squeeze("contrast")


def effects(fit: Record, freqs: Any = None, prob: float = 0.95) -> xr.Dataset:
    """See :meth:`hbest.Fit.effects`."""
    names = fit.design.covariates
    if not names:
        raise InputError("this fit has no covariates; pass covariates= to sample()")
    freqs, psi = grid(fit, freqs)
    draws = (_flat(fit.array("effect")[:, :, at]) for at in range(len(names)))
    attrs = {"units": "natural log of power, per unit of the covariate", "prob": prob}
    return _dataset(_intervals(draws, len(names), psi, prob), "covariate", names, freqs, **attrs)


def between_sd(fit: Record, freqs: Any = None, prob: float = 0.95) -> xr.Dataset:
    """See :meth:`hbest.Fit.between_sd`."""
    if fit.settings["model"] == "common" or len(fit.series) < 2:
        raise InputError("a between-series SD needs two or more series, and not model='common'")
    freqs, psi = grid(fit, freqs)
    single, fields = psi.astype(np.float32), []
    for group in range(len(fit.groups)):
        members = np.flatnonzero(np.array(fit.design.membership) == group)
        centre = fit.array("individual_mean")[members].mean(axis=0)
        total: Any = 0.0
        squares: Any = 0.0
        for at in members.tolist():
            deviations = individual_draws(fit, at) - centre
            total += deviations
            squares += np.square(single @ deviations.astype(np.float32).T)
        variance = (squares - (psi @ total.T) ** 2 / len(members)) / (len(members) - 1)
        fields.append(curves.interval(np.sqrt(variance.clip(0)), probability(prob)))
    attrs = {"units": "natural log of power", "prob": prob}
    return _dataset(np.moveaxis(np.array(fields), -1, 0), "group", fit.groups, freqs, **attrs)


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
    covariance = _flat(loadings).T @ _flat(loadings) / np.prod(loadings.shape[:2])
    variances, directions = (part[..., ::-1][..., :count] for part in np.linalg.eigh(covariance))
    shapes = (psi @ (directions * np.sqrt(variances.clip(0)))).T
    largest = directions[np.abs(directions).argmax(axis=0), np.arange(count)]
    shapes *= np.sign(largest)[:, None]
    result = _dataset([shapes], "mode", range(count), freqs, units="natural log of power")
    return result.assign(share=("mode", variances / np.trace(covariance)))
