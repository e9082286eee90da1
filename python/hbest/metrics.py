"""How close a fit's individual log spectra are to a simulation's truth.

Each metric is a mean over series and over the paper's grid: 1,000 even steps across the fitted
frequencies, or with ``trim``, those from 5% up to 95% of the way.
"""

from collections.abc import Iterator

import numpy as np

from hbest.base.checks import Array, probability
from hbest.base.errors import InputError
from hbest.fit import Fit
from hbest.posterior import curves, draws
from hbest.simulate import Simulation


def squared_error(fit: Fit, truth: Simulation, *, trim: bool = False) -> float:
    """The mean squared error of the posterior mean."""
    errors = [psi @ own.mean(axis=0) - true for own, psi, true in _cases(fit, truth, trim)]
    return float(np.mean(np.square(errors)))


def aepl(fit: Fit, truth: Simulation, *, trim: bool = True) -> float:
    """The paper's approximate expected posterior loss: squared error plus posterior variance.

    Intervals that are too narrow lower it, so read it beside :func:`coverage`.
    """
    variances = [
        np.sum(psi @ np.cov(own.T, ddof=0) * psi, axis=1)
        for own, psi, _ in _cases(fit, truth, trim)
    ]
    return squared_error(fit, truth, trim=trim) + float(np.mean(variances))


def coverage(fit: Fit, truth: Simulation, *, prob: float = 0.95, trim: bool = False) -> float:
    """The share of pointwise intervals that hold the truth."""
    inside = []
    for own, psi, true in _cases(fit, truth, trim):
        _, lower, upper, _ = curves.interval(psi @ own.T, probability(prob))
        inside.append((lower <= true) & (true <= upper))
    return float(np.mean(inside))


def _cases(fit: Fit, truth: Simulation, trim: bool) -> Iterator[tuple[Array, Array, Array]]:
    """Each series' draws, the basis on the grid, and the true log spectrum there."""
    if len(truth.series) != len(fit.series):
        raise InputError(
            f"the fit has {len(fit.series)} series and the simulation {len(truth.series)}; give "
            "the simulation that was fitted"
        )
    steps = np.linspace(0, 1, 1000)
    angles = np.pi * (steps[(steps >= 0.05) & (steps < 0.95)] if trim else steps)
    fitted = fit.frequency_range
    offset = fitted.log_offset(fitted.frequencies(angles)) - np.log(2 / fitted.fs)
    psi = curves.basis(angles, fit.settings["n_basis"] + 1)
    for at, true in enumerate(
        truth.log_spectrum(2 * np.pi * fitted.frequencies(angles) / fitted.fs)
    ):
        yield draws.of_series(fit, at), psi, true - offset
