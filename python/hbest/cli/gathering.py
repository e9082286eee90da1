"""From the command line's files and flags to a cohort that has been checked whole."""

import glob
import os
from argparse import Namespace
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

from hbest import hrv
from hbest.base.errors import InputError
from hbest.cli.arguments import parse_bands
from hbest.inputs.bands import Bands, extent, resolve
from hbest.inputs.beat_sources import Stated
from hbest.inputs.beat_timing import HUMAN
from hbest.inputs.channels import Montage, as_montage
from hbest.inputs.frequencies import FrequencyRange
from hbest.inputs.recording import Recording, Span
from hbest.inputs.series import Sampled
from hbest.preparation.cohort import screen
from hbest.readers import ReadOptions
from hbest.readers.collect import Recordings, find_files, read_file, read_files, to_beats, to_series
from hbest.readers.subjects import Sheet
from hbest.sampling import as_recipe

# The top of the human HF band, and of the range that heartbeats are fitted over by default.
_HUMAN_TOP, _HEARTBEAT_FMAX = 0.4, 0.5


@dataclass
class Gathered:
    """The recordings that can be fitted, and how.

    Attributes
    ----------
    kind, items
        ``"beats"`` with each :class:`hbest.hrv.Prepared`, ``"series"`` with each
        :class:`Sampled`, or ``"channels"`` with each :class:`Montage`.
    options
        The arguments of the function that fits them.
    """

    kind: str
    items: Recordings[Any]
    bands: Bands | None
    options: dict[str, Any] = field(default_factory=dict)
    sheet: Sheet | None = None

    def notes(self) -> list[str]:
        """What was assumed, passed over or skipped."""
        return [*self.items.notes, *(f"skipped {line}" for line in self.items.problems())]


def gather(args: Namespace) -> Gathered:
    """Read everything, and find every fault. Those are in ``items.skipped``, not yet raised."""
    labelled = {"groups": args.group, "subjects": args.subject, "conditions": args.condition}
    if bool(args.meta) != bool(any(labelled.values()) or args.covariate):
        raise InputError(
            "--meta names the sheet, and --group, --subject, --condition or --covariate its "
            "columns; give both"
        )
    bands, span = parse_bands(args.bands), Span.checked(args.start, args.duration)
    header = None if args.header is None else args.header == "yes"
    reading = ReadOptions(
        column=args.column,
        sheet=args.sheet,
        encoding=args.encoding,
        decimal=args.decimal,
        header=header,
    )
    files = find_files(
        _expanded(args.files), [p for p in (args.meta, getattr(args, "out", None)) if p]
    )
    if args.channels:
        found = _channels(args, files, reading, bands or "eeg", span)
    else:
        recordings = read_files(files, reading)
        says_beats = args.fs is None and all(one.kind != "signal" for one in recordings.values())
        make = _beats if args.rr or args.peak_rate or says_beats else _series
        found = make(args, recordings, bands, span)
    found.options |= {
        "window": args.window,
        "keep_constant": args.keep_constant,
        "exclude": args.exclude,
    }
    if args.meta and found.items:
        own = ReadOptions(sheet=args.meta_sheet, encoding=args.encoding, decimal=args.meta_decimal)
        found.sheet = sheet = Sheet.read(
            args.meta, labelled, args.covariate, own, found.items, reading
        )
        found.items = _screened(found.items, lambda name, _: _require(sheet.problem(name)))
        if found.items:
            found.options |= sheet.arguments(list(found.items), found.items.notes)
    return found


def _expanded(patterns: Iterable[str]) -> list[str]:
    """Windows shells leave wildcards to the program."""
    return [
        path
        for p in patterns
        for path in ([p] if os.path.exists(p) else sorted(glob.glob(p)) or [p])
    ]


def _require(problem: str) -> None:
    if problem:
        raise InputError(problem)


def _screened(items: Recordings[Any], check: Callable[[str, Any], object]) -> Recordings[Any]:
    """Those that ``check`` does not refuse."""
    return items.converted(lambda name, item: (check(name, item), item)[1])


def _fittable(args: Namespace, band: FrequencyRange) -> Callable[[str, Sampled], object]:
    recipe = as_recipe(band, keep_constant=args.keep_constant, window=args.window)
    return lambda name, series: screen(name, series, recipe)


def _beats(
    args: Namespace, recordings: Recordings[Recording], bands: Bands | None, span: Span
) -> Gathered:
    bands = bands or "hrv"
    top = extent(bands)[1]
    fmax = max(_HEARTBEAT_FMAX, top) if args.fmax is None else args.fmax
    fs, limits = max(4.0, 4 * fmax), args.heart_rate
    band = FrequencyRange.checked(fs, args.fmin, fmax, args.exclude)
    resolve(bands, band)
    if limits is None and top > _HEARTBEAT_FMAX:
        # Bands that high are for a heart that is faster in proportion.
        limits = HUMAN[0], min(HUMAN[1] * top / _HUMAN_TOP, 1500)
        recordings.notes.append(
            f"the bands reach {top:g} Hz, so heart rates up to {limits[1]:.0f} a minute were "
            "believed; --heart-rate sets other limits"
        )
    stated = Stated.checked(None if args.rr == "auto" else args.rr, args.peak_rate, limits)
    steps = {
        "fs": fs,
        "correct": not args.no_correct,
        "start": args.start,
        "duration": args.duration,
    }
    check = _fittable(args, band)

    def prepare(name: str, beats: hrv.Beats) -> hrv.Prepared:
        one = hrv.prepare(beats, name=recordings[name].origin, **steps)
        check(name, hrv.sampled(one))
        return one

    import_module("scipy.interpolate")  # Once, before any worker starts.
    prepared = to_beats(recordings, stated, span).converted(prepare, costly=True)
    return Gathered("beats", prepared, bands, steps | {"fmin": band.fmin, "fmax": band.fmax})


def _range(args: Namespace, bands: Bands | None, fs: float) -> FrequencyRange:
    """The range that the bands need, unless the flags set another."""
    low, high = extent(bands) if bands else (0, fs / 2)
    fmax = min(high, fs / 2) if args.fmax is None else args.fmax
    fmin = low * (low < fmax) if args.fmin is None else args.fmin
    band = FrequencyRange.checked(fs, fmin, fmax, args.exclude)
    if bands:
        resolve(bands, band)
    return band


def _series(
    args: Namespace, recordings: Recordings[Recording], bands: Bands | None, span: Span
) -> Gathered:
    series = to_series(recordings, args.fs, args.column is not None, span)
    if not series:
        return Gathered("series", series, bands)
    if series.fs is None:
        raise InputError(
            "say what the files hold: --rr ms|s for heartbeats, or --fs HZ for sampled series"
        )
    band = _range(args, bands, series.fs)
    series = _screened(series, _fittable(args, band))
    return Gathered("series", series, bands, {"fmin": band.fmin, "fmax": band.fmax})


def _channels(
    args: Namespace, files: Recordings[Any], reading: ReadOptions, bands: Bands, span: Span
) -> Gathered:
    if args.rr or args.column:
        raise InputError(
            "--channels fits the channels of sampled signals; leave out --rr and --column"
        )
    wanted = (
        None
        if args.channels.lower() == "all"
        else [name.strip() for name in args.channels.split(",")]
    )

    def montage(_: str, path: Any) -> Montage:
        found = read_file(path, reading, files.notes, mixed=True)
        return as_montage(found, str(path), wanted, args.fs, files.notes, span)

    montages = files.converted(montage)
    if not montages:
        return Gathered("channels", montages, bands)
    band = _range(
        args, bands, min(series.fs for one in montages.values() for series in one.values())
    )
    check = _fittable(args, band)

    def usable(name: str, one: Montage) -> None:
        """A recording is refused only if none of its channels can be used."""
        errors = []
        for series in one.values():
            try:
                check(name, series)
                return
            except InputError as error:
                errors.append(error)
        raise errors[0]

    options = {"channels": wanted, "fmin": band.fmin, "fmax": band.fmax}
    return Gathered("channels", _screened(montages, usable), bands, options)
