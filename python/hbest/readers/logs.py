"""The rows of a device's log, which lie under a header of its own kind."""

import io
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hbest.base.checks import Array
from hbest.base.errors import FileError
from hbest.base.files import check_room
from hbest.inputs.columns import choose
from hbest.inputs.recording import Recording
from hbest.readers import numbers
from hbest.readers.options import ReadOptions


def chosen(found: list[Recording], options: ReadOptions) -> list[Recording]:
    """The channel that was asked for, or all."""
    if options.column is not None:
        found = [found[choose([one.name for one in found], options.column)]]
    return found if len(found) > 1 else [replace(found[0], name=None)]


def read_frame(path: Path, text: bytes, line: int, width: int, **options: Any) -> Any:
    """The rows of ``text``, which starts on ``line``."""
    import pandas as pd

    check_room(path, 12 * len(text))
    try:
        return pd.read_csv(
            io.BytesIO(text), header=None, names=range(width), skip_blank_lines=False, **options
        ).dropna(how="all")
    except ValueError as error:
        cause = str(error).split("C error: ")[-1].strip()
        raise FileError(f"{path}, after line {line}: {cause}; export it again") from None


def column_values(path: Path, column: Any, line: int, mark: str = ".") -> Array:
    """A column of a frame whose first row is on ``line``."""
    if column.dtype.kind in "iuf":
        values = np.array(column, dtype=float)
    else:
        values = numbers.parse(column.fillna("").astype(str).str.strip().tolist(), mark)
    if (bad := np.isinf(values)).any():
        problem = numbers.unreadable(str(column.iloc[bad.argmax()]), column.name, mark)
        raise FileError(f"{path}, line {line + column.index[bad.argmax()]}: {problem}")
    return values
