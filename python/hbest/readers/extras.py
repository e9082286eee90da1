"""Libraries that only some formats need, and their errors."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from hbest.base.errors import FileError, HbestError


@contextmanager
def parsing(path: Path, kind: str) -> Iterator[None]:
    """Turns a library's errors, which are of many kinds, into one that names the file."""
    try:
        yield
    except FileError:
        raise
    except HbestError as error:
        raise FileError(f"{path}: {error}") from None
    except Exception as error:
        raise FileError(
            f"{path} is not a readable {kind} file ({error}); export it again"
        ) from error


def extra(module: str, name: str, path: Path) -> Any:
    """The ``module`` that the extra of this ``name`` installs."""
    try:
        return import_module(module)
    except ImportError:
        raise FileError(
            f"{path} needs the {module} package; install hbest's [{name}] extra"
        ) from None
