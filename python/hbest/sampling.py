"""The entry point: from series to a fit."""

import secrets
import warnings
from collections.abc import Callable, Mapping
from typing import Any, Literal, cast

from hbest.base import core
from hbest.base.checks import real, whole
from hbest.base.errors import InputError
from hbest.base.memory import available_memory
from hbest.base.monitor import Event, Monitor
from hbest.fit import Fit
from hbest.inputs.design import ARGUMENTS
from hbest.inputs.frequencies import FrequencyRange, is_default
from hbest.inputs.prior import Prior, prior_settings
from hbest.inputs.series import as_cohort
from hbest.posterior import checks, diagnostics
from hbest.posterior.context import Context
from hbest.posterior.record import core_data
from hbest.preparation import parts
from hbest.preparation.filters import Filters
from hbest.preparation.pipeline import Ready, as_recipe, designed, ready
from hbest.readers.event_sources import marker_of


def sample(
    series: Any,
    *,
    fs: float | None = None,
    groups: Any = None,
    covariates: Any = None,
    subjects: Any = None,
    conditions: Any = None,
    events: Any = None,
    labels: Any = None,
    window: float | None = None,
    model: Literal["adaptive", "paper", "common", "independent"] = "adaptive",
    sampler: Literal["fast", "variational", "gibbs", "published"] = "fast",
    prior: Prior | Mapping[str, float] | None = None,
    n_basis: int | Literal["auto"] | None = None,
    taper: float | None = None,
    fmin: float | None = None,
    fmax: float | None = None,
    exclude: Any = None,
    detrend: bool = False,
    power_law: bool = False,
    keep_constant: bool = False,
    keep_excerpts: bool = False,
    draws: int | Literal["auto"] = 1000,
    tune: int = 150,
    chains: int = 4,
    thin: int | None = None,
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
        rows), a DataFrame (series in columns, or long with a column of names), a DataArray, an MNE
        Raw or Epochs, or one series. NaN splits a series into segments that share its spectrum,
        and so do the rows of a series given as (epoch, time). In a table, NaN at the end is
        padding.
    fs
        Sampling rate in Hz. The default is the rate that the input states, or else 1. A rate that
        contradicts the input is refused.
    groups
        Each series' group: a sequence in order, or a dict or pandas Series by series name.
    covariates
        A DataFrame or a dict of columns, numeric or categorical, aligned like ``groups``.
    subjects, conditions
        Whose each series is, and in what condition it was recorded, aligned like ``groups``.
        Without ``subjects``, every series counts as a different person.
    events
        Conditions within recordings. ``"annotations"`` takes each one's own: MNE's or EDF+'s, the
        types of Epochs, or a column of markers. Or give, by recording, a table of ``onset``,
        ``duration`` and ``label`` in seconds, or a label for each epoch; or one table with an
        ``id``; or the file or folder that holds them. Each recording's spans of one label are
        one series, named ``recording:label``. The arguments above then describe the recordings,
        and each recording is a subject unless they say otherwise.
    labels
        The labels to keep, or the conditions that they make, like ``{"NREM": ["S1", "S2"],
        "REM": "REM"}``. The default is all.
    window
        Cut each series into windows of this many seconds, each with a spectrum of its own. A
        series' results are then those of its typical window, and include the windows' scatter.
    model
        ``"adaptive"`` learns how series differ, and is the one to compare groups with.
        ``"paper"`` is exactly the paper's. ``"common"`` has one spectrum for each group, and
        ``"independent"`` fits each series alone.
    sampler
        ``"fast"`` is exact. ``"variational"`` approximates the adaptive model in a fraction of the
        time, and warns where it cannot be trusted. ``"gibbs"`` is the paper's exact sweep, and
        ``"published"`` is that as printed, which is not exact. Those two need ``model="paper"``.
    prior
        An :class:`hbest.Prior`, or a dict of its fields.
    n_basis
        Cosines in each log spectrum. ``"auto"`` is ⌈1.5 √m⌉, at most 64, for the median number m
        of fitted frequencies, and no more than short segments resolve. The default is ``"auto"``
        for the adaptive model, otherwise 15.
    taper
        Share of each series under the Tukey taper, from 0 (none) to 1 (Hann). For the adaptive
        model the default is 0.1, or Hann and detrending for a series where that would leak. For
        the others it is 0.
    fmin, fmax
        Fit only these frequencies, in Hz. The default is 0 to ``fs / 2``, or for the adaptive
        model the passband that the recordings state.
    exclude
        Spans in Hz to leave out, such as ``[(48, 52)]`` for mains hum or a notch.
    detrend
        Remove a straight line from each segment or window.
    power_law
        Take the cohort's power law out before fitting the cosines, and put it back in every
        result. It removes the bias at the low edge of a steep spectrum, and needs ``fmin``.
    keep_constant
        Fit constant runs as data. By default they are gaps: padding, dropouts or clipping.
    keep_excerpts
        Keep the band powers of excerpts of each series, from which :meth:`Fit.reference` learns how
        people vary over time. A fit with ``window`` always does, but takes far longer.
    draws, tune, chains, thin
        Draws kept from each chain, tuning sweeps before them, chains, and sweeps for each draw.
        ``draws="auto"`` starts with 1,200 over all chains, and doubles them, with
        ``individual_thin``, until the chains have mixed, at most five times. ``thin`` is 1 by
        default, but an adaptive fit of 4,000 draws or more that has not mixed goes on with 2, 4 and
        then 8, unless there is a ``timeout``. A rare series that mixes slowly is named, and not
        waited for. The variational sampler sets its own sweeps, and takes only the draws' number.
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
        Whether to keep each series' own draws, and of every how many. With under 1,000 of
        them, individual results come from a normal law with the posterior's mean and covariance.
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
    settings: dict[str, Any] = {"model": model, "sampler": sampler, "eta": real(eta, "eta")}
    settings |= prior_settings(prior)
    counts: dict[str, Any] = {"draws": draws, "tune": tune, "chains": chains, "n_modes": n_modes}
    counts["seed"] = secrets.randbits(53) if seed is None else seed
    optional = {"n_basis": n_basis, "thin": thin, "tau_grid": tau_grid, "zeta_grid": zeta_grid}
    counts |= {name: value for name, value in optional.items() if value is not None}
    settings |= {name: _count(value, name) for name, value in counts.items()}
    settings.setdefault("thin", "auto" if timeout is None else 1)
    own_thin = whole(individual_thin, "individual_thin", 1)
    settings["individual_thin"] = own_thin * bool(keep_individual)
    budget: dict[str, Any] = {} if threads is None else {"threads": whole(threads, "threads", 1)}
    budget |= {} if max_memory is None else {"max_memory": real(max_memory, "max_memory")}
    core.check_settings(_as_text(settings | budget))

    parts.check_asked(events, labels)
    cohort = as_cohort(series, fs, marker_of(events))
    band = FrequencyRange.checked(cohort.fs, fmin, fmax, exclude)
    if power_law and not band.fmin:
        raise InputError("a power law is infinite at 0 Hz; set fmin, or leave out power_law")
    recipe = as_recipe(band, model, taper, detrend, keep_constant, window, keep_excerpts)
    given = dict(zip(ARGUMENTS, (groups, covariates, subjects, conditions), strict=True))
    cohort, design = designed(cohort, given, events, labels, recipe, getattr(series, "paths", {}))
    is_free = is_default(fmin), is_default(fmax), exclude is None
    prepared = ready(
        cohort,
        design,
        recipe,
        is_free=is_free if model == "adaptive" else (False, False, False),
        power_law=power_law,
        threads=budget.get("threads") or core.available_threads(),
        check=monitor.check,
    )
    del cohort  # Any copies of the series are no longer needed.

    fit = _fitted(prepared, settings, budget, monitor)
    for warning in fit.warnings if warn else []:
        warnings.warn(warning, stacklevel=2)
    return fit


def _count(value: Any, name: str) -> int | str:
    """A setting that is a whole number, unless the core may choose it."""
    is_left = name in ("n_basis", "draws") and isinstance(value, str) and value == "auto"
    return "auto" if is_left else whole(value, name)


def _fitted(
    prepared: Ready, settings: dict[str, Any], budget: dict[str, Any], monitor: Monitor
) -> Fit:
    """Runs the core, and checks what it returns."""
    inputs = prepared.names, prepared.design, prepared.periodograms
    data = core_data(*inputs, prepared.windows, prepared.band)
    options = _as_text({"max_memory": available_memory()} | settings | budget)
    try:
        variables = {
            name: (tuple(dims), x) for name, dims, x in core.sample(data, options, monitor)
        }
    finally:
        monitor.close()
    # What the core was left to choose.
    _, draws, _, size = variables["population"][1].shape
    tune, thin, individual_thin = map(int, variables.pop("run")[1])
    used = {"draws": draws, "n_basis": size - 1, "tune": tune, "thin": thin}
    used["individual_thin"] = individual_thin
    fit = Fit(variables, settings | used | prepared.settings, *inputs, windows=prepared.windows)
    fit.threads, fit.excerpts = budget.get("threads"), prepared.excerpts
    remember_filters(fit, prepared.filters)
    fit.context |= cast(Context, prepared.context)
    fit.warnings = [*prepared.warnings, *checks.check(fit), *diagnostics.convergence(fit)]
    return fit


def sparing_thin(window: float | None, sampler: str = "fast") -> int:
    """An ``individual_thin`` that keeps a fit small. With windows it is 1, since the typical one
    has Student's tails, which a covariance would not keep."""
    return 1 if window else 100 if sampler == "variational" else 12


def remember_filters(fit: Fit, filters: Filters) -> None:
    """Keep with a fit what its filters leave."""
    if filters.band.wanted:
        fit.settings["wanted"] = list(filters.band.wanted)
    if filters.passbands:
        fit.context["passbands"] = [filters.passbands[name] for name in fit.series]
    if filters.confounds:
        fit.context["confounds"] = filters.confounds


def _as_text(settings: dict[str, Any]) -> list[tuple[str, str]]:
    return [(name, str(value)) for name, value in settings.items()]
