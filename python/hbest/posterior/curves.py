"""From draws of cosine coefficients to intervals for curves and band powers.

Curves are built for one series at a time and never kept. They are computed in single precision
as deviations from the mean curve, which is computed in double.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from hbest.base.checks import Array
from hbest.inputs.bands import Band, Ratio
from hbest.inputs.frequencies import FrequencyRange

FIELDS = ("estimate", "lower", "upper", "simultaneous_lower", "simultaneous_upper")
# Values held at once while summarising: small enough to stay in the cache.
_BLOCK = 2**18


def basis(angles: Array, size: int) -> Array:
    """The intercept and ``size - 1`` cosines, with shape (angle, size)."""
    values: Array = np.sqrt(2) * np.cos(np.outer(angles, np.arange(size)))
    values[:, 0] = 1
    return values


def centred(draws: Array) -> tuple[Array, np.ndarray]:
    """The mean of (draw, basis), and the deviations from it with shape (basis, draw)."""
    mean = draws.mean(axis=0)
    return mean, (draws - mean).astype(np.float32).T


def sorted_quantile(ordered: np.ndarray, level: float) -> Any:
    """The quantile along the last axis of sorted values, interpolated as NumPy does."""
    below, share = divmod(level * (ordered.shape[-1] - 1), 1)
    low, high = ordered[..., int(below)], ordered[..., min(int(below) + 1, ordered.shape[-1] - 1)]
    return low + share * (high - low)


def _blocks(count: int, draws: int) -> list[slice]:
    step = max(_BLOCK // draws, 1)
    return [slice(at, at + step) for at in range(0, count, step)]


def curve_intervals(draws: Array, psi: Array, prob: float) -> Array:
    """The :data:`FIELDS` of the curve ``psi @ draws.T``, with shape (field, angle).

    The simultaneous band is the mean ± a multiple of the SD that holds a share ``prob`` of the
    drawn curves whole. It is widened where the pointwise interval would stick out.
    """
    mean, deviations = centred(draws)
    lower, upper, sd = np.empty((3, len(psi)))
    farthest = np.zeros(len(draws), dtype=np.float32)
    for rows in _blocks(len(psi), len(draws)):
        curves = psi[rows].astype(np.float32) @ deviations
        sd[rows] = np.sqrt(np.einsum("fd,fd->f", curves, curves) / len(draws))
        scores = np.abs(curves)
        scores *= (1 / np.maximum(sd[rows, None], 1e-30)).astype(np.float32)
        np.maximum(farthest, scores.max(axis=0), out=farthest)
        curves.sort()
        lower[rows] = sorted_quantile(curves, (1 - prob) / 2)
        upper[rows] = sorted_quantile(curves, (1 + prob) / 2)
    reach = sorted_quantile(np.sort(farthest), prob) * sd
    offsets = [np.zeros_like(sd), lower, upper, np.minimum(-reach, lower), np.maximum(reach, upper)]
    result: Array = psi @ mean + np.array(offsets)
    return result


def interval(draws: Array, prob: float) -> Array:
    """Mean, lower and upper over the last axis, stacked on a new last axis."""
    ordered = np.sort(draws)
    ends = [sorted_quantile(ordered, level) for level in ((1 - prob) / 2, (1 + prob) / 2)]
    return np.stack([draws.mean(axis=-1), *ends], axis=-1)


@lru_cache(maxsize=64)
def _legendre(count: int) -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(count)


class BandIntegrals:
    """Integrates spectra over bands by Gauss-Legendre quadrature."""

    def __init__(self, bands: Mapping[str, Band], fitted: FrequencyRange, size: int) -> None:
        self._bands = bands
        self._rules = {}
        for name, band in bands.items():
            if not isinstance(band, Ratio):
                low, high = band
                # Eight nodes for each period of the fastest cosine.
                share = (high - low) / (fitted.fmax - fitted.fmin)
                nodes, weights = _legendre(8 + int(4 * size * share))
                psi = basis(fitted.angles(low + (nodes + 1) / 2 * (high - low)), size)
                log_weights = np.log(weights * (high - low) / 2) + fitted.log_density_offset
                self._rules[name] = (psi, psi.astype(np.float32), log_weights)

    def log_power(self, draws: Array) -> Array:
        """The log of each band's power or ratio, with shape (band, draw)."""
        mean, deviations = centred(draws)
        logs: dict[str, Array] = {}
        for name, band in self._bands.items():
            if isinstance(band, Ratio):
                total = np.logaddexp.reduce([logs[part] for part in band.denominator])
                logs[name] = np.log(band.scale) + logs[band.numerator] - total
                continue
            psi, single, log_weights = self._rules[name]
            terms = psi @ mean + log_weights
            shares = np.exp(terms - terms.max()).astype(np.float32)
            logs[name] = np.empty(len(draws))
            for part in _blocks(len(draws), len(psi)):
                curves = single @ deviations[:, part]
                # The clip acts only on draws e⁸⁰ from the mean, which would overflow.
                logs[name][part] = shares @ np.exp(curves.clip(-80, 80, out=curves), out=curves)
            logs[name] = np.log(logs[name]) + terms.max()
        return np.array(list(logs.values()))
