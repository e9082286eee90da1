"""Did the chains mix?

The check after every fit uses the core's plain split R-hat and ESS, which cost little beside it.
:func:`summary` gives the rank-normalised figures from arviz-stats.
"""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

import numpy as np

from hbest.base import core
from hbest.base.checks import Array
from hbest.base.errors import ConvergenceWarning
from hbest.posterior.curves import basis

if TYPE_CHECKING:
    import pandas as pd

    from hbest.posterior.record import Record, Variables

MIN_ACCEPTANCE = 0.1
_SCALARS = ("tau", "local_scale", "delta")


def _halves(draws: Array) -> Array:
    chains, count, width = draws.shape
    return draws[:, count % 2 :].reshape(2 * chains, count // 2, width)


def has_mixed(variables: Variables) -> bool:
    """Whether every R-hat and ESS that the core gives meets its threshold."""
    rhat, ess = variables["convergence"][1]
    own = [variables[name][1] for name in ("individual_rhat", "window_rhat") if name in variables]
    agree = all((rhats <= core.MAX_INDIVIDUAL_RHAT).all() for rhats in own)
    return bool(rhat <= core.MAX_RHAT and ess >= core.MIN_ESS and agree)


def convergence(fit: Record) -> ConvergenceWarning | None:
    """The warning due if the chains have not mixed."""
    draws = fit.settings["draws"]
    if draws < 8:
        return ConvergenceWarning(f"{draws} draws a chain are too few to check; raise draws")
    (rhat, ess), problems = fit.array("convergence"), []
    if not rhat <= core.MAX_RHAT:
        problems.append(f"the population's R-hat reaches {rhat:.3f} (want under {core.MAX_RHAT})")
    if not ess >= core.MIN_ESS:
        problems.append(f"the population's ESS falls to {ess:.0f} (want over {core.MIN_ESS:.0f})")
    names = [fit.series[at] for at in fit.windows.owners] if fit.windows else fit.series
    for variable, own in (("individual_rhat", fit.series), ("window_rhat", names))[
        : 1 + bool(fit.windows)
    ]:
        rhats = np.nan_to_num(fit.array(variable), nan=np.inf, posinf=np.inf)
        if rhats.max() > core.MAX_INDIVIDUAL_RHAT:
            problems.append(
                f"R-hat of {'a window of ' * (variable == 'window_rhat')}series "
                f"{own[rhats.argmax()]!r} reaches {rhats.max():.3f} (want under "
                f"{core.MAX_INDIVIDUAL_RHAT})"
            )
    rates = fit.array("series_acceptance").min(axis=0)
    if rates.min() < MIN_ACCEPTANCE:
        problems.append(
            f"series {names[rates.argmin()]!r} accepted only {rates.min():.1%} of its proposals"
        )
    if (rate := fit.array("population_acceptance").min()) < MIN_ACCEPTANCE:
        problems.append(f"the population accepted only {rate:.1%} of its proposals")
    if not problems:
        return None
    remedy = "Raise draws (or thin) and tune"
    if fit.settings["sampler"] != "fast":
        remedy += ", or use sampler='fast'"
    if (limit := fit.leaves()[0].basis_limit()) and fit.settings["n_basis"] > limit:
        remedy += f". First lower n_basis to {limit}, as segments this short resolve no more"
    return ConvergenceWarning(f"the chains may not have converged: {'; '.join(problems)}. {remedy}")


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
        parts.append(table(rows, values.reshape(*values.shape[:2], -1)))
    return pd.concat(parts)
