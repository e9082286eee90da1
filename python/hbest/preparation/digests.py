"""All that a fit keeps of one recording of heartbeats, so that its samples can go at once."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hbest.base.checks import Label
from hbest.inputs.beat_checks import Limits
from hbest.inputs.segments import Sampled
from hbest.inputs.timeline import Timeline
from hbest.preparation.breathing import pace
from hbest.preparation.cohort import Account, Recipe, Transformed, prepare_series
from hbest.preparation.parts import Cutter, Parts
from hbest.preparation.resampling import Prepared, Quality
from hbest.preparation.time_domain import extents, measured


@dataclass(frozen=True)
class Digest:
    """A :class:`Prepared` recording's facts, with its periodogram in place of its values.

    Attributes
    ----------
    account, recipe
        Its periodogram, and how that was made.
    measures, extents
        Of each window, or else of the whole. See :mod:`hbest.preparation.time_domain`.
    pace
        Of its breathing, in Hz.
    """

    fs: float
    quality: Quality
    start: float
    notes: tuple[str, ...]
    timeline: Timeline
    coarseness: tuple[float, float]
    account: Account
    recipe: Recipe
    measures: list[list[list[float | None]]]
    extents: list[list[float]]
    pace: float | None
    cleaning: tuple[bool, Limits] | None

    def as_series(self, source: Callable[[], Prepared]) -> Transformed:
        """The series to fit. ``source`` makes its values again, should another recipe need them."""
        return Transformed(
            np.zeros(0),
            self.fs,
            "ms",
            start=self.start,
            timeline=self.timeline,
            account=self.account,
            recipe=self.recipe,
            whole=lambda: sampled(source()),
        )


class Digested(NamedTuple):
    """A recording that was digested as it was read, and what resamples it again."""

    digest: Digest
    source: Callable[[], Prepared]


def sampled(one: Prepared) -> Sampled:
    """A prepared recording as a series to fit."""
    timeline = one.timeline
    if timeline.length == np.inf:  # It was made by hand, or by an earlier release.
        timeline = replace(timeline, length=one.start + len(one.values) / one.fs)
    return Sampled(one.values, one.fs, "ms", start=one.start, seams=one.seams, timeline=timeline)


def digested(name: Label, one: Prepared, recipe: Recipe) -> Digest:
    """Transform and measure one recording."""
    account, own = prepare_series(name, series := sampled(one), recipe), one.normal
    beats = [own and own.between(start, stop) for start, stop, _ in account.windows] or [own]
    return Digest(
        one.fs,
        one.quality,
        one.start,
        one.notes,
        series.timeline,
        one.coarseness,
        account,
        recipe,
        list(map(measured, beats)),
        list(map(extents, beats)),
        pace(one),
        one.cleaning,
    )


def digesting(cut: Cutter[Prepared], recipe: Recipe) -> Cutter[Digest]:
    """A cutter that keeps only the digest of what ``cut`` makes."""
    return lambda name, *rest: digested(name, cut(name, *rest), recipe)


def with_sources(found: Parts[Digest], cut: Cutter[Prepared]) -> dict[str, Digested]:
    """The digests of :func:`digesting`, each with what cuts it again."""
    return {
        name: Digested(digest, partial(cut, name, *found.cuts[name]))
        for name, digest in found.items.items()
    }
