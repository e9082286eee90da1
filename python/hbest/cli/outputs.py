"""What a command says, and whether it may write where it was told to."""

import os
import sys
import tempfile
from pathlib import Path

from hbest.base.errors import FileError


def say(kind: str, message: object) -> None:
    """One line on standard error."""
    print(f"hbest: {kind}: {' '.join(str(message).splitlines())}", file=sys.stderr)


def check_apart(outputs: list[Path], inputs: list[Path]) -> None:
    """Refuse to replace an input."""
    if there := [path for path in outputs if path.exists()]:
        sources = {path.resolve() for path in inputs}
        if spoiled := [path for path in there if path.resolve() in sources]:
            raise FileError(
                f"{spoiled[0]} is an input, and would be replaced; choose another --out"
            )


def check_free(paths: list[Path], overwrite: bool) -> None:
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
