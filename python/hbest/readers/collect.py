"""Many files at once: choosing each one's reader, naming what they hold, and listing every
fault."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any, Generic, TypeVar

from hbest.base.checks import Array, positive
from hbest.base.errors import DataWarning, FileError, HbestError, InputError
from hbest.base.files import PathLike, readable_size
from hbest.base.forks import spread
from hbest.base.notes import folded
from hbest.inputs.beat_checks import Limits, Unit
from hbest.inputs.beat_sources import Stated, as_beats, check_distinct
from hbest.inputs.beat_timing import Beats
from hbest.inputs.placing import as_sampled
from hbest.inputs.recording import Recording
from hbest.inputs.segments import Sampled
from hbest.inputs.series import common_rate, common_unit
from hbest.inputs.spans import WHOLE, Span
from hbest.readers import arrays, bids, devices, edf, wfdb
from hbest.readers.options import BeatOptions, ReadOptions
from hbest.readers.paths import entities, expand, file_names, stem
from hbest.readers.table import read_table

Item = TypeVar("Item")
Other = TypeVar("Other")
Reader = Callable[[Path, ReadOptions, list[str]], list[Recording]]
_READERS: dict[str, Reader] = {
    ".hrm": devices.read_polar,
    ".fit": devices.read_fit,
    **dict.fromkeys((".npy", ".npz"), arrays.read_numpy),
    **dict.fromkeys((".fif", ".vhdr", ".set"), arrays.read_with_mne),
    **dict.fromkeys((".edf", ".bdf"), edf.read_edf),
    **dict.fromkeys(wfdb.SUFFIXES, wfdb.read_wfdb),
}


class Recordings(dict[str, Item], Generic[Item]):
    """A dict of what was read, by name.

    Attributes
    ----------
    paths, channels
        The file that each came from, and its column or channel there.
    fs, unit
        The sampling rate and the unit, if they were given or the files state them.
    notes
        What the readers passed over or assumed, such as title rows and columns of text.
    skipped
        What is wrong with each file or series that was left out, as (file, message).
    placed
        Each series on its recording's clock, with that one's events.
    """

    def __init__(self) -> None:
        super().__init__()
        self.paths: dict[str, Path] = {}
        self.channels: dict[str, str | None] = {}
        self.fs: float | None = None
        self.unit: str | None = None
        self.notes: list[str] = []
        self.skipped: list[tuple[Path, str]] = []
        self.placed: dict[str, Sampled] = {}

    def converted(
        self, convert: Callable[[str, Item], Other], costly: bool = False
    ) -> "Recordings[Other]":
        """The same recordings with ``convert(name, item)`` applied. Those it refuses are skipped.

        ``costly`` work may be done in other processes, so it must leave the notes alone.
        """

        def attempt(name: str) -> Other | InputError:
            try:
                return convert(name, self[name])
            except InputError as error:
                return error
            except MemoryError as error:
                cause = error if isinstance(error, HbestError) else "memory ran out; split it"
                return InputError(str(cause))

        result: Recordings[Other] = Recordings()
        vars(result).update(vars(self))
        for name, outcome in zip(
            self, spread(attempt, list(self), 16) if costly else map(attempt, self), strict=True
        ):
            if isinstance(outcome, InputError):
                result.skip(self.paths[name], str(outcome))
            else:
                result[name] = outcome
        return result

    def skip(self, path: Path, problem: str) -> None:
        """Record why a file, or a series in it, cannot be used."""
        self.skipped.append((path, problem if str(path) in problem else f"{path}: {problem}"))

    def problems(self) -> list[str]:
        """One line for each file that had something skipped."""
        lines: dict[Path, list[str]] = {}
        for path, problem in self.skipped:
            lines.setdefault(path, []).append(problem)
        return [
            first + f" ({len(more)} more series in this file cannot be used either)" * bool(more)
            for first, *more in lines.values()
        ]

    def settle(self, skip_bad: bool) -> None:
        """Raise with every fault at once, or with ``skip_bad`` note them and go on."""
        if skip_bad and self:
            return
        if lines := self.problems():
            summary = [
                f"{len(lines)} files cannot be used; mend them, or go on without them (--skip-bad)"
            ]
            raise FileError("\n".join(lines + summary * (len(lines) > 1 and bool(self))))


def read_file(
    path: Path, options: ReadOptions, notes: list[str], mixed: bool = False
) -> list[Recording]:
    """The recordings in one file. With ``mixed``, its channels may differ in rate and unit."""
    readable_size(path)
    suffix = ".fif" if path.name.lower().endswith(".fif.gz") else path.suffix.lower()
    if suffix == ".hea":
        raise FileError(f"{path} is a WFDB header; name only the annotation files beside it")
    try:
        reader = _READERS.get(suffix) or (
            wfdb.read_wfdb if wfdb.is_annotations(path) else read_table
        )
        is_bids = bool(entities(path))
        if is_bids and "_physio." in path.name:
            reader = bids.read_physio
        if reader is edf.read_edf:
            found = edf.read_edf(path, options, notes, mixed or is_bids)
        else:
            found = reader(path, options, notes)
        return bids.with_sidecars(path, found, options, notes) if is_bids else found
    except OSError as error:
        raise FileError(
            f"{path} cannot be read ({error.strerror}); check its permissions"
        ) from None
    except InputError as error:
        raise (error if isinstance(error, FileError) else FileError(f"{path}: {error}")) from None


def find_files(paths: PathLike | Iterable[PathLike], but: Sequence[Path] = ()) -> Recordings[Path]:
    """Every file, under a unique name. Those in ``but`` are not recordings."""
    result: Recordings[Path] = Recordings()
    files = expand(paths, result.notes, but)
    for name, path in zip(file_names(files), files, strict=True):
        # Files that differ only in their extension may still hold series of different names.
        result[name if name not in result else f"{name}\0{len(result)}"] = path
    result.paths = dict(result)
    return result


def whole_files(files: Recordings[Path]) -> Recordings[Path]:
    """The files as one recording each. Those that share a name keep their extensions."""
    shared = {key.split("\0")[0] for key in files if "\0" in key}
    for key in [key for key in files if key.split("\0")[0] in shared]:
        name = key.split("\0")[0] + (path := files.pop(key)).suffix
        if name in files:
            raise FileError(f"{path} is named twice; give each file once")
        files[name] = files.paths[name] = path
    return files


def read_files(files: Recordings[Path], options: ReadOptions | None) -> Recordings[Recording]:
    """Every recording in these files, under a unique name. Files that cannot be read are
    skipped."""
    read = files.converted(lambda _, path: read_file(path, options or ReadOptions(), files.notes))
    result: Recordings[Recording] = Recordings()
    result.notes, result.skipped = read.notes, read.skipped
    uses = Counter(one.name for own in read.values() for one in own)
    for key, own in read.items():
        path, file = read.paths[key], key.split("\0")[0]
        for one in own:
            name = (
                file if not one.name else f"{file}:{one.name}" if uses[one.name] > 1 else one.name
            )
            if name in result:
                raise FileError(
                    f"{result.paths[name]} and {path} both give series {name!r}; rename or drop one"
                )
            origin = (
                f"{path}" if len(own) == 1 or name == stem(path) else f"{path}, series {name!r}"
            )
            result[name] = replace(one, name=name, origin=origin)
            result.paths[name], result.channels[name] = path, one.channel
    return result


def to_beats(
    recordings: Recordings[Recording],
    stated: Stated,
    span: Span,
    then: Callable[[str, Beats], Other],
) -> Recordings[Other]:
    """Interpret recordings as heartbeats, and keep of each only what ``then`` makes of it."""
    twins = {}
    for path, names in groupby(recordings, recordings.paths.__getitem__):
        try:
            check_distinct([recordings[name] for name in names])
        except InputError as error:
            twins[path] = error

    def convert(name: str, one: Recording) -> Other:
        if recordings.paths[name] in twins:
            raise twins[recordings.paths[name]]
        return then(name, as_beats(one, stated, span))

    return recordings.converted(convert, costly=True)


def to_series(
    recordings: Recordings[Recording], fs: float | None, by_row: bool, span: Span = WHOLE
) -> Recordings[Sampled]:
    """Interpret recordings as evenly sampled series of one rate and one unit."""
    given, notes = None if fs is None else positive(fs, "fs"), recordings.notes

    def at_rate(rate: float | None, one: Recording) -> Sampled:
        return as_sampled(one, rate, notes, span, by_row=by_row)

    result = recordings.converted(lambda _, one: at_rate(given, one))
    origins = [recordings[name].origin for name in result]
    try:
        result.fs = rate = given or common_rate(list(result.values()), origins)
        if rate and not given:
            # A file that states no rate is held to the others'.
            result = result.converted(
                lambda name, x: replace(x, fs=rate) if x.fs > 0 else at_rate(rate, recordings[name])
            )
            origins = [recordings[name].origin for name in result]
        # The channels of one file are plainly different things, where many files' should not be.
        strict = len({result.paths[name] for name in result}) > 1
        series, result.unit = common_unit(list(result.values()), origins, notes, strict)
    except InputError as error:
        raise FileError(str(error)) from None
    result.update(zip(list(result), series, strict=True))
    return result


def read_series(
    paths: PathLike | Iterable[PathLike],
    *,
    fs: float | None = None,
    options: ReadOptions | None = None,
    skip_bad: bool = False,
) -> Recordings[Array]:
    """Read evenly sampled series for :func:`hbest.sample`, from files or folders.

    A file of one series is named by its stem; otherwise names come from its header or name column.
    The result's ``fs`` is the rate that the files state, which must agree with ``fs`` if given.
    One error lists every file that cannot be used; ``skip_bad`` warns of them and goes on.
    """
    by_row = options is not None and options.column is not None
    sampled = to_series(read_files(find_files(paths), options), fs, by_row)
    sampled.placed = dict(sampled)
    return _announced(sampled.converted(lambda _, one: one.values), skip_bad, [])


def read_beats(
    paths: PathLike | Iterable[PathLike],
    unit: Unit | None = None,
    *,
    options: ReadOptions | None = None,
    skip_bad: bool = False,
    peak_rate: float | None = None,
    heart_rate: str | Limits | None = None,
) -> Recordings[Beats]:
    """Read intervals, beat times or R peaks for :func:`hbest.hrv.sample`, from files or folders.

    Takes tables, npy and npz, Polar, Empatica and Garmin exports, and WFDB annotations. ``unit``
    applies to files that do not state their own, and is otherwise inferred. ``peak_rate`` and
    ``heart_rate`` are as for :func:`hbest.hrv.prepare`, and ``skip_bad`` as for
    :func:`read_series`.
    """
    stated = Stated.checked(unit, peak_rate, heart_rate)
    options = BeatOptions(**vars(options or ReadOptions()))
    beats = to_beats(read_files(find_files(paths), options), stated, WHOLE, lambda _, x: x)
    return _announced(beats, skip_bad, [note for one in beats.values() for note in one.notes])


def _announced(recordings: Recordings[Any], skip_bad: bool, notes: list[str]) -> Recordings[Any]:
    recordings.settle(skip_bad)
    for note in folded([*recordings.notes, *notes]) + [
        f"skipped {x}" for x in recordings.problems()
    ]:
        warnings.warn(DataWarning(note), stacklevel=3)
    return recordings
