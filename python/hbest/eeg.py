"""EEG: every channel of many recordings at once, with bounds that hold over them all."""

from __future__ import annotations

import secrets
import warnings
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from os import PathLike
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from hbest.base import errors
from hbest.base.checks import Label, is_instance, labels, listing, position, positive, whole
from hbest.base.errors import DataWarning, HbestWarning, InputError
from hbest.fit import Fit, checked
from hbest.inputs import channels as montages
from hbest.inputs.bands import Bands
from hbest.inputs.bands import relative as with_shares
from hbest.inputs.design import Design, as_design, check_estimable
from hbest.inputs.frequencies import FrequencyRange
from hbest.inputs.mne import is_mne
from hbest.inputs.series import Cohort, Names, Sampled, common_unit
from hbest.inputs.vectors import check_unique
from hbest.many import Job, run_jobs
from hbest.posterior import questions
from hbest.posterior import study as arithmetic
from hbest.posterior.record import Level, Record
from hbest.preparation.cohort import Recipe, screen
from hbest.readers.collect import Recordings, find_files, read_file
from hbest.readers.options import ReadOptions
from hbest.sampling import as_recipe

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from numpy.typing import ArrayLike

__all__ = ["Study", "load", "sample"]

#: The fitted range in Hz, unless another is given or the slowest recording ends sooner.
FMIN, FMAX = 1.0, 45.0
#: Mains hum, and the notch that removes it, are left out this many Hz either side.
NOTCH = 2.5
_DEFAULTS: dict[str, Any] = {"draws": "auto", "tune": 200, "detrend": True}


class Study(arithmetic.StudyRecord):
    """A :class:`hbest.Fit` for each channel: ``study["O1"]``. Returned by :func:`sample`.

    Its tables and curves are those of a fit, with a channel. Their ``simultaneous_lower`` and
    ``simultaneous_upper`` hold over every channel and every band or frequency together.
    """

    def __getitem__(self, channel: str) -> Fit:
        name = self.channels[
            position(montages.standard_name(str(channel)), self.channels, "channel")
        ]
        return cast("Fit", self.fits[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self.fits)

    def __len__(self) -> int:
        return len(self.fits)

    def _bands(self, bands: Bands, relative: bool) -> Bands:
        return with_shares(bands, self.fullest.frequency_range) if relative else bands

    def compare(
        self,
        a: Label,
        b: Label,
        bands: Bands = "eeg",
        prob: float = 0.95,
        *,
        within: Label | None = None,
        relative: bool = False,
    ) -> pd.DataFrame:
        """:meth:`hbest.Fit.compare` in every channel, with family-wise bounds."""
        weights = questions.pair(self.fullest.design, a, b, within)
        return arithmetic.contrast(self, weights, self._bands(bands, relative), prob)

    def interaction(
        self,
        groups: tuple[Label, Label],
        conditions: tuple[Label, Label],
        bands: Bands = "eeg",
        prob: float = 0.95,
        *,
        relative: bool = False,
    ) -> pd.DataFrame:
        """:meth:`hbest.Fit.interaction` in every channel, with family-wise bounds."""
        weights = questions.interaction(self.fullest.design, groups, conditions)
        return arithmetic.contrast(self, weights, self._bands(bands, relative), prob)

    def difference(
        self,
        a: Label,
        b: Label,
        freqs: ArrayLike | None = None,
        prob: float = 0.95,
        *,
        within: Label | None = None,
    ) -> xr.Dataset:
        """The log spectrum of ``a`` less that of ``b``, over (channel, frequency)."""
        return arithmetic.curves(
            self, questions.pair(self.fullest.design, a, b, within), f"{a} / {b}", freqs, prob
        )

    def spectrum(
        self,
        freqs: ArrayLike | None = None,
        level: Level = "population",
        prob: float = 0.95,
        *,
        within: Label | None = None,
    ) -> xr.Dataset:
        """The spectrum of each group or condition, over (group or condition, channel,
        frequency)."""
        import xarray as xr

        questions.check_level(self.fullest, level, None, within)
        if level not in ("population", "condition"):
            raise InputError(
                f"a study's spectra are of groups or conditions; for level={level!r}, use "
                "study[channel]"
            )
        axis, names, weights = questions.margins(self.fullest.design, level, within)
        logs = xr.concat([arithmetic.curves(self, row, "", freqs, prob) for row in weights], axis)
        offsets = [
            fit.frequency_range.log_offset(logs.frequency.values) for fit in self.fits.values()
        ]
        found = (logs + xr.DataArray(np.array(offsets), dims=("channel", "frequency"))).map(np.exp)
        return found.assign_coords({axis: names}).assign_attrs(
            units=f"{self.fullest.unit}²/Hz", prob=prob
        )

    def band_power(
        self, bands: Bands = "eeg", level: Level = "population", prob: float = 0.95, **options: Any
    ) -> pd.DataFrame:
        """:meth:`hbest.Fit.band_power` in every channel. The intervals are for one at a time."""
        return arithmetic.stacked(self, lambda fit: fit.band_power(bands, level, prob, **options))

    def features(self, *args: Any, **options: Any) -> pd.DataFrame:
        """:meth:`hbest.Fit.features` in every channel. The intervals are for one at a time."""
        return arithmetic.stacked(self, lambda fit: fit.features(*args, **options))

    def compare_features(self, a: Label, b: Label, *args: Any, **options: Any) -> pd.DataFrame:
        """:meth:`hbest.Fit.compare_features` in every channel. The intervals are for one at a
        time."""
        return arithmetic.stacked(self, lambda fit: fit.compare_features(a, b, *args, **options))

    def save(self, path: str | PathLike[str]) -> None:
        """Write every channel to one netCDF file for :func:`load`, atomically."""
        from hbest.output import storage

        notes: dict[str, Any] = {
            "channels": self.channels,
            "positions": self.positions,
            "context": self.context,
        }
        notes["warnings"] = [[type(w).__name__, str(w)] for w in self.warnings]
        storage.save_study(list(self.fits.values()), notes, path)

    def __repr__(self) -> str:
        head = (
            f"hbest.eeg.Study: {len(self.fullest.series)} recordings, channels "
            f"{listing(self.channels, 20)}"
        )
        return "\n".join([head, *(f"  {type(w).__name__}: {w}" for w in self.warnings)])


def load(path: str | PathLike[str]) -> Study:
    """Read a study written by :meth:`Study.save`, and check each channel."""
    from hbest.output import storage

    records, notes = storage.load(path, study=True)
    return revived(records, notes or {})


def revived(records: list[Record], notes: dict[str, Any]) -> Study:
    """A study from what its file holds."""
    positions = {name: (x, y) for name, (x, y) in notes["positions"].items()}
    fits = dict(zip(notes["channels"], map(checked, records), strict=True))
    return Study(fits, positions, errors.revived(notes["warnings"]), notes["context"])


def sample(
    recordings: Any,
    channels: Sequence[str] | None = None,
    *,
    fs: float | None = None,
    groups: Any = None,
    covariates: Any = None,
    subjects: Any = None,
    conditions: Any = None,
    fmin: float | None = None,
    fmax: float | None = None,
    mains: float | None = None,
    exclude: Any = None,
    executor: Any = None,
    threads: int | None = None,
    seed: int | None = None,
    warn: bool = True,
    **options: Any,
) -> Study:
    """Fit every channel of some EEG recordings, in µV where they state a voltage.

    Parameters
    ----------
    recordings
        A list or dict of recordings, or one. Each is an MNE Raw or Epochs, a DataArray with a
        channel and perhaps an epoch dimension, an array of (channel, time) or (epoch, channel,
        time), a file, or what :func:`hbest.read_series` returns. A folder stands for its files.
    channels
        The channels to fit, and the names of a bare array's. The default is all that are EEG. One
        that a recording lacks, marks bad or has flat is left out for that recording alone.
    fs
        The rate of recordings that state none. They may differ, if each covers the fitted range.
    groups, covariates, subjects, conditions
        As for :func:`hbest.sample`, with a value for each recording.
    fmin, fmax
        The fitted range. The default is 1 to 45 Hz, or to 0.4 times the slowest rate.
    mains, exclude
        The mains frequency, which is left out with its harmonics, and other spans to leave out. By
        default both 50 and 60 Hz are, where the range reaches them; 0 keeps them.
    executor, threads, seed
        Channels run as the data sets of :func:`hbest.sample_many` do, on ``threads`` threads or on
        an executor or Dask client. The draws are the same.
    **options
        For :func:`hbest.sample`. The defaults differ in ``draws="auto"``, ``tune=200``,
        ``detrend=True``, ``power_law=True``, and without windows ``individual_thin=12``.
    """
    notes: list[str] = []
    channels = [channels] if isinstance(channels, str) else channels
    names, held, positions = _montages(
        recordings, channels, None if fs is None else positive(fs, "fs"), notes
    )
    design = as_design(names, groups, covariates, subjects, conditions)
    rate = min(series.fs for montage in held for series in montage.values())
    band = FrequencyRange.checked(
        max(series.fs for montage in held for series in montage.values()),
        FMIN if fmin is None else fmin,
        (FMAX if rate >= 2 * FMAX else 0.4 * rate) if fmax is None else fmax,
        exclude,
    )
    if band.fmax > rate / 2:
        slow = [
            name
            for name, own in zip(names.names, held, strict=True)
            if any(s.fs < 2 * band.fmax for s in own.values())
        ]
        raise InputError(
            f"recording {listing(slow)} has nothing above {rate / 2:g} Hz; lower fmax from "
            f"{band.fmax:g}"
        )
    hum = _hum(mains, band)
    notes += [
        f"{low:g} to {high:g} Hz was left out as mains hum" for low, high in hum if mains is None
    ]
    options = (
        _DEFAULTS
        | {"power_law": band.fmin > 0, "individual_thin": 1 if options.get("window") else 12}
        | options
    )
    options |= {"fmin": band.fmin, "fmax": band.fmax, "exclude": [*band.exclude, *hum]}
    recipe = as_recipe(
        band, keep_constant=options.get("keep_constant", False), window=options.get("window")
    )
    jobs = _jobs(names, held, channels, design, recipe, notes)
    root = secrets.randbits(53) if seed is None else whole(seed, "seed")
    workers = None if threads is None else whole(threads, "threads", 1)
    batch = run_jobs(jobs, options, executor=executor, seed=root, workers=workers)
    for channel, error in batch.errors.items():
        if isinstance(error, InputError):
            raise InputError(f"channel {channel}: {error}") from None
        raise error
    fits = {str(channel): fit for channel, fit in batch.fits.items()}
    for channel, fit in fits.items():
        fit.context |= {"bands": "eeg", "channel": channel}
    known = {name: place for name in fits if (place := montages.scalp_position(name))}
    positions = (
        known
        if len(known) == len(fits) or not positions
        else {k: positions[k] for k in fits if k in positions}
    )
    found = [*map(DataWarning, dict.fromkeys(notes)), *_pooled(fits)]
    for warning in found if warn else []:
        warnings.warn(warning, stacklevel=2)
    return Study(fits, positions, found, {"bands": "eeg", "seed": root})


def _hum(mains: float | None, band: FrequencyRange) -> list[tuple[float, float]]:
    bases = [50.0, 60.0] if mains is None else [positive(mains, "mains")] if mains else []
    if bases and bases[0] < 4 * NOTCH:
        raise InputError(f"mains is a frequency such as 50 or 60 Hz, not {mains!r}")
    lines = sorted(
        {float(line) for base in bases for line in np.arange(base, band.fmax + NOTCH, base)}
    )
    return [(line - NOTCH, line + NOTCH) for line in lines if line + NOTCH > band.fmin]


def _by_name(recordings: Any) -> tuple[Mapping[Any, Any], bool]:
    """The recordings by name, and whether the names are their own."""
    some = recordings if isinstance(recordings, list | tuple) and recordings else [recordings]
    if all(isinstance(item, str | PathLike) for item in some):
        return find_files(recordings), True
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


def _montages(
    recordings: Any, channels: Sequence[str] | None, fs: float | None, notes: list[str]
) -> tuple[Names, list[montages.Montage], dict[str, tuple[float, float]]]:
    items, named = _by_name(recordings)
    if not items:
        raise InputError("there are no recordings; give a list or dict of them")
    check_unique(names := labels(items))
    held, positions = [], dict[str, tuple[float, float]]()
    for name, item in zip(names, items.values(), strict=True):
        what = f"recording {name!r}"
        if isinstance(item, dict) and item and all(isinstance(x, Sampled) for x in item.values()):
            held.append(item)
            continue
        if isinstance(item, str | PathLike):
            found = read_file(
                next(iter(find_files(item).values())), ReadOptions(), notes, mixed=True
            )
        else:
            found = montages.channel_recordings(item, what, channels, notes)
        held.append(montages.as_montage(found, what, channels, fs, notes))
        positions |= montages.own_positions(item)
    return Names(names, named), held, positions


def _jobs(
    names: Names,
    held: list[montages.Montage],
    channels: Sequence[str] | None,
    design: Design,
    recipe: Recipe,
    notes: list[str],
) -> dict[str, Job]:
    """A data set for each channel, of the recordings in which it can be used."""
    present = list(dict.fromkeys(channel for montage in held for channel in montage))
    if absent := [
        c
        for c in channels or []
        if montages.standard_name(str(c)).lower() not in map(str.lower, present)
    ]:
        raise InputError(f"no recording has channel {listing(absent)}; check the names")
    jobs, refusals = {}, []
    for channel in present:
        rows = []
        for at, (name, montage) in enumerate(zip(names.names, held, strict=True)):
            try:
                if channel in montage:
                    screen(name, montage[channel], recipe)
                    rows.append(at)
            except InputError as error:
                refusals.append(
                    f"channel {channel} was left out of one recording: {str(error).split(';')[0]}"
                )
        if lacking := [
            name for name, montage in zip(names.names, held, strict=True) if channel not in montage
        ]:
            notes.append(
                f"channel {channel} is missing or bad in {listing(lacking)}, and was left out there"
            )
        own, own_names = design.subset(rows), [names.names[at] for at in rows]
        try:
            check_estimable(own, own_names)
            if len(rows) < min(2, len(held)):
                raise InputError("only one recording has it")
        except InputError as error:
            refusals.append(f"channel {channel} was not fitted: {str(error).split(';')[0]}")
            continue
        origins = [f"recording {name!r}" for name in own_names]
        series, unit = common_unit([held[at][channel] for at in rows], origins, notes, strict=True)
        jobs[channel] = Job(Cohort(own_names, True, series, recipe.band.fs, unit), groups=own)
    if not jobs:
        raise InputError(
            f"no channel can be fitted ({refusals[0]}); check the recordings and the range"
        )
    notes += refusals
    return jobs


def _pooled(fits: Mapping[str, Fit]) -> Iterator[HbestWarning]:
    """One warning of each kind, with the channels that had it."""
    kinds: dict[Any, list[tuple[str, HbestWarning]]] = {}
    for channel, fit in fits.items():
        for warning in fit.warnings:
            kind = type(warning), "".join(filter(str.isalpha, str(warning).split("'")[0]))[:16]
            kinds.setdefault(kind, []).append((channel, warning))
    for found in kinds.values():
        channel, first = found[0]
        others = [name for name, _ in found[1:]]
        yield type(first)(
            f"in channel {channel}{f' (and likewise in {listing(others, 3)})' * bool(others)}, "
            f"{first}"
        )
