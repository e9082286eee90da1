"""What ``hbest check`` prints: a line for each series, and where each recording's time went."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hbest.base.errors import InputError
from hbest.cli.gathering import Gathered
from hbest.inputs.segments import Sampled
from hbest.inputs.vectors import runs
from hbest.preparation import ledger
from hbest.preparation.cohort import screen
from hbest.preparation.digests import sampled
from hbest.preparation.repeats import blank_constant_runs
from hbest.preparation.resampling import Prepared


def _of_beats(one: Prepared) -> dict[str, str]:
    q = one.quality
    cleaned = (q.ectopic + q.missed + q.extra + q.long + q.labelled) / q.beats
    gaps = q.segments - 1 - len(one.seams) * bool(one.timeline.part)
    return {
        "unit": one.unit,
        "rate": f"{q.heart_rate:.0f} a minute",
        "duration": f"{q.seconds:.0f} s",
        "gaps": f"{gaps} ({q.dropped_seconds:.0f} s)",
        "cleaned": f"{cleaned:.1%}",
    }


def _of_series(one: Sampled, keep_constant: bool) -> dict[str, str]:
    missing = np.isnan(one.values)
    missing[[place for place, _ in one.seams]] = False
    constant = 0 if keep_constant else blank_constant_runs(one.values)[1]
    return {
        "unit": one.unit or "not stated",
        "rate": f"{one.fs:g} Hz",
        "duration": f"{one.points / one.fs:.6g} s",
        "gaps": f"{len(runs(missing))} ({_seconds(missing.sum() / one.fs)})",
        "cleaned": f"{constant / max(len(missing), 1):.1%}",
    }


def _rows(found: Gathered) -> Iterator[dict[str, str]]:
    sheet, options, described = found.sheet, found.options, found.described
    titles = {"subjects": "subject", "groups": "group", "conditions": "condition"}
    titles = (sheet.labelled if sheet else {}) | {
        key: title
        for key, title in titles.items()
        if described.get(key) and not (sheet and key in sheet.labelled)
    }
    for name, item in found.items.items():
        owner = str(found.parts.sources[name].recording) if found.parts else name
        labels = {"sheet line": str(sheet.cells.lines[sheet.rows[owner]])} if sheet else {}
        labels |= {title: str(described[argument][owner]) for argument, title in titles.items()}
        labels |= {x: f"{values[owner]}" for x, values in described.get("covariates", {}).items()}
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


def _entries(found: Gathered) -> list[ledger.Entry]:
    assert found.recipe is not None
    channels: dict[str, list[Any]] = {}
    for name, item in found.items.items():
        own = item if found.kind == "channels" else {"": item}
        for channel, one in own.items():
            series = sampled(one) if found.kind == "beats" else one
            try:
                _, pieces, constant, _ = screen(name, series, found.recipe)
            except InputError:  # The channel is left out of this recording.
                pieces, constant = [], 1
            lost = ledger.lost(series, pieces, constant)
            channels.setdefault(channel, []).append((name, series.timeline, lost))
    return ledger.over_channels({name: ledger.entries(own) for name, own in channels.items()})


def _times(entry: ledger.Entry) -> dict[str, str]:
    def listed(own: dict[str, ledger.Stretch]) -> str:
        return ", ".join(f"{x} {_seconds(y['seconds'])}" for x, y in own.items()) or "-"

    return {
        "recording": str(entry["name"]),
        "clock from": entry["clock"],
        "length": _seconds(entry["length"]),
        "chosen": _seconds(entry["chosen"]["seconds"]),
        "labels": listed(entry["labels"]),
        "lost": listed(entry["lost"]),
    }


def _seconds(value: float) -> str:
    return f"{value:.0f} s" if value >= 100 else f"{value:.3g} s"


def _aligned(records: list[dict[str, str]]) -> str:
    rows = [
        list(records[0]),
        *([" ".join(cell.split()) for cell in row.values()] for row in records),
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def overview(found: Gathered) -> str:
    """The two tables, in aligned columns."""
    if not found.items:
        return "No series could be read."
    return f"{_aligned(list(_rows(found)))}\n\n{_aligned(list(map(_times, _entries(found))))}"
