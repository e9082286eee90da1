"""Rejected stretches of EEG, as losses on each channel's timeline; or else a warning of them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias

import numpy as np

from hbest.base.checks import Array, Label, listing, positive
from hbest.base.cores import mapped
from hbest.base.errors import InputError
from hbest.inputs.channels import Montage
from hbest.inputs.design import Design
from hbest.inputs.frequencies import FrequencyRange
from hbest.inputs.packing import Shelves, packed, unpacked
from hbest.inputs.segments import Sampled
from hbest.inputs.spans import NO_SPANS, Spans, covered, merged, total, where
from hbest.preparation import transients
from hbest.preparation.confounds import following, named
from hbest.preparation.repeats import blank_constant_runs

Limit: TypeAlias = float | Literal["auto"]
REJECTED = "rejected"
#: What lies beside a rejected stretch goes too, if it is shorter than this many seconds.
SLIVER = 1.0
#: A channel that is left with fewer seconds than this, and under half of its own, is left out.
LEAST_SECONDS = 5.0
#: Power rests on transients if they multiply it by this much.
MAX_INFLATION = 2.0
_IN_SLEEP = ". In sleep, K-complexes and lone slow waves are transients too: give a limit in µV"
_TOO_COMMON = {
    transients.SWINGS: (
        "large, slow swings such as blinks come about once a second in some channel. That is too "
        "often for reject='auto' to take them out of the others, or perhaps to find them, and "
        "contrasts do not allow for it, so do not rely on delta, theta or the exponent; remove "
        "them first, as by ICA, or leave that recording out"
    ),
    transients.BURSTS: (
        f"power over 25 Hz is for most of the time over {transients.BURST:g} times that of the "
        "quietest stretches, as with muscle. That is too common for reject='auto' to find, and "
        "contrasts do not allow for it, so do not rely on beta, gamma or the exponent; mark those "
        "stretches as bad, or end the range at 20 Hz (fmax)"
    ),
}
_NEAR_EYES = re.compile(r"(?i)fp|af")


@dataclass
class Screened:
    """The recordings to fit, and what became of their transients.

    Attributes
    ----------
    shares
        By channel and recording, the share of its time that was rejected.
    inflated
        By channel, the recordings whose power rests on transients.
    """

    held: list[Montage] = field(default_factory=list)
    shares: dict[str, dict[Label, float]] = field(default_factory=dict)
    inflated: dict[str, list[Label]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def as_limit(reject: Any) -> Limit | None:
    """Validate ``reject``."""
    if reject is None or (isinstance(reject, str) and reject == "auto"):
        return "auto" if reject else None
    try:
        limit = positive(reject, "reject")
    except InputError:
        raise InputError(
            f"reject must be 'auto' or a peak-to-peak limit in µV, such as 150, not {reject!r}"
        ) from None
    if limit < 0.01:
        raise InputError(f"reject={limit:g} looks like volts; give it in µV, as {limit * 1e6:g}")
    return limit


def described(limit: Limit) -> str:
    """The rule, as a sentence for the methods."""
    rule = (
        f"activity under 4 Hz passed {transients.SWING:g} robust SDs of its series, or power over "
        f"25 Hz passed {transients.BURST:g} times its median"
        if limit == "auto"
        else f"a second spanned over {limit:g} µV from peak to peak, apart from mains hum"
    )
    return (
        f"Stretches were rejected where {rule}: in all channels if two channels or one beside the "
        f"eyes showed it. Pieces under {SLIVER:g} s beside them were left out."
    )


def _signal(series: Sampled) -> Array:
    """Without its constant runs, whose edges are no transients."""
    return blank_constant_runs(series.values)[0]


def _seconds(series: Sampled) -> float:
    return np.count_nonzero(~np.isnan(series.values)) / series.fs


def _shared(montage: Montage, own: dict[str, Spans]) -> Spans:
    """The spans that concern every channel. One that is bad throughout has no say."""
    voters = {x: spans for x, spans in own.items() if total(spans) < _seconds(montage[x]) / 2}
    rows = np.concatenate([NO_SPANS, *voters.values()])
    starts, stops = np.sort(rows[:, 0]), np.sort(rows[:, 1])
    overlaps = np.searchsorted(starts, rows[:, 1]) - np.searchsorted(stops, rows[:, 0], "right")
    eyes = [spans for name, spans in voters.items() if _NEAR_EYES.match(name)]
    return merged(np.concatenate([rows[overlaps > 1], *eyes]))


def _without(series: Sampled, spans: Spans) -> Sampled:
    present = ~np.isnan(series.values)
    gone = covered(series.positions(spans), len(present)) & present
    runs, beside = where(present & ~gone), np.append(gone, False)
    is_sliver = (runs[:, 1] - runs[:, 0] < SLIVER * series.fs) & (
        beside[runs[:, 0] - 1] | beside[runs[:, 1]]
    )
    gone |= covered(runs[is_sliver], len(present))
    timeline = series.timeline.losing(REJECTED, series.spans(where(gone)))
    return replace(series, values=np.where(gone, np.nan, series.values), timeline=timeline)


def _rejected(
    montage: Montage, limit: Limit, band: FrequencyRange, mains: Sequence[float]
) -> tuple[Montage, dict[str, tuple[float, float]], set[str]]:
    """What is left, each channel's seconds before and after, and the kinds of transient that are
    too common in some channel."""
    own, kinds = {}, set[str]()
    montage = {channel: unpacked(series) for channel, series in montage.items()}
    for channel, series in montage.items():
        if limit == "auto":
            runs, _, common = transients.find(_signal(series), replace(band, fs=series.fs))
            mask = covered(runs, len(series.values))
            kinds.update(common)
        else:
            values = transients.without_hum(series.values, series.fs, mains)
            mask = transients.beyond(values, series.fs, limit)
        own[channel] = series.spans(where(mask & ~np.isnan(series.values)))
    shared = _shared(montage, own)
    left = {x: _without(series, np.concatenate([own[x], shared])) for x, series in montage.items()}
    seconds = {x: (_seconds(montage[x]), _seconds(series)) for x, series in left.items()}
    return {x: packed(series) for x, series in left.items()}, seconds, kinds


def _of_common(common: dict[Label, set[str]]) -> list[str]:
    return [
        f"in recording {listing(names, 12)}, {text}"
        for kind, text in _TOO_COMMON.items()
        if (names := [name for name, own in common.items() if kind in own])
    ]


def _typical(series: Sampled) -> float:
    return float(np.nanmedian(transients.peak_to_peak(series.values, max(round(series.fs), 2))))


def rejecting(
    names: Sequence[Label],
    held: Sequence[Montage],
    limit: Limit,
    band: FrequencyRange,
    mains: Sequence[float],
    threads: int | None = 1,
) -> Screened:
    """Takes the artefacts out. A channel of which too little remains is left out there."""
    result, short = Screened(), dict[Label, list[str]]()
    example, common = "", dict[Label, set[str]]()
    shelves, found = Shelves(), mapped(lambda x: _rejected(x, limit, band, mains), held, threads)
    for name, montage, (left, seconds, kinds) in zip(names, held, found, strict=True):
        result.held.append(kept := {})
        common[name] = kinds
        for channel, series in shelves.keep(left).items():
            before, after = seconds[channel]
            if after >= min(LEAST_SECONDS, before / 2):
                kept[channel] = series
                result.shares.setdefault(channel, {})[name] = (
                    (before - after) * series.fs / max(series.points, 1)
                )
                continue
            short.setdefault(name, []).append(channel)
            example = example or (
                f"channel {channel} of {name!r} keeps {after:.3g} of {before:.3g} s, and needs "
                f"{min(LEAST_SECONDS, before / 2):.3g}; its typical second spans "
                f"{_typical(montage[channel]):.3g} µV"
            )
    remedy = "Give a limit in µV" if limit == "auto" else "Raise the limit, or try 'auto'"
    if not any(result.held):
        raise InputError(
            f"reject={limit!r} leaves too little of every recording: {example}. {remedy}"
        )
    if short:
        parts = [
            f"{x!r} ({'whole' if len(own) == len(held[names.index(x)]) else ', '.join(own[:5])})"
            for x, own in list(short.items())[:8]
        ]
        more = f" and {len(short) - 8} more" * (len(short) > 8)
        result.notes.append(
            f"left out, because reject={limit!r} leaves them too short: {', '.join(parts)}{more}. "
            f"For one, {example}. {remedy}, or clean them first"
        )
    result.notes += [_account(result, limit, held), *_of_common(common)]
    return result


def _mean_shares(result: Screened) -> dict[Label, float]:
    shares: dict[Label, list[float]] = {}
    for name, share in (pair for own in result.shares.values() for pair in own.items()):
        shares.setdefault(name, []).append(share)
    return {name: float(np.mean(own)) for name, own in shares.items()}


def uneven(
    names: Sequence[Label], result: Screened, design: Design, limit: Limit | None
) -> list[str]:
    """A warning, if a limit in µV took more from one side."""
    if limit in (None, "auto"):
        return []
    means = _mean_shares(result)
    terms = following(design, np.array([means.get(name, 1.0) for name in names]), 0.05, 2.0)
    return [
        f"the time that reject={limit!r} took out differs along with {named(terms)}. A fixed limit "
        "also takes the loudest EEG, such as bursts of alpha, so that alone can make a difference, "
        "or hide one; see whether it stays with a higher limit, or with 'auto'"
    ] * bool(terms)


def _account(result: Screened, limit: Limit, held: Sequence[Montage]) -> str:
    means = _mean_shares(result)
    worst = max(means, key=means.__getitem__)
    if means[worst]:
        return (
            f"reject={limit!r} took out {np.mean(list(means.values())):.1%} of the time, and most "
            f"from recording {worst!r} ({means[worst]:.0%})"
        ) + _IN_SLEEP * (limit == "auto")
    size = max(map(_typical, next(filter(None, held)).values()))
    is_unlike = limit != "auto" and size < limit / 1000
    return f"reject={limit!r} found nothing to take out" + (
        f": a typical second spans only {size:.2g}, so check that the data are in µV" * is_unlike
    )


def inspecting(
    names: Sequence[Label], held: Sequence[Montage], band: FrequencyRange, threads: int | None = 1
) -> Screened:
    """Takes nothing out, and says whose power rests on transients."""

    def inspected(montage: Montage) -> list[tuple[float, tuple[str, ...]]]:
        return [transients.find(_signal(x), replace(band, fs=x.fs))[1:] for x in montage.values()]

    result, worst = Screened(list(held)), dict[Label, tuple[float, str]]()
    common = {name: set[str]() for name in names}
    for name, montage, found in zip(names, held, mapped(inspected, held, threads), strict=True):
        for channel, (inflation, kinds) in zip(montage, found, strict=True):
            common[name].update(kinds)
            if inflation > MAX_INFLATION:
                result.inflated.setdefault(channel, []).append(name)
                worst[name] = max(worst.get(name, (0.0, "")), (inflation, channel))
    if order := sorted(worst, key=worst.__getitem__, reverse=True):
        inflation, channel = worst[order[0]]
        result.notes.append(
            f"the power of {len(order)} of {len(names)} recordings ({listing(order, 12)}) rests on "
            "a few transients, such as blinks, movement or muscle, which multiply it by up to "
            f"{inflation:.3g}{f' (at {channel})' * bool(channel)}. Contrasts do not allow for "
            "that, so artefacts that are "
            "commoner on one side will pass for a difference; take them out with "
            "hbest.eeg.sample(reject='auto') (--reject auto)" + _IN_SLEEP
        )
    result.notes += _of_common(common)
    return result
