"""Writing and reading a reference. The format is described in docs/reference/scoring.md."""

import codecs
import json
import zlib
from typing import Any

import numpy as np

from hbest.base import core
from hbest.base.errors import FileError
from hbest.base.files import PathLike, as_path, readable_size, replacing

# Far more than any reference takes.
_MOST_BYTES = 2**26


def _figures(values: Any) -> dict[str, Any]:
    """An array in row-major order, as whole numbers of a step. Large ones need fewer digits."""
    if not isinstance(values, np.ndarray):
        raise TypeError(f"{values!r} cannot be saved")
    step = float(f"{np.abs(values).max() / (3e4 if values.size > 1000 else 1e7):.1g}") or 1.0
    return {"step": step, "counts": np.rint(values.ravel() / step).astype(np.int64).tolist()}


def as_text(content: dict[str, Any]) -> bytes:
    """The whole file."""
    text = json.dumps(content, default=_figures, separators=(",", ":"), allow_nan=False).encode()
    head = {
        "format": "hbest reference",
        "format_version": core.REFERENCE_VERSION,
        "hbest_version": core.__version__,
        "checksum": zlib.crc32(text),
    }
    return json.dumps(head).encode()[:-1] + b',\n"content": ' + text + b"}\n"


def save(text: bytes, path: PathLike) -> None:
    """See :meth:`hbest.Reference.save`."""
    with replacing(path) as partial:
        partial.write_bytes(text)


def read(path: PathLike) -> bytes:
    """A file's text in UTF-8, for the core to check."""
    readable_size(path := as_path(path))
    try:
        with path.open("rb") as file:
            text = file.read(_MOST_BYTES)
    except OSError as error:
        raise FileError(f"{path} cannot be read ({error.strerror}); check it") from None
    is_wide = text.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return text.decode("utf-16", "replace").encode() if is_wide else text
