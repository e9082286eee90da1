"""Saving and loading fits. The format is described in docs/reference/formats.md."""

import json
import threading
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hbest.base import core, errors
from hbest.base.checks import Label
from hbest.base.errors import FileError
from hbest.base.files import PathLike, as_path, check_room, readable_size, replacing
from hbest.inputs.design import Design
from hbest.posterior.record import Record
from hbest.preparation.periodogram import Periodogram

FORMAT_VERSION = 1
# HDF5 ignores bytes after its own end. A mark and a CRC-32 there let damage be found before the
# HDF5 library, which trusts its input, parses anything.
_MARK = b"hbestcrc"
_TRAILER = len(_MARK) + 4
_PER_SERIES = ("weight", "points", "used", "longest")
# The HDF5 library has process-wide state of its own, so files are opened one at a time.
_HDF5 = threading.Lock()


def save(fit: Record, path: PathLike) -> None:
    """See :meth:`hbest.Fit.save`."""
    import h5netcdf

    drawn = fit.drawn_variables
    groups = {
        "posterior": {name: fit.variables[name] for name in drawn},
        "statistics": {name: v for name, v in fit.variables.items() if name not in drawn},
        "constant_data": _inputs(fit),
    }
    notes = {
        "settings": fit.settings,
        "groups": fit.groups,
        "covariates": fit.design.covariates,
        "warnings": [[type(w).__name__, str(w)] for w in fit.warnings],
        "context": fit.context,
    }
    try:
        attributes = {name: json.dumps(value) for name, value in notes.items()}
    except (TypeError, ValueError) as error:
        raise FileError(f"{path} was not written: fit.context must be JSON ({error})") from None
    coordinates = fit.coordinates
    with replacing(path) as partial:
        with _HDF5, h5netcdf.File(partial, "w") as file:
            file.attrs.update(format="hbest fit", format_version=FORMAT_VERSION, **attributes)
            file.attrs["hbest_version"] = core.__version__
            for name, variables in groups.items():
                _write_group(file.create_group(name), variables, coordinates)
        checksum = _crc(partial, partial.stat().st_size)
        with partial.open("ab") as handle:
            handle.write(_MARK + checksum)


def _inputs(fit: Record) -> dict[str, Any]:
    parts = fit.periodograms
    variables: dict[str, Any] = {
        "angle": (("ordinate",), np.concatenate([p.angles for p in parts])),
        "periodogram": (("ordinate",), np.concatenate([p.ordinates for p in parts])),
        "ordinate_count": (("series",), np.array([len(p.angles) for p in parts])),
        "membership": (("series",), np.array(fit.design.membership)),
    }
    variables |= {
        name: (("series",), np.array([getattr(p, name) for p in parts])) for name in _PER_SERIES
    }
    if fit.design.covariates:
        variables["covariate_values"] = (("covariate", "series"), fit.design.values)
    return variables


def _write_group(
    group: Any, variables: dict[str, Any], coordinates: dict[str, Sequence[Label]]
) -> None:
    import h5py

    for name, (dims, values) in variables.items():
        for dim, size in zip(dims, values.shape, strict=True):
            if dim not in group.dimensions:
                group.dimensions[dim] = size
                if labels := coordinates.get(dim):
                    kind = h5py.string_dtype() if isinstance(labels[0], str) else np.dtype("int64")
                    group.create_variable(dim, (dim,), kind, data=np.array(labels, dtype=kind))
        group.create_variable(name, dims, data=values)


def _crc(path: Path, size: int) -> bytes:
    value = 0
    with path.open("rb") as handle:
        for at in range(0, size, 2**22):
            value = zlib.crc32(handle.read(min(2**22, size - at)), value)
    return value.to_bytes(4, "little")


def load(path: PathLike) -> Record:
    """See :func:`hbest.load`."""
    import h5netcdf

    path = as_path(path)
    size = readable_size(path)
    check_room(path, size)
    damaged = f"{path} is truncated or damaged; copy it again, or redo the fit"
    try:
        with path.open("rb") as handle:
            head = handle.read(4)
            handle.seek(max(size - _TRAILER, 0))
            tail = handle.read()
    except OSError as error:
        raise FileError(
            f"{path} cannot be read ({error.strerror}); check its permissions"
        ) from None
    if _MARK in tail and tail != _MARK + _crc(path, size - _TRAILER):
        raise FileError(damaged)
    if head != b"\x89HDF":
        raise _foreign(path)
    try:
        with _HDF5, h5netcdf.File(path, "r", decode_vlen_strings=True) as file:
            if file.attrs.get("format") != "hbest fit":
                raise _foreign(path)
            if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
                raise FileError(
                    f"{path} has format version {version}, from a newer hbest; this one reads up "
                    f"to version {FORMAT_VERSION}, so upgrade hbest"
                )
            return _read(file, path)
    except (FileError, MemoryError):
        raise
    except Exception as error:  # HDF5 and JSON report damage by many kinds of error.
        raise FileError(damaged) from error


def _foreign(path: Path) -> FileError:
    return FileError(f"{path} is not an hbest fit; give a file written by fit.save() or hbest fit")


def _read(file: Any, path: Path) -> Record:
    stored = {
        group: {n: v for n, v in file[group].variables.items() if n not in file[group].dimensions}
        for group in ("posterior", "statistics", "constant_data")
    }
    check_room(
        path, sum(8 * np.prod(v.shape, dtype=float) for g in stored.values() for v in g.values())
    )
    variables = {
        name: (tuple(variable.dimensions), variable[...])
        for name, variable in (stored["posterior"] | stored["statistics"]).items()
    }
    inputs = {name: variable[...] for name, variable in stored["constant_data"].items()}
    names = file["constant_data"].variables["series"][...].tolist()
    ends = np.cumsum(inputs["ordinate_count"])[:-1]
    columns = [np.split(inputs[name], ends) for name in ("angle", "periodogram")]
    columns += [inputs[name].tolist() for name in _PER_SERIES]
    settings, groups, covariates, warnings, context = (
        json.loads(file.attrs[name])
        for name in ("settings", "groups", "covariates", "warnings", "context")
    )
    values = inputs.get("covariate_values", np.zeros((0, len(names))))
    expected = (settings["chains"], settings["draws"], len(groups), settings["n_basis"] + 1)
    if variables["population"][1].shape != expected:
        raise ValueError("the draws do not match the settings")
    kinds = {kind.__name__: kind for kind in errors.HbestWarning.__subclasses__()}
    return Record(
        variables,
        settings,
        names,
        Design(groups, inputs["membership"].tolist(), covariates, values),
        [Periodogram(*fields) for fields in zip(*columns, strict=True)],
        [kinds.get(kind, errors.HbestWarning)(message) for kind, message in warnings],
        context,
    )
