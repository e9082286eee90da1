"""Arithmetic on draws of cosine coefficients: curves, intervals and integrals."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from hbest.base.checks import Array
from hbest.inputs.frequencies import FrequencyRange

FIELDS = ("estimate", "lower", "upper", "simultaneous_lower", "simultaneous_upper")


def basis(angles: Array, size: int) -> Array:
    """The intercept and ``size - 1`` cosines, with shape (angle, size)."""
    values: Array = np.sqrt(2) * np.cos(np.outer(angles, np.arange(size)))
    values[:, 0] = 1
    return values


def flat(draws: Array) -> Array:
    """``draws`` with chains and draws on one axis."""
    return draws.reshape(-1, *draws.shape[2:])


def _root(packed: Array, size: int) -> Array:
    """A matrix whose product with its transpose is the covariance of this lower triangle."""
    lower = np.zeros((size, size))
    lower[np.tri(size, dtype=bool)] = packed
    try:
        return np.asarray(np.linalg.cholesky(lower), dtype=float)
    except np.linalg.LinAlgError:  # It came from fewer draws than it has rows.
        variances, directions = np.linalg.eigh(lower)
        return np.asarray(directions * np.sqrt(variances.clip(0)))


def normal_draws(mean: Array, packed: Array, count: int, seed: int) -> Array:
    """Draws that stand in for a posterior of which only the mean and covariance were kept."""
    noise = np.random.default_rng(seed).standard_normal((count // 2, len(mean)))
    spread = noise @ _root(packed, len(mean)).T
    return np.concatenate([mean + spread, mean - spread])


def interval(draws: Array, prob: float) -> Array:
    """Mean, lower, upper and the share above 0, over the last axis, along a new first axis."""
    lower, upper = np.quantile(draws, [(1 - prob) / 2, (1 + prob) / 2], axis=-1)
    return np.array([draws.mean(axis=-1), lower, upper, (draws > 0).mean(axis=-1)])


@lru_cache(maxsize=64)
def _legendre(count: int) -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(count)


def log_integrals(
    draws: Array, edges: Sequence[tuple[float, float]], fitted: FrequencyRange
) -> Array:
    """The log of each draw's integral over each band, by Gauss-Legendre quadrature: (draw,
    band)."""
    size, mean = draws.shape[1], draws.mean(axis=0)
    deviations, logs = (draws - mean).astype(np.float32), []
    for low, high in edges:
        # Eight nodes for each period of the fastest cosine.
        nodes, weights = _legendre(8 + int(4 * size * (high - low) / (fitted.fmax - fitted.fmin)))
        freqs = low + (nodes + 1) / 2 * (high - low)
        psi = basis(fitted.angles(freqs), size)
        terms = psi @ mean + np.log(weights * (high - low) / 2) + fitted.log_offset(freqs)
        # The clip acts only on draws e⁸⁰ from the mean, which would overflow.
        ratios = np.exp((deviations @ psi.T.astype(np.float32)).clip(-80, 80))
        logs.append(np.log(ratios @ np.exp(terms - terms.max())) + terms.max())
    return np.column_stack(logs)
