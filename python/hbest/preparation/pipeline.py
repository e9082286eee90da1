"""From a cohort as it was given to its periodograms, with all that was noticed on the way."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hbest.base.checks import Label, positive, real
from hbest.base.errors import DataWarning, HbestWarning, InputError
from hbest.base.notes import folded
from hbest.inputs.design import Design, as_design
from hbest.inputs.frequencies import FrequencyRange
from hbest.inputs.segments import Sampled
from hbest.inputs.series import Cohort
from hbest.inputs.spans import Spans
from hbest.inputs.timeline import Timeline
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
from hbest.preparation.excerpts import Excerpts
from hbest.preparation.filters import Filters, survey
from hbest.preparation.passbands import unasked
from hbest.preparation.periodogram import Periodogram
from hbest.preparation.windows import Windows


@dataclass(frozen=True)
class Ready:
    """All that a fit needs of a cohort, which holds none of its samples.

    Attributes
    ----------
    band
        The range that the filters leave, with any power law.
    settings, context, warnings
        What the fit should keep of its preparation.
    """

    names: list[Label]
    design: Design
    periodograms: list[Periodogram]
    windows: Windows | None
    excerpts: Excerpts | None
    band: FrequencyRange
    filters: Filters
    settings: dict[str, Any]
    context: dict[str, Any]
    warnings: list[HbestWarning]


def ready(
    cohort: Cohort,
    design: Design,
    recipe: Recipe,
    *,
    is_free: tuple[bool, bool, bool],
    power_law: bool,
    threads: int,
    check: Callable[[], None],
) -> Ready:
    """``is_free`` says whether filters may move the low edge and the high one, and exclude more.
    ``check`` raises if the work should stop."""
    filters, said = _surveyed(cohort, design, recipe.band, is_free)
    band = filters.band
    unstated = unasked(cohort.series, band) if cohort.kind == "unknown" else []
    accounts, recipe = prepare_cohort(cohort, design, replace(recipe, band=band), threads, check)
    periodograms = [account.whole for account in accounts]
    if power_law:
        band = replace(band, exponent=pooled_exponent(periodograms, band))
    settings: dict[str, Any] = {"taper": recipe.taper, "fs": band.fs}
    settings |= {"fmin": band.fmin, "fmax": band.fmax}
    settings |= {"exclude": list(map(list, band.exclude)), "exponent": band.exponent}
    settings |= {"window": recipe.window, "detrend": recipe.detrend}
    stated = {one.acquisition.reference for one in cohort.series}
    context = {
        "unstated_filters": unstated,
        "timelines": _timelines(cohort, accounts),
        "pieces": recipe.cutting and recipe.cutting.span,
        "unit": cohort.unit,
        "keep_constant": recipe.keep_constant,
        "channel": cohort.channel,
        "referred_to": stated.pop() if len(stated) == 1 else None,
        "hann": [a.name for a in accounts if a.leaks and recipe.guard == "mend"],
    }
    tables = [a.excerpts for a in accounts if a.excerpts is not None]
    return Ready(
        cohort.names,
        design,
        periodograms,
        all_windows(accounts),
        Excerpts.of(tables, band) if tables else None,
        band,
        filters,
        settings,
        {key: value for key, value in context.items() if value},
        [*map(DataWarning, said + folded(cohort.notes)), *notes(accounts, recipe)],
    )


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
    keep_excerpts: bool = False,
) -> Recipe:
    """Validate the arguments of :func:`sample` that say how periodograms are made."""
    is_adaptive = model == "adaptive"
    guard = ("mend" if taper is None else "warn") if is_adaptive else None
    taper = 0.1 * is_adaptive if taper is None else real(taper, "taper")
    if not 0 <= taper <= 1:
        raise InputError(f"taper must be from 0 (none) to 1 (Hann), not {taper:g}")
    seconds = None if window is None else positive(window, "window")
    keeps = bool(keep_excerpts or seconds)
    return Recipe(band, taper, guard, bool(detrend), bool(keep_constant), seconds, keeps)
