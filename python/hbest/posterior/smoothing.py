"""Penalised regressions on a reference's covariates, for means and for spreads."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hbest.base.checks import Array
from hbest.inputs.traits import Term

# Each fitted degree of freedom counts this much in cross-validation, which otherwise tends to
# follow noise (Kim and Gu, 2004).
_CAUTION = 1.4
# In people: the doubt about a bend, a spline's step, a straight line's rise, and a label's effect.
_BEND, _STEP, _RISE, _LABEL = 50.0, 35.0, 3.0, 20.0
_STRENGTHS = np.array([4.0**power for power in range(-3, 6)])
_ROUNDS = 5


class Fitted(NamedTuple):
    """Coefficients (column, outcome), and each outcome's inverse information (column, column)."""

    coefficients: Array
    inverses: Array


class Smoother:
    """For the columns that the core makes of some terms."""

    def __init__(self, terms: Sequence[Term]) -> None:
        bends, others = [np.zeros((1, 1))], [np.zeros((1, 1))]
        for term in terms:
            if term["kind"] == "category":  # No label is nearer to the first than to another.
                eye = np.eye(count := len(term["levels"]))
                other, bend = 2 * _LABEL * (eye - 1 / count), 0 * eye
            elif term["pieces"]:
                steps, turns = (np.diff(np.eye(term["pieces"] + 3), n, axis=0) for n in (1, 2))
                other, bend = _STEP * steps.T @ steps, _BEND * turns.T @ turns
            else:
                other, bend = _RISE * np.eye(2), np.zeros((2, 2))
            bends.append(bend[1:, 1:])
            others.append(other[1:, 1:])
        self._bends = _diagonal(bends)
        self._all = self._bends + _diagonal(others)

    def means(self, rows: Array, weights: Array, outcomes: Array) -> Fitted:
        """Curves are drawn towards straight lines, as far as each outcome calls for."""
        return _chosen(rows, weights, outcomes, self._bends, _STRENGTHS)

    def shifts(self, rows: Array, weights: Array, outcomes: Array) -> Array:
        """Coefficients that are drawn towards one value for everyone."""
        return _chosen(rows, weights, outcomes, self._all, _STRENGTHS[1:]).coefficients

    def spreads(self, rows: Array, weights: Array, sizes: Array) -> Array:
        """The same for the logs of the mean ``sizes``, over their overall mean."""
        sizes = sizes / np.maximum(np.average(sizes, 0, weights), 1e-300)
        found = np.zeros((rows.shape[1], sizes.shape[1]))
        for _ in range(_ROUNDS):
            working = (logs := rows @ found) + sizes * np.exp(-logs) - 1
            found = _chosen(rows, weights, working, self._all, _STRENGTHS).coefficients
        return found


def _diagonal(blocks: list[Array]) -> Array:
    ends = np.cumsum(list(map(len, blocks)))
    matrix = np.zeros((ends[-1], ends[-1]))
    for end, block in zip(ends, blocks, strict=True):
        matrix[end - len(block) : end, end - len(block) : end] = block
    return matrix


def _chosen(rows: Array, weights: Array, outcomes: Array, penalty: Array, grid: Array) -> Fitted:
    """Each outcome's fit, at the strength that generalised cross-validation prefers."""
    weighted = rows.T * weights
    information, moments = weighted @ rows, weighted @ outcomes
    inverses = np.linalg.pinv(information + grid[:, None, None] * penalty, 1e-13, hermitian=True)
    fits, used = inverses @ moments, np.einsum("gij,ji->g", inverses, information)
    squares = np.array([weights @ (outcomes - rows @ fit) ** 2 for fit in fits])
    left = np.maximum(weights.sum() - _CAUTION * used, 1e-3 / used)
    best = (squares / left[:, None] ** 2).argmin(axis=0)
    return Fitted(fits[best, :, np.arange(len(best))].T, inverses[best])
