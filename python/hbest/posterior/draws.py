"""The posterior of each spectrum that a level of the fit holds."""

from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from hbest.base import core
from hbest.base.checks import Array
from hbest.posterior import curves, questions
from hbest.posterior.record import Record

#: Fewer draws of a series than this give rougher intervals than its covariance does.
ENOUGH = 1000


class Normal(NamedTuple):
    """Normal laws: (spectrum, basis), and each one's packed covariance."""

    means: Array
    covariances: Array


#: Normal laws, or draws with shape (draw, spectrum, basis).
Source: TypeAlias = Normal | Array
Columns: TypeAlias = dict[str, list[Any]]


def of_cells(fit: Record, weights: Array) -> Array:
    """Draws of each row of ``weights`` times the cells' curves."""
    cells = curves.flat(fit.array("cell" if "cell" in fit.variables else "population"))
    return weights @ cells.reshape(len(cells), -1, cells.shape[-1])


def of_columns(fit: Record, weights: Array) -> Array:
    """Draws of one curve with ``weights`` on the cells and then on the covariates' effects."""
    cells, effects = np.split(weights, [len(weights) - len(fit.design.covariates)])
    if effects.any():
        return effects[None] @ curves.flat(fit.array("effect"))
    return of_cells(fit, cells[None])


def _kept(fit: Record, enough: int) -> Array | None:
    """The series' own draws, unless there are few and covariances can take their place."""
    if "individual" not in fit.variables:
        return None
    kept = curves.flat(fit.array("individual"))
    return kept if len(kept) >= enough or "individual_cov" not in fit.variables else None


def of_series(fit: Record, at: int, most: int | None = None) -> Array:
    """One series' draws, or about ``most`` of them, with shape (draw, basis)."""
    count = min(most or ENOUGH, ENOUGH)
    if (kept := _kept(fit, count)) is not None:
        return kept[:: max(len(kept) // (most or len(kept)), 1), at]
    mean, covariance = fit.array("individual_mean")[at], fit.array("individual_cov")[at]
    return curves.normal_draws(mean, covariance, count, at)


def leaf_covariances(fit: Record) -> Array:
    """The packed covariance of each window if there are any, or else of each series."""
    for name in ("window_cov", "individual_cov"):
        if name in fit.variables:
            return fit.array(name)
    return core.covariances(curves.flat(fit.array("individual")), fit.threads)


def labels_of(fit: Record, level: str, series: Any) -> tuple[Columns, list[int]]:
    """The columns that name some series or their windows, and those ones' positions."""
    chosen = questions.chosen_series(fit, series)
    if level == "individual":
        return {"series": [fit.series[at] for at in chosen]}, chosen
    assert fit.windows is not None
    owners = np.array(fit.windows.owners)
    firsts, lasts = (np.searchsorted(owners, chosen, side) for side in ("left", "right"))
    own = [at for first, last in zip(firsts, lasts, strict=True) for at in range(first, last)]
    starts, stops = fit.windows.starts[own], fit.windows.stops[own]
    columns: Columns = {"series": [fit.series[at] for at in owners[own]], "window": own}
    times = {"time": (starts + stops) / 2, "start": starts, "stop": stops}
    return columns | {name: values.tolist() for name, values in times.items()}, own


def of_level(fit: Record, level: str, series: Any, within: Any) -> tuple[Columns, Source]:
    """The columns that name each spectrum of a level, and their posterior."""
    questions.check_level(fit, level, series, within)
    if level in ("population", "condition"):
        axis, labels, weights = questions.margins(fit.design, level, within)
        return {axis: labels}, of_cells(fit, weights)
    if level == "subject":
        labels, parts = questions.subject_weights(fit.design, within)
        means = [sum(w * of_series(fit, at) for at, w in zip(*part, strict=True)) for part in parts]
        return {"subject": labels}, np.stack(means, axis=1)
    columns, chosen = labels_of(fit, level, series)
    pick: Any = slice(None) if series is None else chosen
    if level == "individual" and (kept := _kept(fit, ENOUGH)) is not None:
        return columns, kept[:, pick]
    return columns, Normal(fit.array(f"{level}_mean")[pick], fit.array(f"{level}_cov")[pick])


def each(source: Source) -> Iterator[Array]:
    """The draws of one spectrum after another."""
    if isinstance(source, Normal):
        laws = enumerate(zip(*source, strict=True))
        return (curves.normal_draws(*law, ENOUGH, at) for at, law in laws)
    return iter(source.swapaxes(0, 1))
