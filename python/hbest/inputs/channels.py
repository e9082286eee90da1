"""Recordings of several channels: which channels each has, and where they lie on the scalp."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from hbest.base.checks import is_instance, label, listing
from hbest.base.errors import InputError
from hbest.inputs import frames
from hbest.inputs.arrays import as_recordings, one_recording
from hbest.inputs.mne import from_mne, is_mne
from hbest.inputs.placing import as_sampled
from hbest.inputs.recording import Recording
from hbest.inputs.segments import Sampled
from hbest.inputs.spans import WHOLE, Span
from hbest.inputs.units import VOLTS, channel_name

#: One recording's series, by channel.
Montage: TypeAlias = dict[str, Sampled]

_OTHER_SIGNAL = re.compile(
    r"(?i)([hvlr]?eog|ecg|ekg|emg|resp|temp|sao2|spo2|pleth|gsr|eda|acc)(?![a-z]{2})"
)
# The 10-10 system: each row's steps of 10% in front of the vertex, and the older names.
_ROWS = {
    "Fp": 4,
    "AF": 3,
    "F": 2,
    "FC": 1,
    "FT": 1,
    "C": 0,
    "T": 0,
    "CP": -1,
    "TP": -1,
    "P": -2,
    "PO": -3,
    "O": -4,
}
_OLDER = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_ELECTRODE = re.compile(rf"(?i)({'|'.join(_ROWS)})(z|[1-9]|10)")


def standard_name(name: str) -> str:
    """A channel's name, spelled as the 10-10 system has it if it is one of those."""
    bare = channel_name(name)
    if not (found := _ELECTRODE.fullmatch(bare)):
        return bare
    return next(row for row in _ROWS if row.lower() == found[1].lower()) + found[2].lower()


def scalp_position(name: str) -> tuple[float, float] | None:
    """A 10-10 electrode seen from above, nose up, with the ring of Fpz, T7 and Oz at radius 1."""
    if not (found := _ELECTRODE.fullmatch(_OLDER.get(name, name))):
        return None
    row = _ROWS[standard_name(found[0])[: len(found[1])]]
    if found[2].lower() == "z":
        return 0.0, row / 4
    number = int(found[2])
    angle, steps = np.radians(18 * row), (number + 1) // 2
    ring = np.array([np.cos(angle) * (-1) ** number, np.sin(angle)])
    # A row runs from the midline to the ring in four steps, and a fifth lies beyond it.
    share, beyond = 1 if abs(row) == 4 else min(steps, 4) / 4, 1 + 0.22 * (steps > 4)
    x, y = beyond * (share * ring + (1 - share) * np.array([0, row / 4]))
    return float(x), float(y)


def own_positions(item: Any) -> dict[str, tuple[float, float]]:
    """The same view of the positions that an MNE object holds."""
    found = {}
    for channel in item.info["chs"] if is_mne(item) else []:
        # MNE's origin lies between the ears, about 4 cm below the centre of the head.
        x, y, z = channel["loc"][:3] - (0, 0.01, 0.04)
        if np.isfinite(x) and channel["loc"][:3].any():
            radius = np.arctan2(np.hypot(x, y), z) / (np.pi / 2) / max(np.hypot(x, y), 1e-9)
            found[standard_name(channel["ch_name"])] = (float(x * radius), float(y * radius))
    return found


def channel_recordings(
    item: Any, what: str, names: Sequence[str] | None, notes: list[str], marker: str | None = None
) -> list[Recording]:
    """The channels of what a caller holds. ``names`` label those of a bare array, which is
    (channel, time) or (epoch, channel, time)."""
    own: list[str] = []
    if is_instance(item, "xarray", "DataArray") and item.ndim == 3:
        item = frames.time_last(item, own)
        dim = next(
            (d for d in item.dims if str(d).lower().startswith(("ch", "electrode", "sensor"))),
            item.dims[1],
        )
        titles = (
            item[dim].values.tolist() if dim in item.coords else names or range(item.sizes[dim])
        )
        found = [
            one_recording(item.isel({dim: at}), name, what, own) for at, name in enumerate(titles)
        ]
    elif is_mne(item):
        found = from_mne(item, what, notes, marker)
    elif isinstance(item, np.ndarray) and item.ndim in (2, 3):
        if names is not None and len(names) != item.shape[-2]:
            raise InputError(
                f"{what} has shape {item.shape}, but {len(names)} channels are named; give "
                "(channel, time) or (epoch, channel, time), and a name for each channel"
            )
        rows = np.moveaxis(item, -2, 0)
        found = as_recordings(dict(zip(names or range(len(rows)), rows, strict=True)), own)[0]
    else:
        try:
            found = as_recordings(item, own, marker=marker)[0]
        except InputError as error:
            raise InputError(f"{what}: {error}") from None
        if isinstance(item, Mapping) and (channels := getattr(item, "channels", None)):
            found = [replace(one, channel=channels.get(one.name)) for one in found]
    notes += [f"{what}: {note}" for note in own]
    return found


def as_montage(
    found: Sequence[Recording],
    what: str,
    wanted: Sequence[str] | None,
    fs: float | None,
    notes: list[str],
    span: Span = WHOLE,
) -> Montage:
    """The ``wanted`` channels, or all that may be EEG, in µV where they state a voltage."""
    montage: Montage = {}
    others, keys = [], wanted and {standard_name(str(name)).lower() for name in wanted}
    for one in found:
        name = standard_name(one.channel or str(label(one.name or 0)))
        if keys and name.lower() not in keys:
            continue
        if not keys and (_OTHER_SIGNAL.match(name) or one.unit not in (None, *VOLTS)):
            others.append(name)
            continue
        if name in montage:
            raise InputError(f"{what} has two channels called {name!r}; rename or drop one")
        series = as_sampled(replace(one, origin=what), fs, notes, span, in_memory=True)
        if not series.fs > 0:
            raise InputError(f"{what} states no sampling rate; give fs (--fs)")
        if series.unit in VOLTS:
            series = replace(series, values=series.values * (VOLTS[series.unit] / 1e-6), unit="uV")
        montage[name] = series
    if others:
        notes.append(f"channels {listing(others)} are not EEG, and were left out")
    if not montage:
        raise InputError(
            f"{what} has none of the channels to fit, only "
            f"{listing([one.channel or one.name for one in found], 10)} (any that are marked "
            "bad do not count); choose others, or leave it out (--skip-bad)"
        )
    return montage
