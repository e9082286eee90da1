"""Figures that each recording has of its own, such as RMSSD or a peak's frequency, at any level.

They borrow nothing, and go through the regression that band power does. A recording may lack one.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from hbest.base import core
from hbest.base.checks import Array
from hbest.base.errors import InputError
from hbest.inputs.design import Design, check_estimable
from hbest.posterior import draws, measures, questions
from hbest.posterior.record import Record, core_data


def _is_thin(design: Design, weights: Array, has: Any) -> bool:
    """Whether a measure that some lack is left to two people or fewer on one side of a pair. That
    they happen to agree would pass for precision."""
    own, people = weights[design.cells], np.asarray(design.people)
    if not (own.min() < 0 < own.max()):
        return False
    return any(len(set(people[x & has])) < min(3, len(set(people[x]))) for x in (own > 0, own < 0))


def _grids(design: Design, has: Any) -> Iterator[Any]:
    """Masks of (group, condition) over which to regress, the largest first. A cell in which under
    two people have a measure must not take it from the others."""
    shape = len(design.groups), len(design.condition_names)
    yield np.ones(shape, dtype=bool)
    pairs = np.unique(np.column_stack([design.cells, design.people])[has], axis=0)
    sound = np.bincount(pairs[:, 0], minlength=shape[0] * shape[1]).reshape(shape) > 1
    for conditions in (np.ones(shape[1], dtype=bool), sound.all(axis=0), *sound):
        yield np.outer(sound[:, conditions].all(axis=1), conditions)
    for groups in sound.T:
        yield np.outer(groups, sound[groups].all(axis=0))


def _over(fit: Record, values: Array, weights: Array, grid: Any) -> Array:
    """The figures from the series in a ``grid`` that have these measures, or NaN for a contrast
    that needs others."""
    figures = np.full((3, len(weights), values.shape[1]), np.nan)
    rows = np.flatnonzero(~np.isnan(values[:, 0]) & grid.ravel()[fit.design.cells]).tolist()
    if not rows:
        return figures
    own, names = fit.design.subset(rows), [fit.series[row] for row in rows]
    varies = np.ptp(own.values, axis=1) > 0
    own, kept = own.narrowed(grid.any(axis=1), grid.any(axis=0), varies), np.append(grid, varies)
    if (is_within := ~weights[:, ~kept].any(axis=1)).any():
        with suppress(InputError):  # Too few series have them to say anything of their population.
            check_estimable(own, names)
            data = core_data(names, own, None, None, fit.frequency_range)
            means, asked = fit.array("individual_mean")[rows], weights[np.ix_(is_within, kept)]
            figures[:, is_within] = core.contrasts(data, means, values[rows], asked)
    return figures


def regressed(fit: Record, values: Array, weights: Array) -> tuple[Array, Array]:
    """The figures of each (contrast, measure), over the series that have the measure; and the share
    of the contrast's series that do. ``values`` are (series, measure), and ``weights`` are rows
    on the cells and covariates."""
    has, design = ~np.isnan(values), fit.design
    is_effect = np.count_nonzero(weights[:, weights.shape[1] - len(design.covariates) :], 1) > 0
    counted = (weights[:, design.cells] != 0) | is_effect[:, None]
    figures = np.full((3, len(weights), values.shape[1]), np.nan)
    for pattern in {own.tobytes(): own for own in has.T}.values():
        columns = np.flatnonzero((pattern == has.T).all(axis=1))
        is_due = np.array([not _is_thin(design, row, pattern) for row in weights], dtype=bool)
        for grid in _grids(design, pattern):
            found = _over(fit, values[:, columns], weights[is_due], grid)
            figures[np.ix_(np.arange(3), is_due, columns)] = found
            is_due[is_due] = np.isnan(found[0, :, 0])
            if not is_due.any():
                break
    return figures, counted @ has.astype(float) / np.maximum(counted.sum(axis=1), 1)[:, None]


def at_level(
    fit: Record, own: Array, level: str, within: Any
) -> tuple[draws.Columns, Array, Array]:
    """The labels, figures and shares present at a level above the window, from the series' ``own``
    figures."""
    questions.check_level(fit, level, None, within)
    has = ~np.isnan(own[0])
    if level == "individual":
        return {"series": fit.series}, own, has.astype(float)
    if level == "subject":
        labels, parts = questions.subject_weights(fit.design, within)
        present = np.array([weights @ has[rows] for rows, weights in parts])
        return {"subject": labels}, measures.of_subjects(fit, own, within)[1], present
    axis, labels, weights = questions.margins(fit.design, level, within)
    if len(fit.series) == 1:
        return {axis: labels}, own, has.astype(float)
    return {axis: labels}, *regressed(fit, own[0], measures.padded(fit, weights))
