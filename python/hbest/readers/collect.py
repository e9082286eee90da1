"""Many files at once: choosing each one's reader, and naming what they hold."""

import os
import unicodedata
import warnings
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Generic, TypeVar, cast

import numpy as np

from hbest.base.checks import Array, label, positive
from hbest.base.errors import DataWarning, FileError, InputError
from hbest.base.files import PathLike, as_path, readable_size
from hbest.inputs.beats import Beats, Unit, as_beats
from hbest.inputs.tables import on_grid
from hbest.readers import formats
from hbest.readers.recording import ReadOptions, Recording
from hbest.readers.table import read_table

Item = TypeVar("Item")
Reader = Callable[[Path, ReadOptions, list[str]], list[Recording]]
_READERS: dict[str, Reader] = {
    ".npy": formats.read_numpy,
    ".npz": formats.read_numpy,
    ".hrm": formats.read_polar,
    ".edf": formats.read_edf,
    ".bdf": formats.read_edf,
}
_ANNOTATIONS = {".atr", ".qrs", ".ecg", ".ari", ".wqrs", ".sqrs", ".gqrs", ".xqrs"}


class Recordings(dict[str, Item], Generic[Item]):
    """A dict of what was read, by name.

    Attributes
    ----------
    paths
        The file that each came from.
    fs, unit
        The sampling rate and the unit, if they were given or the files state them.
    notes
        What the readers passed over, such as title rows and columns of text.
    """

    def __init__(self) -> None:
        super().__init__()
        self.paths: dict[str, Path] = {}
        self.fs: float | None = None
        self.unit: str | None = None
        self.notes: list[str] = []

    def converted(self, convert: Callable[[Item, str], object]) -> "Recordings[object]":
        """The same recordings with ``convert(item, description)`` applied to each."""
        result: Recordings[object] = Recordings()
        vars(result).update(vars(self))
        for name, item in self.items():
            path = self.paths[name]
            result[name] = convert(
                item, f"{path}" if name == path.stem else f"{path}, series {name!r}"
            )
        return result


def read_files(
    paths: PathLike | Iterable[PathLike], options: ReadOptions | None
) -> Recordings[Recording]:
    """Every recording in these files, under a unique name."""
    options = options or ReadOptions()
    result: Recordings[Recording] = Recordings()
    found = []
    for path in map(as_path, [paths] if isinstance(paths, str | os.PathLike) else paths):
        readable_size(path)
        try:
            found += [(path, recording) for recording in _reader(path)(path, options, result.notes)]
        except OSError as error:
            raise FileError(
                f"{path} cannot be read ({error.strerror}); check its permissions"
            ) from None
    if not found:
        raise FileError("no files were given; check the pattern that should match them")
    uses = Counter(recording.name for _, recording in found)
    for path, recording in found:
        stem = unicodedata.normalize("NFC", str(label(path.stem)))
        name = recording.name or stem
        if recording.name and uses[name] > 1:
            name = f"{stem}:{name}"
        if name in result:
            raise FileError(
                f"{result.paths[name]} and {path} both give series {name!r}; rename or drop one"
            )
        result[name], result.paths[name] = recording, path
    return result


def _reader(path: Path) -> Reader:
    suffix = path.suffix.lower()
    if suffix == ".hea":
        raise FileError(f"{path} is a WFDB header; name only the annotation files beside it")
    if suffix in _ANNOTATIONS:
        return formats.read_wfdb
    return _READERS.get(suffix, read_table)


def to_beats(recordings: Recordings[Recording], unit: Unit | None) -> Recordings[Beats]:
    """Interpret recordings as heartbeats. A unit that a file states comes before ``unit``."""

    def convert(one: Recording, name: str) -> Beats:
        own = cast("Unit", one.unit) if one.unit in ("ms", "s") else unit
        if one.fs is not None:
            raise FileError(f"{name} is a sampled signal, not heartbeats; detect its beats first")
        if one.normal is not None:
            return Beats.from_times(one.values, own, normal=one.normal, name=name)
        return as_beats(one.values, own, name, one.times)

    return cast("Recordings[Beats]", recordings.converted(convert))


def to_series(
    recordings: Recordings[Recording], fs: float | None, by_row: bool
) -> Recordings[Array]:
    """Interpret recordings as evenly sampled series of one rate and one unit.

    With ``by_row``, an uneven time column is noted and ignored, as strides need.
    """
    rates = {} if fs is None else {"the rate given": positive(fs, "fs")}
    bare_steps: dict[str, float] = {}

    def convert(one: Recording, name: str) -> Array:
        values = one.values
        if one.normal is not None:
            raise FileError(f"{name} holds beat times; read it as heartbeats (--rr)")
        if one.fs is not None:
            rates[name] = one.fs
        if one.times is not None and len(values) > 1:
            try:
                values, step = on_grid(one.times, values, name)
            except InputError as error:
                if not by_row:
                    raise FileError(str(error)) from None
                recordings.notes.append(f"{name}: the times are uneven, so it was analysed by row")
            else:
                (rates if one.in_seconds else bare_steps)[name] = 1 / step
        return values

    result = cast("Recordings[Array]", recordings.converted(convert))
    source, result.fs = next(iter(rates.items()), ("", None))
    if result.fs is not None:
        # A time column without a unit may count seconds, milliseconds or samples.
        for name, rate in bare_steps.items():
            if not np.isclose([rate, 1000 * rate, rate * result.fs], result.fs, rtol=0.01).any():
                rates[name] = rate
        for name, rate in rates.items():
            if abs(rate / result.fs - 1) > 0.01:
                raise FileError(
                    f"{name} is sampled at {rate:.6g} Hz but {source} is {result.fs:.6g} Hz; "
                    "correct the rate, or resample to one"
                )
    units = {one.unit: name for name, one in recordings.items() if one.unit}
    if len(units) > 1:
        stated = ", ".join(f"{name!r} in {unit}" for unit, name in units.items())
        raise FileError(f"the series have different units ({stated}); convert them to one")
    result.unit = next(iter(units), None)
    return result


def read_series(
    paths: PathLike | Iterable[PathLike],
    *,
    fs: float | None = None,
    options: ReadOptions | None = None,
) -> Recordings[Array]:
    """Read evenly sampled series for :func:`hbest.sample` from text, xlsx, npy, npz or EDF files.

    A file of one series is named by its stem; otherwise names come from its header or name column.
    The result's ``fs`` is the rate that the files state, which must agree with ``fs`` if given.
    """
    by_row = options is not None and options.column is not None
    return _announced(to_series(read_files(paths, options), fs, by_row))


def read_beats(
    paths: PathLike | Iterable[PathLike],
    unit: Unit | None = None,
    *,
    options: ReadOptions | None = None,
) -> Recordings[Beats]:
    """Read intervals or beat times for :func:`hbest.hrv.sample`.

    Takes tables, npy and npz, Polar and Empatica exports, and WFDB annotations. ``unit`` applies
    to files that do not state their own, and is otherwise inferred.
    """
    return _announced(to_beats(read_files(paths, options), unit))


def _announced(recordings: Recordings[Item]) -> Recordings[Item]:
    for note in recordings.notes:
        warnings.warn(DataWarning(note), stacklevel=3)
    return recordings
