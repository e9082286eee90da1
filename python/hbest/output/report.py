"""A self-contained HTML report of a fit."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hbest.base.checks import listing
from hbest.inputs.bands import MEANINGS, Bands, Ratio, breathing_band
from hbest.output import findings, losses, plots, repeats, style, wide
from hbest.output.analysis import AS_SAVED, BOUNDS, Analysis, Asked, is_clear
from hbest.output.features import Shapes
from hbest.output.heart import Heart
from hbest.output.page import Figure, embedded, fill
from hbest.output.results import TOTAL, Results, spectra_table
from hbest.output.timelines import timelines
from hbest.output.wording import cells, sides
from hbest.posterior import checks, diagnostics
from hbest.posterior.questions import narrow_contrasts
from hbest.posterior.record import Record
from hbest.posterior.resampling import RESAMPLES
from hbest.preparation import breathing, confounds
from hbest.preparation.resampling import Quality
from hbest.preparation.time_domain import MEASURES

# The page stays light: the CSV files have every contrast and every window.
_MAX_CONTRAST_FIGURES, _MAX_TIME_COURSES = 4, 2
#: A recording is highlighted if more than this share of it was left out.
MAX_LOST = 0.2


class Outcome:
    """All that is written of one fit: sentences, tables and the page."""

    def __init__(self, fit: Record, bands: Bands | None = None, asked: Asked = AS_SAVED) -> None:
        self.fit, self.results = fit, Results(fit, bands)
        self.analysis = Analysis(fit, [self.results], asked)
        self.shapes = Shapes(self.analysis, asked.features)
        self.heart = Heart(self.analysis) if "measures" in fit.context else None

    def sections(self) -> list[findings.Section]:
        """The findings."""
        more = [self.heart.section()] if self.heart else []
        return findings.sections(self.analysis) + [one for one in more if one.sentences]

    def cautions(self) -> list[str]:
        """What a reader should know before trusting the findings."""
        fit = self.fit
        narrow = [narrow_contrasts(fit)] * (len(fit.groups) > 1)
        # The fit warned of breathing before it knew these bands.
        said = [one for one in fit.warnings if not str(one).startswith(breathing.OUTSIDE)]
        paces, edges = fit.context.get("breathing"), self.results.source.edges
        hf = breathing_band(edges)
        breaths = breathing.outside(fit.series, paces, *edges[hf]) if paces and hf else []
        found = (*said, *breaths, *narrow, *self.shapes.cautions, *fit.context.get("notes", []))
        return list(dict.fromkeys(str(one) for one in found if one is not None))

    def spectra(self) -> pd.DataFrame:
        """The table of spectra."""
        return spectra_table(self.fit)

    def tables(self, sheet: Mapping[str, Any] | None = None) -> dict[str, pd.DataFrame]:
        """The other tables, by the name of their file. ``sheet`` has the columns of the user's."""
        found = self.results.tables() | self.analysis.tables() | self.shapes.tables()
        found |= self.heart.tables() if self.heart else {}
        found["wide.csv"] = wide.table(self.analysis, self.shapes.channels, sheet)
        rows = (
            {"series": row["name"], "seconds": row["seconds"], "share_left_out": row["lost"]}
            | (asdict(row["q"]) if row["q"] else {})
            | {"doubts": ", ".join(row["doubts"])}
            for row in _recordings(self.fit)
        )
        found["quality.csv"] = pd.DataFrame(rows)
        if self.results.repeatability is not None:
            found["repeatability.csv"] = self.results.repeatability
        return found

    def page(self, beside: Callable[[], None] | None = None) -> str:
        """The report. ``beside`` is other work to do while the figures are drawn."""
        fit, results = self.fit, self.results
        flags: Any = results.flags[results.flags.band.isin(results.plain)]
        flags = flags.groupby(["band", "flag"], sort=False).series.agg(list)
        more = [*self.shapes.figures(), *(self.heart.figures() if self.heart else [])]
        powers = results.powers[results.powers.series == ""]
        return fill(
            "fit.html.j2",
            **common(self.analysis, self.shapes),
            sections=self.sections(),
            context=fit.context,
            timeline=timelines(fit.context.get("timelines", [])),
            signal=signal(fit),
            cautions=self.cautions(),
            powers=(powers[powers.condition != ""] if fit.conditions else powers).to_dict(
                "records"
            ),
            contrasts=list(_contrasts(self.analysis, self.heart)),
            withheld=results.withheld,
            repeatability=results.repeatability,
            flags=[
                (band, reason.partition(":")[0], listing(names))
                for (band, reason), names in flags.to_dict().items()
                if len(names) < len(fit.series)
            ],
            figures=embedded(list(_figures(self.analysis, more)), beside),
            recordings=list(_recordings(fit)),
            measures=list(_measures(self.heart)) if self.heart else [],
            meanings=MEASURES,
            checks=diagnostics.account([fit]),
        )


def common(analysis: Analysis, shapes: Shapes) -> dict[str, Any]:
    """What the reports of a fit and of a study both say."""
    fit, results, design = analysis.fit, analysis.main, analysis.fit.design
    members = np.array(design.membership)
    return {
        "fit": fit,
        "s": fit.settings,
        "confounds": [
            (one["what"], confounds.named(one["terms"])) for one in fit.context.get("confounds", [])
        ],
        "shapes": shapes.page(),
        "losses": losses.by_cell(analysis.channels.fits),
        "caveats": list(findings.caveats(analysis)),
        "plan": analysis.plan.pivot_table("people", "band", "ratio", "median", sort=False),
        "resamples": RESAMPLES * bool(analysis.comparisons),
        "sizes": {g: len(set(design.people[members == at])) for at, g in enumerate(fit.groups)},
        "bands": [(name, *_definition(fit, name, band)) for name, band in results.bands.items()],
        "aliases": style.aliases(fit),
    }


def signal(fit: Record) -> str:
    """What was recorded, as far as the fit knows."""
    if "quality" in fit.context:
        return "Heart-rate variability"
    kind = "EEG" if fit.context.get("bands") == "eeg" else "Power spectra"
    channel = fit.context.get("channel")
    return f"{kind} {'at' if kind == 'EEG' else 'of'} {channel}" if channel else kind


def _definition(fit: Record, name: str, band: Any) -> tuple[str, str]:
    if isinstance(band, Ratio):
        return "", f"{band.numerator} as a {band.unit.replace('%', 'percentage')}"
    known = MEANINGS.get(name, "") if "quality" in fit.context else ""
    return f"{band[0]:g} to {band[1]:g} Hz", "Total power" if name == TOTAL else known


def _contrasts(analysis: Analysis, heart: Heart | None) -> Iterator[dict[str, Any]]:
    """A row for each comparison, and each band or measure that supports a finding."""
    tables = [(one.contrast, one.bands) for one in analysis.comparisons]
    tables += (
        [(x, own.rename(columns={"measure": "band"})) for x, own in heart.comparisons]
        if heart
        else []
    )
    for one, table in tables:
        own, rows = sides(analysis.fit.design, one), table[table.flag == ""].dropna(subset=BOUNDS)
        figures = rows[["ratio", "lower", "upper", *BOUNDS]] ** own.step
        for row in figures.assign(band=rows.band, clear=is_clear(rows)).itertuples():
            yield {"name": one._replace(a=own.a, b=own.b).name, "row": row}


def _measures(heart: Heart) -> Iterator[tuple[str, Any]]:
    """Each group's in each condition."""
    fit, table = heart.fit, heart.levels[heart.levels.series == ""]
    for name, group, condition in cells(fit.design):
        rows = table[table.group == group]
        yield (
            name,
            (rows if condition is None else rows[rows.condition == condition]).to_dict("records"),
        )


def _recordings(fit: Record) -> Iterator[dict[str, Any]]:
    """A row for each series, with the reasons to doubt it."""
    design, outlying = fit.design, set(checks.outlying(fit)[0].tolist())
    qualities: list[Any] = fit.context.get("quality") or [{}] * len(fit.series)
    shares = losses.left_out(fit)
    for at, (own, quality) in enumerate(zip(fit.periodograms, qualities, strict=True)):
        q, fs = Quality(**quality) if quality else None, fit.settings["fs"]
        seconds = q.seconds if q else own.points / fs
        lost = shares[at]
        doubts = [f"{q.bridged_share:.0%} filled in"] if q and q.is_patched else []
        doubts += [f"{lost:.0%} left out"] * (lost > MAX_LOST) + ["far from the others"] * (
            at in outlying
        )
        doubts += ["rests on transients"] * (fit.series[at] in fit.context.get("transients", []))
        labels = [
            f.of(at)
            for f in (design.grouping, design.subjects, design.conditions)
            if f and len(f.levels) > 1
        ]
        yield {
            "name": fit.series[at],
            "labels": labels,
            "seconds": seconds,
            "lost": lost,
            "q": q,
            "doubts": doubts,
        }


def _figures(analysis: Analysis, more: Iterable[Figure]) -> Iterator[Figure]:
    fit, results = analysis.fit, analysis.main
    bands = {name: results.bands[name] for name in results.plain}
    shaded = bands if len(bands) > 1 else None
    if len(fit.groups) > 1 or not fit.conditions:
        yield (
            "The thick line is a group's spectrum, and each thin line is one recording.",
            partial(plots.population, fit, bands=shaded),
        )
    if fit.conditions:
        caption = "The thick line is a condition's spectrum, and each thin line is one recording."
        yield caption, partial(plots.population, fit, level="condition", bands=shaded)
    sound = [one for one in analysis.comparisons if not one.doubt]
    pairs = [one for one in sound if one.contrast.kind != "covariate"]
    for one in pairs[:_MAX_CONTRAST_FIGURES] + sound[len(pairs) :]:
        own = sides(fit.design, one.contrast)
        caption = (
            f"Where the outer band leaves out 1, {own.a} and {own.b} differ at that frequency. "
            "That band is corrected for this one curve."
        ) + " The bar marks the regions named above." * bool(one.regions)
        yield caption, partial(plots.draw_contrast, fit, one.contrast, one.map, 0.95, shaded, None)
    supported = [name for name in bands if name in analysis.shown] or list(bands)
    for band in supported if len(fit.series) > 1 else []:
        rows, measure = results.powers[results.powers.band == band], f"{style.unit(fit)}²"
        caption = repeats.people_caption(fit, f"{band} power")
        yield caption, partial(repeats.draw_people, fit, rows, band, measure, 0.95, None)
    yield from more
    main = next((name for name in ("HF", "alpha") if name in supported), supported[0])
    for name in fit.series[:_MAX_TIME_COURSES] if fit.windows else []:
        yield (
            f"How the spectrum of {name} changes over time.",
            partial(repeats.spectrogram, fit, name),
        )
        yield (
            f"{main} power of {name} over time. windows.csv has every recording.",
            partial(repeats.time_course, fit, name, bands, main),
        )
    if len(fit.series) > 1 and fit.settings["model"] != "common":
        caption = (
            "An SD of 0.7 means that a recording typically differs from its group by a factor of "
            "2. This describes these people only: the band does not say how another sample would "
            "spread."
        )
        yield caption, partial(plots.between_sd, fit)
    worst = checks.worst_fitted(fit)
    yield (
        f"The recording that the model follows least well, {worst}.",
        partial(plots.series, fit, worst),
    )
