"""Whether whole spectra differ, and where."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hbest.base import core
from hbest.base.checks import Array, listing
from hbest.base.errors import DataWarning, DesignError
from hbest.inputs.bands import Bands, Ratio, extent, resolve
from hbest.posterior import spectra, terms
from hbest.posterior.record import Record
from hbest.posterior.resampling import Channels
from hbest.posterior.terms import Contrast, Term
from hbest.preparation import confounds

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

#: Recordings on the two sides of a comparison are of unlike length from this ratio on.
UNLIKE_LENGTHS = 1.5


class Verdict(NamedTuple):
    """One term's test. If the design cannot answer, it has a ``refusal`` and no numbers."""

    term: Term
    statistic: float = np.nan
    p_value: float = np.nan
    people: int = 0
    refusal: str = ""
    notes: tuple[str, ...] = ()


def _left_out(
    channels: Channels, contrasts: Sequence[Contrast], found: list[tuple[int, int, str]]
) -> list[str]:
    places: dict[tuple[int, str], list[int]] = {}
    for row, channel, reason in found:
        places.setdefault((row, reason), []).append(channel)
    notes = []
    for (row, reason), own in places.items():
        some = channels.names and len(own) < len(channels.names)
        where = (
            f" at {listing([channels.names[at] for at in own])}" if some and channels.names else ""
        )
        notes.append(f"the comparison {contrasts[row].name}{where} was left out, because {reason}")
    return notes


def length_ratios(channels: Channels, contrasts: Sequence[Contrast]) -> Array:
    """How many times as long the recordings are on one side of each contrast: 1, unless that is
    beyond chance."""
    fit = channels.fullest
    own = fit.windows.periodograms if fit.windows else fit.periodograms
    logs = np.log([[p.longest] for p in own])
    if not contrasts or not np.ptp(logs):
        return np.ones(len(contrasts))
    rows = terms.stepped(fit.design, contrasts)
    size, error, _ = np.abs(core.contrasts(*fit.outline(), logs, rows, together=True)[..., 0])
    # An interaction can count one difference twice.
    return np.exp(np.where(size < 2.5 * error, 0, size.clip(max=np.ptp(logs))))


def unlike_lengths(channels: Channels, contrasts: Sequence[Contrast]) -> list[str]:
    """A caution, if the length of the recordings goes with one of these contrasts."""
    ratios = length_ratios(channels, contrasts)
    if ratios.max() < UNLIKE_LENGTHS:
        return []
    worst = contrasts[int(ratios.argmax())]
    return [
        f"unbroken stretches are about {ratios.max():.2g} times as long on one side of the "
        f"comparison {worst.name} as on the other. A signal that drifts shows "
        "more slow power in a longer one, so length alone could make a difference; choose a window "
        "that all can fill (window), or cut recordings without gaps to one length (duration)"
    ]


def _measures(channels: Channels, bands: Bands | None) -> tuple[list[list[float]], list[list[int]]]:
    """The angles of the plain bands that were asked for or that the fit was made for, or else
    none; and the pairs of them that have a ratio."""
    fitted = channels.fullest.frequency_range
    if bands is None:
        bands = channels.source.context.get("bands") or {}
        if not bands or extent(bands)[0] >= fitted.fmax or extent(bands)[1] <= fitted.fmin:
            return [], []
    kept = resolve(bands, fitted)[0]
    edges = {name: band for name, band in kept.items() if not isinstance(band, Ratio)}
    # What recordings see less than two cycles of is drift, and would only cost the others power.
    seconds = np.median([own.longest for own in channels.fullest.periodograms]) / fitted.fs
    seen = [name for name, (low, high) in edges.items() if (low or high) * seconds >= 2] or [*edges]
    # LF / HF and LF / (LF + HF) tell the same.
    parts = ({x.numerator, *x.denominator} for x in kept.values() if isinstance(x, Ratio))
    pairs = {tuple(sorted(map(seen.index, x))) for x in parts if len(x) == 2 and x <= set(seen)}
    angles = [fitted.angles(np.array(edges[name])).tolist() for name in seen]
    return angles, sorted(map(list, pairs))


def verdict(channels: Channels, term: Term, bands: Bands | None = None) -> Verdict:
    """Tests one term."""
    rows, measures = terms.weights(term.contrasts), _measures(channels, bands)
    try:
        statistic, p_value, people, left_out = core.test(
            channels.request, channels.periodograms, rows, *measures
        )
    except DesignError as error:
        return Verdict(term, refusal=f"{_named(term)} cannot be tested, because {error}")
    notes = _left_out(channels, term.contrasts, left_out) + unlike_lengths(channels, term.contrasts)
    notes += confounded(channels, term.contrasts)
    return Verdict(term, statistic, p_value, people, notes=tuple(notes))


def _named(term: Term) -> str:
    if term.kind == "covariate":
        return f"the effect of {term.name}"
    if term.name in ("groups", "conditions"):
        return f"the difference between the {term.name}"
    return "the interaction" if term.kind == "interaction" else f"the comparison {term.name}"


def table(verdicts: Sequence[Verdict]) -> pd.DataFrame:
    """Columns term, statistic and p_value."""
    import pandas as pd

    rows = [(one.term.name, one.statistic, one.p_value) for one in verdicts]
    found = pd.DataFrame(rows, columns=["term", "statistic", "p_value"])
    found.attrs["people"] = {one.term.name: one.people for one in verdicts}
    return found


def reasons_to_doubt(channels: Channels, contrasts: Sequence[Contrast]) -> list[str | None]:
    """For each contrast, why its interval does not answer the question that it seems to."""
    design = channels.fullest.design
    # Two people against two or three give intervals that are wide enough to speak for themselves.
    sizes = [len(set(design.people[design.cells == cell])) for cell in np.unique(design.cells)]
    is_lopsided = min(sizes) == 2 and max(sizes) > 3
    if not (design.covariates or (design.subjects and design.conditions) or is_lopsided):
        return [None] * len(contrasts)
    return core.doubts(channels.request, terms.weights(contrasts))


def doubts(channels: Channels, contrasts: Sequence[Contrast]) -> list[DataWarning]:
    """:func:`reasons_to_doubt`, as warnings."""
    named: dict[str, list[str]] = {}
    for one, reason in zip(contrasts, reasons_to_doubt(channels, contrasts), strict=True):
        if reason:
            named.setdefault(reason, []).append(one.name)
    return [
        DataWarning(f"do not rely on {listing(names)}, because {reason}")
        for reason, names in named.items()
    ] + list(map(DataWarning, confounded(channels, contrasts)))


def confounded(channels: Channels, contrasts: Sequence[Contrast]) -> list[str]:
    """A caution for each filter or reference that differs along with one of these contrasts."""
    asked = {str(x.a) if x.kind == "covariate" else f"{x.kind}s" for x in contrasts}
    asked |= {"groups", "conditions"} if "interactions" in asked else set()
    # A pair of two cells lies within one group, or within one condition.
    if "interactions" in asked or any(
        x.kind != "covariate" and np.count_nonzero(x.weights) == 2 for x in contrasts
    ):
        asked.add(confounds.CROSSED)
    return [
        f"do not trust comparisons of {confounds.named(own)}: {one['what']} differs along with them"
        for one in channels.fullest.context.get("confounds", [])
        if (own := [term for term in one["terms"] if term in asked])
    ]


def _nearest(fit: Record, angles: list[float], floor: float, freqs: Array) -> tuple[Any, Any]:
    """The nearest angle that was compared to each frequency, and whether that one was observed."""
    fitted = fit.frequency_range
    own, nodes = fitted.angles(freqs), np.array(angles)
    nearest = np.searchsorted((nodes[1:] + nodes[:-1]) / 2, own)
    return nearest, fitted.observed(freqs) & (own >= floor)


class Map(NamedTuple):
    """One contrast's clusters. All but ``frequency`` are (channel, frequency)."""

    frequency: Array
    estimate: Array
    p_value: Array
    cluster: NDArray[np.int32]
    channels: list[str] | None

    def dataset(self) -> xr.Dataset:
        """As :meth:`hbest.Fit.regions` gives it."""
        import xarray as xr

        dims = "channel", "frequency"
        whole = xr.Dataset(
            {"estimate": (dims, self.estimate), "p_value": (dims, self.p_value)},
            {
                "channel": self.channels or [""],
                "frequency": ("frequency", self.frequency, {"units": "Hz"}),
                "cluster": (dims, self.cluster),
            },
            {
                "units": "natural log of the power ratio",
                "description": "A p-value is that of a whole cluster, whose edges carry no "
                "guarantee.",
            },
        )
        return whole if self.channels else whole.squeeze("channel", drop=True)


def regions(
    channels: Channels, contrasts: Sequence[Contrast], freqs: Any = None
) -> tuple[list[Map], list[str]]:
    """Each contrast's regions, with p-values that allow for them all; and what was left out."""
    freqs, psi = spectra.grid(channels.fullest, freqs)
    try:
        found = core.regions(
            channels.request, channels.periodograms, terms.weights(contrasts), channels.neighbours()
        )
    except DesignError as error:
        raise DesignError(f"{contrasts[0].name} cannot be tested, because {error}") from None
    maps = []
    for one, (angles, floor, p_values, clusters, _) in zip(contrasts, found, strict=True):
        nearest, seen = _nearest(channels.fullest, angles, floor, freqs)
        estimate = np.array([psi @ spectra.mean_of(fit, one.weights) for fit in channels.fits])
        own = np.where(seen, p_values[:, nearest], 1.0), clusters[:, nearest] * seen
        maps.append(Map(freqs, estimate, *own, channels.names))
    return maps, _left_out(channels, contrasts, [note for one in found for note in one[-1]])


def map_of(channels: Channels, contrast: Contrast) -> Map | None:
    """One contrast's :func:`regions`, or None if the design cannot answer."""
    try:
        return regions(channels, [contrast])[0][0]
    except DesignError:
        return None
