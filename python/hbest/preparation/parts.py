"""A series for each label of each recording, and the design that those make."""

import os
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Generic, TypeVar

from hbest.base.checks import Label, listing
from hbest.base.errors import InputError
from hbest.base.forks import spread
from hbest.inputs import conditions
from hbest.inputs.alignment import aligned
from hbest.inputs.channels import Montage
from hbest.inputs.design import Design, Factor, check_estimable, described
from hbest.inputs.events import UNLABELLED, Events
from hbest.inputs.markers import paired, with_lasting_faults
from hbest.inputs.segments import Sampled, blanked, cut
from hbest.inputs.series import Names
from hbest.inputs.spans import Spans, total, within
from hbest.inputs.timeline import BAD, Part, Timeline, concerns
from hbest.inputs.vectors import check_unique
from hbest.readers.event_sources import matched
from hbest.readers.options import ReadOptions

Item = TypeVar("Item")
#: Makes one series: from its name, its recording's, that one's timeline, and the spans to keep.
Cutter = Callable[[str, Label, Timeline, Spans], Item]


@dataclass
class Parts(Generic[Item]):
    """The series by name, and each one's recording and label.

    Attributes
    ----------
    cuts
        What the cutter was given for each series, after its name.
    problems
        Why each recording whose events cannot be used has no series.
    files
        Those that held the events.
    """

    items: dict[str, Item] = field(default_factory=dict)
    sources: dict[str, Part] = field(default_factory=dict)
    cuts: dict[str, tuple[Label, Timeline, Spans]] = field(default_factory=dict)
    problems: dict[Label, InputError] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)

    def settle(self) -> None:
        """Raise with every problem at once."""
        if self.problems:
            kind = type(next(iter(self.problems.values())))
            raise kind("\n".join(dict.fromkeys(map(str, self.problems.values()))))

    def design(self, recordings: Names, given: Mapping[str, Any], notes: list[str]) -> Design:
        """``given`` describes the recordings. Each is a subject, unless it says otherwise."""
        base = described(recordings, **given)
        if base.subjects is None:
            base = replace(
                base, subjects=Factor(recordings.names, list(range(len(base.membership))))
            )
        places = {name: at for at, name in enumerate(recordings.names)}
        design = base.subset([places[part.recording] for part in self.sources.values()])
        labels: list[Label] = [part.label for part in self.sources.values()]
        if (own := design.conditions) is not None:
            is_one = len(set(labels)) == 1
            labels = [own.of(at) if is_one else f"{own.of(at)}:{x}" for at, x in enumerate(labels)]
        if len({part.recording for part in self.sources.values()}) == 1:
            notes += [
                "one recording cannot show how a change varies, so each label has its own spectrum "
                "and none is compared; add more recordings for that"
            ] * (len(labels) > 1)
            return replace(design, subjects=None, conditions=None)
        levels = {level: code for code, level in enumerate(sorted(set(labels)))}
        design = replace(design, conditions=Factor(list(levels), [levels[x] for x in labels]))
        try:
            check_estimable(design, list(self.items))
        except InputError as error:
            if " condition " not in f" {error}":
                raise
            raise InputError(f"{error} (labels, --labels)") from None
        return design


def by_label(
    timelines: Mapping[Label, Timeline],
    cutter: Cutter[Item],
    events: Any,
    labels: Any,
    notes: list[str],
    paths: Mapping[Any, Path] | None = None,
    options: ReadOptions | None = None,
) -> Parts[Item]:
    """Cut each recording by its events. A label of which it has too little to use is noted."""
    wanted, parts = conditions.as_wanted(labels), Parts[Item]()
    found = matched(events, timelines, paths or {}, options or ReadOptions(), notes)
    pairs = {x: (own, timelines[x]) for x, own in found.items() if isinstance(own, Events)}
    found |= aligned(pairs, notes)
    parts.problems = {name: own for name, own in found.items() if isinstance(own, InputError)}
    tables = {
        name: with_lasting_faults(paired(own, wanted or (), notes), timelines[name].length)
        for name, own in found.items()
        if isinstance(own, Events)
    }
    sources = dict.fromkeys(own.source for own in tables.values())
    parts.files = [Path(source) for source in sources if os.path.isfile(source)]
    if not tables:
        return parts
    try:
        chosen = conditions.chosen_labels(tables.values(), wanted, notes)
    except InputError as error:
        parts.settle()  # The label may be in a table that could not be read.
        raise error from None
    marked: dict[Label, tuple[Timeline, dict[str, Spans]]] = {}
    for name, own in tables.items():
        # A table may mark bad stretches too, unless a label that looks like one was asked for.
        is_fault = own.faults & ~own.having([label in chosen for label in own.labels])
        timeline = timelines[name].marked(own[is_fault]) if is_fault.any() else timelines[name]
        try:
            spans = conditions.condition_spans(
                name, own[~is_fault] if is_fault.any() else own, timeline.length, chosen, notes
            )
        except InputError as error:
            parts.problems[name] = error
        else:
            spans = {label: within(x, timeline.chosen) for label, x in spans.items()}
            marked[name] = timeline, {label: x for label, x in spans.items() if total(x) > 0}
    _cut(parts, marked, cutter, notes)
    _account(parts, list(marked), sorted(set(chosen.values())), wanted is not None, notes)
    return parts


def _cut(
    parts: Parts[Item],
    marked: Mapping[Label, tuple[Timeline, dict[str, Spans]]],
    cutter: Cutter[Item],
    notes: list[str],
) -> None:
    sources = [Part(x, label, own) for x, (_, own) in marked.items() for label in own]
    check_unique(names := [f"{part.recording}:{part.label}" for part in sources])

    for name, part in zip(names, sources, strict=True):
        timeline = replace(marked[part.recording][0], part=part, events=None)
        parts.cuts[name] = part.recording, timeline, part.conditions[part.label]

    def attempt(name: str) -> Item | InputError:
        try:
            return cutter(name, *parts.cuts[name])
        except InputError as error:
            return error

    refused = {}
    for name, part, outcome in zip(names, sources, spread(attempt, names, 64), strict=True):
        if isinstance(outcome, InputError):
            refused[name] = str(outcome).split(";")[0]
        else:
            parts.items[name], parts.sources[name] = outcome, part
    if refused and not parts.items:
        raise InputError(
            f"no label has enough usable time in any recording ({next(iter(refused.values()))}); "
            "check the events' unit, and that each gives its duration"
        )
    if refused:
        notes.append(
            f"left out, for too little usable time: {listing(list(refused))}. For one, "
            f"{next(iter(refused.values()))}"
        )


def _account(
    parts: Parts[Any], recordings: list[Label], labels: list[str], are_named: bool, notes: list[str]
) -> None:
    """Say who lacks which label. One that was not asked for, and that only one has, is dropped."""
    counts = Counter(part.label for part in parts.sources.values())
    rare = [label for label in labels if counts[label] < min(2, len(recordings))]
    if rare and not are_named and len(rare) < len(labels):
        if lone := [label for label in rare if counts[label]]:
            notes.append(f"left out, for being in only one recording: label {listing(lone)}")
        for name in [name for name, part in parts.sources.items() if part.label in rare]:
            part = parts.sources.pop(name)
            del parts.items[name], part.conditions[part.label]
        labels = [label for label in labels if label not in rare]
    elif absent := [label for label in labels if not counts[label] and not parts.problems]:
        raise InputError(
            f"no recording has enough usable time in {listing(absent)}; check the events' times "
            "and the window, or choose other labels (labels, --labels)"
        )
    have = {(part.recording, part.label) for part in parts.sources.values()}
    used = {name for name, _ in have}
    if none := [name for name in recordings if name not in used]:
        notes.append(
            f"left out, for having no usable time in the chosen labels: recording {listing(none)}"
        )
    for label in labels:
        if lacking := [name for name in recordings if name in used and (name, label) not in have]:
            notes.append(
                f"there is no usable {label!r} in {listing(lacking)}, whose other labels were kept"
            )


def of_series(series: Sampled, timeline: Timeline, spans: Spans, channel: str = "") -> Sampled:
    """One label of a series. ``timeline`` may know of losses that the series' own does not, and
    those of other channels than ``channel`` are passed over."""
    own, fresh = series.timeline, timeline.joins.size > series.timeline.joins.size
    for cause, lost in timeline.losses.items():
        name = cause.partition(f"{BAD} in ")[2]
        is_own = not (name and channel) or concerns([name], channel)
        if is_own and own.losses.get(cause) is not lost:
            own, fresh = own.losing(cause, lost), True
    own = replace(own, part=timeline.part, events=None, joins=timeline.joins)
    series = replace(series, timeline=own)
    return cut(blanked(series) if fresh else series, spans)


def of_montage(montage: Montage, timeline: Timeline, spans: Spans) -> Montage:
    """The same of every channel."""
    return {
        channel: of_series(series, timeline, spans, channel) for channel, series in montage.items()
    }


def unasked(timelines: Mapping[Any, Timeline]) -> list[str]:
    """The note that is due where recordings hold several labels, and all were pooled."""
    kinds = {x: set(own.events.labels) - {UNLABELLED} for x, own in timelines.items() if own.events}
    holders = [name for name, own in kinds.items() if len(own) > 1]
    if not holders:
        return []
    labels = sorted(kinds[holders[0]])
    return [
        f"there are events ({listing(labels)}) in recording {listing(holders, 3)}, and all time "
        "was pooled. To compare them, pass events='annotations' (--events annotations)"
    ]


def check_asked(events: Any, labels: Any) -> None:
    """Refuse labels without events."""
    if events is None and labels is not None:
        raise InputError(
            "labels chooses among events; give those too, as events='annotations' or a table "
            "(--events)"
        )
