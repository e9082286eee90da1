"""Figures of a fit. Each function draws on ``ax``, or on a new figure, and returns the axes.

Nothing here touches pyplot, so a new figure is reached through ``ax.figure``. To show one in a
window, pass axes from ``plt.subplots()``.
"""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke

from hbest.base.checks import Array, Label, position
from hbest.base.errors import InputError
from hbest.inputs.bands import Bands, Ratio, resolve
from hbest.inputs.vectors import runs
from hbest.output.style import (
    COLOURS,
    axes,
    colour,
    is_multiple,
    legend,
    log_axis,
    shade,
    text,
    titled,
    unit,
)
from hbest.output.wording import sides
from hbest.posterior import questions, significance, simultaneous, spectra, terms
from hbest.posterior.powers import Powers
from hbest.posterior.record import Level, Record
from hbest.posterior.resampling import Channels

# A forest plot names at most this many rows, and a cohort is drawn as this many lines.
_MAX_NAMED, _MAX_LINES = 50, 300

#: A ratio's axis reaches no more than this factor past the estimate.
_FARTHEST = 1000


def _finish(ax: Axes, fit: Record, ylabel: str, title: str, *, log: bool = True) -> Axes:
    fitted = fit.frequency_range
    if log:
        log_axis(ax, "y")
    ax.set(xlim=(fitted.fmin, fitted.fmax), xlabel="Frequency (Hz)", ylabel=ylabel)
    return titled(ax, title)


def _density(fit: Record) -> str:
    return f"Power density ({text(unit(fit))}²/Hz)"


def _ribbons(ax: Axes, freqs: Array, fields: Array, names: Sequence[str] = ()) -> None:
    """Each estimate and pointwise interval of (field, curve, frequency), with a legend if named."""
    lines = []
    for at, (estimate, lower, upper) in enumerate(zip(*fields[:3], strict=True)):
        own = colour(at, fields.shape[1])
        ax.fill_between(freqs, lower, upper, color=own, alpha=0.25, lw=0, zorder=2)
        lines += ax.plot(freqs, estimate, color=own, lw=1.8, zorder=3)
    if len(names) > 1:
        legend(ax, lines, names)


def groups(
    fit: Record,
    *,
    prob: float = 0.95,
    ax: Axes | None = None,
    level: Level = "population",
    bands: Bands | None = None,
) -> Axes:
    """Each group's spectrum with its interval, or with ``level="condition"`` each condition's.

    ``bands`` are shaded.
    """
    ax, names = axes(ax), fit.conditions if level == "condition" else fit.groups
    _, freqs, fields = spectra.densities(fit, level=level, prob=prob)
    _ribbons(ax, freqs, fields, [text(name, fit) for name in names])
    shade(ax, fit.frequency_range, bands)
    return _finish(
        ax, fit, _density(fit), f"Population spectrum (geometric mean), {prob:.0%} interval"
    )


def population(
    fit: Record,
    *,
    prob: float = 0.95,
    ax: Axes | None = None,
    level: Level = "population",
    bands: Bands | None = None,
) -> Axes:
    """:func:`groups` over a faint line for each series, or for 300 spread through a large
    cohort."""
    ax, (freqs, own) = axes(ax), spectra.mean_spectra(fit)
    factor = (fit.design.conditions if level == "condition" else None) or fit.design.grouping
    shown = np.unique(np.linspace(0, len(own) - 1, _MAX_LINES).round().astype(int))
    lines = LineCollection(
        [np.column_stack([freqs, own[at]]) for at in shown],
        colors=[colour(factor.codes[at], len(factor.levels)) for at in shown],
        alpha=float(np.clip(1.5 / np.sqrt(len(shown)), 0.03, 0.4)),
        linewidths=0.6,
        rasterized=len(shown) > 200,
        zorder=1,
    )
    ax.add_collection(lines)
    groups(fit, prob=prob, ax=ax, level=level, bands=bands)
    for line in ax.lines[-len(factor.levels) :]:
        line.set_path_effects([withStroke(linewidth=3.2, foreground="white")])
    which = "each series" if len(shown) == len(own) else f"{len(shown)} of the series"
    return titled(ax, f"{ax.get_title('left')}, and {which}")


def series(fit: Record, name: Label, *, prob: float = 0.95, ax: Axes | None = None) -> Axes:
    """One series' spectrum over its periodogram."""
    ax, fitted = axes(ax), fit.frequency_range
    own = fit.periodograms[position(name, fit.series, "series")]
    _, freqs, fields = spectra.densities(fit, level="individual", prob=prob, series=name)
    # Ordinates far below the curve are mere chance, and would stretch the axis.
    density = np.maximum(own.ordinates * 2 / fitted.fs, fields[1].min() / 1000)
    ax.plot(
        fitted.frequencies(own.angles), density, ".", ms=2.5, color="0.6", rasterized=True, zorder=1
    )
    _ribbons(ax, freqs, fields)
    return _finish(
        ax,
        fit,
        _density(fit),
        f"{text(name, fit)}: periodogram, and spectrum with {prob:.0%} interval",
    )


def contrast(
    fit: Record,
    a: Label,
    b: Label,
    *,
    prob: float = 0.95,
    ax: Axes | None = None,
    warn: bool = True,
    within: Label | None = None,
    bands: Bands | None = None,
) -> Axes:
    """The spectrum of group or condition ``a`` over ``b``'s, with pointwise and simultaneous
    bands. A bar marks the :meth:`hbest.Fit.regions` in which they differ."""
    channels, pair = Channels(fit), terms.pair(fit.design, a, b, within)
    due = [questions.narrow_contrasts(fit), *significance.doubts(channels, [pair])] if warn else []
    for warning in filter(None, due):
        warnings.warn(warning, stacklevel=2)
    return draw_contrast(fit, pair, significance.map_of(channels, pair), prob, bands, ax)


def _mark_regions(ax: Axes, regions: significance.Map | None, prob: float) -> list[Any]:
    """A bar over each region, for the legend if there is any."""
    if regions is None or not (found := runs(regions.p_value[0] <= 1 - prob + 1e-12)):
        return []
    freqs = regions.frequency
    place: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "lw": 0}
    half = (freqs[1] - freqs[0]) / 2
    spans = [(freqs[run.start] - half, 2 * half * (run.stop - run.start)) for run in found]
    return [ax.broken_barh(spans, (0.975, 0.025), color=COLOURS[4], **place)]


def draw_contrast(
    fit: Record,
    one: terms.Contrast,
    regions: significance.Map | None,
    prob: float,
    bands: Bands | None,
    ax: Axes | None,
) -> Axes:
    """:func:`contrast`, for any contrast and its ``regions``."""
    ax, own = axes(ax), sides(fit.design, one)
    freqs, logs = simultaneous.curves(Channels(fit), one.weights, None, prob)
    # Two people a side give bounds past what a float holds.
    ratios = np.exp((own.step * logs).clip(-200, 200))
    shade(ax, fit.frequency_range, bands)
    estimate, ends = ratios[0], ratios[3:, 0]
    outer = ax.fill_between(freqs, *ends, color=COLOURS[0], alpha=0.12, lw=0)
    _ribbons(ax, freqs, ratios)
    # The inner band lies on the outer one, and so must its key.
    handles = [(outer, ax.collections[-1]), outer, *_mark_regions(ax, regions, prob)]
    names = [f"{prob:.0%} pointwise", f"{prob:.0%} simultaneous", "region (edges approximate)"]
    legend(ax, handles, names[: len(handles)], loc="upper right", borderaxespad=0.9)
    low = min(1, max(float(ends[0].min()), float(estimate.min()) / _FARTHEST))
    high = max(1, min(float(ends[1].max()), float(estimate.max()) * _FARTHEST))
    ax.set_ylim(low * (low / high) ** 0.08, high * (high / low) ** 0.32)  # Room for the legend.
    log_axis(ax, "y", is_ratio=True)
    return _finish(ax, fit, "Ratio of geometric-mean spectra", contrast_title(fit, one), log=False)


def contrast_title(fit: Record, one: terms.Contrast) -> str:
    """``a over b``, in text that can be drawn."""
    own = sides(fit.design, one)
    return f"{text(own.a, fit)} over {text(own.b, fit)}" + f", of {text(one.within)}" * bool(
        one.within
    )


def effect(fit: Record, covariate: str, *, prob: float = 0.95, ax: Axes | None = None) -> Axes:
    """The change in log spectrum for one unit of a covariate, with a bar over its regions."""
    ax, channels = axes(ax), Channels(fit)
    one = terms.effects(fit.design)[position(covariate, fit.design.covariates, "covariate")]
    _ribbons(ax, *simultaneous.curves(channels, one.weights, None, prob))
    _mark_regions(ax, significance.map_of(channels, one), prob)
    ax.axhline(0, color="0.3", lw=0.8, ls="--")
    title = f"Effect of {text(covariate, fit)}, {prob:.0%} interval"
    return _finish(ax, fit, "Change in log power per unit", title, log=False)


def between_sd(fit: Record, *, prob: float = 0.95, ax: Axes | None = None) -> Axes:
    """How much the series of each group differ, across frequency."""
    ax = axes(ax)
    _ribbons(ax, *spectra.spreads(fit, None, prob), [text(name, fit) for name in fit.groups])
    ax.set_ylim(0, 1.15 * ax.get_ylim()[1])
    return _finish(
        ax, fit, "SD of log power", f"Spread between series, {prob:.0%} interval", log=False
    )


def modes(fit: Record, count: int = 3, *, ax: Axes | None = None) -> Axes:
    """The ``count`` largest modes of variation."""
    ax, shapes = (
        axes(ax),
        spectra.modes(
            fit,
        ).isel(mode=slice(count)),
    )
    lines = [
        ax.plot(shapes.frequency, shape, color=colour(at, len(shapes.share)))[0]
        for at, shape in enumerate(shapes.estimate)
    ]
    legend(ax, lines, [f"mode {at}: {share:.0%}" for at, share in enumerate(shapes.share.values)])
    ax.axhline(0, color="0.3", lw=0.8, ls="--")
    return _finish(ax, fit, "Change in log power for one SD", "Modes of variation", log=False)


def one_band(
    fit: Record, bands: Bands, band: str | None, level: str, prob: float, series: Any = None
) -> tuple[str, str, Any]:
    """The name, the unit and the table of the one band that a figure shows."""
    resolved, _ = resolve(bands, fit.frequency_range)
    if band is None and len(resolved) > 1:
        raise InputError(f"this plot shows one band; name one of {', '.join(resolved)}")
    band = list(resolved)[0 if band is None else position(band, list(resolved), "band")]
    chosen = resolved[band]
    table = Powers(fit, resolved if isinstance(chosen, Ratio) else {band: chosen}).level(
        level, prob, series
    )
    return (
        band,
        chosen.unit if isinstance(chosen, Ratio) else f"{unit(fit)}²",
        table[table.band == band],
    )


def forest(
    fit: Record,
    bands: Bands,
    band: str | None = None,
    *,
    level: Level = "individual",
    prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """One band's power with its interval, for each series or group, in order within groups.

    ``band`` picks among ``bands``, and may be left out if there is only one.
    """
    band, measure, table = one_band(fit, bands, band, level, prob)
    if level not in ("individual", "population"):
        raise InputError(f"a forest plot's level is 'individual' or 'population', not {level!r}")
    membership = fit.design.membership if level == "individual" else range(len(fit.groups))
    table = table.assign(code=membership).sort_values(["code", "estimate"], ascending=[True, False])
    named = len(table) <= _MAX_NAMED
    ax = axes(ax, 1.5 + 0.14 * len(table) if named else 5.0)
    rows, handles = np.arange(len(table)), []
    for code in range(len(fit.groups)):
        own, hue = (table.code == code).to_numpy(), colour(code, len(fit.groups))
        width, opacity = (1.4, 1.0) if named else (0.5, 0.5)
        ax.hlines(rows[own], table.lower[own], table.upper[own], color=hue, lw=width, alpha=opacity)
        handles += ax.plot(table.estimate[own], rows[own], "o", ms=4 if named else 1.5, color=hue)
    ax.set_yticks(
        rows if named else [],
        [text(name, fit) for name in table.iloc[:, 0]] if named else [],
        fontsize="x-small",
    )
    margin = 0.7 + 0.01 * len(table)
    ax.set_ylim(len(table) - 1 + margin, -margin)
    if len(fit.groups) > 1 and level == "individual":
        ax.legend(
            handles,
            [f" {text(g, fit)}" for g in fit.groups],
            frameon=False,
            fontsize="small",
            loc="upper left",
            bbox_to_anchor=(1, 1),
        )
    log_axis(ax, "x", is_ratio=is_multiple(measure))
    ax.set(
        xlabel=f"{text(band)} ({text(measure)})",
        ylabel="" if named else f"{len(table):,} series, ranked",
    )
    whose = "each series" if level == "individual" else "each group"
    return titled(ax, f"{text(band)} of {whose}, {prob:.0%} interval")


def traces(
    fit: Record, name: str = "population", *, ax: Axes | None = None, **where: Label
) -> Axes:
    """Each chain's draws of one parameter, such as ``traces(fit, "individual", series="a")``.

    A dimension that ``where`` does not fix is taken at its first entry.
    """
    drawn = fit.drawn_variables
    dims, values = fit.variables[drawn[position(name, drawn, "parameter")]]
    for dim in where:
        position(dim, dims[2:], f"dimension of {name} called")
    coordinates = fit.coordinates
    index = [position(where[dim], coordinates[dim], dim) if dim in where else 0 for dim in dims[2:]]
    ax = axes(ax, 2.6)
    for at, chain in enumerate(np.moveaxis(values, (0, 1), (-2, -1))[tuple(index)]):
        ax.plot(coordinates[dims[1]], chain, color=colour(at, len(values)), lw=0.4, alpha=0.7)
    place = "".join(
        f", {dim} {text(coordinates[dim][at], fit)}"
        for dim, at in zip(dims[2:], index, strict=True)
    )
    ax.set(xlabel="Draw", ylabel="Value")
    ax.margins(x=0)
    return titled(ax, f"{name}{place}: a line for each chain")
