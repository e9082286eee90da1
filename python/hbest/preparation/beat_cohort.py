"""Many recordings of heartbeats at once: their names, their parts, and what is amiss."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from hbest.base import checks
from hbest.base.checks import Label, is_instance, listing
from hbest.base.errors import InputError
from hbest.base.forks import spread
from hbest.inputs.arrays import as_recordings
from hbest.inputs.beat_checks import Limits
from hbest.inputs.beat_sources import (
    Stated,
    as_beats,
    beat_recording,
    check_distinct,
    from_neurokit,
)
from hbest.inputs.beat_timing import Beats
from hbest.inputs.recording import Recording
from hbest.inputs.spans import Span, Spans
from hbest.inputs.timeline import Timeline
from hbest.inputs.vectors import check_unique
from hbest.preparation import parts
from hbest.preparation.cohort import Recipe, screen
from hbest.preparation.digests import Digest, sampled
from hbest.preparation.resampling import (
    IF_REAL,
    MIN_SEGMENT,
    Cleaned,
    Prepared,
    Quality,
    stuck_seconds,
)

Result = TypeVar("Result")
#: This share of its square raises RMSSD by 5%.
ROUNDING = 0.1


def beats_of(
    item: Any, name: Label, stated: Stated, span: Span, marker: str | None, limits: Limits | None
) -> Beats:
    """One of :func:`named_recordings` as beats. ``limits`` replace any that it has."""
    what = f"series {name!r}"
    if isinstance(item, Prepared):
        raise InputError(f"{what} is already resampled; give its beats, to cut by events")
    beats: Beats = item
    if not isinstance(item, Beats):
        beats = as_beats(beat_recording(item, what, marker), stated, span)
    return replace(beats, limits=limits) if limits else beats


def each(
    work: Callable[[Label], Result],
    names: Collection[Label],
    check: Callable[[], None] = lambda: None,
    costly: bool = False,
    skipped: dict[Label, str] | None = None,
) -> dict[Label, Result]:
    """The work on each recording. One error names all that are refused, unless they may be
    ``skipped``. ``check`` may raise to stop."""

    def attempt(name: Label) -> Result | InputError:
        try:
            return work(name)
        except InputError as error:
            return error

    done, problems = {}, {}
    outcomes = spread(attempt, list(names), 16) if costly else map(attempt, names)
    for name, outcome in zip(names, outcomes, strict=True):
        check()
        if isinstance(outcome, InputError):
            problems[name] = str(outcome)
        else:
            done[name] = outcome
    if problems and (skipped is None or not done):
        raise InputError("\n".join(dict.fromkeys(problems.values())))
    if skipped is not None:
        skipped |= problems
    return done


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
    if coarse := [name for name, (_, share) in clocks.items() if share > ROUNDING]:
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


def named_recordings(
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
