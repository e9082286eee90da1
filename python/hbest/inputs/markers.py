"""Events that mark an instant, and how long each then lasts."""

import re
from collections.abc import Container
from dataclasses import replace

import numpy as np

from hbest.inputs.events import INSTANT, Events

#: The words with which a marker opens a span, and closes it.
OPENS, CLOSES = "start|begin|onset", "end|stop|finish|offset"
_EDGE = re.compile(
    rf"(?i)(?P<before>.+?)(?:[ _/:-]+|(?-i:(?<=[a-z\d])(?=[A-Z])))(?P<last>{OPENS}|{CLOSES})"
    rf"|(?P<first>{OPENS}|{CLOSES})(?: of |[ _/:-]+|(?-i:(?=[A-Z])))(?P<after>.+)"
)


def edge_of(text: str) -> tuple[str, bool] | None:
    """For the like of "rest start", the label and whether this opens it."""
    if not (found := _EDGE.fullmatch(text)):
        return None
    word = (found["last"] or found["first"]).lower()
    return found["before"] or found["after"], word in OPENS.split("|")


def paired(events: Events, named: Container[str], notes: list[str]) -> Events:
    """The events, with markers like "rest start" and "rest end" as a span of "rest", unless one of
    them is ``named``."""
    sides: dict[str, dict[bool, int]] = {}
    has_length = _have_length(events)
    for code, label in enumerate(events.labels):
        if (edge := edge_of(label)) and label not in named and not has_length[code]:
            sides.setdefault(edge[0], {})[edge[1]] = code
    if not (pairs := {stem: own for stem, own in sides.items() if len(own) == 2}):
        return events
    texts = np.array(events.labels, dtype=object)[events.codes]
    stops, is_kept = events.stops.copy(), np.ones(len(events), dtype=bool)
    for stem, own in pairs.items():
        rows = np.flatnonzero(np.isin(events.codes, list(own.values())))
        # At one time, a span closes before the next opens.
        rows = rows[np.lexsort((events.codes[rows] == own[True], events.starts[rows]))]
        opens = events.codes[rows] == own[True]
        firsts = np.flatnonzero(opens[:-1] & ~opens[1:])
        stops[rows[firsts]], texts[rows[firsts]] = events.starts[rows[firsts + 1]], stem
        is_kept[np.delete(rows, firsts)] = False
        if (lone := np.delete(rows, [*firsts, *firsts + 1])).size:
            notes.append(
                f"{events.place(lone[0])}: {events.label(lone[0])!r} has no partner, so it was not "
                f"used ({len(lone)} in all); add the marker that is missing"
            )
    if not is_kept.any():
        return events
    relabelled = Events.of(events.source, events.starts, stops, texts)
    return replace(events, stops=stops, codes=relabelled.codes, labels=relabelled.labels)[is_kept]


def _have_length(events: Events) -> np.ndarray:
    return np.bincount(events.codes, ~events.instants, len(events.labels)) > 0


def extended(events: Events, length: float) -> Events:
    """The events, with those whose label never has a length lasting until the next begins."""
    if (has_length := _have_length(events)).all():
        return events
    onsets = np.unique(events.starts)
    steps, end = np.diff(onsets), length
    # Where they come like clockwork, as a hypnogram's do, the last is no longer than the rest.
    if len(steps) > 10 and np.ptp(steps) <= INSTANT:
        end = min(onsets[-1] + steps[0], length)
    nexts = np.append(onsets, end)[np.searchsorted(onsets, events.starts + INSTANT, "right")]
    stops = np.where(has_length[events.codes], events.stops, np.fmax(nexts, events.starts))
    return replace(events, stops=stops)


def with_lasting_faults(events: Events, length: float) -> Events:
    """In a table that gives no lengths, a bad stretch too lasts until the next row. To MNE, one
    without a length is a join."""
    if events.noun == "annotation" or not events.instants.all():
        return events
    is_bad = events.faults & ~events.joins
    return replace(events, stops=np.where(is_bad, extended(events, length).stops, events.stops))
