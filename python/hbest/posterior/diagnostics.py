"""Did the chains mix, and does an approximation hold? The core judges, and this words its verdict.

The check after every fit uses the core's plain split R-hat and ESS, which cost little beside it.
:func:`summary` gives the rank-normalised figures from arviz-stats.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from hbest.base import core
from hbest.base.checks import Array, Label, listing
from hbest.base.errors import ConvergenceWarning, HbestWarning, ModelWarning
from hbest.posterior.curves import basis

if TYPE_CHECKING:
    import pandas as pd

    from hbest.posterior.record import Record

_EXACT = "For exact results, use sampler='fast' (--sampler fast)"
# Fewer thinned draws than this would give intervals that are too narrow.
_FEW = 100
_SCALARS = ("tau", "local_scale", "delta")


def _halves(draws: Array) -> Array:
    chains, count, width = draws.shape
    return draws[:, count % 2 :].reshape(2 * chains, count // 2, width)


def convergence(fit: Record) -> list[HbestWarning]:
    """The warnings due if the chains have not mixed, or the approximation is poor."""
    draws = fit.settings["draws"]
    if draws < 8:
        return [ConvergenceWarning(f"{draws} draws a chain are too few to check; raise draws")]
    if fit.settings["sampler"] == "variational":
        return [*_approximation(fit), *_gaps(fit)]
    return list(_mixing(fit))


def _up(rhat: float) -> str:
    """Rounded up, so that one just past a limit does not read as the limit."""
    return f"{np.ceil(1000 * rhat) / 1000:.3f}"


def _leaf_names(fit: Record) -> list[Label]:
    return [fit.series[at] for at in fit.windows.owners] if fit.windows else fit.series


def _beyond(names: list[Label], values: Array, limit: float) -> list[Label]:
    """The names whose values are not within a limit, worst first."""
    order = np.argsort(-np.nan_to_num(values, nan=np.inf), kind="stable")
    return list(dict.fromkeys(names[at] for at in order if not values[at] <= limit))


def _mixing(fit: Record) -> Iterator[ConvergenceWarning]:
    (rhat, ess), problems, names = fit.array("convergence"), [], _leaf_names(fit)
    if not rhat <= core.MAX_RHAT:
        problems.append(f"the population's R-hat reaches {_up(rhat)} (want under {core.MAX_RHAT})")
    if not ess >= core.MIN_ESS:
        problems.append(f"the population's ESS falls to {ess:.0f} (want over {core.MIN_ESS:.0f})")
    if (rate := fit.array("population_acceptance").min()) < core.MIN_ACCEPTANCE:
        problems.append(f"the population accepted only {rate:.1%} of its proposals")
    is_local = not problems and has_passed(fit)
    for variable, own, whose in (
        ("individual_rhat", fit.series, "series"),
        ("window_rhat", names, "a window of series"),
    )[: 1 + bool(fit.windows)]:
        rhats = np.nan_to_num(fit.array(variable), nan=np.inf, posinf=np.inf)
        if odd := _beyond(own, rhats, core.MAX_INDIVIDUAL_RHAT):
            problems.append(
                f"R-hat of {whose} {listing(odd, 10)} reaches {_up(rhats.max())} (want under "
                f"{core.MAX_INDIVIDUAL_RHAT})"
            )
    rates = fit.array("series_acceptance").min(axis=0)
    if rates.min() < core.MIN_ACCEPTANCE:
        problems.append(
            f"series {names[rates.argmin()]!r} accepted only {rates.min():.1%} of its proposals"
        )
    if not problems:
        return
    remedy = "Raise draws (or thin) and tune"
    if fit.settings["sampler"] != "fast":
        remedy += ", or use sampler='fast'"
    if (limit := fit.leaves()[0].basis_limit()) and fit.settings["n_basis"] > limit:
        remedy += f". First lower n_basis to {limit}, as segments this short resolve no more"
    opening = (
        "the chains converged for the population, but not for every series' own spectrum"
        if is_local
        else "the chains may not have converged"
    )
    yield ConvergenceWarning(f"{opening}: {'; '.join(problems)}. {remedy}")


def _approximation(fit: Record) -> Iterator[ConvergenceWarning]:
    problems, whose = [], "a window of " * bool(fit.windows)
    for variable, (each, typical), fault in (
        ("misfit", core.MAX_MISFIT, "is too far from Gaussian, as with few points or a pure tone"),
        ("sampling_error", core.MAX_SAMPLING_ERROR, "did not settle"),
    ):
        values = fit.array(variable)
        if odd := _beyond(_leaf_names(fit), values, each):
            problems.append(f"the fit of {whose}series {listing(odd, 10)} {fault}")
        if (rest := values[values <= each]).size and np.sqrt(np.mean(rest**2)) > typical:
            problems.append(f"the fit of a typical series {fault}")
    if not fit.array("spread_error")[0] <= core.MAX_SAMPLING_ERROR[0]:
        problems.append("the spread between the series did not settle")
    if (count := fit.settings["draws"] * fit.settings["chains"]) < core.MIN_ESS:
        yield ConvergenceWarning(
            f"{count} draws give rough intervals, which are too narrow; raise draws so that all "
            f"chains give {core.MIN_ESS:.0f}"
        )
    if problems:
        scope = "for every series' own spectrum" if has_passed(fit) else "here"
        yield ConvergenceWarning(
            f"the variational approximation cannot be trusted {scope}: {'; '.join(problems)}. "
            f"{_EXACT}"
        )


def _gaps(fit: Record) -> Iterator[ModelWarning]:
    """The stand-in for a likelihood takes all frequencies as seen. The cosines bridge a span that
    is narrower than half their resolution."""
    band = fit.frequency_range
    least = (band.fmax - band.fmin) / (2 * fit.settings["n_basis"])
    spans: list[tuple[float, float]] = []
    for low, high in sorted((max(a, band.fmin), min(b, band.fmax)) for a, b in band.exclude):
        if spans and low - spans[-1][1] < least:
            low, before = spans.pop()
            high = max(high, before)
        spans += [(low, high)] * (high > low)
    if wide := [f"{low:g} to {high:g} Hz" for low, high in spans if high - low > least]:
        yield ModelWarning(
            f"within {' and '.join(wide)}, which were left out, the variational intervals of a "
            f"spectrum are too narrow, often by half. Other frequencies are sound. {_EXACT}"
        )


def has_passed(fit: Record) -> bool:
    """Whether the fit as a whole passed its checks, though a few series may not have."""
    if "verdict" in fit.variables:
        return bool(fit.array("verdict")[0]) and fit.settings["draws"] >= 8
    return not any(isinstance(warning, ConvergenceWarning) for warning in fit.warnings)


def account(fits: Sequence[Record]) -> dict[str, Any]:
    """What a report says of the checks, at the worst of some fits."""
    found: dict[str, Any] = {
        "passed": all(map(has_passed, fits)),
        "doubted": any(isinstance(w, ConvergenceWarning) for fit in fits for w in fit.warnings),
    }
    if fits[0].settings["sampler"] == "variational":
        limits = {"misfit": core.MAX_MISFIT[1], "sampling_error": core.MAX_SAMPLING_ERROR[1]}
        return found | {
            name: (max(float(np.median(fit.array(name))) for fit in fits), limit)
            for name, limit in limits.items()
        }
    rhats, sizes = zip(*map(worst_mixing, fits), strict=True)
    return found | {"rhat": (max(rhats), core.MAX_RHAT), "ess": (min(sizes), core.MIN_ESS)}


def worst_mixing(fit: Record) -> tuple[float, float]:
    """The worst R-hat and the least ESS across the population's spectra and the effects."""
    if "convergence" in fit.variables:
        rhat, ess = fit.array("convergence")
        return float(rhat), float(ess)
    draws = fit.array("population")
    curves = draws @ basis(np.linspace(0, np.pi, 25), draws.shape[-1]).T
    found = table([""] * 25 * len(fit.groups), curves.reshape(*draws.shape[:2], -1))
    return float(found.r_hat.max()), float(found.ess_bulk.min())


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


def _normal_rows(fit: Record) -> Array:
    """Each series' coefficients, by the mean and covariance of all the draws."""
    mean = fit.array("individual_mean")
    size = np.arange(1, mean.shape[1] + 1)
    sd = np.sqrt(fit.array("individual_cov")[:, size * (size + 1) // 2 - 1].clip(0))
    return np.stack([mean, sd, mean - 1.959964 * sd, mean + 1.959964 * sd], axis=-1).reshape(-1, 4)


def summary(fit: Record, individual: bool) -> pd.DataFrame:
    """The table behind :meth:`hbest.Fit.summary`."""
    import pandas as pd

    wanted = [
        "population",
        "cell",
        "effect",
        *_SCALARS,
        *(["individual", "zeta"] if individual else []),
    ]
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
        found = table(rows, values.reshape(*values.shape[:2], -1))
        if (
            "individual_draw" in dims
            and values.shape[0] * values.shape[1] < _FEW
            and "individual_cov" in fit.variables
        ):
            found[["sd", "lower", "upper"]] = np.nan
            if name == "individual":
                found[["mean", "sd", "lower", "upper"]] = _normal_rows(fit)
        parts.append(found)
    return pd.concat(parts)
