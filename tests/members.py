"""A plain statement of the population that the adaptive model reports, apart from the core's."""

import numpy as np


def regression_draw(theta, groups, covariates, rng):
    """Each group's mean of ``theta`` (series, basis), then each centred covariate's slope.

    The error adds each series' leverage-corrected influence with a normal weight. Each group's
    weights share the scale of a t, and so do each slope's, on Bell and McCaffrey's degrees.
    """
    count = groups.max() + 1
    design = np.column_stack([np.eye(count)[groups], covariates - covariates.mean(0)])
    weights = np.linalg.pinv(design)
    rest = np.eye(len(groups)) - design @ weights
    influences = weights / np.sqrt(np.diag(rest))
    spreads = [np.linalg.eigvalsh(np.outer(row, row) * rest) for row in influences[count:]]
    tails = [*np.bincount(groups, np.diag(rest)), *(x.sum() ** 2 / (x @ x) for x in spreads)]
    tails = np.maximum(tails, 2)
    scales = np.minimum(np.sqrt(tails / rng.chisquare(tails)), 10)
    influences[:count] *= scales[groups]
    influences[count:] *= scales[count:, None]
    return weights @ theta + influences * rng.normal(size=len(groups)) @ rest @ theta


def mean_draw(theta, rng):
    """The mean over the first axis, with Student's error."""
    count = len(theta)
    flat = regression_draw(
        theta.reshape(count, -1), np.zeros(count, int), np.zeros((count, 0)), rng
    )
    return flat.reshape(theta.shape[1:])
