"""The entry point: from series to a fit."""

import secrets
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from hbest.base import core
from hbest.base.checks import Label, positive, real, whole
from hbest.base.errors import DataWarning, InputError
from hbest.base.memory import available_memory
from hbest.base.monitor import Event, Monitor
from hbest.base.notes import folded
from hbest.fit import Fit
from hbest.inputs.design import ARGUMENTS, Design, as_design
from hbest.inputs.frequencies import FrequencyRange, is_default
from hbest.inputs.prior import Prior, prior_settings
from hbest.inputs.segments import Sampled
from hbest.inputs.series import Cohort, as_cohort
from hbest.inputs.spans import Spans
from hbest.inputs.timeline import Timeline
from hbest.posterior import checks, diagnostics
from hbest.posterior.record import Variables, core_data
from hbest.preparation import ledger, parts, references, rejection
from hbest.preparation.cohort import (
    Account,
    Recipe,
    all_windows,
    notes,
    pooled_exponent,
    prepare_cohort,
    screen,
)
from hbest.preparation.filters import Filters, survey
from hbest.preparation.passbands import unasked
from hbest.readers.event_sources import marker_of

# A run of this many draws is meant to converge, so its chains are thinned further until they do.
_FULL_RUN, _THINS = 4000, (1, 3, 9)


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
    sampler: Literal["fast", "gibbs", "published"] = "fast",
    prior: Prior | Mapping[str, float] | None = None,
    n_basis: int | Literal["auto"] | None = None,
    taper: float | None = None,
    fmin: float | None = None,
    fmax: float | None = None,
    exclude: Any = None,
    detrend: bool = False,
    power_law: bool = False,
    keep_constant: bool = False,
    draws: int | Literal["auto"] = 1000,
    tune: int = 500,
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
        ``"fast"`` and ``"gibbs"`` sample the same posterior. ``"published"`` is the algorithm as
        printed, which does not. The last two need ``model="paper"``.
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
    draws, tune, chains, thin
        Draws kept from each chain, tuning sweeps before them, chains, and sweeps for each draw.
        ``draws="auto"`` starts with 1,200 over all chains, and doubles them, with
        ``individual_thin``, until the chains have mixed, at most five times. ``thin`` is 1 by
        default, but an adaptive fit of 4,000 draws or more that has not mixed is run again with 3
        and then 9, unless there is a ``timeout``.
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
    automatic = isinstance(n_basis, str) and n_basis == "auto"
    optional = {
        "n_basis": None if automatic else n_basis,
        "tau_grid": tau_grid,
        "zeta_grid": zeta_grid,
    }
    counts: dict[str, Any] = {
        "tune": tune,
        "chains": chains,
        "thin": 1 if thin is None else thin,
        "n_modes": n_modes,
    }
    counts |= {name: value for name, value in optional.items() if value is not None}
    counts |= {} if draws == "auto" else {"draws": draws}
    counts["seed"] = secrets.randbits(53) if seed is None else seed
    counts["individual_thin"] = whole(individual_thin, "individual_thin", 1) * bool(keep_individual)
    settings: dict[str, Any] = {
        "model": model,
        "sampler": sampler,
        "eta": real(eta, "eta"),
        "draws": "auto",
    }
    settings |= {name: whole(value, name) for name, value in counts.items()} | prior_settings(prior)
    budget: dict[str, Any] = {} if threads is None else {"threads": whole(threads, "threads", 1)}
    core.check_settings(_as_text(settings | budget))

    parts.check_asked(events, labels)
    cohort = as_cohort(series, fs, marker_of(events))
    band = FrequencyRange.checked(cohort.fs, fmin, fmax, exclude)
    if power_law and not band.fmin:
        raise InputError("a power law is infinite at 0 Hz; set fmin, or leave out power_law")
    recipe = as_recipe(band, model, taper, detrend, keep_constant, window)
    given = dict(zip(ARGUMENTS, (groups, covariates, subjects, conditions), strict=True))
    cohort, design = designed(cohort, given, events, labels, recipe, getattr(series, "paths", {}))
    is_free = [
        model == "adaptive" and x for x in (is_default(fmin), is_default(fmax), exclude is None)
    ]
    filters, said = _surveyed(cohort, design, band, (is_free[0], is_free[1], is_free[2]))
    recipe = replace(recipe, band=(band := filters.band))
    unstated = unasked(cohort.series, band) if cohort.kind == "unknown" else []
    workers = budget.get("threads") or core.available_threads()
    accounts, recipe = prepare_cohort(cohort, design, recipe, workers, monitor.check)
    periodograms, windows = [account.whole for account in accounts], all_windows(accounts)
    if power_law:
        band = replace(band, exponent=pooled_exponent(periodograms, band))
    names, unit = cohort.names, cohort.unit
    found = [*map(DataWarning, said + folded(cohort.notes)), *notes(accounts, recipe)]
    timelines = _timelines(cohort, accounts)
    del cohort  # Any copies of the series are no longer needed.
    budget["max_memory"] = (
        available_memory() if max_memory is None else real(max_memory, "max_memory")
    )
    is_full = model == "adaptive" and draws != "auto" and settings["draws"] * chains >= _FULL_RUN
    try:
        for each in _THINS if is_full and thin is None and timeout is None else [settings["thin"]]:
            variables: Variables = {}  # The last run's draws make way.
            settings["thin"], data = each, core_data(names, design, periodograms, windows, band)
            if automatic:
                settings["n_basis"] = data.auto_basis()
            variables = {
                name: (tuple(dims), values)
                for name, dims, values in core.sample(data, _as_text(settings | budget), monitor)
            }
            if diagnostics.has_mixed(variables):
                break
    finally:
        monitor.close()

    settings |= _lengths(variables, settings["individual_thin"])
    settings |= {"taper": recipe.taper, "fs": band.fs, "fmin": band.fmin, "fmax": band.fmax}
    settings |= {"exclude": list(map(list, band.exclude)), "exponent": band.exponent}
    settings |= {"window": recipe.window, "detrend": recipe.detrend}
    fit = Fit(variables, settings, names, design, periodograms, windows=windows)
    fit.threads = budget.get("threads")
    remember_filters(fit, filters)
    if unstated:
        fit.context["unstated_filters"] = unstated
    if timelines:
        fit.context["timelines"] = timelines
    if recipe.cutting:
        fit.context["pieces"] = recipe.cutting.span
    if unit:
        fit.context["unit"] = unit
    if recipe.guard == "mend" and (tapered := [a.name for a in accounts if a.leaks]):
        fit.context["hann"] = tapered
    fit.warnings = [*found, *checks.check(fit), *filter(None, [diagnostics.convergence(fit)])]
    for warning in fit.warnings if warn else []:
        warnings.warn(warning, stacklevel=2)
    return fit


def _surveyed(
    cohort: Cohort, design: Design, band: FrequencyRange, is_free: tuple[bool, bool, bool]
) -> tuple[Filters, list[str]]:
    """The cohort's filters, and the warnings of those and of any transients in EEG."""
    if cohort.kind == "surveyed":
        return Filters(band), []
    is_eeg = cohort.kind == "eeg"
    found = survey(cohort.names, [[one] for one in cohort.series], design, band, is_free, is_eeg)
    held = [{"": one} for one in cohort.series]
    more = rejection.inspecting(cohort.names, held, found.band).notes if is_eeg else []
    unlike, confounds = references.unlike(cohort.names, held, design)
    return replace(found, confounds=found.confounds + confounds), unlike + found.notes + more


def remember_filters(fit: Fit, filters: Filters) -> None:
    """Keep with a fit what its filters leave."""
    if filters.band.wanted:
        fit.settings["wanted"] = list(filters.band.wanted)
    if filters.passbands:
        fit.context["passbands"] = [filters.passbands[name] for name in fit.series]
    if filters.confounds:
        fit.context["confounds"] = filters.confounds


def designed(
    cohort: Cohort,
    given: dict[str, Any],
    events: Any,
    labels: Any,
    recipe: Recipe,
    paths: Mapping[Any, Path],
) -> tuple[Cohort, Design]:
    """The series to fit, which with ``events`` are the recordings' labels, and their design."""
    held = dict(zip(cohort.names, cohort.series, strict=True))
    timelines = {name: one.timeline for name, one in held.items()}
    if events is None:
        notes = cohort.notes + parts.unasked(timelines) * (not isinstance(given["groups"], Design))
        return replace(cohort, notes=notes), as_design(cohort, **given)
    notes = list(cohort.notes)
    found = parts.by_label(timelines, cutter(held, recipe), events, labels, notes, paths)
    found.settle()
    design, series = found.design(cohort, given, notes), list(found.items.values())
    return replace(cohort, names=list(found.items), named=True, series=series, notes=notes), design


def cutter(held: Mapping[Any, Sampled], recipe: Recipe) -> parts.Cutter[Sampled]:
    """What makes a series of one label of these recordings."""

    def cut(name: str, recording: Label, timeline: Timeline, spans: Spans) -> Sampled:
        screen(name, series := parts.of_series(held[recording], timeline, spans), recipe)
        return series

    return cut


def _timelines(cohort: Cohort, accounts: list[Account]) -> list[ledger.Entry]:
    """Where the time went, unless every series is bare and whole."""
    own = [one.timeline for one in cohort.series]
    if not any(a.lost for a in accounts) and not any(x.part or x.events or x.wall for x in own):
        return []
    return ledger.entries((a.name, x, a.lost) for a, x in zip(accounts, own, strict=True))


def as_recipe(
    band: FrequencyRange,
    model: str = "adaptive",
    taper: float | None = None,
    detrend: bool = False,
    keep_constant: bool = False,
    window: float | None = None,
) -> Recipe:
    """Validate the arguments of :func:`sample` that say how periodograms are made."""
    is_adaptive = model == "adaptive"
    guard = ("mend" if taper is None else "warn") if is_adaptive else None
    taper = 0.1 * is_adaptive if taper is None else real(taper, "taper")
    if not 0 <= taper <= 1:
        raise InputError(f"taper must be from 0 (none) to 1 (Hann), not {taper:g}")
    seconds = None if window is None else positive(window, "window")
    return Recipe(band, taper, guard, bool(detrend), bool(keep_constant), seconds)


def _lengths(variables: Variables, thin: int) -> dict[str, int]:
    """The settings that the core may have chosen."""
    _, draws, _, size = variables["population"][1].shape
    while thin and -(-draws // thin) > variables["individual"][1].shape[1]:
        thin *= 2
    return {"draws": draws, "n_basis": size - 1, "individual_thin": thin}


def _as_text(settings: dict[str, Any]) -> list[tuple[str, str]]:
    return [(name, str(value)) for name, value in settings.items()]
