"""Checks on a finished fit: did the chains mix, and does the model suit the data?

The checks that run after every fit must cost little beside it, so they use plain split R-hat and
ESS in NumPy. :func:`summary` gives the rank-normalised figures from arviz-stats.
"""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

import numpy as np

from hbest.base.checks import Array, listing
from hbest.base.errors import ConvergenceWarning, DataWarning, HbestWarning, ModelWarning
from hbest.posterior.curves import basis

if TYPE_CHECKING:
    import pandas as pd

    from hbest.posterior.record import Record

MAX_RHAT = 1.01
# The largest of many series' R-hats exceeds 1.01 by chance alone.
MAX_INDIVIDUAL_RHAT = 1.05
MIN_ESS = 400
MIN_ACCEPTANCE = 0.1
# Left-over structure matters once its root mean square, in log power, reaches this.
MAX_MISFIT = 0.3
_SCALARS = ("tau", "local_scale", "delta")


def review(fit: Record) -> list[HbestWarning]:
    """Every warning that a new fit deserves."""
    checks = (_gaps, _published, _convergence, _misfit)
    return [warning for check in checks if (warning := check(fit)) is not None]


def _gaps(fit: Record) -> HbestWarning | None:
    pairs = zip(fit.series, fit.periodograms, strict=True)
    lost = [(1 - p.used / p.points, name, p) for name, p in pairs if p.used < p.points]
    if not lost:
        return None
    lost.sort(key=lambda entry: -entry[0])
    shown = ", ".join(
        f"{p.points - p.used} of {p.points} points ({share:.1%}) in series {name!r}"
        for share, name, p in lost[:5]
    )
    return DataWarning(
        f"{len(lost)} series had gaps (NaN), and the segments of each share one spectrum. Left "
        f"out, with segments too short or constant to use: {shown}"
        + (f", and less in {len(lost) - 5} more" if len(lost) > 5 else "")
    )


def _published(fit: Record) -> HbestWarning | None:
    if fit.settings["sampler"] != "published":
        return None
    return ModelWarning(
        "sampler='published' is the algorithm as printed. It does not sample the posterior, and "
        "its intervals are too narrow; use it only to reproduce the paper"
    )


def _halves(draws: Array) -> Array:
    chains, count, width = draws.shape
    return draws[:, count % 2 :].reshape(2 * chains, count // 2, width)


def rhat_and_ess(draws: Array) -> tuple[float, float]:
    """The worst split R-hat and ESS over the last axis of (chain, draw, quantity)."""
    halves = _halves(draws)
    count = halves.shape[1]
    means = np.einsum("cdq->cq", halves) / count
    centred = halves - means[:, None]
    within = np.einsum("cdq,cdq->q", centred, centred) / (len(halves) * (count - 1))
    if not (within > 0).all():
        return np.inf, 0.0
    pooled = within * (count - 1) / count + means.var(axis=0, ddof=1)
    # Batch means pick out the slowest few, and only those get a full autocorrelation.
    size = int(np.sqrt(count))
    batches = centred[:, : count - count % size].reshape(len(halves), -1, size, len(within))
    slowness = ((np.einsum("cbdq->cbq", batches) / size + means[:, None]).var(axis=(0, 1))) / within
    slowest = np.argsort(slowness)[-3:]
    power = np.abs(np.fft.rfft(centred[:, :, slowest].transpose(2, 0, 1), 2 * count)) ** 2
    covariance = np.fft.irfft(power.mean(axis=1))[:, : count - count % 2] / count
    correlation = 1 - (within[slowest, None] - covariance) / pooled[slowest, None]
    pairs = np.minimum.accumulate(correlation[:, ::2] + correlation[:, 1::2], axis=1).clip(0)
    time = max(2 * pairs.sum(axis=1).max() - 1, 0.5)
    return float(np.sqrt(pooled / within).max()), float(len(halves) * count / time)


def _convergence(fit: Record) -> HbestWarning | None:
    chains, draws = fit.settings["chains"], fit.settings["draws"]
    if draws < 8:
        return ConvergenceWarning(f"{draws} draws a chain are too few to check; raise draws")
    shared = [fit.array(name) for name in ("population", "effect") if name in fit.variables]
    size = fit.settings["n_basis"] + 1
    psi = basis(np.linspace(0, np.pi, size), size)
    spectra = [(values.reshape(-1, size) @ psi.T).reshape(chains, draws, -1) for values in shared]
    figures = [rhat_and_ess(values) for values in spectra]
    rhat, ess = max(r for r, _ in figures), min(e for _, e in figures)
    problems = []
    if not rhat <= MAX_RHAT:
        problems.append(f"the population's R-hat reaches {rhat:.3f} (want under {MAX_RHAT})")
    if not ess >= MIN_ESS:
        problems.append(f"the population's ESS falls to {ess:.0f} (want over {MIN_ESS})")
    individual = np.nan_to_num(fit.array("individual_rhat"), nan=np.inf, posinf=np.inf)
    if individual.max() > MAX_INDIVIDUAL_RHAT:
        name = fit.series[individual.argmax()]
        problems.append(
            f"R-hat of series {name!r} reaches {individual.max():.3f} "
            f"(want under {MAX_INDIVIDUAL_RHAT})"
        )
    rates = fit.array("series_acceptance").min(axis=0)
    if rates.min() < MIN_ACCEPTANCE:
        name = fit.series[rates.argmin()]
        problems.append(f"series {name!r} accepted only {rates.min():.1%} of its proposals")
    if (rate := fit.array("population_acceptance").min()) < MIN_ACCEPTANCE:
        problems.append(f"the population accepted only {rate:.1%} of its proposals")
    if not problems:
        return None
    remedy = "Raise draws (or thin) and tune"
    if fit.settings["sampler"] != "fast":
        remedy += ", or use sampler='fast'"
    return ConvergenceWarning(f"the chains may not have converged: {'; '.join(problems)}. {remedy}")


def misfit(fit: Record) -> tuple[Array, Array]:
    """What the basis misses in each periodogram: its size in log power, and a z score.

    Under a good fit, the next cosine coefficients of periodogram / fit are independent with a
    known variance, so their sum of squares is chi-squared (Neyman's smooth test).
    """
    moments = fit.array("residual")
    counts = np.array([len(p.ordinates) for p in fit.periodograms])
    information = counts * np.array([p.weight for p in fit.periodograms])
    # Past about half the ordinates of a segment, cosines start to alias onto fitted ones.
    resolved = np.array([len(p.ordinates) * p.longest / p.used for p in fit.periodograms])
    usable = np.arange(moments.shape[1]) + moments.shape[1] < resolved[:, None] / 2
    degrees = np.maximum(usable.sum(axis=1), 1)
    squares = (moments**2 * usable).sum(axis=1)
    size = np.sqrt(np.maximum(squares - degrees / information, 0))
    spread = 2 / (9 * degrees)  # Wilson and Hilferty's normal approximation.
    return size, (np.cbrt(squares * information / degrees) - 1 + spread) / np.sqrt(spread)


def _misfit(fit: Record) -> HbestWarning | None:
    if fit.settings["model"] == "common":
        return None  # Its residuals mostly show that the series differ.
    size, score = misfit(fit)
    # The threshold grows like the largest of this many normal scores, with room for heavy tails.
    poor = np.flatnonzero((size > MAX_MISFIT) & (score > 3.5 + np.sqrt(2 * np.log(len(size) + 1))))
    if not poor.size:
        return None
    names = [fit.series[at] for at in poor[np.argsort(-size[poor])]]
    n_basis = fit.settings["n_basis"]
    return ModelWarning(
        f"the residual periodogram of {len(names)} of {len(size)} series ({listing(names)}) has "
        f"structure that {n_basis} cosines cannot follow, up to {size[poor].max():.2f} in log "
        f"power. Narrow peaks are smoothed over; raise n_basis (try {min(2 * n_basis, 512)}), or "
        "leave out mains hum and filter edges with fmin and fmax"
    )


def table(names: list[str], draws: Array) -> pd.DataFrame:
    """Mean, SD, 95% interval, ESS and R-hat of (chain, draw, quantity)."""
    import pandas as pd
    from arviz_stats.base import array_stats

    axes = {"chain_axis": 0, "draw_axis": 1}
    # R-hat needs two chains, so a lone one is compared with itself by halves.
    several = draws if len(draws) > 1 else _halves(draws)
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=(0, 1))
    columns = {"mean": draws.mean(axis=(0, 1)), "sd": draws.std(axis=(0, 1))}
    columns |= {"lower": lower, "upper": upper}
    if draws.shape[1] < 8:
        columns |= dict.fromkeys(("ess_bulk", "ess_tail", "r_hat"), np.full(len(names), np.nan))
    else:
        with np.errstate(invalid="ignore", divide="ignore"):
            columns["ess_bulk"] = array_stats.ess(draws, method="bulk", **axes)
            columns["ess_tail"] = array_stats.ess(draws, method="tail", prob=(0.05, 0.95), **axes)
            columns["r_hat"] = array_stats.rhat(several, **axes)
    return pd.DataFrame(columns, index=pd.Index(names, name="parameter"))


def summary(fit: Record, individual: bool) -> pd.DataFrame:
    """The table behind :meth:`hbest.Fit.summary`."""
    import pandas as pd

    wanted = ["population", "effect", *_SCALARS, *(["individual", "zeta"] if individual else [])]
    parts = []
    for name in (name for name in wanted if name in fit.variables):
        dims, values = fit.variables[name]
        if "series" in dims and not individual:
            continue
        axes = [fit.coordinates[dim] for dim in dims[2:]]
        rows = [
            f"{name}[{', '.join(map(str, index))}]" if index else name
            for index in itertools.product(*axes)
        ]
        parts.append(table(rows, values.reshape(*values.shape[:2], -1)))
    return pd.concat(parts)
