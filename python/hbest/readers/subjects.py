"""The sheet of subjects: each series' group and covariates."""

from collections.abc import Sequence
from typing import Any

from hbest.base.checks import listing
from hbest.base.errors import FileError
from hbest.base.files import PathLike, as_path
from hbest.readers.cells import Cells, read_cells
from hbest.readers.collect import Recordings
from hbest.readers.numbers import is_missing, is_number, numbers
from hbest.readers.recording import ReadOptions
from hbest.readers.spelling import check_spelling, loosely

# How far down the header is looked for.
_TOP = 60


def read_subjects(
    path: PathLike,
    recordings: Recordings[Any],
    *,
    group: str | None = None,
    covariates: Sequence[str] = (),
    options: ReadOptions | None = None,
) -> dict[str, Any]:
    """Look each recording up in a CSV or xlsx sheet, by its name or its file's stem.

    IDs are in the first column and are matched as text. Returns the ``groups`` and ``covariates``
    arguments of :func:`hbest.sample`. Subjects without a recording go in ``recordings.notes``.
    """
    options = options or ReadOptions()
    wanted = [*([group] if group else []), *covariates]
    cells = read_cells(
        as_path(path),
        options,
        recordings.notes,
        lambda rows: any(_names_all(row, wanted) for row in rows[:_TOP]),
    )
    header, columns = _header(cells, wanted)
    rows = _match(cells, header, recordings)
    result: dict[str, Any] = {"groups": None, "covariates": {}}
    for name, column in columns.items():
        for row in rows.values():
            # "None" is a fair name for a group, as in a dose.
            if is_missing(text := cells.rows[row][column]) and text.lower() != "none":
                raise cells.error(
                    row, f"{name!r} is missing; fill it in, or leave out that recording"
                )
        if name == group:
            result["groups"] = _labels(cells, rows, column)
        if name in covariates:
            is_numeric = any(is_number(cells.rows[row][column]) for row in rows.values())
            if is_numeric:
                values = numbers(cells, list(rows.values()), column, options.decimal).tolist()
            result["covariates"][name] = (
                dict(zip(rows, values, strict=True)) if is_numeric else _labels(cells, rows, column)
            )
    return result


def _names_all(row: list[str], wanted: list[str]) -> bool:
    return sum(map(bool, row)) > 1 and set(map(loosely, wanted)) <= set(map(loosely, row))


def _header(cells: Cells, wanted: list[str]) -> tuple[int, dict[str, int]]:
    """The first row that names all the wanted columns, and where they are."""
    for at, row in enumerate(cells.rows[:_TOP]):
        keys = [loosely(cell) for cell in row]
        if _names_all(row, wanted):
            if twice := [name for name in wanted if keys.count(loosely(name)) > 1]:
                raise cells.error(at, f"two columns are named {twice[0]!r}; rename one")
            return at, {name: keys.index(loosely(name)) for name in wanted}
    at = max(range(min(len(cells.rows), _TOP)), key=lambda at: sum(map(bool, cells.rows[at])))
    keys = [loosely(cell) for cell in cells.rows[at]]
    absent = [name for name in wanted if loosely(name) not in keys] or wanted
    raise cells.error(
        at,
        f"there is no column {listing(absent)} beside the IDs; the columns are "
        f"{listing(cells.rows[at], 12)}",
    )


def _match(cells: Cells, header: int, recordings: Recordings[Any]) -> dict[str, int]:
    """Each recording's row. If the first column lacks the IDs, another may serve."""
    body = range(header + 1, len(cells.rows))
    aliases = {}
    for name, path in recordings.paths.items():
        aliases[name] = [name, path.stem, path.name, path.name.split(".")[0]]
    attempts = []
    for column in range(len(cells.rows[0])):
        ids: dict[str, list[int]] = {}
        for row in body:
            ids.setdefault(cells.rows[row][column], []).append(row)
        found = {
            name: next((a for a in own if a and a in ids), None) for name, own in aliases.items()
        }
        attempts.append(([name for name, key in found.items() if key is None], column, ids, found))
    absent, column, ids, found = min(attempts, key=lambda attempt: len(attempt[0]))
    if absent:
        for row in body:
            cells.name(row, column)
        near = [key for key in ids if loosely(key).lstrip("0") == loosely(absent[0]).lstrip("0")]
        raise FileError(
            f"{cells.path} has no row for {listing(absent)}; add it, or leave out that recording"
            + (f". IDs are matched as text, so {near[0]!r} is not {absent[0]!r}" if near else "")
        )
    rows: dict[str, int] = {}
    owners: dict[int, str] = {}
    for name, key in found.items():
        row, *again = ids[key or ""]
        if again:
            raise cells.error(again[0], f"{key!r} is also on line {cells.lines[row]}; keep one row")
        if owners.setdefault(row, name) != name:
            raise cells.error(
                row,
                f"{key!r} matches both {owners[row]!r} and {name!r}, and series of one person are "
                "not independent; choose one series for each subject (--column)",
            )
        rows[name] = row
    if spare := [key for key, own in ids.items() if key and own[0] not in owners]:
        recordings.notes.append(f"{cells.path}: no recording was given for {listing(spare)}")
    return rows


def _labels(cells: Cells, rows: dict[str, int], column: int) -> dict[str, str]:
    labels = {name: cells.name(row, column) for name, row in rows.items()}
    check_spelling(cells, {labels[name]: row for name, row in reversed(rows.items())})
    return labels
