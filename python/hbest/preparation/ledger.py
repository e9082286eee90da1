"""Where each recording's time went: to which label, or lost to which cause."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypedDict

import numpy as np

from hbest.base.checks import Label
from hbest.inputs.conditions import lasting
from hbest.inputs.segments import Sampled, losses
from hbest.inputs.spans import NO_SPANS, Spans, covered, merged, total, where, within, without
from hbest.inputs.timeline import Timeline
from hbest.inputs.vectors import MIN_LENGTH
from hbest.preparation.gaps import CONSTANT, TOO_SHORT, Segment, varies
from hbest.preparation.repeats import blank_constant_runs

# Spans are kept for drawing, to about one part in this many of their recording.
_DETAIL = 600
#: The most of a recording's own labels that are listed, the longest first.
MAX_LABELS = 12


class Stretch(TypedDict):
    """The exact seconds of a label or a cause, and roughly where they lie."""

    seconds: float
    spans: list[list[float]]


class Entry(TypedDict):
    """One recording: its zero in words, its seconds, those chosen, whether its labels became
    series, and their time and losses."""

    name: Label
    clock: str
    length: float
    chosen: Stretch
    is_cut: bool
    labels: dict[str, Stretch]
    lost: dict[str, Stretch]


def lost(series: Sampled, pieces: Sequence[Segment], constant: int) -> dict[str, Spans]:
    """The chosen time that is not in ``pieces``, by cause. ``constant`` points were flat runs."""
    found = losses(series)
    if sum(len(piece.values) for piece in pieces) == series.points:
        return found
    edges = np.array([(first, first + len(x)) for first, x in pieces], dtype=np.intp).reshape(-1, 2)
    is_used = covered(edges, len(series.values))
    if (filled := is_used & np.isnan(series.values)).any():
        found = {cause: without(own, series.spans(where(filled))) for cause, own in found.items()}
    unused = ~is_used & ~np.isnan(series.values)
    flat = unused & np.isnan(blank_constant_runs(series.values)[0]) if constant else unused & False
    for first, last in where(unused & ~flat).tolist():
        flat[first:last] = last - first >= MIN_LENGTH and not varies(series.values[first:last])
    for cause, mask in ((CONSTANT, flat), (TOO_SHORT, unused & ~flat)):
        found[cause] = _union([found.get(cause, NO_SPANS), series.spans(where(mask))])
    return {cause: spans for cause, spans in found.items() if total(spans) > 1e-9}


def _union(parts: Iterable[Spans]) -> Spans:
    return merged(np.concatenate([NO_SPANS, *parts]), 1e-9)


def _stretch(spans: Spans, length: float) -> Stretch:
    rough = merged(spans, length / _DETAIL)
    return {"seconds": round(total(spans), 3), "spans": rough.round(3).tolist()}


def entries(series: Iterable[tuple[Label, Timeline, Mapping[str, Spans]]]) -> list[Entry]:
    """An entry for each recording, from each of its series' name, timeline and lost time."""
    parts: dict[Label, list[tuple[Timeline, Mapping[str, Spans]]]] = {}
    for name, timeline, causes in series:
        owner = name if timeline.part is None else timeline.part.recording
        parts.setdefault(owner, []).append((timeline, causes))
    return [_entry(name, own) for name, own in parts.items()]


def _entry(name: Label, parts: list[tuple[Timeline, Mapping[str, Spans]]]) -> Entry:
    timeline = parts[0][0]
    whole, causes = np.array([[0, timeline.length]]), dict[str, list[Spans]]()
    for cause, spans in (pair for _, own in parts for pair in own.items()):
        causes.setdefault(cause, []).append(spans)
    labels: Mapping[str, Spans] = {}
    if timeline.part is not None:
        labels = timeline.part.conditions
        chosen, fitted = _union(labels.values()), {own.part.label for own, _ in parts if own.part}
        # A label that gave no series is lost whole.
        for rest in (spans for label, spans in labels.items() if label not in fitted):
            for cause, spans in timeline.losses.items():
                causes.setdefault(cause, []).append(within(rest, spans))
                rest = without(rest, spans)
            causes.setdefault(TOO_SHORT, []).append(rest)
    else:
        chosen = within(timeline.chosen, whole)
        if timeline.events is not None:
            labels = lasting(timeline.events, timeline.length, MAX_LABELS)
    length = float(timeline.length)
    return {
        "name": name,
        "clock": timeline.described(),
        "length": round(length, 3),
        "chosen": _stretch(chosen, length),
        "is_cut": timeline.part is not None,
        "labels": {label: _stretch(within(own, whole), length) for label, own in labels.items()},
        "lost": {
            cause: _stretch(spans, length)
            for cause, own in causes.items()
            if total(spans := _union(own)) > 5e-4
        },
    }


def over_channels(channels: Mapping[str, Sequence[Entry]]) -> list[Entry]:
    """One entry for each recording: that of its soundest channel, with what others lose besides."""
    found: dict[Label, list[tuple[str, Entry]]] = {}
    for channel, own in channels.items():
        for entry in own:
            found.setdefault(entry["name"], []).append((channel, entry))
    result = []
    for pairs in found.values():
        pairs.sort(key=lambda pair: sum(own["seconds"] for own in pair[1]["lost"].values()))
        best = pairs[0][1]
        more = {
            cause if cause.endswith(f" in {channel}") else f"{cause} in {channel}": stretch
            for channel, entry in pairs[:0:-1][:3]
            for cause, stretch in entry["lost"].items()
            if stretch["seconds"] > best["lost"].get(cause, {"seconds": 0})["seconds"] + 1
        }
        result.append(best | {"lost": best["lost"] | more})
    return result
