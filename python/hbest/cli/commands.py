"""``hbest fit``, ``check``, ``report`` and ``demo``."""

import shlex
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hbest import eeg, hrv, simulate
from hbest.base.checks import whole
from hbest.base.files import hashing, replacing, sha256
from hbest.base.forks import aside
from hbest.base.notes import folded
from hbest.cli import scoring
from hbest.cli.arguments import MODEL_FLAGS, parse_bands, parse_features
from hbest.cli.gathering import Gathered, gather
from hbest.cli.outputs import check_apart, check_free, say
from hbest.cli.overview import overview
from hbest.fit import Fit, checked
from hbest.inputs.bands import HRV
from hbest.inputs.channels import with_one_name
from hbest.inputs.design import ARGUMENTS, Design, as_design
from hbest.inputs.series import Names
from hbest.inputs.spans import Span
from hbest.output import storage
from hbest.posterior import measures, terms
from hbest.preparation.beat_cohort import cautions
from hbest.preparation.examination import examined
from hbest.preparation.parts import unasked
from hbest.sampling import sparing_thin
from hbest.study import revived

OUTPUTS = (
    "fit.nc",
    "spectra.csv",
    "bands.csv",
    "contrasts.csv",
    "tests.csv",
    "regions.csv",
    "plan.csv",
    "quality.csv",
    "wide.csv",
    "report.html",
)
#: Written only for a design that has covariates, windows, or people who were recorded twice.
FURTHER_OUTPUTS = ("effects.csv", "windows.csv", "repeatability.csv")
#: Written for heartbeats, and for EEG or where features are asked for.
MEASURES, FEATURES = (
    ("measures.csv", "measure_contrasts.csv"),
    ("features.csv", "feature_contrasts.csv"),
)
# From this many series on, each draw averages over so many that two chains are enough.
_LARGE_COHORT = 200
_DEMO_REFERENCE, _DEMO_PERSON = "reference.json", "newcomer"


@hashing()
def fit(args: Namespace) -> None:
    """``hbest fit``."""
    further = [
        name
        for name, due in zip(
            FURTHER_OUTPUTS, (args.covariate, args.window, args.subject or args.events), strict=True
        )
        if due
    ]
    check_free([args.out / name for name in (*OUTPUTS, *further)], args.overwrite)
    features = parse_features(args)
    found = gather(args)
    has_features = bool(features) or found.kind == "channels" or found.bands == "eeg"
    due = MEASURES * (found.kind == "beats") + FEATURES * has_features
    outputs = [args.out / name for name in (*OUTPUTS, *further, *due)]
    check_free(outputs, args.overwrite)
    check_apart(outputs, [*found.items.paths.values(), *found.sheets()])
    items = found.items
    items.settle(args.skip_bad)
    design = found.design()
    if args.baseline or args.margin is not None:
        _check_questions(found, design, args)
    sheet = own.table(items.notes) if (own := found.sheet or found.participants) else None
    result = found.fitted(args, design | _run_options(args, found))
    seed = result.context.get("seed") if isinstance(result, eeg.Study) else result.settings["seed"]
    files = dict.fromkeys(items.paths[name] for name in items)
    paths = dict.fromkeys([*(own for path in files for own in _with_data(path)), *found.sheets()])
    result.context |= {
        "bands": found.bands,
        "baseline": args.baseline,
        "margin": args.margin,
        "notes": found.notes(),
        "command": shlex.join(["hbest", *args.words, *["--seed", str(seed)] * (args.seed is None)]),
        "inputs": list(map(_identity, paths)),
    }
    if features:
        result.context["features"] = features
    items.clear()  # The series are no longer needed, and may be large.
    _write(result, args.out, sheet)


def _run_options(args: Namespace, found: Gathered) -> dict[str, Any]:
    """The model's flags. Without ``--draws``, the run is as long as it must be and no longer."""
    options: dict[str, Any] = {"keep_individual": not args.no_individual_draws, "warn": False}
    options["keep_excerpts"] = args.keep_excerpts
    if args.draws in (None, "auto"):
        options["draws"] = "auto"
        if found.kind != "channels":  # A study's own default goes by its sampler.
            options["individual_thin"] = sparing_thin(args.window)
        if len(found.items) >= _LARGE_COHORT:
            options["chains"] = 2
    return options | {k: v for k in MODEL_FLAGS if (v := getattr(args, k)) is not None}


def _with_data(path: Path) -> list[Path]:
    """A file, and those that hold its samples and markers if it is only a header."""
    suffixes = {".vhdr": (".eeg", ".vmrk"), ".set": (".fdt",)}.get(path.suffix.lower(), ())
    return [path, *filter(Path.is_file, map(path.with_suffix, suffixes))]


def _identity(path: Path) -> tuple[str, int, str]:
    name = str(path).encode(errors="backslashreplace").decode()
    return name, path.stat().st_size, sha256(path)[:12]


def check(args: Namespace) -> None:
    """``hbest check``."""
    found = gather(args)
    print(overview(found))
    notes = [*found.items.notes, *unasked(found.timelines())]
    if found.kind == "beats":
        notes += [note for one in found.items.values() for note in one.notes]
        notes += cautions(found.items, Span.checked(args.start, args.duration))
    skipped = [f"skipped {line}" for line in found.items.problems() if args.skip_bad]
    for note in folded(notes) + skipped:
        say("warning", note)
    found.items.settle(args.skip_bad)
    found.items.notes.clear()
    design = _check_questions(found, found.design(), args)
    for note in found.items.notes + _examined(found, design, args):
        say("warning", note)


def _examined(found: Gathered, design: Design, args: Namespace) -> list[str]:
    """What a fit would say of the filters, references and transients of EEG."""
    if found.kind != "channels" or found.recipe is None:
        return []
    notes: list[str] = []
    held = with_one_name(list(found.items.values()), found.options["channels"], notes)
    is_free = args.fmin is None, args.fmax is None, args.exclude is None
    band = replace(found.recipe.band, fs=max(x.fs for own in held for x in own.values()))
    limit = found.options["reject"]
    return notes + examined(list(found.items), held, design, band, is_free, None, limit)[2]


def _check_questions(found: Gathered, given: dict[str, Any], args: Namespace) -> Design:
    design = as_design(Names(list(found.items), True), *map(given.get, ARGUMENTS))
    terms.baselines(design, args.baseline)
    if args.margin is not None:
        measures.log_margin(args.margin)
    return design


def report(args: Namespace) -> None:
    """``hbest report``."""
    from hbest.report import write_report

    path = args.out or args.fit.parent
    if path.suffix.lower() not in (".html", ".htm"):
        path = path / "report.html"
    records, notes = storage.load(args.fit)
    saved = checked(records[0]) if notes is None else revived(records, notes)
    check_free([path], args.overwrite)
    path.parent.mkdir(parents=True, exist_ok=True)
    features = saved.context.get("features", {}) | parse_features(args)
    asked = {"baseline": args.baseline, "margin": args.margin, "features": features}
    write_report(saved, path, parse_bands(args.bands), **asked)
    print(f"Wrote {path}")


def demo(args: Namespace) -> None:
    """``hbest demo``: simulated heartbeats, a few of them premature, through the whole path."""
    scored = (_DEMO_REFERENCE, scoring.TABLE, f"{_DEMO_PERSON}.html")
    check_free([args.out / name for name in OUTPUTS + MEASURES + scored], args.overwrite)
    rng = np.random.default_rng(whole(args.seed, "seed"))
    cohort = simulate.cohort(seed=rng)
    recordings = {}
    for at, variation in enumerate(cohort.series):
        intervals = 1000 + variation
        early = rng.choice(len(intervals) - 1, rng.poisson(1.5), replace=False)
        intervals[early] -= 350
        intervals[early + 1] += 350
        recordings[f"sim{at + 1:02}"] = intervals
    result = hrv.sample(recordings, "ms", groups=cohort.groups, seed=args.seed, warn=False)
    result.context["simulated"] = True
    print("A simulated cohort, in which the treated group has about 2.3 times the HF power.")
    _write(result, args.out)

    beats, covariates = simulate.heartbeats(seed=rng)
    healthy = hrv.sample(beats, "ms", covariates=covariates, **scoring.NO_RUN)
    healthy.context["simulated"] = True
    (reference := healthy.reference(["age"])).save(args.out / _DEMO_REFERENCE)
    (own,), covariates = simulate.heartbeats(1, 60, seed=rng)
    scores = reference.score({_DEMO_PERSON: own}, "ms", covariates=covariates, warn=False)
    print(f"\nOne minute of a simulated person, against {reference.people} simulated others.")
    scoring.write(
        scores,
        args.out,
        {x: HRV[x] for x in ("LF", "HF", "LF/HF")},
        True,
        [args.out / "report.html"],
    )


def _write(result: Fit | eeg.Study, folder: Path, sheet: dict[str, Any] | None = None) -> None:
    from hbest import report
    from hbest.output import csv, findings, packing

    folder.mkdir(parents=True, exist_ok=True)
    saved, page = (folder / OUTPUTS[at] for at in (0, -1))
    for own in result.fits.values() if isinstance(result, eeg.Study) else [result]:
        packing.coarsen(own)
    outcome = report.outcome(result)

    def write_draws() -> None:
        result.save(saved)
        csv.write_csv(outcome.spectra(), folder / "spectra.csv")

    def write_tables() -> None:
        for name, table in tables.items():
            csv.write_csv(table, folder / name)

    with aside(write_draws):
        tables = outcome.tables(sheet)
        html = outcome.page(beside=write_tables)
    with replacing(page) as partial:
        partial.write_text(html, encoding="utf-8")
    for name in sorted({*FURTHER_OUTPUTS, *MEASURES, *FEATURES} - set(tables)):
        if (folder / name).exists():
            say("warning", f"{folder / name} is not from this fit")
    for caution in outcome.cautions():
        say("warning", caution)
    for _, sentences, note in outcome.sections():
        print(*sentences, *[f"({note})"] * bool(note), sep="\n", end="\n\n")
    for caveat in findings.caveats(outcome.analysis):
        print(caveat)
    print(f"Wrote {', '.join([saved.name, 'spectra.csv', *tables, page.name])} to {folder}")
