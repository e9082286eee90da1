"""The entry point: from series to a fit."""

import secrets
import warnings
from collections.abc import Callable, Mapping
from typing import Any, Literal

from hbest.base import core
from hbest.base.checks import real, whole
from hbest.base.errors import InputError
from hbest.base.memory import available_memory
from hbest.base.monitor import Event, Monitor
from hbest.fit import Fit
from hbest.inputs.design import as_design
from hbest.inputs.frequencies import FrequencyRange
from hbest.inputs.prior import Prior, prior_settings
from hbest.inputs.series import as_cohort
from hbest.posterior import diagnostics
from hbest.preparation.periodogram import periodogram


def sample(
    series: Any,
    *,
    fs: float = 1.0,
    groups: Any = None,
    covariates: Any = None,
    model: Literal["adaptive", "paper", "common", "independent"] = "adaptive",
    sampler: Literal["fast", "gibbs", "published"] = "fast",
    prior: Prior | Mapping[str, float] | None = None,
    n_basis: int | Literal["auto"] | None = None,
    taper: float | None = None,
    fmin: float | None = None,
    fmax: float | None = None,
    draws: int = 1000,
    tune: int = 500,
    chains: int = 4,
    thin: int = 1,
    seed: int | None = None,
    threads: int | None = None,
    progress: bool | Callable[[int, int], object] | None = None,
    n_modes: int = 6,
    keep_individual: bool = True,
    individual_thin: int = 1,
    timeout: float | None = None,
    cancel: Event | None = None,
    max_memory: float | None = None,
    warn: bool = True,
    eta: float = 1.0,
    tau_grid: int | None = None,
    zeta_grid: int | None = None,
) -> Fit:
    """Estimate the power spectrum of each series and of their population.

    Parameters
    ----------
    series
        Evenly sampled series of any lengths: a list or dict of 1-D arrays, a 2-D array (series in
        rows), a DataFrame (series in columns, or long with a column of names), a DataArray, or one
        series. NaN splits a series into segments that share its spectrum. In a table, NaN at the
        end is padding.
    fs
        Sampling rate in Hz.
    groups
        Each series' group: a sequence in order, or a dict or pandas Series by series name.
    covariates
        A DataFrame or a dict of columns, numeric or categorical, aligned like ``groups``.
    model
        ``"adaptive"`` learns how series differ, and is the one to compare groups with.
        ``"paper"`` is exactly the paper's. ``"common"`` has one spectrum for each group, and
        ``"independent"`` fits each series alone.
    sampler
        ``"fast"`` and ``"gibbs"`` sample the same posterior. ``"published"`` is the algorithm as
        printed, which does not. The last two need ``model="paper"``.
    prior
        An :class:`hbest.Prior`, or a dict of its fields.
    n_basis
        Cosines in each log spectrum. ``"auto"`` is ⌈1.5 √m⌉, at most 64, for the median number m
        of fitted frequencies. The default is ``"auto"`` for the adaptive model, otherwise 15.
    taper
        Share of each series under the Tukey taper, from 0 (none) to 1 (Hann). The default is 0.1
        for the adaptive model, otherwise 0.
    fmin, fmax
        Fit only these frequencies, in Hz. The default is 0 to ``fs / 2``.
    draws, tune, chains, thin
        Draws kept from each chain, tuning sweeps before them, chains, and sweeps for each draw.
    seed
        From 0 to 2**64 - 1. One seed gives the same draws on any number of threads. By default one
        is drawn, and kept in ``fit.settings``.
    threads
        This fit's worker threads. The default follows CPU affinity and container quotas.
    progress
        Show a bar (by default, only in a terminal or notebook), or call ``progress(done, total)``
        on this thread. An exception from it stops the fit and propagates.
    n_modes
        Most modes of variation in the adaptive model. Unneeded ones shrink away.
    keep_individual, individual_thin
        Whether to keep each series' own draws, and of every how many. Without them, individual
        results come from a normal law with the posterior's mean and covariance.
    timeout, cancel
        Raise :class:`hbest.TimedOut` after this many seconds, or :class:`hbest.Cancelled` once this
        :class:`threading.Event` is set.
    max_memory
        Refuse a fit that would need more bytes. The default is what this process can still have.
    warn
        Whether to issue warnings. They are kept in ``fit.warnings`` either way.
    eta
        Scales the proposal covariance (η) of the ``"gibbs"`` and ``"published"`` samplers.
    tau_grid, zeta_grid
        Cells in the griddy Gibbs grids. They change only efficiency, except under ``"published"``.

    Returns
    -------
    Fit

    Raises
    ------
    InputError
        If a series or a setting cannot be used.
    ResourceError
        If the fit would not fit in memory.
    """
    monitor = Monitor(progress, timeout, cancel)
    band = FrequencyRange.checked(fs, fmin, fmax)
    taper = (0.1 if model == "adaptive" else 0.0) if taper is None else real(taper, "taper")
    if not 0 <= taper <= 1:
        raise InputError(f"taper must be from 0 (none) to 1 (Hann), not {taper:g}")
    automatic = isinstance(n_basis, str) and n_basis == "auto"
    optional = {
        "n_basis": None if automatic else n_basis,
        "tau_grid": tau_grid,
        "zeta_grid": zeta_grid,
    }
    counts: dict[str, Any] = {
        "draws": draws,
        "tune": tune,
        "chains": chains,
        "thin": thin,
        "n_modes": n_modes,
    }
    counts |= {name: value for name, value in optional.items() if value is not None}
    counts["seed"] = secrets.randbits(53) if seed is None else seed
    counts["individual_thin"] = whole(individual_thin, "individual_thin", 1) * bool(keep_individual)
    settings: dict[str, Any] = {"model": model, "sampler": sampler, "eta": real(eta, "eta")}
    settings |= {name: whole(value, name) for name, value in counts.items()} | prior_settings(prior)
    budget: dict[str, Any] = {} if threads is None else {"threads": whole(threads, "threads", 1)}
    core.check_settings(_as_text(settings | budget))

    cohort = as_cohort(series, band.fs)
    design = as_design(cohort, groups, covariates)
    periodograms = []
    for name, values in zip(cohort.names, cohort.values, strict=True):
        monitor.check()
        periodograms.append(periodogram(name, values, band, taper))
    if automatic:
        settings["n_basis"] = core.auto_basis([len(p.angles) for p in periodograms])
    budget["max_memory"] = (
        available_memory() if max_memory is None else real(max_memory, "max_memory")
    )
    try:
        arrays = core.sample(
            [
                (str(n), p.angles, p.ordinates, p.weight)
                for n, p in zip(cohort.names, periodograms, strict=True)
            ],
            design.membership,
            design.values.tolist(),
            _as_text(settings | budget),
            monitor,
        )
    finally:
        monitor.close()

    variables = {name: (tuple(dims), values) for name, dims, values in arrays}
    settings |= {"n_basis": variables["population"][1].shape[-1] - 1, "taper": taper}
    settings |= {"fs": band.fs, "fmin": band.fmin, "fmax": band.fmax}
    fit = Fit(variables, settings, cohort.names, design, periodograms)
    fit.warnings = diagnostics.review(fit)
    for warning in fit.warnings if warn else []:
        warnings.warn(warning, stacklevel=2)
    return fit


def _as_text(settings: dict[str, Any]) -> list[tuple[str, str]]:
    return [(name, str(value)) for name, value in settings.items()]
