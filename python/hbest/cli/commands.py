"""What each command does."""

import glob
import os
import sys
import tempfile
from argparse import Namespace
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hbest import hrv, simulate
from hbest.base.checks import Array, positive, real, whole
from hbest.base.errors import FileError, InputError
from hbest.base.files import replacing
from hbest.cli.arguments import MODEL_FLAGS, parse_bands
from hbest.fit import Fit, load
from hbest.inputs.bands import resolve
from hbest.inputs.frequencies import FrequencyRange
from hbest.readers import ReadOptions, read_subjects
from hbest.readers.collect import read_files, to_beats, to_series
from hbest.sampling import sample

OUTPUTS = ("fit.nc", "spectra.csv", "bands.csv", "contrasts.csv", "report.html")


def say(kind: str, message: object) -> None:
    """One line on standard error."""
    print(f"hbest: {kind}: {' '.join(str(message).splitlines())}", file=sys.stderr)


def fit(args: Namespace) -> None:
    """``hbest fit``."""
    bands = parse_bands(args.bands)
    if bool(args.meta) != bool(args.group or args.covariate):
        raise InputError("--meta names the sheet and --group or --covariate its columns; give both")
    _check_free([args.out / name for name in OUTPUTS], args.overwrite)
    header = None if args.header is None else args.header == "yes"
    reading = ReadOptions(
        column=args.column,
        sheet=args.sheet,
        encoding=args.encoding,
        decimal=args.decimal,
        header=header,
    )
    recordings = read_files(_expanded(args.files), reading)
    options: dict[str, Any] = {k: v for k in MODEL_FLAGS if (v := getattr(args, k)) is not None}
    options |= {"keep_individual": not args.no_individual_draws, "warn": False}
    if args.meta:
        own = replace(reading, sheet=None, decimal=None)
        options |= read_subjects(
            args.meta, recordings, group=args.group, covariates=args.covariate, options=own
        )

    if args.rr or (args.fs is None and all(one.are_beats for one in recordings.values())):
        beats = to_beats(recordings, None if args.rr == "auto" else args.rr)
        bands = bands or "hrv"
        resolve(
            bands, FrequencyRange.checked(4, args.fmin, 0.5 if args.fmax is None else args.fmax)
        )
        result = hrv.sample(
            beats, correct=not args.no_correct, start=args.start, duration=args.duration, **options
        )
    else:
        series = to_series(recordings, args.fs, by_row=args.column is not None)
        if series.fs is None:
            raise InputError(
                "say what the files hold: --rr ms|s for heartbeats, or --fs HZ for sampled series"
            )
        if bands:
            resolve(bands, FrequencyRange.checked(series.fs, args.fmin, args.fmax))
        window = {
            name: _window(name, x, series.fs, args, recordings.notes) for name, x in series.items()
        }
        result = sample(window, fs=series.fs, **options)
        result.context["unit"] = series.unit or "units"
        if args.start or args.duration:
            length = f"{args.duration:g} s" if args.duration else "the rest"
            result.context["preparation"] = (
                f"After skipping {args.start:g} s, {length} of each series was analysed."
            )
    result.context |= {"bands": bands, "notes": recordings.notes}
    _write(result, args.out)


def report(args: Namespace) -> None:
    """``hbest report``."""
    from hbest.output.report import write_report

    path = args.out or args.fit.parent
    if path.suffix.lower() not in (".html", ".htm"):
        path = path / "report.html"
    saved = load(args.fit)
    _check_free([path], args.overwrite)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_report(saved, path, parse_bands(args.bands))
    print(f"Wrote {path}")


def demo(args: Namespace) -> None:
    """``hbest demo``: simulated heartbeats, a few of them premature, through the whole path."""
    _check_free([args.out / name for name in OUTPUTS], args.overwrite)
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


def _expanded(patterns: Iterable[str]) -> list[str]:
    """Windows shells leave wildcards to the program."""
    return [
        path
        for p in patterns
        for path in ([p] if os.path.exists(p) else sorted(glob.glob(p)) or [p])
    ]


def _window(name: str, values: Array, fs: float, args: Namespace, notes: list[str]) -> Array:
    first = round(min(real(args.start, "--start") * fs, len(values)))
    if not 0 <= first < len(values):
        raise InputError(
            f"--start {args.start:g} is outside series {name!r}, which lasts {len(values) / fs:g} s"
        )
    if args.duration is None:
        return values[first:]
    count = round(positive(args.duration, "--duration") * fs)
    if first + count > len(values):
        notes.append(f"series {name!r} ends before the window does")
    return values[first : first + count]


def _check_free(paths: list[Path], overwrite: bool) -> None:
    """Fail before the work, not after it."""
    if not overwrite and (taken := [path for path in paths if os.path.lexists(path)]):
        raise FileError(f"{taken[0]} already exists; choose another --out, or add --overwrite")
    folder = next(parent for parent in paths[0].absolute().parents if parent.exists())
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise FileError(
            f"nothing can be written in {folder} ({error.strerror}); choose another --out"
        ) from None


def _write(result: Fit, folder: Path) -> None:
    from hbest.output import report, results

    tables = results.Results.of(result)
    page, spectra = report.render(result, tables), results.spectra(result)
    folder.mkdir(parents=True, exist_ok=True)
    saved, *sheets, html = (folder / name for name in OUTPUTS)
    result.save(saved)
    for table, path in zip((spectra, tables.powers, tables.contrasts), sheets, strict=True):
        results.write_csv(table, path)
    with replacing(html) as partial:
        partial.write_text(page, encoding="utf-8")
    for caution in report.cautions(result):
        say("warning", caution)
    print(*report.findings(tables), sep="\n")
    print(f"Wrote {', '.join(OUTPUTS)} to {folder}")
