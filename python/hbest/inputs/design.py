"""Groups and covariates, aligned with the series and checked."""

import numbers
from collections import Counter
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass
from typing import Any

import numpy as np

from hbest.base.checks import Array, Label, is_instance, is_missing, label, labels, listing
from hbest.base.errors import InputError
from hbest.inputs.series import Cohort


@dataclass(frozen=True)
class Design:
    """Who is in which group, and each series' covariates.

    Attributes
    ----------
    groups, membership
        The groups' names, and each series' position among them.
    covariates, values
        The covariates' names, and their values with shape (covariate, series). A categorical
        one has an indicator, named like ``sex[M]``, for each level but the first.
    """

    groups: list[Label]
    membership: list[int]
    covariates: list[str]
    values: Array


def as_design(cohort: Cohort, groups: Any, covariates: Any) -> Design:
    """Validate the ``groups`` and ``covariates`` arguments of :func:`hbest.sample`."""
    count = len(cohort.names)
    levels: list[Label] = ["all"]
    membership = [0] * count
    if groups is not None:
        levels, membership = _levels(_aligned(groups, cohort, "groups"), groups)
        for code, size in Counter(membership).items():
            if size == 1 and len(levels) > 1:
                raise InputError(
                    f"group {levels[code]!r} has only one series, "
                    f"{cohort.names[membership.index(code)]!r}, so its spread cannot be learned; "
                    "merge the group with another or remove the series"
                )
    columns: dict[str, Array] = {}
    for name, source in _covariate_sources(covariates):
        for column, values in _encode(name, source, cohort).items():
            if column in columns:
                raise InputError(f"covariate name {column!r} is used twice; rename one")
            columns[column] = values
    _check_rank(columns, np.array(membership))
    matrix = np.array(list(columns.values())).reshape(len(columns), count)
    return Design(levels, membership, list(columns), matrix)


def _aligned(source: Any, cohort: Cohort, what: str) -> list[Any]:
    """One value for each series: by name where both sides have names, otherwise in order."""
    if is_instance(source, "xarray", "DataArray") and source.ndim == 1:
        source = source.to_series()
    if isinstance(source, str | bytes | Set) or not isinstance(source, Iterable):
        raise InputError(f"{what} must give a value for each series, as a list or a dict by name")
    if getattr(source, "ndim", 1) != 1:
        raise InputError(f"{what} must be one column of values, with one for each series")
    if isinstance(source, Mapping) or _is_indexed_by_name(source, cohort):
        named: Any = source
        pairs = [(str(label(key)), value) for key, value in named.items()]
        counts, by_name = Counter(key for key, _ in pairs), dict(pairs)
        if absent := [name for name in cohort.names if str(name) not in by_name]:
            raise InputError(
                f"{what} has no entry for series {listing(absent)}; add it (the entries are "
                f"named {listing(list(by_name), 3)})"
            )
        if repeated := [name for name in cohort.names if counts[str(name)] > 1]:
            raise InputError(f"{what} lists series {listing(repeated)} twice; keep one entry")
        values = [by_name[str(name)] for name in cohort.names]
    else:
        values = list(source)
        if len(values) != len(cohort.names):
            raise InputError(
                f"{what} has {len(values)} values for {len(cohort.names)} series; give one for each"
            )
    if missing := [n for n, value in zip(cohort.names, values, strict=True) if is_missing(value)]:
        raise InputError(
            f"{what} is missing for series {listing(missing)}; fill it in or remove the series"
        )
    return values


def _is_indexed_by_name(source: Any, cohort: Cohort) -> bool:
    if not (cohort.named and is_instance(source, "pandas", "Series")):
        return False
    is_row_count = list(source.index) == list(range(len(source)))
    return not is_row_count or isinstance(cohort.names[0], int)


def _levels(values: list[Any], source: Any) -> tuple[list[Label], list[int]]:
    """The distinct values, sorted or in a Categorical's order, and each value's position."""
    named = labels(values)
    order = [str(label(c)) for c in getattr(getattr(source, "dtype", None), "categories", [])]
    levels = sorted(set(named), key=lambda level: order.index(str(level)) if order else level)
    codes = {level: code for code, level in enumerate(levels)}
    return levels, [codes[value] for value in named]


def _covariate_sources(covariates: Any) -> list[tuple[str, Any]]:
    if covariates is None:
        return []
    if isinstance(covariates, Mapping) or is_instance(covariates, "pandas", "DataFrame"):
        return [(str(label(name)), source) for name, source in covariates.items()]
    if is_instance(covariates, "pandas", "Series"):
        return [("x" if covariates.name is None else str(covariates.name), covariates)]
    table = np.asarray(covariates, dtype=object)
    if table.ndim not in (1, 2):
        raise InputError("covariates must be a DataFrame, a dict of columns, or an array")
    return [("x", table)] if table.ndim == 1 else [(f"x{i}", x) for i, x in enumerate(table.T)]


def _encode(name: str, source: Any, cohort: Cohort) -> dict[str, Array]:
    what = f"covariate {name!r}"
    values = _aligned(source, cohort, what)
    numeric = [isinstance(value, numbers.Real | np.bool_) for value in values]
    if all(numeric) and not hasattr(getattr(source, "dtype", None), "categories"):
        if wild := [n for n, x in zip(cohort.names, values, strict=True) if not abs(x) < 1e100]:
            raise InputError(f"{what} is infinite or too large for series {listing(wild)}; fix it")
        columns = {name: np.array(values, dtype=float)}
    elif any(numeric) and not all(numeric):
        at = numeric.index(False)
        raise InputError(
            f"{what} mixes numbers with {values[at]!r} (series {cohort.names[at]!r}); make it "
            "all numbers or all text"
        )
    else:
        levels, codes = _levels(values, source)
        columns = {
            f"{name}[{level}]": (np.array(codes) == code).astype(float)
            for code, level in enumerate(levels[1:], start=1)
        }
    if not any(np.ptp(column) > 1e-100 for column in columns.values()):
        raise InputError(f"{what} is the same for every series, so it has no effect; remove it")
    return columns


def _check_rank(columns: dict[str, Array], membership: np.ndarray) -> None:
    if not columns:
        return
    indicators = (membership[:, None] == np.unique(membership)).astype(float)
    groups = indicators.shape[1]
    if groups + len(columns) >= len(membership):
        raise InputError(
            f"{len(membership)} series are too few for {groups} group(s) and covariates "
            f"{listing(list(columns))}; remove covariates"
        )
    scaled = [(x - x.mean()) / x.std() for x in columns.values()]
    left_over = np.abs(np.diag(np.linalg.qr(np.column_stack([indicators, *scaled]), mode="r")))
    for at, (name, size) in enumerate(zip(columns, left_over[groups:], strict=True)):
        if size < 1e-6 * np.sqrt(len(membership)):
            others = ["the groups"] * (groups > 1) + [repr(other) for other in list(columns)[:at]]
            raise InputError(
                f"covariate {name!r} is collinear with {', '.join(others)}, so their effects "
                "cannot be told apart; remove it"
            )
