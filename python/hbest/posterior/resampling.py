"""A fit, or the channels of a study, as the core's resampling takes them."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from hbest.base import core
from hbest.base.checks import Array, Label, probability, whole
from hbest.base.errors import InputError
from hbest.posterior import measures
from hbest.posterior.record import Record
from hbest.posterior.study import StudyRecord

RESAMPLES = 1999
#: Under these degrees of freedom, the hierarchy can understate how a small group scatters.
FEW_DEGREES = 9.5
#: Two electrodes are neighbours within this multiple of the distance from either to its nearest,
#: and within this distance, where the ring of Fpz, T7 and Oz has radius 1.
_NEAR, _FARTHEST = 1.35, 0.8
# Each of a fit's curves needs these, which take a pass over all its ordinates.
_UNBORROWED: WeakKeyDictionary[Record, Array] = WeakKeyDictionary()


class Channels:
    """The fits that are judged together: a study's, or one alone.

    Attributes
    ----------
    fits, fullest
        Each channel's fit, and the one with the most recordings.
    names
        The channels' names, or None for a lone fit.
    """

    def __init__(
        self,
        source: Record | StudyRecord,
        resamples: int = RESAMPLES,
        seed: int | None = None,
        threads: int | None = None,
    ) -> None:
        self.source = source
        if isinstance(source, Record):
            self.fits, self.fullest, self.names = [source], source, None
        else:
            self.fits, self.fullest = list(source.fits.values()), source.fullest
            self.names = source.channels
        if not 19 <= whole(resamples, "resamples") <= core.MAX_RESAMPLES:
            raise InputError(f"resamples must be from 19 to {core.MAX_RESAMPLES}, not {resamples}")
        own = source.context.get("seed", self.fullest.settings["seed"])
        threads = self.fullest.threads if threads is None else threads
        self._settings = (
            int(resamples),
            whole(own if seed is None else seed, "seed") % 2**64,
            0 if threads is None else min(whole(threads, "threads", 1), 2**16),
        )

    @property
    def periodograms(self) -> list[list[tuple[Array, Array, float]]]:
        """What each fit was fitted to. The core copies one channel's at a time."""
        owners = (fit.windows or fit for fit in self.fits)
        return [[(x.angles, x.ordinates, x.weight) for x in own.periodograms] for own in owners]

    @cached_property
    def request(self) -> Any:
        """Each outline, with a number for each person that is theirs in every channel."""
        numbers: dict[Label, int] = {}
        named = len(self.fullest.subjects) > 1
        people = [
            [
                numbers.setdefault(name, len(numbers))
                for name in (fit.subjects if named and len(fit.subjects) > 1 else fit.series)
            ]
            for fit in self.fits
        ]
        outlines = (fit.outline()[0] for fit in self.fits)
        return list(zip(outlines, people, strict=True)), *self._settings

    def neighbours(self) -> list[tuple[int, int]]:
        """The pairs of channels that lie beside each other on the scalp."""
        known = {} if isinstance(self.source, Record) else self.source.positions
        places = {at: known[name] for at, name in enumerate(self.names or []) if name in known}
        if len(places) < 2:
            return []
        points = np.array(list(places.values()))
        distances = np.linalg.norm(points[:, None] - points, axis=2)
        nearest = np.where(distances > 0, distances, np.inf).min(axis=1)
        near = distances <= np.minimum(_NEAR * np.maximum.outer(nearest, nearest), _FARTHEST)
        return [(a, b) for (i, a), (j, b) in combinations(enumerate(places), 2) if near[i, j]]

    def bounds(
        self, values: Sequence[Array], weights: Array, prob: float, *, together: bool = False
    ) -> tuple[Array, Array]:
        """The figures of each (contrast, channel, measure), and the half widths at which all hold
        together. ``values`` has each channel's (periodogram, measure)."""
        found = core.bounds(self.request, values, weights, together, probability(prob))
        return found[:3], found[3]

    def _unborrowed(self, fit: Record) -> Array:
        """A fit's (periodogram, basis), without what each borrowed from the others."""
        if (own := _UNBORROWED.get(fit)) is None:
            own = _UNBORROWED[fit] = core.unborrowed(*fit.leaves(), self._settings[2] or None)
        return own

    def degrees(self, weights: Array) -> Array:
        """The least degrees of freedom of each contrast's curve, if it is a mean of members."""
        if self.fullest.settings["model"] != "adaptive" or len(self.fullest.series) < 2:
            return np.full(len(weights), np.inf)
        # The fitted means will not do: their last cosines are all but zero, except in whoever has
        # a line, so that one person would set the figure.
        own = self._unborrowed(self.fullest)
        figures = core.contrasts(*self.fullest.outline(), own, weights, together=True)
        return np.asarray(figures[2].min(axis=1))

    def curve_bounds(
        self, weights: Array, freqs: Array, psi: Array, fields: Array, prob: float
    ) -> Array:
        """One contrast's lower and upper bounds, about the mean of its members' unshrunk curves.
        They take in the posterior's interval, from ``fields`` (field, channel, frequency)."""
        own = [self._unborrowed(fit) @ psi.T for fit in self.fits]
        figures, (reach,) = self.bounds(own, weights[None], prob, together=True)
        estimate, lower, upper = fields[:3]
        # Where there are no ordinates, members' curves are mostly prior, and understate the doubt.
        unseen = ~self.fullest.frequency_range.observed(freqs)
        alone = (measures.interval(figures, prob)[2] - figures[0])[0]
        reach *= np.where(unseen, np.maximum((upper - lower) / 2 / alone.clip(1e-300), 1), 1)
        centre = np.where(unseen, estimate, figures[0, 0])
        return np.array([np.minimum(centre - reach, lower), np.maximum(centre + reach, upper)])
