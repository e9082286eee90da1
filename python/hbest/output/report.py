"""A self-contained HTML report of a fit."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from hbest.base.checks import listing
from hbest.base.errors import ConvergenceWarning
from hbest.inputs.bands import MEANINGS, Bands, Ratio
from hbest.output import findings, plots, repeats, style
from hbest.output.page import Figure, embedded, fill
from hbest.output.results import TOTAL, Results, contrasts, spectra_table
from hbest.posterior import checks, diagnostics
from hbest.posterior.record import Record
from hbest.preparation.resampling import Quality

# The page stays light: the CSV files have every contrast and every window.
_MAX_CONTRAST_FIGURES, _MAX_TIME_COURSES = 4, 2
#: A recording is highlighted if more than this share of it was left out.
MAX_LOST = 0.2


class Outcome:
    """All that is written of one fit: sentences, tables and the page."""

    def __init__(self, fit: Record, bands: Bands | None = None) -> None:
        self.fit, self.results = fit, Results(fit, bands)

    def findings(self) -> list[str]:
        """The results, in sentences."""
        return findings.findings(self.results) + findings.covariate_findings(self.results)

    def set_aside(self) -> list[str]:
        """Why some bands are not among them."""
        return findings.set_aside(self.results)

    def cautions(self) -> list[str]:
        """What a reader should know before trusting them."""
        return findings.cautions(self.fit)

    def spectra(self) -> pd.DataFrame:
        """The table of spectra."""
        return spectra_table(self.fit)

    def tables(self) -> dict[str, pd.DataFrame]:
        """The other tables, by the name of their file."""
        return self.results.tables()

    def page(self, beside: Callable[[], None] | None = None) -> str:
        """The report. ``beside`` is other work to do while the figures are drawn."""
        fit, results = self.fit, self.results
        flags: Any = results.flags.groupby(["band", "flag"], sort=False).series.agg(list)
        powers = results.powers[results.powers.series == ""]
        return fill(
            "fit.html.j2",
            **common(fit, results),
            context=fit.context,
            signal=signal(fit),
            findings=self.findings(),
            set_aside=self.set_aside(),
            cautions=self.cautions(),
            converged=not any(isinstance(w, ConvergenceWarning) for w in fit.warnings),
            powers=(powers[powers.condition != ""] if fit.conditions else powers).to_dict(
                "records"
            ),
            contrasts=results.contrasts.to_dict("records"),
            repeatability=results.repeatability,
            flags=[
                (band, reason, len(names), listing(names))
                for (band, reason), names in flags.to_dict().items()
            ],
            figures=embedded(list(_figures(fit, results)), beside),
            recordings=list(_recordings(fit)),
            rates=list(_heart_rates(fit)),
            mixing=diagnostics.worst_mixing(fit),
        )


def common(fit: Record, results: Results) -> dict[str, Any]:
    """What the reports of a fit and of a study both say."""
    design = fit.design
    members = np.array(design.membership)
    return {
        "fit": fit,
        "s": fit.settings,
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


def _recordings(fit: Record) -> Iterator[dict[str, Any]]:
    """A row for each series, with the reasons to doubt it."""
    design, outlying = fit.design, set(checks.outlying(fit)[0].tolist())
    qualities = fit.context.get("quality") or [None] * len(fit.series)
    for at, (own, quality) in enumerate(zip(fit.periodograms, qualities, strict=True)):
        q, fs = quality and Quality(**quality), fit.settings["fs"]
        seconds = q.seconds if q else own.points / fs
        lost = max(1 - own.used / fs / seconds, 0)
        doubts = [f"{q.bridged_seconds / seconds:.0%} filled in"] if q and q.is_patched else []
        doubts += [f"{lost:.0%} left out"] * (lost > MAX_LOST) + ["far from the others"] * (
            at in outlying
        )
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


def _heart_rates(fit: Record) -> Iterator[tuple[str, float, float]]:
    """The mean and SD over recordings, in each group and condition."""
    rates = np.array([quality["heart_rate"] for quality in fit.context.get("quality", [])])
    cells, conditions = fit.design.cells, fit.design.condition_names
    for cell in np.unique(cells) if rates.size else []:
        group, condition = divmod(cell, len(conditions))
        parts = [fit.groups[group]] * (len(fit.groups) > 1) + [conditions[condition]] * (
            len(conditions) > 1
        )
        own = rates[cells == cell]
        yield (
            ", ".join(map(str, parts)) or "All",
            own.mean(),
            own.std(ddof=1) if len(own) > 1 else 0.0,
        )


def _figures(fit: Record, results: Results) -> Iterator[Figure]:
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
    for one in islice((c for c in contrasts(fit.design) if not c.within), _MAX_CONTRAST_FIGURES):
        caption = (
            f"Where the outer band leaves out 1, {one.a} and {one.b} differ at that frequency."
        )
        yield caption, partial(plots.contrast, fit, one.a, one.b, warn=False, bands=shaded)
    supported = [name for name in bands if name not in findings.unsupported(results)] or list(bands)
    individuals = results.powers[results.powers.series != ""]
    for band in supported if len(fit.series) > 1 else []:
        caption = f"Each dot is one person's {band} power" + (
            ", joined across conditions." if fit.conditions and fit.subjects else "."
        )
        values = individuals.estimate[individuals.band == band].to_numpy()
        yield (
            caption,
            partial(
                repeats.draw_people, results.source, band, f"{style.unit(fit)}²", values, 0.95, None
            ),
        )
    for covariate in fit.design.covariates:
        yield (
            f"The effect of {covariate}, with the rest held fixed.",
            partial(plots.effect, fit, covariate),
        )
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
