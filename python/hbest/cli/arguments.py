"""The command line's flags."""

import argparse
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from hbest.base import core
from hbest.base.errors import InputError
from hbest.inputs.bands import Bands, as_ratio

_CHECK = "show how recordings would be read, and fit nothing"
_NUMBER = r"(\d+\.?\d*(?:e-?\d+)?|\.\d+)"
_BAND = re.compile(rf"([^=:]+)[=:]{_NUMBER}[-:]{_NUMBER}")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"hbest: error: {message} (see {self.prog} --help)\n")


def parse_bands(words: list[str] | None) -> Bands | None:
    """``hrv``, ``eeg``, or bands such as ``LF=0.04-0.15,HF=0.15-0.4`` and ratios of those."""
    if not words:
        return None
    parts = [part.strip() for word in words for part in word.split(",")]
    if len(parts) == 1 and parts[0].lower() in ("hrv", "eeg"):
        return parts[0].lower()
    bands: dict[str, tuple[float, float] | str] = {}
    ratios = {}
    for part in parts:
        found, (name, _, formula) = _BAND.fullmatch(part), part.rpartition("=")
        formula = {"lfnu": "LF/(LF+HF)%", "hfnu": "HF/(LF+HF)%"}.get(part.lower(), formula)
        if found and found[1] not in bands:
            bands[found[1]] = (float(found[2]), float(found[3]))
        elif not found and as_ratio(formula):
            ratios[name or part] = formula
        else:
            raise InputError(
                f"--bands has {part!r}; give hrv, eeg, or distinct bands like HF=0.15-0.4, and any "
                "ratios like theta/beta"
            )
    if not bands or set(bands) & set(ratios):
        raise InputError("--bands must give the bands of its ratios, under other names than theirs")
    return bands | ratios


def parse_labels(words: list[str] | None) -> dict[str, list[str]] | None:
    """Like ``REM,NREM=S1+S2``. A backslash makes the next character part of a label."""
    if not words:
        return None

    def split(text: str, mark: str) -> list[str]:
        return re.split(rf"(?<!\\){re.escape(mark)}", text)

    def plain(text: str) -> str:
        return re.sub(r"\\([,=+])", r"\1", text).strip()

    found: dict[str, list[str]] = {}
    for part in (part for word in words for part in split(word, ",")):
        name, *members = split(part, "=")
        labels = list(map(plain, split(members[0], "+") if members else [name]))
        if len(members) > 1 or not all([plain(name), *labels]):
            raise InputError(f"--labels has {part!r}; give labels like REM,NREM=S1+S2")
        found.setdefault(plain(name), []).extend(labels)
    return found


def parse_features(args: argparse.Namespace) -> dict[str, Any]:
    """The arguments of :meth:`hbest.Fit.features` that flags have set."""
    spans = {name: span for name in ("peak", "slope") if (span := getattr(args, name))}
    if falling := [name for name, (low, high) in spans.items() if not 0 < low < high]:
        raise InputError(f"--{falling[0]} must rise from above 0 Hz, like 7-13")
    return spans | ({"knee": args.knee == "yes"} if args.knee else {})


def _span(text: str) -> tuple[float, float]:
    if not (found := re.fullmatch(rf"{_NUMBER}[-:]{_NUMBER}", text)):
        raise argparse.ArgumentTypeError(f"give two numbers like 48-52, not {text!r}")
    return float(found[1]), float(found[2])


def _heart_rate(text: str) -> str | tuple[float, float]:
    return text if text.isalpha() else _span(text)


def _reject(text: str) -> str | float:
    if not (found := re.fullmatch(rf"auto|{_NUMBER} ?(?:[uµμ]V)?", text)):
        raise argparse.ArgumentTypeError(f"give auto or microvolts, like 150, not {text!r}")
    return float(found[1]) if found[1] else text


def _draws(text: str) -> str | int:
    if text != "auto" and not re.fullmatch(r"-?[0-9]+", text):
        raise argparse.ArgumentTypeError(f"give a whole number or auto, not {text!r}")
    return text if text == "auto" else int(text)


def parser() -> argparse.ArgumentParser:
    """The parser. Flags cannot be abbreviated, so that adding one breaks no script."""
    top = _Parser(
        prog="hbest", description="Power spectra of many time series at once.", allow_abbrev=False
    )
    top.add_argument("--version", action="version", version=f"hbest {core.__version__}")
    commands = top.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        sub.add_argument("--overwrite", action="store_true", help="replace earlier output")
        return sub

    fit = command("fit", "fit recordings, and write the fit, tables and a report")
    fit.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder to write")
    _model_flags(fit)
    check = commands.add_parser("check", help=_CHECK, description=_CHECK, allow_abbrev=False)
    reference = command("reference", "build a reference from a cohort's recordings, or its fit.nc")
    reference.add_argument(
        "--out", type=Path, required=True, metavar="FILE", help="the file to write"
    )
    reference.add_argument(
        "--smooth",
        action="append",
        default=[],
        metavar="COLUMN",
        help="a numeric covariate that may act along a curve; repeatable",
    )
    reference.add_argument("--threads", type=int, metavar="N", help="worker threads")
    score = command("score", "hold recordings against a reference, and write a table and pages")
    score.add_argument("reference", type=Path, metavar="REFERENCE")
    score.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder to write")
    for sub in (fit, check, reference, score):
        sub.add_argument(
            "files", nargs="+", metavar="FILES", help="files, folders, or a BIDS folder"
        )
        data = _data_flags(sub)
        if sub is not score:  # It does what the reference says.
            _preparation_flags(data)
        _design_flags(sub, sub is score)
        _reading_flags(sub)

    report = command("report", "write the report of a saved fit")
    report.add_argument("fit", type=Path, metavar="fit.nc")
    report.add_argument(
        "--out", type=Path, metavar="FILE", help="default: report.html beside the fit"
    )
    for sub in (fit, check, report, reference, score):
        sub.add_argument(
            "--bands", action="append", help="hrv, eeg, or like theta=4-8,beta=13-30,theta/beta"
        )
    for sub in (fit, check, report):
        sub.add_argument(
            "--baseline",
            action="append",
            metavar="NAME",
            help="the group or condition to compare the others with; repeat it for one of each",
        )
        sub.add_argument(
            "--margin",
            type=float,
            metavar="RATIO",
            help="the least ratio that matters, like 1.25: say which bands differ by less",
        )
        for name, what in (("peak", "main peak, like 7-13"), ("slope", "exponent, like 2-40")):
            sub.add_argument(f"--{name}", type=_span, metavar="HZ", help=f"the span of the {what}")
        sub.add_argument(
            "--knee",
            choices=["yes", "no"],
            help="give every spectrum a knee, or none; default: by the evidence",
        )

    demo = command("demo", "run everything on a simulated cohort")
    demo.add_argument(
        "--out", type=Path, default=Path("hbest-demo"), metavar="DIR", help="default: hbest-demo"
    )
    demo.add_argument("--seed", type=int, default=1, metavar="N")
    return top


def _data_flags(fit: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    data = fit.add_argument_group("the data")
    kind = data.add_mutually_exclusive_group()
    kind.add_argument(
        "--rr",
        choices=["ms", "s", "auto"],
        help="files hold heartbeats in this unit; implies the HRV bands",
    )
    kind.add_argument(
        "--fs", type=float, metavar="HZ", help="files hold series sampled at this rate"
    )
    data.add_argument(
        "--peak-rate",
        type=float,
        metavar="HZ",
        help="heartbeats are R-peak sample numbers at this rate",
    )
    data.add_argument("--start", type=float, default=0.0, metavar="S", help="seconds to skip")
    data.add_argument("--duration", type=float, metavar="S", help="seconds to analyse")
    data.add_argument(
        "--skip-bad", action="store_true", help="go on without the files that cannot be used"
    )
    return data


def _preparation_flags(data: argparse._ArgumentGroup) -> None:
    data.add_argument(
        "--heart-rate",
        type=_heart_rate,
        metavar="LIMITS",
        help="human, newborn, rat, mouse, or beats a minute like 200-700",
    )
    data.add_argument(
        "--channels", metavar="NAMES", help="fit these EEG channels together: all, or like O1,O2"
    )
    data.add_argument(
        "--window", type=float, metavar="S", help="give each window of this many seconds a spectrum"
    )
    data.add_argument(
        "--fmin", type=float, metavar="HZ", help="default: the lowest that --bands needs"
    )
    data.add_argument(
        "--fmax", type=float, metavar="HZ", help="default: the highest that --bands needs"
    )
    data.add_argument(
        "--exclude", type=_span, action="append", metavar="HZ", help="leave out a span like 48-52"
    )
    data.add_argument(
        "--reject",
        type=_reject,
        metavar="UV",
        help="take artefacts out of EEG: auto, or a peak-to-peak limit in microvolts",
    )
    data.add_argument("--no-correct", action="store_true", help="keep ectopic and missed beats")
    data.add_argument(
        "--keep-constant",
        action="store_true",
        help="fit constant runs, in place of leaving them out",
    )


def _design_flags(fit: argparse.ArgumentParser, is_scored: bool) -> None:
    design = fit.add_argument_group("the design")
    design.add_argument(
        "--meta", type=Path, metavar="SHEET", help="a table with a row for each recording"
    )
    for name, what in (("group", "groups"), ("subject", "people"), ("condition", "conditions")):
        if not (is_scored and name == "subject"):
            design.add_argument(f"--{name}", metavar="COLUMN", help=f"the sheet's column of {what}")
    design.add_argument(
        "--covariate",
        action="append",
        default=[],
        metavar="NAME=VALUE" if is_scored else "COLUMN",
        help=("one value for all, like age=54" if is_scored else "a column to adjust for")
        + "; repeatable",
    )
    design.add_argument(
        "--events",
        metavar="SOURCE",
        help="conditions within recordings: annotations, a column, a table, or a folder of tables",
    )
    design.add_argument(
        "--labels", action="append", help="the events to keep, like REM,NREM=S1+S2; default: all"
    )
    design.add_argument("--meta-sheet", metavar="NAME", help="the sheet's worksheet")
    design.add_argument(
        "--meta-decimal", choices=[".", ","], metavar=".|,", help="the sheet's decimal mark"
    )


def _reading_flags(fit: argparse.ArgumentParser) -> None:
    reading = fit.add_argument_group("if a file is ambiguous")
    reading.add_argument(
        "--column", help="the column or channel to read: a name, or a number from 1"
    )
    reading.add_argument("--sheet", help="the worksheet to read")
    reading.add_argument("--encoding", help="the code page, such as cp1252")
    reading.add_argument("--decimal", choices=[".", ","], metavar=".|,", help="the decimal mark")
    reading.add_argument(
        "--header", choices=["yes", "no"], help="whether a first row of numbers is names"
    )


#: Flags that are passed to :func:`hbest.sample` under the same name.
MODEL_FLAGS: dict[str, tuple[Callable[[str], object], str]] = {
    "seed": (int, "makes the run repeatable"),
    "model": (str, "adaptive (default), paper, common or independent"),
    "sampler": (
        str,
        "fast, which is exact, or variational, which is the default from four channels on",
    ),
    "n_basis": (int, "cosines in each log spectrum"),
    "taper": (float, "share under the Tukey taper, 0 to 1"),
    "draws": (_draws, "draws kept from each chain, or auto (default)"),
    "tune": (int, "tuning sweeps, of an exact sampler"),
    "chains": (int, "chains"),
    "thin": (int, "sweeps for each draw, of an exact sampler"),
    "individual_thin": (int, "keep one in this many of each series' draws"),
    "threads": (int, "worker threads"),
}


def _model_flags(fit: argparse.ArgumentParser) -> None:
    model = fit.add_argument_group("the model")
    for name, (kind, text) in MODEL_FLAGS.items():
        metavar = "X" if kind is float else "NAME" if kind is str else "N"
        model.add_argument(f"--{name.replace('_', '-')}", type=kind, metavar=metavar, help=text)
    model.add_argument(
        "--keep-excerpts", action="store_true", help="keep what hbest reference needs of a fit"
    )
    model.add_argument(
        "--no-individual-draws",
        action="store_true",
        help="keep only each series' summaries, to save memory",
    )
