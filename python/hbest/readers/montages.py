"""Each recording's channels, from files or from whatever a caller holds."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from itertools import groupby
from os import PathLike
from pathlib import Path
from typing import Any

from hbest.base.checks import Label, is_instance, labels
from hbest.base.errors import InputError
from hbest.base.forks import spread
from hbest.inputs import channels as montages
from hbest.inputs.mne import is_mne
from hbest.inputs.packing import Shelves, packed
from hbest.inputs.segments import Sampled
from hbest.inputs.spans import Span
from hbest.inputs.vectors import check_unique
from hbest.readers.collect import Recordings, find_files, read_file, whole_files
from hbest.readers.options import ReadOptions


def by_name(recordings: Any) -> tuple[Mapping[Any, Any], bool]:
    """The recordings by name, and whether the names are their own."""
    some = recordings if isinstance(recordings, list | tuple) and recordings else [recordings]
    if all(isinstance(item, str | PathLike) for item in some):
        return whole_files(find_files(recordings)), True
    if isinstance(recordings, Recordings) and not isinstance(
        next(iter(recordings.values()), None), dict
    ):
        return _by_file(recordings), True
    if isinstance(recordings, Mapping):
        return recordings, True
    if (
        is_mne(recordings)
        or is_instance(recordings, "xarray", "DataArray")
        or is_instance(recordings, "pandas", "DataFrame")
    ):
        return {0: recordings}, False
    if not hasattr(recordings, "__iter__") or getattr(recordings, "ndim", 3) < 3:
        raise InputError("recordings must be a list or dict, with one entry for each recording")
    return dict(enumerate(recordings)), False


def _by_file(read: Recordings[Any]) -> dict[str, Recordings[Any]]:
    """The series of many files, as one set for each file."""
    names = {
        path: name for name, path in find_files(list(dict.fromkeys(read.paths.values()))).items()
    }
    files: dict[str, Recordings[Any]] = {}
    for path, own in groupby(read, read.paths.__getitem__):
        files[names[path]] = part = Recordings[Any]()
        vars(part).update(vars(read))
        part.update({name: read[name] for name in own})
    return files


def read_montages(
    files: Recordings[Path],
    options: ReadOptions,
    channels: Sequence[str] | None,
    fs: float | None,
    span: Span,
) -> Recordings[montages.Montage]:
    """Each file's channels. Files that cannot be used are skipped."""

    def read(path: Path) -> tuple[montages.Montage | Exception, list[str]]:
        notes: list[str] = []
        try:
            found = read_file(path, options, notes, mixed=True)
            own = montages.as_montage(found, str(path), channels, fs, notes, span)
            return {channel: packed(series) for channel, series in own.items()}, notes
        except (InputError, MemoryError) as error:
            return error, notes

    def received(*_: object) -> montages.Montage:
        outcome, notes = next(outcomes)
        files.notes += notes
        if isinstance(outcome, Exception):
            raise outcome
        return shelves.keep(outcome)

    shelves = Shelves()
    with closing(spread(read, list(files.values()), 4)) as outcomes:
        return files.converted(received)


def as_montages(
    items: Mapping[Any, Any],
    channels: Sequence[str] | None,
    fs: float | None,
    marker: str | None,
    notes: list[str],
) -> dict[Label, montages.Montage]:
    """Each recording's channels. Those from :func:`read_montages` are taken out of ``items``, so
    that their memory can be freed."""
    if not items:
        raise InputError("there are no recordings; give a list or dict of them")
    check_unique(names := labels(items))
    held, shelves = [], Shelves()
    for name, item in zip(names, items.values(), strict=True):
        what = f"recording {name!r}"
        if isinstance(item, dict) and item and all(isinstance(x, Sampled) for x in item.values()):
            held.append(dict(item))
            item.clear()
            continue
        if isinstance(item, str | PathLike):
            found = read_file(
                next(iter(find_files(item).values())),
                ReadOptions(markers=marker),
                notes,
                mixed=True,
            )
        else:
            found = montages.channel_recordings(item, what, channels, notes, marker)
        held.append(shelves.keep(montages.as_montage(found, what, channels, fs, notes)))
    return dict(zip(names, montages.with_one_name(held, channels, notes), strict=True))
