"""A plain statement of the population that the adaptive model reports, apart from the core's."""

import numpy as np


def regression_draw(theta, groups, covariates, rng):
    """Each group's mean of ``theta`` (series, basis), then each centred covariate's slope.

    The error adds each series' leverage-corrected influence with a normal weight, and each group's
    weights share the scale of a t.
    """
    design = np.column_stack([np.eye(groups.max() + 1)[groups], covariates - covariates.mean(0)])
    weights = np.linalg.pinv(design)
    fitted, free = weights @ theta, 1 - np.diag(design @ weights)
    tails = np.maximum(np.bincount(groups, free), 2)
    scales = np.minimum(np.sqrt(tails / rng.chisquare(tails)), 10)
    sizes = scales[groups] * rng.normal(size=len(groups)) / np.sqrt(free)
    return fitted + weights * sizes @ (theta - design @ fitted)


def mean_draw(theta, rng):
    """The mean over the first axis, with Student's error."""
    count = len(theta)
    flat = regression_draw(
        theta.reshape(count, -1), np.zeros(count, int), np.zeros((count, 0)), rng
    )
    return flat.reshape(theta.shape[1:])
