"""From a cohort to its periodograms, with an account of all that was changed or left out."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hbest.base import forks
from hbest.base.caches import shared
from hbest.base.checks import Array, Label, listing
from hbest.base.errors import DataWarning, HbestWarning, InputError, ModelWarning
from hbest.inputs.design import Design
from hbest.inputs.frequencies import FrequencyRange
from hbest.inputs.segments import Sampled
from hbest.inputs.series import Cohort
from hbest.inputs.spans import NO_SPANS, Spans, total
from hbest.inputs.vectors import MIN_LENGTH
from hbest.preparation import gaps, ledger, matching, windows
from hbest.preparation.excerpts import excerpted
from hbest.preparation.leakage import leaks
from hbest.preparation.periodogram import MIN_ORDINATES, Periodogram, joined, periodogram
from hbest.preparation.rejection import REJECTED
from hbest.preparation.repeats import blank_constant_runs

# Series shorter than this spend more time in Python than in the transforms, so threads gain
# nothing.
_THREADED_LENGTH = 4000


@dataclass(frozen=True)
class Recipe:
    """How periodograms are made. See :func:`hbest.sample`.

    ``guard`` is what to do where the taper would leak: ``"mend"``, ``"warn"`` or None. ``ladder``
    and ``is_hann`` make the sides of a comparison alike: see :mod:`hbest.preparation.matching`.
    """

    band: FrequencyRange
    taper: float
    guard: str | None = None
    detrend: bool = False
    keep_constant: bool = False
    window: float | None = None
    keep_excerpts: bool = False
    ladder: matching.Ladder | None = None
    is_hann: bool = False

    @property
    def cutting(self) -> matching.Ladder | None:
        """The ladder, if series are cut to it. Windows stay as they were asked for."""
        return self.ladder if self.window is None else None


@dataclass(frozen=True)
class Account:
    """One series' periodogram, its windows if any, and what was found on the way.

    ``lengths`` are its pieces' in seconds, and ``trimmed`` the points that filled no piece.
    ``excerpts`` are there if the recipe keeps them.
    """

    name: Label
    whole: Periodogram
    windows: list[tuple[float, float, Periodogram]]
    constant: int
    filled: int
    leaks: bool
    wandering: float
    lost: dict[str, Spans]
    lengths: Array
    trimmed: int = 0
    excerpts: Array | None = None


@dataclass(frozen=True, kw_only=True)
class Transformed(Sampled):
    """A series that holds its ``account`` under one ``recipe``, and no values. ``whole`` makes the
    series again."""

    account: Account
    recipe: Recipe
    whole: Callable[[], Sampled]


class Usable(NamedTuple):
    """A series' segments, its windows or else those again, and how many points were constant and
    were filled in."""

    segments: list[gaps.Segment]
    pieces: list[gaps.Segment]
    constant: int
    filled: int


def screen(name: Label, series: Sampled, recipe: Recipe) -> Usable:
    """Everything that could refuse a series is here, and nothing costly."""
    band, values = replace(recipe.band, fs=series.fs), series.values
    if band.fmax > series.fs / 2 * (1 + 1e-9):
        raise InputError(
            f"series {name!r} is sampled at {series.fs:g} Hz, so it has nothing above "
            f"{series.fs / 2:g} Hz; lower fmax from {band.fmax:g}, or remove it"
        )
    gaps.check_size(name, values)
    constant = 0
    # Holes are filled first, so that nothing is drawn across a dropout or a clipped peak.
    values, filled = gaps.fill_pinholes(values, band, [place for place, _ in series.seams])
    if not recipe.keep_constant:
        values, constant = blank_constant_runs(values)
    pieces = gaps.usable_segments(name, values, constant)
    segments = pieces = gaps.without_swings(pieces, series.values) if constant else pieces
    if recipe.window is not None:
        pieces = _windows(name, pieces, recipe.window, band)
    count = 0
    for piece in pieces:
        if (count := count + len(band.fourier(len(piece.values))[0])) >= MIN_ORDINATES:
            return Usable(segments, pieces, constant, filled)
    raise InputError(
        f"series {name!r} is too short for {band.fmin:g} to {band.fmax:g} Hz: it has {count} "
        f"Fourier frequencies there and needs {MIN_ORDINATES}; widen the range or remove it"
    )


def prepare_series(name: Label, series: Sampled, recipe: Recipe) -> Account:
    """Clean one series and transform it, at its own rate."""
    if isinstance(series, Transformed):
        if series.recipe == recipe:
            return series.account
        series = series.whole()
    uncut, pieces, constant, filled = screen(name, series, recipe)
    band, points = replace(recipe.band, fs=series.fs), series.points
    segments = unbroken = [piece.values for piece in pieces]
    if ladder := recipe.cutting:
        cut = matching.cut(pieces, [round(seconds * series.fs) for seconds in ladder.rungs])
        if sum(len(band.fourier(len(x))[0]) for x in cut.pieces[-MIN_ORDINATES:]) >= MIN_ORDINATES:
            segments, pieces = cut
    lengths = np.array(list(map(len, segments))) / series.fs
    leaky = recipe.is_hann or (
        recipe.guard is not None and recipe.taper < 1 and leaks(segments, band, recipe.taper)
    )
    mended = leaky and recipe.guard == "mend"
    taper = 1 if mended else recipe.taper

    def transformed(own: Sequence[Array], points: int, used: int) -> Periodogram:
        found = periodogram(own, band, taper, recipe.detrend, points, leaky=mended)
        # A sample that several epochs or pieces hold tells no more than it does once.
        weight = found.weight * series.timeline.fresh * (used / found.used)
        return _at_rate(replace(found, weight=weight, used=used), recipe.band.fs / series.fs)

    lost = ledger.lost(series, pieces, constant)
    rows = excerpted([own.values for own in uncut], band) if recipe.keep_excerpts else None
    if recipe.window is None:
        used = sum(len(piece.values) for piece in pieces)
        whole, scatter = transformed(segments, points, used), windows.wandering(unbroken, band)
        trimmed = round((sum(map(len, unbroken)) - used) * recipe.band.fs / series.fs)
        return Account(
            name, whole, [], constant, filled, leaky, scatter, lost, lengths, trimmed, rows
        )
    times = series.spans(np.array([(first, first + len(x)) for first, x in pieces])).tolist()
    parts = [
        (start, stop, transformed([x], len(x), len(x)))
        for (start, stop), (_, x) in zip(times, pieces, strict=True)
    ]
    whole = joined([part[2] for part in parts], round(points * recipe.band.fs / series.fs))
    return Account(name, whole, parts, constant, filled, leaky, 1.0, lost, lengths, excerpts=rows)


def _windows(
    name: Label, segments: list[gaps.Segment], seconds: float, band: FrequencyRange
) -> list[gaps.Segment]:
    length = round(min(seconds * band.fs, 2.0**60))
    if length < MIN_LENGTH or len(band.fourier(min(length, 2**16))[0]) < MIN_ORDINATES:
        raise InputError(
            f"window={seconds:g} s is too short for {band.fmin:g} to {band.fmax:g} Hz: it needs "
            f"{MIN_LENGTH} samples and {MIN_ORDINATES} Fourier frequencies; lengthen it"
        )
    pieces = windows.cut(segments, length)
    pieces = [
        p
        for p in pieces
        if len(p.values) == length or len(band.fourier(len(p.values))[0]) >= MIN_ORDINATES
    ]
    if not pieces:
        longest = max(len(segment.values) for segment in segments) / band.fs
        raise InputError(
            f"series {name!r} has only {longest:.4g} s without a gap, under half of "
            f"window={seconds:g} s; shorten the window or remove the series"
        )
    return pieces


def _at_rate(found: Periodogram, ratio: float) -> Periodogram:
    """The same density and durations, for a rate ``ratio`` times the series' own."""
    if ratio == 1:
        return found
    points, used, longest = (round(n * ratio) for n in (found.points, found.used, found.longest))
    return Periodogram(found.angles, found.ordinates * ratio, found.weight, points, used, longest)


def prepare_cohort(
    cohort: Cohort, design: Design, recipe: Recipe, threads: int, check: Callable[[], None]
) -> tuple[list[Account], Recipe]:
    """Every series' account, and the recipe that made the design's sides alike. ``check`` is called
    on this thread, and may raise to stop."""
    accounts = _accounts(cohort, recipe, threads, check)
    if recipe.guard is None:
        return accounts, recipe
    lengths, width = [a.lengths for a in accounts], np.inf
    if max(map(len, lengths)) >= matching.MANY:
        width = matching.bandwidth([a.whole for a in accounts], recipe.band)
        recipe = replace(recipe, ladder=matching.ladder(design, lengths, width))
    if recipe.cutting:
        # The short ones may have been detrended already, as bursts of heartbeats are.
        recipe = replace(recipe, detrend=True)
        accounts = _accounts(cohort, recipe, threads, check)
    lengths, hann = [a.lengths for a in accounts], np.array([float(a.leaks) for a in accounts])
    if recipe.guard == "mend" and matching.tapers_differ(design, lengths, width, hann):
        accounts = _accounts(cohort, recipe := replace(recipe, is_hann=True), threads, check)
    return accounts, recipe


def _accounts(
    cohort: Cohort, recipe: Recipe, threads: int, check: Callable[[], None]
) -> list[Account]:
    pairs = list(zip(cohort.names, cohort.series, strict=True))
    typical = np.median([len(series.values) for series in cohort.series])

    def prepared(pair: tuple[Label, Sampled]) -> Account:
        return prepare_series(pair[0], pair[1], recipe)

    if all(isinstance(one, Transformed) and one.recipe == recipe for one in cohort.series):
        return list(_sharing_angles(map(prepared, pairs)))
    if forks.available() > 1 or threads < 2 or len(pairs) < 8 or typical < _THREADED_LENGTH:
        return list(_sharing_angles(_checked(forks.spread(prepared, pairs, 16), check)))
    pool = ThreadPoolExecutor(threads)
    try:
        return list(_sharing_angles(_checked(pool.map(prepared, pairs), check)))
    finally:
        pool.shutdown(cancel_futures=True)


def _checked(accounts: Iterator[Account], check: Callable[[], None]) -> Iterator[Account]:
    for account in accounts:
        check()
        yield account


def _sharing_angles(accounts: Iterator[Account]) -> Iterator[Account]:
    """Periodograms on one grid keep one copy of their angles, which are half of their memory."""

    def sharing(own: Periodogram) -> Periodogram:
        return own if (angles := shared(own.angles)) is own.angles else replace(own, angles=angles)

    for account in accounts:
        parts = [(start, stop, sharing(own)) for start, stop, own in account.windows]
        yield replace(account, whole=sharing(account.whole), windows=parts)


def all_windows(accounts: Sequence[Account]) -> windows.Windows | None:
    """The windows of all series, if they were cut into any."""
    rows = [(at, *window) for at, account in enumerate(accounts) for window in account.windows]
    if not rows:
        return None
    owners, starts, stops, periodograms = zip(*rows, strict=True)
    return windows.Windows(list(owners), np.array(starts), np.array(stops), list(periodograms))


def pooled_exponent(periodograms: Sequence[Periodogram], band: FrequencyRange) -> float:
    """The cohort's power-law exponent over the lowest octave or two, where cosines are flat."""
    slopes, angles = [], None
    for own in periodograms:
        if own.angles is not angles:  # Series of one length share theirs.
            freqs = band.frequencies(angles := own.angles)
            top = max(3 * band.fmin, np.sort(freqs)[min(8, len(freqs) - 1)])
            lowest = np.flatnonzero(freqs <= top)
        low = lowest[own.ordinates[lowest] > 0]
        if len(logs := np.log(freqs[low])) and logs.min() < logs.max():
            logs -= logs.mean()
            slopes.append((logs * np.log(own.ordinates[low])).sum() / (logs * logs).sum())
    # Rounded, so that data in other units gives the same draws.
    return round(float(np.clip(-np.mean(slopes or [0]), -4, 4)), 2)


def _shares(entries: list[tuple[int, Account]]) -> str:
    entries.sort(key=lambda entry: -entry[0] / entry[1].whole.points)
    shown = ", ".join(
        f"{count} of {own.whole.points} points ({count / own.whole.points:.1%}) in series "
        f"{own.name!r}"
        for count, own in entries[:5]
    )
    return shown + (f", and less in {len(entries) - 5} more" if len(entries) > 5 else "")


def _unlike_pieces(
    accounts: Sequence[Account], ladder: matching.Ladder, were_cut: bool
) -> DataWarning:
    problem = (
        f"series {listing([accounts[at].name for at in ladder.causes], 3)} come in shorter pieces "
        "than those they are compared with, which alone would make them differ"
    )
    if not were_cut:
        return DataWarning(
            f"{problem}. Do not rely on that comparison: leave out window (--window), or shorten "
            f"it to {ladder.rungs[0]:.3g} s"
        )
    share = np.mean([a.trimmed / a.whole.points for a in accounts])
    return DataWarning(
        f"{problem}. So all were cut into detrended pieces of {ladder.span}"
        + f", and {share:.1%} of the time filled no piece" * bool(share >= 5e-4)
        + ". To see the slower power of the others, fit them apart"
    )


def notes(accounts: Sequence[Account], recipe: Recipe) -> Iterator[HbestWarning]:
    """What a user should know of how the periodograms came about."""
    if constant := [(a.constant, a) for a in accounts if a.constant]:
        yield DataWarning(
            "constant runs (padding, dropouts or clipping) were taken as gaps: "
            f"{_shares(constant)}. If they are real, pass keep_constant=True (--keep-constant)"
        )
    if filled := [(a.filled, a) for a in accounts if a.filled]:
        yield DataWarning(f"brief holes were interpolated: {_shares(filled)}")
    if recipe.ladder:
        yield _unlike_pieces(accounts, recipe.ladder, bool(recipe.cutting))
    # What was rejected has a note of its own.
    rejected = [round(total(a.lost.get(REJECTED, NO_SPANS)) * recipe.band.fs) for a in accounts]
    unused = [
        a.whole.points - a.whole.used - a.trimmed - n
        for a, n in zip(accounts, rejected, strict=True)
    ]
    lost = [
        (n, a)
        for n, a, gone in zip(unused, accounts, rejected, strict=True)
        if n > a.constant + bool(a.trimmed) + gone / 100
    ]
    if lost and recipe.window is None:
        yield DataWarning(
            f"{len(lost)} series had gaps (NaN), and the segments of each share one spectrum. Left "
            f"out, as gaps or as segments too short or constant to use: {_shares(lost)}"
        )
    elif lost:
        yield DataWarning(
            f"gaps, and stretches under half a window, were left out: {_shares(lost)}"
        )
    if recipe.guard == "warn" and (leaky := [a.name for a in accounts if a.leaks]):
        yield ModelWarning(
            f"with taper={recipe.taper:g}, drift, hum or a strong peak leaks across the spectrum "
            f"of series {listing(leaky)}; leave taper unset, so that it is chosen for each series"
        )
    if lone := [a.name for a in accounts if len(a.windows) == 1]:
        yield DataWarning(
            f"series {listing(lone)} has only one window, so its interval leaves out how windows "
            "scatter; shorten the window"
        )
    restless = sorted(
        (a for a in accounts if a.wandering > windows.MAX_WANDERING), key=lambda a: -a.wandering
    )
    # A few series of a large cohort pass the limit by chance.
    if len(restless) > 0.02 * len(accounts):
        yield ModelWarning(
            f"the power of {len(restless)} of {len(accounts)} series "
            f"({listing([a.name for a in restless], 3)}) waxes and wanes far beyond noise. An "
            "individual interval covers only the average over that recording, so another stretch "
            "of it will often fall outside; pass window= (--window) to include that scatter. "
            "Group results allow for that scatter, but not for artefacts that are commoner on one "
            "side"
        )
