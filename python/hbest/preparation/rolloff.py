"""The marks that filters leave on a spectrum: a roll-off at either end, and notches.

A filter is told from a peak or a knee by falling further and faster than a brain's spectrum does.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from hbest.base.checks import Array
from hbest.inputs.packing import unpacked
from hbest.inputs.segments import Sampled
from hbest.inputs.spans import where
from hbest.preparation.periodogram import LINE, power, tukey

# The grid's steps in log frequency, and the steepest exponent that is no filter.
_STEP, _NATURAL = np.log(2) / 48, 4.0
# A frame holds this many cycles of the lowest frequency, and this many frames settle the matter.
_CYCLES, _FRAMES = 8, 96


class Profile(NamedTuple):
    """A mean log spectrum on a :func:`grid`, and how many ordinates each value rests on."""

    logs: Array
    counts: Array

    @property
    def noise(self) -> Array:
        """The SD of each value."""
        return 1.3 / np.sqrt(np.maximum(self.counts, 1e-9))


class Rolloff(NamedTuple):
    """Where a filter has taken about a third of the power, and where about a tenth. A low-pass
    ``is_sharp`` if it has left next to nothing a fifth further on."""

    corner: float
    edge: float
    is_sharp: bool


def grid(low: float, high: float) -> Array:
    """The frequencies at which to look for what filters do between these."""
    return np.exp(np.arange(np.log(low / 4), np.log(2 * high), _STEP))


def profile(freqs: Array, logs: Array, weight: float, at: Array) -> Profile:
    """From ``logs`` at rising ``freqs``, each of which is the mean of ``weight`` ordinates'."""
    edges = np.searchsorted(freqs, np.append(at, at[-1] * np.exp(_STEP)) * np.exp(-_STEP / 2))
    counts, sums = np.diff(edges), np.diff(np.append(0, np.cumsum(logs))[edges])
    means = np.where(counts > 0, sums / np.maximum(counts, 1), np.interp(at, freqs, logs))
    is_seen = (at >= freqs[0] * (1 - 1e-9)) & (at <= freqs[-1])
    return Profile(np.where(is_seen, means, np.nan), weight * np.maximum(counts, 1) * is_seen)


def pooled(profiles: Iterable[Profile], at: Array) -> Profile:
    """Their mean, over the frequencies that most of them reach."""
    own = [one for one in profiles if one.counts.any()]
    if not own:
        return Profile(np.full(len(at), np.nan), np.zeros(len(at)))
    logs, counts = np.array([x.logs for x in own]), np.array([x.counts for x in own])
    is_seen = (counts > 0).mean(axis=0) >= 0.5
    kept = (counts[:, is_seen] > 0).all(axis=1)
    if not kept.any():
        return own[0]
    means, doubts = logs[kept].mean(axis=0), (1 / np.maximum(counts[kept], 1e-9)).sum(axis=0)
    return Profile(np.where(is_seen, means, np.nan), is_seen * kept.sum() ** 2 / doubts)


def of_channels(channels: Sequence[Sampled], at: Array) -> Profile:
    """One recording's. Frames are averaged in logs, so that a few artefacts do not hide a
    filter."""
    some = channels[:: -(-len(channels) // 4)]
    return pooled((_of_series(unpacked(one), at, _FRAMES // len(some)) for one in some), at)


def _of_series(series: Sampled, at: Array, most: int) -> Profile:
    runs = where(~np.isnan(series.values))
    lengths = np.sort(runs[:, 1] - runs[:, 0])
    typical = lengths[np.searchsorted(lengths.cumsum(), lengths.sum() / 2)] if len(runs) else 0
    n = int(min(_CYCLES * series.fs / (4 * at[0]), typical))
    if n < 32:
        return pooled([], at)
    starts = np.concatenate([np.arange(a, b - n + 1, n // 2) for a, b in runs.tolist()])
    frames = sliding_window_view(series.values, n)[starts[:: -(-len(starts) // most)]]
    # Padding and clipping have every frequency, or none.
    frames = frames[(frames[:, 1:] == frames[:, :-1]).mean(axis=1) < 0.5]
    if not len(frames) or not np.abs(frames).max() < 1e100:
        return pooled([], at)
    logs = np.log(power(frames, tukey(n, 1), LINE)[:, 2:-1] + 1e-300).mean(axis=0)
    return profile(np.arange(2, len(logs) + 2) * series.fs / n, logs, 0.6 * len(frames), at)


def _median(values: Array, half: int) -> Array:
    """A running median, which takes out lines and leaves edges."""
    places = np.arange(len(values))[:, None] + np.arange(-half, half + 1)
    return np.sort(values.take(places, mode="clip"))[:, half]


def _is_mains(freqs: Array) -> NDArray[np.bool_]:
    """Where a notch for hum may lie."""
    return (np.abs(freqs - 50) < 4) | (np.abs(freqs - 60) < 4)


def find(own: Profile, at: Array, is_low_pass: bool) -> Rolloff | None:
    """The roll-off at one end, if there plainly is one."""
    seen = np.flatnonzero(own.counts > 0)[:: 1 if is_low_pass else -1]
    if len(seen) < 60:
        return None
    # From here on, the stop band is to the right.
    freqs, logs, noise = at[seen], _median(own.logs[seen], 3), own.noise[seen]
    is_notched = _is_mains(freqs)
    back = np.arange(28, 97) if is_low_pass else np.arange(48, 112)
    spans = back * _STEP
    natural = is_low_pass * np.minimum(_NATURAL * spans, 1.5 * spans + (_NATURAL - 1.5) * np.log(2))
    padded = np.append(np.full(back[-1], np.inf), np.where(is_notched, np.inf, logs))
    is_possible = freqs >= at[-1] / 8 if is_low_pass else freqs <= at[0] * 40
    is_possible[: back[0] + 24] = False
    is_possible[-3:] &= not is_low_pass
    places, after = np.flatnonzero(is_possible), np.maximum.accumulate(logs[::-1])[::-1]

    def falls(stride: int) -> Array:
        before = padded[places + (back[-1] - back[::stride, None])] - natural[::stride, None]
        return np.asarray(before.min(axis=0) - after[places] - 0.7 - 2.5 * noise[places])

    # A few of the spans clear most spectra, and all of them could only lessen a fall.
    if not (falls(17) > 0).any():
        return None
    if not (stopped := places[np.isfinite(least := falls(1)) & (least > 0)]).size:
        return None
    stop, lag, reach = int(stopped[0]), *((13, 42) if is_low_pass else (18, 96))
    # The corner is the last frequency that the spectrum reaches no more steeply than is natural.
    near = np.arange(max(stop - reach, lag), min(stop + lag, len(logs)))
    slopes = (logs[near - lag] - logs[near]) / (lag * _STEP)
    is_gentle = slopes < (max(_NATURAL + 1, slopes.min() + 1.5) if is_low_pass else 0.8)
    is_gentle &= ~is_notched[near - lag] & (
        logs[near] > max(logs[stop] - 0.7, logs[stop:].min() + 1)
    )
    corner = int(near[is_gentle][-1] if is_gentle.any() else near[0])
    # The steeper the fall beyond it, the nearer the edge lies. This holds for Butterworth's filters
    # and for windowed ones.
    deep = int(np.argmax(np.append(logs[corner:], -np.inf) < logs[corner] - 2.5))
    margin = min(0.75 * deep, reach / 2) * _STEP
    if is_low_pass and deep > 14:
        # One of low order has lost much by the time that it is steeper than a brain.
        margin = min(margin + 0.035 * max(20 - _steepness(own, at, freqs[corner]), 0), 0.5)
    edge = freqs[corner] * np.exp(-margin if is_low_pass else margin)
    is_sharp = is_low_pass and logs[corner] - logs[corner + 13 :].max(initial=-np.inf) > 6
    return Rolloff(float(freqs[corner]), float(edge), bool(is_sharp and corner + 13 < len(logs)))


def _steepness(own: Profile, at: Array, corner: float) -> float:
    """The greatest exponent near a low-pass's corner, of a fall that never recovers."""
    seen, lag = own.counts > 0, 10
    if seen.sum() <= lag:
        return np.nan
    freqs, logs = at[seen][:-lag], np.maximum.accumulate(_median(own.logs[seen], 3)[::-1])[::-1]
    falls = (logs[:-lag] - logs[lag:])[(freqs > 0.8 * corner) & (freqs < 1.4 * corner)]
    return float(max(falls.max(initial=0) / (lag * _STEP), 1))


def fall(own: Profile, at: Array, corner: float, is_low_pass: bool) -> float:
    """How far a spectrum falls across a corner, up to a depth that any stop band reaches."""
    steps = np.log(at / corner) / _STEP * (1 if is_low_pass else -0.5)
    is_seen = (own.counts > 0) & ~_is_mains(at)
    sides = [own.logs[is_seen & (steps > a) & (steps < b)] for a, b in ((-18, -5), (9, 26))]
    return min(sides[0].mean() - sides[1].mean(), 6.0) if all(map(len, sides)) else np.nan


def depth(own: Profile, at: Array, low: float, high: float) -> float:
    """How far a spectrum lies, within a span, below what it is just under the span."""
    spans = (0.8 * low, low), (low, high)
    sides = [own.logs[(own.counts > 0) & (at > a) & (at < b)] for a, b in spans]
    return sides[0].mean() - sides[1].mean() if all(map(len, sides)) else np.nan


def shared(profiles: Sequence[Profile], at: Array, is_low_pass: bool) -> list[Rolloff | None]:
    """Each recording's roll-off. One spectrum places it poorly, so those that fall alike across it
    are judged together."""
    own = [find(one, at, is_low_pass) for one in profiles]
    rest, sign = np.arange(len(own)), 1 if is_low_pass else -1
    kinds: list[tuple[NDArray[np.intp], Rolloff | None]] = []

    def together(rows: NDArray[np.intp]) -> Rolloff | None:
        return find(pooled((profiles[row] for row in rows.tolist()), at), at, is_low_pass)

    while len(rows := rest):
        seeds = filter(None, (own[row] for row in rest))
        found = min(seeds, key=lambda x: sign * x.corner, default=None)
        for _ in range(3):
            if found:
                falls = np.array(
                    [fall(profiles[k], at, found.corner, is_low_pass) for k in rows.tolist()]
                )
                rows = rows[~(falls < _parting(falls, 0.6, 1.8))]
            found = together(rows)
        rest = np.setdiff1d(rest, rows)
        # A peak's flank moves the corner of one recording, and noise that of a few.
        while found and kinds and (last := kinds[-1][1]):
            is_few = len(kinds[-1][0]) <= max(2, len(rows) / 10)
            if abs(np.log(found.corner / last.corner)) > (0.37 if is_few else 0.11):
                break
            found = together(rows := np.append(kinds.pop()[0], rows))
        kinds.append((rows, found))
    # Filters of one cutoff all fall far, but a gentle one starts sooner than a sharp one.
    for rows, found in list(kinds) if is_low_pass else []:
        if found:
            logs = np.log([_steepness(profiles[row], at, found.corner) for row in rows.tolist()])
            is_gentle = logs < _parting(logs, 0.4, 0.7)
            if is_gentle.any() and (gentle := together(rows[is_gentle])):
                kinds += [(rows[is_gentle], gentle), (rows[~is_gentle], together(rows[~is_gentle]))]
    result: list[Rolloff | None] = [None] * len(own)
    for rows, found in kinds:
        # A tall, slow peak can pass for a high-pass in one recording of hundreds.
        for row in rows.tolist() if is_low_pass or len(rows) > 1 or len(own) <= 4 else []:
            result[row] = found
    return result


def _parting(falls: Array, gap: float, distance: float) -> float:
    """The least fall among the steep ones, if the others lie so far apart from them."""
    known = np.sort(falls[~np.isnan(falls)])
    if len(known) < 2:
        return -np.inf
    at = int(np.diff(known).argmax()) + 1
    is_apart = known[at] - known[at - 1] > gap and known[at:].mean() - known[:at].mean() > distance
    return float(known[at]) if is_apart else -np.inf


def notches(own: Profile, at: Array, low: float, high: float) -> list[tuple[float, float]]:
    """The spans between these frequencies that lie far below the spectrum on both sides."""
    seen = np.flatnonzero(own.counts > 0)
    if len(seen) < 60:
        return []
    freqs, logs, noise = at[seen], own.logs[seen], own.noise[seen]
    # The log of a few ordinates has a long tail downwards.
    doubt = np.maximum(3 * noise, 6 * noise**2)
    rims = np.minimum(np.maximum.accumulate(logs), np.maximum.accumulate(logs[::-1])[::-1])
    if not (rims - logs - 1.0 - doubt > 0).any():
        return []
    # A trough between peaks is as high as the lowest of what lies around it.
    sides = np.sort(sliding_window_view(np.pad(logs, 46, constant_values=np.inf), 40))
    sides = np.where(np.isfinite(sides[:, 6]), sides[:, 5], np.nan)
    left, right = sides[: len(logs)], sides[53:]
    depth = np.minimum(left, right) - logs - 1.0 - doubt
    found: list[tuple[float, float]] = []
    for centre in np.argsort(-np.nan_to_num(depth))[: np.count_nonzero(depth > 0)].tolist():
        if any(a <= freqs[centre] <= b for a, b in found):
            continue
        near = np.abs(np.arange(len(logs)) - centre)
        flanks = (near > 8) & (near <= 30)
        line = np.polyval(np.polyfit(np.flatnonzero(flanks), logs[flanks], 1), np.arange(len(logs)))
        runs = where((logs < line - 0.3) & (near <= 12) | (near == 0))
        a, b = runs[np.searchsorted(runs[:, 0], centre, "right") - 1]
        found.append(
            (float(freqs[a] * np.exp(-1.5 * _STEP)), float(freqs[b - 1] * np.exp(1.5 * _STEP)))
        )
    return [(a, b) for a, b in found if b > low and a < high]
