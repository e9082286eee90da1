"""Which files a list of paths and folders means, and what each one's series is called."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from hbest.base.checks import label, listing
from hbest.base.errors import FileError
from hbest.base.files import PathLike, as_path

_SYSTEM = re.compile(r"(?i)\..*|~\$.*|thumbs\.db|desktop\.ini|icon\r|__MACOSX")
# In a folder, these go with a recording or describe the study, and are not recordings themselves.
_COMPANIONS = re.compile(
    r"(?i).*\.(hea|vmrk|eeg|fdt|json|md|html|pdf|png|docx?|nc)|(readme|licen[cs]e|records|annotators|sha256sums)(\.txt)?"
)


def expand(
    paths: PathLike | Iterable[PathLike], notes: list[str], but: Sequence[Path] = ()
) -> list[Path]:
    """The files, with each folder's in order. System and lock files, and those in ``but``, are
    passed over unless one is all that was named."""
    named = list(map(as_path, [paths] if isinstance(paths, str | os.PathLike) else paths))
    excluded = [Path(os.path.realpath(path)) for path in but]
    files, skipped = list[Path](), list[Path]()
    for path in named:
        if not path.is_dir():
            is_other = _SYSTEM.fullmatch(path.name) or (
                excluded and Path(os.path.realpath(path)) in excluded
            )
            (skipped if is_other and len(named) > 1 else files).append(path)
            continue
        for own in sorted(own for own in path.rglob("*") if not own.is_dir()):
            real = Path(os.path.realpath(own))
            is_signal = own.suffix == ".dat" and own.with_suffix(".hea").exists()
            is_other = is_signal or any(map(_SYSTEM.fullmatch, own.relative_to(path).parts))
            is_other = is_other or any(
                other in (real, real.parent) and other != path.resolve() for other in excluded
            )
            (skipped if is_other or _COMPANIONS.fullmatch(own.name) else files).append(own)
    if skipped:
        notes.append(
            f"passed over, as holding no recording: {listing([path.name for path in skipped])}"
        )
    if not files:
        raise FileError(
            "no files were given; check the folder, or the pattern that should match them"
        )
    return files


def stem(path: Path) -> str:
    """A file's name without its extension, or ``.gz`` and its extension."""
    own = Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem
    return unicodedata.normalize("NFC", str(label(own)))


def file_names(paths: Sequence[Path]) -> list[str]:
    """Each file's stem. Where stems recur, the folders that tell the files apart come first."""
    stems = [stem(path) for path in paths]
    if max(Counter(stems).values()) == 1:
        return stems
    parts = [(*path.absolute().parent.parts, own) for path, own in zip(paths, stems, strict=True)]
    depth = max(map(len, parts))
    parts = [("",) * (depth - len(own)) + own for own in parts]
    telling = [at for at in range(depth) if len({own[at] for own in parts}) > 1] or [depth - 1]
    return [str(label("/".join(own[at] for at in telling if own[at]))) for own in parts]
