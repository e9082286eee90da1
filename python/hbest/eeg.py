"""EEG: every channel of many recordings at once, with bounds that hold over them all."""

from __future__ import annotations

import secrets
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from hbest.base.checks import Label, listing, positive, real, whole
from hbest.base.cores import mapped
from hbest.base.errors import DataWarning, HbestWarning, InputError
from hbest.base.notes import folded
from hbest.fit import Fit
from hbest.inputs import channels as montages
from hbest.inputs.design import ARGUMENTS, Design, as_design, check_estimable
from hbest.inputs.electrodes import electrode_key
from hbest.inputs.frequencies import FrequencyRange, is_default
from hbest.inputs.packing import Shelves, packed, unpacked
from hbest.inputs.series import Cohort, Names, common_unit
from hbest.inputs.spans import Spans
from hbest.inputs.timeline import Timeline
from hbest.many import Job, run_jobs
from hbest.posterior.context import Context
from hbest.preparation import ledger, parts, rejection
from hbest.preparation.cohort import Recipe, screen
from hbest.preparation.examination import examined
from hbest.preparation.pipeline import as_recipe
from hbest.readers import Recordings, bids_design
from hbest.readers.event_sources import marker_of
from hbest.readers.montages import as_montages, by_name
from hbest.sampling import remember_filters, sparing_thin
from hbest.study import Study, load

__all__ = ["Study", "load", "sample"]

#: The fitted range in Hz, unless another is given or the slowest recording ends sooner.
FMIN, FMAX = 1.0, 45.0
#: From this many channels on, the default sampler is the variational one.
MANY_CHANNELS = 4


def sample(
    recordings: Any,
    channels: Sequence[str] | None = None,
    *,
    fs: float | None = None,
    groups: Any = None,
    covariates: Any = None,
    subjects: Any = None,
    conditions: Any = None,
    events: Any = None,
    labels: Any = None,
    fmin: float | None = None,
    fmax: float | None = None,
    mains: float | None = None,
    exclude: Any = None,
    reject: float | Literal["auto"] | None = None,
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
        time), a file, or what :func:`hbest.read_series` returns. A folder stands for its files,
        and a BIDS folder for its recordings, with their design and sidecars.
    channels
        The channels to fit, and the names of a bare array's. The default is all that are EEG. One
        that a recording lacks, marks bad or has flat is left out for that recording alone.
    fs
        The rate of recordings that state none. They may differ, if each covers the fitted range.
    groups, covariates, subjects, conditions
        As for :func:`hbest.sample`, with a value for each recording. For a BIDS folder, each may
        name a column of participants.tsv, or ``"task"`` or ``"session"``.
    events, labels
        As for :func:`hbest.sample`. In a BIDS folder, ``"annotations"`` are each events.tsv.
    fmin, fmax
        The fitted range. The default is 1 to 45 Hz, or to 0.4 times the slowest rate, and keeps
        clear of any filter that the recordings state or their spectra show.
    mains, exclude
        The mains frequency, which is left out with its harmonics, and other spans to leave out. The
        default is what the recordings state, or else both 50 and 60 Hz; 0 keeps them. Without
        ``exclude``, any other notch that is stated or seen is left out too.
    reject
        Take out artefacts: each stretch in which a second spans more than this many µV from peak
        to peak, apart from mains hum, or with ``"auto"`` the slow swings and fast bursts that are
        far beyond a series' ordinary level. Without it, a warning names the recordings whose power
        rests on those.
    executor, threads, seed
        Channels run as the data sets of :func:`hbest.sample_many` do, on ``threads`` threads or on
        an executor or Dask client. The draws are the same.
    **options
        For :func:`hbest.sample`. From four channels on, the default is ``sampler="variational"``,
        unless ``tune``, ``thin`` or another model is given. The other defaults that differ are
        ``draws="auto"``, ``detrend=True``, ``power_law=True``, and without windows an
        ``individual_thin`` of 12, or of 100 for that sampler.
    """
    notes: list[str] = []
    channels = [channels] if isinstance(channels, str) else channels
    parts.check_asked(events, labels)
    items, named = by_name(recordings)
    given = dict(zip(ARGUMENTS, (groups, covariates, subjects, conditions), strict=True))
    if isinstance(items, Recordings) and items is not recordings:
        given = bids_design.arguments(items, given, events is not None)
        notes += items.notes
    fs = None if fs is None else positive(fs, "fs")
    limit = rejection.as_limit(reject)
    workers = None if threads is None else whole(threads, "threads", 1)
    whole_ones = as_montages(items, channels, fs, marker_of(events), notes)
    names, held = Names(list(whole_ones), named), list(whole_ones.values())
    band = _range(whole_ones, fmin, fmax, exclude, notes)
    recipe = as_recipe(
        band, keep_constant=options.get("keep_constant", False), window=options.get("window")
    )
    timelines = {name: next(iter(own.values())).timeline for name, own in whole_ones.items()}
    if events is None:
        design = as_design(names, **given)
        notes += parts.unasked(timelines)
    else:
        paths = getattr(items, "paths", {})
        cut = parts.by_label(timelines, cutter(whole_ones, recipe), events, labels, notes, paths)
        cut.settle()
        design = cut.design(names, given, notes)
        names, held = Names(list(cut.items), True), list(cut.items.values())
        del cut
    _check_present(held, channels)
    is_free = is_default(fmin), is_default(fmax), exclude is None
    filters, screened, cautions = examined(
        names.names, held, design, band, is_free, mains, limit, workers
    )
    recipe = replace(recipe, band=(band := filters.band))
    options = _defaults(len({x for montage in held for x in montage}), band, options) | options
    options |= {"fmin": band.fmin, "fmax": band.fmax, "exclude": band.exclude}
    causes = screened.notes * bool(limit)
    jobs = _jobs(names, held, screened.held, design, recipe, notes, causes, workers)
    places = montages.positions(held, list(jobs))
    # From here on only its job holds a channel's samples, which make way for its fit.
    del whole_ones, held
    screened.held.clear()
    root = secrets.randbits(53) if seed is None else whole(seed, "seed")
    opener = _taken if executor is None else _opened
    batch = run_jobs(jobs, options, executor=executor, seed=root, workers=workers, opener=opener)
    for channel, error in batch.errors.items():
        if isinstance(error, InputError):
            raise InputError(f"channel {channel}: {error}") from None
        raise error
    fits = {str(channel): fit for channel, fit in batch.fits.items()}
    for channel, fit in fits.items():
        fit.context |= {"bands": "eeg", "channel": channel}
        fit.threads = workers
        remember_filters(fit, filters)
        if limit:
            fit.context["reject"] = {"limit": limit, "mains": mains}
            fit.context["rejected"] = [round(screened.shares[channel][x], 4) for x in fit.series]
        elif channel in screened.inflated:
            fit.context["transients"] = screened.inflated[channel]
    found = [*map(DataWarning, cautions + folded(notes)), *_pooled(fits)]
    for warning in found if warn else []:
        warnings.warn(warning, stacklevel=2)
    context = Context(bands="eeg", seed=root)
    if limit:
        context["preparation"] = rejection.described(limit)
    if entries := ledger.over_channels(
        {k: x.context.pop("timelines", []) for k, x in fits.items()}
    ):
        context["timelines"] = entries
    return Study(fits, places, found, context)


def _opened(cohort: Cohort) -> Cohort:
    return replace(cohort, series=list(map(unpacked, cohort.series)))


def _taken(cohort: Cohort) -> Cohort:
    """The same, for a job that is run only once and so need not keep its series."""
    opened = _opened(cohort)
    cohort.series.clear()
    return opened


def _defaults(channels: int, band: FrequencyRange, options: Mapping[str, Any]) -> dict[str, Any]:
    """Those that differ from ``sample``'s. Asking for sweeps asks for an exact sampler."""
    is_exact = options.get("model", "adaptive") != "adaptive" or options.keys() & {"tune", "thin"}
    sampler = options.get(
        "sampler", "fast" if is_exact or channels < MANY_CHANNELS else "variational"
    )
    thin = sparing_thin(options.get("window"), sampler)
    run = {"sampler": sampler, "draws": "auto", "individual_thin": thin}
    return run | {"detrend": True, "power_law": band.fmin > 0}


def slowest(held: Mapping[Any, montages.Montage]) -> tuple[float, str]:
    """The lowest rate of any channel, and a clause that says whose it is."""
    rates = {(name, x): series.fs for name, own in held.items() for x, series in own.items()}
    (name, channel), rate = min(rates.items(), key=lambda pair: pair[1])
    return rate, f"channel {channel} of recording {name!r} has only {rate:g} samples a second"


def _range(
    held: Mapping[Any, montages.Montage],
    fmin: float | None,
    fmax: float | None,
    exclude: Any,
    notes: list[str],
) -> FrequencyRange:
    """The range to fit, which the slowest channel of any recording must reach."""
    (rate, whose), low = slowest(held), FMIN if fmin is None else fmin
    fastest = max(series.fs for own in held.values() for series in own.values())
    top = (FMAX if rate >= 2 * FMAX else 0.4 * rate) if fmax is None else fmax
    if is_default(fmax) and rate < min(fastest, 2 * FMAX) and top <= rate / 2:
        if top <= real(low, "fmin"):
            raise InputError(f"{whose}; name the others in channels (--channels)")
        notes.append(f"{whose}, so all are fitted only up to {top:g} Hz; leave it out for more")
    band = FrequencyRange.checked(fastest, low, top, exclude)
    if slow := [x for x, own in held.items() if any(y.fs < 2 * band.fmax for y in own.values())]:
        raise InputError(
            f"recording {listing(slow)} has nothing above {rate / 2:g} Hz; "
            f"lower fmax from {band.fmax:g}"
        )
    return band


def cutter(held: Mapping[Any, montages.Montage], recipe: Recipe) -> parts.Cutter[montages.Montage]:
    """What makes the channels of one label of these recordings."""
    shelves = Shelves()

    def cut(name: str, recording: Label, timeline: Timeline, spans: Spans) -> montages.Montage:
        own = {channel: unpacked(series) for channel, series in held[recording].items()}
        screen_any(name, montage := parts.of_montage(own, timeline, spans), recipe)
        return shelves.keep(montage)

    return cut


def screen_any(name: str, montage: montages.Montage, recipe: Recipe) -> None:
    """Refuse a recording only if none of its channels can be used."""
    errors = []
    for series in montage.values():
        try:
            screen(name, unpacked(series), recipe)
            return
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _check_present(held: list[montages.Montage], channels: Sequence[str] | None) -> None:
    present = {electrode_key(channel) for montage in held for channel in montage}
    if absent := [name for name in channels or [] if electrode_key(name) not in present]:
        raise InputError(f"no recording has channel {listing(absent)}; check the names")


def _usable(
    channel: str, names: Names, held: list[montages.Montage], recipe: Recipe
) -> tuple[list[int], list[str]]:
    """The recordings in which a channel can be used, and why not the others. The flat ones are
    refused together."""
    rows, flat, refused, refusals = [], [], [], []
    for at, (name, montage) in enumerate(zip(names.names, held, strict=True)):
        if channel not in montage:
            continue
        values = (series := unpacked(montage[channel])).values
        try:
            if np.fmax.reduce(values, initial=-np.inf) == np.fmin.reduce(values, initial=np.inf):
                flat.append(name)
            else:
                screen(name, series, recipe)
                rows.append(at)
        except InputError as error:
            refused.append((name, str(error).split(";")[0]))
    if flat:
        where = "every recording" if len(flat) == len(held) > 1 else f"recording {listing(flat)}"
        refusals.append(
            f"channel {channel} is flat in {where}, as a reference electrode or a dead one is, and "
            "was left out there"
        )
    if refused:
        count = (
            "one recording"
            if len(refused) == 1
            else f"recordings {listing([x for x, _ in refused])}"
        )
        refusals.append(f"channel {channel} was left out of {count}: {refused[0][1]}")
    return rows, refusals


def _jobs(
    names: Names,
    given: list[montages.Montage],
    held: list[montages.Montage],
    design: Design,
    recipe: Recipe,
    notes: list[str],
    causes: list[str],
    threads: int | None,
) -> dict[str, Job]:
    """A data set for each channel, of the recordings in which it can be used. ``held`` is what
    rejection has left of the ``given`` ones, for these ``causes``."""
    jobs, refusals = {}, list[str]()
    channels = list(dict.fromkeys(channel for montage in given for channel in montage))
    usable = mapped(lambda channel: _usable(channel, names, held, recipe), channels, threads)
    for channel, (rows, reasons) in zip(channels, list(usable), strict=True):
        if lacking := [x for x, own in zip(names.names, given, strict=True) if channel not in own]:
            notes.append(
                f"channel {channel} is missing or bad in {listing(lacking)}, and was left out there"
            )
        refusals += reasons
        if not rows:
            continue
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
        cohort = Cohort(
            own_names, True, list(map(packed, series)), recipe.band.fs, unit, kind="surveyed"
        )
        jobs[channel] = Job(cohort, groups=own)
    if not jobs:
        problem = f"no channel can be fitted ({refusals[0]}); check the recordings and the range"
        if not set.intersection(*map(set, given)):
            kinds = list(dict.fromkeys(name for montage in given for name in montage))
            problem += (
                f". No channel is in them all: give {listing(kinds)} one name, if they are one"
            )
        raise InputError(". Before that, ".join([problem, *causes[:1]]))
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
