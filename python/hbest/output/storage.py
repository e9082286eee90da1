"""Saving and loading fits. The format is described in docs/reference/formats.md."""

import json
import threading
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from hbest.base import core, errors
from hbest.base.checks import Array, Label
from hbest.base.errors import FileError
from hbest.base.files import PathLike, as_path, check_room, readable_size, replacing
from hbest.inputs.design import Design, Factor
from hbest.output.packing import distinct, narrowed, widened
from hbest.posterior.record import Record
from hbest.preparation.excerpts import Excerpts
from hbest.preparation.periodogram import Periodogram
from hbest.preparation.windows import Windows

FORMAT_VERSION = 3
# HDF5 ignores bytes after its own end. A mark and a CRC-32 there let damage be found before the
# HDF5 library, which trusts its input, parses anything.
_MARK = b"hbestcrc"
_TRAILER = len(_MARK) + 4
_PER_SERIES = ("weight", "points", "used", "longest")
# ArviZ takes one axis of draws in a group, so thinned ones have a group of their own.
_THINNED = "individual_posterior"
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable."
# The HDF5 library has process-wide state of its own, so files are opened one at a time.
_HDF5 = threading.Lock()


def save(fit: Record, path: PathLike) -> None:
    """See :meth:`hbest.Fit.save`."""
    with _writing(path, "hbest fit") as file:
        _write(file, fit, path)


def save_study(fits: Sequence[Record], notes: dict[str, Any], path: PathLike) -> None:
    """Each channel's fit in a group of its own, with the study's ``notes``."""
    with _writing(path, "hbest study") as file:
        file.attrs["study"] = _as_json(notes, path)
        for at, fit in enumerate(fits):
            _write(file.create_group(f"channel_{at}", track_order=True), fit, path)


@contextmanager
def _writing(path: PathLike, kind: str) -> Iterator[Any]:
    """netCDF-4 is HDF5 with dimension scales. h5py writes those in a fifth of h5netcdf's time."""
    import h5py

    with replacing(path) as partial:
        with _HDF5, h5py.File(partial, "w", track_order=True) as file:
            file.attrs.update(
                format=kind, format_version=FORMAT_VERSION, hbest_version=core.__version__
            )
            yield file
        checksum = _crc(partial, partial.stat().st_size)
        with partial.open("ab") as handle:
            handle.write(_MARK + checksum)


def _as_json(value: Any, path: PathLike) -> str:
    try:
        return json.dumps(value)
    except (TypeError, ValueError) as error:
        raise FileError(f"{path} was not written: fit.context must be JSON ({error})") from None


def _write(group: Any, fit: Record, path: PathLike) -> None:
    design = fit.design
    notes = {
        "settings": fit.settings,
        "groups": fit.groups,
        "covariates": design.covariates,
        "references": design.references,
        "subjects": fit.subjects,
        "conditions": fit.conditions,
        "warnings": [[type(w).__name__, str(w)] for w in fit.warnings],
        "context": fit.context,
    }
    group.attrs.update({name: _as_json(value, path) for name, value in notes.items()})
    coordinates = fit.coordinates
    parts: dict[str, dict[str, Any]] = {
        "posterior": {},
        "statistics": {},
        "constant_data": _inputs(fit),
    }
    for name, (dims, values) in fit.variables.items():
        if name == "loading" and fit.settings["sampler"] == "variational":
            # Its draws take a few states in turn.
            states, which = distinct(list(values.reshape(-1, *values.shape[2:])))
            parts["statistics"]["state_loading"] = (("state", *dims[2:]), np.array(states))
            parts["statistics"]["draw_state"] = (dims[:2], np.reshape(which, values.shape[:2]))
            continue
        part = (
            "posterior"
            if "draw" in dims
            else _THINNED
            if "individual_draw" in dims
            else "statistics"
        )
        parts.setdefault(part, {})[name] = (_renamed(dims, "individual_draw", "draw"), values)
    for name, variables in parts.items():
        own = {"draw": coordinates["individual_draw"]} if name == _THINNED else {}
        _write_group(group.create_group(name, track_order=True), variables, coordinates | own)


def _renamed(dims: Sequence[str], old: str, new: str) -> tuple[str, ...]:
    return tuple(new if dim == old else dim for dim in dims)


def _inputs(fit: Record) -> dict[str, Any]:
    design, windows = fit.design, fit.windows
    columns: dict[str, Any] = {"membership": design.membership, **_counts(fit.periodograms)}
    factors = {"subject_code": design.subjects, "condition_code": design.conditions}
    columns |= {name: factor.codes for name, factor in factors.items() if factor}
    variables: dict[str, Any] = {name: (("series",), np.array(x)) for name, x in columns.items()}
    grids, which = distinct([p.angles for p in fit.periodograms])
    variables["grid"] = (("series",), np.array(which))
    variables["grid_angle"] = (("grid_point",), np.concatenate(grids))
    variables["periodogram"] = (
        ("ordinate",),
        np.concatenate([p.ordinates for p in fit.periodograms]),
    )
    if design.covariates:
        variables["covariate_values"] = (("covariate", "series"), design.values)
    if windows:
        columns = {"owner": windows.owners, "start": windows.starts, "stop": windows.stops}
        columns |= _counts(windows.periodograms)
        variables |= {f"window_{name}": (("window",), np.array(x)) for name, x in columns.items()}
    if fit.excerpts:
        variables["cell_edges"] = (("cell_edge",), fit.excerpts.edges)
        variables["excerpts"] = (("excerpt", "excerpt_column"), fit.excerpts.rows)
    return variables


def _counts(parts: Sequence[Periodogram]) -> dict[str, Any]:
    counts: dict[str, Any] = {"ordinate_count": [len(p.angles) for p in parts]}
    return counts | {name: [getattr(p, name) for p in parts] for name in _PER_SERIES}


def _write_group(
    group: Any, variables: dict[str, Any], coordinates: dict[str, Sequence[Label]]
) -> None:
    import h5py

    scales = {}
    for name, (dims, values) in variables.items():
        data, attributes = narrowed(values)
        variable = group.create_dataset(name, data=data)
        variable.attrs.update(attributes)
        for axis, (dim, size) in enumerate(zip(dims, values.shape, strict=True)):
            if dim not in scales:
                scales[dim] = _scale(group, dim, size, coordinates.get(dim))
            h5py.h5ds.attach_scale(variable.id, scales[dim].id, axis)


def _scale(group: Any, dim: str, size: int, labels: Sequence[Label] | None) -> Any:
    """A dimension. One without labels takes no room, and has the name that netCDF gives to such."""
    import h5py

    if labels:
        kind = h5py.string_dtype() if isinstance(labels[0], str) else np.dtype("int64")
        scale = group.create_dataset(dim, data=np.array(labels, dtype=kind))
    else:
        scale = group.create_dataset(dim, (size,), ">f4")
    scale.make_scale(dim if labels else f"{_BARE_DIMENSION}{size:10}")
    return scale


def _crc(path: Path, size: int) -> bytes:
    value = 0
    with path.open("rb") as handle:
        for at in range(0, size, 2**22):
            value = zlib.crc32(handle.read(min(2**22, size - at)), value)
    return value.to_bytes(4, "little")


def load(path: PathLike, study: bool | None = None) -> tuple[list[Record], dict[str, Any] | None]:
    """One fit, or a study's fits and its notes. ``study`` says which is wanted, if only one is."""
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
            if (kind := file.attrs.get("format")) not in ("hbest fit", "hbest study"):
                raise _foreign(path)
            if study not in (None, kind == "hbest study"):
                opener = "hbest.load" if study else "hbest.eeg.load"
                raise FileError(f"{path} is an {kind}; open it with {opener}")
            if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
                raise FileError(
                    f"{path} has format version {version}, from a newer hbest; this one reads up "
                    f"to version {FORMAT_VERSION}, so upgrade hbest"
                )
            if kind == "hbest fit":
                return [_read(file, path)], None
            fits = [_read(file[f"channel_{at}"], path) for at in range(len(file.groups))]
            return fits, json.loads(file.attrs["study"])
    except (FileError, MemoryError):
        raise
    except Exception as error:  # HDF5 and JSON report damage by many kinds of error.
        raise FileError(damaged) from error


def _foreign(path: Path) -> FileError:
    return FileError(f"{path} is not an hbest fit; give a file written by fit.save() or hbest fit")


def _angles(inputs: dict[str, Any]) -> list[Array]:
    """Each series' angles. Before version 3, none were shared."""
    if "grid" not in inputs:
        return np.split(inputs["angle"], np.cumsum(inputs["ordinate_count"])[:-1])
    sizes = dict(zip(inputs["grid"].tolist(), inputs["ordinate_count"].tolist(), strict=True))
    grids = np.split(inputs["grid_angle"], np.cumsum(list(sizes.values()))[:-1])
    return [grids[at] for at in inputs["grid"]]


def _periodograms(inputs: dict[str, Any], prefix: str) -> list[Periodogram]:
    """Those of the series, or with a ``prefix`` of the windows, which are their parts."""
    ends, angles = np.cumsum(inputs[f"{prefix}ordinate_count"])[:-1], _angles(inputs)
    columns = [np.split(np.concatenate(angles), ends) if prefix else angles]
    columns.append(np.split(inputs["periodogram"], ends))
    columns += [inputs[prefix + name].tolist() for name in _PER_SERIES]
    return [Periodogram(*fields) for fields in zip(*columns, strict=True)]


def _read(file: Any, path: Path) -> Record:
    """Version 1 lacks subjects, conditions, references and windows, and keeps thinned draws in
    ``posterior`` under their own dimension. So it reads as a fit that has none of those."""
    stored = {
        group: {n: v for n, v in file[group].variables.items() if n not in file[group].dimensions}
        for group in ("posterior", _THINNED, "statistics", "constant_data")
        if group in file.groups
    }
    check_room(
        path, sum(8 * np.prod(v.shape, dtype=float) for g in stored.values() for v in g.values())
    )
    inputs = {name: widened(variable) for name, variable in stored.pop("constant_data").items()}
    variables = {
        name: (
            _renamed(v.dimensions, "draw", "individual_draw" if group == _THINNED else "draw"),
            widened(v),
        )
        for group, own in stored.items()
        for name, v in own.items()
    }
    if "draw_state" in variables:
        (draws, which), (dims, states) = map(variables.pop, ("draw_state", "state_loading"))
        variables["loading"] = ((*draws, *dims[1:]), states[which.astype(int)])
    names = file["constant_data"].variables["series"][...].tolist()
    settings, groups, covariates, warnings, context = (
        json.loads(file.attrs[name])
        for name in ("settings", "groups", "covariates", "warnings", "context")
    )
    expected = (settings["chains"], settings["draws"], len(groups), settings["n_basis"] + 1)
    if variables["population"][1].shape != expected:
        raise ValueError("the draws do not match the settings")
    subjects, conditions = (
        Factor(json.loads(file.attrs[f"{name}s"]), inputs[f"{name}_code"].tolist())
        if f"{name}_code" in inputs
        else None
        for name in ("subject", "condition")
    )
    values = inputs.get("covariate_values", np.zeros((0, len(names))))
    references = json.loads(file.attrs.get("references", "null"))
    design = Design(
        groups, inputs["membership"].tolist(), covariates, values, subjects, conditions, references
    )
    windows = None
    if "window_owner" in inputs:
        times = inputs["window_start"], inputs["window_stop"]
        windows = Windows(inputs["window_owner"].tolist(), *times, _periodograms(inputs, "window_"))
    return Record(
        variables,
        settings,
        names,
        design,
        _periodograms(inputs, ""),
        errors.revived(warnings),
        context,
        windows,
        excerpts=Excerpts(inputs["cell_edges"], inputs["excerpts"])
        if "excerpts" in inputs
        else None,
    )
