"""The tables and the report of a study of many channels."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hbest.base.errors import ConvergenceWarning
from hbest.inputs.bands import Bands
from hbest.output import findings, plots, repeats, report, scalp, style
from hbest.output.findings import number
from hbest.output.page import Figure, embedded, fill
from hbest.output.results import Contrast, Results, contrasts, spectra_table
from hbest.posterior import checks, diagnostics
from hbest.posterior import study as arithmetic
from hbest.posterior.record import Level
from hbest.posterior.study import StudyRecord

_MAX_CONTRASTS = 3


class Outcome:
    """All that is written of a study. It has the methods of
    :class:`hbest.output.report.Outcome`."""

    def __init__(self, study: StudyRecord, bands: Bands | None = None) -> None:
        self.study, self.fit = study, study.fullest
        bands = bands or study.context.get("bands") or "eeg"
        self.results = {fit: Results(fit, bands) for fit in study.fits.values()}
        self.main = self.results[self.fit]
        self.shown = [
            band for band in self.main.asked if band not in findings.unsupported(self.main)
        ]

    @cached_property
    def _contrasts(self) -> list[tuple[Contrast, pd.DataFrame]]:
        return [
            (one, arithmetic.contrast(self.study, one.weights, self.main.asked))
            for one in contrasts(self.fit.design)
        ]

    @cached_property
    def _powers(self) -> pd.DataFrame:
        return arithmetic.stacked(
            self.study, lambda fit: self.results[fit].as_asked(self.results[fit].powers)
        )

    def findings(self) -> list[str]:
        """A sentence for each contrast and band, or without contrasts for each band."""
        found = [
            self._sentence(one, table[table.band == band])
            for one, table in self._contrasts
            for band in self.shown
        ]
        for band in [] if found else self.shown:
            rows = self._powers[(self._powers.band == band) & (self._powers.series == "")]
            top: Any = rows.iloc[int(rows.estimate.argmax())]
            found.append(
                f"{band} power is highest at {top.channel}: {number(top.estimate)} "
                f"{findings.unit_text(top.unit)} (95% interval {number(top.lower)} to "
                f"{number(top.upper)})."
            )
        return found + findings.covariate_findings(self.main)[-1:]

    def _sentence(self, one: Contrast, rows: Any) -> str:
        what = f"{rows.band.iloc[0]} power"
        what = f"The response of {what} ({one.within})" if one.within else what
        sides = {
            "higher": rows[rows.simultaneous_lower > 1],
            "lower": rows[rows.simultaneous_upper < 1],
        }
        parts = []
        for side, own in ((side, own) for side, own in sides.items() if len(own)):
            top = own.iloc[np.abs(np.log(own.ratio.to_numpy())).argmax()]
            parts.append(
                f"{side} in {one.a} than in {one.b} at {len(own)} of {len(rows)} channels "
                f"({', '.join(own.channel[:20])}{', …' * (len(own) > 20)}), most at "
                f"{top.channel}: {number(top.ratio)} times as much "
                f"({number(top.simultaneous_lower)} to {number(top.simultaneous_upper)})"
            )
        if parts:
            return f"{what} is {', and '.join(parts)}."
        return f"{what} shows no clear difference between {one.a} and {one.b} at any channel."

    def set_aside(self) -> list[str]:
        """Why some bands are not among the findings."""
        return findings.set_aside(self.main)

    def cautions(self) -> list[str]:
        """What a reader should know before trusting the findings."""
        return list(
            dict.fromkeys(map(str, (*self.study.warnings, *self.study.context.get("notes", []))))
        )

    def spectra(self) -> pd.DataFrame:
        """Each channel's groups and conditions. The series' spectra would run to millions of
        numbers."""
        return arithmetic.stacked(self.study, lambda fit: spectra_table(fit, individuals=False))

    def tables(self) -> dict[str, pd.DataFrame]:
        """The other tables, by the name of their file."""
        own = {fit: results.further_tables() for fit, results in self.results.items()}
        further = {
            name: arithmetic.stacked(
                self.study, {fit: x[name] for fit, x in own.items()}.__getitem__
            )
            for name in own[self.fit]
        }
        parts = [
            table.assign(kind=one.kind, a=one.a, b=one.b, within=one.within)
            for one, table in self._contrasts
        ]
        columns = [
            "channel",
            *self.main.contrasts.columns,
            "simultaneous_lower",
            "simultaneous_upper",
        ]
        compared = pd.concat(parts)[columns] if parts else pd.DataFrame(columns=columns)
        return {"bands.csv": self._powers, "contrasts.csv": compared} | further

    def _maps(self) -> Iterator[tuple[str, Sequence[Callable[[], Axes]]]]:
        study, bands = self.study, [band for band in self.shown if band in self.main.plain]
        if len(study.positions) < scalp.LEAST_CHANNELS:
            return
        for one, table in islice(
            (pair for pair in self._contrasts if not pair[0].within), _MAX_CONTRASTS
        ):
            caption = (
                f"{one.a} over {one.b}, seen from above with the nose up. Yellow channels differ "
                "clearly."
            )
            yield (
                caption,
                [
                    partial(scalp.draw_contrast, study, table[table.band == band], one.a, one.b)
                    for band in bands
                ],
            )
        rows = self._powers[self._powers.series == ""]
        means = np.log(rows.estimate).groupby([rows.band, rows.channel], sort=False).mean()
        measure = f"{style.unit(self.fit)}²"
        maps = [
            partial(
                scalp.draw_scalp,
                study,
                np.exp(means[band].to_numpy()),
                measure,
                style.text(band),
                None,
            )
            for band in bands
        ]
        yield "Power over the scalp, across all groups and conditions.", maps

    def _figures(self) -> Iterator[Figure]:
        pairs = [pair for pair in self._contrasts if not pair[0].within][:_MAX_CONTRASTS]
        for one, _ in pairs:
            caption = (
                f"{one.a} and {one.b} differ inside the outlines. All of them hold together with "
                "95% confidence."
            )
            yield caption, partial(scalp.channel_map, self.study, one.a, one.b)
        channel, band = self.study.channels[0], self.main.plain[0]
        if pairs:
            table = pairs[0][1][pairs[0][1].band.isin(self.main.plain)]
            strength = np.abs(np.log(table.ratio)) / np.log(table.upper / table.lower)
            channel, band = table[["channel", "band"]].iloc[int(np.nan_to_num(strength).argmax())]
        fit = self.study.fits[channel]
        results = self.results[fit]
        level: Level = "condition" if fit.conditions else "population"
        bands = {name: results.bands[name] for name in results.plain}
        where = f"At {channel}" + ", where the first comparison is clearest" * bool(pairs)
        yield (
            f"{where}. Each thin line is one recording.",
            partial(plots.population, fit, level=level, bands=bands),
        )
        values = results.powers.estimate[
            (results.powers.band == band) & (results.powers.series != "")
        ].to_numpy()
        yield (
            f"{band} power at {channel}: each dot is one person.",
            partial(
                repeats.draw_people, results.source, band, f"{style.unit(fit)}²", values, 0.95, None
            ),
        )

    def page(self, beside: Callable[[], None] | None = None) -> str:
        """The report. ``beside`` is other work to do while the figures are drawn."""
        study, fits = self.study, self.study.fits
        mixing = np.array([diagnostics.worst_mixing(fit) for fit in fits.values()])
        quality = [
            (
                channel,
                len(fit.series),
                [fit.series[at] for at in checks.outlying(fit)[0]],
                1 - sum(p.used for p in fit.periodograms) / sum(p.points for p in fit.periodograms),
            )
            for channel, fit in fits.items()
        ]
        maps = list(self._maps())
        images = iter(
            embedded(
                [*((caption, draw) for caption, own in maps for draw in own), *self._figures()],
                beside,
            )
        )
        return fill(
            "study.html.j2",
            **report.common(self.fit, self.main),
            context=study.context,
            signal=f"EEG at {len(fits)} channel{'s' * (len(fits) > 1)}",
            count=len({name for fit in fits.values() for name in fit.series}),
            hann=sum(len(fit.context.get("hann", [])) for fit in fits.values()),
            findings=self.findings(),
            set_aside=self.set_aside(),
            cautions=self.cautions(),
            converged=not any(isinstance(w, ConvergenceWarning) for w in study.warnings),
            maps=[(caption, [next(images) for _ in own]) for caption, own in maps],
            figures=list(images),
            quality=quality,
            mixing=(mixing[:, 0].max(), mixing[:, 1].min()),
        )
