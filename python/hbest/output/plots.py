"""Figures of a fit. Each function draws on ``ax``, or on a new figure, and returns the axes.

Nothing here touches pyplot, so a new figure is reached through ``ax.figure``. To show one in a
window, pass axes from ``plt.subplots()``.
"""

import io
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from hbest.base.checks import Label, position
from hbest.base.errors import InputError
from hbest.inputs.bands import Bands, Ratio, resolve
from hbest.posterior import summaries
from hbest.posterior.record import Level, Record

# Okabe and Ito's colours, which stay distinct under colour blindness.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
# A forest plot names at most this many rows.
_MAX_NAMED = 50


class _Figure(Figure):
    """Shows itself in a notebook without pyplot's help."""

    def _repr_png_(self) -> bytes:
        return to_png(self.axes[0])


def _axes(ax: Axes | None, height: float = 4.0) -> Axes:
    if ax is None:
        ax = _Figure(figsize=(6.8, height), dpi=120, layout="constrained").add_subplot()
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def _text(name: object) -> str:
    """A user's name, short enough to fit and safe from being read as mathematics."""
    text = " ".join(str(name).split())
    return (text if len(text) <= 40 else f"{text[:24]}…{text[-15:]}").replace("$", r"\$")


def _colour(at: int, count: int) -> Any:
    return _COLOURS[at] if count <= len(_COLOURS) else colormaps["turbo"](at / (count - 1))


def _log_axis(ax: Axes, which: str) -> None:
    """A log scale with plain labels: the default ones need a parser that is not thread-safe."""
    ax.set(**{f"{which}scale": "log"})
    low, high = getattr(ax, f"get_{which}lim")()
    axis = getattr(ax, f"{which}axis")
    if high / low < 8:
        axis.set_major_locator(ticker.MaxNLocator(6))
    elif high / low < 300:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(
        ticker.FuncFormatter(lambda x, _: f"{x:,.0f}" if 1e3 <= x < 1e9 else f"{x:g}")
    )
    axis.set_minor_formatter(ticker.NullFormatter())


def _finish(ax: Axes, fit: Record, ylabel: str, title: str, *, log: bool = True) -> Axes:
    fitted = fit.frequency_range
    if log:
        _log_axis(ax, "y")
    ax.set(xlim=(fitted.fmin, fitted.fmax), xlabel="Frequency (Hz)", ylabel=ylabel)
    ax.set_title(title, loc="left", fontsize="medium")
    return ax


def _density(fit: Record) -> str:
    return f"Power density ({_text(fit.unit)}²/Hz)"


def _ribbons(ax: Axes, data: Any, names: Sequence[object] | None) -> None:
    """The estimate and pointwise interval of each row of a summary, with a legend if named."""
    rows = [np.atleast_2d(data[field]) for field in ("estimate", "lower", "upper")]
    lines = []
    for at, (estimate, lower, upper) in enumerate(zip(*rows, strict=True)):
        colour = _colour(at, len(rows[0]))
        ax.fill_between(data.frequency, lower, upper, color=colour, alpha=0.25, lw=0, zorder=2)
        lines += ax.plot(data.frequency, estimate, color=colour, lw=1.8, zorder=3)
    if names is not None:
        _legend(ax, lines, names)


def _legend(ax: Axes, handles: Sequence[Any], names: Sequence[object]) -> None:
    # The leading space keeps a name that starts with an underscore from being hidden.
    labels = [f" {_text(name)}" for name in names]
    ax.legend(
        handles,
        labels,
        frameon=False,
        fontsize="small",
        ncols=1 + len(labels) // 9,
        loc="upper right",
    )


def groups(fit: Record, *, prob: float = 0.95, ax: Axes | None = None) -> Axes:
    """Each group's spectrum with its pointwise interval."""
    ax = _axes(ax)
    _ribbons(ax, summaries.spectrum(fit, prob=prob), fit.groups if len(fit.groups) > 1 else None)
    return _finish(
        ax, fit, _density(fit), f"Population spectrum (geometric mean), {prob:.0%} interval"
    )


def population(fit: Record, *, prob: float = 0.95, ax: Axes | None = None) -> Axes:
    """Each group's spectrum over a faint line for each series."""
    ax = _axes(ax)
    freqs, psi = summaries.grid(fit, None)
    spectra = np.exp(fit.array("individual_mean") @ psi.T + fit.frequency_range.log_density_offset)
    lines = LineCollection(
        [np.column_stack([freqs, spectrum]) for spectrum in spectra],
        colors=[_colour(group, len(fit.groups)) for group in fit.design.membership],
        alpha=float(np.clip(1.5 / np.sqrt(len(spectra)), 0.03, 0.4)),
        linewidths=0.6,
        rasterized=len(spectra) > 200,
        zorder=1,
    )
    ax.add_collection(lines)
    groups(fit, prob=prob, ax=ax)
    for line in ax.lines[-len(fit.groups) :]:
        line.set_path_effects([withStroke(linewidth=3.2, foreground="white")])
    ax.set_title(f"{ax.get_title('left')}, and each series", loc="left", fontsize="medium")
    return ax


def series(fit: Record, name: Label, *, prob: float = 0.95, ax: Axes | None = None) -> Axes:
    """One series' spectrum over its periodogram."""
    ax, fitted = _axes(ax), fit.frequency_range
    own = fit.periodograms[position(name, fit.series, "series")]
    spectrum = summaries.spectrum(fit, level="individual", prob=prob, series=name)
    # Ordinates far below the curve are mere chance, and would stretch the axis.
    density = np.maximum(own.ordinates * 2 / fitted.fs, float(spectrum.lower.min()) / 1000)
    ax.plot(
        fitted.frequencies(own.angles), density, ".", ms=2.5, color="0.6", rasterized=True, zorder=1
    )
    _ribbons(ax, spectrum, None)
    return _finish(
        ax, fit, _density(fit), f"{_text(name)}: periodogram, and spectrum with {prob:.0%} interval"
    )


def contrast(
    fit: Record,
    a: Label,
    b: Label,
    *,
    prob: float = 0.95,
    ax: Axes | None = None,
    warn: bool = True,
) -> Axes:
    """Group ``a``'s spectrum over group ``b``'s, with pointwise and simultaneous bands."""
    ax = _axes(ax)
    ratio = summaries.difference(fit, a, b, prob=prob, warn=warn).map(np.exp)
    ends = ratio.simultaneous_lower, ratio.simultaneous_upper
    outer = ax.fill_between(ratio.frequency, *ends, color=_COLOURS[0], alpha=0.12, lw=0)
    _ribbons(ax, ratio, None)
    _legend(ax, [ax.collections[-1], outer], [f"{prob:.0%} pointwise", f"{prob:.0%} simultaneous"])
    ax.axhline(1, color="0.3", lw=0.8, ls="--")
    low, high = min(1, float(ends[0].min())), max(1, float(ends[1].max()))
    ax.set_ylim(low * (low / high) ** 0.05, high * (high / low) ** 0.22)  # Room for the legend.
    return _finish(ax, fit, "Ratio of geometric-mean spectra", f"{_text(a)} over {_text(b)}")


def effect(fit: Record, covariate: str, *, prob: float = 0.95, ax: Axes | None = None) -> Axes:
    """The change in log spectrum for one unit of a covariate."""
    ax, effects = _axes(ax), summaries.effects(fit, prob=prob)
    _ribbons(
        ax, effects.isel(covariate=position(covariate, fit.design.covariates, "covariate")), None
    )
    ax.axhline(0, color="0.3", lw=0.8, ls="--")
    title = f"Effect of {_text(covariate)}, {prob:.0%} interval"
    return _finish(ax, fit, "Change in log power per unit", title, log=False)


def between_sd(fit: Record, *, prob: float = 0.95, ax: Axes | None = None) -> Axes:
    """How much the series of each group differ, across frequency."""
    ax = _axes(ax)
    _ribbons(ax, summaries.between_sd(fit, prob=prob), fit.groups if len(fit.groups) > 1 else None)
    ax.set_ylim(0, 1.15 * ax.get_ylim()[1])
    return _finish(
        ax, fit, "SD of log power", f"Spread between series, {prob:.0%} interval", log=False
    )


def modes(fit: Record, count: int = 3, *, ax: Axes | None = None) -> Axes:
    """The ``count`` largest modes of variation."""
    ax, shapes = (
        _axes(ax),
        summaries.modes(
            fit,
        ).isel(mode=slice(count)),
    )
    lines = [
        ax.plot(shapes.frequency, shape, color=_colour(at, len(shapes.share)))[0]
        for at, shape in enumerate(shapes.estimate)
    ]
    _legend(ax, lines, [f"mode {at}: {share:.0%}" for at, share in enumerate(shapes.share.values)])
    ax.axhline(0, color="0.3", lw=0.8, ls="--")
    return _finish(ax, fit, "Change in log power for one SD", "Modes of variation", log=False)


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
    resolved, _ = resolve(bands, fit.frequency_range)
    if band is None and len(resolved) > 1:
        raise InputError(f"a forest plot shows one band; name one of {', '.join(resolved)}")
    band = list(resolved)[0 if band is None else position(band, list(resolved), "band")]
    chosen = resolved[band]
    table = summaries.band_power(
        fit, resolved if isinstance(chosen, Ratio) else {band: chosen}, level, prob, warn=False
    )
    table = table[table.band == band]
    membership = fit.design.membership if level == "individual" else range(len(fit.groups))
    table = table.assign(code=membership).sort_values(["code", "estimate"], ascending=[True, False])
    named = len(table) <= _MAX_NAMED
    ax = _axes(ax, 1.5 + 0.14 * len(table) if named else 5.0)
    rows, handles = np.arange(len(table)), []
    for code in range(len(fit.groups)):
        own, colour = (table.code == code).to_numpy(), _colour(code, len(fit.groups))
        width, opacity = (1.4, 1.0) if named else (0.5, 0.5)
        ax.hlines(
            rows[own], table.lower[own], table.upper[own], color=colour, lw=width, alpha=opacity
        )
        handles += ax.plot(
            table.estimate[own], rows[own], "o", ms=4 if named else 1.5, color=colour
        )
    ax.set_yticks(
        rows if named else [], map(_text, table.iloc[:, 0]) if named else [], fontsize="x-small"
    )
    margin = 0.7 + 0.01 * len(table)
    ax.set_ylim(len(table) - 1 + margin, -margin)
    if len(fit.groups) > 1 and level == "individual":
        ax.legend(
            handles,
            [f" {_text(g)}" for g in fit.groups],
            frameon=False,
            fontsize="small",
            loc="upper left",
            bbox_to_anchor=(1, 1),
        )
    _log_axis(ax, "x")
    unit = chosen.unit if isinstance(chosen, Ratio) else f"{fit.unit}²"
    ax.set(
        xlabel=f"{_text(band)} ({_text(unit)})",
        ylabel="" if named else f"{len(table):,} series, ranked",
    )
    whose = "each series" if level == "individual" else "each group's geometric-mean spectrum"
    ax.set_title(f"{_text(band)} of {whose}, {prob:.0%} interval", loc="left", fontsize="medium")
    return ax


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
    ax = _axes(ax, 2.6)
    for at, chain in enumerate(np.moveaxis(values, (0, 1), (-2, -1))[tuple(index)]):
        ax.plot(coordinates[dims[1]], chain, color=_colour(at, len(values)), lw=0.4, alpha=0.7)
    place = "".join(
        f", {dim} {_text(coordinates[dim][at])}" for dim, at in zip(dims[2:], index, strict=True)
    )
    ax.set_title(f"{name}{place}: a line for each chain", loc="left", fontsize="medium")
    ax.set(xlabel="Draw", ylabel="Value")
    ax.margins(x=0)
    return ax


def to_png(ax: Axes) -> bytes:
    """The figure that holds ``ax``, as a PNG."""
    buffer = io.BytesIO()
    cast("Figure", ax.figure).savefig(buffer, format="png")
    return buffer.getvalue()
