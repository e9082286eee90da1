"""Figures of scores: a spectrum over its normal range, and a band on a centile chart."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from hbest.base.checks import Label, listing
from hbest.base.errors import InputError
from hbest.inputs.bands import Bands, Ratio
from hbest.inputs.traits import numbers_of
from hbest.output.style import COLOURS, axes, colour, legend, log_axis, shade, text, titled
from hbest.output.wording import ordinal, unit_text
from hbest.posterior.reference import Norms
from hbest.posterior.scores import ScoreRecord

_OWN, _NORMAL = COLOURS[1], COLOURS[0]
_MAX_NAMED = 8


def _unit(reference: Norms) -> str:
    return text(unit_text(reference.preparation.unit or "units"))


def against_normal(
    scores: ScoreRecord,
    series: Label | None = None,
    ax: Axes | None = None,
    bands: Bands | None = None,
) -> Axes:
    """See :meth:`hbest.Scores.plot`."""
    reference, ax = scores.reference, axes(ax)
    fitted = reference.preparation.band
    shade(ax, fitted, bands or reference.about["bands"])
    if series is None and len(scores.series) > 1:
        _over_medians(scores, ax)
        ylabel, title = "Multiple of the normal median", "Each spectrum, over that of its like"
    else:
        name = scores.series[0] if series is None else series
        freqs, (estimate, lower, upper, _, low, median, high) = scores.curves(scores.one(name))
        first, _, last = map(ordinal, scores.normal_centiles)
        handles = [
            ax.plot(freqs, estimate, color=_OWN, lw=2, zorder=4)[0],
            ax.plot(freqs, lower, freqs, upper, color=_OWN, lw=0.8, ls=":", zorder=4)[0],
            ax.plot(freqs, median, color=_NORMAL, lw=1)[0],
            ax.fill_between(freqs, low, high, color=_NORMAL, alpha=0.18, lw=0),
        ]
        names = ["Estimate", "95% interval", "Normal median", f"{first} to {last} centile"]
        shown = 4 if np.isfinite(median).all() else 2
        legend(ax, handles[:shown], names[:shown])
        log_axis(ax, "y")
        ylabel, title = f"Power density ({_unit(reference)}²/Hz)", f"The spectrum of {text(name)}"
    ax.set(xlim=(fitted.fmin, fitted.fmax), xlabel="Frequency (Hz)", ylabel=ylabel)
    return titled(ax, title)


def _over_medians(scores: ScoreRecord, ax: Axes) -> None:
    count, lines = len(scores.series), []
    for at, own in enumerate(scores.scored.values()):
        freqs, fields = scores.curves(own)
        is_named = count <= _MAX_NAMED
        shade_of, alpha = (colour(at, count), 1) if is_named else (_NORMAL, min(1, 3 / count**0.5))
        lines += ax.plot(freqs, fields[0] / fields[-2], color=shade_of, lw=1, alpha=alpha)
    if count <= _MAX_NAMED:
        legend(ax, lines, list(map(text, scores.series)))
    log_axis(ax, "y", is_ratio=True)


def centile_chart(
    scores: ScoreRecord,
    bands: Bands,
    band: str,
    series: Label | None = None,
    *,
    along: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One series' place among the centiles of a ``band``, for recordings of its length.

    They run ``along`` a numeric covariate, by default the first smooth one, with the person's other
    covariates held. ``series`` may be left out if there is only one.
    """
    reference, asked = scores.reference, scores.reference.asked(bands)
    if band not in asked.bands:
        raise InputError(f"there is no band {band!r}; choose from {listing(asked.names)}")
    if series is None and len(scores.series) > 1:
        raise InputError(f"a chart is of one person; choose series from {listing(scores.series)}")
    own, at = scores.one(scores.series[0] if series is None else series), asked.names.index(band)
    terms = dict(sorted(numbers_of(reference.terms).items(), key=lambda own: -own[1]["pieces"]))
    if along is not None and along not in terms:
        raise InputError(f"along must be a numeric covariate: {listing(list(terms)) or 'none is'}")
    along, ax = along or next(iter(terms), None), axes(ax)
    places, place = np.array([-1.0, 1.0]), 0.0
    if along is not None:
        start, stop = terms[along]["range"]
        places, place = np.linspace(start, stop, 41), float(own.traits[along])
    first, middle, last = scores.normal_centiles
    centiles, seconds = (first, 25.0, middle, 75.0, last), own.core.seconds
    people = [own.traits | ({along: str(x)} if along else {}) for x in places.tolist()]
    curves = np.array([reference.normal(x, asked, seconds, centiles)[at] for x in people]).T
    for low, high in ((0, 4), (1, 3)):
        ax.fill_between(places, curves[low], curves[high], color=_NORMAL, alpha=0.15, lw=0)
    ax.plot(places, curves[2], color=_NORMAL, lw=1)
    for centile, curve in zip(centiles, curves, strict=True):
        look: dict[str, Any] = {
            "textcoords": "offset points",
            "va": "center",
            "fontsize": "x-small",
        }
        ax.annotate(ordinal(centile), (places[-1], curve[-1]), (3, 0), color=_NORMAL, **look)
    ax.plot(place, scores.figures(own, asked).values[at, 0], "o", color=_OWN, mec="white", ms=9)
    span = min(places[0], place), max(places[-1], place)
    ax.set_xlim(span[0] - 0.03 * np.ptp(span), span[1] + 0.12 * np.ptp(span))
    measure = asked.bands[band]
    ylabel = text(measure.unit) if isinstance(measure, Ratio) else f"Power ({_unit(reference)}²)"
    ax.set(xlabel=text(along or ""), ylabel=ylabel, **({} if along else {"xticks": []}))
    log_axis(ax, "y")
    return titled(ax, text(band))
