"""Recordings of several channels: which channels each has, and what was done to them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress
from math import dist
from typing import Any, TypeAlias

import numpy as np

from hbest.base.checks import Array, is_instance, label, listing
from hbest.base.errors import InputError
from hbest.inputs import electrodes, frames
from hbest.inputs.acquisition import AVERAGE, FLAT, UNSTATED, Acquisition, reference_name
from hbest.inputs.arrays import as_recordings, one_recording
from hbest.inputs.channel_types import holds_codes, is_named_otherwise
from hbest.inputs.dropouts import stilled
from hbest.inputs.electrodes import Position, electrode_key, standard_name
from hbest.inputs.mne import from_mne, is_mne
from hbest.inputs.placing import as_sampled
from hbest.inputs.recording import Recording
from hbest.inputs.segments import Sampled
from hbest.inputs.spans import WHOLE, Span
from hbest.inputs.units import VOLTS, label_reference

#: One recording's series, by channel.
Montage: TypeAlias = dict[str, Sampled]

# Shares of a typical channel's size: below which channels cancel, and below which one is rounding.
_CANCELLED, _ROUNDING = 1e-2, 1e-5
# A channel under this rate, beside faster ones, is EEG only if it is named so.
_SLOW = 64
# Channels all but cancel if their sum has this share of their summed power, as when one is left out
# or interpolated after an average reference. It takes this many to tell.
_NEARLY, _MANY = 0.2, 8
# No amplifier is this quiet.
_LEAST_VOLTS = 2e-8
# A flat channel of one of these names is the others' reference.
_USUAL_REFERENCE = re.compile(r"(?i)(f?c|cp)z|[am][12]|v?ref")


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


def _signals(found: Sequence[Recording], names: list[str], notes: list[str]) -> list[bool]:
    """Which channels may be EEG."""
    fastest = max((one.fs or 0 for one in found), default=0)

    def is_other(one: Recording) -> bool:
        return (one.fs or fastest) < min(_SLOW, fastest) or holds_codes(one.values)

    kept = [
        one.unit in (None, *VOLTS)
        and not is_named_otherwise(name, names)
        and (electrodes.is_electrode(name) or not is_other(one))
        for one, name in zip(found, names, strict=True)
    ]
    if others := [name for name, is_kept in zip(names, kept, strict=True) if not is_kept]:
        notes.append(
            f"channels {listing(others, 12)} are not EEG, and were left out. To fit one, name it "
            "in channels (--channels)"
        )
    own = list(compress(names, kept))
    odd = [name for name in own if not electrodes.is_electrode(name)]
    if len(odd) == len(own):  # They may be numbered.
        odd = [name for name in own if not re.search(r"\d", name)]
    if 0 < len(odd) < len(own):
        notes.append(
            f"channels {listing(odd, 12)} were taken for EEG, though no electrode is so named. If "
            "they are not, name the others in channels (--channels)"
        )
    return kept


def step_size(values: Array) -> float:
    """The root mean square step, which no offset or drift sways."""
    steps = np.diff(values[: 2**16])
    if not np.isfinite(total := np.einsum("i,i", steps, steps)):
        steps = steps[np.isfinite(steps)]
        total = np.einsum("i,i", steps, steps)
    return float(np.sqrt(total / len(steps))) if len(steps) else np.nan


def _shown(found: Sequence[Recording], names: Sequence[str]) -> Acquisition:
    """The channels that are flat but for rounding, and what the data show of the reference."""
    sizes = np.array([step_size(one.values) for one in found])
    if len({one.unit for one in found}) != 1 or not (sizes > 0).any():
        return UNSTATED
    typical = np.nanquantile(sizes[sizes > 0], 0.75, method="higher")
    quiet = compress(zip(names, found, strict=True), sizes < _CANCELLED * typical)
    flat = tuple(sorted(name for name, one in quiet if _is_flat(one, typical)))
    if usual := list(filter(_USUAL_REFERENCE.fullmatch, flat)):
        return Acquisition(reference=f"{usual[0]}{FLAT}", flat=flat)
    if len(found) > 2 and len({len(one.values) for one in found}) == 1:
        starts = np.array([one.values[: 2**12] for one in found])
        size, apart = step_size(starts.sum(axis=0)), sum(step_size(own) ** 2 for own in starts)
        # A chain of pairs cancels too.
        is_telling = len(found) >= _MANY and not any("-" in name for name in names)
        if size < _CANCELLED * typical * len(found) or (is_telling and size**2 < _NEARLY * apart):
            return Acquisition(reference=AVERAGE, flat=flat)
        if is_telling and size > 0:
            return Acquisition(flat=flat, common=size**2 / apart / len(found))
    return Acquisition(flat=flat)


def _is_flat(one: Recording, typical: float) -> bool:
    """A loose electrode can be a thousand times a sound one, so that alone is not enough."""
    size = float(np.nanstd(one.values))
    return size < _ROUNDING * typical or size * VOLTS.get(one.unit or "", np.inf) < _LEAST_VOLTS


def as_montage(
    found: Sequence[Recording],
    what: str,
    wanted: Sequence[str] | None,
    fs: float | None,
    notes: list[str],
    span: Span = WHOLE,
) -> Montage:
    """The ``wanted`` channels, or all that may be EEG, in µV where they state a voltage."""
    found = [replace(x, acquisition=x.placed.acquisition) if x.placed else x for x in found]
    labels = [one.channel or str(label(one.name or 0)) for one in found]
    names = list(map(standard_name, labels))
    is_eeg = _signals(found, names, [] if wanted else notes)
    signals, own = list(compress(found, is_eeg)), list(compress(names, is_eeg))
    shown = _shown(signals, own)
    is_placed = any(one.acquisition.position for one in found)
    places = {} if is_placed else electrodes.by_name(own, what, notes)
    chosen = _wanted(names, wanted) if wanted else is_eeg
    montage: Montage = {}
    for one, name, title in compress(zip(found, names, labels, strict=True), chosen):
        if name in montage:
            raise InputError(f"{what} has two channels called {name!r}; rename or drop one")
        series = as_sampled(replace(one, origin=what), fs, notes, span, in_memory=True)
        if not series.fs > 0:
            raise InputError(f"{what} states no sampling rate; give fs (--fs)")
        scale = one.acquisition.scale
        if series.unit in VOLTS and series.unit != "uV":
            factor = VOLTS[series.unit] / 1e-6
            series = replace(series, values=series.values * factor, unit="uV")
            scale = scale and scale._replace(factor=factor)
        # A label outlives a change of reference, so it counts least.
        stated = one.acquisition.reference or reference_name(label_reference(title))
        told = shown.over(Acquisition(reference=stated, position=places.get(name), scale=scale))
        values = series.values * 0 if name in shown.flat else stilled(series)
        montage[name] = replace(series, values=values, acquisition=told.over(one.acquisition))
    if not montage:
        raise InputError(
            f"{what} has none of the channels to fit, only "
            f"{listing([one.channel or one.name for one in found], 10)} (any that are marked "
            "bad do not count); choose others, or leave it out (--skip-bad)"
        )
    return montage


def _wanted(names: list[str], wanted: Sequence[str]) -> list[bool]:
    """A channel answers to its other name, unless the recording has one of that name too."""
    asked, present = {standard_name(str(x)).lower() for x in wanted}, set(map(str.lower, names))
    keys = set(map(electrode_key, asked - present))
    return [name.lower() in asked or electrode_key(name) in keys for name in names]


def with_one_name(
    held: list[Montage], wanted: Sequence[str] | None, notes: list[str]
) -> list[Montage]:
    """The recordings with one spelling for each channel: the one asked for, or else the newer."""
    spellings: dict[str, list[str]] = {}
    for name in dict.fromkeys(name for montage in held for name in montage):
        spellings.setdefault(electrode_key(name), []).append(name)
    asked = {electrode_key(name): standard_name(str(name)) for name in wanted or []}
    renamed: dict[str, str] = {}
    for key, own in spellings.items():
        if any(sum(name in montage for name in own) > 1 for montage in held):
            continue  # A recording that has both holds them to be different.
        name = min(own, key=electrodes.is_older)
        name = name if asked.get(key, name).lower() == name.lower() else asked[key]
        renamed |= dict.fromkeys(own, name)
        if others := [other for other in own if other.lower() != name.lower()]:
            notes.append(f"channel {listing(others)}: it is the electrode {name}, and is called so")
    return [{renamed.get(name, name): x for name, x in montage.items()} for montage in held]


def positions(held: Sequence[Montage], channels: Sequence[str]) -> dict[str, Position]:
    """Where the channels lie: the median over the recordings that know. Where that is near every
    one's place in the 10-10 system, those places serve, since they are symmetrical."""
    found = {}
    for name in channels:
        own = [place for x in held if name in x and (place := x[name].acquisition.position)]
        if own:
            found[name] = (
                float(np.median([x for x, _ in own])),
                float(np.median([y for _, y in own])),
            )
    known = {name: place for name in channels if (place := electrodes.scalp_position(name))}
    is_usual = all(x in known and dist(known[x], place) < 0.35 for x, place in found.items())
    return known if found and is_usual else found
