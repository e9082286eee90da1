"""Recordings from formats that are not tables: NumPy, Polar, WFDB and EDF."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from hbest.base.checks import listing
from hbest.base.errors import FileError, HbestError
from hbest.base.files import check_room
from hbest.inputs.series import as_cohort
from hbest.inputs.vectors import as_vector
from hbest.readers.cells import Cells, read_text
from hbest.readers.numbers import numbers
from hbest.readers.recording import ReadOptions, Recording
from hbest.readers.table import choose

# WFDB's codes for beats. The first few are conducted normally, or not yet classified.
_NORMAL_BEATS = "NLRB?"
_OTHER_BEATS = "AaJSVrFejnE/fQ"


@contextmanager
def _parsing(path: Path, kind: str) -> Iterator[None]:
    """Turns a library's errors, which are of many kinds, into one that names the file."""
    try:
        yield
    except FileError:
        raise
    except HbestError as error:
        raise FileError(f"{path}: {error}") from None
    except Exception as error:
        raise FileError(
            f"{path} is not a readable {kind} file ({error}); export it again"
        ) from error


def _extra(module: str, extra: str, path: Path) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise FileError(
            f"{path} needs the {module} package; install hbest's [{extra}] extra"
        ) from None


def read_numpy(path: Path, options: ReadOptions, notes: list[str]) -> list[Recording]:
    """An .npy array (series in rows), or the named arrays of an .npz. Pickles are refused."""
    with _parsing(path, "NumPy"):
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                check_room(path, 3 * sum(entry.file_size for entry in archive.infolist()))
            with path.open("rb") as handle, np.load(handle, allow_pickle=False) as arrays:
                names = list(arrays)
                if options.column is not None:
                    names = [names[choose(path, names, options.column)]]
                if len(names) > 1:
                    return [Recording(n, as_vector(arrays[n], f"array {n!r}")) for n in names]
                array = arrays[names[0]]
        else:
            check_room(path, 3 * path.stat().st_size)
            array = np.array(np.lib.format.open_memmap(path, mode="r"))
        rows = as_cohort(array).values
    if options.column is not None and path.suffix.lower() == ".npy":
        rows = [rows[choose(path, [""] * len(rows), options.column)]]
    return [
        Recording(f"{path.stem}:{at + 1}" if len(rows) > 1 else None, x)
        for at, x in enumerate(rows)
    ]


def read_polar(path: Path, options: ReadOptions, notes: list[str]) -> list[Recording]:
    """A Polar .hrm file, which holds intervals only if it says ``Interval=238``."""
    lines, rows, section, interval = [], [], "", None
    for number, line in enumerate(read_text(path, options.encoding).split("\n"), start=1):
        text = line.strip().casefold()
        if text.startswith("["):
            section = text
        elif section == "[params]" and (found := re.fullmatch(r"interval\s*=\s*(.*)", text)):
            interval = found[1]
        elif section == "[hrdata]" and text and not text.startswith((";", "#", "```")):
            lines.append(number)
            rows.append(text.split()[:1])
    if interval != "238" or not rows:
        raise FileError(
            f"{path} has no beat-to-beat intervals (Interval={interval}, not 238, or nothing under "
            "[HRData]); record in R-R mode"
        )
    values = numbers(Cells(path, lines, rows), list(range(len(rows))), 0, options.decimal)
    return [Recording(None, values, unit="ms", are_beats=True)]


def read_wfdb(path: Path, options: ReadOptions, notes: list[str]) -> list[Recording]:
    """A WFDB annotation file. The sampling rate is in it, or in the .hea beside it."""
    wfdb = _extra("wfdb", "wfdb", path)
    check_room(path, 100 * path.stat().st_size)
    data = path.read_bytes()
    # The wfdb package never returns from a definition that it does not know, or a repeated one.
    rates = len(re.findall(rb"## time resolution: [1-9]", data))
    known = min(rates, 1) + len(re.findall(rb"## (annotation type|end of) definitions", data))
    if (
        len(data) % 2
        or not data.endswith(b"\0\0")
        or len(re.findall(rb"[\xfc-\xff]## ", data)) > known
    ):
        raise FileError(
            f"{path} is truncated or not a WFDB annotation file; name the .atr, .qrs or .ecg file"
        )
    with _parsing(path, "WFDB annotation"):
        found = wfdb.rdann(str(path.absolute().with_suffix("")), path.suffix[1:])
    if not found.fs:
        raise FileError(f"{path} states no sampling rate; put {path.stem}.hea beside it")
    symbols = np.array(found.symbol, dtype=str)
    normal = np.isin(symbols, list(_NORMAL_BEATS))
    beats = normal | np.isin(symbols, list(_OTHER_BEATS))
    return [
        Recording(
            None, found.sample[beats] / found.fs, unit="s", are_beats=True, normal=normal[beats]
        )
    ]


def read_edf(path: Path, options: ReadOptions, notes: list[str]) -> list[Recording]:
    """The channels of an EDF or BDF file, in their physical units."""
    edfio = _extra("edfio", "edf", path)
    check_room(path, 10 * path.stat().st_size)
    with _parsing(path, "EDF"), warnings.catch_warnings():
        # edfio only warns of a truncated file or a missing calibration.
        warnings.filterwarnings("error", module="edfio")
        edf = (edfio.read_bdf if path.suffix.lower() == ".bdf" else edfio.read_edf)(path)
        if not edf.is_continuous:
            raise FileError(
                f"{path} is a discontinuous EDF+D recording; export its parts separately"
            )
        signals = list(edf.signals)
        if options.column is not None:
            signals = [signals[choose(path, [s.label for s in signals], options.column)]]
        if len({(s.sampling_frequency, s.physical_dimension) for s in signals}) != 1:
            raise FileError(
                f"{path} has channels of different rates or units "
                f"({listing([s.label for s in signals], 12)}); name one (--column)"
            )
        return [
            Recording(
                s.label if len(signals) > 1 else None,
                as_vector(s.data, f"channel {s.label!r}"),
                fs=float(s.sampling_frequency),
                unit=s.physical_dimension or None,
            )
            for s in signals
        ]
