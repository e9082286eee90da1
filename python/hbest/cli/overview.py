"""What ``hbest check`` prints: a line for each series, as it was understood."""

from collections.abc import Iterator

import numpy as np

from hbest.cli.gathering import Gathered
from hbest.inputs.series import Sampled
from hbest.inputs.vectors import runs
from hbest.preparation.gaps import blank_constant_runs
from hbest.preparation.resampling import Prepared


def _of_beats(one: Prepared) -> dict[str, str]:
    q = one.quality
    cleaned = (q.ectopic + q.missed + q.extra + q.long + q.labelled) / q.beats
    return {
        "unit": one.unit,
        "rate": f"{q.heart_rate:.0f} a minute",
        "duration": f"{q.seconds:.0f} s",
        "gaps": f"{q.segments - 1} ({q.dropped_seconds:.0f} s)",
        "cleaned": f"{cleaned:.1%}",
    }


def _of_series(one: Sampled, keep_constant: bool) -> dict[str, str]:
    missing = np.isnan(one.values)
    constant = 0 if keep_constant else blank_constant_runs(one.values)[1]
    return {
        "unit": one.unit or "not stated",
        "rate": f"{one.fs:g} Hz",
        "duration": f"{(len(missing) - one.joints) / one.fs:.6g} s",
        "gaps": (
            f"{len(runs(missing)) - one.joints} ({(missing.sum() - one.joints) / one.fs:.3g} s)"
        ),
        "cleaned": f"{constant / len(missing):.1%}",
    }


def _rows(found: Gathered) -> Iterator[dict[str, str]]:
    sheet, options = found.sheet, found.options
    for name, item in found.items.items():
        labels = {}
        if sheet:
            labels = {"sheet line": str(sheet.cells.lines[sheet.rows[name]])}
            labels |= {
                title: str(options[argument][name]) for argument, title in sheet.labelled.items()
            }
            labels |= {title: f"{values[name]}" for title, values in options["covariates"].items()}
        columns = item if found.kind == "channels" else {found.items.channels.get(name): item}
        for column, one in columns.items():
            facts = (
                _of_beats(one)
                if found.kind == "beats"
                else _of_series(one, options["keep_constant"])
            )
            own = {"series": name, "column": column or "-"} | facts
            yield own | {
                f"{title} " * (title in own) or title: text for title, text in labels.items()
            }


def overview(found: Gathered) -> str:
    """The table, in aligned columns."""
    records = list(_rows(found))
    if not records:
        return "No series could be read."
    rows = [
        list(records[0]),
        *([" ".join(cell.split()) for cell in row.values()] for row in records),
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
