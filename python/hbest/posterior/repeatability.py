"""How alike a person's recordings are, against how much people differ."""

import numpy as np
import pandas as pd

from hbest.base import core
from hbest.base.checks import Array
from hbest.base.errors import InputError
from hbest.posterior import measures
from hbest.posterior.powers import Powers


def repeatability(powers: Powers, prob: float = 0.95) -> pd.DataFrame:
    """See :meth:`hbest.Fit.repeatability`."""
    design = powers.fit.design
    people, cells = design.people, design.cells
    if np.count_nonzero(np.bincount(people) > 1) < 3:
        raise InputError(
            "repeatability needs three or more subjects with several recordings; pass subjects= "
            "to sample()"
        )
    known = np.eye(cells.max() + 1 + len(design.covariates))
    columns = core.contrasts(*powers.outline, powers.sums, known)[0]
    centred = design.values.T - design.values.mean(axis=1)
    fitted = columns[cells] + centred @ columns[cells.max() + 1 :]
    residuals = core.typical(*powers.outline, powers.sums)[0] - fitted

    # Trials in one condition are the truer repeats, if enough people have them.
    trials = np.unique(people * (cells.max() + 1) + cells, return_inverse=True)[1]
    same_condition = len(set(people[np.bincount(trials)[trials] > 1])) >= 3
    sets = trials if same_condition else people
    sizes = np.bincount(sets)
    within = residuals - (_totals(sets, residuals) / sizes[:, None])[sets]
    shares = np.column_stack([np.ones(len(sets)), 1 - 1 / sizes[sets]])
    counts, squares, repeats = (_totals(people, x) for x in (shares, residuals**2, within**2))

    def logit(counts: Array, squares: Array, repeats: Array) -> Array:
        """Fisher's z of 1 − (variance within) / (total variance)."""
        icc = 1 - (repeats / counts[:, 1:]) / np.maximum(squares / counts[:, :1], 1e-300)
        return np.asarray(np.arctanh(icc.clip(-0.999, 0.999999)))

    # The jackknife over people allows for the same person standing in several conditions.
    parts, n = (counts, squares, repeats), len(counts)
    whole = logit(*(x.sum(axis=0, keepdims=True) for x in parts))
    left_out = logit(*(x.sum(axis=0) - x for x in parts))
    error = np.sqrt((n - 1) * left_out.var(axis=0, keepdims=True))
    values = np.tanh(
        measures.interval(np.array([whole, error, np.full(whole.shape, n - 1)]), prob)[:3]
    )
    table = measures.table(
        {}, "band", list(powers.bands), dict(zip(("icc", "lower", "upper"), values, strict=True))
    )
    table.attrs["description"] = "The correlation between two recordings of one person, " + (
        "in the same condition."
        if same_condition or not design.conditions
        else "once each condition's mean is removed."
    )
    return table


def _totals(codes: np.ndarray, values: Array) -> Array:
    return np.column_stack([np.bincount(codes, column) for column in values.T])
