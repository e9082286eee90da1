"""Heart-rate variability: from heartbeats to evenly sampled series, and on to a fit."""

import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np

from hbest import sampling
from hbest.base import checks
from hbest.base.checks import Label, is_instance, listing, positive
from hbest.base.errors import DataWarning, InputError
from hbest.base.forks import spread
from hbest.base.monitor import Monitor
from hbest.fit import Fit
from hbest.inputs.arrays import as_recordings
from hbest.inputs.bands import HRV
from hbest.inputs.beat_checks import Limits, Unit
from hbest.inputs.beat_sources import (
    Stated,
    as_beats,
    beat_recording,
    check_distinct,
    from_neurokit,
)
from hbest.inputs.beat_timing import Beats
from hbest.inputs.design import ARGUMENTS
from hbest.inputs.frequencies import FrequencyRange
from hbest.inputs.recording import Recording
from hbest.inputs.segments import Sampled
from hbest.inputs.series import Cohort, Names
from hbest.inputs.spans import Span, Spans
from hbest.inputs.timeline import Timeline
from hbest.inputs.vectors import check_unique
from hbest.preparation import parts
from hbest.preparation.artefacts import find_artefacts
from hbest.preparation.breathing import outside
from hbest.preparation.cohort import Recipe, screen
from hbest.preparation.digests import Digest, Digested, digested, digesting, sampled, with_sources
from hbest.preparation.pipeline import as_recipe
from hbest.preparation.resampling import (
    IF_REAL,
    MAX_GAP,
    MIN_BURST,
    MIN_SEGMENT,
    Cleaned,
    Prepared,
    Quality,
    prepare,
    stuck_seconds,
)
from hbest.readers.event_sources import marker_of

__all__ = ["Beats", "Prepared", "Quality", "find_artefacts", "prepare", "sample"]

Result = TypeVar("Result")
# The options that say how periodograms are made.
_RECIPE = ("model", "taper", "keep_constant", "window")
_HF, _FMAX = cast("tuple[float, float]", HRV["HF"]), 0.5
# This share of its square raises RMSSD by 5%.
_ROUNDING = 0.1


def sample(
    recordings: Any,
    unit: Unit | None = None,
    *,
    fs: float = 4.0,
    correct: bool = True,
    detrend: bool = True,
    start: float = 0.0,
    duration: float | None = None,
    peak_rate: float | None = None,
    heart_rate: str | Limits | None = None,
    events: Any = None,
    labels: Any = None,
    **options: Any,
) -> Fit:
    """Run :func:`prepare` on each recording, then :func:`hbest.sample` with ``options``.

    ``recordings`` is a dict or list of what :func:`prepare` takes or returns, or a DataFrame. A
    time column or index places the gaps. The fit covers 0 to 0.5 Hz unless ``fmax`` is given. Its
    spectra are in ms²/Hz, and ``fit.context["quality"]`` has each series' :class:`Quality`.
    :meth:`hbest.Fit.measures` gives RMSSD and the like. ``events`` and ``labels`` are as for
    :func:`hbest.sample`. Beats are cleaned, and then cut.
    """
    notes: list[str] = []
    parts.check_asked(events, labels)
    named, items = _named(recordings, notes, marker := marker_of(events))
    stated, span = Stated.checked(unit, peak_rate, heart_rate), Span.checked(start, duration)
    fs = positive(fs, "fs")
    if options.get("fmax") is None:
        options["fmax"] = min(_FMAX, fs / 2)
    band = FrequencyRange.checked(fs, *map(options.get, ("fmin", "fmax", "exclude")))
    recipe = as_recipe(band, **{key: options[key] for key in _RECIPE if key in options})
    check = Monitor(False, options.get("timeout"), options.get("cancel")).check

    def cleaned(name: Label) -> Cleaned:
        item, what = items[name], f"series {name!r}"
        if isinstance(item, Prepared):
            raise InputError(f"{what} is already resampled; give its beats, to cut by events")
        if not isinstance(item, Beats):
            item = as_beats(beat_recording(item, what, marker), stated, span)
        item = replace(item, limits=stated.limits) if heart_rate else item
        return Cleaned(item, correct, span, recipe.keep_constant)

    def resampled(name: Label) -> Prepared:
        item = items[name]
        if isinstance(item, Digested):
            return item.source()
        if isinstance(item, Prepared):
            return item
        return cleaned(name).resampled(fs, detrend, f"series {name!r}")

    def digest(name: Label) -> Digest:
        if isinstance(item := items[name], Digested) and item.digest.recipe == recipe:
            return item.digest
        return digested(name, resampled(name), recipe)

    if events is not None:
        whole = _each(cleaned, items, check)
        notes += [note for one in whole.values() for note in one.beats.notes]
        timelines = {name: one.timeline for name, one in whole.items()}
        cut = cutter(whole, recipe, detrend)
        paths = getattr(recordings, "paths", {})
        found = parts.by_label(timelines, digesting(cut, recipe), events, labels, notes, paths)
        found.settle()
        given = {key: options.pop(key, None) for key in ARGUMENTS}
        options["groups"] = found.design(Names(list(whole), named), given, notes)
        items, named = cast("dict[Label, Any]", with_sources(found, cut)), True
    is_done = all(isinstance(item, Digested) for item in items.values())
    digests = _each(digest, items, check, costly=not is_done)
    notes += [note for one in digests.values() for note in one.notes if events is None]
    series: list[Sampled] = [x.as_series(partial(resampled, name)) for name, x in digests.items()]
    warn = options.pop("warn", True)
    # Beats pass through no amplifier, so there are no filters to look for.
    cohort = Cohort(list(digests), named, series, fs, "ms", notes, "surveyed")
    fit, own = sampling.sample(cohort, warn=False, **options), digests.values()
    fit.context |= {
        "bands": "hrv",
        "quality": [dict(vars(one.quality)) for one in own],
        "highest_frequency": [one.quality.heart_rate / 120 for one in own],
        "preparation": _methods(fs, correct, detrend, span),
        "measures": [row for one in own for row in one.measures],
        "extents": [row for one in own for row in one.extents],
        "breathing": [one.pace for one in own],
    }
    fit.warnings += map(DataWarning, [*cautions(digests, span), *_breathing(fit)])
    for warning in fit.warnings if warn else []:
        warnings.warn(warning, stacklevel=2)
    return fit


def _each(
    work: Callable[[Label], Result],
    names: Collection[Label],
    check: Callable[[], None],
    costly: bool = False,
) -> dict[Label, Result]:
    """The work on each recording. One error names all that are refused, and ``check`` may raise to
    stop."""

    def attempt(name: Label) -> Result | InputError:
        try:
            return work(name)
        except InputError as error:
            return error

    done, problems = {}, []
    outcomes = spread(attempt, list(names), 16) if costly else map(attempt, names)
    for name, outcome in zip(names, outcomes, strict=True):
        check()
        if isinstance(outcome, InputError):
            problems.append(str(outcome))
        else:
            done[name] = outcome
    if problems:
        raise InputError("\n".join(dict.fromkeys(problems)))
    return done


def _breathing(fit: Fit) -> Iterator[str]:
    """A range that reaches beyond the default is taken to be for an HF band that does too."""
    (low, high), fmax = _HF, fit.frequency_range.fmax
    return outside(fit.series, fit.context["breathing"], low, fmax if fmax > _FMAX else high)


def cutter(cleaned: Mapping[Any, Cleaned], recipe: Recipe, detrend: bool) -> parts.Cutter[Prepared]:
    """What makes a series of one label of these recordings."""

    def cut(name: str, recording: Label, timeline: Timeline, spans: Spans) -> Prepared:
        own = cleaned[recording].within(timeline, spans)
        screen(name, sampled(one := own.resampled(recipe.band.fs, detrend, repr(name))), recipe)
        return one

    return cut


def cautions(prepared: Mapping[Any, Prepared | Digest], span: Span) -> Iterator[str]:
    """What is amiss with the quality of some recordings."""
    qualities = {name: one.quality for name, one in prepared.items()}
    if heavy := [name for name, quality in qualities.items() if quality.is_patched]:
        yield (
            f"over {Quality.MAX_BRIDGED:.0%} of series {listing(heavy)} was interpolated (up to "
            f"{max(qualities[name].bridged_share for name in heavy):.0%} of the time used), which "
            "lowers HF power; consider leaving them out"
        )
    if stuck := {name: x for name, one in prepared.items() if (x := stuck_seconds(one.timeline))}:
        yield (
            "constant runs of one interval, as a stuck device gives, were taken as gaps in series "
            f"{listing(list(stuck))} (up to {max(stuck.values()):.0f} s). {IF_REAL}"
        )
    clocks = {name: one.coarseness for name, one in prepared.items()}
    if coarse := [name for name, (_, share) in clocks.items() if share > _ROUNDING]:
        step, share = max(clocks.values(), key=lambda own: own[1])
        yield (
            f"the beats of series {listing(coarse)} seem to be timed only to the nearest "
            f"{step:.0f} ms or so. Rounding then makes up to {share:.0%} of RMSSD squared, and "
            "raises HF power; compare them only with beats that were timed alike"
        )
    if any(one.timeline.part for one in prepared.values()):
        return  # A label need not fill the window.
    if brief := [
        name
        for name, q in qualities.items()
        if q.seconds < 0.99 * (span.stop - span.start) < np.inf
    ]:
        yield f"series {listing(brief)} end before the window does"
    late = {
        name: one.start for name, one in prepared.items() if one.start > span.start + MIN_SEGMENT
    }
    if late:
        name = max(late, key=late.__getitem__)
        yield (
            f"series {listing(list(late))} has no usable beats at the start: {name!r} loses its "
            f"first {late[name] - span.start:.0f} s. To analyse a full window, start at "
            f"{np.floor(late[name]):.0f} s (--start {np.floor(late[name]):.0f})"
        )


def _named(
    recordings: Any, notes: list[str], marker: str | None
) -> tuple[bool, Mapping[Label, Any]]:
    """Whether the recordings have names of their own, and the recordings by name."""
    if _is_one(recordings):
        return False, {0: recordings}
    if isinstance(recordings, Mapping) and recordings:
        check_unique(names := checks.labels(recordings))
        return True, dict(zip(names, recordings.values(), strict=True))
    if isinstance(recordings, list | tuple) and any(
        _is_one(x) or is_instance(x, "pandas", "DataFrame") for x in recordings
    ):
        return False, dict(enumerate(recordings))
    found: list[Recording]
    found, named = as_recordings(recordings, notes, beats=True, marker=marker)
    check_distinct(found)
    return named, {one.name: one for one in found}


def _is_one(item: Any) -> bool:
    return isinstance(item, Beats | Prepared) or from_neurokit(item, "the recording") is not None


def _methods(fs: float, correct: bool, detrend: bool, span: Span) -> str:
    window = f"{span.start:g} s to {'the end' if span.stop == np.inf else f'{span.stop:g} s'}"
    cleaning = (
        "Intervals over 24.5% shorter or 32.5% longer than the median of the 11 around them (after "
        "Kamath and Fallen, 1995) were set aside, with the interval after each early beat."
        if correct
        else "Beats were not corrected."
    )
    return (
        f"Beat-to-beat intervals from {window} were analysed. {cleaning} Holes of up to "
        f"{MAX_GAP:g} s were interpolated; longer ones split a recording, and stretches under "
        f"{MIN_SEGMENT:g} s were left out, unless the data came in bursts, which were pooled down "
        f"to {MIN_BURST:g} s. Each stretch was resampled at {fs:g} Hz by cubic spline"
        f"{' and linearly detrended' if detrend else ''}."
    )
