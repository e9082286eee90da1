"""What is written of scores: one table, and a page for each person."""

import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hbest.base.checks import Label
from hbest.inputs.bands import MEANINGS, Bands, Ratio
from hbest.inputs.traits import numbers_of
from hbest.output import charts, page
from hbest.output.style import axes
from hbest.output.wording import ordinal, p_text
from hbest.posterior.reference import Asked, Norms
from hbest.posterior.scores import ScoreRecord

_MOST_CHARTS = 6
#: The whole spectrum is called unusual under this p-value.
UNUSUAL = 0.05


def bands_of(reference: Norms, bands: Bands | None) -> Bands:
    """Those that are asked for, or else the cohort's, or else its whole range."""
    fitted = reference.preparation.band
    return bands or reference.about["bands"] or {"total": (fitted.fmin, fitted.fmax)}


def table(scores: ScoreRecord, bands: Bands | None = None) -> pd.DataFrame:
    """A row for each series and band. A covariate that is named like a column gets a ``_``."""
    asked, rows = scores.reference.asked(bands_of(scores.reference, bands)), []
    numeric = numbers_of(scores.reference.terms)
    for name, own in scores.scored.items():
        for band, values, flag in zip(asked.names, *scores.figures(own, asked), strict=True):
            row: dict[str, Any] = {"series": name, "band": band}
            row |= zip(("estimate", "lower", "upper", "centile"), values, strict=True)
            row |= {"flag": flag, "seconds": own.core.seconds}
            row |= {"spectrum_p_value": own.core.test[1], "cautions": " | ".join(own.flags)}
            for title, value in own.traits.items():
                row[title + "_" * (title in row)] = float(value) if title in numeric else value
            rows.append(row)
    return pd.DataFrame(rows)


def centile_text(centile: float, people: int) -> str:
    """No further out than the 1st and the 99th, or than the cohort can show."""
    if math.isnan(centile):
        return "none"
    least = math.ceil(100 / people)
    if min(centile, 100 - centile) < least:
        return f"under {ordinal(least)}" if centile < 50 else f"over {ordinal(100 - least)}"
    return ordinal(round(centile))


def _verdict(p_value: float, people: int) -> str:
    if math.isnan(p_value):
        return "The spectrum as a whole cannot be judged against this cohort."
    word = "unusual" if p_value < UNUSUAL else "not unusual"
    told = p_text(p_value) if p_value * people >= 1 else f"p < {1 / people:.2g}"
    return f"The spectrum as a whole is {word} for this cohort ({told})."


def _charts(scores: ScoreRecord, name: Label, bands: Bands, names: list[str]) -> Axes:
    columns = min(len(names), 3)
    rows = -(-len(names) // columns)
    first = axes(None, 2.5 if rows == 1 else 3.7, 7.6)
    figure = first.figure
    first.remove()
    for at, band in enumerate(names):
        ax = figure.add_subplot(rows, columns, at + 1)
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize="medium" if rows == 1 else "x-small")
        charts.centile_chart(scores, bands, band, name, ax=ax)
    return ax


def _person(scores: ScoreRecord, name: Label, bands: Bands, asked: Asked) -> dict[str, Any]:
    reference, own = scores.reference, scores.scored[name]
    values, flags = scores.figures(own, asked)
    normal = reference.normal(own.traits, asked, own.core.seconds, scores.normal_centiles)
    rows = [
        {
            "band": band,
            "edges": x.unit if isinstance(x, Ratio) else f"{x[0]:g} to {x[1]:g} Hz",
            "meaning": MEANINGS.get(band, "") * (bands == "hrv"),
            "figures": figures[:3],
            "centile": centile_text(figures[3], reference.people),
            "normal": ends[[0, 2]] if np.isfinite(ends).all() else None,
            "flag": flag,
        }
        for (band, x), figures, ends, flag in zip(
            asked.bands.items(), values, normal, flags, strict=True
        )
    ]
    plain = {band: not isinstance(x, Ratio) for band, x in asked.bands.items()}
    is_poor = [flag.startswith(("too short", "unseen")) for flag in flags]
    charted = [x for x, poor in zip(asked.names, is_poor, strict=True) if plain[x] and not poor]
    has_normal = bool(np.isfinite(normal).all())
    spectrum = partial(charts.against_normal, scores, name, axes(None, 2.7, 7.6), bands)
    figures: list[page.Figure] = [
        (f"The spectrum{', over the normal range' * has_normal}.", spectrum)
    ]
    if charted and has_normal:
        caption = "The dot is this recording, among the centiles of recordings of its length."
        figures.append((caption, partial(_charts, scores, name, bands, charted[:_MOST_CHARTS])))
    numeric = numbers_of(reference.terms)
    about = (f"series {name!r}:", f"recording {name!r}:")
    notes = [x for x in scores.notes if x.startswith(about)]
    cautions = [*own.flags, *own.given.notes, *notes, *asked.notes]
    return {
        "name": name,
        "traits": {x: f"{float(y):g}" if x in numeric else y for x, y in own.traits.items()},
        "seconds": own.core.seconds,
        "verdict": _verdict(own.core.test[1], reference.people),
        "rows": rows,
        "cautions": cautions,
        "beats": own.given.beats,
        # Figures make way for a line of each 110 letters, so that the page stays one.
        "height": max(62 - 2.6 * sum(1 + len(x) // 110 for x in {*cautions, *flags} - {""}), 35),
        "figures": list(page.embedded(figures)),
    }


def pages(scores: ScoreRecord, names: list[Label], bands: Bands | None = None) -> str:
    """One HTML file, with a page for each of these series and nothing of any other."""
    reference = scores.reference
    asked = reference.asked(bands := bands_of(reference, bands))
    return page.fill(
        "score.html.j2",
        people=[_person(scores, name, bands, asked) for name in names],
        reference=reference,
        ends=[ordinal(scores.normal_centiles[at]) for at in (0, -1)],
    )
