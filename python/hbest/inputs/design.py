"""Groups, subjects, conditions and covariates, aligned with the series and checked."""

import numbers
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from itertools import compress, product
from typing import Any

import numpy as np

from hbest.base.checks import Array, Label, is_instance, is_missing, label, labels, listing
from hbest.base.errors import InputError
from hbest.inputs.series import Names

#: The arguments of :func:`hbest.sample` that describe the series.
ARGUMENTS = ("groups", "covariates", "subjects", "conditions")


@dataclass(frozen=True)
class Factor:
    """Distinct labels, and each series' position among them."""

    levels: list[Label]
    codes: list[int]

    def of(self, series: int) -> Label:
        """The label of the series at this position."""
        return self.levels[self.codes[series]]

    def narrowed(self, kept: np.ndarray) -> "Factor":
        """With only the ``kept`` levels, which must take in every series'."""
        return Factor(list(compress(self.levels, kept)), (kept.cumsum() - 1)[self.codes].tolist())


@dataclass(frozen=True)
class Design:
    """Who is in which group, whose each series is and in what condition, and its covariates.

    Attributes
    ----------
    groups, membership
        The groups' names, and each series' position among them.
    covariates, values
        The covariates' names, and their values with shape (covariate, series). A categorical
        one has an indicator, named like ``sex[M]``, for each level but the first.
    subjects, conditions
        Each a :class:`Factor`, if it was given.
    references
        The first level, against which each indicator is coded.
    """

    groups: list[Label]
    membership: list[int]
    covariates: list[str]
    values: Array
    subjects: Factor | None = None
    conditions: Factor | None = None
    references: dict[str, Label] | None = None

    @property
    def grouping(self) -> Factor:
        """The groups, as a factor."""
        return Factor(self.groups, self.membership)

    @property
    def condition_names(self) -> list[Label]:
        """The conditions. Without any, there is one, ``"all"``."""
        return self.conditions.levels if self.conditions else ["all"]

    @property
    def cells(self) -> np.ndarray:
        """Each series' group and condition, as group × conditions + condition."""
        groups = np.array(self.membership) * len(self.condition_names)
        return np.asarray(groups + (self.conditions.codes if self.conditions else 0))

    @property
    def people(self) -> np.ndarray:
        """Each series' independent unit: its subject, unless there is only one."""
        if self.subjects and len(self.subjects.levels) > 1:
            return np.array(self.subjects.codes)
        return np.arange(len(self.membership))

    def subset(self, rows: Sequence[int]) -> "Design":
        """The design of some series. Every group and condition stays, even if it is left empty."""
        subjects = conditions = None
        if self.subjects:
            present, codes = np.unique(
                [self.subjects.codes[at] for at in rows], return_inverse=True
            )
            subjects = Factor([self.subjects.levels[code] for code in present], codes.tolist())
        if self.conditions:
            conditions = Factor(self.conditions.levels, [self.conditions.codes[at] for at in rows])
        membership = [self.membership[at] for at in rows]
        return replace(
            self,
            membership=membership,
            values=self.values[:, rows],
            subjects=subjects,
            conditions=conditions,
        )

    def narrowed(
        self, groups: np.ndarray, conditions: np.ndarray, covariates: np.ndarray
    ) -> "Design":
        """With only the groups, conditions and covariates that these masks keep."""
        grouping = self.grouping.narrowed(groups)
        return replace(
            self,
            groups=grouping.levels,
            membership=grouping.codes,
            covariates=list(compress(self.covariates, covariates)),
            values=self.values[covariates],
            conditions=self.conditions and self.conditions.narrowed(conditions),
        )


def as_design(
    cohort: Names, groups: Any, covariates: Any, subjects: Any = None, conditions: Any = None
) -> Design:
    """Validate the arguments of :func:`hbest.sample` that describe the series."""
    if isinstance(groups, Design):  # It has been validated for all channels, or all labels.
        return groups
    design = described(cohort, groups, covariates, subjects, conditions)
    check_estimable(design, cohort.names)
    return design


def described(
    cohort: Names, groups: Any, covariates: Any, subjects: Any = None, conditions: Any = None
) -> Design:
    """Those arguments aligned with the series, whether or not anything can be learned from them."""
    count = len(cohort.names)

    def factor(source: Any, what: str) -> Factor | None:
        return None if source is None else Factor(*_levels(aligned(source, cohort, what), source))

    grouping = factor(groups, "groups") or Factor(["all"], [0] * count)
    columns: dict[str, Array] = {}
    references: dict[str, Label] = {}
    for name, source in covariate_sources(covariates):
        encoded, reference = _encode(name, source, cohort)
        for column, values in encoded.items():
            if column in columns:
                raise InputError(f"covariate name {column!r} is used twice; rename one")
            columns[column] = values
            if reference is not None:
                references[column] = reference
    return Design(
        grouping.levels,
        grouping.codes,
        list(columns),
        np.array(list(columns.values())).reshape(len(columns), count),
        factor(subjects, "subjects"),
        factor(conditions, "conditions"),
        references or None,
    )


def title_and_level(design: Design, covariate: str) -> tuple[str, str | None]:
    """``("sex", "M")`` for the indicator ``sex[M]``, and ``("age", None)`` for ``age``."""
    values = design.values[design.covariates.index(covariate)]
    # The first release kept no references.
    is_level = covariate in (design.references or {}) or np.isin(values, (0, 1)).all()
    if not (is_level and covariate.endswith("]") and "[" in covariate):
        return covariate, None
    depth = np.cumsum([(c == "]") - (c == "[") for c in reversed(covariate)])
    start = len(covariate) - 1 - int(np.argmin(depth > 0)) if 0 in depth else covariate.index("[")
    return covariate[:start], covariate[start + 1 : -1]


def check_estimable(design: Design, names: list[Label]) -> None:
    """Refuse a design whose effects, or whose scatter, the series cannot show."""
    if design.subjects:
        seen: dict[int, int] = {}
        for at, subject in enumerate(design.subjects.codes):
            if design.membership[seen.setdefault(subject, at)] != design.membership[at]:
                raise InputError(
                    f"subject {design.subjects.of(at)!r} is in groups "
                    f"{design.grouping.of(seen[subject])!r} and {design.grouping.of(at)!r}; give "
                    "what varies within a person as conditions, and each person an ID of their own"
                )
    conditions = design.condition_names
    if design.conditions and (both := set(map(str, design.groups)) & set(map(str, conditions))):
        raise InputError(
            f"{min(both)!r} names both a group and a condition, so a comparison could mean either; "
            "rename one"
        )
    cells, people = design.cells, design.people
    for cell, (group, condition) in enumerate(product(design.groups, conditions)):
        where = f"group {group!r}" * (len(design.groups) > 1)
        where += f"{' in ' * bool(where)}condition {condition!r}" * (len(conditions) > 1)
        members = np.flatnonzero(cells == cell)
        if not members.size:
            raise InputError(
                f"there is no series of {where}, so the groups' effects cannot be told from the "
                "conditions'; leave out that group or that condition"
                if len(design.groups) > 1 and len(conditions) > 1
                else f"there is no series of {where}; leave it out"
            )
        if where and len(set(people[members])) == 1:
            who = f"series, {names[members[0]]!r}"
            if design.subjects and len(design.subjects.levels) > 1:
                who = f"subject, {design.subjects.of(members[0])!r}"
            raise InputError(
                f"{where} has only one {who}, so its spread cannot be learned; merge it with "
                "another or remove its series"
            )
    _check_rank(design)


def aligned(source: Any, cohort: Names, what: str, lenient: bool = False) -> list[Any]:
    """One value for each series: by name where both sides have names, otherwise in order. Only if
    ``lenient`` may some be missing."""
    if is_instance(source, "xarray", "DataArray") and source.ndim == 1:
        source = source.to_series()
    if isinstance(source, str | bytes | Set) or not isinstance(source, Iterable):
        raise InputError(f"{what} must give a value for each series, as a list or a dict by name")
    if getattr(source, "ndim", 1) != 1:
        raise InputError(f"{what} must be one column of values, with one for each series")
    if is_by_name(source, cohort):
        named: Any = source
        pairs = [(str(label(key)), value) for key, value in named.items()]
        counts, by_name = Counter(key for key, _ in pairs), dict(pairs)
        if not lenient and (absent := [x for x in cohort.names if str(x) not in by_name]):
            raise InputError(
                f"{what} has no entry for series {listing(absent)}; add it (the entries are "
                f"named {listing(list(by_name), 3)})"
            )
        if repeated := [name for name in cohort.names if counts[str(name)] > 1]:
            raise InputError(f"{what} lists series {listing(repeated)} twice; keep one entry")
        values = [by_name.get(str(name)) for name in cohort.names]
    else:
        values = list(source)
        if len(values) != len(cohort.names):
            raise InputError(
                f"{what} has {len(values)} values for {len(cohort.names)} series; give one for each"
            )
    missing = [n for n, value in zip(cohort.names, values, strict=True) if is_missing(value)]
    if missing and not lenient:
        raise InputError(
            f"{what} is missing for series {listing(missing)}; fill it in or remove the series"
        )
    return values


def is_by_name(source: Any, cohort: Names) -> bool:
    """Whether a column's values go to the series by name, and not in order."""
    if isinstance(source, Mapping):
        return True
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


def covariate_sources(covariates: Any) -> list[tuple[str, Any]]:
    """Each covariate's name, and its values as they were given."""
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


def _encode(name: str, source: Any, cohort: Names) -> tuple[dict[str, Array], Label | None]:
    """A covariate's columns, and its reference level if it is categorical."""
    reference = None
    what = f"covariate {name!r}"
    values = aligned(source, cohort, what)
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
        reference = levels[0]
        columns = {
            f"{name}[{level}]": (np.array(codes) == code).astype(float)
            for code, level in enumerate(levels[1:], start=1)
        }
    if not any(np.ptp(column) > 1e-100 for column in columns.values()):
        raise InputError(f"{what} is the same for every series, so it has no effect; remove it")
    return columns, reference


def _check_rank(design: Design) -> None:
    names, cells, people = design.covariates, design.cells, design.people
    if not names:
        return
    count, first = cells.max() + 1, np.unique(people, return_index=True)[1]
    personal = [
        n for n, x in zip(names, design.values, strict=True) if (x[first][people] == x).all()
    ]
    for what, size, fixed, own in (
        ("series", len(cells), count, names),
        ("subjects", len(first), len(design.groups), personal),
    ):
        if own and fixed + len(own) >= size:
            raise InputError(
                f"{size} {what} are too few for {fixed} group(s) and covariates {listing(own)}; "
                "remove covariates"
            )
    scaled = [(x - x.mean()) / (x.std() or 1) for x in design.values]
    matrix = np.column_stack([cells[:, None] == np.arange(count), *scaled])
    left_over = np.abs(np.diag(np.linalg.qr(matrix, mode="r")))
    factors = ["the groups"] * (len(design.groups) > 1)
    factors += ["the conditions"] * (len(design.condition_names) > 1)
    for at, (name, left) in enumerate(zip(names, left_over[count:], strict=True)):
        if left < 1e-6 * np.sqrt(len(cells)):
            raise InputError(
                f"covariate {name!r} is collinear with "
                f"{', '.join(factors + [repr(n) for n in names[:at]])}, so their effects cannot "
                "be told apart; remove it"
            )
