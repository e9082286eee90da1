"""Which files a list of paths and folders means, and what each one's series is called."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import takewhile
from pathlib import Path

from hbest.base.checks import label, listing
from hbest.base.errors import FileError
from hbest.base.files import PathLike, as_path

_SYSTEM = re.compile(r"(?i)\..*|~\$.*|thumbs\.db|desktop\.ini|icon\r|__MACOSX")
# In a folder, these go with a recording or describe the study, and are not recordings themselves.
_COMPANIONS = re.compile(
    r"(?i).*\.(hea|vmrk|eeg|fdt|json|md|html|pdf|png|docx?|nc)|(readme|licen[cs]e|records|annotators|sha256sums)(\.txt)?"
)
# These describe a recording wherever they lie, so a wildcard that catches them does no harm.
_SIDECARS = re.compile(
    r"(?i).*_(events|channels|scans|sessions|electrodes)\.(tsv|json)|participants\.tsv"
    r"|sub-.*\.(json|eeg|vmrk|fdt)|.*[-_](eve|annot)\.fif|.*-hypnogram\.edf"
)
_BIDS = re.compile(
    r"(sub-[\w+]+?(?:_[a-z]+-[^_.]+)*)_(?:i?eeg\.(?:edf|bdf|vhdr|set|fif)|meg\.fif|physio\.tsv(?:\.gz)?)"
)


def entities(path: Path) -> dict[str, str]:
    """The subject, session, task and so on in the name of a BIDS recording, or nothing."""
    found = _BIDS.fullmatch(path.name)
    return dict(re.findall(r"([a-z]+)-([^_]+)", found[1])) if found else {}


def root_of(path: Path) -> Path | None:
    """The folder of the BIDS data set that ``path`` is, or lies in."""
    path = Path(os.path.abspath(path))
    near = [path, *path.parents[:4]]
    return next((own for own in near if (own / "dataset_description.json").is_file()), None)


def _is_misnamed(path: Path) -> bool:
    """Whether a file looks like a recording, but is none by its name."""
    is_data = re.search(r"(?i)\.(edf|bdf|vhdr|set|fif)(\.gz)?$", path.name)
    return bool(
        is_data and not (entities(path) or _SIDECARS.fullmatch(path.name) or path.name[0] == ".")
    )


def _of_dataset(folder: Path, notes: list[str]) -> list[Path]:
    """A BIDS folder's recordings: those of the brain, or else of the body. Derivatives and source
    data lie outside the subjects' folders."""
    if (root := root_of(folder)) is None:
        return []
    tops = sorted(folder.glob("sub-*/")) if root == Path(os.path.abspath(folder)) else [folder]
    every = [own for top in tops for own in sorted(top.rglob("*"))]
    files = [own for own in every if own.name.startswith("sub-") and entities(own)]
    if odd := list(filter(_is_misnamed, every)):
        notes.append(
            f"passed over, as not named by BIDS's rules: {listing([x.name for x in odd], 3)}; to "
            "use one, name it like sub-01_task-rest_run-1_eeg.edf"
        )
    # MNE reads the rest of a split file with its first part.
    files = [own for own in files if entities(own).get("split", "1").lstrip("0") == "1"]
    for kind in ("_eeg.", "_ieeg.", "_meg.", "_physio."):
        if found := [own for own in files if kind in own.name]:
            if others := [own.name for own in files if kind not in own.name]:
                notes.append(f"passed over, as another kind of recording: {listing(others, 3)}")
            return found
    return []


def is_aside(path: Path) -> bool:
    """Whether a file within a folder is the system's, or is about the folder."""
    is_about = _COMPANIONS.fullmatch(path.name) and path.suffix != ".json"
    return bool(is_about) or any(map(_SYSTEM.fullmatch, path.parts))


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
            is_other = (
                _SYSTEM.fullmatch(path.name)
                or _SIDECARS.fullmatch(path.name)
                or (excluded and Path(os.path.realpath(path)) in excluded)
            )
            (skipped if is_other and len(named) > 1 else files).append(path)
            continue
        if found := _of_dataset(path, notes):
            files += found
            continue
        top, folders = path.resolve(), cache(Path.resolve)
        others = {other for other in excluded if other != top}
        for own in sorted(own for own in path.rglob("*") if not own.is_dir()):
            real = (
                Path(os.path.realpath(own)) if own.is_symlink() else folders(own.parent) / own.name
            )
            is_signal = own.suffix == ".dat" and own.with_suffix(".hea").exists()
            is_other = is_signal or any(map(_SYSTEM.fullmatch, own.parts[len(path.parts) :]))
            is_other = is_other or real in others or real.parent in others
            is_other = is_other or bool(_COMPANIONS.fullmatch(own.name))
            (skipped if is_other or _SIDECARS.fullmatch(own.name) else files).append(own)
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
    folders = [path.absolute().parent.parts for path in paths]
    shared = sum(1 for _ in takewhile(lambda x: len(set(x)) == 1, zip(*folders, strict=False)))
    parts = [(*folder[shared:], own) for folder, own in zip(folders, stems, strict=True)]
    depth = max(map(len, parts))
    parts = [("",) * (depth - len(own)) + own for own in parts]
    telling = [at for at in range(depth) if len({own[at] for own in parts}) > 1] or [depth - 1]
    return [str(label("/".join(own[at] for at in telling if own[at]))) for own in parts]
