"""A plain statement of the population that the adaptive model reports, apart from the core's."""

import numpy as np


def regression_draw(theta, groups, covariates, rng):
    """Each group's mean of ``theta`` (series, basis), then each centred covariate's slope.

    The error is matrix normal for each group, with its residuals' covariance, times a t's scale.
    """
    design = np.column_stack([np.eye(groups.max() + 1)[groups], covariates - covariates.mean(0)])
    weights = np.linalg.pinv(design)
    drawn = weights @ theta
    residuals, leverage = theta - design @ drawn, np.diag(design @ weights)
    for group in np.unique(groups):
        own = groups == group
        degrees = (1 - leverage[own]).sum()
        covariance = residuals[own].T @ residuals[own] / degrees
        errors = rng.multivariate_normal(np.zeros(len(covariance)), covariance, own.sum())
        tails = max(degrees, 2)
        drawn = drawn + min(np.sqrt(tails / rng.chisquare(tails)), 10) * weights[:, own] @ errors
    return drawn
