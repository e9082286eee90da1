"""A self-contained HTML report of a fit."""

import base64
from collections.abc import Iterator
from importlib.resources import files
from itertools import combinations, islice
from typing import Any

import jinja2
import numpy as np
from matplotlib.axes import Axes

from hbest.base import core
from hbest.base.checks import listing
from hbest.base.errors import ConvergenceWarning
from hbest.base.files import PathLike, replacing
from hbest.inputs.bands import Bands, Ratio
from hbest.output import plots
from hbest.output.results import Results
from hbest.posterior import diagnostics
from hbest.posterior.curves import basis
from hbest.posterior.record import Record
from hbest.posterior.summaries import narrow_contrasts

# The page stays light: the CSV files have every contrast.
_MAX_CONTRAST_FIGURES = 6


def write_report(fit: Record, path: PathLike, bands: Bands | None = None) -> None:
    """Write findings, figures, data quality, convergence and methods to one HTML file."""
    page = render(fit, Results.of(fit, bands))
    with replacing(path) as partial:
        partial.write_text(page, encoding="utf-8")


def number(value: float) -> str:
    """Three significant digits, without an exponent for everyday sizes."""
    return (
        f"{float(f'{value:.3g}'):,.0f}" if 100 <= abs(value) < 1e9 else f"{value:#.3g}".rstrip(".")
    )


def findings(results: Results) -> list[str]:
    """One plain sentence for each contrast, or without groups for each band."""
    sentences = []
    flagged = set(results.flags.band)
    rows: Any = (
        results.contrasts if len(results.contrasts) else results.powers[results.powers.series == ""]
    )
    for row in rows.itertuples():
        what = row.band if isinstance(results.bands[row.band], Ratio) else f"{row.band} power"
        span = f"95% interval {number(row.lower)} to {number(row.upper)}"
        if not len(results.contrasts):
            text = f"{what} is {number(row.estimate)} {row.unit.replace('^2', '²')} ({span})."
        elif row.lower > 1 or row.upper < 1:
            text = (
                f"{what} is {'higher' if row.lower > 1 else 'lower'} in {row.a} than in {row.b}: "
                f"{number(row.ratio)} times as much ({span})."
            )
        else:
            text = (
                f"{what} shows no clear difference: {row.a} has {number(row.ratio)} times "
                f"that of {row.b} ({span})."
            )
        sentences.append(
            text + " This band is flagged for some recordings." * (row.band in flagged)
        )
    return sentences


def cautions(fit: Record) -> list[str]:
    """Everything that a reader should know before trusting the findings."""
    narrow = narrow_contrasts(fit) if len(fit.groups) > 1 else None
    return [str(w) for w in (*fit.warnings, narrow, *fit.context.get("notes", [])) if w is not None]


def render(fit: Record, results: Results) -> str:
    """The page. All of the user's text is escaped."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters["number"] = number
    template = environment.from_string(
        files("hbest.output").joinpath("report.html.j2").read_text("utf-8")
    )
    flags: Any = results.flags.groupby(["band", "flag"], sort=False).series.agg(list)
    groups = [fit.groups[code] for code in fit.design.membership]
    quality = fit.context.get("quality") or [None] * len(fit.series)
    return template.render(
        fit=fit,
        s=fit.settings,
        version=core.__version__,
        sizes=dict(zip(fit.groups, np.bincount(fit.design.membership).tolist(), strict=True)),
        findings=findings(results),
        cautions=cautions(fit),
        converged=not any(isinstance(w, ConvergenceWarning) for w in fit.warnings),
        powers=results.powers[results.powers.series == ""].to_dict("records"),
        edges={name: band for name, band in results.bands.items() if not isinstance(band, Ratio)},
        flags=[
            (band, reason, len(names), listing(names))
            for (band, reason), names in flags.to_dict().items()
        ],
        figures=[(caption, _embedded(ax)) for caption, ax in _figures(fit, results)],
        recordings=list(zip(fit.series, groups, fit.periodograms, quality, strict=True)),
        mixing=_mixing(fit),
        trace=_embedded(plots.traces(fit)),
    )


def _embedded(ax: Axes) -> str:
    return "data:image/png;base64," + base64.b64encode(plots.to_png(ax)).decode()


def _figures(fit: Record, results: Results) -> Iterator[tuple[str, Axes]]:
    yield (
        "The thick line is a group's spectrum, and each thin line is one series.",
        plots.population(fit),
    )
    for b, a in islice(combinations(fit.groups, 2), _MAX_CONTRAST_FIGURES):
        caption = f"Where the outer band leaves out 1, {a} and {b} differ at that frequency."
        yield caption, plots.contrast(fit, a, b, warn=False)
    for covariate in fit.design.covariates:
        yield f"The effect of {covariate}, with the rest held fixed.", plots.effect(fit, covariate)
    if len(fit.series) > 1 and fit.settings["model"] != "common":
        yield (
            "An SD of 0.7 means that series typically differ from their group by a factor of 2.",
            plots.between_sd(fit),
        )
        plain = [name for name, band in results.bands.items() if not isinstance(band, Ratio)]
        band = next((name for name in ("HF", "alpha") if name in plain), plain[0])
        yield f"{band} power of each series.", plots.forest(fit, results.bands, band)
    worst = fit.series[int(diagnostics.misfit(fit)[1].argmax())]
    yield f"The series that the model follows least well, {worst}.", plots.series(fit, worst)


def _mixing(fit: Record) -> list[dict[str, Any]]:
    """The worst R-hat and ESS over each group's spectrum."""
    spectra = (
        fit.array("population") @ basis(np.linspace(0, np.pi, 25), fit.settings["n_basis"] + 1).T
    )
    tables = [diagnostics.table([""] * 25, spectra[:, :, at]) for at in range(len(fit.groups))]
    return [
        {"group": group, "rhat": t.r_hat.max(), "bulk": t.ess_bulk.min(), "tail": t.ess_tail.min()}
        for group, t in zip(fit.groups, tables, strict=True)
    ]
