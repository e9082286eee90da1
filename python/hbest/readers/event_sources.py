"""Whose events are whose: the ``events`` argument, matched to the recordings."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hbest.base.checks import Label, label, listing
from hbest.base.errors import FileError, InputError
from hbest.base.files import as_path
from hbest.inputs.columns import OWN
from hbest.inputs.events import Events
from hbest.inputs.timeline import Timeline
from hbest.inputs.units import header_key
from hbest.readers.event_files import Tables, as_events, read_events
from hbest.readers.event_owners import EVENT_WORDS, Owners, bare, words
from hbest.readers.event_shapes import has_header
from hbest.readers.options import ReadOptions
from hbest.readers.paths import is_aside, stem

_LEAVE = "or leave out that recording (--skip-bad)"
Found = dict[Label, Events | InputError]


def marker_of(events: Any) -> str | None:
    """What the readers are told: None without events, the column that holds them or
    :data:`OWN`, and else ``""``."""
    if events is None:
        return None
    is_word = isinstance(events, str) and not os.path.exists(os.path.expanduser(events))
    return events if isinstance(events, str) and (events == OWN or is_word) else ""


def matched(
    events: Any,
    timelines: Mapping[Label, Timeline],
    paths: Mapping[Any, Path],
    options: ReadOptions,
    notes: list[str],
) -> Found:
    """Each recording's events, or why it has none. ``paths`` are those of the ones from files."""
    if marker := marker_of(events):
        return _own(marker, timelines)
    owners = Owners(names := list(timelines), paths)
    if isinstance(events, str | os.PathLike) and (path := as_path(events)).is_dir():
        return _from_folder(path, owners, options, notes)
    if isinstance(events, Mapping) and not has_header(list(map(str, events))):
        items = {str(label(key)): own for key, own in events.items()}
    elif isinstance(events, list | tuple) and events and all(map(_is_table, events)):
        if len(events) != len(names):
            raise InputError(
                f"events has {len(events)} tables for {len(names)} recordings; give one for each"
            )
        items = dict(zip(map(str, names), _by_name(events, owners), strict=True))
    else:
        return _from_sheet(_tables(events, "events", owners, options, notes), owners, notes)
    found: Found = {}
    for name in names:
        if (key := next((x for x in owners.aliases(name) if x in items), None)) is None:
            found[name] = InputError(
                f"events has no entry for {name!r}, only {listing(list(items), 3)}; add one, "
                + _LEAVE
            )
        elif isinstance(items[key], str) and items[key] == OWN:
            found |= _own(OWN, {name: timelines[name]})
        else:
            owner = Owners([name], paths)
            tables = _tables(items[key], f"the events of {name!r}", owner, options, notes)
            found[name] = _of_one(tables, owner)
    return found


def _by_name(tables: Sequence[Any], owners: Owners) -> list[Any]:
    """A list of tables in the recordings' order, where they are files that are named after them."""
    if not all(isinstance(table, str | os.PathLike) for table in tables):
        return list(tables)
    places = {stem(Path(table)): at for at, table in enumerate(tables)}
    ids = owners.among(places) if len(places) == len(tables) else {}
    order = [places[ids[name]] if name in ids else at for at, name in enumerate(owners.names)]
    if len(set(order)) < len(order):
        name = next(x for at, x in enumerate(owners.names) if order[at] != at)
        raise InputError(
            f"{tables[places[ids[name]]]} is named after {name!r}, but is listed for another "
            "recording; give a dict from each recording's name to its events"
        )
    return [tables[at] for at in order]


def _is_table(item: Any) -> bool:
    """Whether an entry of a list is a whole recording's events, and not one row or label."""
    if isinstance(item, str):
        return os.path.isfile(item)
    if isinstance(item, list | tuple):
        return len(item) != 3 or isinstance(item[0], list | tuple | Mapping | str)
    if isinstance(item, Mapping):
        return all(hasattr(own, "__len__") and not isinstance(own, str) for own in item.values())
    return hasattr(item, "__len__") or isinstance(item, os.PathLike)


def _tables(
    item: Any, source: str, owners: Owners, options: ReadOptions, notes: list[str]
) -> Tables:
    if isinstance(item, str | os.PathLike):
        return read_events(as_path(item), owners, options, notes)
    return as_events(item, source, owners, notes)


def _own(marker: str, timelines: Mapping[Label, Timeline]) -> Found:
    found: Found = {}
    for name, timeline in timelines.items():
        own = timeline.events
        if timeline.doubt:
            found[name] = FileError(timeline.doubt)
        elif own and (marker == OWN or header_key(own.column) == header_key(marker)):
            found[name] = own
        else:
            what = "annotations or markers" if marker == OWN else f"markers in a column {marker!r}"
            found[name] = InputError(f"{name!r} has no {what}; add them, {_LEAVE}")
    if any(isinstance(own, Events | FileError) for own in found.values()):
        return found
    if marker != OWN:
        raise FileError(
            f"the events {marker!r} are no file, no folder and no column of markers; check the "
            f"name, or say {OWN!r} for each recording's own"
        )
    raise InputError(
        "no recording has annotations or markers of its own; name the table or the folder of "
        "events, or the column that holds them (events, --events)"
    )


def _of_one(tables: Tables, owner: Owners) -> Events | InputError:
    """A recording's events, from a table that was given for it."""
    (name,) = owner.names
    key = next(iter(tables)) if len(tables) == 1 else owner.among(set(map(str, tables))).get(name)
    return tables.get(key) or _no_rows(tables, name)


def _no_rows(tables: Tables, name: Label) -> InputError:
    first = next(iter(tables.values()))
    return FileError(
        f"{first.source} has no event for {name!r}: its IDs are {listing(list(tables), 4)}. Add "
        f"rows with the ID {name!r}, {_LEAVE}"
    )


def _from_sheet(tables: Tables, owners: Owners, notes: list[str]) -> Found:
    names, paths = owners.names, owners.paths
    if (shared := tables.get(None)) is not None:
        if len({paths.get(name, name) for name in names}) > 1:
            title = bare(stem(Path(shared.source))) * os.path.isfile(shared.source)
            if named := [name for name in names if title and bare(str(name)) == title]:
                raise FileError(
                    f"{shared.source} is named after {named[0]!r}, but there are other "
                    "recordings; name the folder of everyone's events, or rename it if it is for "
                    "them all"
                )
            _check_one_schedule(shared)
            notes.append(
                f"{shared.source} has no column of IDs, so it was used for every recording"
            )
        return dict.fromkeys(names, shared)
    ids = owners.among(set(map(str, tables)))
    found: Found = {name: tables.get(ids.get(name)) or _no_rows(tables, name) for name in names}
    used = set(map(id, found.values()))
    if spare := [key for key, own in tables.items() if own and id(own) not in used]:
        notes.append(f"{tables[spare[0]].source}: no recording was given for {listing(spare)}")
    return found


def _check_one_schedule(events: Events) -> None:
    """Refuse a table that seems to hold several people's events, though no column says whose."""
    order = np.lexsort((events.starts, events.codes))
    again = order[1:][
        (np.diff(events.codes[order]) == 0)
        & (events.stops[order][:-1] - events.starts[order][1:] > 1)
    ]
    if events.instants.all() and np.count_nonzero(np.diff(events.codes)) >= len(events.labels):
        steps = np.diff(events.starts)
        again = np.flatnonzero((steps < -1) & (steps > 0).any()) + 1
    if again.size:
        raise FileError(
            f"{events.place(again.min())}: {events.label(again.min())!r} goes over time that other "
            "rows cover, as if the table were of several recordings; head the column that says "
            "which 'id', or if it is for them all, sort the rows and join those that overlap"
        )


def _from_folder(folder: Path, owners: Owners, options: ReadOptions, notes: list[str]) -> Found:
    names, paths = owners.names, owners.paths
    recordings = {os.path.realpath(path) for path in paths.values()}
    files = [
        path
        for path in sorted(folder.rglob("*"))
        if path.is_file() and not is_aside(path.relative_to(folder))
        if os.path.realpath(path) not in recordings
    ]
    files = [path for path in files if set(words(path.name)) & EVENT_WORDS] or files
    # In BIDS, a JSON file only describes the table beside it.
    files = [path for path in files if path.suffix != ".json"] or files
    by_key: dict[str, list[Path]] = {}
    for path in files:
        inner = str(path.relative_to(folder).with_name(stem(path)))
        # A hypnogram's name may end in its epoch, as in p1_hypno_30s.
        keys = {bare(re.sub(r"_\d+s$", "", text)) for text in (stem(path), inner)}
        for key in keys | {bare(stem(path))}:
            by_key.setdefault(key, []).append(path)
    found: Found = {}
    used = set()
    for name in names:
        own = next((by_key[k] for x in owners.aliases(name) if (k := bare(x)) and k in by_key), [])
        own = own or files * (len(files) == len(names) == 1)
        used |= set(own)
        try:
            if not own:
                raise FileError(
                    f"{folder} has no events for {name!r}, only "
                    f"{listing([x.name for x in files], 3)}; add a file like "
                    f"'{name}_events.tsv', {_LEAVE}"
                )
            if len(own) > 1:
                raise FileError(
                    f"{own[0]} and {own[1]} could each be the events of {name!r}; keep one"
                )
            owner = Owners([name], paths)
            found[name] = _of_one(read_events(own[0], owner, options, notes), owner)
        except InputError as error:
            found[name] = error
    if spare := [path.name for path in files if path not in used]:
        notes.append(f"{folder}: no recording was given for {listing(spare)}")
    return found
