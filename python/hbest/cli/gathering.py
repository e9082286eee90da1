"""From the command line's files and flags to a cohort that has been checked whole."""

import glob
import os
from argparse import Namespace
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from hbest import eeg, hrv
from hbest.base.errors import InputError
from hbest.base.notes import folded
from hbest.cli.arguments import parse_bands, parse_labels
from hbest.fit import Fit
from hbest.inputs.bands import Bands, extent, resolve
from hbest.inputs.beat_checks import HUMAN
from hbest.inputs.beat_sources import Stated, as_beats
from hbest.inputs.frequencies import Default, FrequencyRange
from hbest.inputs.recording import Recording
from hbest.inputs.series import Cohort, Names
from hbest.inputs.spans import Span
from hbest.inputs.timeline import Timeline
from hbest.preparation import beat_cohort
from hbest.preparation.cohort import Recipe, screen
from hbest.preparation.digests import Digest, Digested, digested, digesting, sampled, with_sources
from hbest.preparation.parts import Cutter, Parts, by_label, check_asked
from hbest.preparation.pipeline import as_recipe, cutter
from hbest.preparation.rejection import as_limit
from hbest.preparation.resampling import Cleaned
from hbest.readers import ReadOptions, bids_design
from hbest.readers.collect import (
    Recordings,
    find_files,
    read_files,
    to_beats,
    to_series,
    whole_files,
)
from hbest.readers.event_sources import marker_of
from hbest.readers.montages import read_montages
from hbest.readers.options import BeatOptions
from hbest.readers.subjects import Sheet
from hbest.sampling import sample

# The top of the human HF band, and of the range that heartbeats are fitted over by default.
_HUMAN_TOP, _HEARTBEAT_FMAX = 0.4, 0.5


@dataclass
class Gathered:
    """The recordings that can be fitted, and how.

    Attributes
    ----------
    kind, items
        ``"beats"`` with each :class:`hbest.hrv.Prepared` (or for a fit, :class:`Digested`),
        ``"series"`` with each :class:`Sampled`, or ``"channels"`` with each :class:`Montage`.
    options
        The arguments of the function that fits them.
    recipe, cutter
        How they will be transformed, and what cuts one by its events.
    sheet, participants
        The sheet that the design was asked from, or else that of a BIDS data set.
    described, parts
        The design arguments by recording, and the series that events made of those.
    """

    kind: str
    items: Recordings[Any]
    bands: Bands | None
    options: dict[str, Any] = field(default_factory=dict)
    recipe: Recipe | None = None
    cutter: Cutter[Any] | None = None
    sheet: Sheet | None = None
    participants: Sheet | None = None
    described: dict[str, Any] = field(default_factory=dict)
    parts: Parts[Any] | None = None

    def notes(self) -> list[str]:
        """What was assumed, passed over or skipped."""
        return [*folded(self.items.notes), *(f"skipped {line}" for line in self.items.problems())]

    def timelines(self) -> dict[Any, Timeline]:
        """Each item's."""
        is_many = self.kind == "channels"
        return {
            name: (next(iter(item.values())) if is_many else item).timeline
            for name, item in self.items.items()
        }

    def sheets(self) -> list[Path]:
        """The files that the design and the events came from."""
        sources = self.parts.files if self.parts else []
        return [*([self.sheet.cells.path] if self.sheet else []), *sources]

    def design(self) -> dict[str, Any]:
        """The design arguments of the items, once those that cannot be used are settled."""
        if self.parts is None:
            return self.described
        names = list(dict.fromkeys(str(part.recording) for part in self.parts.sources.values()))
        given = dict.fromkeys(("groups", "covariates")) | self.described
        return {"groups": self.parts.design(Names(list(names), True), given, self.items.notes)}

    def fitted(self, args: Namespace, options: dict[str, Any]) -> Fit | eeg.Study:
        """The fit of the items, under these further ``options``."""
        items, options = self.items, self.options | options
        result: Fit | eeg.Study
        if self.kind == "beats":
            result = hrv.sample(items, **options)
        elif self.kind == "channels":
            result = eeg.sample(items, **options)
        else:
            cohort = Cohort(list(items), True, list(items.values()), items.fs or 1, items.unit)
            result = sample(
                replace(cohort, kind="eeg" if self.bands == "eeg" else "unknown"), **options
            )
            del cohort
            if len(columns := {items.channels[name] for name in items}) == 1:
                result.context["channel"] = columns.pop()
        if self.kind != "beats" and (args.start or args.duration):
            length = f"{args.duration:g} s" if args.duration else "the rest"
            result.context["preparation"] = (
                f"After skipping {args.start:g} s, {length} of each series was analysed. "
                + result.context.get("preparation", "")
            ).strip()
        named = {"group": args.group, "condition": args.condition}
        for fit in result.fits.values() if isinstance(result, eeg.Study) else [result]:
            fit.context["columns"] = {key: column for key, column in named.items() if column}
        return result


def listed(args: Namespace, are_beats: bool) -> tuple[Recordings[Path], ReadOptions]:
    """The files to read, and how."""
    header = None if args.header is None else args.header == "yes"
    reading = (BeatOptions if are_beats else ReadOptions)(
        column=args.column,
        sheet=args.sheet,
        encoding=args.encoding,
        decimal=args.decimal,
        header=header,
        markers=marker_of(args.events),
    )
    others = [args.meta, reading.markers == "" and Path(args.events)]
    others += [getattr(args, name, None) for name in ("out", "reference")]
    return find_files(_expanded(args.files), [path for path in others if path]), reading


def gather(args: Namespace) -> Gathered:
    """Read everything, and find every fault. Those are in ``items.skipped``, not yet raised."""
    bands, span = parse_bands(args.bands), Span.checked(args.start, args.duration)
    check_asked(args.events, labels := parse_labels(args.labels))
    files, reading = listed(args, bool(args.rr or args.peak_rate))
    root = bids_design.dataset(files)
    meta, labelled, by_name = _columns(args, root)
    is_brain = (
        root and not (args.column or args.rr) and "_physio." not in next(iter(files.values())).name
    )
    if args.reject is not None and (args.rr or args.peak_rate or args.column):
        raise InputError(
            "--reject is for EEG; name the channels with --channels, and leave out --rr and "
            "--column"
        )
    if args.channels or is_brain or args.reject is not None:
        found = _channels(args, whole_files(files), reading, bands or "eeg", span)
    else:
        recordings = read_files(files, reading)
        says_beats = args.fs is None and all(one.kind != "signal" for one in recordings.values())
        make = _beats if args.rr or args.peak_rate or says_beats else _series
        found = make(args, recordings, bands, span)
    if meta and found.items:
        sheet, found.items = with_sheet(args, meta, labelled, args.covariate, found.items, reading)
        found.sheet = sheet
        if not sheet.columns:
            found.items.notes.append(
                f"no column of {meta} was named, so it only goes into wide.csv. To compare by one, "
                "give --group, --subject, --condition or --covariate"
            )
        if found.items:
            found.described = sheet.arguments(list(found.items), found.items.notes)
    elif root and found.items:
        found.participants = bids_design.participants(root, found.items)
    if found.items:
        found.described |= {x: bids_design.from_names(found.items, y) for x, y in by_name.items()}
        found.described = bids_design.defaults(found.items, found.described, bool(args.events))
        if args.events:
            _cut(found, args, labels, reading)
    found.options |= {
        "window": args.window,
        "keep_constant": args.keep_constant,
        "exclude": args.exclude,
    }
    return found


def with_sheet(
    args: Namespace,
    path: Path,
    labelled: dict[str, str | None],
    covariates: list[str],
    items: Recordings[Any],
    reading: ReadOptions,
) -> tuple[Sheet, Recordings[Any]]:
    """A subject sheet, and the items that have all these columns in it."""
    own = ReadOptions(sheet=args.meta_sheet, encoding=args.encoding, decimal=args.meta_decimal)
    sheet = Sheet.read(path, labelled, covariates, own, items, reading)
    return sheet, _screened(items, lambda name, _: _require(sheet.problem(name)))


def _columns(
    args: Namespace, root: Path | None
) -> tuple[Path | None, dict[str, str | None], dict[str, str]]:
    """The sheet, the columns to take from it, and those that BIDS names give."""
    labelled = {"groups": args.group, "subjects": args.subject, "conditions": args.condition}
    meta, by_name = args.meta, {}
    if root and (not meta or meta.name == "participants.tsv"):
        by_name = {x: y for x, y in labelled.items() if y and y.lower() in bids_design.ENTITIES}
        labelled = {x: y for x, y in labelled.items() if x not in by_name}
        is_needed = any(labelled.values()) or args.covariate
        meta = (meta or root / "participants.tsv") if is_needed else None
    if not meta and (any(labelled.values()) or args.covariate):
        raise InputError(
            "--meta names the sheet, and --group, --subject, --condition or --covariate its "
            "columns; give both"
        )
    return meta, labelled, by_name


def _cut(found: Gathered, args: Namespace, labels: Any, reading: ReadOptions) -> None:
    """Puts a series for each label in place of each recording."""
    whole, hints = found.items, replace(reading, sheet=None)
    assert found.cutter is not None
    assert found.recipe is not None
    digests = found.kind == "beats" and args.command != "check"
    make = digesting(found.cutter, found.recipe) if digests else found.cutter
    found.parts = cut = by_label(
        found.timelines(), make, args.events, labels, whole.notes, whole.paths, hints
    )
    found.items = items = Recordings[Any]()
    vars(items).update(vars(whole))
    for name, problem in cut.problems.items():
        items.skip(whole.paths[str(name)], str(problem))
    owners = {name: str(part.recording) for name, part in cut.sources.items()}
    items.paths = {name: whole.paths[owner] for name, owner in owners.items()}
    items.channels = {name: whole.channels.get(owner) for name, owner in owners.items()}
    items.update(with_sources(cut, found.cutter) if digests else cut.items)
    found.cutter = None  # It holds the whole recordings.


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


def _recipe(args: Namespace, band: FrequencyRange) -> Recipe:
    model, taper = getattr(args, "model", None) or "adaptive", getattr(args, "taper", None)
    keeps = getattr(args, "keep_excerpts", False)
    return as_recipe(band, model, taper, False, args.keep_constant, args.window, keeps)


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
    correct = not args.no_correct
    steps = {"fs": fs, "correct": correct, "start": args.start, "duration": args.duration}
    recipe = _recipe(args, band)
    cleaned = partial(Cleaned, correct=correct, span=span, keep_constant=recipe.keep_constant)

    def resampled(name: str, beats: hrv.Beats | None = None) -> hrv.Prepared:
        own = cleaned(beats or as_beats(recordings[name], stated, span))
        return own.resampled(fs, True, recordings[name].origin)

    def prepare(name: str, beats: hrv.Beats) -> hrv.Prepared | Cleaned | Digest:
        if args.events:
            return cleaned(beats)
        one = resampled(name, beats)
        if args.command != "check":
            return digested(name, one, recipe)
        screen(name, sampled(one), recipe)
        return one

    ready: Recordings[Any] = to_beats(recordings, stated, span, prepare)
    for name, one in ready.items():
        if isinstance(one, Digest):
            ready[name] = Digested(one, partial(resampled, name))
    options = steps | {"fmin": band.fmin, "fmax": band.fmax}
    return Gathered("beats", ready, bands, options, recipe, beat_cohort.cutter(ready, recipe, True))


def _range(args: Namespace, bands: Bands | None, fs: float) -> FrequencyRange:
    """The range that the bands need, unless the flags set another."""
    low, high = extent(bands) if bands else (0, fs / 2)
    fmax = min(high, fs / 2) if args.fmax is None else args.fmax
    fmin = low * (low < fmax) if args.fmin is None else args.fmin
    band = FrequencyRange.checked(fs, fmin, fmax, args.exclude)
    if bands:
        resolve(bands, band)
    return band


def _edges(args: Namespace, band: FrequencyRange) -> dict[str, Any]:
    """The range's arguments. Filters may move an edge that no flag has set."""
    edges = {"fmin": band.fmin, "fmax": band.fmax}
    return {x: Default(edge) if getattr(args, x) is None else edge for x, edge in edges.items()}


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
    recipe, options = _recipe(args, band), _edges(args, band)
    series = _screened(series, lambda name, one: args.events or screen(name, one, recipe))
    return Gathered("series", series, bands, options, recipe, cutter(series, recipe))


def _channels(
    args: Namespace, files: Recordings[Any], reading: ReadOptions, bands: Bands, span: Span
) -> Gathered:
    if args.rr or args.column:
        raise InputError(
            "--channels fits the channels of sampled signals; leave out --rr and --column"
        )
    names = args.channels or "all"
    wanted = None if names.lower() == "all" else [name.strip() for name in names.split(",")]
    montages = read_montages(files, reading, wanted, args.fs, span)
    if not montages:
        return Gathered("channels", montages, bands)
    rate, whose = eeg.slowest(montages)
    if rate / 2 <= (low := extent(bands)[0]):
        raise InputError(
            f"{whose}, and the bands start at {low:g} Hz; check fs, or name the others in "
            "channels (--channels)"
        )
    band = _range(args, bands, rate)
    recipe = _recipe(args, band)
    options = {"channels": wanted, "reject": as_limit(args.reject)} | _edges(args, band)
    montages = _screened(montages, lambda name, one: eeg.screen_any(name, one, recipe))
    return Gathered("channels", montages, bands, options, recipe, eeg.cutter(montages, recipe))
