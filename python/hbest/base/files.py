"""Writing a file whole or not at all, refusing one that is too large to read, and hashing one."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import TypeAlias

from hbest.base.errors import FileError
from hbest.base.memory import available_memory

PathLike: TypeAlias = str | os.PathLike[str]
_HASHES: ContextVar[dict[Path, str]] = ContextVar("hashes")


def as_path(path: PathLike) -> Path:
    """``path`` with ``~`` expanded."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise FileError(f"{path!r} is not a file name; give a str or a Path")
    return Path(os.path.expanduser(path))


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A temporary path to write, which takes the place of ``path`` only if all goes well."""
    target = Path(os.path.realpath(as_path(path)))
    partial = target.parent / f".hbest-{os.urandom(16).hex()}.part"
    try:
        if target.exists() and not target.is_file():
            raise FileError(f"{path} exists and is not a plain file; choose another name")
        # What replaces a private file is private from its first byte.
        mode = target.stat().st_mode & 0o777 | 0o600 if target.exists() else 0o666
        partial.touch(mode, exist_ok=False)
        yield partial
        with partial.open("rb+") as handle:
            os.fsync(handle.fileno())
        if target.exists():
            partial.chmod(target.stat().st_mode)
        partial.replace(target)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise FileError(f"{path} could not be written ({reason}); check the folder") from error
    finally:
        with suppress(OSError):
            partial.unlink()


@contextmanager
def hashing() -> Iterator[None]:
    """Has :func:`read_bytes` hash what it reads, so that :func:`sha256` need not read it again."""
    token = _HASHES.set({})
    try:
        yield
    finally:
        _HASHES.reset(token)


def read_bytes(path: Path) -> bytes:
    """The whole of a file."""
    data = path.read_bytes()
    if (known := _HASHES.get(None)) is not None:
        known[path] = hashlib.sha256(data).hexdigest()
    return data


def sha256(path: Path) -> str:
    """The hash of a file, in hexadecimal."""
    if known := _HASHES.get({}).get(path):
        return known
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def readable_size(path: Path) -> int:
    """The size of a plain file that exists and is not empty."""
    try:
        if path.is_dir():
            raise FileError(f"{path} is a folder; name the files in it, such as {path / '*.txt'}")
        size = path.stat().st_size
    except OSError as error:
        raise FileError(f"{path} cannot be opened ({error.strerror}); check the name") from None
    if not path.is_file() or size == 0:
        raise FileError(f"{path} is empty, or not a plain file; export it again")
    return size


def check_room(path: Path, needed: float) -> None:
    """Refuse to read a file that would take more memory than there is."""
    if needed > 1e7 and needed > (room := available_memory()):
        raise FileError(
            f"{path} needs {needed / 1e9:.2f} GB or more to read but only {room / 1e9:.2f} GB is "
            "available; split it, or use a machine with more memory"
        )
