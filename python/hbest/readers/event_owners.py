"""Which recording an ID in a table of events stands for, and which column holds those IDs."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from hbest.base.checks import Label
from hbest.inputs.columns import words_of
from hbest.readers.event_columns import EventSheet
from hbest.readers.paths import stem

EVENT_WORDS = words_of(
    "event events eve annot annotation annotations hypnogram hypno stage stages label labels "
    "marker markers tags"
)
_SIGNAL_WORDS = words_of("raw eeg ieeg meg psg ecg rr rri ibi ppi beats physio")
# What else people number 1, 2 and 3, as they may their recordings.
_COUNTERS = re.compile(r"trial|block|run|rep|ses|visit|order|epoch|round|level|day|night|group|^$")


def words(text: str) -> list[str]:
    """The runs of letters and digits, without case."""
    return re.findall(r"[^\W_]+", text.casefold())


def bare(text: str) -> str:
    """A name without the words that only say what kind of file it is."""
    own = [word for word in words(text) if word not in EVENT_WORDS and word not in _SIGNAL_WORDS]
    # Sleep-EDF's names end in a letter for the scorer, where the recording's have a 0.
    return re.sub(r"^(s[ct]\d{4}[a-z])\w$", r"\1", " ".join(own))


class Owners:
    """The recordings that a table is for. ``paths`` are those of the ones from files."""

    def __init__(self, names: Sequence[Label], paths: Mapping[Any, Path]) -> None:
        self.names, self.paths = names, paths

    def aliases(self, name: Label) -> Iterator[str]:
        """What a user may call one."""
        yield str(name)
        if (path := self.paths.get(name)) is not None:
            yield from (stem(path), path.name, path.name.split(".")[0], str(path))

    def among(self, ids: Collection[str]) -> dict[Label, str]:
        """The ID of each recording that has one. It may lack the end of the name, as p1 does for
        p1_rr.txt or sub-01 for sub-01_task-rest, if it then fits no other."""
        found: dict[Label, str] = {}
        for name in self.names:
            if (own := next((x for x in self.aliases(name) if x in ids), None)) is not None:
                found[name] = own
        if len(found) == len(self.names):
            return found
        loose: dict[str, list[str]] = {}
        for own in ids:
            loose.setdefault(bare(own), []).append(own)
        heads = {name: list(_heads(bare(str(name)))) for name in self.names}
        counts = Counter(head for own_heads in heads.values() for head in set(own_heads))
        for name in (name for name in self.names if name not in found):
            fitting = (loose[x] for x in heads[name] if x in loose and counts[x] == 1)
            if len(near := next(fitting, [])) == 1:
                found[name] = near[0]
        return found

    def column(self, sheet: EventSheet) -> int | None:
        """The column of IDs: that which names the most recordings, and else the likeliest."""
        headed = sheet.filled("id")
        options: list[tuple[int, bool, bool, int, int]] = []
        for at in [*headed, *sheet.spare()[:20]]:
            ids = set(sheet.cells(at))
            count, is_serial = len(self.among(ids)), len(ids) == len(sheet.rows) > 1
            if all(map(str.isdecimal, ids)):
                # For one recording, numbers that never repeat only count the rows.
                is_counter = at not in headed and _COUNTERS.search(sheet.headers[at].key)
                if is_counter or (is_serial and (len(self.names) == 1 or at not in headed)):
                    continue
            if at in headed or 2 * count >= len(self.names) > 1:
                options.append((-count, at not in headed, is_serial, len(options), at))
        if not options:
            return None
        if (at := min(options)[-1]) not in headed:
            sheet.notes.append(f"{sheet.source}: the IDs were taken from {sheet.titles[at]!r}")
        return at


def _heads(key: str) -> Iterator[str]:
    """A name, and then ever less of it. BIDS's "sub" may be left out."""
    parts = key.split()
    for size in range(len(parts), 0, -1):
        yield " ".join(parts[:size])
        if parts[0] == "sub" and size > 1:
            yield " ".join(parts[1:size])
