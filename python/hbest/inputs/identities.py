"""Whose each row of a table of covariates is, where a column that is no covariate says so."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hbest.base.checks import is_instance, label, listing
from hbest.base.errors import InputError
from hbest.inputs.columns import ID_HEADERS
from hbest.inputs.design import covariate_sources, is_by_name
from hbest.inputs.series import Names
from hbest.inputs.units import header_key

_LIKE_ID = re.compile(r"(?i:(?<![a-z])(?:ids?|eid|mrn|seqn|code|file|case)(?![a-z]))|[a-z]I[Dd]\b")


def is_one(value: Any) -> bool:
    """Whether this is one value, and not a column."""
    return isinstance(value, str | bytes) or not np.iterable(value)


def is_id_header(header: str) -> bool:
    """Whether a column of this name would hold IDs."""
    return header_key(header) in ID_HEADERS or bool(_LIKE_ID.search(header))


class _Keyed(dict[str, Any]):
    """A column by its rows' IDs, which keeps any that are repeated."""

    def __init__(self, ids: list[str], values: list[Any]) -> None:
        self.pairs = list(zip(ids, values, strict=False))
        super().__init__(self.pairs)

    def items(self) -> Any:
        return self.pairs


def _cells(column: Any) -> list[Any]:
    return (
        [column]
        if is_one(column)
        else list(column.values() if isinstance(column, Mapping) else column)
    )


def _loosely(name: str) -> str:
    return re.sub(r"(?<!\d)0+(?=\d)|[\W_]", "", re.sub(r"\.[a-z]\w*$", "", name.casefold()))


def _key(columns: Mapping[str, Any], who: Names, is_indexed: bool) -> str | None:
    """The column that names the series. One that nearly does is refused, unless the rows have the
    series' names already."""
    names = set(map(str, who.names))
    ids = {x: [str(label(cell)) for cell in _cells(own)] for x, own in columns.items()}
    # Numbers in any other column may be some series' names by chance.
    likely = [x for x, own in ids.items() if is_id_header(x) or len(set(own)) == len(own) > 1]
    likely.sort(key=lambda x: not is_id_header(x))
    if key := next(
        (x for x in likely if names <= set(ids[x]) and (is_id_header(x) or not is_indexed)), None
    ):
        return key
    loose = set(map(_loosely, names))
    for header in [] if is_indexed else likely:
        shared = loose & set(map(_loosely, ids[header]))
        if is_id_header(header) or len(shared) > len(loose) / 2:
            absent = [x for x in who.names if str(x) not in ids[header]]
            if len(absent) < len(names) and is_id_header(header):
                return header  # Those who are absent are then named as such.
            raise InputError(
                f"the covariates' column {header!r} has {listing(ids[header], 3)}, and not series "
                f"{listing(absent, 3)}; match them as text, or leave it out to go by order"
            )
    return None


def sources(covariates: Any, needed: Sequence[str], who: Names | None = None) -> dict[str, Any]:
    """The ``needed`` columns that were given. Each may be one value for all."""
    owner = None
    if is_instance(covariates, "pandas", "Series") and set(needed) & set(covariates.index):
        owner, covariates = covariates.name, dict(covariates)  # It is one row of a sheet.
    columns = dict(covariate_sources(covariates))
    found = {name: own for name, own in columns.items() if name in needed}
    if not (who and who.named and found):
        return found
    names, others = set(map(str, who.names)), {x: y for x, y in columns.items() if x not in needed}

    def rows(column: Any) -> list[str]:
        return [str(label(x)) for x, _ in column.items()] if is_by_name(column, who) else []

    def is_named(column: Any) -> bool:
        """Rows that are only numbered from 0 have no names."""
        own = rows(column)
        return names <= set(own) and set(own) != set(map(str, range(len(own))))

    is_indexed = str(label(owner)) in names or all(map(is_named, found.values()))
    if key := _key(others, who, is_indexed):
        ids, order = [str(label(x)) for x in _cells(others[key])], rows(others[key])
        is_apart = {x: isinstance(own, Mapping) and rows(own) != order for x, own in found.items()}
        return {
            x: own if is_apart[x] or (is_one(own) and len(ids) > 1) else _Keyed(ids, _cells(own))
            for x, own in found.items()
        }
    if owner is not None and not is_indexed:
        raise InputError(
            f"the covariates are those of {label(owner)!r}, and the series {listing(who.names)}; "
            "if that is meant, pass them as a dict"
        )
    return found
