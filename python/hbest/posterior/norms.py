"""Learning a reference from a cohort's excerpts. The core's ``Rung`` describes the parts."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hbest.base import core
from hbest.base.checks import Array
from hbest.base.errors import DesignError
from hbest.inputs.traits import Term, Traits
from hbest.posterior import norm_checks
from hbest.posterior.smoothing import Smoother
from hbest.preparation.excerpts import Excerpts, observed

LEAST_PEOPLE = 10
# The people that there must be for each straight line or label.
_PER_COLUMN = 3
_SHAPES = 40
# Shapes are learned from at most this many excerpts, and found for this many at a time.
_SAMPLE, _BATCH = 6000, 2000
# A length is learned if this share of the people have it, and is this far under the whole.
_COMMON, _UNDER = 1 / 3, 1.3
# Recordings within this factor of a length stand for it.
_ALIKE = 1.5
_FOLDS = 10
_RIDGES = 3.0 ** np.arange(-4, 5)
# Skewness is drawn towards 0 as if by this many people, and nobody counts as further out than this.
_SYMMETRIC, _FARTHEST = 30, 4.5

Rows = NDArray[np.intp]


class Shapes:
    """The principal shapes of the log density of every span of cells."""

    def __init__(self, widths: Array, cells: Array, rests: Array) -> None:
        first, last = np.triu_indices(len(widths) + 1, 1)
        at, lengths = np.arange(len(widths))[:, None], last - first
        inside = widths[:, None] * ((first <= at) & (at < last))
        self._shares = inside / inside.sum(axis=0)
        # Spans of each length count alike in all, but for a leaning to the short ones.
        weights = 1 / (lengths * (len(widths) + 1 - lengths))
        self.weights = weights / weights.sum()
        own, rest = (self._spans(x[:: 1 + 2 * len(x) // _SAMPLE]) for x in (cells, rests))
        spans, roots = np.vstack([own, rest]), np.sqrt(self.weights)
        centre = spans.mean(axis=0)
        scaled = (spans - centre) * roots
        self.loadings = np.linalg.eigh(scaled.T @ scaled)[1][:, ::-1][:, :_SHAPES] / roots[:, None]
        self._projection = self.loadings * self.weights[:, None]
        left = spans - centre - (spans - centre) @ self._projection @ self.loadings.T
        # Estimates are of long recordings, so those have no misfit on average.
        self.centre = centre + left[len(own) :].mean(axis=0)
        self.misfit = np.sqrt(((left + centre - self.centre) ** 2).mean(axis=0))

    def _spans(self, cells: Array) -> Array:
        top = cells.max(axis=1, keepdims=True)
        logs: Array = np.log(np.exp(cells - top) @ self._shares) + top
        return logs

    def scores(self, cells: Array) -> Array:
        """(row, shape)."""
        batches = np.array_split(cells, 1 + len(cells) // _BATCH)
        return np.vstack([(self._spans(own) - self.centre) @ self._projection for own in batches])


@dataclass(frozen=True)
class _Sample:
    """Some excerpts, weighted so that every person counts once.

    A newcomer's recording has only just begun, and the first minutes are the least settled. So a
    series' opening excerpt counts as much as all its others.
    """

    series: Rows
    members: Rows
    weights: Array
    folds: Rows
    people: int

    @classmethod
    def of(cls, series: Rows, places: Array, people: Rows) -> "_Sample":
        present, members = np.unique(series, return_inverse=True)
        weights = np.where(places == 0, np.maximum(np.bincount(members)[members] - 1.0, 1), 1.0)
        owners = np.unique(people[present], return_inverse=True)[1]
        weights /= (np.bincount(members, weights) * np.bincount(owners)[owners])[members]
        return cls(present, members, weights, (owners % _FOLDS)[members], len(set(owners.tolist())))

    def by_series(self, rows: Array, values: Array) -> tuple[Array, Array, Array]:
        """Each series' row, weight, and mean of its excerpts' ``values``."""
        totals = np.bincount(self.members, self.weights).astype(float)
        sums = [np.bincount(self.members, self.weights * own) for own in values.T]
        return rows[self.series], totals, np.array(sums).T / totals[:, None]

    def products(self, a: Array, b: Array) -> Array:
        """The weighted sum of the products of two tables' columns, in each fold."""
        folds = (self.folds == fold for fold in range(_FOLDS))
        return np.array([(a[own].T * self.weights[own]) @ b[own] for own in folds])


class _Cohort:
    """The excerpts' features, and the covariates of their series."""

    def __init__(
        self, excerpts: Excerpts, widths: Array, rows: Array, people: Rows, terms: Sequence[Term]
    ) -> None:
        series, self.rungs, self.places, self.seconds, self.pieces, *tables = excerpts.columns()
        (cells, extras, rests), self.series = tables, series.astype(np.intp)
        self.rows, self.people, self.smoother = rows, people, Smoother(terms)
        self.has_rest = ~np.isnan(rests[:, 0])
        if not self.has_rest.any():
            raise _too_short()
        self.shapes = Shapes(widths, cells, rests[self.has_rest])
        self.features = np.hstack([self.shapes.scores(cells), extras])
        self.count = self.shapes.loadings.shape[1]
        self.rests = np.zeros((len(cells), self.count))
        self.rests[self.has_rest] = self.shapes.scores(rests[self.has_rest])
        whole = np.flatnonzero(self.rungs < 0)
        self.typical = self._typical(whole)
        self.wholes = np.zeros((len(rows), self.features.shape[1]))
        self.wholes[self.series[whole]] = self.features[whole]
        self.wholes[self.series[whole]] -= self._length_bias(whole)
        own = self.sample(whole).by_series(rows, self.wholes[self.series[whole]])
        self.mean, inverses = self.smoother.means(*own)
        self.leverage = inverses[0]
        self.hats = np.zeros(self.wholes.shape)
        hats = np.einsum("si,fij,sj->sf", own[0], inverses, own[0], optimize=True)
        self.hats[self.series[whole]] = np.minimum(hats * own[1][:, None], 0.9)
        self.levels = cells.mean(axis=1)

    def sample(self, at: Rows) -> _Sample:
        return _Sample.of(self.series[at], self.places[at], self.people)

    def is_common(self, at: Rows) -> bool:
        count = len(np.unique(self.people[self.series]))
        least = max(min(LEAST_PEOPLE, count), _COMMON * count)
        return len(np.unique(self.people[self.series[at]])) >= least

    def _typical(self, whole: Rows) -> Rows:
        """The whole recordings that stand for a long one: those near the length that a third of
        them reach, and more until they are common."""
        logs = np.log(self.seconds[whole])
        away = np.abs(logs - np.quantile(logs, 1 - _COMMON, method="lower"))
        reaches = np.unique(np.maximum(away, np.log(_ALIKE)))
        chosen = (whole[away <= reach] for reach in reaches)
        return next((at for at in chosen if self.is_common(at)), whole)

    def _length_bias(self, whole: Rows) -> Array:
        """What the features of each whole recording owe to its being shorter than the typical ones.
        Left in, that would pass for an effect of any covariate that goes with length."""
        is_opening = (self.places == 0) & np.isin(self.series, self.series[self.typical])
        top, logs, biases = np.log(self.seconds[self.typical]).mean(), [], []
        for rung in range(int(self.rungs.max()) + 1):
            at = np.flatnonzero(is_opening & (self.rungs == rung))
            if 2 * len(at) >= len(self.typical) and (log := np.log(self.seconds[at]).mean()) < top:
                logs.append(log)
                biases.append((self.features[at] - self.wholes[self.series[at]]).mean(axis=0))
        curves, own = np.array([*biases, 0 * self.wholes[0]]).T, np.log(self.seconds[whole])
        found = np.array([np.interp(own, [*logs, top], curve) for curve in curves]).T
        return np.asarray(found * ~np.isin(whole, self.typical)[:, None])

    def far_out(self, terms: Sequence[Term], traits: Sequence[Traits]) -> Rows:
        """The series that cannot be of the cohort's kind."""
        series = self.series[self.rungs < 0]
        away = (self.wholes - self.rows @ self.mean)[series, 0] / np.sqrt(1 - self.hats[series, 0])
        return np.asarray(series[norm_checks.far_out(away, terms, [traits[at] for at in series])])

    def cautions(
        self, whole: dict[str, Any], terms: Sequence[Term], traits: Sequence[Traits]
    ) -> list[str]:
        """What the norms of the ``whole`` recordings fail to follow."""
        sample, count = self.sample(np.flatnonzero(self.rungs < 0)), core.OWN_SCALES
        rows, own = self.rows[sample.series], [traits[at] for at in sample.series]
        away = (self.wholes[sample.series] - rows @ whole["mean"])[:, :count]
        scores = away / np.exp(rows @ whole["scales"][:, :count])
        scores /= np.sqrt(np.diag(whole["covariance"])[:count])
        # The longest excerpts of which a typical recording holds four.
        ends, fourths = np.full((2, len(self.rows)), np.nan), self.rungs[self.places == 3]
        rung = np.flatnonzero(np.bincount(fourths.astype(np.intp)) > len(own) / 2).max(initial=0)
        for at in np.flatnonzero(self.rungs == rung):
            ends[int(self.places[at] > 0), self.series[at]] = self.levels[at]
        changes = (ends[1] - ends[0])[sample.series]
        return [
            *norm_checks.wild(terms, traits),
            *norm_checks.misplaced(scores, sample.weights, terms, own),
            *norm_checks.unsettled(changes, sample.weights, terms, own),
        ]

    def norms(self, at: Rows) -> dict[str, Any]:
        """How the excerpts of one rung vary between people."""
        sample, series, count = self.sample(at), self.series[at], self.count
        # Taken within people, a length's bias does not depend on who has that length.
        shifts = sample.by_series(self.rows, self.features[at] - self.wholes[series])
        mean = self.mean + self.smoother.shifts(*shifts)
        away = (self.features[at] - self.rows[series] @ mean) / np.sqrt(1 - self.hats[series])
        sizes = np.abs(away[:, :count])
        sizes /= np.maximum(sizes.mean(axis=0), 1e-300)
        sizes = np.column_stack([sizes[:, : core.OWN_SCALES], sizes[:, core.OWN_SCALES :].mean(1)])
        scales = self.smoother.spreads(*sample.by_series(self.rows, sizes))
        logs = (self.rows[series] @ scales)[:, np.minimum(np.arange(count), core.OWN_SCALES)]
        away[:, :count] /= np.exp(logs)
        folds = sample.products(away, away)
        covariance = folds.sum(axis=0) / sample.people
        ridge = np.trace(covariance[:count, :count]) / count
        return {
            "seconds": np.exp(np.average(np.log(self.seconds[at]), weights=sample.weights)),
            "piece": np.median(self.pieces[at]),
            "mean": mean,
            "scales": scales,
            "covariance": covariance,
            "third": _third(sample, away[:, : core.SKEWED], np.diag(covariance)[: core.SKEWED]),
            "ridge": ridge,
            "distance": _distance(sample, away[:, :count], folds[:, :count, :count], ridge),
        }

    def forecast(self, at: Rows, mean: Array) -> tuple[Array, Array, Array, Array]:
        """How the rest of a recording differs from an excerpt: the mean, the regression on the
        features, and the log spread and the covariance of what that leaves."""
        sample, rows = self.sample(at), self.rows[self.series[at]]
        changes = self.rests[at] - self.features[at, : self.count]
        shift = self.smoother.shifts(*sample.by_series(self.rows, changes))
        gain, errors = _ridged(sample, self.features[at] - rows @ mean, changes - rows @ shift)
        sizes = np.linalg.norm(errors, axis=1, keepdims=True)
        scale = self.smoother.spreads(*sample.by_series(self.rows, sizes))
        errors /= np.exp(rows @ scale)
        return shift, gain, scale, sample.products(errors, errors).sum(axis=0) / sample.people


def _too_short() -> DesignError:
    return DesignError(
        "the recordings are too short for a reference, which holds one part of each against the "
        "rest; use longer ones, or a wider range of frequencies"
    )


def _third(sample: _Sample, away: Array, variances: Array) -> Array:
    reach = np.sqrt((away**2 / variances).sum(axis=1, keepdims=True))
    own = away * _FARTHEST / np.maximum(reach, _FARTHEST)
    moments: Array = np.einsum("r,ri,rj,rk->ijk", sample.weights, own, own, own, optimize=True)
    return moments / (sample.people + _SYMMETRIC)


def _distance(sample: _Sample, away: Array, folds: Array, ridge: float) -> list[float]:
    """The moments of each excerpt's log squared distance from the people of the other folds."""
    logs = np.zeros(len(away))
    for fold, products in enumerate(folds):
        own = sample.folds == fold
        covariance = (folds.sum(axis=0) - products) / sample.weights[~own].sum()
        inverse = np.linalg.inv(covariance + ridge * np.eye(len(covariance)))
        logs[own] = np.log(((away[own] @ inverse) * away[own]).sum(axis=1))
    mean = np.average(logs, weights=sample.weights)
    sd = np.sqrt(np.average((logs - mean) ** 2, weights=sample.weights))
    cubes = ((logs - mean) / sd).clip(-_FARTHEST, _FARTHEST) ** 3
    return [mean, sd, float(sample.weights @ cubes / (sample.people + _SYMMETRIC))]


def _ridged(sample: _Sample, away: Array, changes: Array) -> tuple[Array, Array]:
    """The regression of ``changes`` on ``away``, and its errors in people whom it has not seen.

    It is drawn towards one in which each shape tells only of itself, as a small cohort needs.
    """
    squares, products = sample.products(away, away), sample.products(away, changes)

    def solved(square: Array, product: Array, ridge: float) -> Array:
        own, plain = np.diag(square), np.zeros(product.shape)
        np.fill_diagonal(plain, np.diag(product) / own[: product.shape[1]])
        penalty = np.diag(ridge * (own + 0.3 * own.mean()))
        return np.asarray(plain + np.linalg.solve(square + penalty, product - square @ plain))

    def errors(ridge: float) -> Array:
        left = changes.copy()
        for fold, (square, product) in enumerate(zip(squares, products, strict=True)):
            gain = solved(squares.sum(axis=0) - square, products.sum(axis=0) - product, ridge)
            left[sample.folds == fold] -= away[sample.folds == fold] @ gain
        return left

    best = min(_RIDGES, key=lambda ridge: float((sample.weights @ errors(ridge) ** 2).sum()))
    return solved(squares.sum(axis=0), products.sum(axis=0), best), errors(best)


def _ladder(cohort: _Cohort) -> list[dict[str, Any]]:
    """Each rung. One that leaves too little of a recording takes the last forecast, weakened as
    noise would be."""
    whole = cohort.norms(cohort.typical)
    ladder, forecast, learned = [], None, 0.0
    for rung in [*range(int(cohort.rungs.max()) + 1), -1]:
        at = np.flatnonzero(cohort.rungs == rung)
        is_long = rung >= 0 and _UNDER * np.median(cohort.seconds[at]) > whole["seconds"]
        if rung >= 0 and (is_long or not cohort.is_common(at)):
            continue
        own = whole if rung < 0 else cohort.norms(at)
        if cohort.is_common(at := at[cohort.has_rest[at]]):
            forecast, learned = cohort.forecast(at, own["mean"]), own["seconds"]
        if forecast is None:
            raise _too_short()
        (shift, gain, scale, own["error"]), share = forecast, learned / own["seconds"]
        own["target"] = own["mean"][:, : cohort.count] + share * shift
        own["gain"] = np.eye(*gain.shape) + share * gain
        own["scales"] = np.hstack([own["scales"], scale])
        ladder.append(own)
    return ladder


def learned(
    excerpts: Excerpts,
    exclude: Sequence[tuple[float, float]],
    terms: Sequence[Term],
    traits: Sequence[Traits],
    people: Rows,
) -> tuple[dict[str, Any], list[int]]:
    """The figures of a reference, and the series that were too far out to count in them.
    ``traits`` and ``people`` have an entry for each series."""
    rows = np.array(core.term_rows(json.dumps(terms), [list(own.items()) for own in traits]))
    lines = sum(len(x["levels"]) - 1 if x["kind"] == "category" else 1 for x in terms)
    if (count := len(np.unique(people))) < (least := LEAST_PEOPLE + _PER_COLUMN * lines):
        raise DesignError(
            f"a cohort of {count} is too small for a reference, which with these covariates needs "
            f"{least} people; add people{', or leave out covariates' * bool(lines)}"
        )
    widths = observed(excerpts.edges, exclude)
    cohort = _Cohort(excerpts, widths, rows, people, terms)
    if len(far := cohort.far_out(terms, traits)):
        kept = excerpts.rows[~np.isin(excerpts.rows[:, 0], far)]
        cohort = _Cohort(replace(excerpts, rows=kept), widths, rows, people, terms)
    count, shapes, ladder = len(np.unique(people[cohort.series])), cohort.shapes, _ladder(cohort)
    figures = {
        "people": count,
        "degrees": count - cohort.hats[:, 0].sum(),
        "cautions": cohort.cautions(ladder[-1], terms, traits),
        "terms": terms,
        "leverage": cohort.leverage,
        "shapes": {x: getattr(shapes, x) for x in ("centre", "loadings", "weights", "misfit")},
        "rungs": ladder,
    }
    return figures, far.tolist()
