"""Tables of events that are not laid out as a row for each, under the usual headers."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hbest.inputs.events import is_unlabelled
from hbest.inputs.markers import edge_of
from hbest.inputs.units import header_key
from hbest.readers import event_columns
from hbest.readers.event_columns import EventSheet
from hbest.readers.numbers import is_missing

_UNIT = re.compile(r"\s*[(\[].*[)\]]$")


def _pairs(titles: Sequence[str]) -> dict[str, list[int]]:
    """The columns of each label's start and end, if they are headed like rest_start, rest_end."""
    sides: dict[str, dict[bool, int]] = {}
    for at, title in enumerate(titles[:1000]):
        if edge := edge_of(_UNIT.sub("", title[:80])):
            sides.setdefault(edge[0], {})[edge[1]] = at
    return {label: [own[True], own[False]] for label, own in sides.items() if len(own) == 2}


def has_header(row: Sequence[str]) -> bool:
    """Whether a row names the columns of events, in either layout."""
    return event_columns.has_header(row) or len(_pairs(row)) > 1


def lengthened(sheet: EventSheet) -> EventSheet:
    """The sheet with a row for each event, if it has a pair of columns for each label."""
    if len(pairs := _pairs(sheet.titles)) < 2 or sheet.roles["start"]:
        return sheet
    taken = [at for own in pairs.values() for at in own]
    units = {"".join(_UNIT.findall(sheet.titles[at])).strip() for at in taken} - {""}
    if len(units) > 1:
        raise sheet.error(0, "the columns of times state different units; write all in one")
    others = [at for at in range(len(sheet.titles)) if at not in (*taken, *sheet.roles["label"])]
    rows, lines = [], []
    for row, line in zip(sheet.rows, sheet.lines, strict=True):
        for label, (start, stop) in pairs.items():
            if is_missing(row[start]) != is_missing(row[stop]):
                raise sheet.error(
                    int(np.argmax(sheet.lines == line)),
                    f"{label!r} has only one of its two times; give both, or neither",
                )
            if not is_missing(row[start]):
                rows.append([*(row[at] for at in others), row[start], row[stop], label])
                lines.append(line)
    if not rows:
        raise sheet.error(0, "no event has a time; fill them in")
    titles = [*(sheet.titles[at] for at in others), " ".join(["start", *units]), "stop", "label"]
    return replace(sheet, titles=titles, rows=rows, lines=np.array(lines))


def labelled_by(sheet: EventSheet, column: str | None) -> EventSheet | None:
    """The sheet with its labels in ``column``, if its first row names that."""
    keys = list(map(header_key, sheet.rows[0])) if sheet.rows else []
    if not column or header_key(column) not in keys:
        return None
    at = keys.index(header_key(column))
    if all(is_unlabelled(row[at]) for row in sheet.rows[1:]):
        return None
    titles = ["type" if key == "label" else x for key, x in zip(keys, sheet.rows[0], strict=True)]
    return replace(sheet, rows=[[*titles[:at], "label", *titles[at + 1 :]], *sheet.rows[1:]])
