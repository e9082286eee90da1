"""Tables as CSV files, in which users' text stays text."""

import re
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from hbest.base import core
from hbest.base.files import PathLike, replacing

_ROWS = 20_000
_FORMULA, _QUOTED = re.compile(r"\s*[=+\-@]|[\t\r]"), re.compile(r'[",\r\n]')


def _cell(value: object) -> str:
    """A leading apostrophe stops a spreadsheet from running a name as a formula."""
    if value is None or value is pd.NA or value != value:
        return ""
    text = f"{value:.7g}" if isinstance(value, float) else str(value)
    if isinstance(value, str) and _FORMULA.match(text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if _QUOTED.search(text) else text


def _column(column: "pd.Series[Any]") -> Any:
    """Numbers as they are, and anything else as each row's position among its distinct cells."""
    if column.dtype.kind == "f":
        return column.to_numpy(float, na_value=np.nan)
    codes, distinct = column.factorize(use_na_sentinel=False)
    if distinct.dtype == object and any(isinstance(value, Decimal) for value in distinct):
        codes, distinct = np.arange(len(column)), pd.Index(column)  # 2.50 is not written 2.5.
    return codes, [_cell(value).encode() for value in distinct.tolist()]


def write_csv(table: pd.DataFrame, path: PathLike) -> None:
    """Write a table as UTF-8. The core formats the rows, over ten times as fast as pandas."""
    columns = [_column(column) for _, column in table.items()]
    with replacing(path) as partial, partial.open("wb") as file:
        file.write(f"{','.join(map(_cell, table.columns))}\n".encode())
        for at in range(0, len(table), _ROWS):
            file.write(core.csv_rows(columns, at, min(at + _ROWS, len(table))))
