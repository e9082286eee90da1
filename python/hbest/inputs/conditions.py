"""From a recording's events to the spans of each condition."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np

from hbest.base.checks import Label, listing
from hbest.base.errors import InputError
from hbest.inputs.alignment import OVERHANG, outside
from hbest.inputs.events import INSTANT, UNLABELLED, Events, as_label
from hbest.inputs.markers import extended
from hbest.inputs.spans import Spans, merged, total, within, without

#: The most conditions, which is the most that the core takes.
MAX_CONDITIONS = 256
# Times that were rounded to a tenth of a second may overlap by this much.
_ROUNDING = 0.11


def loosely(text: str) -> str:
    """``text`` without differences of case, width, spacing or a final full stop."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split()).rstrip(".")


def as_wanted(labels: Any) -> dict[str, str] | None:
    """Validate ``labels``. Gives the condition of each label, or None for all of them."""
    if labels is None:
        return None
    if isinstance(labels, Mapping):
        pairs = [(name, label) for name, own in labels.items() for label in _listed(own)]
    else:
        pairs = [(label, label) for label in _listed(labels)]
    wanted: dict[str, str] = {}
    for name, label in ((as_label(name), as_label(label)) for name, label in pairs):
        if wanted.setdefault(label, name) != name:
            raise InputError(
                f"labels puts {label!r} in both {wanted[label]!r} and {name!r}; keep it in one"
            )
    if not wanted or "" in wanted or "" in wanted.values():
        raise InputError(
            "labels must name some, like ['rest', 'task'] or {'NREM': ['S1', 'S2'], 'REM': 'REM'}"
        )
    return wanted


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def chosen_labels(
    tables: Iterable[Events], wanted: dict[str, str] | None, notes: list[str]
) -> dict[str, str]:
    """The condition of each label to keep, as the events spell it."""
    firsts: dict[str, tuple[Events, int]] = {}
    lasting_labels, faults = set(), {UNLABELLED}
    for events in tables:
        codes, places = np.unique(events.codes, return_index=True)
        for code, at in zip(codes.tolist(), places.tolist(), strict=True):
            firsts.setdefault(events.labels[code], (events, at))
        lasting_labels |= {
            events.labels[code] for code in np.unique(events.codes[~events.instants])
        }
        faults |= {events.labels[code] for code in np.unique(events.codes[events.faults])}
    spellings: dict[str, list[str]] = {}
    for label in firsts:
        spellings.setdefault(loosely(label), []).append(label)
    if wanted is None:
        kept = [label for label in firsts if label not in faults]
        if lasting_labels - faults and (marks := [x for x in kept if x not in lasting_labels]):
            notes.append(f"events {listing(marks)} have no length, so they are not conditions")
            kept = [label for label in kept if label in lasting_labels]
        found = {label: label for label in kept}
    else:
        found = {_spelled(x, spellings, firsts): name for x, name in wanted.items()}
    if unsure := [
        x for x in firsts if x in faults and x not in found and re.match("[Bb]ad[a-z ]", x)
    ]:
        notes.append(
            f"events {listing(unsure)} start with 'bad', so their time is lost; to compare them, "
            "name them with the others (labels, --labels)"
        )
    for label in found:
        # Both spellings may be named, to settle that they are meant.
        others = [
            x for x in spellings[loosely(label)] if x != label and not (wanted and x in found)
        ]
        if others:
            (own, at), (theirs, other) = firsts[label], firsts[others[0]]
            raise InputError(
                f"{theirs.place(other)}: {others[0]!r} may or may not be {label!r} of "
                f"{own.place(at)}; spell them the same, or name both (labels, --labels "
                f"'{found[label]}={label}+{others[0]}')"
            )
    if not 0 < len(names := set(found.values())) <= MAX_CONDITIONS:
        source = next((events.source for events, _ in firsts.values()), "events")
        raise InputError(
            f"{source}: the events have {len(names)} labels ({listing(list(firsts))}); choose from "
            f"1 to {MAX_CONDITIONS} (labels, --labels)"
        )
    return found


def _spelled(
    label: str, spellings: dict[str, list[str]], firsts: dict[str, tuple[Events, int]]
) -> str:
    if label in firsts or loosely(label) in spellings:
        return label if label in firsts else spellings[loosely(label)][0]
    near = [x for x in firsts if loosely(label) in loosely(x)] or get_close_matches(
        label, list(firsts)[:1000], 1, 0
    )
    events, at = firsts[near[0]]
    raise InputError(
        f"no event is labelled {label!r}; choose from {listing(sorted(firsts), 12)} (labels, "
        f"--labels). The nearest is {near[0]!r}, at {events.place(at)}"
    )


def _by_code(events: Events, codes: np.ndarray, count: int) -> list[Spans]:
    """The spans of each code from 0 on. Those that touch are joined."""
    order = np.argsort(codes, kind="stable")
    rows = np.column_stack([events.starts, events.stops])[order]
    edges = np.searchsorted(codes[order], np.arange(count + 1))
    return [merged(rows[edges[code] : edges[code + 1]], INSTANT) for code in range(count)]


def lasting(events: Events, length: float, most: int) -> dict[str, Spans]:
    """The spans of the ``most`` labels that last longest, to show what could be chosen."""
    events = extended(events, length) if events.instants.all() else events
    seconds = np.bincount(events.codes, events.stops - events.starts, len(events.labels))
    top = [at for at in np.argsort(-seconds, kind="stable")[:most] if seconds[at] > INSTANT]
    ranks = np.full(len(seconds), -1)
    ranks[top] = np.arange(len(top))
    spans = _by_code(events, ranks[events.codes], len(top))
    return dict(sorted(zip((events.labels[at] for at in top), spans, strict=True), key=_first))


def _first(pair: tuple[str, Spans]) -> str:
    return pair[0]


def condition_spans(
    name: Label, events: Events, length: float, chosen: Mapping[str, str], notes: list[str]
) -> dict[str, Spans]:
    """The spans of each condition that a recording has. ``events`` are on its clock."""
    names = sorted({chosen[label] for label in events.labels if label in chosen})
    places = {label: names.index(chosen[label]) for label in events.labels if label in chosen}
    codes = np.array([places.get(label, -1) for label in events.labels], dtype=np.intp)[
        events.codes
    ]
    stated, events = events, extended(events, length)
    if (marks := (codes >= 0) & (events.stops > stated.stops)).any():
        notes.append(
            f"{events.source}: events without a length, such as "
            f"{events.label(int(marks.argmax()))!r}, were taken to last until the next event, or "
            "the end"
        )
    if events.channels is not None and any(events.channels[codes >= 0]):
        notes.append(f"{events.source}: labels that name a channel were used for every channel")
    if (empty := (codes >= 0) & events.instants & (events.starts < length - OVERHANG)).any():
        notes.append(
            f"{events.place(at := int(empty.argmax()))}: {events.label(at)!r} has no length in "
            f"{name!r}, so it was not used ({empty.sum()} in all); give its stop or duration"
        )
    is_out = (codes >= 0) & ((events.stops > length + OVERHANG) | (events.starts < -OVERHANG))
    if is_out.any():
        notes.append(
            f"{outside(name, events, int(is_out.argmax()), length)}. Of {is_out.sum()} such "
            "event(s), only what lies inside was used; correct the times if that is not meant"
        )
    found, taken = {}, np.zeros((0, 2))
    for code, spans in enumerate(_by_code(events, codes, len(names))):
        spans = within(spans, np.array([[0, length]]))
        shared = within(spans, taken)
        if (long := shared[:, 1] - shared[:, 0] > _ROUNDING).any():
            raise _overlap(name, events, codes, code, float(shared[long][0].mean()))
        if total(spans := without(spans, shared)) > 0:
            found[names[code]], taken = spans, merged(np.concatenate([taken, spans]))
    return found


def _overlap(name: Label, events: Events, codes: np.ndarray, code: int, when: float) -> InputError:
    holds = (events.starts <= when + INSTANT) & (events.stops >= when - INSTANT)
    one, other = (
        int(np.argmax(holds & own)) for own in (codes == code, (codes >= 0) & (codes < code))
    )
    one, other = max(one, other), min(one, other)
    return InputError(
        f"{events.place(one)}: {events.label(one)!r} overlaps {events.label(other)!r} of "
        f"{events.noun} {events.rows[other]} at {when:.0f} s of {name!r}, and time cannot count in "
        "two conditions; correct the times, or keep only one of them (labels, --labels)"
    )
