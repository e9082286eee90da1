"""``hbest reference`` and ``hbest score``."""

import re
from argparse import Namespace
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

from hbest import eeg
from hbest.base.checks import Label, listing
from hbest.base.errors import DataWarning, InputError
from hbest.base.files import replacing
from hbest.base.forks import spread
from hbest.base.notes import folded
from hbest.cli.arguments import parse_bands, parse_labels
from hbest.cli.gathering import Gathered, gather, listed, with_sheet
from hbest.cli.outputs import check_apart, check_free, say
from hbest.fit import Fit, checked
from hbest.inputs.bands import Bands
from hbest.inputs.beat_sources import Stated
from hbest.inputs.packing import unpacked
from hbest.inputs.segments import Sampled
from hbest.inputs.spans import Span
from hbest.output import storage
from hbest.readers import bids_design
from hbest.readers.collect import Recordings, read_files, to_beats, to_series, whole_files
from hbest.readers.montages import read_montages
from hbest.readers.options import ReadOptions
from hbest.reference import Reference, load_reference
from hbest.scores import Scores
from hbest.study import revived

TABLE = "scores.csv"
#: A reference rests on no draws, so there are as few as can be.
NO_RUN: dict[str, Any] = {"chains": 1, "tune": 4, "draws": 8, "n_basis": 4, "n_modes": 0, "seed": 1}
NO_RUN |= {"keep_excerpts": True, "warn": False}
_PEOPLE = re.compile(r"(?i)(subj(ect)?|participant|patient|person|animal)[ _-]?(id)?")
# Names that Windows keeps for devices.
_DEVICE = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\.|$)")


def reference(args: Namespace) -> None:
    """``hbest reference``."""
    check_free([args.out], args.overwrite)
    if args.out.is_dir():
        raise InputError(f"--out {args.out} is a folder; name a file, such as reference.json")
    fit = _saved(args) if len(args.files) == 1 and args.files[0].endswith(".nc") else _cohort(args)
    built = fit.reference(args.smooth, warn=False)
    if built.about["bands"]:
        built.asked(built.about["bands"])
    args.out.parent.mkdir(parents=True, exist_ok=True)
    built.save(args.out)
    for warning in built.warnings:
        say("warning", warning)
    print(*repr(built).splitlines()[: 2 + len(built.terms)], f"Wrote {args.out}", sep="\n")


def _saved(args: Namespace) -> Fit:
    """A saved fit, or one channel of a saved study."""
    records, notes = storage.load(args.files[0])
    flags = {word.partition("=")[0] for word in args.words if word.startswith("--")}
    used = {"--out", "--overwrite", "--smooth", "--bands", "--", *["--channels"] * bool(notes)}
    if unused := sorted(flags - used):
        raise InputError(
            f"a fit is prepared already, so {listing(unused)} would do nothing; give the "
            "recordings in its place, or leave that out"
        )
    check_apart([args.out], [Path(args.files[0])])
    if notes is None:
        fit = checked(records[0])
    else:
        study = revived(records, notes)
        fit = study[args.channels or _only(study.channels)]
    fit.context["bands"] = parse_bands(args.bands) or fit.context.get("bands")
    return fit


def _only(channels: Collection[str]) -> str:
    if len(channels) > 1:
        raise InputError(
            f"a reference is of one channel; choose one of {listing(sorted(channels))} with "
            "--channels"
        )
    return next(iter(channels))


def _check_people(found: Gathered) -> None:
    """Refuse to count each recording as a person, where the sheet says that they are fewer."""
    if found.sheet is None or found.described.get("subjects") is not None:
        return
    for title, column in found.sheet.table([]).items():
        if _PEOPLE.fullmatch(title) and (count := len(set(column.values()))) < len(column):
            raise InputError(
                f"{found.sheet.cells.path} has only {count} of {title!r} for {len(column)} "
                f"recordings, and a reference counts people; add --subject {title}"
            )


def _cohort(args: Namespace) -> Fit:
    args.covariate = list(dict.fromkeys([*args.covariate, *args.smooth]))
    if args.window is not None:
        say("warning", "--window was not used: a reference learns every length by itself")
    args.window, args.keep_excerpts = None, True
    found = gather(args)
    check_apart([args.out], [*found.items.paths.values(), *found.sheets()])
    found.items.settle(args.skip_bad)
    if found.kind == "channels":
        _only({channel for montage in found.items.values() for channel in montage})
    _check_people(found)
    found.items.notes[:] = [note for note in found.items.notes if "wide.csv" not in note]
    result = found.fitted(args, found.design() | NO_RUN | {"threads": args.threads})
    for note in [*found.notes(), *(x for x in result.warnings if isinstance(x, DataWarning))]:
        say("warning", note)
    fit = result[result.channels[0]] if isinstance(result, eeg.Study) else result
    fit.context["bands"] = found.bands
    return fit


def _read(args: Namespace, known: Reference, span: Span) -> tuple[Recordings[Any], ReadOptions]:
    """Beats, or sampled series."""
    how = known.preparation
    if (args.fs and how.cleaning) or ((args.rr or args.peak_rate) and not how.cleaning):
        kinds = ["sampled series; leave out --rr and --peak-rate", "heartbeats; leave out --fs"]
        raise InputError(f"{args.reference} is a reference of {kinds[bool(how.cleaning)]}")
    files, reading = listed(args, bool(how.cleaning))
    if how.cleaning:
        unit = None if args.rr == "auto" else args.rr
        stated = Stated.checked(unit, args.peak_rate, how.cleaning["limits"])
        return to_beats(read_files(files, reading), stated, span, lambda _, x: x), reading
    if how.picked and not args.column:
        montages = read_montages(whole_files(files), reading, [how.picked], args.fs, span)
        advice = "; if one is the reference's, name it with --column, or else leave it out"
        montages.skipped[:] = [
            (path, problem.replace("; choose others, or leave it out", advice))
            for path, problem in montages.skipped
        ]
        return montages.converted(lambda _, own: unpacked(*own.values())), reading
    series = to_series(read_files(files, reading), args.fs, args.column is not None, span)
    if series and series.fs is None:
        raise InputError(
            f"the files state no rate; if it is the cohort's, add --fs {how.band.fs:g}"
        )

    def alike(name: str, one: Sampled) -> Sampled:
        if how.is_another(channel := series.channels.get(name) or ""):
            raise InputError(f"it is {channel} but the reference is of {how.channel}; score that")
        return one

    return series.converted(alike), reading


def _named_conditions(items: Recordings[Any], title: str, known: Reference) -> dict[str, str]:
    """The conditions of BIDS recordings, from the part of their names that the cohort's were."""
    is_named = title.lower() in bids_design.ENTITIES
    for word in [title] if is_named else ["task", "session"] * (title == "condition"):
        with suppress(InputError):
            found = bids_design.from_names(items, word)
            found = {
                x: f"ses-{y}" if f"ses-{y}" in known.conditions else y for x, y in found.items()
            }
            if is_named or set(found.values()) & known.conditions:
                return found
    return {}


def _covariates(
    args: Namespace, known: Reference, items: Recordings[Any], reading: ReadOptions
) -> tuple[Recordings[Any], dict[str, Any]]:
    """The items that have covariates, and those: from the flags, or else from the sheet."""
    pairs = [word.partition("=") for word in args.covariate]
    given: dict[str, Any] = {name: value for name, _, value in pairs}
    if wrong := [x for x, _, value in pairs if not value or x not in known.covariates]:
        raise InputError(
            f"--covariate has {wrong[0]!r}; give NAME=VALUE, for the reference's covariates: "
            f"{listing(known.covariates, 20) or 'it has none'}"
        )
    if len(given) < len(pairs):
        raise InputError("--covariate names a covariate twice; keep one")
    left = [name for name in known.covariates if name not in given]
    left = [name for name in left if name != "condition" or args.condition or not args.events]
    idle = [f"--{x}" for x in ("group", "condition") if getattr(args, x) and x not in left]
    if idle := idle + ["--meta"] * bool(args.meta and not left and not idle):
        raise InputError(f"the reference needs nothing more from {idle[0]}; leave it out")
    titles = {
        x: getattr(args, x) or known.about["columns"].get(x, x) for x in ("group", "condition")
    }
    meta, root = args.meta, bids_design.dataset(items)
    if (
        root
        and "condition" in left
        and (named := _named_conditions(items, titles["condition"], known))
    ):
        given["condition"] = named
        left.remove("condition")
    if not (left and items):
        return items, given
    if not (meta := meta or (root and root / "participants.tsv")):
        raise InputError(
            f"the reference needs {listing(left, 20)}; give a sheet with --meta, or one value for "
            f"all with --covariate {left[0]}=..."
        )
    labelled = {"groups": "group", "conditions": "condition"}
    columns = {x: titles[y] for x, y in labelled.items() if y in left}
    others = [name for name in left if name not in labelled.values()]
    sheet, items = with_sheet(args, meta, dict(columns), others, items, reading)
    items.notes[:] = [note for note in items.notes if ": no recording was given for" not in note]
    if not items:
        return items, given
    found = sheet.arguments(list(items), items.notes)
    return items, given | found["covariates"] | {labelled[x]: found[x] for x in columns}


def score(args: Namespace) -> None:
    """``hbest score``."""
    known, span = load_reference(args.reference), Span.checked(args.start, args.duration)
    if bands := parse_bands(args.bands):
        known.asked(bands)
    check_free([args.out / TABLE], args.overwrite)
    items, reading = _read(args, known, span)
    items, covariates = _covariates(args, known, items, reading)
    items.settle(args.skip_bad)
    options = {
        "events": args.events,
        "labels": parse_labels(args.labels),
        "skip_bad": args.skip_bad,
    }
    if known.preparation.cleaning:  # Other series were cut as they were read.
        options |= {"start": args.start, "duration": args.duration}
    scores = known.score(items, covariates=covariates, warn=False, **options)
    for note in [*folded(items.notes), *(f"skipped {x}" for x in items.problems())]:
        say("warning", note)
    inputs = [args.reference, *items.paths.values(), *filter(None, [args.meta])]
    write(scores, args.out, bands, args.overwrite, inputs)


def page_names(series: list[Label]) -> list[str]:
    """A file name for each series, which is safe and distinct on any system."""
    taken: dict[str, str] = {}
    for name in series:
        stem = re.sub(r"[^\w.-]", "_", str(name)).encode()[:200].decode(errors="ignore")
        stem, count = "_" * bool(stem[:1] in ".-" or _DEVICE.match(stem)) + stem, 1
        own = stem
        while own.casefold() in taken:
            own = f"{stem}~{(count := count + 1)}"
        taken[own.casefold()] = f"{own}.html"
    return list(taken.values())


def write(
    scores: Scores, folder: Path, bands: Bands | None, overwrite: bool, inputs: list[Path]
) -> None:
    """The table and the pages, and what they say. The ``inputs`` stay as they are."""
    from hbest.output import csv, score_report

    paths = [folder / name for name in page_names(scores.series)]
    check_free(paths, overwrite)
    check_apart([folder / TABLE, *paths], inputs)
    table = score_report.table(scores, bands)
    folder.mkdir(parents=True, exist_ok=True)
    csv.write_csv(table, folder / TABLE)
    pages = spread(lambda name: score_report.pages(scores, [name], bands), scores.series, 4)
    for path, page in zip(paths, pages, strict=True):
        with replacing(path) as partial:
            partial.write_text(page, encoding="utf-8")
    if stale := sorted(x.name for x in set(folder.glob("*.html")) - set(paths) - set(inputs)):
        say("warning", f"{listing(stale)} in {folder} is not from these scores")
    for warning in scores.warnings:
        say("warning", warning)
    for (band, flag), rows in table[table.flag != ""].groupby(["band", "flag"], sort=False):
        say("warning", f"{band} ({flag}) for series {listing(list(rows.series), 3)}")
    for name, rows in table.groupby("series", sort=False) if len(paths) <= 10 else []:
        places = [score_report.centile_text(x, scores.reference.people) for x in rows.centile]
        print(f"Centiles of {name}:", ", ".join(map(" ".join, zip(rows.band, places, strict=True))))
    named = paths[0].name if len(paths) == 1 else f"{len(paths)} pages"
    print(f"This is not a diagnosis. Wrote {TABLE} and {named} to {folder}")
