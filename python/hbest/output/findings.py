"""A fit's results in plain sentences."""

from typing import Any

import numpy as np

from hbest.inputs.bands import Ratio
from hbest.output.results import Results
from hbest.posterior.questions import narrow_contrasts
from hbest.posterior.record import Record

# With more contrasts than this, only the clear ones get a sentence. The table has them all.
_MAX_SPELLED_OUT = 21


def number(value: float) -> str:
    """Three significant digits, without an exponent for everyday sizes."""
    return (
        f"{float(f'{value:.3g}'):,.0f}" if 100 <= abs(value) < 1e9 else f"{value:#.3g}".rstrip(".")
    )


def unit_text(unit: str) -> str:
    """A unit as it is printed."""
    return unit.replace("^2", "²").replace("uV", "µV")


def unsupported(results: Results) -> dict[str, str]:
    """The bands that no recording can support, each with its reason."""
    flags = results.flags[~results.flags.flag.str.startswith("cut to")]
    everyone = flags.groupby("band", sort=False).filter(
        lambda rows: len(rows) == len(results.fit.series)
    )
    return dict(zip(everyone.band, everyone.flag, strict=True))


def _subject(results: Results, band: str) -> str:
    return band if isinstance(results.bands[band], Ratio) else f"{band} power"


def _flagged(results: Results, band: str) -> str:
    rows, count = results.flags[results.flags.band == band], len(results.fit.series)
    reasons = rows.flag.value_counts(sort=False).items()
    return "".join(
        f" {n} of {count} recordings {'are' if n > 1 else 'is'} {reason}." for reason, n in reasons
    )


def _span(lower: float, upper: float) -> str:
    return f"95% interval {number(lower)} to {number(upper)}"


def _contrast(row: Any, what: str) -> str:
    ratio, span, is_clear = number(row.ratio), _span(row.lower, row.upper), _is_clear(row)
    if getattr(row, "kind", "") == "interaction":
        verdict = "differs" if is_clear else "shows no clear difference"
        return (
            f"The response of {what} ({row.within}) {verdict} between the groups: in {row.a} it is "
            f"{ratio} times that in {row.b} ({span})."
        )
    if is_clear:
        return (
            f"{what} is {'higher' if row.lower > 1 else 'lower'} in {row.a} than in {row.b}: "
            f"{ratio} times as much ({span})."
        )
    return f"{what} shows no clear difference: {row.a} has {ratio} times that of {row.b} ({span})."


def _is_clear(row: Any) -> bool:
    return bool(row.lower > 1 or row.upper < 1)


def findings(results: Results) -> list[str]:
    """One sentence for each contrast, or without any for each band."""
    left_out, table = unsupported(results), results.contrasts
    table = table if len(table) else results.powers[results.powers.series == ""]
    rows: list[Any] = [row for row in table.itertuples() if row.band not in left_out]
    sentences = []
    for row in rows:
        what = _subject(results, row.band)
        if not len(results.contrasts):
            text = (
                f"{what} is {number(row.estimate)} {unit_text(row.unit)} "
                f"({_span(row.lower, row.upper)})."
            )
        elif len(rows) <= _MAX_SPELLED_OUT or _is_clear(row):
            text = _contrast(row, what)
        else:
            continue
        sentences.append(text + _flagged(results, row.band))
    if unclear := len(rows) - len(sentences):
        sentences.append(f"{unclear} other comparisons show no clear difference.")
    return sentences


def set_aside(results: Results) -> list[str]:
    """Why some bands are not among the findings."""
    by_reason: dict[str, list[str]] = {}
    for band, reason in unsupported(results).items():
        by_reason.setdefault(reason, []).append(band)
    return [
        f"{first} is not among the findings, because every recording is {reason}."
        + (f" The same goes for {', '.join(others)}." if others else "")
        for reason, (first, *others) in by_reason.items()
    ]


def covariate_findings(results: Results) -> list[str]:
    """One sentence for each covariate."""
    if results.effects is None:
        return []
    design, sentences = results.fit.design, []
    shown = [band for band in results.plain if band not in unsupported(results)]
    for name, values in zip(design.covariates, design.values, strict=True):
        step, lead = 1.0, f"Against its first level, {name}"
        if name in (design.references or {}):
            title, _, level = name.removesuffix("]").rpartition("[")
            lead = (
                f"With {title} {level} in place of {(design.references or {})[name]} (the "
                "reference), power"
            )
        elif not name.endswith("]"):
            step = 10.0 ** np.round(np.log10(values.std()))
            lead = f"For every {step:g} more of {name}, power"
        rows: Any = results.effects[
            (results.effects.covariate == name) & results.effects.band.isin(shown)
        ]
        parts = [
            f"{number(r.ratio**step)} in {r.band} ({number(r.lower**step)} to "
            f"{number(r.upper**step)})"
            for r in rows.itertuples()
        ]
        if parts:
            sentences.append(f"{lead} is multiplied by {', '.join(parts)}.")
    names = dict.fromkeys(n.rpartition("[")[0] if n.endswith("]") else n for n in design.covariates)
    return [*sentences, f"All results are adjusted for {', '.join(names)}."]


def cautions(fit: Record) -> list[str]:
    """Everything that a reader should know before trusting the findings."""
    narrow = narrow_contrasts(fit) if len(fit.groups) > 1 else None
    return list(
        dict.fromkeys(
            str(w) for w in (*fit.warnings, narrow, *fit.context.get("notes", [])) if w is not None
        )
    )
