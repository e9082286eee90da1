"""Heart-rate variability: from heartbeats to evenly sampled series, and on to a fit."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any, cast

import numpy as np

from hbest import sampling
from hbest.base.checks import Label, positive
from hbest.base.errors import DataWarning
from hbest.base.monitor import Monitor
from hbest.fit import Fit
from hbest.inputs.bands import HRV
from hbest.inputs.beat_checks import Limits, Unit
from hbest.inputs.beat_sources import (
    Stated,
)
from hbest.inputs.beat_timing import Beats
from hbest.inputs.design import ARGUMENTS
from hbest.inputs.frequencies import FrequencyRange
from hbest.inputs.segments import Sampled
from hbest.inputs.series import Cohort, Names
from hbest.inputs.spans import Span
from hbest.preparation import parts
from hbest.preparation.artefacts import find_artefacts
from hbest.preparation.beat_cohort import beats_of, cautions, cutter, each, named_recordings
from hbest.preparation.breathing import outside
from hbest.preparation.digests import Digest, Digested, digested, digesting, with_sources
from hbest.preparation.pipeline import as_recipe
from hbest.preparation.resampling import (
    MAX_GAP,
    MIN_BURST,
    MIN_SEGMENT,
    Cleaned,
    Prepared,
    Quality,
    prepare,
)
from hbest.readers.event_sources import marker_of

__all__ = ["Beats", "Prepared", "Quality", "find_artefacts", "prepare", "sample"]

# The options that say how periodograms are made.
_RECIPE = ("model", "taper", "keep_constant", "window", "keep_excerpts")
_HF, _FMAX = cast("tuple[float, float]", HRV["HF"]), 0.5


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
    named, items = named_recordings(recordings, notes, marker := marker_of(events))
    stated, span = Stated.checked(unit, peak_rate, heart_rate), Span.checked(start, duration)
    fs = positive(fs, "fs")
    if options.get("fmax") is None:
        options["fmax"] = min(_FMAX, fs / 2)
    band = FrequencyRange.checked(fs, *map(options.get, ("fmin", "fmax", "exclude")))
    recipe = as_recipe(band, **{key: options[key] for key in _RECIPE if key in options})
    check = Monitor(False, options.get("timeout"), options.get("cancel")).check
    limits = stated.limits if heart_rate else None

    def cleaned(name: Label) -> Cleaned:
        item = beats_of(items[name], name, stated, span, marker, limits)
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
        whole = each(cleaned, items, check)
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
    digests = each(digest, items, check, costly=not is_done)
    notes += [note for one in digests.values() for note in one.notes if events is None]
    series: list[Sampled] = [x.as_series(partial(resampled, name)) for name, x in digests.items()]
    warn = options.pop("warn", True)
    # Beats pass through no amplifier, so there are no filters to look for.
    cohort = Cohort(list(digests), named, series, fs, "ms", notes, "surveyed")
    fit, own = sampling.sample(cohort, warn=False, **options), digests.values()
    cleaning = _cleaning([one.cleaning or (bool(correct), stated.limits) for one in own])
    fit.context |= {
        "bands": "hrv",
        "cleaning": cleaning,
        "quality": [dict(vars(one.quality)) for one in own],
        "highest_frequency": [one.quality.heart_rate / 120 for one in own],
        "preparation": _methods(fs, cleaning["correct"] is not False, detrend, span),
        "measures": [row for one in own for row in one.measures],
        "extents": [row for one in own for row in one.extents],
        "breathing": [one.pace for one in own],
    }
    fit.warnings += map(DataWarning, [*cautions(digests, span), *_breathing(fit)])
    for warning in fit.warnings if warn else []:
        warnings.warn(warning, stacklevel=2)
    return fit


def _cleaning(own: list[tuple[bool, Limits]]) -> dict[str, Any]:
    """Whether beats were corrected, or None if only some were; and the widest limits."""
    corrected, limits = {x for x, _ in own}, np.array([x for _, x in own], dtype=float)
    widest = [float(limits[:, 0].min()), float(limits[:, 1].max())]
    return {"correct": corrected.pop() if len(corrected) == 1 else None, "limits": widest}


def _breathing(fit: Fit) -> Iterator[str]:
    """A range that reaches beyond the default is taken to be for an HF band that does too."""
    (low, high), fmax = _HF, fit.frequency_range.fmax
    return outside(fit.series, fit.context["breathing"], low, fmax if fmax > _FMAX else high)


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
